"""Opening a recording, and choosing a writer by the file's extension."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from neuroadc.base.errors import InputError
from neuroadc.recordings.edf_writer import BdfEncoder, EdfEncoder
from neuroadc.recordings.libraries.with_mne import from_object
from neuroadc.recordings.npz_result import NpzEncoder
from neuroadc.recordings.readers import open_source
from neuroadc.recordings.recording import Recording
from neuroadc.recordings.source import Reading, reading
from neuroadc.recordings.tables.writer import CsvEncoder, TsvEncoder
from neuroadc.recordings.wav import WavEncoder
from neuroadc.recordings.writer import Encoder, ResultWriter
from neuroadc.result import Block, Result, RunInfo

_ENCODERS: dict[str, type[Encoder]] = {
    ".npz": NpzEncoder,
    ".edf": EdfEncoder,
    ".bdf": BdfEncoder,
    ".wav": WavEncoder,
    ".csv": CsvEncoder,
    ".tsv": TsvEncoder,
}


def open_recording(
    path: Any,
    *,
    channels: Sequence[int | str] = (),
    need_volts: bool = True,
    need_rate: bool = True,
    **options: Any,
) -> Recording:
    """Open a file or a folder of any format, an MNE `Raw` or a SpikeInterface recording.

    `channels` are indices or labels; none means every data channel. `options` are the fields of
    `Reading`. With `need_volts=False` a missing scale means file units, and with `need_rate=False`
    a missing rate is 1.
    """
    how = Reading(**options)
    if isinstance(channels, int | str):
        channels = [channels]
    if not isinstance(path, str | os.PathLike):
        name, source = from_object(path)
        return Recording(name, str(name), source, how, channels, need_volts, need_rate)
    with reading(path := Path(path)):
        return Recording(path, *open_source(path, how), how, channels, need_volts, need_rate)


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
