"""Flat binary: interleaved samples with no header, as Open Ephys and SpikeGLX store them."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import InputError
from neuroadc.recordings.source import Signal, Source, block_samples, read_exactly


def read_interleaved(
    file: IO[bytes], path: Path, dtype: np.dtype, samples: int, channels: int, chosen: Sequence[int]
) -> Iterator[NDArray[Any]]:
    """Blocks of the `chosen` channels, from the file's position on."""
    size = block_samples(channels)
    for start in range(0, samples, size):
        data = read_exactly(file, min(size, samples - start) * channels * dtype.itemsize, path)
        yield np.frombuffer(data, dtype).reshape(-1, channels)[:, chosen]


def open_flat(path: Path, dtype: Any, channels: int | None) -> Source:
    if dtype is None or channels is None:
        raise InputError(
            f"{path} is read as flat binary, which does not state its layout: give --dtype and "
            "--file-channels, like --dtype int16 --file-channels 32"
        )
    kind = _sample_type(dtype)
    size, frame = path.stat().st_size, channels * kind.itemsize
    if size % frame:
        raise InputError(
            f"{path} has {size} bytes, which is not a whole number of samples of {channels} "
            f"channels of {kind.name} ({frame} bytes each). Check --dtype and --file-channels, "
            "which counts sync channels too; if they are right, the file is truncated"
        )

    def read(chosen: Sequence[int]) -> Iterator[NDArray[Any]]:
        with path.open("rb") as file:
            yield from read_interleaved(file, path, kind, size // frame, channels, chosen)

    signals = [Signal(f"ch{index}", size // frame) for index in range(channels)]
    return Source(signals, read, step="file unit" if kind.kind == "f" else "count")


def _sample_type(dtype: Any) -> np.dtype:
    try:
        kind = np.dtype(dtype)
    except (TypeError, ValueError, SyntaxError):
        kind = None
    # NumPy takes `int` and `float` as 64 bits, and C programmers as 32.
    if kind is None or kind.kind not in "iuf" or str(dtype) in ("int", "uint", "float", "long"):
        raise InputError(
            f"--dtype {dtype!r} is not a sample type of known size; use one like int16, uint16, "
            "int32, float32 or float64, or '>i2' for big-endian"
        )
    return kind
