"""Changing a recording's rate, by any ratio, as it streams.

A sharp FIR filter, applied by FFT, leaves the signal at least four times oversampled. A B-spline
then reads it at each output's exact time; the filter undoes the spline's droop. FFT frames lie on
a grid fixed to the first sample, and times are integers, so block sizes change no bit.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import InputError
from neuroadc.base.kernel import kernel

Samples = NDArray[np.float64]

_STOPBAND_DB = 135
#: Width of the sharp filter's transition, as a share of the lower Nyquist frequency.
_TRANSITION = 0.01
#: A B-spline of 8 taps leaves the images of a signal at 1/8 of its rate 7**8, or 135 dB, down.
_SPLINE_TAPS = 8
_OVERSAMPLING = 4
#: Samples at each end that the extension is fitted to, and the order of its predictor.
_FIT = 512
_ORDER = 24


class Resampler:
    """Zero-phase rate conversion: output `k` is the input at time `k / rate_out`.

    Blocks are samples × channels. `n` inputs give `length(n)` outputs in all, the same bits
    however they are cut into blocks. Outputs lag inputs by some thousands of samples of the lower
    rate, until `finish`.

    Going down, the gain is flat to 99% of the output's Nyquist frequency and nothing aliases.
    Going up, it is flat to 99.5% of the input's. The last 0.5% is shared with its mirror image, so
    that the output passes through the input's samples. Other images and aliases are at least
    120 dB down. Both ends are extended by linear prediction, so offsets and tones do not ring.

    `droop` maps a frequency in Hz to the gain of a later stage. It is undone from 0 to `band`, and
    the correction is held above that. Equal rates with no droop pass through untouched.
    """

    def __init__(
        self,
        rate_in: float,
        rate_out: float,
        channels: int,
        *,
        band: float,
        droop: Callable[[Any], Any] | None = None,
    ) -> None:
        if not (0 < rate_in < math.inf and 0 < rate_out < math.inf):
            raise InputError(f"cannot resample {rate_in} Hz to {rate_out} Hz: rates are positive")
        self._channels = channels
        self._ratio = Fraction(rate_out) / Fraction(rate_in)
        self._taken = self._given = 0
        self._finished = False
        self._filters: list[_Filter] = []
        if rate_in == rate_out and droop is None:
            return

        rate = float(rate_in)
        while rate > 16 * rate_out:  # short filters first keep the sharp one's length bounded
            taps = _lowpass(1 / 8, 1 / 4 - rate_out / rate, np.ones_like)
            self._filters.append(_Filter(taps, channels, down=4))
            rate /= 4

        nyquist = min(rate, rate_out) / 2
        up = math.ceil(_OVERSAMPLING * 2 * nyquist / rate)
        fine, width = up * rate, _TRANSITION * nyquist
        cutoff = nyquist if rate <= rate_out else nyquist - width / 2

        def correction(f: Samples) -> Samples:
            later = 1.0 if droop is None else _gains(droop, np.minimum(f * fine, band + width))
            return 1 / (np.sinc(f) ** _SPLINE_TAPS * later)

        self._dc_gain = correction(np.zeros(1))[0]
        taps = _lowpass(cutoff / fine, width / fine, correction, up)
        self._filters.append(_Filter(taps, channels, up=up, margin=_SPLINE_TAPS // 2))
        self._step = (Fraction(fine) / Fraction(rate_out)).limit_denominator(1 << 61)
        self._fine = np.empty((0, channels))
        self._fine_start = -up * (_SPLINE_TAPS // 2)
        self._offset = np.zeros(channels)

    def length(self, samples: int) -> int:
        """The outputs that `samples` inputs give: their duration at the new rate, rounded."""
        return round(samples * self._ratio)

    def process(self, block: Samples) -> Samples:
        """Take `block`, and give every output that is ready."""
        return self._join(self._feed(block, None))

    def finish(self) -> Samples:
        """End the input, and give the remaining outputs."""
        return self._join(self._flush(None))

    def stream(self, blocks: Iterable[Samples], size: int = 1 << 16) -> Iterator[Samples]:
        """The whole output for `blocks`, at most `size` samples at a time.

        `process` and `finish` return arrays that grow with the ratio; this holds little at any.
        """
        for block in blocks:
            yield from self._feed(block, size)
        yield from self._flush(size)

    def _join(self, blocks: Iterable[Samples]) -> Samples:
        parts = list(blocks) or [np.empty((0, self._channels))]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _feed(self, block: Samples, size: int | None) -> Iterator[Samples]:
        block = np.asarray(block, dtype=np.float64)
        if self._finished:
            raise ValueError("this resampler has finished")
        if block.ndim != 2 or block.shape[1] != self._channels:
            raise ValueError(f"expected samples × {self._channels} channels, got {block.shape}")
        if not len(block):
            return
        if not self._filters:
            size = size or len(block)
            yield from (block[start : start + size] for start in range(0, len(block), size))
            return
        if not self._taken:  # the first sample goes round the filters, so a constant is exact
            self._offset = block[0].copy()
        self._taken += len(block)
        yield from self._run(block - self._offset, size, last=False)

    def _flush(self, size: int | None) -> Iterator[Samples]:
        if self._taken and not self._finished:
            yield from self._run(np.empty((0, self._channels)), size, last=True)
        self._finished = True

    def _run(self, block: Samples, size: int | None, last: bool) -> Iterator[Samples]:
        for stage in self._filters[:-1]:
            block = self._join(stage.run(block, last))
        for frame in self._filters[-1].run(block, last):
            spent = max(len(self._fine) - _SPLINE_TAPS, 0)
            self._fine = np.concatenate([self._fine[spent:], frame])
            self._fine_start += spent
            yield from self._interpolate(size)

    def _interpolate(self, size: int | None) -> Iterator[Samples]:
        """The outputs whose taps all lie in `_fine`."""
        reach = self._fine_start + len(self._fine) - _SPLINE_TAPS // 2
        end = min(math.ceil(reach / self._step), self.length(self._taken))
        numerator, denominator = self._step.as_integer_ratio()
        while self._given < end:
            out = np.empty((min(end - self._given, size or end), self._channels))
            whole, part = divmod(self._given * numerator, denominator)
            first = whole - (_SPLINE_TAPS // 2 - 1) - self._fine_start
            step = divmod(numerator, denominator)
            _spline(self._fine, first, part, *step, denominator, _SPLINE, out)
            out += self._offset * self._dc_gain
            self._given += len(out)
            yield out


class _Filter:
    """A centred FIR filter at `up` times the input's rate, of which every `down`th output is kept.

    The outputs span the input, and `margin` input samples more at each end.
    """

    def __init__(
        self, taps: Samples, channels: int, *, up: int = 1, down: int = 1, margin: int = 0
    ) -> None:
        self._up, self._down = up, down
        self._half = -(-(len(taps) // 2) // (up * down)) * down  # in input samples
        self._frame = max(4096, 1 << (4 * self._half).bit_length())
        centred = np.roll(np.pad(taps, (0, self._frame * up - len(taps))), -(len(taps) // 2))
        self._phases = np.fft.rfft(centred.reshape(-1, up).T)
        self._pad = self._half + margin
        self._held = np.empty((0, channels))
        self._started = False

    def run(self, block: Samples, last: bool) -> Iterator[Samples]:
        held = np.concatenate([self._held, block])
        if not self._started and (last or len(held) >= _FIT):
            held = np.concatenate([_extension(held[:_FIT][::-1], self._pad)[::-1], held])
            self._started = True
        if last:
            held = np.concatenate([held, _extension(held[-_FIT:], self._pad)])
        # Enough is always held back to fit the extension to, wherever the input ends.
        while len(held) > (2 * self._half if last else self._frame + _FIT):
            valid = min(len(held), self._frame) - 2 * self._half
            out = np.empty((valid, self._up, held.shape[1]))
            for channel, column in enumerate(held[: self._frame].T):
                phases = np.fft.irfft(np.fft.rfft(column, self._frame) * self._phases)
                out[:, :, channel] = phases[:, self._half : self._half + valid].T
            yield out.reshape(valid * self._up, -1)[:: self._down]
            held = held[valid:]
        self._held = held


def _lowpass(
    cutoff: float, width: float, gain: Callable[[Samples], Samples], up: int = 1
) -> Samples:
    """Kaiser-windowed taps with the response `gain` below `cutoff`, in cycles per sample."""
    half = math.ceil((_STOPBAND_DB - 7.95) / (2.285 * 2 * math.pi * width) / 2 * 1.05)
    points = 2 * up << (2 * half // up).bit_length()
    bins = np.arange(math.ceil(cutoff * points) + 1)
    ideal = gain(bins / points) * np.clip(cutoff * points - bins + 0.5, 0, 1)
    taps = np.fft.irfft(ideal, points)[np.arange(-half, half + 1)]
    taps *= np.kaiser(len(taps), 0.1102 * (_STOPBAND_DB - 8.7))
    for phase in range(up):  # every phase has the same gain at DC, so DC has no images
        taps[phase::up] *= ideal[0] / taps[phase::up].sum()
    return taps


def _gains(droop: Callable[[Any], Any], frequencies: Samples) -> Samples:
    try:
        return np.asarray(droop(frequencies), dtype=np.float64)
    except (TypeError, ValueError):  # it takes one frequency at a time
        return np.array([droop(f) for f in frequencies.tolist()], dtype=np.float64)


def _extension(samples: Samples, count: int) -> Samples:
    """The `count` samples that most likely follow `samples`."""
    out = np.empty((samples.shape[1], count))
    for column, predicted in zip(samples.T, out, strict=True):
        mean = column.mean()
        _predict(column - mean, column - mean, np.zeros(_ORDER), np.zeros(_ORDER + 1), predicted)
        predicted += mean
    return out.T


@kernel
def _predict(
    forward: Samples, backward: Samples, reflection: Samples, state: Samples, out: Samples
) -> None:
    """Fit a lattice by Burg's method, which makes it stable, and let it ring on into `out`.

    `forward` and `backward`, the prediction errors, both start as the signal.
    """
    size, order, floor = len(forward), 0, 0.0
    while order < min(len(reflection), size // 3):
        cross = power = 0.0
        for n in range(order + 1, size):
            cross += forward[n] * backward[n - 1]
            power += forward[n] * forward[n] + backward[n - 1] * backward[n - 1]
        if power <= floor:
            break
        floor = max(floor, 1e-14 * power)
        k = reflection[order] = -2 * cross / power
        state[order] = backward[size - 1]
        for n in range(size - 1, order, -1):
            backward[n] = backward[n - 1] + k * forward[n]
            forward[n] += k * backward[n - 1]
        order += 1
    for n in range(len(out)):
        value = 0.0
        for stage in range(order - 1, -1, -1):
            value -= reflection[stage] * state[stage]
            state[stage + 1] = state[stage] + reflection[stage] * value
        out[n] = state[0] = value


def _spline_polynomials() -> Samples:
    """Row `tap` holds that tap's weight as a polynomial in the fractional time, lowest first."""
    degree = _SPLINE_TAPS - 1
    table = np.zeros((_SPLINE_TAPS, _SPLINE_TAPS))
    for tap, power in np.ndindex(table.shape):
        table[tap, power] = math.comb(degree, power) * sum(
            (-1) ** j * math.comb(_SPLINE_TAPS, j) * (degree - tap - j) ** (degree - power)
            for j in range(_SPLINE_TAPS - tap)
        )
    return table / math.factorial(degree)


_SPLINE = _spline_polynomials()


@kernel
def _spline(
    fine: Samples,
    first: int,
    part: int,
    step_whole: int,
    step_part: int,
    denominator: int,
    polynomials: Samples,
    out: Samples,
) -> None:
    """Fill `out` from the taps at `first` onwards, `part / denominator` past the middle one."""
    weights = np.empty(_SPLINE_TAPS)
    for k in range(len(out)):
        fraction = part / denominator
        for tap in range(_SPLINE_TAPS):
            weight = 0.0
            for power in range(_SPLINE_TAPS):
                weight = weight * fraction + polynomials[tap, _SPLINE_TAPS - 1 - power]
            weights[tap] = weight
        for channel in range(out.shape[1]):
            total = 0.0
            for tap in range(_SPLINE_TAPS):
                total += weights[tap] * fine[np.uint64(first + tap), channel]
            out[k, channel] = total
        first += step_whole
        part += step_part
        if part >= denominator:
            first += 1
            part -= denominator
