"""Files of named arrays, as NumPy, MATLAB and HDF5 make them: which is the signal, and its rate."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import InputError
from neuroadc.recordings.source import (
    BLOCK_VALUES,
    Blocks,
    Signal,
    Source,
    across_groups,
    block_samples,
    listing,
    spans,
)
from neuroadc.recordings.timebase import Timebase

_DATA_KEYS = ("volts", "data", "signal", "signals", "samples", "codes")
_RATE_KEYS: tuple[str, ...] = (
    "rate",
    "fs",
    "sfreq",
    "srate",
    "sr",
    "fsample",
    "samplerate",
    "samplingrate",
)
_RATE_KEYS += ("samplingfrequency", "samplefrequency", "samplingfreq", "samplefreq")
_PERIOD_KEYS = ("dt", "tinterval", "interval", "sampleinterval", "samplinginterval", "xincrement")
_TIME_KEYS = ("t", "time", "times", "timestamps", "tout")
_LABEL_KEYS = ("labels", "label", "chnames", "channelnames", "channels")


@dataclass(frozen=True)
class Array(ABC):
    """An array of a file, which need not be in memory."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype

    @abstractmethod
    def load(self) -> NDArray[Any]:
        """All of it."""

    @abstractmethod
    def read(self, channels: int | None, chosen: Sequence[int], first: int) -> Blocks:
        """Blocks of the `chosen` channels. `channels` is that of `layout`."""

    def layout(self, channels: int | None) -> tuple[int, int, bool]:
        """Samples, channels, and whether time is the first axis.

        Time is the longer axis, unless `channels` says otherwise.
        """
        if self.dtype.hasobject:
            raise pickled(self.path)
        if self.dtype.kind not in "biuf":
            raise InputError(
                f"{self.path} holds values of type {self.dtype}; save a plain array of integers "
                "or real numbers"
            )
        shape = self.shape if len(self.shape) == 2 else tuple(n for n in self.shape if n != 1)
        if len(shape) > 2 or not self.shape:
            raise InputError(
                f"{self.path} has the shape {self.shape}; save samples, samples × channels or "
                "channels × samples"
            )
        rows, columns = (*shape, 1, 1)[:2]
        if not rows * columns:
            return 0, 1, True
        if channels is None and rows == columns > 1:
            raise InputError(
                f"{self.path} is {rows} × {rows}, so either axis may be time. If it is samples × "
                f"channels, give --file-channels {rows}; if not, save it transposed"
            )
        if (channels or min(rows, columns)) == columns:
            return rows, columns, True
        if channels in (None, rows):
            return columns, rows, False
        raise InputError(f"{self.path} has the shape {self.shape}, not --file-channels {channels}")


@dataclass(frozen=True)
class Sliced(Array):
    """One that can be sliced: NumPy's, or h5py's."""

    values: Any

    @classmethod
    def of(cls, path: Path, values: Any) -> "Sliced":
        return cls(path, values.shape, values.dtype, values)

    def load(self) -> NDArray[Any]:
        return np.asarray(self.values[()])

    def read(self, channels: int | None, chosen: Sequence[int], first: int) -> Blocks:
        samples, channels, time_first = self.layout(channels)
        axis = self.shape.index(samples) if time_first else -1 - self.shape[::-1].index(samples)
        low, high = min(chosen), max(chosen) + 1
        where = [slice(low, high) if n > 1 else slice(None) for n in self.shape]
        for start, stop in spans(first, samples, 4 * block_samples(high - low)):
            where[axis] = slice(start, stop)
            block = np.moveaxis(self.values[tuple(where)], axis, 0).reshape(stop - start, -1)
            yield block[:, np.subtract(chosen, low)]


def pickled(path: Path) -> InputError:
    return InputError(
        f"{path} holds pickled Python objects, which are never loaded because they can run code. "
        "Save a plain numeric array"
    )


def _key(name: str) -> str:
    """`samplerate` of `EEG.Sample_Rate`."""
    return re.sub(r"^.*[./]|_", "", name).lower()


def small(arrays: Mapping[str, Array], keys: Sequence[str], kinds: str) -> list[Any]:
    """The values of the first of `keys`, in any case, that is a small array of one of `kinds`."""
    for key in keys:
        for name, array in arrays.items():
            fits = array.dtype.kind in kinds and math.prod(array.shape) <= BLOCK_VALUES
            if _key(name) == _key(key) and fits:
                values = array.load().ravel().tolist()
                return [v.decode("latin-1") if isinstance(v, bytes) else v for v in values]
    return []


