"""Self-contained HTML pages: the report of a run, and the parts that any page is built from."""

from neuroadc.report.canvas import figure
from neuroadc.report.markup import (
    Html,
    badge,
    code,
    note,
    paragraph,
    section,
    table,
    tiles,
    write_page,
)
from neuroadc.report.recorder import RunRecorder
from neuroadc.report.run import write_run_plot, write_run_report

__all__ = [
    "Html",
    "RunRecorder",
    "badge",
    "code",
    "figure",
    "note",
    "paragraph",
    "section",
    "table",
    "tiles",
    "write_page",
    "write_run_plot",
    "write_run_report",
]
