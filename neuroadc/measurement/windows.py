"""Windows, and the density that they give."""

from dataclasses import dataclass

import numpy as np

from neuroadc.base.errors import InputError
from neuroadc.measurement.record import Floats

_COSINE_SUMS = {
    "rectangular": (1.0,),
    "hann": (0.5, 0.5),
    "hamming": (0.54, 0.46),
    "blackman": (0.42, 0.5, 0.08),
    "blackman-harris": (0.35875, 0.48829, 0.14128, 0.01168),
    "flat-top": (0.21557895, 0.41663158, 0.277263158, 0.083578947, 0.006947368),
}
_SPELLINGS = {"rect": "rectangular", "boxcar": "rectangular", "hanning": "hann"}
_NAMES = (*_COSINE_SUMS, "tukey", "kaiser")
_KAISER_BETA = 24.0


def window_name(name: str) -> str:
    """The usual spelling of a window's name, or `auto`."""
    plain = "".join(filter(str.isalpha, str(name).lower()))
    for known in ("auto", *_NAMES):
        if _SPELLINGS.get(plain, plain) == known.replace("-", ""):
            return known
    raise InputError(f"there is no window {name!r}; choose auto, {', '.join(_NAMES)}")


def make_window(name: str, length: int) -> Floats:
    """A symmetric window sampled at the middle of each step, with a mean square of 1.

    `tukey` tapers an eighth at each end. `kaiser` is the exponential form of that window, with
    side lobes under -185 dB and a main lobe of ±8 bins.
    """
    x = (np.arange((length + 1) // 2) + 0.5) * (2 / length) - 1
    if name == "kaiser":
        half = np.exp(_KAISER_BETA * (np.sqrt(1 - x * x) - 1))
    elif name == "tukey":
        half = np.sin(np.pi / 2 * np.minimum(4 * (x + 1), 1)) ** 2
    else:
        half = np.full(len(x), _COSINE_SUMS[name][0])
        for k, weight in enumerate(_COSINE_SUMS[name][1:], 1):
            half += weight * np.cos(np.pi * k * x)
    window = np.concatenate([half, half[: length // 2][::-1]])
    window *= np.sqrt(length / (window @ window))
    return window


def fast_length(length: int) -> int:
    """The least even number from `length` up with no prime factor above 5."""
    odd = (3**i * 5**j for i in range(8) for j in range(6))
    return min(factor << max(1, (-(-length // factor) - 1).bit_length()) for factor in odd)


@dataclass(frozen=True)
class Density:
    """A one-sided density from 0 to half the rate. The end bins are half as wide as the rest."""

    values: Floats
    step: float

    @classmethod
    def of(cls, samples: Floats, window: Floats, rate: float, padding: int = 1) -> "Density":
        """The periodogram of `samples` under a window from `make_window`."""
        length = fast_length(padding * len(samples))
        lines = np.fft.rfft(samples * window, length)
        return cls((lines.real**2 + lines.imag**2) * (2 / (rate * len(samples))), rate / length)

    def bins(self, low: float, high: float) -> slice:
        """The bins that hold some of the band."""
        last = min(round(high / self.step), len(self.values) - 1)
        return slice(min(max(round(low / self.step), 0), last), last + 1)

    def power(self, low: float, high: float) -> float:
        """The integral over a band; a bin that an edge cuts counts in part."""
        bins = self.bins(low, high)
        edges = np.clip((np.arange(bins.start, bins.stop + 1) - 0.5) * self.step, low, high)
        return float(self.values[bins] @ np.diff(edges))
