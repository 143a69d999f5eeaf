"""A compiled circuit: steps of word arithmetic, and the values that a die loads into them.

Besides the operations of `Word`, a program has these, which `expanded` writes out in the others:

    dot         a sum of products, each shifted down on its own; it can go on a shared multiplier
    limit, hit  a value held from -swing - 1 to swing, and whether it was held
    elements    a DAC's output for a word of selects
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from neuroadc.hdl.words import Word, as_word, clamp, differ, node, tree


@dataclass(frozen=True, eq=False)
class Load:
    """A loaded value from `low` to `high`, or a table of them. With no `values` it is a RAM."""

    name: str
    size: int
    low: int
    high: int
    #: Gives its entries for a die.
    values: Callable[[Any], NDArray[Any]] | None
    #: Whether all channels have the same.
    common: bool = False
    real: bool = False
    #: Whether a kernel keeps it in as few bytes as will do, which vectors are slow to gather.
    compact: bool = False
    #: Tables that are made from this one.
    derived: dict[Any, "Load"] = field(default_factory=dict, repr=False)


def lookup(load: Load, index: Word | None = None) -> Word:
    """A loaded value, or an entry of a table."""
    assert index is None or 0 <= index.low <= index.high < load.size, load.name
    op, args = ("load", ()) if index is None else ("lookup", (index,))
    return node(op, args, load, load.low, load.high, load.real)


class Term(NamedTuple):
    """`operand` × `factor` / 2 ** `shift`. A factor of one needs no multiplier."""

    operand: Word
    factor: Word
    shift: int
    rounded: bool

    @property
    def multiplies(self) -> bool:
        """Whether it is a real product."""
        return not (self.factor.op == "const" and self.factor.data == 1)

    @property
    def word(self) -> Word:
        """Its value."""
        product = self.operand * self.factor
        if self.shift <= 0:
            return product << -self.shift
        if self.rounded:  # the highest bit that is dropped is a carry
            return (product >> self.shift - 1) + 1 >> 1
        return product >> self.shift


def dot(terms: Sequence[Term]) -> Word:
    """The sum of `terms`."""
    total = as_word(tree(operator.add, (term.word for term in terms)))
    if not any(term.multiplies for term in terms) or total.op == "const":
        return total
    args = [word for term in terms for word in term[:2]]
    return node("dot", args, tuple(term[2:] for term in terms), total.low, total.high)


def terms_of(word: Word) -> list[Term]:
    """The terms of a `dot`."""
    return [
        Term(a, b, *form)
        for a, b, form in zip(word.args[::2], word.args[1::2], word.data, strict=True)
    ]


def limit(value: Word, swing: Word) -> Word:
    """`value`, held from -`swing` - 1 to `swing`."""
    if ~swing.low <= value.low and value.high <= swing.low:
        return value
    return node("limit", (value, swing), None, ~swing.high, swing.high)


def hit(limited: Word) -> Word:
    """Whether a `limit` acted."""
    return node("hit", limited.args, None, 0, 1)


def dac_table(weights: Load, first: int, count: int) -> Load:
    """What `count` elements, from `first` on, add for each pattern of their selects.

    Any selection at all, right or faulty, so gives the output that those elements would.
    """

    def values(die: Any) -> NDArray[Any]:
        assert weights.values
        each = np.pad(weights.values(die), (0, count))
        running = np.append(0, np.cumsum(each))
        # Halving the running total, not each table's, leaves at most half a count of offset.
        halves = running / 2 if weights.real else running // 2
        patterns = np.arange(1 << count)[:, None] >> np.arange(count) & 1
        return patterns @ each[first : first + count] - (halves[first + count] - halves[first])

    most = (count * max(weights.high, -weights.low)) // 2
    name = f"{weights.name}_{first}"
    table = Load(name, 1 << count, ~most, most + 1, values, False, weights.real)
    return weights.derived.setdefault((first, count), table)


def expanded(word: Word, *, limits: bool = True) -> Word:
    """`word`, if it is one of a program's own operations, in the plain ones."""
    if word.op == "dot":
        return as_word(tree(operator.add, (term.word for term in terms_of(word))))
    if word.op == "elements":
        (select,), size = word.args, word.data.size
        groups = -(-size // 8)
        firsts = range(0, size, each := -(-size // groups))
        tables = [dac_table(word.data, first, min(each, size - first)) for first in firsts]
        parts = (lookup(t, select >> at & t.size - 1) for at, t in zip(firsts, tables, strict=True))
        return as_word(tree(operator.add, parts))
    if word.op in ("limit", "hit") and limits:
        value, swing = word.args
        held = clamp(value, -swing if value.real else -1 - swing, swing)
        return as_word(held if word.op == "limit" else differ(held, value))
    return word


@dataclass(eq=False)
class Step:
    """What changes at the end of each clock in which `when` is high."""

    name: str
    when: Word
    writes: dict[Word, Word]
    #: A RAM, an address and a value.
    stores: list[tuple[Load, Word, Word]]
    probes: dict[str, Word]
    #: Whether it consumes the inputs.
    takes: bool
    line: str

    def roots(self) -> Iterator[Word]:
        """All that it works out."""
        yield from self.writes.values()
        yield from (word for _, *words in self.stores for word in words)
        yield from self.probes.values()


@dataclass(eq=False)
class Program:
    """Steps that all see the registers as they were before the clock. Later writes win."""

    inputs: dict[int, Word]
    #: The back-end's outputs that it reads, and the inputs that it drives, by name.
    wires: dict[str, Word]
    outputs: dict[str, Word]
    #: Each register's first value.
    registers: dict[Word, int]
    steps: list[Step]
    #: Read with each raw code: an analog state has hit its swing.
    saturated: Word
    loads: list[Load]
    #: Where each output is driven, for messages.
    lines: dict[str, str]
