"""The boards. Another one is another row of `BOARDS`."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

from neuroadc.base.errors import InputError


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
    #: The most datapaths to try.
    lanes: int
    #: Its logic cells and its multipliers.
    cells: int
    dsps: int
    #: Its block RAMs, and those of them that the link takes.
    rams: int
    link_rams: int
    #: openFPGALoader's arguments.
    loader: tuple[str, ...]
    #: The UART's USB vendor, product and interface number.
    usb: tuple[int, int, int]
    #: Block RAM that a built-in loop of input takes by default.
    loop_bytes: int
    #: Faster clocks, for lanes with enough slots to be pipelined.
    pipelined_clocks: tuple[float, ...] = ()
    #: What can carry the link.
    links: tuple[str, ...] = ("uart",)
    #: Header pins that other parts of the board use too, so are taken only when named.
    shared_pins: tuple[str, ...] = ()
    #: Header pins that also light an LED. Outputs take them once the others have run out.
    led_pins: tuple[str, ...] = ()
    #: Pins of the FPGA that every bitstream must drive high.
    high_pins: tuple[str, ...] = ()
    #: As sold, the FPGA can be loaded only through its flash.
    flash_only: bool = False

    def new_platform(self) -> Any:
        """A platform object, good for one build."""
        module, name = self.platform.split(".")
        return getattr(import_module(f"amaranth_boards.{module}"), name)()


#: Bytes that share the loop's memory.
_SCRIPT = 16


def _ulx3s(size: int, lanes: int, loop_kib: int) -> Board:
    return Board(
        f"ulx3s-{size}f",
        f"ulx3s.ULX3S_{size}F_Platform",
        "ecp5",
        clocks=(25e6, 100e6 / 3, 37.5e6, 40e6, 43.75e6, 50e6),
        lanes=lanes,
        cells={25: 24288, 45: 43848, 85: 83640}[size],
        dsps={25: 28, 45: 72, 85: 156}[size],
        rams={25: 56, 45: 108, 85: 208}[size],
        link_rams=16,
        loader=("-b", "ulx3s"),
        usb=(0x0403, 0x6015, 0),
        loop_bytes=loop_kib * 1024 - _SCRIPT,
        pipelined_clocks=(56.25e6, 700e6 / 11),
        links=("uart", "usb"),
        shared_pins=tuple(f"gpio_0:{pair}" for pair in range(11, 18)),  # the ESP32 and the ADC
        # The ESP32's GPIO0, on boards v3.0 and v3.1. If it stays low, the ESP32 reloads the FPGA.
        high_pins=("L2", "F1"),
    )


_ICEBREAKER = Board(
    "icebreaker",
    "icebreaker.ICEBreakerPlatform",
    "ice40",
    clocks=(12e6, 16.5e6),
    lanes=1,
    cells=5280,
    dsps=8,
    rams=30,
    link_rams=0,
    loader=("-b", "ice40_generic"),
    usb=(0x0403, 0x6010, 1),
    loop_bytes=4096 - _SCRIPT,
    shared_pins=("pmod_2:4", "pmod_2:9", "pmod_2:10"),  # the buttons
    led_pins=tuple(f"pmod_2:{pin}" for pin in (1, 2, 3, 7, 8)),
    flash_only=True,
)

BOARDS = {
    b.name: b for b in (_ICEBREAKER, _ulx3s(25, 4, 32), _ulx3s(45, 8, 64), _ulx3s(85, 16, 128))
}


def find_board(name: str) -> Board:
    """The row for `name`."""
    if name.lower() not in BOARDS:
        raise InputError(f"there is no board {name!r}; the boards are {', '.join(BOARDS)}")
    return BOARDS[name.lower()]
