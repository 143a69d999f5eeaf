"""A DAC whose selects come from data-weighted averaging, as two reads of its running sum.

Any other selection, such as a tree's or a user's own, takes a table for each byte of selects.
"""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neuroadc.analog_models.program import Load, lookup
from neuroadc.hdl.dwa import dwa_step
from neuroadc.hdl.words import Word, as_word

#: The last few words of a rotation hold both its shifts.
_NEAR = 16


def as_run(select: Word, elements: int) -> tuple[Word, Word] | None:
    """The first element and the count, if `select` is certain to be a run of neighbours."""
    near = [select]
    for word in near:
        near += word.args if len(near) < _NEAR else ()
    shifts = [as_word(0), *(word.args[1] for word in near if word.op == "shl")]
    places = [word for word in shifts if 0 <= word.low <= word.high <= elements]
    for first, count in product(places, places):
        if dwa_step(count, first, elements)[0] is select:
            return first, count
    return None


def run_level(weights: Load, first: Word, count: Word) -> Word:
    """What `elements` gives for such a run."""
    size, most = weights.size, max(weights.high, -weights.low)

    def table(name: str, less_half: bool) -> Load:
        def values(die: Any) -> NDArray[Any]:
            assert weights.values
            running = np.append(0, np.cumsum(np.tile(weights.values(die), 2)))
            return running - less_half * (running[size] // 2)

        load = Load(
            f"{weights.name}_{name}", 2 * size + 1, -3 * size * most, 3 * size * most, values
        )
        return weights.derived.setdefault(name, load)

    return lookup(table("ends", True), first + count) - lookup(table("starts", False), first)
