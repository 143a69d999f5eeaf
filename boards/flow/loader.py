"""Putting a bitstream on the attached board, with openFPGALoader."""

import re
import sys
from pathlib import Path

from neuroadc.base.errors import ToolError
from neuroadc.base.tools import run_tool
from neuroadc.boards.table import Board

_LOG = "openFPGALoader.log"
_ACCESS = {
    "linux": "install openFPGALoader's udev rules, join the group `plugdev` and log in again",
    "win32": "give the board's first USB interface the WinUSB driver, with Zadig. A ULX3S has only "
    "that one, so give it FTDI's driver back afterwards, or it has no serial port",
}


def program(board: Board, bitstream: Path, flash: bool = False) -> None:
    """Load `bitstream`. With `flash`, or on a board with no other way, it is there for good."""
    where = ["--write-flash", "--verify"] if flash or board.flash_only else []
    command = ["openFPGALoader", *board.loader, *where, bitstream.name]
    try:
        output = run_tool(command, bitstream.parent, _LOG)
        # When an iCE40's flash does not take the bitstream, the exit status is still 0.
        if failure := re.search(r"^.*\bfail(ed)?\b.*$", output, re.I | re.M):
            raise ToolError(f"it said {failure[0].strip()!r} (see {bitstream.parent / _LOG})")
    except ToolError as error:
        access = _ACCESS.get(sys.platform, "close any program that is using it")
        raise ToolError(
            f"{bitstream} was built, but not loaded: {error}. Check the cable. If the board could "
            f"not be opened, {access}"
        ) from None
