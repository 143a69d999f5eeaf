"""The last stage before a chopped DAC: digital chopping and the glitch register."""

from typing import Any

from amaranth.hdl import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from neuroadc.hdl.models import Block, modelled
from neuroadc.hdl.thermometer import check_elements, thermometer
from neuroadc.hdl.words import choose


class DacRegister(wiring.Component):
    """`dac` is `select` as of the last `load`, with every bit inverted while `chop` is high.

    The register keeps the matching logic's glitches from the DAC. It starts with the lower half of
    the elements selected. Inverting every select negates a differential DAC's output exactly,
    mismatch included, so element matching works on the baseband code.
    """

    def __init__(self, elements: int = 10) -> None:
        check_elements(elements)
        self.elements = elements
        super().__init__(
            {
                "select": In(elements),
                "load": In(1),
                "chop": In(1),
                "held": Out(elements, init=(1 << elements // 2) - 1),
                "dac": Out(elements),
            }
        )

    def _model(self, block: Block) -> None:
        block.store(self.held, block[self.select], block[self.load])
        block[self.dac] = chopped_word(block[self.held], block[self.chop], self.elements)

    @modelled
    def elaborate(self, platform: object) -> Module:
        m = Module()
        with m.If(self.load):
            m.d.sync += self.held.eq(self.select)
        m.d.comb += self.dac.eq(self.held ^ self.chop.replicate(self.elements))
        return m


def chopped_word(held: Any, chop: Any, elements: int) -> Any:
    """Model of `DacRegister.dac`."""
    return choose(chop, held ^ thermometer(elements), held)
