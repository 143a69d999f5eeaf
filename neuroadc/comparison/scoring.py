"""How faithful one front end's output is to the recording. The same rules serve every design."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.optimize import minimize_scalar

from neuroadc.comparison.original import SIGMAS, Original, find_spikes, spectra, spike_band
from neuroadc.frontends.design import Design
from neuroadc.measurement.record import Floats
from neuroadc.report.words import quantity
from neuroadc.result import OVERLOAD, SATURATED, Result
from neuroadc.signals.resampler import Resampler

#: A design suits if it clips no more than this share of samples, if its error is at most this share
#: of the recording's rms, and if it keeps this share of the spikes.
MOST_CLIPPED, MOST_ERROR, FEWEST_KEPT = 0.001, 0.25, 0.9
#: How far a kept spike may move, and how many times larger or smaller it may be.
SLIP, _SIZE = 0.5e-3, 2
#: The longest delay of the analog circuit that is sought, in periods of the top of the band.
_MOST_DELAY = 0.5


@dataclass(frozen=True, kw_only=True)
class Score:
    """Voltages are rms in the band, over all channels that are compared."""

    design: Design
    #: The samples of the recording that are scored, and the output at their times.
    span: slice
    volts: Floats
    signal: float
    error: float
    #: The part of `error` that no linear filter of the recording explains.
    noise: float
    #: The share of the signal's power that the design's frequency response takes away.
    filtered: float
    clipped: float
    #: None if the recording has no spikes.
    spikes_kept: float | None
    #: Of one channel.
    bits_per_second: float
    lsb: float
    frequencies: Floats
    error_density: Floats

    @property
    def in_range(self) -> bool:
        return self.clipped <= MOST_CLIPPED

    @property
    def faithful(self) -> bool:
        return self.error <= MOST_ERROR * self.signal

    @property
    def keeps_spikes(self) -> bool:
        return self.spikes_kept is None or self.spikes_kept >= FEWEST_KEPT

    @property
    def suits(self) -> bool:
        return self.in_range and self.faithful and self.keeps_spikes

    def why(self, original: Original) -> str:
        """What stands in this design's way, or that nothing does."""
        swing = float(np.ptp(original.volts[self.span], axis=0).max())
        if not self.in_range:
            peak, reach = map(
                quantity, (float(np.abs(original.volts).max()), self.design.full_scale)
            )
            return f"{percent(self.clipped)} of samples clip: it takes ±{reach}, and gets {peak}"
        if swing < 2 * self.lsb:
            return f"one code is {quantity(self.lsb)}, and the whole input spans {quantity(swing)}"
        error = f"{percent(self.error / self.signal)} error"
        if self.faithful and not self.keeps_spikes:
            return f"{error}, but only {percent(self.spikes_kept or 0)} of spikes are kept"
        if self.faithful:
            return f"{error}, in range" + (", spikes kept" if self.spikes_kept else "")
        if self.noise**2 > self.error**2 / 2:
            return f"{error}: it adds {quantity(self.noise)} of noise to {quantity(self.signal)}"
        if self.filtered > 0.3 * min(self.error / self.signal, 1) ** 2 + 0.05:
            return f"{error}: it filters out {percent(self.filtered)} of the signal's power"
        return f"{error}: its gain or phase is not flat over the band"

    def as_dict(self, original: Original) -> dict[str, Any]:
        return {
            "design": self.design.name,
            "suits": self.suits,
            "why": self.why(original),
            "error": self.error / self.signal,
            "error_rms": self.error,
            "noise_rms": self.noise,
            "clipped": self.clipped,
            "spikes_kept": self.spikes_kept,
            "bits_per_second": self.bits_per_second,
        }


def percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.0995 or share == 0 else f"{100 * share:.2g}%"


