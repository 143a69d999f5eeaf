"""What an ABCD matrix does when its quantizers close it: transfer functions, stability, ranges.

Everything here is in the matrix's units, in which a quantizer's levels are 2 apart.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from neuroadc.analog_models.ntf import Floats
from neuroadc.base.errors import DesignError
from neuroadc.base.kernel import kernel

#: Amplitudes that are tried, up to full scale, and the least samples for each.
_STEPS, _SAMPLES = 40, 1 << 13
#: A loop is unstable once a quantizer's input is this many times what it is with a small input.
_GROWTH = 10.0
#: A pole this near the unit circle is a mode that the loop neither drives nor sees.
_MARGINAL = 1e-7


def quantizer_ranks(abcd: Floats, quantizers: int) -> list[int]:
    """For each quantizer, how many must decide one after another before it can."""
    direct = abcd[-quantizers:, -quantizers:]
    before = {n: np.flatnonzero(row).tolist() for n, row in enumerate(direct)}
    ranks = [0] * quantizers
    try:
        for n in TopologicalSorter(before).static_order():
            ranks[n] = max((ranks[other] + 1 for other in before[n]), default=0)
    except CycleError as error:
        raise DesignError(
            f"a delay-free loop: quantizer {error.args[1][0] + 1}'s input depends on its own "
            "output in the same sample. Clear that entry in the last rows and columns of `abcd`"
        ) from None
    return ranks


class Linear:
    """The loop with each quantizer as `gain` and an added error, up to the sum of `taps`.

    Its inputs are the signal, and then each quantizer's error.
    """

    def __init__(self, abcd: Floats, taps: Floats, gain: float = 1.0) -> None:
        count = len(taps)
        self._size = size = len(abcd) - count
        self.open_poles, self._taps = np.linalg.eigvals(abcd[:size, :size]), taps
        seen = np.hstack([gain * abcd[size:, : size + 1], np.eye(count)])
        self._codes = np.linalg.solve(np.eye(count) - gain * abcd[size:, size + 1 :], seen)
        self._next = np.pad(abcd[:size, : size + 1], [(0, 0), (0, count)])
        self._next += abcd[:size, size + 1 :] @ self._codes
        self.poles = np.linalg.eigvals(self._next[:, :size])
        self.radius = float(np.abs(self.poles).max())

    @property
    def stable(self) -> bool:
        """Whether nothing grows by itself."""
        return self.radius < 1 + _MARGINAL

    @property
    def memory(self) -> float:
        """The slowest time constant, in samples."""
        radii = np.abs(self.poles)
        return 1 / (1 - radii[radii < 1 - 1e-4].max(initial=0))

    def response(self, frequency: Floats, *, states: bool = False) -> NDArray[np.complex128]:
        """Frequencies × inputs, in cycles per sample; or with `states`, from an error in each."""
        size, z = self._size, np.exp(2j * np.pi * frequency)[:, None, None]
        codes = self._codes[:, :size] @ np.linalg.inv(z * np.eye(size) - self._next[:, :size])
        if not states:
            codes = codes @ self._next[:, size:] + self._codes[:, size:]
        return np.asarray((z ** -np.arange(self._taps.shape[1]) @ self._taps.T @ codes)[:, 0])

    def impulses(self, count: int) -> Floats:
        """Samples × inputs."""
        size, found = self._size, np.zeros((count + self._taps.shape[1], len(self._taps) + 1))
        codes, states = self._codes[:, size:], self._next[:, size:]
        for n in range(count):
            found[n : n + self._taps.shape[1]] += self._taps.T @ codes
            codes, states = self._codes[:, :size] @ states, self._next[:, :size] @ states
        return found[:count]


class Trial(NamedTuple):
    """What one amplitude did."""

    #: Of each state, and then of each quantizer's input.
    peaks: Floats
    #: The first quantizer's longest run of one end code; its gain; the power that this leaves.
    run: int
    gain: float
    error: float


class Loop:
    """`abcd` with quantizers of `levels`, tried on tones. Refuses one that is never stable.

    The loop is reset every `period` samples, unless that is 0. `run` end codes are an overload.
    """

    def __init__(
        self, abcd: Floats, levels: Sequence[int], taps: Floats, osr: float, run: int, period: int
    ) -> None:
        if not np.abs(abcd).max() < 1e30:
            raise DesignError("the loop filter is unstable by itself, or has a value over 1e30")
        self.abcd, self.taps, self._osr, self._period = abcd, taps, osr, period
        self._levels, self._run = levels, run
        self.ranks = quantizer_ranks(abcd, len(levels))
        if not abcd[:, -len(levels)].any():
            raise DesignError("the loop is open: nothing takes the first quantizer's DAC")
        self._tops, self.unity = np.array(levels) - 1.0, Linear(abcd, taps)
        one_bit = 2 in levels
        if not (self.unity.stable or one_bit):
            raise self._unstable()
        self.band = (np.arange(64) + 0.5) / 64 / (2 * osr)
        #: The STF at DC, or in the band if the loop blocks DC.
        self.signal_gain = self._signal_gain(self.unity)
        trials = self._sweep()
        #: The most that each state and each quantizer's input reaches on a stable input.
        self.peaks = np.max([trial.peaks for trial in trials], axis=0)
        #: That input's peak.
        self.stable_amplitude = len(trials) / _STEPS * self.full_scale
        typical, self.gain, self.errors = trials[len(trials) // 2], 1.0, np.full(len(levels), 1 / 3)
        if list(levels) == [2] and Linear(abcd, taps, typical.gain).stable:
            self.gain, self.errors[0] = typical.gain, typical.error
        #: With the gain that the quantizer really has.
        self.linear = Linear(abcd, taps, self.gain)
        self.signal_gain = self._signal_gain(self.linear)

    def like(self, abcd: Floats) -> "Loop":
        """The same with another matrix."""
        return Loop(abcd, self._levels, self.taps, self._osr, self._run, self._period)

    @property
    def full_scale(self) -> float:
        """The input that gives the first quantizer's top level."""
        return float(self._tops[0] / self._first_gain)

    @property
    def order(self) -> int:
        """How many integrators it has."""
        return int(np.sum(np.abs(self.unity.open_poles - 1) < 0.5))

    @property
    def delay(self) -> float:
        """The STF's group delay in the band, in samples."""
        lower, upper = self.linear.response(self.band[8:10])[:, 0]
        return float(np.angle(lower / upper) / (2 * np.pi * (self.band[9] - self.band[8])))

    def noise_density(self, frequency: Floats, linear: Linear | None = None) -> Floats:
        """The power of the raw codes' quantization noise, for each half of the sampling rate."""
        return np.asarray(
            np.abs((linear or self.linear).response(frequency)[:, 1:]) ** 2 @ self.errors
        )

    @cached_property
    def _first_gain(self) -> float:
        """A single comparator has no gain of its own, so only the ratio of the paths counts."""
        first, seen = np.eye(len(self.taps), 1), np.abs(self.abcd[-len(self.taps)]).max()
        found = abs(self._signal_gain(Linear(self.abcd, first)))
        if found != 1 and list(self._levels) == [2]:
            found = abs(self._signal_gain(Linear(self.abcd, first, 1e6 / seen)))
        return found

    def _signal_gain(self, linear: Linear) -> float:
        gains = linear.response(np.append(self.band[0] / 100, self.band))[:, 0]
        gain = gains[0 if abs(gains[0]) > np.median(np.abs(gains)) / 2 else len(gains) // 2]
        if not 1e-9 < abs(gain) < 1e9:
            raise DesignError("the input does not reach the codes; check its path, and `recombine`")
        return math.copysign(1.0 if abs(abs(gain) - 1) < 2e-3 else abs(gain), gain.real)

    def _unstable(self) -> DesignError:
        if self.unity.radius < 1 - _MARGINAL:
            return DesignError(
                f"the NTF's poles are stable, but with {self._tops[0] + 1:.0f} levels the loop is "
                "unstable even on a small input; lower the NTF's out-of-band gain, or add levels"
            )
        return DesignError(
            f"the NTF is unstable: it has a pole at |z| = {self.unity.radius:.4g}. Check the sign "
            "and the size of the feedback, and any `loop_delay`"
        )

    def _sweep(self) -> list[Trial]:
        """Ever larger inputs, for as long as they are stable: a slow tone, then the band's top."""
        count, quantizers = max(_SAMPLES, round(16 * self._osr)), len(self._tops)
        top = 0.97 * math.pi / max(self._osr, 2)
        phases = np.cumsum(np.where(np.arange(count) < 0.75 * count, 4 * math.pi / count, top))
        # Rounding keeps the last digits of a machine's libraries from steering a chaotic run.
        fractions, exponents = np.frexp(self.abcd)
        shape, matrix = np.round(np.sin(phases), 6), np.ldexp(np.round(fractions, 13), exponents)
        turns, trials = np.argsort(self.ranks, kind="stable"), list[Trial]()
        full_scale = float(np.float32(self.full_scale))
        for step in range(1, _STEPS + 1):
            peaks, inputs = np.zeros(len(matrix)), shape * (step / _STEPS * full_scale)
            trial = Trial(peaks, *_simulate(matrix, self._tops, turns, inputs, self._period, peaks))
            small = (trials[0] if trials else trial).peaks[-quantizers:]
            most = _GROWTH * np.where(
                self._tops == 1, small, np.minimum(self._tops + 1, 2 * small + 2)
            )
            if (
                trial.run >= self._run
                or not (peaks[-quantizers:] <= most).all()
                or peaks.max() > 1e30
            ):
                break
            trials.append(trial)
        if len(trials) < 2:
            raise self._unstable()
        return trials


@kernel
def _simulate(
    abcd: Floats, tops: Floats, turns: NDArray[np.intp], inputs: Floats, period: int, peaks: Floats
) -> tuple[int, float, float]:
    """Fills `peaks`, and gives the rest of a `Trial`."""
    size, values, new = len(abcd) - len(tops), np.zeros(abcd.shape[1]), np.zeros(len(abcd))
    run, longest, last, both, before, after = 0, 0, 0.0, 0.0, 1e-300, 0.0
    for n in range(len(inputs)):
        for row in range(size):
            values[row] = 0.0 if period and n % period == 0 else new[row]
        values[size] = inputs[n]
        for step in range(len(abcd)):
            row = size + turns[step] if step < len(tops) else step - len(tops)
            total = 0.0
            for column in range(len(values)):
                total += abcd[row, column] * values[column]
            new[row], peaks[row] = total, max(peaks[row], abs(total))
            if not abs(total) < 1e100:
                return len(inputs), 0.0, 0.0
            if row >= size:
                top = tops[row - size]
                values[row + 1] = min(max(2 * np.floor((total + top + 1) / 2) - top, -top), top)
        seen, code = new[size], values[size + 1]
        run = run + 1 if code == last and abs(code) == tops[0] else 1
        longest, last = max(longest, run), code
        both, before, after = both + seen * code, before + seen * seen, after + code * code
    return longest, both / before, (after - both * both / before) / len(inputs)
