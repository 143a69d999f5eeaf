"""Serving a virtual board on a pseudo-terminal, which any program can open as a serial port."""

import os
import select
import time
from collections.abc import Callable
from contextlib import suppress

from neuroadc.base.errors import ToolError
from neuroadc.sim.virtual_board.compiled import VirtualBoard

#: Seconds with no byte either way after which the board's clock rests until the host speaks.
_REST_AFTER = 1.0


def serve(board: VirtualBoard, announce: Callable[[str], None]) -> None:
    """Give the port's name to `announce`, then run the board until interrupted."""
    if os.name != "posix":
        raise ToolError("this system has no pseudo-terminals; use --engine rtl instead")
    import tty

    # Keeping the host's end open lets hosts come and go, as on a real board.
    ours, theirs = os.openpty()
    try:
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        announce(os.ttyname(theirs))
        last_byte = time.monotonic()
        while True:
            resting = time.monotonic() - last_byte > _REST_AFTER
            if board.backlog < 4096 and select.select([ours], [], [], None if resting else 0)[0]:
                board.send(os.read(ours, 4096))
            data = board.receive()
            if data or board.backlog or resting:
                last_byte = time.monotonic()
            with suppress(BlockingIOError):  # as on a real UART, what nobody reads is lost
                os.write(ours, data)
    finally:
        os.close(ours)
        os.close(theirs)
