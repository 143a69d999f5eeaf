"""A DAC of unit elements, each with its own weight.

A selected element adds half its weight, and any other takes half away. The sums for every
pattern of up to eight selects stand in a table, so any selection at all, right or faulty, gives
the output that those elements would, for one block RAM and no adder per element.
"""

import numpy as np
from amaranth.hdl import Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from numpy.typing import NDArray

from analog_models.loadables import Loadables
from neuroadc_base.errors import DesignError
from neuroadc_base.kernel import inline

#: A nominal element weighs 2 ** WEIGHT_BITS, which lets eight of them fill a 16-bit table.
WEIGHT_BITS = 12
_GROUP = 8


def draw_weights(rng: np.random.Generator, elements: int, mismatch: float) -> NDArray[np.float64]:
    """One die's weights, relative to nominal, with a standard deviation of `mismatch`."""
    return 1 + mismatch * rng.standard_normal(elements)


def _group_sizes(elements: int) -> list[int]:
    return [min(_GROUP, elements - first) for first in range(0, elements, _GROUP)]


def dac_tables(weights: NDArray[np.float64]) -> NDArray[np.int16]:
    """The fixed-point form of `weights`: a row of 256 sums for each group of eight elements."""
    groups = len(_group_sizes(len(weights)))
    counts = np.zeros((groups, _GROUP), dtype=np.int64)
    counts.flat[: len(weights)] = np.round(weights * (1 << WEIGHT_BITS))
    patterns = np.arange(1 << _GROUP)[:, None] >> np.arange(_GROUP) & 1
    # Halving the running total, not each group's, leaves at most half a count of offset.
    halves = np.diff(np.cumsum(counts.sum(axis=1)) // 2, prepend=0)
    tables = counts @ patterns.T - halves[:, None]
    if np.abs(tables).max() >= 1 << 15:
        raise DesignError("this die's DAC elements are over twice their size; lower `mismatch`")
    return tables.astype(np.int16)


def dac_loads(name: str, weights: NDArray[np.float64]) -> dict[str, NDArray[np.int16]]:
    """The values for a `UnitDac` of this name."""
    rows = zip(dac_tables(weights), _group_sizes(len(weights)), strict=True)
    return {f"{name}_{group}": row[: 1 << size] for group, (row, size) in enumerate(rows)}


class UnitDac(wiring.Component):
    """Latches `select` at every clock edge; `level` is then the sum of those elements.

    `level` is zero in the first clock after reset. One element's step is 2 ** `WEIGHT_BITS`.
    """

    def __init__(self, loadables: Loadables, name: str, elements: int) -> None:
        self._tables = [
            loadables.table(f"{name}_{group}", signed(16), 1 << size)
            for group, size in enumerate(_group_sizes(elements))
        ]
        width = 16 + (len(self._tables) - 1).bit_length()
        super().__init__({"select": In(elements), "level": Out(signed(width))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        for group, (index, _) in enumerate(self._tables):
            m.d.comb += index.eq(self.select[group * _GROUP : (group + 1) * _GROUP])
        sums: list[Value] = [data for _, data in self._tables]
        while len(sums) > 1:
            sums = [*sums[2:], sums[0] + sums[1]]
        latched = Signal()
        m.d.sync += latched.eq(1)
        m.d.comb += self.level.eq(Mux(latched, sums[0], 0))
        return m


@inline
def dac_level(select: int, tables: NDArray[np.int16]) -> int:
    """Model of `UnitDac`."""
    level = 0
    for group in range(len(tables)):
        level += tables[group, np.uint8(select >> (_GROUP * group))]
    return level


@inline
def exact_dac_level(select: int, weights: NDArray[np.float64]) -> float:
    """The physical DAC: its output in units of one nominal element."""
    level = 0.0
    for element in range(len(weights)):
        level += weights[element] * ((select >> element & 1) - 0.5)
    return level
