"""A run as sound. A result file is at the converter's scale, where spikes are too faint to hear."""

import wave
from pathlib import Path

import numpy as np

from neuroadc.base.files import replacing
from neuroadc.result import Block, RunInfo
from neuroadc.signals.resampler import Resampler

_RATE = 48_000
_MOST_SECONDS, _MOST_SAMPLES = 60, 1 << 24
_HIGH_PASS_HZ = 30
#: Samples over which the loudness is turned down, around a passage that would be too loud.
_LIMITER = _RATE // 10 + 1


class Listener:
    """Keeps the first channel's first minute. Give it each output block, then `write`."""

    def __init__(self, info: RunInfo) -> None:
        self._info, self._parts = info, [np.empty(0, dtype=np.int32)]
        self._room = min(round(_MOST_SECONDS * info.rate), _MOST_SAMPLES)

    def add(self, block: Block) -> None:
        """The next output."""
        if self._room:
            self._parts.append(block.codes[: self._room, 0].copy())
            self._room -= len(self._parts[-1])

    def write(self, path: Path) -> list[str]:
        """Write a loud 16-bit WAV with no start-up, offset or slow drift. Gives notes on it."""
        from scipy import ndimage, signal

        info, codes = self._info, np.concatenate(self._parts).astype(np.float64)
        codes = codes[min(round(info.settling * info.rate), len(codes) - 1) :]
        resampler = Resampler(info.rate, _RATE, 1, band=min(info.band[1], _RATE / 4))
        sound = np.concatenate([*resampler.stream([codes[:, None]], 1 << 18), [[codes[-1]]]])[:, 0]
        high_pass = signal.butter(2, _HIGH_PASS_HZ, "highpass", fs=_RATE, output="sos")
        sound = signal.sosfilt(high_pass, sound - sound[0])
        # An ordinary second sets the loudness, or an artifact would leave all else inaudible.
        peaks = np.maximum.reduceat(np.abs(sound), np.arange(0, len(sound), _RATE))
        usual = max(min(peaks.max(), 2 * np.sort(peaks)[(len(peaks) - 1) // 2]), 1.0)
        nearby = ndimage.maximum_filter1d(np.abs(sound), _LIMITER)
        peak = np.maximum(ndimage.uniform_filter1d(nearby, _LIMITER), usual)
        with replacing(path) as scratch, wave.open(str(scratch), "wb") as file:
            file.setparams((1, 2, _RATE, 0, "NONE", ""))
            file.writeframes(np.rint(sound * 30_000 / peak).astype("<i2").tobytes())
        return [] if np.ptp(codes) else [f"{path} is silent: the output never changes by a code"]
