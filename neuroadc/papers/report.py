"""The papers' figures beside ours: as text, as a page and as a figure."""

import textwrap
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from neuroadc.frontends.design import presets
from neuroadc.papers.rows import Findings, Row, score
from neuroadc.report.canvas import BLUE, GREEN, GREY, INK, RED, figure, is_narrow, write_png
from neuroadc.report.markup import (
    annotated,
    badge,
    code,
    paragraph,
    section,
    table,
    tiles,
    write_page,
)
from neuroadc.report.waveforms import short
from neuroadc.report.words import columns, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADER = ["Figure", "Published", "Measured", "Unit", "Tolerance", "Kind", "Verdict"]
#: What each kind proves, and its marker's shape and filling in the figure.
_KINDS = {
    "predicted": ("from structure and published parameters, with nothing fitted", "o", True),
    "derived": ("arithmetic on fitted or given values", "D", False),
    "calibrated": ("the key that the row names was fitted to it", "o", False),
}
_READING = (
    "Only a predicted figure tests the model against the chip. A derived one shows that the "
    "paper's figures agree with each other, and a calibrated one that the model can be made to "
    "match. A published value with ≥ or ≤ is a bound, and has our margin in place of a tolerance."
)
#: The figure's reach, in tolerances.
_REACH = 2.4


def _cells(row: Row) -> list[str]:
    published, tolerance = plain(row.published), row.tolerance
    if row.bound:
        published = f"{'≥' if row.bound == 'lower' else '≤'} {published}"
        tolerance = "bound" if row.margin is None else f"margin {row.margin:+.3g}"
    numbers = [published, plain(row.measured), row.unit, tolerance.replace("-", "−")]
    figure = f"{row.figure} [{row.key}]" if row.key else row.figure
    return [figure, *numbers, row.kind, "ok" if row.ok else "MISS"]


def _groups(found: Findings) -> list[tuple[str, list[Row]]]:
    return [(d.name, [row for row in found.rows if row.design == d.name]) for d in found.designs]


def describe(found: Findings, width: int = 120) -> str:
    """A table for each design, with the figures' names folded to fit `width`; then the misses."""
    cells = {id(row): _cells(row) for row in found.rows}
    others = zip(*(line[1:] for line in (_HEADER, *cells.values())), strict=True)
    room = max(width - sum(max(map(len, column)) + 2 for column in others), 28)
    lines, blank = [], [""] * (len(_HEADER) - 1)
    for name, rows in _groups(found):
        lines += [["", *blank], [short(name, room), *_HEADER[1:]]]
        for row in rows:
            first, *rest = textwrap.wrap(
                cells[id(row)][0], room, initial_indent="  ", subsequent_indent="    "
            )
            lines += [[first, *cells[id(row)][1:]], *([more, *blank] for more in rest)]
    misses = [
        textwrap.fill(f"{row.design}: {row.figure}. {row.note}", width, subsequent_indent="  ")
        for row in found.rows
        if not row.ok and row.note
    ]
    parts = [columns(None, lines[1:], right=(1, 2)), "\n".join(misses)]
    return "\n\n".join([*filter(None, parts), f"{score(found.rows)}."])


def write_report(found: Findings, path: Path) -> None:
    """The scores, then each design's figure, table and file."""
    rows, about = found.rows, presets()
    scores = [
        *(
            (kind.capitalize(), f"{count['within_tolerance']} of {count['total']}", _KINDS[kind][0])
            for kind, count in found.counts.items()
        ),
        ("Missed", str(sum(not row.ok for row in rows)), "shown in red"),
    ]
    parts = [tiles(scores), section("How to read this", paragraph(_READING), _overview(found))]
    for design, (name, own) in zip(found.designs, _groups(found), strict=True):
        body = [
            [annotated(figure, r.note), *rest, badge(verdict.lower(), r.ok)]
            for r, (figure, *rest, verdict) in zip(own, map(_cells, own), strict=True)
        ]
        line = paragraph(about[design.preset]) if design.preset else ""
        made = code(design.to_toml(), "The design file")
        parts.append(section(name, line, paragraph(f"{score(own)}."), table(_HEADER, body), made))
    subtitle = f"Each value is from a new run: engine {found.engine}, seed {found.seed}"
    write_page(path, "The papers' figures, and ours", *parts, subtitle=subtitle)


def write_plot(found: Findings, path: Path) -> None:
    """Every row against its tolerance."""
    write_png(path, partial(_draw, found), _height(found), dpi=130)


def _height(found: Findings) -> float:
    return 1.0 + 0.185 * (len(found.rows) + len(found.designs))


def _overview(found: Findings) -> str:
    caption = (
        "How far each of our figures lies from the published one, in tolerances. For a bound, "
        "which allows one side only, a step is 1.5 dB or 10%. Arrows are off the scale."
    )
    return figure(partial(_draw, found), caption, height=_height(found))


def _placed(row: Row) -> tuple[float, float, float]:
    """The row's value and the ends of its range, as tolerances from the published value."""
    if row.low is None or row.high is None or row.low == row.high:
        step = 1.5 if row.unit in ("dB", "dBc", "dBFS") else abs(row.published) / 10 or 1
    else:
        step = (row.high - row.low) / 2
    value, low, high = (
        missing if at is None else (at - row.published) / step
        for at, missing in ((row.measured, np.nan), (row.low, -np.inf), (row.high, np.inf))
    )
    return value, low, high


def _draw(found: Findings, canvas: "Figure") -> None:
    axes, narrow = canvas.subplots(), is_narrow(canvas)
    names: list[str] = []
    headings = []
    for name, rows in _groups(found):
        headings.append(len(names))
        names.append(short(name, 30))
        for row in rows:
            y, (value, *ends) = len(names), _placed(row)
            names.append(short(row.figure, 36 if narrow else 72))
            low, high = np.clip(ends, -_REACH - 0.2, _REACH + 0.2)
            axes.barh(y, high - low, 0.8, low, color=GREEN, alpha=0.14, lw=0)
            color = BLUE if row.ok else RED
            if row.measured is None:
                axes.text(0, y, "not measured", color=RED, size=7, ha="center", va="center")
                continue
            _, shape, filled = _KINDS[row.kind]
            marker = shape if abs(value) <= _REACH else "<>"[value > 0]
            face = color if filled else "white"
            axes.plot(np.clip(value, -_REACH, _REACH), y, marker, ms=5.5, color=color, mfc=face)
    axes.axvline(0, color=GREY, lw=0.7, zorder=1)
    axes.set_yticks(range(len(names)), names, size=6.5 if narrow else 8.5)
    for index in headings:
        axes.get_yticklabels()[index].set(color=INK, weight="bold")
    axes.tick_params(axis="y", length=0)
    axes.grid(False)
    axes.spines["left"].set_visible(False)
    axes.set(ylim=(len(names) - 0.4, -0.6), xlim=(-_REACH - 0.2, _REACH + 0.2))
    axes.set(
        xticks=range(-2, 3), xlabel="Tolerances" if narrow else "Ours − published (tolerances)"
    )
    for kind, (_, shape, filled) in _KINDS.items():
        axes.plot([], [], shape, ms=5.5, color=BLUE, mfc=BLUE if filled else "w", label=kind)
    axes.plot([], [], "o", ms=5.5, color=RED, label="miss")
    canvas.legend(ncols=4, loc="outside upper right", handletextpad=0.1, columnspacing=1)
