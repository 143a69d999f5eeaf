"""Shapes of a quantizer's arithmetic for which a processor has a faster way."""

import itertools
from collections.abc import Sequence

from neuroadc.hdl.words import Word, as_word, rebuilt

#: Among so many rows of a table, selecting is faster than gathering.
MOST_CHOICES = 16
_FEWEST_COMPARATORS = 7


def possible(index: Word, depth: int = 12) -> Sequence[int]:
    """At least the values that `index` can have. A SAR's trial code has few of its range."""
    whole = range(index.low, index.high + 1)
    if not depth or index.op not in ("mux", "or", "add", "sub") or index.high - index.low < 2:
        return whole
    parts = [possible(arg, depth - 1) for arg in index.args[index.op == "mux" :]]
    if any(part[MOST_CHOICES:] for part in parts):
        return whole
    if index.op == "mux":
        return list({*parts[0], *parts[1]})
    pairs = itertools.product(*parts)
    return list({rebuilt(index, [as_word(a), as_word(b)]).data for a, b in pairs})


def as_flash(word: Word) -> tuple[Word, list[Word]] | None:
    """A value and its levels, if each bit of `word` says whether that value reaches one."""
    parts = [word]
    found: dict[int, tuple[Word, ...]] = {}
    for part in parts:
        if part.op == "or":
            parts += part.args
            continue
        shifted = part.op == "shl" and part.args[1].op == "const"
        bit, place = (part.args[0], part.args[1].data) if shifted else (part, 0)
        if bit.op != "xor" or bit.args[1] is not as_word(1) or bit.args[0].op != "lt":
            return None
        if found.setdefault(place, bit.args[0].args) is not bit.args[0].args:
            return None
    if len(found) < _FEWEST_COMPARATORS or sorted(found) != list(range(len(found))):
        return None
    values, levels = zip(*(found[place] for place in range(len(found))), strict=True)
    plain = not any(each.real or each.bits > 63 for each in (values[0], *levels))
    return (values[0], list(levels)) if plain and len(set(values)) == 1 else None


def as_rounding(word: Word) -> tuple[Word, int] | None:
    """A value and the bits that it loses, if `word` rounds it by way of the highest of those."""
    one = as_word(1)
    if word.op != "shr" or word.args[1] is not one or word.args[0].op != "add":
        return None
    shifted, carry = word.args[0].args
    if carry is not one or shifted.op != "shr" or shifted.args[1].op != "const":
        return None
    value, places = shifted.args[0], shifted.args[1].data + 1
    return (value, places) if value.bits < 63 and 1 < places < 63 else None
