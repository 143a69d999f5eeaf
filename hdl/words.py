"""Integer expressions that know their range: the form that models and circuits are compiled in.

A `Word` never wraps unless asked to, and equal expressions are one object. `choose`, `clamp` and
the operators take plain integers too, so one function is both a block's model and part of a kernel.
"""

import math
import operator
from collections.abc import Callable, Container, Iterable, Sequence
from typing import Any
from weakref import WeakValueDictionary

import numpy as np


class Word:
    """An integer from `low` to `high`, or with `real` a float.

    `op` is a key of `_RESULTS`, or one of: `const` (`data` is the value), `cycle` (a tuple of
    values that repeats from sample to sample), `leaf` (its name), `wrap` (bits and signedness), or
    an operation that a later pass gives a meaning.
    """

    __slots__ = ("__weakref__", "args", "data", "high", "low", "op", "real")
    __array_ufunc__ = None

    def __init__(
        self, op: str, args: tuple["Word", ...], data: Any, low: int, high: int, real: bool = False
    ) -> None:
        self.op, self.args, self.data = op, args, data
        self.low, self.high, self.real = low, high, real

    @property
    def signed(self) -> bool:
        """Whether it can be negative."""
        return self.low < 0

    @property
    def bits(self) -> int:
        """Its width, with the sign's bit if it has one."""
        return bits_for(self.low, self.high)

    def equals(self, other: "Word | int") -> "Word":
        """1 where the two are equal."""
        return compute("eq", self, other)

    def __getitem__(self, place: int | slice) -> "Word":
        """One bit, or a run of bits."""
        chosen = range(self.bits)[place]
        if isinstance(chosen, int):
            return self >> chosen & 1
        return self >> chosen.start & (1 << len(chosen)) - 1

    def __invert__(self) -> "Word":
        return self ^ (1 if self.low >= 0 and self.high <= 1 else -1)

    def __neg__(self) -> "Word":
        return compute("sub", 0.0 if self.real else 0, self)

    def __lt__(self, other: "Word | float") -> "Word":
        return compute("lt", self, other)

    def __gt__(self, other: "Word | float") -> "Word":
        return compute("lt", other, self)

    def __ge__(self, other: "Word | float") -> "Word":
        return ~(self < other)

    def __le__(self, other: "Word | float") -> "Word":
        return ~(self > other)

    def __bool__(self) -> bool:
        raise TypeError("a wire has no value yet: combine wires with &, | and ~, not `if` or `and`")

    @staticmethod
    def _pair(op: str) -> tuple[Callable[["Word", Any], "Word"], Callable[["Word", Any], "Word"]]:
        def either(a: Any, b: Any) -> "Word":
            known = all(isinstance(x, Word | int | float | np.number) for x in (a, b))
            return compute(op, a, b) if known else NotImplemented

        return either, lambda b, a: either(a, b)

    __add__, __radd__ = _pair("add")
    __sub__, __rsub__ = _pair("sub")
    __mul__, __rmul__ = _pair("mul")
    __floordiv__, __rfloordiv__ = _pair("div")
    __and__, __rand__ = _pair("and")
    __or__, __ror__ = _pair("or")
    __xor__, __rxor__ = _pair("xor")
    __lshift__, __rlshift__ = _pair("shl")
    __rshift__, __rrshift__ = _pair("shr")


_RESULTS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.floordiv,
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    "shl": lambda a, b: a << max(b, 0),
    "shr": lambda a, b: a >> max(b, 0),
    "min": min,
    "max": max,
    "lt": lambda a, b: int(a < b),
    "eq": lambda a, b: int(a == b),
    "mux": lambda when, a, b: a if when else b,
    "ones": lambda a: a.bit_count(),
    "trailing_zeros": lambda a: (a & -a).bit_length() - 1,
    "real": float,
    "floor": math.floor,
}
_KNOWN: "WeakValueDictionary[tuple[Any, ...], Word]" = WeakValueDictionary()
#: Two cycles are worked out together only if they repeat within this many samples.
_LONGEST_CYCLE = 1 << 17


def bits_for(low: int, high: int) -> int:
    """The width of an integer in this range."""
    return max((~low).bit_length(), max(high, 0).bit_length()) + 1 if low < 0 else high.bit_length()


def span(bits: int, signed: bool) -> tuple[int, int]:
    """The least and the greatest value of so many bits."""
    return (-1 << bits - 1, (1 << bits - 1) - 1) if signed else (0, (1 << bits) - 1)


def leaf(name: str, bits: int, signed: bool = False) -> Word:
    """A new unknown: a register, a wire or an input."""
    return Word("leaf", (), name, *span(bits, signed))


def node(
    op: str, args: Sequence[Word], data: Any, low: int = 0, high: int = 0, real: bool = False
) -> Word:
    """The one `Word` for this operation."""
    key = op, tuple(args), data, real
    return _KNOWN.setdefault(key, Word(op, tuple(args), data, low, high, real))


def as_word(value: Any) -> Word:
    """`value`, or the constant that it is."""
    if isinstance(value, Word):
        return value
    if isinstance(value, float):
        return node("const", (), float(value), real=True)
    return node("const", (), int(value), int(value), int(value))


