"""The comparators of a flash quantizer, each with its own threshold."""

import numpy as np
from amaranth.hdl import Cat, Module, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from numpy.typing import NDArray

from neuroadc.analog_models.loadables import Loadables
from neuroadc.base.kernel import inline


def draw_thresholds(
    rng: np.random.Generator, comparators: int, step: float, offset: float
) -> NDArray[np.float64]:
    """A ladder about zero, `step` apart, each tap off by a standard deviation of `offset`."""
    ladder = (np.arange(comparators) - (comparators - 1) / 2) * step
    return ladder + offset * rng.standard_normal(comparators)


def threshold_loads(name: str, thresholds: NDArray[np.int64]) -> dict[str, int]:
    """The values for a `ComparatorBank` of this name."""
    return {f"{name}_{index}": int(value) for index, value in enumerate(thresholds)}


class ComparatorBank(wiring.Component):
    """Bit `i` of `decisions` says that `x` is at or above threshold `i`. Combinational.

    Thresholds that cross give bubbles, as they would on a chip.
    """

    def __init__(
        self, loadables: Loadables, name: str, comparators: int, x_bits: int, threshold_bits: int
    ) -> None:
        self._thresholds = [
            loadables.register(f"{name}_{index}", signed(threshold_bits))
            for index in range(comparators)
        ]
        super().__init__({"x": In(signed(x_bits)), "decisions": Out(comparators)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.d.comb += self.decisions.eq(Cat(self.x >= level for level in self._thresholds))
        return m


@inline
def compare(x: float, thresholds: NDArray) -> int:
    """Model of `ComparatorBank`, in integers or in volts."""
    decisions = 0
    for index in range(len(thresholds)):
        decisions |= int(x >= thresholds[index]) << index
    return decisions