def named_source(path: Path, arrays: Mapping[str, Array], channels: int | None) -> Source:
    """The array with a usual name for samples, or failing that every long numeric one."""
    numeric = {
        name: array
        for name, array in arrays.items()
        if array.dtype.kind in "biuf" and array.shape and _key(name) not in _TIME_KEYS
    }
    long = [n for n, a in numeric.items() if math.prod(a.shape) > 1 and _key(n) not in _LABEL_KEYS]
    usual = ([name for name in long if _key(name) == key] for key in _DATA_KEYS)
    names = next(filter(None, usual), long or [n for n in numeric if _key(n) in _DATA_KEYS][:1])
    if len(names) > 1:
        names = [name for name in names if np.greater(arrays[name].shape, 1).sum() <= 2] or names
    if not names:
        if any(array.dtype.hasobject for array in arrays.values()):
            raise pickled(path)
        raise InputError(f"{path} has no array of samples; its keys are {listing(arrays)}")

    signals, homes, timings = [], [], {}
    for name in names:
        # What stands in the same structure comes before what stands elsewhere.
        scope = name[: max(map(name.rfind, "./")) + 1]
        near = {n: a for n, a in arrays.items() if n.startswith(scope)} | dict(arrays)
        labels, units = small(near, _LABEL_KEYS, "US"), small(near, ["unit", "units"], "US")
        shape, stated = arrays[name].shape, channels
        if len(names) > 1:
            stated = shape[0] if len(shape) == 2 and shape[0] == shape[1] else None
        elif channels is None and len(shape) == 2 and len(labels) in shape:
            stated = len(labels)
        samples, count, _ = arrays[name].layout(stated)
        timing = timings[name] = _timing(path, near, samples)
        for index in range(count):
            if len(names) > 1:
                label = name if count == 1 else f"{name}:{index}"
            else:
                label = labels[index].strip() if len(labels) == count else f"ch{index}"
            unit = units[index % len(units)] if len(units) in (1, count) else ""
            signals.append(
                Signal(label, samples, timing.rate, "V" if name.lower() == "volts" else unit)
            )
            homes.append(((name, count), index))

    timing = timings[max(names, key=lambda name: math.prod(arrays[name].shape))]
    return Source(
        signals,
        across_groups(homes, lambda home, some, first: arrays[home[0]].read(home[1], some, first)),
        timing.no_rate,
        complete=small(arrays, ["complete"], "b") != [False],
        notes=timing.notes,
        uneven=timing.uneven,
        left_out=tuple((n, "another array") for n in long if n not in names),
    )


@dataclass(frozen=True)
class _Timing:
    rate: float | None
    no_rate: str = ""
    notes: tuple[str, ...] = ()
    uneven: bool = False


def _timing(path: Path, arrays: Mapping[str, Array], samples: int) -> _Timing:
    rates, periods = small(arrays, _RATE_KEYS, "iuf"), small(arrays, _PERIOD_KEYS, "f")
    if len(rates) == 1 and 0 < rates[0] < math.inf:
        return _Timing(float(rates[0]))
    for name, times in arrays.items():
        fits = times.dtype.kind in "iuf" and math.prod(times.shape) == samples > 1
        if fits and _key(name) in _TIME_KEYS:
            timebase = Timebase()
            rate, no_rate = rate_of(times, timebase, None)
            note = f"the times in {path} have no unit, and are taken as seconds"
            notes = (note, *timebase.late_start(1)) if rate else ()
            return _Timing(rate, no_rate, notes, not timebase.even)
    if len(periods) == 1 and 1e-15 < periods[0] < 1:
        note = f"the sample interval in {path} has no unit, and is taken as seconds"
        return _Timing(float(f"{1 / periods[0]:.14e}"), notes=(note,))
    return _Timing(None, "it has no key 'rate' or 'fs' with one positive number")


def rate_of(times: Array, timebase: Timebase, seconds: float | None) -> tuple[float | None, str]:
    """What `Timebase.rate` makes of an array of times."""
    start = 0
    for block in times.read(1, [0], 0):
        if not np.isfinite(block).all():
            return None, f"its time of sample {start + np.isfinite(block).argmin()} is not finite"
        timebase.add(block[:, 0], start + np.arange(len(block)))
        start += len(block)
    return timebase.rate(seconds, "sample {}".format)
