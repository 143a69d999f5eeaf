"""NumPy's NPY and NPZ, read in pieces. Nothing is ever unpickled."""

import math
import shutil
import tempfile
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import InputError
from neuroadc.recordings.flat import read_interleaved
from neuroadc.recordings.source import (
    BLOCK_VALUES,
    Signal,
    Source,
    block_samples,
    listing,
    read_exactly,
    truncated,
)
from neuroadc.recordings.timebase import Timebase

#: The newest layout of a result that this code reads, and the one that it writes.
FORMAT_VERSION = 1

_DATA_KEYS = ("volts", "data", "signal", "signals", "samples", "codes")
_RATE_KEYS = ("rate", "fs", "sfreq", "srate", "sr", "sample_rate", "samplerate", "sampling_rate")
_TIME_KEYS = ("t", "time", "times", "timestamps")
_LABEL_KEYS = ("labels", "ch_names", "channel_names", "channels")


@dataclass(frozen=True)
class Array:
    """An array in a file or an archive, of which only the header has been read."""

    path: Path
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype
    start: int

    def load(self) -> NDArray[Any]:
        if self.dtype.hasobject:
            raise _pickled(self.path)
        with self.open() as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    def layout(self, channels: int | None) -> tuple[int, int, bool]:
        """Samples, channels, and whether each channel is stored whole before the next.

        Time is the longer axis, unless `channels` says otherwise.
        """
        if self.dtype.hasobject:
            raise _pickled(self.path)
        if self.dtype.kind not in "iuf":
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
            return 0, 1, False
        if channels is None and rows == columns > 1:
            raise InputError(
                f"{self.path} is {rows} × {rows}, so either axis may be time. If it is samples × "
                f"channels, give --file-channels {rows}; if not, save it transposed"
            )
        if (channels or min(rows, columns)) == columns:
            return rows, columns, self.fortran and columns > 1
        if channels in (None, rows):
            return columns, rows, not self.fortran and rows > 1
        raise InputError(f"{self.path} has the shape {self.shape}, not --file-channels {channels}")

    def read(self, channels: int | None, chosen: Sequence[int]) -> Iterator[NDArray[Any]]:
        samples, channels, planar = self.layout(channels)
        with ExitStack() as stack:
            file = stack.enter_context(self.open())
            if not planar:
                file.read(self.start)
                yield from read_interleaved(file, self.path, self.dtype, samples, channels, chosen)
                return
            if isinstance(file, zipfile.ZipExtFile):  # in which each seek starts again
                member, file = file, stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(member, file)
            size, width = block_samples(len(chosen)), self.dtype.itemsize
            for start in range(0, samples, size):
                block = np.empty((len(chosen), min(size, samples - start)), self.dtype)
                for row, channel in zip(block, chosen, strict=True):
                    file.seek(self.start + (channel * samples + start) * width)
                    row[:] = np.frombuffer(read_exactly(file, row.nbytes, self.path), self.dtype)
                yield block.T


def _pickled(path: Path) -> InputError:
    return InputError(
        f"{path} holds pickled Python objects, which are never loaded because they can run code. "
        "Save a plain numeric array"
    )


def _header(path: Path, opener: Callable[[], Any], size: int) -> Array:
    npy = np.lib.format
    with opener() as file:
        try:
            old = npy.read_magic(file) == (1, 0)
            header = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
        except (ValueError, TypeError, SyntaxError, tokenize.TokenError) as error:
            if "EOF: reading" in str(error):
                raise truncated(path, "it ends inside its header") from error
            raise InputError(
                f"{path} has no valid NPY header; save it with numpy.save, or for flat binary "
                "give --dtype and --file-channels"
            ) from error
        array = Array(path, opener, *header, file.tell())
    needed = array.start + math.prod(array.shape) * array.dtype.itemsize
    if min(array.shape, default=0) < 0 or (size < needed and not array.dtype.hasobject):
        raise truncated(path, f"the shape {array.shape} needs {needed} bytes, and it has {size}")
    return array


@contextmanager
def _archive(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError) as error:
        raise InputError(
            f"{path} is truncated, damaged or not an NPZ file ({error}). Copy or export it again"
        ) from error


@contextmanager
def _member(path: Path, name: str) -> Iterator[IO[bytes]]:
    with _archive(path) as archive, archive.open(name) as file:
        yield file


def npz_arrays(path: Path) -> dict[str, Array]:
    """The arrays of an NPZ file by key. Refuses a result of a newer format."""
    with _archive(path) as archive:
        sizes = {m.filename: m.file_size for m in archive.infolist()}
    arrays = {
        name.removesuffix(".npy"): _header(path, partial(_member, path, name), size)
        for name, size in sizes.items()
        if name.endswith(".npy")
    }
    version = _small(arrays, ["format_version"], "iu") if "design" in arrays else None
    if version and version[0] > FORMAT_VERSION:
        raise InputError(
            f"{path} is a result of format version {version[0]}, and this neuroadc reads up to "
            f"version {FORMAT_VERSION}. Upgrade neuroadc"
        )
    return arrays


