"""Building a design's bitstream."""

import os
import re
from pathlib import Path
from typing import Any

from neuroadc.base.errors import InputError
from neuroadc.base.progress import Progress, silent
from neuroadc.base.tools import find_tool
from neuroadc.base.units import parse_quantity
from neuroadc.boards.flow import bitstream as flow
from neuroadc.boards.flow import loader
from neuroadc.boards.flow.layout import plan_layout
from neuroadc.boards.table import find_board
from neuroadc.frontends.design import frontend_of, load_design
from neuroadc.hardware.standing_in import built_in, write_firmware
from neuroadc.runs.stream import DesignLike
from neuroadc.signals.sources import Source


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
    link: str = "uart",
    readout: str | None = None,
    source: Source | None = None,
    seed: int = 0,
) -> dict[str, Any]:
    """Write the bitstream, its logs and `report.json` to the folder `out`; return that report.

    `lanes` (datapaths, among which the channels are shared) and `clock` override the choices made
    for real time. `program` loads the bitstream into the attached board; `flash` does so for
    good, in place of what the board's flash held. `link` is "uart" or "usb".

    With `readout="spi"` the board stands in for the chip. From power-up it then runs the die of
    `seed` on `source`, which is by default the scene `neural`.
    """
    design, row = load_design(design), find_board(board)
    if program or flash:
        find_tool("openFPGALoader")
    if readout not in (None, "spi"):
        raise InputError(f"there is no readout {readout!r}; there is spi")
    if source is not None and not readout:
        raise InputError("a build takes an input only with --readout spi")
    inside, facts = built_in(design, row, source, seed) if readout else (None, None)
    frontend = inside.setup.frontend if inside else frontend_of(design)
    hertz = None if clock is None else parse_quantity(clock, "Hz")
    layout = plan_layout(frontend, row, lanes, hertz, link, bool(inside))
    folder = default_folder(design.name, row.name) if out is None else Path(out)
    more = {"readout": readout, "built_in": facts}
    report = flow.build(frontend, design.name, row, layout, folder, progress, inside, more)
    if inside:
        write_firmware(inside, folder)
    if program or flash:
        progress(f"Writing the board's {'flash' if flash or row.flash_only else 'SRAM'}", None)
        loader.program(row, folder / report["bitstream"], flash)
    return report
