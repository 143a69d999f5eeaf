"""Which header pin each of a chip's wires takes."""

from collections.abc import Mapping, Sequence
from typing import Any

from amaranth.build import Attrs, Pins, Resource
from amaranth.hdl import Module, Shape
from amaranth.lib import io, wiring
from amaranth.lib.wiring import In

from neuroadc.base.errors import DesignError
from neuroadc.boards.table import Board

_STANDARD = {"ice40": {"IO_STANDARD": "SB_LVCMOS"}, "ecp5": {"IO_TYPE": "LVCMOS33"}}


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

    `chosen` may leave out outputs and `trigger`, which are then not connected.
    """
    bits = _bits(wires)
    pins = [name for c in board.new_platform().connectors.values() for name, _ in c]
    if not chosen:
        free = [pin for pin in pins if pin.rstrip("+-") not in board.shared_pins]
        if len(bits) > len(free):
            raise DesignError(
                f"this design has {len(bits)} wires, and {board.name} has {len(free)} free header "
                "pins; use a larger board or fewer elements, or list in `pins` those you need"
            )
        return dict(zip(bits, free, strict=False))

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
        if wires[port].flow is In and wire not in (*assigned, "trigger"):
            raise DesignError(f"`pins` gives no pin for the input {wire}")
    return assigned


def connect_pins(
    m: Module, platform: Any, board: Board, ports: Any, assigned: Mapping[str, str]
) -> None:
    """Join the members of the interface `ports` to their pins."""
    wires = ports.signature.members
    bits = _bits(wires)
    for number, (wire, pin) in enumerate(assigned.items()):
        port, bit = bits[wire]
        value, way = getattr(ports, port)[bit], "i" if wires[port].flow is In else "o"
        attributes = Attrs(**_STANDARD[board.family])
        platform.add_resources([Resource("chip", number, Pins(pin, dir=way), attributes)])
        m.submodules += (buffer := io.Buffer(way, platform.request("chip", number, dir="-")))
        m.d.comb += value.eq(buffer.i) if way == "i" else buffer.o.eq(value)