def score(design: Design, results: list[Result], original: Original) -> Score:
    """`results` has one for each channel."""
    info, rate = results[0].info, original.rate
    volts = np.column_stack(
        [_aligned(r, x, original) for r, x in zip(results, original.volts.T, strict=True)]
    )
    end = min(len(volts) - math.ceil((info.latency + 4 / info.rate) * rate), len(original.volts))
    end = max(end, len(volts) // 2)
    # Slow states start settled, so a long start-up is mostly a formality.
    span = slice(min(math.ceil(info.settling * rate), end // 4), end)
    given, volts = original.volts[span], volts[span]

    frequencies, wanted = spectra(given, rate)
    wrong = spectra(volts - given, rate)[1]
    signal, error = (np.mean(np.abs(lines) ** 2, axis=2) for lines in (wanted, wrong))
    shared = np.mean(wrong * wanted.conj(), axis=2)
    explained, passed = (
        np.abs(x) ** 2 / np.maximum(signal, 1e-60) for x in (shared, shared + signal)
    )
    # One stretch's worth of any noise can be explained by chance.
    noise = np.minimum((error - explained) / (1 - 1 / wanted.shape[2]), error)
    step, (low, high) = frequencies[1], original.band
    widths = np.diff(np.clip(np.append(frequencies, np.inf) - step / 2, low, high))

    def rms(density: Floats) -> float:
        return math.sqrt(max(float(density.mean(axis=1) @ widths), 1e-60))

    flags = np.column_stack([result.flags[:, 0] for result in results])
    flags = flags[math.floor(span.start / rate * info.rate) :]
    return Score(
        design=design,
        span=span,
        volts=volts,
        signal=rms(signal),
        error=rms(error),
        noise=rms(noise),
        filtered=1 - (rms(np.minimum(passed, signal)) / rms(signal)) ** 2,
        clipped=float(np.mean(flags & (OVERLOAD | SATURATED) != 0)),
        spikes_kept=_spikes_kept(original, span, volts),
        bits_per_second=info.rate * info.bits,
        lsb=info.lsb,
        frequencies=frequencies,
        error_density=error.mean(axis=1),
    )


def _aligned(result: Result, given: Floats, original: Original) -> Floats:
    """The output at the times of `given`: moved back by its latency, and by its circuit's delay."""
    rate, (low, high) = original.rate, original.band
    resampler = Resampler(result.rate, rate, 1, band=min(result.rate, rate) / 2)
    volts = np.concatenate(list(resampler.stream([result.volts])))[:, 0]
    # Mirrored, so that the ends meet without a step.
    size = next_fast_len(2 * len(volts), real=True)
    rest, frequencies = size - len(volts), rfftfreq(size, 1 / rate)
    padded = np.roll(np.pad(volts, (rest // 2, rest - rest // 2), "reflect"), -(rest // 2))
    lines = rfft(padded) * np.exp(2j * np.pi * frequencies * result.info.latency)

    given = given[: len(volts)]
    cross = lines * rfft((given - given.mean()) * np.hanning(len(given)), size).conj()
    inside = (frequencies >= low) & (frequencies <= high)
    cross, places = cross[inside], frequencies[inside]
    delay = minimize_scalar(
        lambda periods: -(cross @ np.exp(2j * np.pi * places * periods / high)).real,
        bounds=(0, _MOST_DELAY),
        options={"xatol": 1e-4},
    ).x
    return irfft(lines * np.exp(2j * np.pi * frequencies * delay / high), size)[: len(volts)]


def _spikes_kept(original: Original, span: slice, volts: Floats) -> float | None:
    """The share that the output shows too, at a lower threshold, since many are marginal."""
    rate, kept = original.rate, []
    for given, own, places in zip(original.volts.T, volts.T, original.spikes, strict=False):
        places = places[(places >= span.start) & (places < span.stop)]
        sizes, filtered = np.abs(spike_band(given, rate)[places]), spike_band(own, rate)
        found = np.concatenate([[-np.inf], find_spikes(filtered, rate, SIGMAS - 1), [np.inf]])
        places = places - span.start
        after = np.searchsorted(found, places)
        nearest = found[after - (places - found[after - 1] < found[after] - places)]
        near = np.abs(nearest - places) <= SLIP * rate
        ratios = np.abs(filtered[np.where(near, nearest, 0).astype(int)]) / sizes
        kept += list(near & (ratios > 1 / _SIZE) & (ratios < _SIZE))
    return float(np.mean(kept)) if kept else None
