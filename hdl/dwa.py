"""Data-weighted averaging: first-order mismatch shaping by rotation."""

from typing import Any

from amaranth.hdl import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from neuroadc.hdl.models import Block, modelled
from neuroadc.hdl.thermometer import ThermometerEncoder, check_elements, thermometer
from neuroadc.hdl.words import choose


class Dwa(wiring.Component):
    """Selects `code` neighbouring elements, starting where the last selection ended.

    `select` follows `code` within the clock. The pointer moves on by `code` in each clock in which
    `advance` is high, so no element is ever used more than once more than another.

    This is a thermometer code turned by a barrel shifter, built as the difference of two
    thermometer codes, which takes less than half the logic.
    """

    def __init__(self, elements: int = 32) -> None:
        check_elements(elements)
        self.elements = elements
        super().__init__(pointer_ports(elements))

    def _model(self, block: Block) -> None:
        block[self.select], end = dwa_step(block[self.code], block[self.pointer], self.elements)
        block.store(self.pointer, end, block[self.advance])

    @modelled
    def elaborate(self, platform: object) -> Module:
        m = Module()
        end = select_run(m, self.select, self.pointer, self.code)
        with m.If(self.advance):
            m.d.sync += self.pointer.eq(end)
        return m


def pointer_ports(elements: int) -> dict[str, wiring.Member]:
    """The ports of a DEM that selects a run of `elements` from a pointer."""
    return {
        "code": In(range(elements + 1)),
        "advance": In(1),
        "select": Out(elements),
        "pointer": Out(range(elements)),
    }


def select_run(m: Module, select: Signal, pointer: Signal, code: Signal) -> Signal:
    """Sets `code` bits of `select` from `pointer` up, round its end. Gives the place after them."""
    elements = len(select)
    total, end = Signal(range(2 * elements)), Signal.like(pointer)
    wraps = total >= elements
    m.d.comb += [total.eq(pointer + code), end.eq(total - Mux(wraps, elements, 0))]
    m.submodules.before = before = ThermometerEncoder(elements)
    m.submodules.upto = upto = ThermometerEncoder(elements)
    m.d.comb += [
        before.code.eq(pointer),
        upto.code.eq(end),
        select.eq(before.select ^ upto.select ^ wraps.replicate(elements)),
    ]
    return end


def dwa_step(code: Any, pointer: Any, elements: int) -> tuple[Any, Any]:
    """Model of `Dwa`: the selection, and the next pointer."""
    run = thermometer(code)
    select = (run << pointer | run >> (elements - pointer)) & thermometer(elements)
    end = pointer + code
    return select, choose(end >= elements, end - elements, end)
