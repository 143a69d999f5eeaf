"""Band-pass amplifier stages in cascade, as a converter behind them samples their output.

A stage is a first-order high-pass, then a first-order low-pass whose output has a limited swing.
Each of these is one section, y = a y' + b1 x' + b0 x. The corners may lie above half the sampling
rate, so a section is matched to the circuit's magnitude over the whole Nyquist band: it has the
circuit's gain at the frequency θ' in place of θ, both in radians per sample, where

    θ' = (1 + q) |1 - 1/z| / |1 + q/z|

All signals are input-referred by the stages' flat gains.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from amaranth.hdl import Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from numpy.typing import ArrayLike, NDArray

from neuroadc.analog_models.fixed import INPUT_BITS, limit, limited
from neuroadc.analog_models.loadables import Loadables, Loads
from neuroadc.analog_models.noise import NoiseModel, NoisePlan, NoiseSources, thermal_rms
from neuroadc.base.errors import DesignError
from neuroadc.base.kernel import kernel

#: Keeps θ' within 6% of θ up to 0.95 of the Nyquist frequency.
_Q = 0.18
#: Clocks for each section.
_BEATS = 6
#: A swing in stimulus words; a high-pass can double a step.
_SWING_BITS = INPUT_BITS
_LOUDEST = 1 << 15

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class BandpassStage:
    """H = gain × s / (s + 2π low) × 2π high / (s + 2π high), with an output within ±`swing`."""

    gain: float
    low: float
    high: float
    swing: float


def _pole(corner: float) -> float:
    """The pole of a section whose corner is so many radians per sample."""
    root = math.sqrt(1 + 4 / corner**2 - 4 * _Q / (1 + _Q) ** 2)
    return (root - 1) / (root + 1)


class BandpassPlan:
    """`stages` sampled at `rate`. The output word has `output_lsb` volts and `output_bits`.

    The input word holds at least `input_range` volts, and its LSB is a power of two of the
    output's, input-referred.
    """

    def __init__(
        self,
        stages: Sequence[BandpassStage],
        rate: float,
        input_range: float,
        output_lsb: float,
        output_bits: int,
    ) -> None:
        self.stages, self.rate, self.output_bits = tuple(stages), rate, output_bits
        self._gains = np.cumprod([stage.gain for stage in stages])
        referred = output_lsb / self._gains[-1]
        self.shift = math.ceil(
            math.log2(input_range / (7 / 8) / (referred * 2 ** (INPUT_BITS - 1)))
        )
        self.input_lsb = float(referred * 2.0**self.shift)
        #: Each section's a, b1 and b0.
        self.sections = np.array([row for stage in stages for row in self._sections(stage)])
        # A pole near one magnifies both the rounding of its state and its own.
        memory = math.ceil(-math.log2(1 - np.abs(self.sections[:, 0]).max()))
        self.guard = max(self.shift, 0) + memory
        self.fraction_bits = max(14, memory + 8)
        if _SWING_BITS + self.guard + self.fraction_bits > 61:
            raise DesignError(
                "the amplifier's lowest corner is under what the emulator can hold at this rate; "
                "raise it"
            )
        #: From taking a word to having its output.
        self.clocks = _BEATS * len(self.sections) + 1
        levels = {"amplifier_noise": _LOUDEST, "folded_noise": _LOUDEST}
        self.noise_plan = NoisePlan("amplifier", rate, levels, {})

    def _sections(self, stage: BandpassStage) -> list[tuple[float, float, float]]:
        low, high = (2 * math.pi * corner / self.rate for corner in (stage.low, stage.high))
        slow, fast = _pole(low), _pole(high)
        through, smooth = (1 - slow) / low, (1 - fast) / (1 + _Q)
        return [(slow, -through, through), (fast, _Q * smooth, smooth)]

    def response(self, frequencies: ArrayLike) -> Floats:
        """The circuit's gain, over the product of the stages' flat gains."""
        f = np.asarray(frequencies, dtype=np.float64)
        parts = [f / np.hypot(f, s.low) * s.high / np.hypot(f, s.high) for s in self.stages]
        return np.prod(parts, axis=0)

    @cached_property
    def _grid(self) -> Floats:
        lowest, highest = min(s.low for s in self.stages), max(s.high for s in self.stages)
        return np.geomspace(lowest, highest, 2001)

    @property
    def midband_gain(self) -> float:
        """The circuit's gain at its peak."""
        return float(self._gains[-1] * self.response(self._grid).max())

    @property
    def lead(self) -> float:
        """Samples by which the sections' output comes earlier than the circuit's."""
        circuit = sum(self.rate / (2 * math.pi * stage.high) for stage in self.stages)
        return float(circuit - sum(a / (1 - a) + _Q / (1 + _Q) for a in self.sections[1::2, 0]))

    @property
    def settling(self) -> float:
        """Seconds in which a step dies away."""
        return sum(8 / (2 * math.pi * stage.low) for stage in self.stages)

    @property
    def swings(self) -> Floats:
        """Each section's limit, in input words. A high-pass has none that it could reach."""
        swings = np.full(len(self.sections), 2.0**_SWING_BITS - 1)
        referred = [stage.swing for stage in self.stages] / self._gains / self.input_lsb
        swings[1::2] = np.minimum(referred, swings[1::2])
        return swings

    def noise_levels(self, density: float) -> dict[str, float]:
        """The levels of `noise_plan` for white noise of this density at the input.

        What lies under half the rate goes through the sections. What the circuit passes above it
        is folded down by sampling, and is added in the last section with its whole power.
        """
        above = np.geomspace(self.rate / 2, 1000 * max(self._grid[-1], self.rate), 2001)
        folded = np.trapezoid(self.response(above) ** 2, above) * (1 - self.sections[-1, 0] ** 2)
        return {
            "amplifier_noise": thermal_rms(density, self.rate) / self.input_lsb,
            "folded_noise": density * math.sqrt(folded) / self.input_lsb,
        }


