"""A SAR converter's binary capacitor array and its comparator."""

import numpy as np
from amaranth.hdl import Module, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from numpy.typing import NDArray

from neuroadc.analog_models.loadables import Loadables


def draw_thresholds(rng: np.random.Generator, bits: int, mismatch: float) -> NDArray[np.float64]:
    """One die's level for each trial code, in steps from mid-range.

    Each capacitor is made of unit ones, which differ by `mismatch`; one more unit terminates them.
    """
    units = np.append(2.0 ** np.arange(bits), 1)
    capacitors = units + mismatch * np.sqrt(units) * rng.standard_normal(bits + 1)
    switched = np.arange(1 << bits)[:, None] >> np.arange(bits) & 1
    return (switched @ capacitors[:bits] / capacitors.sum() - 0.5) * (1 << bits)


def threshold_bits(bits: int) -> int:
    """Fraction bits of a step with which the array's range fills 15 bits."""
    return 15 - bits


class SarArray(wiring.Component):
    """Answers each `compare` in the next clock: is `held` at or above the level of `trial`?

    `held` and the loadable table `name` have `threshold_bits` fraction bits.
    """

    def __init__(self, loadables: Loadables, name: str, bits: int, held_bits: int) -> None:
        self._table = loadables.table(name, signed(16), 1 << bits)
        super().__init__(
            {
                "held": In(signed(held_bits)),
                "compare": In(1),
                "trial": In(bits),
                "ready": Out(1),
                "decision": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        index, threshold = self._table
        m.d.sync += self.ready.eq(self.compare)
        m.d.comb += [index.eq(self.trial), self.decision.eq(self.ready & (self.held >= threshold))]
        return m
