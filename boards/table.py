"""The boards. Another one is another row of `BOARDS`."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

from neuroadc_base.errors import InputError


@dataclass(frozen=True)
class Board:
    """A board that amaranth-boards describes, with a `uart` and an `led`."""

    name: str
    #: The platform class, as `module.Class` within `amaranth_boards`.
    platform: str
    #: "ice40" or "ecp5".
    family: str
    #: Clocks to try, in Hz, slowest first. The first is the oscillator's; the rest use a PLL.
    clocks: tuple[float, ...]
    #: How many datapaths to try to fit.
    lanes: int
    #: openFPGALoader's arguments.
    loader: tuple[str, ...]
    #: The UART's USB vendor, product and interface number.
    usb: tuple[int, int, int]

    def new_platform(self) -> Any:
        """A platform object, good for one build."""
        module, name = self.platform.split(".")
        return getattr(import_module(f"amaranth_boards.{module}"), name)()


_FT2232H_B, _FT231X = (0x0403, 0x6010, 1), (0x0403, 0x6015, 0)
_ICE40, _ULX3S = ("-b", "ice40_generic"), ("-b", "ulx3s")
_ECP5_CLOCKS = (25e6, 31.25e6, 37.5e6, 43.75e6)

BOARDS = {
    board.name: board
    for board in (
        Board(
            "icebreaker", "icebreaker.ICEBreakerPlatform", "ice40", (12e6,), 1, _ICE40, _FT2232H_B
        ),
        Board("ulx3s-25f", "ulx3s.ULX3S_25F_Platform", "ecp5", _ECP5_CLOCKS, 2, _ULX3S, _FT231X),
        Board("ulx3s-45f", "ulx3s.ULX3S_45F_Platform", "ecp5", _ECP5_CLOCKS, 5, _ULX3S, _FT231X),
        Board("ulx3s-85f", "ulx3s.ULX3S_85F_Platform", "ecp5", _ECP5_CLOCKS, 11, _ULX3S, _FT231X),
    )
}


def find_board(name: str) -> Board:
    """The row for `name`."""
    if name.lower() not in BOARDS:
        raise InputError(f"there is no board {name!r}; the boards are {', '.join(BOARDS)}")
    return BOARDS[name.lower()]
