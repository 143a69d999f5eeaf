"""The circuit language: an analog core as states, and what each of the chip's wires does to them.

See docs/circuits.md. A circuit is described afresh for each die, so its values may be random.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from neuroadc.analog_models import continuous
from neuroadc.analog_models.noise import FLICKER_DENSITY, WHITE_SIGMA, Allocator, thermal_rms
from neuroadc.analog_models.program import Load
from neuroadc.analog_models.signals import (
    Pin,
    Signal,
    as_signal,
    callers_line,
    constant,
    signals_under,
    times,
    wire_of,
)
from neuroadc.base.errors import DesignError
from neuroadc.hdl.words import Word, as_word, leaf, packed, wrap


@dataclass(eq=False)
class Event:
    """All that happens at the end of a clock in which `when` is high."""

    name: str
    when: Word
    line: str
    writes: dict[Any, Any] = field(default_factory=dict)
    #: A RAM, an address and a value.
    stores: list[tuple[Load, Word, Word]] = field(default_factory=list)
    probes: dict[str, Signal | Word] = field(default_factory=dict)
    takes: bool = False
    bits: Allocator | None = None


def mistake(text: str, line: str | None = None) -> DesignError:
    """The error for a wrong circuit, with the place in its author's file."""
    return DesignError(f"{line or callers_line()}: {text}")


