"""Element matching that turns on the same number of elements in every sample."""

import itertools
import math

from amaranth.hdl import Module, Mux
from amaranth.lib import wiring

from neuroadc.base.errors import DesignError
from neuroadc.hdl.dwa import dwa_step, pointer_ports, select_run
from neuroadc.hdl.models import Block, modelled
from neuroadc.hdl.thermometer import check_elements
from neuroadc.hdl.words import choose


def usual_step(elements: int) -> int:
    """From a sixteenth of the elements, the first step that takes the pointer to all of them."""
    return next(n for n in itertools.count(-(-elements // 16)) if math.gcd(n, elements) == 1)


class SteadyDem(wiring.Component):
    """Selects `code` neighbouring elements from a pointer that moves back by `step` each time.

    Exactly `step` elements then turn on, so unequal edges cost an offset and no distortion. That
    holds while `code` is at least `step`, has risen by at most `step`, and was at least `step`
    under `elements`. Mismatch is moved to multiples of `step / elements` of the rate, which hides
    less of it than `Dwa` does.

    `select` follows `code` within the clock. The pointer moves in each clock with `advance`.
    """

    def __init__(self, elements: int = 32, step: int | None = None) -> None:
        check_elements(elements)
        self.elements, self.step = elements, usual_step(elements) if step is None else step
        if not 1 <= self.step <= elements // 2:
            raise DesignError(
                f"the steady DEM's step must be from 1 to {elements // 2}, half of its {elements} "
                f"elements, not {step}"
            )
        super().__init__(pointer_ports(elements))

    def _model(self, block: Block) -> None:
        pointer, back = block[self.pointer], block[self.pointer] - self.step
        block[self.select], _ = dwa_step(block[self.code], pointer, self.elements)
        block.store(self.pointer, choose(back < 0, back + self.elements, back), block[self.advance])

    @modelled
    def elaborate(self, platform: object) -> Module:
        m = Module()
        select_run(m, self.select, self.pointer, self.code)
        with m.If(self.advance):
            onward = Mux(self.pointer < self.step, self.elements - self.step, -self.step)
            m.d.sync += self.pointer.eq(self.pointer + onward)
        return m