def cycle(values: Sequence[int]) -> Word:
    """What is known beforehand: sample `n` has `values[n % len(values)]`."""
    values = tuple(values)
    while len(values) % 2 == 0 and values[: len(values) // 2] == values[len(values) // 2 :]:
        values = values[: len(values) // 2]
    low, high = min(values), max(values)
    return as_word(low) if low == high else node("cycle", (), values, low, high)


def compute(op: str, *operands: Any) -> Word:
    """An operation of `_RESULTS`, worked out as far as it can be."""
    args = tuple(map(as_word, operands))
    if all(arg.op == "const" for arg in args):
        return as_word(_RESULTS[op](*(arg.data for arg in args)))
    if (simpler := _simpler(op, args)) is not None:
        return simpler
    if op == "floor":
        return node(op, args, None, *span(32, True))
    if op == "real" or any(arg.real for arg in args):
        return node(op, args, None, 0, 1, real=op not in ("lt", "eq"))
    if all(arg.op in ("const", "cycle") for arg in args):
        rows = [arg.data if arg.op == "cycle" else (arg.data,) for arg in args]
        if (length := math.lcm(*map(len, rows))) <= _LONGEST_CYCLE:
            return cycle(list(map(_RESULTS[op], *(row * (length // len(row)) for row in rows))))
    low, high = _range(op, args)
    return as_word(low) if low == high else node(op, args, None, low, high)


def _simpler(op: str, args: tuple[Word, ...]) -> Word | None:
    if op == "mux":
        when, a, b = args
        if when.op == "const":
            return a if when.data else b
        return a if a is b else None
    if len(args) != 2:
        return None
    for kept, other in (args, args[::-1])[: 2 if op in ("add", "mul", "and", "or", "xor") else 1]:
        if other.op != "const":
            continue
        if other.data == {"mul": 1, "div": 1, "and": -1}.get(op, 0) and op not in _COMPARISONS:
            return kept
        if op == "mul" and not other.real and other.data > 1 and other.data.bit_count() == 1:
            return kept << other.data.bit_length() - 1
        if op == "and" and kept.low >= 0 and (mask := span(kept.bits, False)[1]) & ~other.data == 0:
            return kept if mask else None
        if op == "xor" and kept.op == "xor" and kept.args[1] is other:
            return kept.args[0]
    return None


_COMPARISONS = ("lt", "eq", "min", "max")


def _range(op: str, args: tuple[Word, ...]) -> tuple[int, int]:
    a, b = args[0], args[-1]
    if op == "mux":
        return min(args[1].low, b.low), max(args[1].high, b.high)
    if op == "eq":
        return 0, int(a.low <= b.high and b.low <= a.high)
    if op in ("ones", "trailing_zeros"):
        return 0, a.bits - (op != "ones")
    if op == "and" and not (a.signed and b.signed):
        return 0, min(word.high for word in args if not word.signed)
    if op in ("and", "or", "xor"):
        low, high = min(a.low, b.low), max(a.high, b.high)
        least, most = span(bits_for(low, high), low < 0)
        return max(a.low, b.low) if op == "or" and low >= 0 else least, most
    corners = [_RESULTS[op](x, y) for x in (a.low, a.high) for y in (b.low, b.high)]
    return min(corners), max(corners)


def wrap(value: Any, bits: int, signed: bool = False) -> Any:
    """The low `bits` of `value`."""
    low, high = span(bits, signed)
    if not isinstance(value, Word) or value.op in ("const", "cycle"):
        return (value - low & high - low) + low
    if low <= value.low and value.high <= high:
        return value
    return node("wrap", (value,), (bits, signed), low, high)


def _apply(op: str, *values: Any) -> Any:
    if any(isinstance(value, Word) for value in values):
        return compute(op, *values)
    return _RESULTS[op](*values)


def choose(when: Any, then: Any, otherwise: Any) -> Any:
    """`then` where `when` is not zero."""
    return _apply("mux", when, then, otherwise)


def clamp(value: Any, low: Any, high: Any) -> Any:
    """`value`, held from `low` to `high`."""
    return _apply("min", _apply("max", value, low), high)


def counted_on(count: Word) -> Word:
    """The next value of a counter that goes round its whole range, from zero."""
    if count.high == span(count.bits, False)[1]:
        return as_word(wrap(count + 1, count.bits))
    return as_word(choose(count.equals(count.high), 0, count + 1))


def differ(a: Any, b: Any) -> Any:
    """1 where the two are not equal."""
    return _apply("eq", a, b) ^ 1


def ones(value: Any) -> Any:
    """How many bits of an unsigned value are set."""
    return _apply("ones", value)


def tree(join: Callable[[Any, Any], Any], values: Iterable[Any], empty: Any = 0) -> Any:
    """`values` joined in pairs, which keeps the result shallow."""
    queue = list(values) or [empty]
    while len(queue) > 1:
        queue = [*queue[2:], join(queue[0], queue[1])]
    return queue[0]


def packed(bits: Iterable[Any]) -> Any:
    """Single bits as one word, the first being the lowest."""
    return tree(operator.or_, (bit << place for place, bit in enumerate(bits)))


def walk(roots: Iterable[Word], stop: Container[Word] = ()) -> list[Word]:
    """Every word under `roots`, each after its arguments. It does not look inside `stop`."""
    order: dict[Word, None] = {}
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        word, opened = stack.pop()
        if opened or not word.args or word in stop:
            order.setdefault(word)
        elif word not in order:
            stack += [(word, True), *((arg, False) for arg in reversed(word.args))]
    return list(order)


def rebuilt(word: Word, args: Sequence[Word]) -> Word:
    """`word`'s operation on other arguments."""
    if all(map(operator.is_, args, word.args)):
        return word
    if word.op == "wrap":
        return as_word(wrap(args[0], *word.data))
    if word.op in _RESULTS:
        return compute(word.op, *args)
    return node(word.op, args, word.data, word.low, word.high, word.real)


def rewritten(root: Word, change: Callable[[Word], Word], done: dict[Word, Word]) -> Word:
    """`root` with `change` made to each word, from the leaves up. `done` keeps the results."""
    for word in walk([root], done):
        if word not in done:
            done[word] = change(rebuilt(word, [done[arg] for arg in word.args]))
    return done[root]
