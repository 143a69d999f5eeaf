"""Weighted least-squares fits of sines. Frequencies here are in cycles per sample.

No samples × tones matrix is ever formed: a phasor over the record is the outer product of two
short ones, so each sum over the record is one matrix product.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from neuroadc.measurement.record import Floats

Phasors = NDArray[np.complex128]


def _phasors(length: int, frequencies: Floats) -> tuple[Phasors, Phasors]:
    """exp(2πi·f·t) at each row's start and along a row, with t = 0 mid-record."""
    width = math.isqrt(length)
    starts = np.arange(0, length + 1, width) - (length - 1) / 2
    coarse, fine = (np.outer(times, frequencies) % 1 for times in (starts, np.arange(width)))
    return np.exp(2j * np.pi * coarse), np.exp(2j * np.pi * fine)


def correlate(samples: Floats, frequencies: Floats) -> Phasors:
    """Σ samples·exp(2πi·f·t) for each frequency."""
    coarse, fine = _phasors(len(samples), frequencies)
    whole = len(samples) // len(fine) * len(fine)
    rows = (samples[:whole].reshape(-1, len(fine)) @ fine.view(np.float64)).view(np.complex128)
    rest = samples[whole:] @ fine[: len(samples) - whole]
    return (rows * coarse[:-1]).sum(axis=0) + rest * coarse[-1]


def synthesize(length: int, frequencies: Floats, amplitudes: Phasors) -> Floats:
    """Σ Re(amplitude·exp(2πi·f·t))."""
    coarse, fine = _phasors(length, frequencies)
    rows = np.conj(coarse * amplitudes).view(np.float64) @ fine.view(np.float64).T
    return rows.ravel()[:length]


@dataclass(frozen=True)
class Fit:
    """`samples = dc + synthesize(frequencies, amplitudes) + residual`."""

    frequencies: Floats
    amplitudes: Phasors
    dc: float
    residual: Floats

    @property
    def powers(self) -> Floats:
        """Each sine's mean square."""
        return np.abs(self.amplitudes) ** 2 / 2


def fit_sines(samples: Floats, weights: Floats, frequencies: Sequence[float] | Floats) -> Fit:
    """DC and sines of known frequencies, fitted together. `weights` must be symmetric."""
    lines = np.concatenate([[0.0], frequencies])
    pairs = np.abs([np.subtract.outer(lines, lines), np.add.outer(lines, lines)])
    # Harmonics share most of their sums and differences.
    _, first, places = np.unique(pairs.round(14), return_index=True, return_inverse=True)
    apart, together = correlate(weights, pairs.ravel()[first]).real[places.reshape(pairs.shape)]
    seen = correlate(samples * weights, lines)
    # Under symmetric weights every cosine is orthogonal to every sine.
    cosines = np.linalg.lstsq((apart + together) / 2, seen.real, rcond=1e-11)[0]
    sines = np.linalg.lstsq((apart - together) / 2, seen.imag, rcond=1e-11)[0]
    amplitudes = cosines - 1j * sines
    residual = samples - synthesize(len(samples), lines, amplitudes)
    return Fit(lines[1:], amplitudes[1:], float(cosines[0]), residual)


def refine(samples: Floats, weights: Floats, fit: Fit, orders: Floats, free: Sequence[int]) -> Fit:
    """`fit` with the frequencies of the sines in `free` fitted too, by Gauss-Newton steps.

    Sine `k` moves by `orders[k] @ steps`, which keeps harmonics and intermodulation products
    tied to their tones. No step is longer than half a bin.
    """
    length = len(samples)
    times = np.arange(length) - (length - 1) / 2
    moment = weights * times
    inertia = moment @ times
    for _ in range(12):
        lines, amplitudes = fit.frequencies, fit.amplitudes
        tones, peaks = lines[list(free)], amplitudes[list(free)]
        if not peaks.all():
            break
        pull = (2j * np.pi * peaks * correlate(fit.residual * moment, tones)).real
        stiffness = 2 * np.pi**2 * np.abs(peaks) ** 2 * inertia
        gaps = np.sort(np.abs(np.subtract.outer(tones, [0, 0.5, *lines])), axis=1)[:, 1]
        # Close neighbours take up part of a change in frequency, so the step must be longer.
        for k in np.flatnonzero(gaps * length < 8):
            slope = times * synthesize(length, tones[k : k + 1], 2j * np.pi * peaks[k : k + 1])
            stiffness[k] = max(fit_sines(slope, weights, lines).residual ** 2 @ weights, 1e-300)
        # Stop once a step would take under a hundredth of one sample's share from the residual.
        if (pull**2 / stiffness).sum() <= 0.01 * (fit.residual**2 @ weights) / length:
            break
        steps = np.clip(pull / stiffness, -0.5 / length, 0.5 / length)
        if np.abs(steps).max() < 1e-16:
            break
        fit = fit_sines(samples, weights, lines + orders @ steps)
    return fit
