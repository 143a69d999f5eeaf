"""Splitting a record into DC, tones, their products and noise."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from neuroadc.base.errors import InputError
from neuroadc.measurement.record import Floats, Record, hertz
from neuroadc.measurement.sines import Fit, correlate, fit_sines, refine
from neuroadc.measurement.windows import Density, fast_length, make_window, window_name

#: Bins within which two sines are not told apart.
RESOLVED = 1.5
# Half the width of the Kaiser window's main lobe, in bins.
_MAIN_LOBE = 8
# Leakage into the band, as a share of its noise: what `auto` allows, and what is refused.
_LEAK_CHOSEN = 0.003
_LEAK_REFUSED = 0.05
# Noise is unsteady if a flat window finds this many times what the Kaiser window does: 1 dB.
_UNSTEADY = 1.26
# How far a line must stand over the noise around it to be a tone: 18 dB.
_PROMINENCE = 63.0


@dataclass(frozen=True)
class Split:
    """A fit, and the density of what it leaves, under one window."""

    window: str
    #: The window squared, with a mean of 1.
    weights: Floats
    fit: Fit
    density: Density
    #: The same under the Kaiser window, which does not leak.
    clean: Density
    #: The width in Hz of the noise that the fit of one sine takes away with it.
    notch: float


class Analyser:
    """The steps that measurements share, on one record. Frequencies are in Hz."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self.kaiser = make_window("kaiser", len(record.samples))
        self.weights = self.kaiser**2
        #: The Kaiser window's noise bandwidth: a line's power is its peak density times this.
        self.line_width = record.resolution / float(self.kaiser.mean()) ** 2

    def density(self, samples: Floats) -> Density:
        """The density of `samples` under the Kaiser window."""
        return Density.of(samples, self.kaiser, self.record.rate)

    def survey(self) -> Density:
        """The density of the whole record but DC, in which tones are sought."""
        samples = self.record.samples
        return self.density(samples - samples @ self.weights / len(samples))

    def fit(self, frequencies: Sequence[float]) -> Fit:
        """DC and sines at fixed frequencies, under the Kaiser window."""
        return fit_sines(
            self.record.samples, self.weights, np.divide(frequencies, self.record.rate)
        )

    def peak(self, density: Density, low: float, high: float) -> tuple[float, float]:
        """The frequency and power of the highest line of a Kaiser density in a band."""
        bins = density.bins(low, high)
        top = bins.start + int(np.argmax(density.values[bins]))
        level, shift = float(density.values[top]), 0.0
        around = density.values[max(top - 1, 0) : top + 2]
        if len(around) == 3 and around.min() > 0 and level == around.max() > around.min():
            left, middle, right = np.log(around)
            shift = float((left - right) / (2 * (left - 2 * middle + right)))
            level = math.exp(middle - (left - right) * shift / 4)
        return (top + shift) * density.step, level * self.line_width

    def floor(self, density: Density, frequency: float, near: int = 2, far: int = 24) -> float:
        """The noise density from `near` to `far` bins either side of `frequency`, by its median."""
        step = self.record.resolution
        bins = density.bins(frequency - far * step, frequency + far * step)
        clear = np.abs(np.arange(bins.start, bins.stop) * density.step - frequency) > near * step
        return float(np.median(density.values[bins][clear])) / math.log(2) if clear.any() else 0.0

    def locate(self, density: Density, low: float, high: float) -> Fit | None:
        """The sine fitted to the highest line in a band, if that stands clear of the noise."""
        record = self.record
        frequency, power = self.peak(density, low, high)
        if power <= (1e-14 * record.offset) ** 2:
            return None
        step = record.resolution
        start = min(max(frequency, step), record.rate / 2 - step / 2)
        fit = refine(record.samples, self.weights, self.fit([start]), np.ones((1, 1)), [0])
        frequency = float(fit.frequencies[0]) * record.rate
        if frequency < 0.75 * step or not low - step / 2 <= frequency <= high + step / 2:
            return None
        if abs(frequency - start) > 2 * step:
            return None
        power = float(fit.powers[0])
        # The quick test, which spares a second transform.
        floor = self.floor(density, frequency, 6, 32)
        if frequency > 12 * step and power > 1e3 * _PROMINENCE * floor * self.line_width:
            return fit
        if frequency > 6 * step:
            # Drift and flicker noise pile up in the lowest bins, where they look like a tone.
            discount = 1 if frequency > 12 * step else 100
            if self.stands_clear(power / discount, frequency, self.density(fit.residual)):
                return fit
        return self._steady(fit) if frequency <= 12 * step else None

    def _steady(self, fit: Fit) -> Fit | None:
        """A slow sine refitted with no window, if it holds over the whole record as drift won't."""
        samples, rate = self.record.samples, self.record.rate
        flat = np.ones(len(samples))
        whole = fit_sines(samples, flat, fit.frequencies)
        whole = refine(samples, flat, whole, np.ones((1, 1)), [0])
        cycles = float(whole.frequencies[0]) * len(samples)
        if cycles < 0.75 or abs(whole.frequencies[0] - fit.frequencies[0]) * len(samples) > 1:
            return None
        left = Density.of(whole.residual, flat, rate).power(0, (2 * cycles + 4) * rate / len(flat))
        return whole if whole.powers[0] > left * max(10, 200 / cycles**2) else None

    def near(self, density: Density, frequency: float, reach: float) -> float | None:
        """The true frequency of a tone said to be at `frequency`, or None if it is too weak."""
        # A tone where it was said to be comes before a larger one beside it.
        for span in sorted({min(self.record.resolution, reach), reach}):
            if fit := self.locate(density, frequency - span, frequency + span):
                return float(fit.frequencies[0]) * self.record.rate
        return None

    def stands_clear(self, power: float, frequency: float, rest: Density) -> bool:
        """Whether a fitted sine is strong enough for its frequency to be fitted too."""
        floor = self.floor(rest, frequency)
        return power > _PROMINENCE * floor * self.line_width

    def split(
        self,
        frequencies: Sequence[float],
        band: tuple[float, float],
        window: str,
        orders: Floats | None = None,
        free: Sequence[int] = (),
    ) -> Split:
        """Fit the sines under `window`. `orders` and `free` are those of `refine`.

        `auto` is the flattest window whose leakage, into `band` and into the sines, is negligible:
        the flatter the window, the more of the record counts, and the less the result scatters.
        """
        record, name = self.record, window_name(window)

        def under(name: str, shape: Floats, lines: Floats, clean: Density | None) -> Split:
            weights = shape**2
            fit = fit_sines(record.samples, weights, lines)
            if free and orders is not None:
                fit = refine(record.samples, weights, fit, orders, free)
            density = Density.of(fit.residual, shape, record.rate)
            notch = record.resolution * float(weights @ weights) / len(weights)
            return Split(name, weights, fit, density, clean or density, notch)

        lines = np.divide(frequencies, record.rate)
        safe = under("kaiser", self.kaiser, lines, None)
        if np.any(np.diff(np.sort([0, *frequencies])) < 2 * _MAIN_LOBE * record.resolution):
            # Under the Kaiser window a fit of crowded sines leaves too little noise to judge by.
            flat = make_window("tukey", len(record.samples)) ** 2
            rest = fit_sines(record.samples, flat, safe.fit.frequencies).residual
            safe = replace(safe, clean=self.density(rest))
        self._require_clear_edges(safe.clean, band)
        chosen = safe
        for choice in self._choices(name, safe.clean, band):
            shape = make_window(choice, len(record.samples))
            split = under(choice, shape, safe.fit.frequencies, safe.clean)
            # A burst near an end moves the sines too, and more taper would only hide it.
            burst = split.density.power(*band) > _UNSTEADY * safe.clean.power(*band)
            if name != "auto" or burst or self._agrees(split, safe):
                chosen = split
                break
        share = sum(band[0] <= f <= band[1] for f in frequencies) * chosen.notch / np.ptp(band)
        if share > 0.6:
            record.require(2 * share * record.duration, "finding the noise between the harmonics")
        return chosen

    def _choices(self, name: str, clean: Density, band: tuple[float, float]) -> Iterator[str]:
        """The windows to try before the Kaiser window, flattest first."""
        if name == "auto":
            # Drift too slow for the record to show leaks past a low edge under a flat window.
            near_dc = 0 < band[0] < _MAIN_LOBE * self.record.resolution
            for choice in ("hann",) if near_dc else ("rectangular", "tukey", "hann"):
                if leakage(choice, clean, band) < _LEAK_CHOSEN:
                    yield choice
        elif name != "kaiser":
            if (leak := leakage(name, clean, band)) > _LEAK_REFUSED:
                raise InputError(
                    f"the {name} window would leak into the band from outside it, and add about"
                    f" {10 * math.log10(1 + leak):.1f} dB of noise; choose the window auto"
                )
            yield name

    def _agrees(self, split: Split, safe: Split) -> bool:
        """Whether two fits differ by no more than the noise under each sine explains."""
        moved = (np.abs(split.fit.amplitudes) - np.abs(safe.fit.amplitudes)) ** 2 / 2
        allowed = [
            12 * safe.notch * self.floor(safe.clean, line * self.record.rate)
            for line in safe.fit.frequencies
        ]
        # A change of 0.01 dB in a line matters to no figure, however quiet the record.
        return bool(np.all(moved <= allowed + 1e-6 * safe.fit.powers))

    def _require_clear_edges(self, clean: Density, band: tuple[float, float]) -> None:
        """Refuse a record in which a strong line just outside the band spills into it."""
        step, inside = self.record.resolution, clean.power(*band)
        for edge, side in zip(band, (-1, 1), strict=True):
            ends = sorted((edge, edge + side * _MAIN_LOBE * step))
            place, power = self.peak(clean, *ends)
            bins = side * (place - edge) / step
            # The window's main lobe is close to a Gaussian of 1.1 bins.
            spill = power * math.erfc(bins / (1.1 * math.sqrt(2))) / 2
            is_line = power > 1e3 * self.floor(clean, edge) * self.line_width
            if bins > RESOLVED and is_line and spill > 0.1 * inside:
                self.record.require(
                    self.record.duration * _MAIN_LOBE / bins,
                    f"keeping what lies near {hertz(place)} out of the band",
                )

    def spur(self, split: Split, band: tuple[float, float]) -> tuple[float, float]:
        """The frequency and power of the largest sine that is left in `band`."""
        record = self.record
        peaks = [self.peak(density, *band)[0] for density in (split.clean, split.density)]
        places = np.add.outer(peaks, np.linspace(-0.5, 0.5, 11) * record.resolution).ravel()
        places = np.clip(places, *band)
        seen = np.abs(correlate(split.fit.residual * split.weights, places / record.rate))
        # Near half the rate a sine and its image add, and both are in `seen`.
        image = np.abs(correlate(split.weights, 2 * places / record.rate))
        powers = 2 * seen**2 / (len(split.weights) * (len(split.weights) + image))
        return float(places[np.argmax(powers)]), float(powers.max())

    def taken(self, split: Split, frequency: float, band: tuple[float, float]) -> float:
        """The noise power that fitting a sine at `frequency` took away with it."""
        density, reach = split.density, 24 * self.record.resolution
        bins = density.bins(max(frequency - reach, band[0]), min(frequency + reach, band[1]))
        lines = np.append(split.fit.frequencies * self.record.rate, 0)
        offsets = np.subtract.outer(np.arange(bins.start, bins.stop) * density.step, lines)
        # Each notch is close to a Gaussian that reaches zero.
        left = np.maximum(1 - np.exp(-np.pi * (offsets / split.notch) ** 2).sum(axis=1), 0.01)
        values = density.values[bins]
        # A mean, but with any spur cut down to the size that noise reaches.
        values = np.minimum(values, 10 * left * np.median(values / left))
        return float(values.sum() / left.sum()) * split.notch

    def noise(self, split: Split, band: tuple[float, float]) -> float:
        """The power in `band` that the fit leaves, with what it took at DC put back."""
        at_dc = self.taken(split, 0, band) / 2 if band[0] == 0 else 0
        return split.density.power(*band) + at_dc


