"""Binary to thermometer code."""

from typing import Any

from amaranth.hdl import Cat, Const, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from neuroadc.base.errors import DesignError
from neuroadc.hdl.models import Block, modelled

#: The models hold one select word in a signed 64-bit integer.
MAX_ELEMENTS = 63


def check_elements(elements: int) -> None:
    """Refuse a DAC size that the blocks do not cover."""
    if not 2 <= elements <= MAX_ELEMENTS:
        raise DesignError(f"a unit-element DAC needs 2 to {MAX_ELEMENTS} elements, not {elements}")


class ThermometerEncoder(wiring.Component):
    """Sets the lowest `code` bits of `select`. Combinational."""

    def __init__(self, elements: int = 32) -> None:
        check_elements(elements)
        self.elements = elements
        super().__init__({"code": In(range(elements + 1)), "select": Out(elements)})

    def _model(self, block: Block) -> None:
        block[self.select] = thermometer(block[self.code])

    @modelled
    def elaborate(self, platform: object) -> Module:
        m = Module()
        # The elements stand in rows: one is on if its row is full, or is the last and reaches it.
        split = len(self.code) // 2
        columns, rows = Signal(1 << split), Signal((1 << len(self.code) - split) + 1)
        m.d.comb += [
            columns.eq(_spread(self.code[:split])),
            rows.eq(Cat(Const(1), _spread(self.code[split:]))),
        ]
        cells = (divmod(element, len(columns)) for element in range(self.elements))
        m.d.comb += self.select.eq(Cat(rows[r + 1] | rows[r] & columns[c] for r, c in cells))
        return m


def _spread(code: Value) -> Value:
    """A short thermometer code. Each bit fills a new lower half, or leaves a new upper one."""
    word: Value = Const(0, 0)
    for bit in code:
        wide = bit.replicate(len(word))
        word = Cat(word | wide, bit, word & wide)
    return word


def thermometer(code: Any) -> Any:
    """Model of `ThermometerEncoder`."""
    return (1 << code) - 1