class BandpassAmplifier(wiring.Component):
    """`start` takes `word`; `plan.clocks` later, `output` and `saturated` stand for it.

    It starts settled on the loadable `amplifier_level`, which also stands in for the first word:
    the interpolator has nothing yet. One multiplier serves all sections.
    """

    def __init__(self, loadables: Loadables, plan: BandpassPlan) -> None:
        self._plan, count = plan, len(plan.sections)
        self._noise = NoiseSources(loadables, plan.noise_plan)
        self._level = loadables.register("amplifier_level", signed(INPUT_BITS))
        shape = signed(plan.fraction_bits + 2)
        self._factors = loadables.table("amplifier_factors", shape, 4 * count, common=True)
        self._swings = loadables.table("amplifier_swings", _SWING_BITS, count, common=True)
        super().__init__(
            {
                "word": In(signed(INPUT_BITS)),
                "start": In(1),
                "output": Out(signed(plan.output_bits)),
                "saturated": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.noise = noise = self._noise
        plan, count = self._plan, len(self._plan.sections)
        (factor_index, factor), (swing_index, swing) = self._factors, self._swings
        state = signed(_SWING_BITS + 1 + plan.guard)
        # The states go round a ring, so that the section at work always finds its own first.
        ring = [Signal(state, name=f"state{n}") for n in range(count)]
        new, old, operand = (Signal(state, name=name) for name in ("new", "old", "operand"))
        arriving, arrived = Signal(signed(INPUT_BITS + 1)), Signal(signed(INPUT_BITS + 1))
        product = Signal(signed(state.width + len(factor)))
        total = Signal.like(product)
        beat, section, started = Signal(_BEATS), Signal(range(count)), Signal()
        last = section == count - 1

        wanted = total >> plan.fraction_bits
        result, hit = limited(m, wanted[: state.width + 2].as_signed(), swing << plan.guard, "y")
        m.d.comb += [
            arriving.eq(Mux(started, self.word - self._level, 0) + noise.amplifier_noise),
            factor_index.eq(section << 2 | beat[1:3]),
            swing_index.eq(section),
            noise.step.eq(beat[-1] & last),
            self.output.eq(ring[-1] >> plan.guard - plan.shift),
        ]
        m.d.sync += [
            beat.eq(beat << 1 | (self.start | beat[-1] & ~last)),
            operand.eq(Mux(beat[0], ring[0], Mux(beat[1], old, new))),
            product.eq(operand * factor),
            total.eq(total + product),
        ]
        with m.If(beat[1]):
            folded = Mux(last, noise.folded_noise, 0) << plan.guard + plan.fraction_bits
            m.d.sync += total.eq(folded | 1 << plan.fraction_bits - 1)
        with m.If(beat[-1]):
            m.d.sync += [a.eq(b) for a, b in zip(ring, [*ring[1:], result], strict=True)]
            m.d.sync += [new.eq(result), old.eq(ring[0]), section.eq(Mux(last, 0, section + 1))]
            m.d.sync += self.saturated.eq(self.saturated | hit)
        with m.If(self.start):
            m.d.sync += [new.eq(arriving << plan.guard), old.eq(arrived << plan.guard)]
            m.d.sync += [arrived.eq(arriving), started.eq(1), self.saturated.eq(0)]
        return m


class BandpassDie:
    """One amplifier, with its noise, settled on an input of `level` volts."""

    def __init__(
        self, plan: BandpassPlan, rng: np.random.Generator, density: float, level: float
    ) -> None:
        self.plan, self.level = plan, round(level / plan.input_lsb)
        self.noise = plan.noise_plan.draw(rng, plan.noise_levels(density))
        self.factors = np.rint(plan.sections * (1 << plan.fraction_bits)).astype(np.int64)
        self.swings = plan.swings.astype(np.int64)

    @property
    def loads(self) -> Loads:
        """The values for a `BandpassAmplifier`."""
        return {
            **self.noise.loads,
            "amplifier_level": self.level,
            "amplifier_factors": np.pad(self.factors, ((0, 0), (0, 1))).ravel(),
            "amplifier_swings": self.swings,
        }


class BandpassModel:
    """Model of `BandpassAmplifier`. With `exact`, the same sections in float, with no rounding."""

    def __init__(self, die: BandpassDie, *, exact: bool = False) -> None:
        self._die, self._exact, self._started = die, exact, False
        self._noise = NoiseModel(die.noise, exact=exact)
        self._state = np.zeros(len(die.factors) + 1, dtype=np.float64 if exact else np.int64)
        self._saturated = np.zeros(1, dtype=np.bool_)

    def process(self, words: NDArray[np.int32]) -> tuple[Floats, NDArray[np.bool_]]:
        """`output` and `saturated` as each word is taken: they stand for the word before it."""
        die, plan, count = self._die, self._die.plan, len(words)
        inputs, (noise, folded) = words.astype(np.int64) - die.level, self._noise.take(count)
        if count and not self._started:
            inputs[0], self._started = 0, True
        outputs = np.full(count + 1, self._state[-1])
        hits = self._saturated = np.full(count + 1, self._saturated[-1])
        signals = (inputs + noise, folded, outputs[1:], hits[1:], self._state)
        if self._exact:
            _float_sections(*signals, plan.sections, plan.swings)
            return outputs[:-1] * 2.0**plan.shift, hits[:-1]
        _integer_sections(*signals, die.factors, die.swings, plan.guard, plan.fraction_bits)
        return (outputs[:-1] >> plan.guard - plan.shift).astype(np.float64), hits[:-1]


@kernel
def _integer_sections(
    inputs: NDArray,
    folded: NDArray,
    outputs: NDArray,
    hits: NDArray[np.bool_],
    state: NDArray,
    factors: NDArray[np.int64],
    swings: NDArray[np.int64],
    guard: int,
    fraction_bits: int,
) -> None:
    last = len(factors) - 1
    for n in range(len(inputs)):
        x, hit = inputs[n] << guard, False
        for k in range(last + 1):
            total = factors[k, 0] * state[k + 1] + factors[k, 1] * state[k] + factors[k, 2] * x
            wanted = (total + (1 << fraction_bits - 1)) >> fraction_bits
            wanted += (np.int64(folded[n]) << guard) * (k == last)
            state[k], x = x, limit(wanted, swings[k] << guard)
            hit |= x != wanted
        state[-1], outputs[n], hits[n] = x, x, hit


@kernel
def _float_sections(
    inputs: NDArray,
    folded: NDArray,
    outputs: NDArray,
    hits: NDArray[np.bool_],
    state: NDArray,
    sections: Floats,
    swings: Floats,
) -> None:
    last = len(sections) - 1
    for n in range(len(inputs)):
        x, hit = inputs[n], False
        for k in range(last + 1):
            wanted = sections[k, 0] * state[k + 1] + sections[k, 1] * state[k] + sections[k, 2] * x
            wanted += folded[n] * (k == last)
            state[k], x = x, min(max(wanted, -swings[k]), swings[k])
            hit |= x != wanted
        state[-1], outputs[n], hits[n] = x, x, hit
