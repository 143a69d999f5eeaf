"""Flat binary: interleaved samples, or packed bits, with no header."""

from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np

from neuroadc.base.errors import InputError
from neuroadc.recordings.source import (
    Blocks,
    Reading,
    Signal,
    Source,
    block_samples,
    read_exactly,
    spans,
)

_BIT_ORDERS: dict[str, Literal["big", "little"]] = {"bit": "big", "bit-lsb": "little"}


def read_interleaved(
    file: IO[bytes], path: Path, dtype: np.dtype, samples: int, channels: int, chosen: Sequence[int]
) -> Blocks:
    """Blocks of the `chosen` channels, from the file's position on."""
    for start, stop in spans(0, samples, block_samples(channels)):
        data = read_exactly(file, (stop - start) * channels * dtype.itemsize, path)
        yield np.frombuffer(data, dtype).reshape(-1, channels)[:, chosen]


def open_flat(path: Path, how: Reading) -> Source:
    if isinstance(how.dtype, str) and how.dtype in _BIT_ORDERS:
        return _open_bits(path, _BIT_ORDERS[how.dtype], how.file_channels or 1)
    if how.dtype is None or how.file_channels is None:
        raise InputError(
            f"{path} is read as flat binary, which does not state its layout: give --dtype and "
            "--file-channels, like --dtype int16 --file-channels 32, or --dtype bit for packed bits"
        )
    kind, channels = _sample_type(how.dtype), how.file_channels
    size, frame = path.stat().st_size, channels * kind.itemsize
    if size % frame:
        raise InputError(
            f"{path} has {size} bytes, which is not a whole number of samples of {channels} "
            f"channels of {kind.name} ({frame} bytes each). Check --dtype and --file-channels, "
            "which counts sync channels too; if they are right, the file is truncated: cut its "
            f"last {size % frame} bytes off"
        )

    def read(chosen: Sequence[int], first: int) -> Blocks:
        with path.open("rb") as file:
            file.seek(first * frame)
            yield from read_interleaved(file, path, kind, size // frame - first, channels, chosen)

    signals = [Signal(f"ch{index}", size // frame) for index in range(channels)]
    return Source(signals, read, step="file unit" if kind.kind == "f" else "count")


def _open_bits(path: Path, order: Literal["big", "little"], channels: int) -> Source:
    samples = 8 * path.stat().st_size // channels

    def read(chosen: Sequence[int], first: int) -> Blocks:
        with path.open("rb") as file:
            for start, stop in spans(first, samples, block_samples(channels)):
                byte, bit = divmod(start * channels, 8)
                count = (stop - start) * channels
                file.seek(byte)
                packed = np.frombuffer(read_exactly(file, (bit + count + 7) // 8, path), np.uint8)
                bits = np.unpackbits(packed, bitorder=order)[bit : bit + count]
                yield bits.reshape(-1, channels)[:, chosen]

    signals = [Signal(f"ch{index}", samples) for index in range(channels)]
    note = f"each byte of {path} is read from its top bit down; --dtype bit-lsb is the other order"
    return Source(signals, read, step="count", notes=(note,) if order == "big" else ())


def _sample_type(dtype: Any) -> np.dtype:
    try:
        kind = np.dtype(dtype)
    except (TypeError, ValueError, SyntaxError):
        kind = None
    # NumPy takes `int` and `float` as 64 bits, and C programmers as 32.
    if kind is None or kind.kind not in "iuf" or str(dtype) in ("int", "uint", "float", "long"):
        raise InputError(
            f"--dtype {dtype!r} is not a sample type of known size; use one like int16, uint16, "
            "int32, float32 or float64, '>i2' for big-endian, or bit"
        )
    return kind
