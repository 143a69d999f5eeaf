"""NumPy's NPY and NPZ, read in pieces. Nothing is ever unpickled."""

import math
import shutil
import tempfile
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import InputError
from neuroadc.recordings.arrays import Array, named_source, pickled, small
from neuroadc.recordings.flat import read_interleaved
from neuroadc.recordings.source import (
    Blocks,
    Reading,
    Signal,
    Source,
    block_samples,
    read_exactly,
    spans,
    truncated,
)
from neuroadc.result import Event

#: The newest layout of a result that this code reads, and the one that it writes.
FORMAT_VERSION = 1
#: The keys of a result's events, in the order of an event's fields.
EVENT_KEYS = ("event_onsets", "event_durations", "event_texts")


@dataclass(frozen=True)
class _Stored(Array):
    """An array in a file or an archive, of which only the header has been read."""

    open: Callable[[], AbstractContextManager[IO[bytes]]]
    fortran: bool
    start: int

    def load(self) -> NDArray[Any]:
        if self.dtype.hasobject:
            raise pickled(self.path)
        with self.open() as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    def read(self, channels: int | None, chosen: Sequence[int], first: int) -> Blocks:
        samples, channels, time_first = self.layout(channels)
        width = self.dtype.itemsize
        with ExitStack() as stack:
            file = stack.enter_context(self.open())
            if channels == 1 or time_first != self.fortran:
                file.seek(self.start + first * channels * width)
                left = samples - first
                yield from read_interleaved(file, self.path, self.dtype, left, channels, chosen)
                return
            if isinstance(file, zipfile.ZipExtFile):  # in which each seek starts again
                member, file = file, stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(member, file)
            for start, stop in spans(first, samples, block_samples(len(chosen))):
                block = np.empty((len(chosen), stop - start), self.dtype)
                for row, channel in zip(block, chosen, strict=True):
                    file.seek(self.start + (channel * samples + start) * width)
                    row[:] = np.frombuffer(read_exactly(file, row.nbytes, self.path), self.dtype)
                yield block.T


def _header(path: Path, opener: Callable[[], Any], size: int) -> Array:
    npy = np.lib.format
    with opener() as file:
        try:
            old = npy.read_magic(file) == (1, 0)
            read = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
            shape, fortran, dtype = read(file)
        except (ValueError, TypeError, SyntaxError, tokenize.TokenError) as error:
            if "EOF: reading" in str(error):
                raise truncated(path, "it ends inside its header") from error
            raise InputError(
                f"{path} has no valid NPY header; save it with numpy.save, or give it the "
                "extension of its format"
            ) from error
        array = _Stored(path, shape, dtype, opener, fortran, file.tell())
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
    version = small(arrays, ["format_version"], "iu") if "design" in arrays else None
    if version and version[0] > FORMAT_VERSION:
        raise InputError(
            f"{path} is a result of format version {version[0]}, and this neuroadc reads up to "
            f"version {FORMAT_VERSION}. Upgrade neuroadc"
        )
    return arrays


def open_npy(path: Path, how: Reading) -> Source:
    array = _header(path, partial(path.open, "rb"), path.stat().st_size)
    samples, count, _ = array.layout(how.file_channels)
    signals = [Signal(f"ch{index}", samples) for index in range(count)]
    return Source(signals, partial(array.read, how.file_channels))


def open_npz(path: Path, how: Reading) -> Source:
    arrays = npz_arrays(path)
    source = named_source(path, arrays, how.file_channels)
    if "format_version" not in arrays or not (latency := small(arrays, ["latency"], "f")):
        return source
    start, events = start_and_events(arrays)
    shown = [event._replace(onset=event.onset + latency[0]) for event in events]
    return replace(source, maker="neuroadc", left_out=(), start=start, events=lambda: shown)


def start_and_events(arrays: Mapping[str, Array]) -> tuple[datetime | None, tuple[Event, ...]]:
    """Those of a result's input."""
    try:
        starts = [datetime.fromisoformat(text) for text in small(arrays, ["start"], "U")]
        fields = zip(*(arrays[k].load().tolist() for k in EVENT_KEYS if k in arrays), strict=True)
        events = tuple(Event(float(at), float(length), str(text)) for at, length, text in fields)
    except (TypeError, ValueError) as error:
        path = arrays["format_version"].path
        raise InputError(f"{path} is not a valid result: {error}. Run it again") from error
    return (starts[0] if starts else None), events
