"""From a circuit to a program: what both engines share, and the one in floating point."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neuroadc.analog_models.circuit import Circuit, mistake
from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.analog_models.program import Load, Program, Step, hit, lookup
from neuroadc.analog_models.signals import Signal
from neuroadc.base.errors import DesignError
from neuroadc.hdl.words import Word, as_word, choose, clamp, compute, leaf, node, rewritten, tree

#: One die: for each signal of the nominal circuit, its twin in that die's.
Twins = Mapping[Signal, Signal]
_CURVE_POINTS = 1 << 14


class TooLarge(DesignError):
    """A die has a value that its word cannot hold."""


class Lowering(ABC):
    """`circuit`, whose signals are `signals`, for stimulus words of `input_lsbs` volts."""

    def __init__(
        self, circuit: Circuit, signals: Sequence[Signal], input_lsbs: Sequence[float]
    ) -> None:
        self._circuit, self._signals, self._input_lsbs = circuit, signals, input_lsbs
        self._inputs = {n: leaf(f"input_{n}", INPUT_BITS, True) for n in range(len(input_lsbs))}
        self._loads: list[Load] = []
        self._wires: dict[Word, Word] = {}
        #: The `limit` that each limited signal became, unless it can never act.
        self._limits: dict[Signal, Word] = {}
        for index, signal in circuit._inputs.items():
            if index not in self._inputs:
                raise mistake("this chip has no such input; see `common_mode`", signal._line)

    def program(self) -> Program:
        """The whole circuit."""
        circuit, steps = self._circuit, []
        for event in circuit._events:
            writes = {self._either(key): self._either(value) for key, value in event.writes.items()}
            stores = [(ram, self.wire(at), self.wire(value)) for ram, at, value in event.stores]
            probes = {name: self._either(value) for name, value in event.probes.items()}
            when = self.wire(event.when)
            steps.append(Step(event.name, when, writes, stores, probes, event.takes, event.line))
        assert circuit._flag is not None
        return Program(
            inputs=self._inputs,
            wires=circuit._wires,
            outputs={name: self.wire(word) for name, (word, _) in circuit._outputs.items()},
            registers={**circuit._latches, **{self.word(state): 0 for state in circuit._states}},
            steps=steps,
            saturated=self.wire(circuit._flag),
            loads=self._loads,
            lines={name: line for name, (_, line) in circuit._outputs.items()},
        )

    @abstractmethod
    def word(self, signal: Signal) -> Word:
        """The word that stands for `signal`."""

    @abstractmethod
    def above(self, signal: Signal, threshold: Signal) -> Word:
        """Whether `signal` is at or above `threshold`."""

    def wire(self, word: Word | None) -> Word:
        """A digital word of the circuit, with its comparisons worked out."""
        assert word is not None
        return rewritten(word, self._decided, self._wires)

    def load(
        self,
        signal: Signal,
        values: Callable[[Signal], NDArray[Any]],
        size: int,
        limits: tuple[int, int] | None = None,
        *,
        common: bool | None = None,
    ) -> Load:
        """What `values` makes of `signal` on each die: integers within `limits`, or else floats."""
        if signal._pin.common is not None or common is None:
            common = not self._circuit._varies if signal._pin.common is None else signal._pin.common

        def checked(die: Twins) -> NDArray[Any]:
            found = np.atleast_1d(values(die[signal]))
            what = signal._name if " " in signal._name else f"`{signal._name}`"
            what = what if signal._name else f"the value at {signal._line}"
            if not np.isfinite(found).all():
                raise mistake(f"{what} is not a finite number", signal._line)
            if limits is None:
                return found
            # Without the first rounding, noise in the last digits would decide a tie.
            words = np.rint(np.round(found, 6))
            if words.min() < limits[0] or words.max() > limits[1]:
                raise TooLarge(
                    f"{what} is {np.abs(words).max() / limits[1]:.3g} times the most that the "
                    f"emulator holds there; lower {what}, or the keys that set it"
                )
            return words.astype(np.int64)

        name = signal._name or signal._kind
        self._loads.append(Load(name, size, *limits or (0, 0), checked, common, limits is None))
        return self._loads[-1]

    def chosen(self, load: Load, signal: Signal) -> Word:
        """`load`, or its entry that `signal`'s wire chooses."""
        return lookup(load, None if signal._wire is None else self.wire(signal._wire))

    def _either(self, value: Signal | Word) -> Word:
        return self.word(value) if isinstance(value, Signal) else self.wire(value)

    def _decided(self, word: Word) -> Word:
        if word.op != "analog":
            return word
        signal, args = word.data, word.data._args
        if signal._kind == "setting":
            return lookup(self.load(signal, lambda twin: twin._value, 1, (0, word.high)))
        if signal._kind == "above":
            return self.above(*args) if len(args) == 2 else self.word(args[0]) >= 0
        for limited in args:
            self.word(limited)
        return as_word(
            tree(operator.or_, (hit(self._limits[s]) for s in args if s in self._limits))
        )


