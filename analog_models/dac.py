"""A DAC of unit elements, each with its own weight.

A selected element adds half its weight, and any other takes half away. The sums for every
pattern of up to eight selects stand in a table, so any selection at all, right or faulty, gives
the output that those elements would, for one block RAM and no adder per element.
"""

import numpy as np
from amaranth.hdl import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from numpy.typing import NDArray

from neuroadc.analog_models.loadables import Loadables
from neuroadc.base.errors import DesignError
from neuroadc.base.kernel import inline
from neuroadc.hdl.selector import TREE, select_step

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


def serial_dac_loads(name: str, weights: NDArray[np.float64]) -> dict[str, NDArray[np.int16]]:
    """The values for a `SerialDac` of this name."""
    tables = dac_tables(weights)
    half = tables[:, :1] // 2  # each half of a group takes half of its offset
    low, high = tables[:, :16] - half, tables[:, ::16] - tables[:, :1] + half
    return {f"{name}_low": low.ravel(), f"{name}_high": high.ravel()}


def serial_dac_clocks(elements: int) -> int:
    """Clocks from a `SerialDac`'s `start` to its new `level`."""
    return len(_group_sizes(elements)) + 1


class SerialDac(wiring.Component):
    """The same DAC in two small tables, for a core with clocks to spare: eight elements a clock.

    `select` must hold still from `start` until `level` has changed. `level` starts at zero.
    """

    def __init__(self, loadables: Loadables, name: str, elements: int) -> None:
        self._groups = len(_group_sizes(elements))
        self._tables = [
            loadables.table(f"{name}_{half}", signed(16), 16 * self._groups)
            for half in ("low", "high")
        ]
        width = 16 + (self._groups - 1).bit_length()
        super().__init__({"select": In(elements), "start": In(1), "level": Out(signed(width))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        (low_index, low), (high_index, high) = self._tables
        group, adding = Signal(range(self._groups)), Signal()
        busy, total = self.start | (group != 0), Signal.like(self.level)
        selects = self.select.word_select(group, _GROUP)
        m.d.comb += [low_index.eq(Cat(selects[:4], group)), high_index.eq(Cat(selects[4:], group))]
        m.d.sync += adding.eq(busy)
        with m.If(busy):
            m.d.sync += group.eq(Mux(group == self._groups - 1, 0, group + 1))
        more = total + (low + high)
        with m.If(adding & (group == 0)):
            m.d.sync += [self.level.eq(more), total.eq(0)]
        with m.Elif(adding):
            m.d.sync += total.eq(more)
        return m


@inline
def dac_level(select: int, tables: NDArray[np.int16]) -> int:
    """Model of `UnitDac` and of `SerialDac`."""
    level = 0
    for group in range(len(tables)):
        level += tables[group, np.uint8(select >> (_GROUP * group))]
    return level


def run_sums(weights: NDArray[np.float64]) -> NDArray[np.int64]:
    """Entry `k` is the weight of the first `k` elements, going round twice. The last is the level
    with none selected."""
    counts = np.round(weights * (1 << WEIGHT_BITS)).astype(np.int64)
    return np.array([0, *np.cumsum(np.tile(counts, 2)), dac_tables(weights)[:, 0].sum()])


@inline
def matched_level(
    code: int,
    dem: int,
    pointer: int,
    elements: int,
    tree: NDArray[np.int64],
    tables: NDArray[np.int16],
    sums: NDArray[np.int64],
) -> tuple[int, int, int]:
    """`select_step` and `dac_level` in one: the selection, the next pointer and the level.

    Without the tree the selection is a run of neighbours, whose sum `run_sums` gives much sooner.
    """
    select, moved = select_step(code, dem, pointer, elements, tree)
    if dem >= TREE:
        return select, moved, dac_level(select, tables)
    run = sums[np.uint64(pointer + code)] - sums[np.uint64(pointer)]
    return select, moved, run + sums[2 * elements + 1]


@inline
def exact_dac_level(select: int, weights: NDArray[np.float64]) -> float:
    """The physical DAC: its output in units of one nominal element."""
    level = 0.0
    for element in range(len(weights)):
        level += weights[element] * ((select >> element & 1) - 0.5)
    return level
