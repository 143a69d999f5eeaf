"""Splitting a record into DC, tones, their products and noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from neuroadc.measurement.record import Floats, Record
from neuroadc.measurement.sines import Fit, fit_sines, refine
from neuroadc.measurement.windows import Density, fast_length, make_window, window_name
from neuroadc_base.errors import InputError

#: Bins within which two sines are not told apart.
RESOLVED = 1.5
# Leakage into the band, as a share of its noise: what `auto` allows, and what is refused.
_LEAK_CHOSEN = 0.01
_LEAK_REFUSED = 0.05
# How far a line must stand over the noise around it to be a tone: 18 dB.
_PROMINENCE = 63.0


@dataclass(frozen=True)
class Split:
    """A fit, and the density of what it leaves, under one window."""

    window: str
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

    def floor(self, density: Density, frequency: float, band: tuple[float, float]) -> float:
        """The noise density around a fitted sine, from the median of the bins clear of it."""
        step = self.record.resolution
        bins = density.bins(
            max(frequency - 24 * step, band[0]), min(frequency + 24 * step, band[1])
        )
        clear = np.abs(np.arange(bins.start, bins.stop) * density.step - frequency) > 2 * step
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
        if 12 * step < frequency < record.rate / 2 - 12 * step:
            sides = (
                density.values[density.bins(frequency + a * step, frequency + b * step)]
                for a, b in ((-32, -6), (6, 32))
            )
            floor = float(np.mean([np.median(side) for side in sides])) / math.log(2)
            if power > 1e3 * _PROMINENCE * floor * self.line_width:
                return fit
        left = self.density(fit.residual)
        # Drift and flicker noise pile up in the lowest bins, where they look much like a tone.
        margin = _PROMINENCE * max(1, 12 * step / frequency) ** 2
        reach = 8 * step
        near = left.values[left.bins(frequency - reach, frequency + reach)]
        floor = max(self.floor(left, frequency, (0, record.rate / 2)), float(np.median(near)))
        if frequency < 12 * step:
            floor = max(floor, float(left.values[left.bins(0, 1.5 * frequency)].mean()))
        return fit if fit.powers[0] > margin * floor * self.line_width else None

    def near(self, density: Density, frequency: float, limit: float = math.inf) -> float | None:
        """The true frequency of a tone said to be at `frequency`, or None if it is too weak."""
        reach = min(max(self.record.resolution, 0.01 * frequency), limit)
        # A tone where it was said to be comes before a larger one beside it.
        for span in sorted({min(self.record.resolution, reach), reach}):
            if fit := self.locate(density, frequency - span, frequency + span):
                return float(fit.frequencies[0]) * self.record.rate
        return None

    def split(
        self,
        frequencies: Sequence[float],
        band: tuple[float, float],
        window: str,
        orders: Floats | None = None,
        free: Sequence[int] = (),
    ) -> Split:
        """Fit the sines under `window`. `orders` and `free` are those of `refine`.

        `auto` is the flattest window whose leakage into `band` is negligible: the flatter the
        window, the more of the record counts, and the less the result scatters.
        """
        record, name = self.record, window_name(window)
        samples = record.samples
        fit = self.fit(frequencies)
        if free and orders is not None:
            fit = refine(samples, self.weights, fit, orders, free)
        clean = density = self.density(fit.residual)
        if name == "auto":
            choices = ("rectangular", "tukey", "hann")
            name = next((c for c in choices if leakage(c, clean, band) < _LEAK_CHOSEN), "kaiser")
        elif name != "kaiser" and (leak := leakage(name, clean, band)) > _LEAK_REFUSED:
            raise InputError(
                f"the {name} window would leak {10 * math.log10(1 + leak):.1f} dB of noise into"
                " the band from outside it; choose the window auto or kaiser"
            )
        weights = self.weights
        if name != "kaiser":
            shape = make_window(name, len(samples))
            weights = shape**2
            fit = fit_sines(samples, weights, fit.frequencies)
            if free and orders is not None:
                fit = refine(samples, weights, fit, orders, free)
            density = Density.of(fit.residual, shape, record.rate)
        notch = record.resolution * float(weights @ weights) / len(samples)
        return Split(name, fit, density, clean, notch)

    def noise(self, split: Split, band: tuple[float, float]) -> float:
        """The power in `band` that the fit leaves, with what it took at DC put back."""
        power = split.density.power(*band)
        if band[0] == 0:
            power += self.floor(split.density, 0, band) * split.notch / 2
        return power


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