class FloatLowering(Lowering):
    """The circuit's own values in volts, with nothing rounded. `peaks` bound the curves."""

    def __init__(self, *given: Any, peaks: Mapping[Signal, float]) -> None:
        super().__init__(*given)
        self._peaks = peaks
        self._words: dict[Signal, Word] = {}

    def word(self, signal: Signal) -> Word:
        if signal not in self._words:
            self._words[signal] = as_word(self._translate(signal))
        return self._words[signal]

    def above(self, signal: Signal, threshold: Signal) -> Word:
        return self.word(signal) >= self.word(threshold)

    def _translate(self, signal: Signal) -> Any:
        kind, value, args = signal._kind, signal._value, [self.word(arg) for arg in signal._args]
        if kind == "state":
            return Word("leaf", (), signal._name, 0, 0, real=True)
        if kind == "input":
            return compute("real", self._inputs[value]) * float(self._input_lsbs[value])
        if kind == "count":
            return compute("real", self.wire(signal._wire))
        if kind in ("ratio", "scaled"):
            return args[0] * value
        if kind in ("constant", "gain", "dac"):
            load = self.load(signal, lambda twin: twin._value, len(value))
            if kind == "dac":
                return node("elements", (self.wire(signal._wire),), load, real=True)
            return self.chosen(load, signal) * (args[0] if args else 1.0)
        if kind == "chopped":
            return choose(self.wire(signal._wire), -args[0], args[0])
        if kind == "chosen":
            return choose(self.wire(signal._wire), *args)
        if kind in ("limited", "pinned"):
            return self._limited(signal, args[0])
        if kind == "curve":
            return self._curve(signal, args[0])
        return tree(operator.mul if kind == "product" else operator.add, args, 0.0)

    def _limited(self, signal: Signal, word: Word) -> Word:
        pin = signal._pin
        if signal._value is not None:
            swing = lookup(self.load(signal, lambda twin: twin._value, 1))
        elif pin.lsb and pin.bits:
            swing = as_word(float(pin.lsb * 2 ** (pin.bits - 1)))
        else:
            return word
        self._limits[signal] = node("limit", (word, swing), None, real=True)
        return self._limits[signal]

    def _curve(self, signal: Signal, word: Word) -> Word:
        reach = 2.0 * self._peaks[signal._args[0]] or 1.0
        grid = np.linspace(-reach, reach, _CURVE_POINTS + 1)
        table = self.load(
            signal, lambda twin: twin._value(grid) + 0 * grid, len(grid), common=False
        )
        place = (word + reach) * (_CURVE_POINTS / (2 * reach))
        index = clamp(compute("floor", place), 0, _CURVE_POINTS - 1)
        start, end = lookup(table, index), lookup(table, index + 1)
        return start + (end - start) * (place - compute("real", index))
