"""Long stretches of a feedback loop that follow from one narrow word, as a table for each die.

A SAR is the case in point. Its decisions each wait for the last, but its code follows from the
held voltage alone, however the capacitors are mismatched.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from numpy.typing import NDArray

from neuroadc.analog_models.compiler.passes import Work, fed_back
from neuroadc.analog_models.program import Load, lookup
from neuroadc.hdl.words import Word, rewritten, walk

#: A table must stay near the CPU, and be filled in about a millisecond.
_MOST_BYTES = 1 << 18
#: It must save so many operations.
_FEWEST_SAVED = 16

#: For a word of one leaf: what gives its values on a die, for each value of that leaf.
Evaluator = Callable[[Word, Word], Callable[[Any], NDArray[Any]]]


class _Stretch(NamedTuple):
    """`result` follows from `source` and the die. `saved` words serve it alone."""

    saved: int
    source: Word
    result: Word


def tabulated(work: Work, evaluator: Evaluator) -> Work:
    """`work`, with a table for each stretch that is worth one."""
    while best := max(_stretches(work), key=lambda stretch: stretch.saved, default=None):
        _, source, result = best
        argument = Word("leaf", (), "argument", source.low, source.high)
        values = evaluator(rewritten(result, _same, {source: argument}), argument)
        size = source.high - source.low + 1
        table = Load("stretch", size, result.low, result.high, values, compact=True)
        work = _replaced(work, {result: lookup(table, source - source.low)})
    return work


def _stretches(work: Work) -> Iterator[_Stretch]:
    looped, sources, kept = fed_back(work), _sources(work), set(work.roots)
    readers = defaultdict[Word, set[Word]](set)
    for word in work.order:
        for arg in word.args:
            readers[arg].add(word)
    for result in (w for w in work.order if w in looped and not w.real and w.bits < 16):
        entries = _MOST_BYTES // (1 + result.bits // 8)
        for source in sources[result]:
            if not source.real and source.high - source.low < entries and source.bits < 32:
                saved = {result}
                for word in reversed(walk([result], {source})):
                    if word in sources and word not in kept and readers[word] <= saved:
                        saved.add(word)
                if (count := len(saved - {source})) >= _FEWEST_SAVED:
                    yield _Stretch(count, source, result)


def _sources(work: Work) -> dict[Word, list[Word]]:
    """For each word that changes, those through which all of its changes come."""
    sources: dict[Word, list[Word]] = {}
    for word in work.order:
        if word.op == "leaf" or (word.op == "lookup" and word.data.values is None):
            sources[word] = []
        elif ways := [[*sources[arg], arg] for arg in word.args if arg in sources]:
            shared = set(ways[0]).intersection(*ways[1:])
            sources[word] = [source for source in ways[0] if source in shared]
    return sources


def _same(word: Word) -> Word:
    return word


def _replaced(work: Work, done: dict[Word, Word]) -> Work:
    def new(word: Word) -> Word:
        return rewritten(word, _same, done)

    return Work(
        {register: new(following) for register, following in work.nexts.items()},
        [(ram, new(when), new(at), new(value)) for ram, when, at, value in work.stores],
        work.inputs,
        [(new(word), dtype) for word, dtype in work.outputs],
        work.rows,
    )