def _small(arrays: dict[str, Array], keys: Sequence[str], kinds: str) -> list[Any]:
    """The values of the first of `keys`, in any case, that is a small array of one of `kinds`."""
    for key in keys:
        for name, array in arrays.items():
            fits = array.dtype.kind in kinds and math.prod(array.shape) <= BLOCK_VALUES
            if name.lower() == key and fits:
                values = array.load().ravel().tolist()
                return [v.decode("latin-1") if isinstance(v, bytes) else v for v in values]
    return []


def open_npy(path: Path, channels: int | None) -> Source:
    array = _header(path, partial(path.open, "rb"), path.stat().st_size)
    samples, count, _ = array.layout(channels)
    signals = [Signal(f"ch{index}", samples) for index in range(count)]
    return Source(signals, partial(array.read, channels))


def open_npz(path: Path, channels: int | None) -> Source:
    arrays = npz_arrays(path)
    times = next((a for name, a in arrays.items() if name.lower() in _TIME_KEYS), None)
    numeric = {
        name: array
        for name, array in arrays.items()
        if array.dtype.kind in "iuf" and array.shape and name.lower() not in _TIME_KEYS
    }
    names = [name for key in _DATA_KEYS for name in numeric if name.lower() == key][:1] or [
        name
        for name, array in numeric.items()
        if math.prod(array.shape) > 1 and name.lower() not in _LABEL_KEYS
    ]
    if not names:
        if any(array.dtype.hasobject for array in arrays.values()):
            raise _pickled(path)
        raise InputError(f"{path} has no array of samples; its keys are {listing(arrays)}")

    labels = _small(arrays, _LABEL_KEYS, "US")
    units = _small(arrays, ["unit", "units"], "US")
    rates = _small(arrays, _RATE_KEYS, "iuf")
    rate, no_rate, notes = None, "it has no key 'rate' with one positive number", []
    timebase = Timebase()
    if len(rates) == 1 and 0 < rates[0] < math.inf:
        rate = float(rates[0])
    elif times and times.dtype.kind in "iuf" and math.prod(times.shape) in numeric[names[0]].shape:
        rate, no_rate = _rate_of(times, timebase)
        if rate:
            notes = [f"the times in {path} have no unit, and are taken as seconds"]
            notes += timebase.late_start(1)
    if channels is None and len(names) == 1 and len(arrays[names[0]].shape) == 2:
        channels = len(labels) if len(labels) in arrays[names[0]].shape else None

    signals, homes = [], []
    for name in names:
        samples, count, _ = arrays[name].layout(channels if len(names) == 1 else None)
        for index in range(count):
            if len(names) > 1:
                label = name if count == 1 else f"{name}:{index}"
            else:
                label = labels[index] if len(labels) == count else f"ch{index}"
            unit = units[index % len(units)] if len(units) in (1, count) else ""
            signals.append(Signal(label, samples, rate, "V" if name.lower() == "volts" else unit))
            homes.append((name, count, index))

    def read(chosen: Sequence[int]) -> Iterator[NDArray[Any]]:
        runs = groupby((homes[index] for index in chosen), key=lambda home: home[:2])
        streams = [arrays[name].read(count, [h[2] for h in run]) for (name, count), run in runs]
        return streams[0] if len(streams) == 1 else _side_by_side(streams)

    complete = _small(arrays, ["complete"], "b") != [False]
    return Source(
        signals, read, no_rate, complete=complete, notes=tuple(notes), uneven=not timebase.even
    )


def _rate_of(times: Array, timebase: Timebase) -> tuple[float | None, str]:
    start = 0
    for block in times.read(1, [0]):
        if not np.isfinite(block).all():
            return None, f"its time of sample {start + np.isfinite(block).argmin()} is not finite"
        timebase.add(block[:, 0], start + np.arange(len(block)))
        start += len(block)
    return timebase.rate(None, "sample {}".format)


def _side_by_side(streams: Sequence[Iterator[NDArray[Any]]]) -> Iterator[NDArray[Any]]:
    """Join the columns of equally long streams whose blocks differ in size."""
    empty = np.empty((0, 0))
    held: list[NDArray[Any]] = [empty] * len(streams)
    while True:
        held = [b if len(b) else next(s, empty) for b, s in zip(held, streams, strict=True)]
        if not (size := min(map(len, held))):
            return
        yield np.hstack([block[:size] for block in held])
        held = [block[size:] for block in held]
