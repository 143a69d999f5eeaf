"""Telling whether the canceller works, from a run's input and output alone, so on any engine."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.units import format_quantity
from neuroadc.frontends.setup import Setup
from neuroadc.result import UNSURE, Block

Floats = NDArray[np.float64]

#: Stimulation periods in each window that is judged, and so the bin of the frequency given.
_PERIODS = 128
#: Bins either side in which the artifact is sought, as far as the canceller seeks it.
_REACH = 7
#: How far its line must stand over the median around it.
_PROMINENCE = 100
#: The harmonics that are compared: this many, from the lowest in the band.
_HARMONICS = 3
_CANCELLED_DB = 20
#: An artifact of fewer output codes than this, peak, is not judged.
_LEAST_CODES = 10
#: Nor is a window with less of it than this share of the last one's: the pulses stop in it.
_STEADY = 0.95


class _Windows:
    """Averages a stream down to a rate that suits `top`, and cuts it into windows."""

    def __init__(self, rate: float, seconds: float, top: float) -> None:
        self._group = max(int(rate / (16 * top)), 1)
        self._length = seconds * rate / self._group
        self._rest: NDArray[Any] | None = None
        self._means: list[Floats] = []
        self._windows = 0
        self.ready: list[Floats] = []

    def add(self, samples: NDArray[Any]) -> None:
        if self._rest is not None and len(self._rest):
            samples = np.concatenate([self._rest, samples])
        whole, self._rest = np.split(samples, [len(samples) // self._group * self._group])
        self._means.append(whole.reshape(-1, self._group, samples.shape[1]).mean(axis=1))
        while sum(map(len, self._means)) >= (size := self._next_size()):
            window, rest = np.split(np.concatenate(self._means), [size])
            self._means, self._windows = [rest], self._windows + 1
            self.ready.append(window)

    def _next_size(self) -> int:
        return round((self._windows + 1) * self._length) - round(self._windows * self._length)


def _spectrum(volts: Floats, kept: NDArray[np.bool_]) -> Floats:
    """The power in each bin, of the times that are `kept`, which may be at another rate."""
    size = len(volts)
    kept = kept[np.arange(size) * len(kept) // size]
    shaped = (volts - volts[kept].mean()) * kept * np.hanning(size)
    return np.abs(np.fft.rfft(shaped) / size) ** 2


class Suppression:
    """Compares the artifact's first harmonics in the output with those in the input."""

    def __init__(self, setup: Setup, labels: tuple[str, ...]) -> None:
        self._p, self._labels, spec = setup.frontend.parameters, labels, setup.frontend.spec
        self._seconds = _PERIODS / self._p.cancel
        first = max(math.ceil(max(spec.band[0], spec.high_pass) / self._p.cancel), 1)
        last = min(first + _HARMONICS - 1, max(int(spec.band[1] / self._p.cancel), first))
        self._orders = np.arange(first, last + 1)
        top = last * self._p.cancel
        self._input = _Windows(setup.word_rate, self._seconds, top)
        self._output, self._unsure = (_Windows(setup.rate, self._seconds, top) for _ in range(2))
        self._lsbs = spec.input_lsbs[0], setup.lsb
        self._windows, self._last_powers = 0, np.zeros(len(labels))
        self._least_power = 1.5 * (_LEAST_CODES * setup.lsb / 4) ** 2  # under the Hann window
        #: For each channel, as of the last window in which its input had the artifact.
        self.channels: list[dict[str, Any]] = [
            {"channel": label, "frequency": None, "suppression_db": None, "cancelled_from": None}
            for label in labels
        ]

    def watch(self, words: NDArray[np.int32]) -> None:
        """The next stimulus words, before the output that they cause."""
        self._input.add(words[..., 0])

    def add(self, block: Block) -> None:
        """The next output."""
        self._output.add(block.codes)
        self._unsure.add(block.flags & UNSURE)
        while self._input.ready and self._output.ready:
            before, after = self._input.ready.pop(0), self._output.ready.pop(0)
            marks = self._unsure.ready.pop(0)
            for index, sure in enumerate(marks.T == 0):
                # The marked start of a burst is left out, but a canceller that is lost is judged.
                kept = sure | (sure.mean() < 1 / 2)
                pair = zip((before, after), self._lsbs, strict=True)
                first, second = (_spectrum(codes[:, index] * lsb, kept) for codes, lsb in pair)
                self._judge(first, second, index)
            self._windows += 1

    def _judge(self, before: Floats, after: Floats, index: int) -> None:
        peak = _PERIODS - _REACH + int(before[_PERIODS - _REACH : _PERIODS + _REACH + 1].argmax())
        left, middle, right = np.sqrt(before[peak - 1 : peak + 2])
        floor = np.median(before[_PERIODS * 3 // 4 : _PERIODS * 5 // 4])
        if not middle**2 > _PROMINENCE * floor or middle < max(left, right):
            return
        place = peak + 2 * (right - left) / (left + 2 * middle + right)  # exact for a Hann window
        bins = (np.rint(place * self._orders).astype(int)[:, None] + np.arange(-2, 3)).ravel()
        bins = bins[bins < min(len(before), len(after))]
        power, last_power = before[bins].sum(), self._last_powers[index]
        self._last_powers[index] = power
        if power < max(self._least_power, _STEADY * last_power) or not after[bins].any():
            return
        found, level = self.channels[index], 10 * math.log10(power / after[bins].sum())
        found.update(frequency=float(place / self._seconds), suppression_db=level)
        if level < _CANCELLED_DB:
            found["cancelled_from"] = None
        elif found["cancelled_from"] is None:
            found["cancelled_from"] = self._windows * self._seconds

    def notes(self) -> list[str]:
        """The outcome in words, for the channel that fares worst."""
        if not self._windows:
            return [f"the run is under {_PERIODS} pulses long, too short to judge the canceller"]
        seen = [found for found in self.channels if found["frequency"]]
        if not seen:
            if self._p.cancel_trigger:  # its pulses need not be periodic
                return []
            given = format_quantity(self._p.cancel, "Hz")
            return [
                f"no artifact within 5% of {given} stands out in the input, so the canceller's "
                "effect is not measured; check --cancel"
            ]
        worst = min(seen, key=lambda found: found["suppression_db"])
        artifact = f"the artifact at {format_quantity(worst['frequency'], 'Hz', 5)}"
        where = f" in its worst channel, {worst['channel']}," if len(self._labels) > 1 else ""
        level = f"{max(worst['suppression_db'], 0):.0f} dB lower"
        if worst["cancelled_from"] is None:
            return [
                f"{artifact} is not cancelled:{where} it ends {level}. The canceller can take 15 s "
                "to lock; run longer, or give --cancel that frequency"
            ]
        since = format_quantity(max(found["cancelled_from"] for found in seen), "s", 2)
        return [f"{artifact}{where} ends {level}, and is cancelled from {since} on"]
