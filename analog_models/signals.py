"""The analog signals of a circuit, in volts, and the arithmetic that they allow."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from neuroadc.hdl.words import Word, node, walk

_LANGUAGE = {
    str(Path(__file__).with_name(f"{name}.py"))
    for name in ("signals", "circuit", "continuous", "noise")
} | {"<string>"}


def callers_line() -> str:
    """The file and line that called into the language."""
    frame: Any = sys._getframe(1)
    while frame.f_code.co_filename in _LANGUAGE:
        frame = frame.f_back
    return f"{frame.f_code.co_filename}, line {frame.f_lineno}"


@dataclass(frozen=True)
class Pin:
    """The parts of a word's format that a circuit fixes. The compiler derives the rest."""

    lsb: float | None = None
    bits: int | None = None
    #: False rounds down, and negates by a one's complement.
    rounded: bool = True
    #: Of a gain: the bits that are dropped from its product. Of a swing: its low bits, all zero.
    fraction: int | None = None
    #: Of a loaded value: whether all channels share it.
    common: bool | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Signal:
    """A voltage. Add signals, multiply them by numbers or by each other, and compare them.

    A `float` factor is loaded at run time, so it may differ between dies. An `int` that is a power
    of two is part of the structure, and costs no multiplier.
    """

    #: input, state, count, constant, dac; sum, ratio, gain, product, scaled, chopped, chosen,
    #: limited, pinned, curve; and those that give a wire: above, saturated, setting.
    _kind: str
    _args: tuple["Signal", ...] = ()
    _value: Any = None
    _wire: Word | None = None
    _pin: Pin = field(default_factory=Pin)
    _name: str = ""
    _line: str = field(default_factory=callers_line)
    #: Of a gain: how large its factor can be on other dies, if that is known.
    _room: float = 0.0

    __array_ufunc__ = None

    def during(self, wire: Word) -> "Signal":
        """This signal while `wire` is high, and zero otherwise."""
        return Signal("chosen", (self, ZERO), _wire=wire)

    def chopped(self, wire: Word) -> "Signal":
        """This signal, inverted while `wire` is high."""
        return Signal("chopped", (self,), _wire=wire, _pin=Pin(rounded=self._pin.rounded))

    def _scaled(self, ratio: float) -> "Signal":
        """Times `ratio`, at no cost: the same word stands for other volts."""
        return Signal("scaled", (self,), float(ratio), _pin=Pin(rounded=self._pin.rounded))

    def __add__(self, other: "Signal | float") -> "Signal":
        if isinstance(other, int) and other == 0:
            return self
        return Signal("sum", (self, as_signal(other)))

    def __sub__(self, other: "Signal | float") -> "Signal":
        return self + -other

    def __rsub__(self, other: float) -> "Signal":
        return -self + other

    def __neg__(self) -> "Signal":
        return self * -1

    def __mul__(self, other: "Signal | float") -> "Signal":
        if isinstance(other, Signal):
            return Signal("product", (self, other))
        if isinstance(other, int) and other.bit_count() <= 1:
            return Signal("ratio", (self,), float(other)) if other else ZERO
        if not isinstance(other, Real):
            return NotImplemented
        if self._kind in ("gain", "constant") and self._pin == Pin():
            return replace(self, _value=self._value * float(other))
        return Signal("gain", (self,), np.array([float(other)]))

    def __truediv__(self, other: float) -> "Signal":
        if isinstance(other, int) and other.bit_count() == 1:
            return Signal("ratio", (self,), 1 / other)
        return self * (1 / other)

    def __pow__(self, power: int) -> "Signal":
        if not isinstance(power, int) or power < 1:
            raise ValueError("a signal's power is a whole number from 1; use a curve for others")
        return self if power == 1 else self ** (power - 1) * self

    def __ge__(self, other: "Signal | float") -> Word:
        at_zero = isinstance(other, int) and other == 0
        return wire_of(Signal("above", (self,) if at_zero else (self, as_signal(other))))

    def __lt__(self, other: "Signal | float") -> Word:
        return ~(self >= other)

    def __bool__(self) -> bool:
        raise TypeError("a signal has no value yet: use `during` or `choose`, not `if`")

    __radd__, __rmul__, __gt__, __le__ = __add__, __mul__, __ge__, __lt__


ZERO = Signal("sum", _line="")


def as_signal(value: "Signal | float") -> Signal:
    """`value`, or the constant voltage that it is."""
    if isinstance(value, Signal):
        return value
    if not isinstance(value, Real):
        raise TypeError(f"a voltage is needed here, not a {type(value).__name__}; see `dac`")
    return Signal("constant", _value=np.array([float(value)]))


def wire_of(signal: Signal, bits: int = 1) -> Word:
    """The digital word that a comparison or a setting gives."""
    return node("analog", (), signal, 0, (1 << bits) - 1)


def constant(volts: ArrayLike, when: Word | None = None, name: str = "", **pin: Any) -> Signal:
    """A loaded voltage, or one for each value of `when`."""
    return Signal("constant", (), np.ravel(volts).astype(float), when, Pin(**pin), name)


def times(
    factor: ArrayLike,
    signal: Signal,
    when: Word | None = None,
    name: str = "",
    *,
    room: float = 0.0,
    **pin: Any,
) -> Signal:
    """`signal` times a loaded factor, or one for each value of `when`. It can reach `room`."""
    factors = np.ravel(factor).astype(float)
    return Signal("gain", (signal,), factors, when, Pin(**pin), name, _room=room)


def pinned(signal: Signal, **pin: Any) -> Signal:
    """The same DAC, curve or limit, with its format fixed."""
    return replace(signal, _pin=Pin(**pin))


def counted(word: Word) -> Signal:
    """A digital word as a plain number."""
    return Signal("count", _wire=word)


def signals_under(roots: Iterable[Signal | Word]) -> list[Signal]:
    """Every signal that `roots` depend on within a clock, each after its own arguments."""
    order: dict[Signal, None] = {}
    seen: set[Word] = set()

    def visit(part: Signal | Word | None) -> None:
        if isinstance(part, Word):
            words = [word for word in walk([part], seen) if word not in seen]
            seen.update(words)
            for word in words:
                visit(word.data if word.op == "analog" else None)
        elif part is not None and part not in order:
            for inner in (*part._args, part._wire):
                visit(inner)
            order[part] = None

    for root in roots:
        visit(root)
    return list(order)
