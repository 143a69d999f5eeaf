"""At which stage of a pipeline each word of a shared lane is worked out.

With `slots` channels in turn, a register's next value is not needed until `slots` clocks later, so
the logic before it can be spread over that many. This is Leiserson and Saxe's retiming: a linear
program picks the stages that keep every path short and take the fewest flip-flops.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

from neuroadc.base.errors import DesignError
from neuroadc.boards.gateware.datapath import Datapath, rows_of
from neuroadc.boards.gateware.delay_lines import IN_FLIP_FLOPS, SHALLOW
from neuroadc.boards.gateware.logic_costs import Costs
from neuroadc.hdl.words import Word

#: The part of a clock's period that logic may take, by `Costs`. The rest is for the flip-flops, and
#: for wires that come out long.
_SHARE = 0.6
#: Where a loop is too long for the clock, the time allowed grows by this until it fits.
_EASING = 1.1
#: Bits above which Yosys takes a block RAM; and the nanoseconds that its output then needs.
_SMALL_RAM, _BLOCK_RAM_NS = 1000, 8.0
_LAST_STAGE = 64


class _Limit(NamedTuple):
    """The unknown numbered `one` may exceed `other` by `most`."""

    one: int
    other: int
    most: int


def latency(word: Word) -> int:
    """The stages from its arguments to it."""
    return int(word.op == "read")


class Retiming:
    """The unknowns are each word's stage, and then the last stage that reads each.

    Inputs and outputs are at stage 0. Steady words have none, since they are at hand in all.
    """

    def __init__(self, path: Datapath) -> None:
        self._path, self._costs = path, Costs(path.words)
        moving = (word for word in path.words if word not in path.steady)
        self._numbers = {word: number for number, word in enumerate(moving)}
        self._delays = [self._nanoseconds(word) for word in self._numbers]

    def stages(self, clock: float) -> dict[Word, int]:
        """Those for `clock`, or for as near to it as the design's loops allow."""
        allowed = _SHARE * 1e9 / clock
        while (found := self._solve(allowed)) is None:
            if allowed > sum(self._delays):
                raise DesignError(
                    "channels cannot share a lane: a loop has too many memories in it"
                )
            allowed *= _EASING
        return found

    def _solve(self, allowed: float) -> dict[Word, int] | None:
        path, count = self._path, len(self._numbers)
        one, other, most = np.array([*self._order(), *self._short_paths(allowed)]).T
        places = np.tile(np.arange(len(most)), 2), np.append(one, other)
        matrix = coo_array((np.repeat([1.0, -1.0], len(most)), places), (len(most), 2 * count))
        pinned, free = {*path.given, *path.outputs}, (1 - path.slots, _LAST_STAGE)
        bounds = [(0, 0) if word in pinned else free for word in self._numbers] + [free] * count
        # Each limit is on a difference, so every corner of the solutions is in whole numbers.
        found = linprog(self._flip_flops(), matrix, most, bounds=bounds, method="highs-ds")
        return (
            dict(zip(self._numbers, map(round, found.x), strict=False)) if found.success else None
        )

    def _flip_flops(self) -> list[float]:
        """What one more of each unknown costs."""
        path, numbers, count = self._path, self._numbers, len(self._numbers)
        cost = [0.0] * (2 * count)
        for word, number in numbers.items():
            varies = word in path.varying
            bits = self._costs.bits(word) * (1 if varies else 0.5)
            cost[number] -= bits
            cost[count + number] += bits
            if (source := path.flat.registers.get(word)) in numbers:
                # A clock more or less costs next to nothing in a RAM.
                share = 1 if varies and path.slots <= IN_FLIP_FLOPS else 0.1
                cost[number] += share * bits
                cost[numbers[source]] -= share * bits
        return cost

    def _order(self) -> Iterator[_Limit]:
        """What keeps the results right."""
        numbers, count, slots = self._numbers, len(self._numbers), self._path.slots
        for word, number in numbers.items():
            yield _Limit(number, count + number, 0)
            for arg in (numbers[arg] for arg in word.args if arg in numbers):
                yield _Limit(arg, number, -latency(word))
                yield _Limit(number, count + arg, latency(word))
            if (source := self._path.flat.registers.get(word)) in numbers:
                yield _Limit(numbers[source], number, slots - 1)
                yield _Limit(number, numbers[source], max(SHALLOW + 1 - slots, 0))
            # A write is after its turn's reads, and before those of the channel's next turn.
            for write in word.data.writes if word.op == "read" else ():
                when = numbers[write.when]
                yield from (_Limit(number, when, 1), _Limit(when, number, slots - 2))
                for part in (numbers[write.address], numbers[write.value]):
                    yield from (_Limit(part, when, 0), _Limit(when, part, 0))

    def _short_paths(self, allowed: float) -> Iterator[_Limit]:
        """The pairs of words that need a register between them, less those that others imply."""
        behind: list[dict[int, float]] = []
        for word, number in self._numbers.items():
            own, paths = self._delays[number], dict[int, float]()
            args = [self._numbers[a] for a in word.args if a in self._numbers and not latency(word)]
            for start, delay in (path for arg in args for path in behind[arg].items()):
                paths[start] = max(delay, paths.get(start, 0))
            behind.append({number: own} if own else {})
            for start, delay in paths.items():
                if not own or delay + own <= allowed:
                    behind[number][start] = delay + own
                elif delay + own - self._delays[start] <= max(allowed, own) + 1e-6:
                    yield _Limit(start, number, -1)

    def _nanoseconds(self, word: Word) -> float:
        if word.op != "read":
            return self._costs.nanoseconds(word)
        rows = rows_of(word.data, self._path.slots)
        large = rows * word.bits > _SMALL_RAM and rows > SHALLOW and word.data.depth > 1
        return _BLOCK_RAM_NS if large else 0.5
