"""Benches for the blocks between a ΔΣ loop's comparators and its raw codes."""

import math

import numpy as np

from neuroadc.base.errors import DesignError
from neuroadc.hdl.flash import LevelCounter
from neuroadc.hdl.recombiner import Recombiner
from neuroadc.sim.benches.bench import Bench, Series

_CLOCKS = 400


def level_counter(comparators: int = 8) -> Bench:
    """Counts a flash quantizer's high comparators, bubbles and all."""
    rng = np.random.default_rng(LevelCounter(comparators).comparators)
    words = [(1 << comparators) - 1, 0, *rng.integers(0, 1 << comparators, _CLOCKS).tolist()]
    strobes, codes = [1, 1, *rng.integers(0, 2, _CLOCKS).tolist()], [0]
    for word, strobe in zip(words, strobes, strict=True):
        codes.append(word.bit_count() if strobe else codes[-1])
    drives = {"decisions": Series(words), "count": Series(strobes)}
    return Bench(
        lambda: LevelCounter(comparators), drives, {"code": Series(codes[:-1])}, len(words)
    )


def recombiner(levels: int = 5, order: int = 2) -> Bench:
    """Cancels the error of a first stage of `order`, in a cascade of two."""
    if not (2 <= levels <= 64 and 1 <= order <= 8):
        raise DesignError(f"it takes 2 to 64 levels and an order of 1 to 8, not {levels}, {order}")
    taps = [[0, 1], [(-1) ** age * math.comb(order, age) for age in range(order + 1)]]
    rng = np.random.default_rng(levels)
    codes, clears = rng.integers(0, levels, (2, _CLOCKS)), np.arange(_CLOCKS) % 50 == 0
    sums = [
        sum(np.convolve(row, values)[:50] for row, values in zip(taps, part, strict=True))
        for part in np.hsplit(2 * codes - (levels - 1), _CLOCKS // 50)
    ]
    drives = {"code1": codes[0], "code2": codes[1], "clear": clears}
    return Bench(
        lambda: Recombiner([levels] * 2, taps),
        {
            **{name: Series(np.repeat(values, 2)) for name, values in drives.items()},
            "advance": Series([1, 0] * _CLOCKS),
        },
        {"raw": Series(np.concatenate(sums), "valid")},
        2 * _CLOCKS,
    )


BENCHES = {"level-counter": level_counter, "recombiner": recombiner}