def leakage(window: str, clean: Density, band: tuple[float, float]) -> float:
    """What `window`'s side lobes would carry into `band`, as a share of the power there."""
    bins, count = clean.bins(*band), len(clean.values)
    inside = float(clean.values[bins].sum())
    if bins.stop - bins.start == count or inside == 0:
        return 0.0
    # The share of a line's power that lands more than so many bins to one side of it.
    size = 512
    lobes = np.abs(np.fft.rfft(make_window(window, size), fast_length(4 * size))) ** 2
    beyond = np.cumsum(lobes[::-1])[::-1][: 4 * 64 + 1 : 4] / (2 * lobes.sum())
    slope = math.log2(beyond[32] / beyond[64])

    def tail(distance: Floats) -> Floats:
        far = beyond[64] * (64 / np.maximum(distance, 64)) ** max(slope, 1)
        return np.where(distance < 64, beyond[np.minimum(distance, 64).astype(int)], far)

    leaked, width = 0.0, bins.stop - bins.start
    for outside in (clean.values[: bins.start][::-1], clean.values[bins.stop :]):
        distance = np.arange(1.0, len(outside) + 1)
        # Noise as dense as the band's own leaks out as much as it leaks in.
        excess = np.maximum(outside - 2 * inside / width, 0)
        # Within two bins of an edge, every window blurs alike.
        leaked += float(excess[2:] @ (tail(distance) - tail(distance + width))[2:])
    return leaked / inside
