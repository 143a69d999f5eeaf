"""Choosing a reader or a writer by the file's extension."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

from numpy.typing import DTypeLike

from neuroadc.base.errors import InputError
from neuroadc.recordings.edf import open_edf
from neuroadc.recordings.edf_writer import BdfEncoder, EdfEncoder
from neuroadc.recordings.flat import open_flat
from neuroadc.recordings.npy import open_npy, open_npz
from neuroadc.recordings.npz_result import NpzEncoder
from neuroadc.recordings.recording import Recording
from neuroadc.recordings.source import Source, reading
from neuroadc.recordings.table import CsvEncoder, TsvEncoder, open_table
from neuroadc.recordings.wav import WavEncoder, open_wav
from neuroadc.recordings.writer import Encoder, ResultWriter
from neuroadc.result import Block, Result, RunInfo

_MAX_FILE_CHANNELS = 1 << 16
_FLAT = (".dat", ".bin", ".raw", ".lfp")
_READERS = {".wav": open_wav, ".edf": open_edf, ".bdf": open_edf}
#: Formats whose layout can be in doubt, which `file_channels` settles.
_ARRAYS = {
    ".npy": open_npy,
    ".npz": open_npz,
    ".csv": open_table,
    ".tsv": open_table,
    ".txt": open_table,
}
_ENCODERS: dict[str, type[Encoder]] = {
    ".npz": NpzEncoder,
    ".edf": EdfEncoder,
    ".bdf": BdfEncoder,
    ".wav": WavEncoder,
    ".csv": CsvEncoder,
    ".tsv": TsvEncoder,
}


def open_recording(
    path: str | os.PathLike[str],
    *,
    rate: float | None = None,
    scale: float | None = None,
    channels: Sequence[int | str] = (),
    dtype: DTypeLike | None = None,
    file_channels: int | None = None,
    need_volts: bool = True,
) -> Recording:
    """Open a WAV, NPY, NPZ, EDF, BDF, CSV, TSV or flat binary file.

    `rate` (Hz) and `scale` (volts per file unit) are needed where the file lacks them, and replace
    its own where it has them. With `need_volts=False` a missing scale means file units.
    `channels` are indices or labels; none means every data channel. `dtype` and `file_channels`
    describe flat binary; `file_channels` also says which axis of an array is not time.
    """
    path = Path(path)
    if rate is not None and not 0 < rate < math.inf:
        raise InputError(f"--rate must be above zero, like 20kHz, not {rate:g}")
    if scale is not None and not 0 < abs(scale) < math.inf:
        raise InputError(f"--scale must be finite and not zero, like 1uV, not {scale:g}")
    if file_channels is not None and not 1 <= file_channels <= _MAX_FILE_CHANNELS:
        raise InputError(f"--file-channels must be 1 to {_MAX_FILE_CHANNELS}, not {file_channels}")
    if isinstance(channels, int | str):
        channels = [channels]
    with reading(path):
        source = _open_source(path, dtype, file_channels)
    return Recording(path, source, rate=rate, scale=scale, channels=channels, need_volts=need_volts)


def _open_source(path: Path, dtype: DTypeLike | None, file_channels: int | None) -> Source:
    size, suffix = path.stat().st_size, path.suffix.lower()
    if not path.is_file():
        raise InputError(f"{path} is a folder, a pipe or a device; name the recording's file")
    if not size:
        raise InputError(f"{path} is empty: it has 0 bytes. Copy or export it again")
    if suffix not in _READERS and suffix not in _ARRAYS:
        if suffix in _FLAT or dtype is not None:
            return open_flat(path, dtype, file_channels)
        raise InputError(
            f"{path} is of no kind that neuroadc reads: {', '.join([*_ARRAYS, *_READERS])}. "
            "Export it as one of them, or for flat binary give --dtype and --file-channels"
        )
    if dtype is not None:
        raise InputError(
            f"--dtype is for flat binary, and a {suffix} file states its own format. Leave it out, "
            f"or if {path} has no header, rename it to .bin"
        )
    if suffix in _ARRAYS:
        return _ARRAYS[suffix](path, file_channels)
    source = _READERS[suffix](path)
    if file_channels not in (None, len(source.signals)):
        raise InputError(
            f"{path} has {len(source.signals)} data channels, not --file-channels {file_channels}. "
            "Leave that out, and choose channels with --channel"
        )
    return source


def open_writer(path: str | os.PathLike[str], info: RunInfo) -> ResultWriter:
    """A writer of NPZ, EDF, BDF, WAV, CSV or TSV. Refuses at once what could not be written."""
    path = Path(path)
    if path.suffix.lower() not in _ENCODERS:
        raise InputError(f"cannot write {path}: end its name with one of {', '.join(_ENCODERS)}")
    return ResultWriter(_ENCODERS[path.suffix.lower()](path, info))


def save_result(result: Result, path: str | os.PathLike[str]) -> None:
    """Write `result` to `path`, in the format of its extension. An incomplete one stays marked."""
    with open_writer(path, result.info) as writer:
        writer.write(Block(result.codes, result.flags))
        writer.remark(result.notes)
        writer._publish(result.complete)
