"""Fitting symmetric integer taps to a tolerance mask, with NumPy alone."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_PASSES = 14


def grid(length: int) -> Floats:
    """Frequencies from 0 to 1/2 cycle per sample, dense enough for the peaks of `length` taps."""
    return np.fft.rfftfreq(max(1024, 1 << (32 * length - 1).bit_length())).astype(np.float64)


def amplitude(wing: Floats, points: int) -> Floats:
    """The response on a `grid` of `points`, of the taps whose middle and right half are `wing`."""
    return 2 * np.fft.rfft(wing, 2 * (points - 1)).real - wing[0]


def fit(length: int, wanted: Floats, tolerance: Floats) -> Floats:
    """The wing of the `length` taps whose worst `|amplitude - wanted| / tolerance` is near least.

    `length` is odd, and the masks lie on `grid(length)`. This is Lawson's method: least squares,
    reweighted by its own error. The normal equations are a Toeplitz plus a Hankel matrix, both read
    from one FFT of the weights. A fixed number of passes keeps the result the same on any machine.
    """
    size, order = 2 * (len(wanted) - 1), np.arange((length + 1) // 2)
    below, above = np.abs(order[:, None] - order), order[:, None] + order
    weight = tolerance**-2
    floor = 1e-3 * weight
    for _ in range(_PASSES):
        moments = np.fft.irfft(weight, size)
        wing = np.linalg.solve(
            moments[below] + moments[above], np.fft.irfft(weight * wanted, size)[: len(order)]
        )
        wing[0] *= 2
        error = np.abs(amplitude(wing, len(wanted)) - wanted) / tolerance
        weight = weight * (error + 1e-6) / (error.max() + 1e-6)
        weight = np.maximum(weight / np.mean(weight * tolerance**2), floor)
    return wing


def quantize(wing: Floats, total: int, tolerance: Floats) -> NDArray[np.int64]:
    """The wing of integer taps that add up to exactly `total`, and respond nearly as `wing` does.

    Each tap is rounded in turn and the rest make up for it (Babai's nearest plane), which moves the
    error to where `tolerance` is wide. The middle tap takes what is left of `total`.
    """
    exact = wing[1:] * (total / (2 * wing.sum() - wing[0]))
    order = np.arange(1, len(wing))
    moments = np.fft.irfft(np.minimum(tolerance, 300 * tolerance.min()) ** -2)
    gram = moments[np.abs(order[:, None] - order)] + moments[order[:, None] + order]
    gram += 2 * (moments[0] - moments[order] - moments[order, None])
    factor = np.linalg.cholesky(gram).T
    error = np.zeros(len(exact))
    for tap in reversed(range(len(exact))):
        error[tap] = round(exact[tap] - factor[tap] @ error / factor[tap, tap]) - exact[tap]
    whole = np.rint(exact + error).astype(np.int64)
    return np.concatenate([[total - 2 * whole.sum()], whole])