class Circuit:
    """One die's analog core. A chip's `circuit` method is given one to describe itself in.

    `rate` is the chip's samples a second, and `level` the input on which the run starts.
    """

    def __init__(
        self,
        ports: Mapping[str, tuple[int, bool]],
        rate: float,
        rng: np.random.Generator | None = None,
        level: float = 0.0,
    ) -> None:
        self.rate, self._level = rate, level
        #: The back-end's ports: the width of each, and whether it is an output.
        self._ports = ports
        #: None for the nominal die.
        self._rng = rng
        #: Whether the description has seen anything of its own die.
        self._varies = False
        self._inputs: dict[int, Signal] = {}
        self._wires: dict[str, Word] = {}
        self._states: list[Signal] = []
        self._latches: dict[Word, int] = {}
        self._events: list[Event] = []
        self._outputs: dict[str, tuple[Word, str]] = {}
        self._flag: Word | None = None
        self._event: Event | None = None

    @property
    def level(self) -> float:
        """The input, in volts, on which the run starts. Slow states may settle on it."""
        self._varies = True
        return self._level

    def normal(self, sigma: ArrayLike, size: int | None = None) -> Any:
        """This die's draw, or `size` draws, with a standard deviation of `sigma`."""
        self._varies = True
        return self._draw(sigma, size)

    # The chip's wires

    def wire(self, name: str) -> Word:
        """One of the back-end's outputs."""
        if name not in self._wires:
            self._wires[name] = leaf(name, self._width(name, True))
        return self._wires[name]

    def drive(self, name: str, value: Word, *, initial: int = 0) -> None:
        """Drive one of the back-end's inputs. Within `on`, it is latched until the next time."""
        width = self._width(name, False)
        if not isinstance(value, Word) or name in self._outputs:
            raise mistake(f"`{name}` must be driven once, by a comparison or by other wires")
        if self._event:
            self.set(latch := self.latch(name, width, initial), value)
            value = latch
        self._outputs[name] = as_word(wrap(value, width)), callers_line()

    @contextmanager
    def on(self, when: Word | int, name: str = "") -> Iterator[None]:
        """What is set in this block changes in each clock in which `when` is high.

        Every block sees the values from before that clock. If two set one state, the later wins.
        """
        if isinstance(when, bool) or not isinstance(when, Word | int) or as_word(when).bits > 1:
            raise mistake("`on` takes one wire, or 1 for every clock; compare words with `equals`")
        when, outer = as_word(when), self._event
        name = name or (when.data if when.op == "leaf" else f"block_{len(self._events) + 1}")
        self._event = Event(name, when & outer.when if outer else when, callers_line())
        self._events.append(self._event)
        try:
            yield
        finally:
            self._event = outer

    def latch(self, name: str, bits: int = 1, initial: int = 0) -> Word:
        """A digital register of the core, to be `set`."""
        return self._register(name, bits, initial)

    def before(self, wire: Word) -> Word:
        """`wire` as it was in the clock before."""
        held = self._register(f"{wire.data if wire.op == 'leaf' else 'wire'}_before", wire.bits)
        self._events.append(Event(held.data, as_word(1), callers_line(), {held: wire}))
        return held

    def rising(self, wire: Word) -> Word:
        """High in the first clock of each pulse of `wire`."""
        return wire & ~self.before(wire)

    def pulsed(self, wire: Word, since: Word) -> Word:
        """Whether `wire` has been high, from the last clock with `since` to the one before this."""
        seen = self._register(f"{wire.data if wire.op == 'leaf' else 'wire'}_seen", 1)
        self._events.append(
            Event(seen.data, as_word(1), callers_line(), {seen: wire | seen & ~since})
        )
        return seen

    # States

    def input(self, index: int = 0) -> Signal:
        """The input voltage, of which this block takes one sample. 1 gives the common mode."""
        event = self._current("the input is sampled")
        if any(other.takes and other is not event for other in self._events):
            raise mistake("only one block can sample the input; keep it in a state for the others")
        event.takes = True
        return self._input(index)

    def state(
        self,
        name: str,
        swing: float | None = None,
        *,
        lsb: float | None = None,
        bits: int | None = None,
        rounded: bool = True,
    ) -> Signal:
        """A voltage that starts at zero, is held until it is `set`, and stays within ±`swing`.

        `lsb`, `bits` and `rounded` pin its word's format. With both `lsb` and `bits`, the word's
        own range can stand for the swing.
        """
        if (not (lsb and bits)) if swing is None else not 0 < swing < math.inf:
            raise mistake(f"the state `{name}` needs a swing, in volts peak, above zero")
        self._states.append(Signal("state", (), swing, None, Pin(lsb, bits, rounded), name))
        return self._states[-1]

    def set(self, target: Any, value: Any) -> Any:
        """Give a state or a latch its next value. Returns that value, as the swing leaves it."""
        event = self._current("a state is set")
        if isinstance(target, Signal) and target in self._states:
            value = replace(target, _kind="limited", _args=(as_signal(value),))
        elif isinstance(target, Word) and target in self._latches and isinstance(value, Word | int):
            value = as_word(wrap(value, target.bits, target.signed))
        else:
            raise mistake("`set` takes a state and a voltage, or a latch and a wire")
        event.writes[target] = value
        return value

    def integrate(self, slopes: Mapping[Signal, Signal], seconds: float = 0) -> list[Signal]:
        """Let states follow their slopes, in volts a second, for `seconds` or one sample.

        The slopes are linear in those states, and all else holds still meanwhile. The result is
        exact. Returns the states' new values.
        """
        try:
            ends = continuous.after(slopes, seconds or 1 / self.rate)
        except ValueError as error:
            raise mistake(str(error)) from None
        return [self.set(state, end) for state, end in zip(slopes, ends, strict=True)]

    def probe(self, name: str, value: Signal | Word) -> None:
        """Trace `value` each time that this block acts, and compare it in cosimulation."""
        self._current("a probe is read").probes[name] = value

    # Parts

    def gain(self, factors: Sequence[float], signal: Signal, when: Word) -> Signal:
        """`signal` times `factors[when]`."""
        if len(factors) <= when.high:
            raise mistake(f"`when` can reach {when.high}, so {when.high + 1} factors are needed")
        return times(factors, signal, when)

    def choose(self, when: Word, then: Signal | float, otherwise: Signal | float) -> Signal:
        """One voltage while `when` is high, and another while it is low."""
        return Signal("chosen", (as_signal(then), as_signal(otherwise)), _wire=when)

    def limit(self, signal: Signal, swing: float, name: str = "limit") -> Signal:
        """`signal`, held within ±`swing`. Reaching that counts as a saturation."""
        return Signal("limited", (signal,), swing, _name=name)

    def curve(self, signal: Signal, function: Callable[[Any], Any], name: str = "curve") -> Signal:
        """`function` of `signal`, as 256 straight pieces over its range. It is given arrays."""
        return Signal("curve", (signal,), function, _name=name)

    def dac(
        self, select: Word, volts: float | Sequence[float], mismatch: float = 0.0, name: str = "dac"
    ) -> Signal:
        """Each bit of `select` adds half its weight if high, and takes half away if low.

        `volts` is one weight for all bits, or a weight for each. `mismatch` is the standard
        deviation of the smallest weight, as a fraction; the others are made of such units.
        """
        if np.ndim(volts) and np.shape(volts) != (select.bits,):
            raise mistake(f"`{name}` has {select.bits} select bits and {np.size(volts)} weights")
        weights = np.broadcast_to(volts, select.bits).astype(float)
        spread = mismatch * np.sqrt(np.abs(weights) * np.abs(weights).min())
        return Signal("dac", (), weights + self._draw(spread, len(weights)), select, _name=name)

    def compare(
        self, signal: Signal, thresholds: float | Sequence[float] = 0.0, offset: float = 0.0
    ) -> Word:
        """A bit for each threshold: whether `signal` is at or above it.

        `offset` is the standard deviation of each threshold, in volts.
        """
        levels = np.atleast_1d(thresholds) + self._draw(offset, np.size(thresholds))
        return as_word(
            packed(signal >= constant(v, name="threshold", common=False) for v in levels)
        )

    def noise(self, rms: float, name: str = "noise") -> Signal:
        """A fresh random voltage each time that this block acts."""
        return times(rms / WHITE_SIGMA, self._noise().white(), name=name)

    def white(self, density: float, name: str = "white noise") -> Signal:
        """White noise of this density, in V/√Hz, for a block that acts once in each sample."""
        return self.noise(thermal_rms(density, self.rate), name)

    def flicker(self, density: float, name: str = "flicker noise") -> Signal:
        """1/f noise of this density at 1 Hz, for a block that acts once in each sample."""
        return times(density / FLICKER_DENSITY, self._noise().flicker(), name=name)

    def pin(
        self, signal: Signal, lsb: float, bits: int | None = None, *, rounded: bool = True
    ) -> Signal:
        """`signal` in a word of this format. With `bits`, it stays within that word."""
        return Signal("pinned", (signal,), _pin=Pin(lsb, bits, rounded))

    # For the presets and the compiler

    def _input(self, index: int = 0) -> Signal:
        """The input sample that is about to be taken."""
        return self._inputs.setdefault(index, Signal("input", _value=index, _name="input"))

    def _setting(self, name: str, value: int, bits: int = 1, *, common: bool = True) -> Word:
        """A loaded digital value."""
        pin = Pin(bits=bits, common=common)
        return wire_of(Signal("setting", (), int(value), None, pin, name), bits)

    def _seed(self, name: str) -> Word:
        value = int(self._rng.integers(1 << 32)) if self._rng else 0
        return self._setting(f"{name}_seed", value, 32, common=False)

    def _saturated(self, *limited: Signal) -> Word:
        """Whether any of these results of `set` or `limit` hit its swing."""
        return wire_of(Signal("saturated", limited))

    def _register(self, name: str, bits: int, initial: int = 0, signed: bool = False) -> Word:
        self._latches[word := leaf(name, bits, signed)] = initial
        return word

    def _draw(self, sigma: ArrayLike, size: int | None = None) -> Any:
        return np.multiply(
            sigma, self._rng.standard_normal(size) if self._rng else np.zeros(size or ())
        )

    def _noise(self) -> Allocator:
        event = self._current("noise is drawn")
        event.bits = event.bits or Allocator(self)
        return event.bits

    def _current(self, what: str) -> Event:
        if self._event is None:
            raise mistake(f"{what} on one of the chip's wires: put this in `with circuit.on(...)`")
        return self._event

    def _width(self, name: str, outward: bool) -> int:
        choices = [port for port, (_, is_output) in self._ports.items() if is_output == outward]
        if name not in choices:
            fault = "nothing drives the wire" if outward else "the back-end has no input"
            ports = "outputs" if outward else "inputs"
            raise mistake(f"{fault} `{name}`; the back-end's {ports} are {', '.join(choices)}")
        return self._ports[name][0]

    def _finish(self) -> list[Signal]:
        """Check the whole, add the usual saturation flag if there is none, and list its signals."""
        for state in self._states:
            if not any(state in event.writes for event in self._events):
                raise mistake(f"the state `{state._name}` is never set", state._line)
        if not any(event.takes for event in self._events):
            raise DesignError("the circuit never samples its input: call `circuit.input()`")
        if self._flag is None:
            self._report_saturation()
        roots = [*self._states, self._flag, *(word for word, _ in self._outputs.values())]
        for event in self._events:
            roots += [event.when, *event.writes.values(), *event.probes.values()]
            roots += [word for _, *words in event.stores for word in words]
        return signals_under(root for root in roots if root is not None)

    def _report_saturation(self) -> None:
        """A block's saturation shows with the first code after that block has acted again."""
        acting, self._flag = list(self._events), self.latch("saturated")
        with self.on(self.wire("raw_valid")):
            self.set(self._flag, 0)
        for event in acting:
            values = signals_under(event.writes.values())
            if limited := [signal for signal in values if signal._kind == "limited"]:
                hit = self.latch(f"{event.name}_saturated")
                event.writes[hit] = self._saturated(*limited)
                with self.on(event.when, f"{event.name}_flag"):
                    self.set(self._flag, hit | self._flag & ~self.wire("raw_valid"))
