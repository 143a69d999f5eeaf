"""Which header pin each of a chip's wires takes."""

from collections.abc import Mapping, Sequence
from typing import Any

from amaranth.build import Attrs, Clock, Pins, Resource
from amaranth.hdl import Module, Shape
from amaranth.lib import io, wiring
from amaranth.lib.wiring import In

from neuroadc.base.errors import DesignError
from neuroadc.boards.table import Board

_STANDARD = {"ice40": {"IO_STANDARD": "SB_LVCMOS"}, "ecp5": {"IO_TYPE": "LVCMOS33"}}
#: What keeps a stand-in's inputs still with nothing attached. An iCE40 can only pull up.
_UP, _DOWN = {"PULLMODE": "UP"}, {"PULLMODE": "DOWN"}
_PULLS: dict[str, dict[str, Any]] = {
    "ice40": {wire: {"PULLUP": 1} for wire in ("cs_n", "sclk", "mosi", "stimulate")},
    "ecp5": {"cs_n": _UP, "sclk": _DOWN, "mosi": _DOWN, "stimulate": _DOWN},
}
#: The SPI clock that place-and-route is held to.
SPI_CLOCK = 10e6


def _bits(wires: Mapping[str, wiring.Member]) -> dict[str, tuple[str, int]]:
    """Each single wire's name, like `dac[3]`, with its port and bit."""
    widths = {name: Shape.cast(member.shape).width for name, member in wires.items()}
    return {
        name if width == 1 else f"{name}[{bit}]": (name, bit)
        for name, width in widths.items()
        for bit in range(width)
    }


def assign_pins(
    wires: Mapping[str, wiring.Member], board: Board, chosen: Sequence[str]
) -> dict[str, str]:
    """Each wire's pin: as `chosen` says, in lines of `WIRE=PIN`, or else the headers' in order.

    `chosen` may leave out outputs, `trigger` and `stimulate`, which are then not connected.
    """
    bits = _bits(wires)
    pins = [name for c in board.new_platform().connectors.values() for name, _ in c]
    if not chosen:
        return _in_order({wire: wires[port].flow for wire, (port, _) in bits.items()}, board, pins)

    assigned: dict[str, str] = {}
    for line in chosen:
        wire, _, pin = (part.strip() for part in line.partition("="))
        if wire not in bits:
            raise DesignError(f"`pins` has {line!r}, but the wires are {', '.join(bits)}")
        if pin not in pins:
            raise DesignError(f"`pins` has {line!r}, but {board.name} has {', '.join(pins)}")
        if wire in assigned or pin in assigned.values():
            raise DesignError(f"`pins` has {line!r}, but that wire or that pin is already taken")
        assigned[wire] = pin
    for wire, (port, _) in bits.items():
        if wires[port].flow is In and wire not in (*assigned, "trigger", "stimulate"):
            raise DesignError(f"`pins` gives no pin for the input {wire}")
    return assigned


def _in_order(flows: Mapping[str, wiring.Flow], board: Board, pins: list[str]) -> dict[str, str]:
    free = [pin for pin in pins if pin.rstrip("+-") not in board.shared_pins + board.led_pins]
    outputs = [wire for wire, flow in flows.items() if flow is not In]
    over = max(len(flows) - len(free), 0)
    if over > min(len(board.led_pins), len(outputs)):
        lit = f", and {len(board.led_pins)} for outputs only" if board.led_pins else ""
        raise DesignError(
            f"this design has {len(flows)} wires, and {board.name} has {len(free)} free header "
            f"pins{lit}; use a larger board or fewer elements, or list in `pins` those you need"
        )
    on_leds, others = (
        dict(zip(outputs[len(outputs) - over :], board.led_pins, strict=False)),
        iter(free),
    )
    return {wire: on_leds.get(wire) or next(others) for wire in flows}


def _buffer(
    m: Module, platform: Any, board: Board, pin: str, way: str, wire: str = ""
) -> io.Buffer:
    number = len(platform.resources)
    attributes = Attrs(**_STANDARD[board.family], **_PULLS[board.family].get(wire, {}))
    clock = [Clock(SPI_CLOCK)] * (wire == "sclk")
    platform.add_resources([Resource("pin", number, Pins(pin, dir=way), *clock, attributes)])
    m.submodules += (buffer := io.Buffer(way, platform.request("pin", number, dir="-")))
    return buffer


def hold_high(m: Module, platform: Any, board: Board) -> None:
    """Drive the board's `high_pins`."""
    m.d.comb += [_buffer(m, platform, board, pin, "o").o.eq(1) for pin in board.high_pins]


def connect_pins(
    m: Module, platform: Any, board: Board, ports: Any, assigned: Mapping[str, str]
) -> None:
    """Join the members of the interface `ports` to their pins."""
    wires = ports.signature.members
    bits = _bits(wires)
    for wire, pin in assigned.items():
        port, bit = bits[wire]
        value, way = getattr(ports, port)[bit], "i" if wires[port].flow is In else "o"
        buffer = _buffer(m, platform, board, pin, way, wire)
        m.d.comb += value.eq(buffer.i) if way == "i" else buffer.o.eq(value)
        if wire == "miso":  # the bus may be shared
            m.d.comb += buffer.oe.eq(~ports.cs_n)
