"""A part that is used many times, and is defined once: so it is synthesized or compiled once."""

from collections.abc import Mapping
from typing import Any

from amaranth.back import rtlil
from amaranth.hdl import ClockSignal, Instance, ResetSignal
from amaranth.lib import wiring


class Copy(Instance):
    """One use of the part called `name`, on the signals of the interface `ports`.

    Each of the part's outputs must come straight from a register.
    """

    def __init__(self, name: str, ports: Any) -> None:
        wires = {
            f"{'i' if member.flow is wiring.In else 'o'}_{port}": getattr(ports, port)
            for port, member in ports.signature.members.items()
        }
        super().__init__(
            name, i_clk=ClockSignal(), i_rst=ResetSignal(), a_keep_hierarchy=1, **wires
        )


def definitions(parts: Mapping[str, wiring.Component]) -> dict[str, str]:
    """An RTLIL file for each part, by its file name."""
    return {f"{n}.il": rtlil.convert(part, name=n, emit_src=False) for n, part in parts.items()}
