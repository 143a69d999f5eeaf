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
from numpy.typing import ArrayLike, NDArray

from neuroadc.analog_models import noise
from neuroadc.analog_models.circuit import Circuit
from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.analog_models.signals import Signal, constant, counted, pinned, times
from neuroadc.base.errors import DesignError
from neuroadc.hdl.words import Word, as_word

#: Keeps θ' within 6% of θ up to 0.95 of the Nyquist frequency.
_Q = 0.18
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
    """`stages` sampled at `rate`. The output word has `output_lsb` volts.

    The input word holds at least `input_range` volts, and its LSB is a power of two of the
    output's, input-referred.
    """

    def __init__(
        self,
        stages: Sequence[BandpassStage],
        rate: float,
        input_range: float,
        output_lsb: float,
    ) -> None:
        self.stages, self.rate = tuple(stages), rate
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

    def folded_noise(self, density: float) -> float:
        """Volts rms that the last section is given, for white noise of this density at the input.

        What lies under half the rate goes through the sections. What the circuit passes above it
        is folded down by sampling, and is added in the last section with its whole power.
        """
        above = np.geomspace(self.rate / 2, 1000 * max(self._grid[-1], self.rate), 2001)
        folded = np.trapezoid(self.response(above) ** 2, above) * (1 - self.sections[-1, 0] ** 2)
        return density * math.sqrt(folded)

    def sample(self, c: Circuit, generator: noise.Generator, density: float) -> tuple[Signal, Word]:
        """In the current block, take the input; give the output for the sample before it.

        The word says that a stage had saturated. The amplifier starts settled on the run's level,
        which also stands in for the first sample: the interpolator has nothing yet.
        """
        lsb, guard, random = self.input_lsb / 2**self.guard, self.guard, generator.draw()
        rms = noise.thermal_rms(density, self.rate), self.folded_noise(density)
        direct, folded = (
            noise.white_term(noise.white(random, n), rms[n], _LOUDEST, "amplifier.noise")
            for n in range(2)
        )
        started, saturated = c.latch("started"), c.latch("amplifier_saturated")
        level = constant(-c._level, name="level", bits=INPUT_BITS, common=False)
        moved = c.pin(c.input() + level, self.input_lsb).during(started)
        old = c.state("arrived", lsb=self.input_lsb, bits=INPUT_BITS + 2, rounded=False)
        new, results = c.set(old, moved + direct), list[Signal]()
        for number, (row, swing) in enumerate(zip(self.sections, self.swings, strict=True), 1):
            y = c.state(f"section{number}", lsb=lsb, bits=_SWING_BITS + 1 + guard)
            shifts = (0, 0, 0) if results else (0, guard, guard)
            a, b1, b0 = (
                times(factor, x, None, "a corner", fraction=-shift, bits=self.fraction_bits + 2)
                for factor, x, shift in zip(row, (y, old, new), shifts, strict=True)
            )
            total = a + b1 + b0 + counted(as_word(1))._scaled(lsb / 2)  # so that it is rounded
            if number == len(self.sections):
                total += c.pin(folded, self.input_lsb, rounded=False)
            wanted = c.pin(c.pin(total, lsb / 2**self.fraction_bits), lsb, rounded=False)
            limited = c.limit(wanted, int(swing) * self.input_lsb, "swing")
            results.append(pinned(limited, lsb=lsb, bits=_SWING_BITS + 1 + guard, fraction=guard))
            old, new = y, c.set(y, results[-1])
        c.set(started, 1)
        c.set(saturated, c._saturated(*results))
        return old._scaled(self._gains[-1]), saturated
