"""One die's loop, cut into passes over a tile of samples.

Only the words in a circle need the samples one at a time. The rest, such as the shaping of noise,
a curve of the input, plain delays and running sums, can take a vector of samples at once.
So serial and parallel passes take turns. Short loops also keep their values in the CPU's registers.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from numpy.typing import DTypeLike

from neuroadc.analog_models.compiler.patterns import MOST_CHOICES, possible
from neuroadc.analog_models.program import Load
from neuroadc.hdl.words import Word, walk

Store = tuple[Load, Word, Word, Word]
_Needs = Mapping[Hashable, Sequence[Hashable]]

_OUTPUTS = "outputs"
#: The fewest words that are worth a parallel pass between two serial ones.
_SHORTEST = 8


@dataclass(frozen=True)
class Work:
    """All that a kernel does for a sample. `rows` are the registers that index its arrays."""

    nexts: Mapping[Word, Word]
    stores: Sequence[Store]
    inputs: Sequence[Word]
    outputs: Sequence[tuple[Word, DTypeLike]]
    rows: tuple[Word, Word]

    @cached_property
    def roots(self) -> list[Word]:
        """The words that are kept."""
        stored = [word for _, *words in self.stores for word in words]
        return [*self.nexts, *self.nexts.values(), *stored, *(word for word, _ in self.outputs)]

    @cached_property
    def order(self) -> list[Word]:
        """Every word, after its arguments."""
        return walk(self.roots)

    @cached_property
    def addends(self) -> dict[Word, Word]:
        """What is added to each register that is a running sum."""
        sums = {
            word: following.args[0].args
            for word, following in self.nexts.items()
            if following.op == "wrap" and following.args[0].op == "add"
            if (following.low, following.high) == (word.low, word.high)
        }
        return {word: args[1] for word, args in sums.items() if args[0] is word}

    def source(self, register: Word) -> Word:
        """What a register adds up, or else delays."""
        return self.addends.get(register, self.nexts[register])


class Pass(NamedTuple):
    """A part of the work. It `takes` words from earlier passes, and `gives` some to later ones."""

    parallel: bool
    order: list[Word]
    roots: list[Word]
    registers: set[Word]
    stores: Sequence[Store]
    inputs: set[Word]
    outputs: bool
    takes: list[Word]
    gives: list[Word]


def whole(work: Work) -> Pass:
    """All of `work` in one pass."""
    inputs = set(work.inputs) & set(work.order)
    return Pass(False, work.order, work.roots, set(work.nexts), work.stores, inputs, True, [], [])


def split(work: Work) -> list[Pass]:
    """`work` as passes, in the order in which they run."""
    needs = _needs(work)
    # These cost an instruction each where the samples come in turn anyway, and more in vectors.
    needs[work.rows[0]] += work.inputs
    for word in (work.rows[1], *_closing_sums(work)):
        needs[word].append(_OUTPUTS)
    serial = _in_circles(needs) | {*work.inputs, _OUTPUTS}
    serial |= {word for word in work.order if word in needs and _slow_in_vectors(word)}
    serial |= {word for word in work.order if _is_hit(word) and word.args[0] in serial}
    while small := _not_worth_it(needs, levels := _levels(needs, serial)) or _too_short(levels):
        serial |= small
    for word in work.addends:  # a serial sum needs its next value at hand
        if word in serial:
            needs[word].append(work.nexts[word])
            serial |= {work.nexts[word], work.nexts[word].args[0]}
    levels = _levels(needs, serial)
    crossing = {need for node in needs for need in needs[node] if levels[need] != levels[node]}
    passes = []
    for level in sorted(set(levels.values())):
        here = {node for node in needs if levels[node] == level}
        own = [word for word in work.order if word in here]
        registers = [word for word in own if word in work.nexts]
        stores = [store for store in work.stores if store[0] in here]
        gives = [word for word in own if word in crossing]
        parallel = level % 2 == 1
        roots = [*registers, *(work.source(w) if parallel else work.nexts[w] for w in registers)]
        roots += gives
        roots += [word for _, *words in stores for word in words]
        if inputs := set(work.inputs) & here:
            roots.append(work.rows[0])
        if outputs := _OUTPUTS in here:
            roots += [work.rows[1], *(word for word, _ in work.outputs)]
        earlier = {word for word in work.order if levels.get(word, level) < level}
        order = walk(roots, earlier)
        takes = [word for word in order if word in earlier]
        parts = set(registers), stores, inputs & set(order), outputs, takes, gives
        passes.append(Pass(parallel, order, roots, *parts))
    return passes


def _closing_sums(work: Work) -> list[Word]:
    """The running sums that end in an output, each adding up the one before, as a CIC's do."""
    sums: list[Word] = []
    owners = {work.nexts[word]: word for word in work.addends}
    for output, _ in work.outputs:
        word = owners.get(output, output)
        while word in work.addends and word not in sums:
            sums.append(word)
            word = work.addends[word]
            word = word.args[0] if word.op == "shr" else word
    return sums


