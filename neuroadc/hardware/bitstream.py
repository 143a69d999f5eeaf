"""Building a design's bitstream."""

import os
import re
from pathlib import Path
from typing import Any

from neuroadc.base.progress import Progress, silent
from neuroadc.base.tools import find_tool
from neuroadc.base.units import parse_quantity
from neuroadc.boards.flow import bitstream as flow
from neuroadc.boards.flow import loader
from neuroadc.boards.flow.layout import plan_layout
from neuroadc.boards.table import find_board
from neuroadc.frontends.design import frontend_of, load_design
from neuroadc.runs.stream import DesignLike


def default_folder(design: str, board: str) -> Path:
    """Where a build goes unless told otherwise."""
    return Path("build") / re.sub(r"[^\w.-]+", "_", f"{design}-{board}")


def build(
    design: DesignLike,
    board: str,
    *,
    out: str | os.PathLike[str] | None = None,
    lanes: int | None = None,
    clock: float | str | None = None,
    program: bool = False,
    progress: Progress = silent,
    flash: bool = False,
) -> dict[str, Any]:
    """Write the bitstream, its logs and `report.json` to the folder `out`; return that report.

    `lanes` (datapaths, among which the channels are shared) and `clock` override the choices made
    for real time. `program` loads the bitstream into the attached board; `flash` does so for
    good, in place of what the board's flash held.
    """
    design, row = load_design(design), find_board(board)
    if program or flash:
        find_tool("openFPGALoader")
    frontend = frontend_of(design)
    layout = plan_layout(
        frontend, row, lanes, None if clock is None else parse_quantity(clock, "Hz")
    )
    folder = default_folder(design.name, row.name) if out is None else Path(out)
    report = flow.build(frontend, design.name, row, layout, folder, progress)
    if program or flash:
        progress(f"Writing the board's {'flash' if flash or row.flash_only else 'SRAM'}", None)
        loader.program(row, folder / report["bitstream"], flash)
    return report
