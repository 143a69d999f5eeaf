"""The recording that every front end is held against: its samples, its band and its spikes."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import signal
from scipy.ndimage import maximum_filter1d

from neuroadc.base.errors import InputError
from neuroadc.measurement.record import Band, Floats, hertz, parse_band, seconds_text
from neuroadc.signals.sources import Samples, Source

#: What is compared unless more is asked for, and the most that can be held.
SECONDS, CHANNELS, _MOST_SAMPLES = 20.0, 4, 1 << 24
_FEWEST_SAMPLES = 256
#: The band leaves out this share of the power at each end.
_TAIL = 0.005
#: Spikes are sought in this band, at this many standard deviations of the noise.
SPIKE_BAND, SIGMAS = (300.0, 3000.0), 5
_FEWEST_SPIKES, _APART = 10, 1e-3


@dataclass(frozen=True, kw_only=True)
class Original:
    name: str
    labels: tuple[str, ...]
    rate: float
    #: Samples × channels.
    volts: Floats
    band: tuple[float, float]
    #: For each channel, the samples at which its spikes peak. Empty if there are too few to count.
    spikes: list[NDArray[np.intp]]
    notes: tuple[str, ...]

    @property
    def duration(self) -> float:
        return len(self.volts) / self.rate


def take_original(source: Source, band: Band | None) -> Original:
    samples = source._waveform if isinstance(source, Source) else None
    if not isinstance(samples, Samples) or source._tones or source._common_mode:
        raise InputError("compare takes a recording or an array, with no tone added")
    rate, notes = samples.rate, list(samples.notes)
    labels = samples.labels[:CHANNELS]
    if len(labels) < len(samples.labels):
        notes.append(f"only the first {CHANNELS} channels are compared; --channel picks others")
    most = _MOST_SAMPLES // len(labels)
    count = min(round(min((source._duration or SECONDS) * rate, most)), samples.count)
    if count < samples.count and (source._duration is None or count == most):
        notes.append(
            f"only the first {seconds_text(count / rate)} are compared; --skip and --duration "
            "pick another stretch"
        )
    if count < _FEWEST_SAMPLES:
        raise InputError(f"a comparison needs {_FEWEST_SAMPLES} samples, and this has {count}")
    blocks, held = [], 0
    for block in samples.blocks():
        blocks.append(block[:, :CHANNELS].copy())
        if (held := held + len(block)) >= count:
            break
    volts = np.concatenate(blocks)[:count] + source._offset
    if not np.ptp(volts, axis=0).any():
        raise InputError(f"{source} is constant, so there is nothing to compare")

    spikes = [find_spikes(spike_band(x, rate), rate, SIGMAS) for x in volts.T if _is_fast(rate)]
    spikes = spikes if sum(map(len, spikes)) >= _FEWEST_SPIKES else []
    edges = _own_band(volts, rate, bool(spikes)) if band is None else parse_band(band)
    if edges[1] > rate / 2 or (edges[1] - edges[0]) * count / rate < 16:
        raise InputError(
            f"the band must lie under {hertz(rate / 2)}, half the recording's rate, and span at "
            f"least {hertz(16 * rate / count)}"
        )
    return Original(
        name=str(source),
        labels=labels,
        rate=rate,
        volts=volts,
        band=edges,
        spikes=spikes,
        notes=tuple(notes),
    )


def _is_fast(rate: float) -> bool:
    return rate >= 2.4 * SPIKE_BAND[1]


def spectra(volts: Floats, rate: float) -> tuple[Floats, NDArray[np.complex128]]:
    """Frequencies, and frequencies × channels × stretches, whose mean square is the density."""
    size = min(len(volts) // 8, 1 << math.ceil(math.log2(4 * rate)) if rate > 8 else 32)
    frequencies, _, lines = signal.spectrogram(
        volts, rate, "hann", size, size // 2, detrend="linear", axis=0, mode="complex"
    )
    return frequencies, lines * math.sqrt(2)


def _own_band(volts: Floats, rate: float, spiking: bool) -> tuple[float, float]:
    """Where the power lies, without the drift, and with the spikes' band if there are any."""
    frequencies, lines = spectra(volts, rate)
    usable = (frequencies >= max(min(1, rate / 100), 1.5 * frequencies[1])) & (
        frequencies <= 0.45 * rate
    )
    passed = np.cumsum((np.abs(lines[usable]) ** 2).sum(axis=(1, 2)))
    low, high = frequencies[usable][
        np.searchsorted(passed, passed[-1] * np.array([_TAIL, 1 - _TAIL]))
    ]
    if spiking:
        low, high = min(low, SPIKE_BAND[0]), max(high, SPIKE_BAND[1])
    # A narrow line says little of the band that its owner cares for.
    low, high = (
        min(low, high / 10),
        min(max(high, 40, 4 * low, 24 * rate / len(volts)), 0.45 * rate),
    )
    return float(f"{low:.2g}"), float(f"{high:.2g}")


def spike_band(volts: Floats, rate: float) -> Floats:
    return signal.sosfiltfilt(
        signal.butter(2, SPIKE_BAND, "bandpass", fs=rate, output="sos"), volts
    )


def find_spikes(filtered: Floats, rate: float, sigmas: float) -> NDArray[np.intp]:
    """The peaks, of either sign, that stand so far over the noise, which the median estimates."""
    size = np.abs(filtered)
    height = max(sigmas * np.median(size) / 0.6745, 1e-3 * size.max(), 1e-12)
    peaks = signal.find_peaks(size, height, distance=max(round(_APART * rate), 1))[0]
    # The filter rings beside a large spike.
    around = maximum_filter1d(size, 2 * round(3 * _APART * rate) + 1)
    return peaks[size[peaks] > 0.3 * around[peaks]]
