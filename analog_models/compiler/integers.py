"""From a circuit to its integer program, which the model and the gateware both run."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from neuroadc.analog_models.circuit import mistake
from neuroadc.analog_models.compiler.formats import Formats
from neuroadc.analog_models.compiler.lowering import Lowering
from neuroadc.analog_models.program import Term, dot, limit, lookup
from neuroadc.analog_models.signals import ZERO, Signal
from neuroadc.hdl.words import Word, as_word, choose, clamp, leaf, node, span, wrap

#: The widest state, and the widest and the narrowest derived coefficient. A product fits 63 bits.
WIDEST, _WIDEST_FACTOR, _NARROWEST_FACTOR, _PRODUCT_BITS = 40, 32, 12, 62
#: A value can be this many times the nominal die's.
_HEADROOM = 1.5
_SEGMENT_BITS = 8
_ONE = as_word(1)
_SUMMED = ("sum", "ratio", "gain", "product", "constant")


class Fixed(NamedTuple):
    """A word, and the volts of its LSB."""

    word: Word
    lsb: float


class _Target(NamedTuple):
    """The sum that a term goes into."""

    lsb: float
    rounded: bool
    #: The signal whose size it has.
    like: Signal


def _octaves(ratio: float) -> int | None:
    """log2 of `ratio`, if that is a whole number."""
    exponent = round(math.log2(ratio))
    return exponent if math.isclose(ratio, 2.0**exponent, rel_tol=1e-11) else None


class IntegerLowering(Lowering):
    """Takes each format from the circuit's pins, or else from `formats`."""

    def __init__(self, *given: Any, formats: Formats) -> None:
        super().__init__(*given)
        self._formats = formats
        self.fixed: dict[Signal, Fixed] = {}
        #: Whether any format depends on the circuit's values.
        self.derives = False
        self._uses = Counter(arg for signal in self._signals for arg in signal._args)

    def word(self, signal: Signal) -> Word:
        return self._fixed(signal).word

    def above(self, signal: Signal, threshold: Signal) -> Word:
        word, lsb = self._fixed(signal)
        if threshold._kind == "constant":
            return word >= self._sum(threshold, _Target(lsb, True, signal))
        finest = _Target(min(lsb, self._fixed(threshold).lsb), True, signal)
        return self._sum(signal, finest, whole=True) >= self._sum(threshold, finest, whole=True)

    def _fixed(self, signal: Signal) -> Fixed:
        if signal not in self.fixed:
            found = self.fixed[signal] = self._translate(signal)
            most = WIDEST if signal._kind == "state" else _PRODUCT_BITS
            if found.word.bits > most and not signal._pin.lsb:
                raise self._too_wide(signal, found.word.bits, most)
        return self.fixed[signal]

    def _too_wide(self, signal: Signal, bits: int, most: int) -> Exception:
        what = f"`{signal._name}`" if signal._name else "this signal"
        return mistake(
            f"{what} needs a word of {bits} bits to reach {self._formats.peaks[signal]:.3g} V and "
            f"resolve the noise floor, and the widest is {most}; raise the floor, lower its swing "
            "or its gain, or pin its `lsb`",
            signal._line,
        )

    def _lsb(self, signal: Signal) -> float:
        self.derives |= signal._pin.lsb is None
        return signal._pin.lsb or self._formats.lsb(signal)

    def _translate(self, signal: Signal) -> Fixed:
        kind, value, pin, args = signal._kind, signal._value, signal._pin, signal._args
        if kind == "input":
            return Fixed(self._inputs[value], self._input_lsbs[value])
        if kind == "count":
            return Fixed(self.wire(signal._wire), 1.0)
        if kind == "state":
            return Fixed(leaf(signal._name, self._bits(signal), True), self._lsb(signal))
        if kind in ("limited", "pinned"):
            return self._limited(signal)
        if kind == "scaled":
            word, lsb = self._fixed(args[0])
            return Fixed(word, lsb * value)
        if kind == "chopped":
            (word, lsb), when = self._fixed(args[0]), self.wire(signal._wire)
            return Fixed(choose(when, -word, word) if pin.rounded else word ^ -when, lsb)
        if kind == "chosen":
            lsb = min(self._fixed(arg).lsb for arg in args if arg is not ZERO)
            target = _Target(lsb, True, signal)
            arms = (self._sum(arg, target, whole=True) for arg in args)
            return Fixed(choose(self.wire(signal._wire), *arms), lsb)
        if kind == "dac":
            return self._dac(signal)
        if kind == "curve":
            return self._curve(signal)
        parts = list(self._parts(signal, 1.0, top=True))
        if parts and not any(multiplied for _, _, multiplied in parts):  # so it can be exact
            lsb = min(self._fixed(part).lsb * abs(ratio) for part, ratio, _ in parts)
        else:
            lsb = self._lsb(signal)
        return Fixed(self._sum(signal, _Target(lsb, pin.rounded, signal)), lsb)

    def _bits(self, signal: Signal) -> int:
        """The width of a state, or of a limited signal."""
        if signal._pin.bits:
            return signal._pin.bits
        lsb = self._lsb(self._owner(signal))
        return round(signal._value / lsb * (1 if signal._pin.lsb else _HEADROOM)).bit_length() + 1

    def _owner(self, signal: Signal) -> Signal:
        """The state that `signal` is the next value of, or else itself."""
        writes = (pair for event in self._circuit._events for pair in event.writes.items())
        return next((state for state, value in writes if value is signal), signal)

    def _limited(self, signal: Signal) -> Fixed:
        lsb = self._lsb(self._owner(signal))
        word = self._sum(signal._args[0], _Target(lsb, signal._pin.rounded, signal))
        if signal._kind == "pinned" and not signal._pin.bits:
            return Fixed(word, lsb)
        swing = as_word(span(self._bits(signal), True)[1])
        if signal._value is not None:
            zeros = signal._pin.fraction or 0
            step, limits = lsb * 2**zeros, (0, swing.data >> zeros)
            swing = lookup(self.load(signal, lambda twin: twin._value / step, 1, limits)) << zeros
        if (held := limit(word, swing)) is not word:
            self._limits[signal] = held
        return Fixed(held, lsb)

    def _parts(
        self, signal: Signal, ratio: float, *, top: bool = False
    ) -> Iterator[tuple[Signal, float, bool]]:
        """The terms of a sum: each with its exact ratio, and whether it is worked out there."""
        shared = signal._kind != "constant" and self._uses[signal] > 1 and bool(signal._args)
        if signal._kind not in _SUMMED or (shared and not top):
            yield signal, ratio, False
        elif signal._kind in ("sum", "ratio"):
            for arg in signal._args:
                yield from self._parts(arg, ratio * (signal._value or 1.0))
        else:
            yield signal, ratio, True

    def _sum(self, signal: Signal, target: _Target, *, whole: bool = False) -> Word:
        """`signal` in the target's LSBs. With `whole`, by way of its own word."""
        top = self._uses[signal] <= 1 or signal is target.like
        known = whole and signal is not ZERO
        parts = [(signal, 1.0, False)] if known else self._parts(signal, 1.0, top=top)
        terms, taken = list[Term](), list[Term]()
        for part, ratio, multiplied in parts:
            if multiplied:
                terms.append(self._product(part, ratio, target))
                continue
            word, lsb = self._fixed(part)
            term = self._rescaled(word, lsb * abs(ratio), target)
            (terms if ratio > 0 else taken).append(term)
        if any(term.multiplies for term in (*terms, *taken)):
            return dot([*terms, *(term._replace(operand=-term.operand) for term in taken)])
        return dot(terms) - dot(taken)

    def _rescaled(self, word: Word, lsb: float, target: _Target) -> Term:
        if (shift := _octaves(target.lsb / lsb)) is not None:
            return Term(word, _ONE, shift, target.rounded)
        bits = min(word.bits + 2, _PRODUCT_BITS - word.bits, _WIDEST_FACTOR)
        shift = bits - 1 - math.ceil(math.log2(lsb / target.lsb))
        return Term(word, as_word(round(lsb / target.lsb * 2.0**shift)), shift, target.rounded)

    def _product(self, signal: Signal, ratio: float, target: _Target) -> Term:
        if signal._kind == "product":
            a, b = (self._narrowed(arg, _PRODUCT_BITS // 2) for arg in signal._args)
            operand, lsb = a.word if ratio > 0 else -a.word, a.lsb * b.lsb * abs(ratio)
            if (shift := _octaves(target.lsb / lsb)) is not None:
                return Term(operand, b.word, shift, target.rounded)
            shift = max(a.word.bits + b.word.bits - _WIDEST_FACTOR, 0)
            product = dot([Term(operand, b.word, shift, target.rounded)])
            return self._rescaled(product, lsb * 2**shift, target)

        operand, lsb = self._fixed(signal._args[0]) if signal._args else Fixed(_ONE, 1.0)
        scale, bits, fraction = ratio * lsb / target.lsb, signal._pin.bits, signal._pin.fraction
        if bits is None:
            # The factor's own rounding is worth under an LSB of the sum, at the operand's largest.
            self.derives, formats = True, self._formats
            peak = math.prod(formats.peaks[arg] or formats.room(arg) for arg in signal._args)
            most, room = (
                _HEADROOM * np.abs(signal._value).max(initial=signal._room),
                formats.room(target.like) / peak,
            )
            most = (most or room) if signal._args else max(most, room)
            whole = math.ceil(math.log2(most * abs(scale))) + 1
            widest = min(_WIDEST_FACTOR, _PRODUCT_BITS - operand.bits) if signal._args else WIDEST
            bits = max(whole + (operand.bits if signal._args else 0), 2)
            if bits > widest and (widest < _NARROWEST_FACTOR or not signal._args):
                raise self._too_wide(signal, bits + operand.bits, _PRODUCT_BITS)
            bits = min(bits, widest)
            fraction = bits - whole if signal._args else 0
        scale *= 2.0 ** (fraction or 0)
        size, limits = len(signal._value), span(bits, True)
        factor = self.chosen(self.load(signal, lambda t: t._value * scale, size, limits), signal)
        if not signal._args:
            return Term(factor, _ONE, 0, target.rounded)
        return Term(operand, factor, fraction or 0, target.rounded)

    def _narrowed(self, signal: Signal, bits: int) -> Fixed:
        word, lsb = self._fixed(signal)
        excess = max(word.bits - bits, 0)
        return Fixed(word >> excess, lsb * 2**excess)

    def _dac(self, signal: Signal) -> Fixed:
        """Each weight is rounded, so a derived LSB is finer by as many as there are."""
        count, select = len(signal._value), self.wire(signal._wire)
        lsb = self._lsb(signal) / (1 if signal._pin.lsb else 2 ** (count.bit_length() // 2 + 1))
        most = math.ceil(2 * np.abs(signal._value).max() / lsb)
        most = span(signal._pin.bits, True)[1] if signal._pin.bits else most
        if most.bit_length() + 3 > WIDEST:
            raise self._too_wide(signal, most.bit_length() + 3, WIDEST)
        weights = self.load(signal, lambda twin: twin._value / lsb, count, (-most, most))
        reach = count * most // 2 + 1
        return Fixed(node("elements", (select,), weights, ~reach, reach), lsb)

    def _curve(self, signal: Signal) -> Fixed:
        """For each piece, a table has the value at its start and another its rise."""
        (word, step), lsb = self._fixed(signal._args[0]), self._lsb(signal)
        reach = _HEADROOM * self._formats.peaks[signal._args[0]] / step
        fine = max(min(word.bits, int(reach).bit_length() + 1) - _SEGMENT_BITS, 1)
        if word.bits > fine + _SEGMENT_BITS:
            word = clamp(word, *span(fine + _SEGMENT_BITS, True))
        starts = np.arange(1 << _SEGMENT_BITS).astype(np.int8) * float(1 << fine)

        def at(twin: Signal, ahead: int) -> Any:
            return np.round(twin._value((starts + (ahead << fine)) * step) / lsb + 0 * starts)

        most = max(self._formats.room(signal) / lsb, np.abs(at(signal, 0)).max())
        bits = signal._pin.bits or math.ceil(_HEADROOM * most).bit_length() + 1
        steepest = int(4 * np.abs(at(signal, 1) - at(signal, 0)).max()).bit_length() + 1
        rise_bits = bits - _SEGMENT_BITS if signal._pin.bits else max(bits - 4, steepest, 2)
        size, index = len(starts), wrap(word >> fine, _SEGMENT_BITS)
        start = self.load(signal, lambda t: at(t, 0), size, span(bits, True), common=False)
        rise = self.load(
            signal, lambda t: at(t, 1) - at(t, 0), size, span(rise_bits, True), common=False
        )
        along = wrap(word, fine) >> max(fine - rise_bits + 1, 0)
        terms = [
            Term(lookup(start, index), _ONE, 0, False),
            Term(lookup(rise, index), along, min(fine, rise_bits - 1), signal._pin.rounded),
        ]
        return Fixed(dot(terms), lsb)
