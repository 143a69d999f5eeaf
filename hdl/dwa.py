"""Data-weighted averaging: first-order mismatch shaping by rotation."""

from amaranth.hdl import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hdl.thermometer import ThermometerEncoder, check_elements, thermometer
from neuroadc_base.kernel import inline


class Dwa(wiring.Component):
    """Selects `code` neighbouring elements, starting where the last selection ended.

    A thermometer encoder and a barrel shifter: `select` follows `code` within the clock. The
    pointer moves on by `code` in each clock in which `advance` is high, so no element is ever
    used more than once more than another.
    """

    def __init__(self, elements: int = 32) -> None:
        check_elements(elements)
        self.elements = elements
        super().__init__(
            {
                "code": In(range(elements + 1)),
                "advance": In(1),
                "select": Out(elements),
                "pointer": Out(range(elements)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.encoder = encoder = ThermometerEncoder(self.elements)
        m.d.comb += encoder.code.eq(self.code)
        word = encoder.select
        for index, bit in enumerate(self.pointer):
            rotated = Signal(self.elements, name=f"rotated_{index}")
            m.d.comb += rotated.eq(Mux(bit, word.rotate_left(1 << index), word))
            word = rotated
        m.d.comb += self.select.eq(word)

        end = self.pointer + self.code
        if self.elements != 1 << len(self.pointer):
            end = Mux(end >= self.elements, end - self.elements, end)
        with m.If(self.advance):
            m.d.sync += self.pointer.eq(end)
        return m


@inline
def dwa_step(code: int, pointer: int, elements: int) -> tuple[int, int]:
    """Model of `Dwa`: the selection, and the next pointer."""
    run = thermometer(code)
    select = (run << pointer | run >> (elements - pointer)) & thermometer(elements)
    end = pointer + code
    return select, end - elements if end >= elements else end