def _is_hit(word: Word) -> bool:
    """Whether it says that a limit did not act, which a serial pass knows from its branch."""
    held = word.args[0] if word.op == "eq" else word
    return held is not word and held.op == "min" and word.args[1] in held.args[0].args


def _slow_in_vectors(word: Word) -> bool:
    """Most processors have no vector division, and gather more slowly than they read in turn."""
    if word.op == "lookup":
        return bool(possible(word.args[0])[MOST_CHOICES:])
    return word.op == "div" and word.args[1].op != "const"


def fed_back(work: Work) -> set[Word]:
    """The words that lie in a feedback loop."""
    return {node for node in _in_circles(_needs(work)) if isinstance(node, Word)}


def _needs(work: Work) -> dict[Hashable, list[Hashable]]:
    """What each word that changes, each RAM and the outputs must have in or before their pass."""
    needs: dict[Hashable, list[Hashable]] = {}
    for word in work.order:
        args: list[Hashable] = [arg for arg in word.args if arg in needs]
        if word.op == "lookup" and word.data.values is None:  # a RAM's reads go with its writes
            needs.setdefault(word.data, []).append(word)
            args.append(word.data)
        if args or word.op == "leaf":
            needs[word] = args
    for ram, *words in work.stores:
        needs.setdefault(ram, []).extend([ram, *(word for word in words if word in needs)])
    for word in work.nexts:
        needs[word] += [work.source(word)] * (work.source(word) in needs)
    for word in work.inputs:
        needs[word] = [work.rows[0]]
    needs[_OUTPUTS] = [work.rows[1], *(word for word, _ in work.outputs if word in needs)]
    return needs


def _in_circles(needs: _Needs) -> set[Hashable]:
    bits = {node: 1 << number for number, node in enumerate(needs)}
    reach, before = dict.fromkeys(needs, 0), None
    while reach != before:
        before = dict(reach)
        for node in needs:
            for need in needs[node]:
                reach[node] |= bits[need] | reach[need]
    return {node for node in needs if reach[node] & bits[node]}


def _levels(needs: _Needs, serial: set[Hashable]) -> dict[Hashable, int]:
    """Each node's pass. Even passes are serial."""
    levels, before = dict.fromkeys(needs, 1), None
    while levels != before:  # as early as can be
        before = dict(levels)
        for node in needs:
            level = max((levels[need] for need in needs[node]), default=1)
            levels[node] = level + (level + (node not in serial)) % 2
    return levels


def _not_worth_it(needs: _Needs, levels: Mapping[Hashable, int]) -> set[Hashable]:
    """The connected parallel words that cost more to hand over than they save."""
    readers: dict[Hashable, list[Hashable]] = {node: [] for node in needs}
    for node in needs:
        for need in needs[node]:
            readers[need].append(node)
    seen: set[Hashable] = set()
    small: set[Hashable] = set()
    for start in needs:
        if levels[start] % 2 == 0 or start in seen:
            continue
        group, level = [start], levels[start]
        seen.add(start)
        for node in group:
            fresh = {n for n in (*needs[node], *readers[node]) if levels[n] == level} - seen
            group += fresh
            seen |= fresh
        taken = {need for node in group for need in needs[node] if levels[need] != level}
        given = [node for node in group if any(levels[r] != level for r in readers[node])]
        if len(group) < len(taken) + len(given):
            small.update(group)
    return small


def _too_short(levels: Mapping[Hashable, int]) -> set[Hashable]:
    """The parallel passes that do little but part two serial ones, which could overlap."""
    between = range(3, max(levels.values()), 2)
    passes = ([node for node in levels if levels[node] == level] for level in between)
    return {node for nodes in passes if len(nodes) < _SHORTEST for node in nodes}
