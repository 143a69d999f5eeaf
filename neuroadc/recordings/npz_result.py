"""A result as NPZ: the one format that holds all of it."""

import dataclasses
import io
import os
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import InputError
from neuroadc.recordings.npy import EVENT_KEYS, FORMAT_VERSION, npz_arrays, start_and_events
from neuroadc.recordings.source import BLOCK_VALUES, printable, reading
from neuroadc.recordings.writer import Encoder, write_at
from neuroadc.result import Block, Result, RunInfo

_FIELDS = [f.name for f in dataclasses.fields(RunInfo) if f.name not in ("start", "events")]
#: More than the ZIP and NPY headers of one member take.
_OVERHEAD = 512
#: Characters kept of a run's notes, which are not known when their room is reserved.
_NOTES = 1000
#: A code, its volts and its flags.
_BYTES_PER_VALUE = 4 + 8 + 1


class NpzEncoder(Encoder):
    """Each array of an archive is stored whole, so the archive is laid out at the end.

    Until then the file holds the codes, followed by zeros that reserve the room for the rest. The
    archive overwrites it from the start, always behind the codes that are still to be read.
    """

    keeps_events = True
    _flags: IO[bytes] | None = None

    def start(self, file: IO[bytes]) -> None:
        self._fields = {name: np.asarray(getattr(self.info, name)) for name in _FIELDS}
        if self._fields["seed"].dtype.hasobject:  # beyond 64 bits, NumPy would pickle it
            self._fields["seed"] = np.asarray(str(self.info.seed))
        if self.info.start:
            self._fields["start"] = np.asarray(self.info.start.isoformat())
        for key, values in zip(EVENT_KEYS, zip(*self.info.events, strict=True), strict=False):
            self._fields[key] = np.asarray(values)
        self._fields["format_version"] = np.asarray(FORMAT_VERSION)
        self._fixed = sum(a.nbytes + _OVERHEAD for a in self._fields.values())
        self._fixed += 6 * _OVERHEAD + 4 * _NOTES
        self._flags = tempfile.TemporaryFile(buffering=0, dir=Path(file.name).parent)  # noqa: SIM115
        write_at(file, 0, bytes(self._fixed))

    def append(self, file: IO[bytes], block: Block, start: int) -> None:
        assert self._flags is not None
        done, more = start * len(self.info.labels), block.codes.size
        write_at(file, self._fixed + done * _BYTES_PER_VALUE, bytes(more * _BYTES_PER_VALUE))
        write_at(file, _OVERHEAD + 4 * done, block.codes.astype("<i4").tobytes())
        write_at(self._flags, done, block.flags.astype("u1").tobytes())

    def finish(self, file: IO[bytes], samples: int, complete: bool) -> None:
        assert self._flags is not None
        shape = (samples, len(self.info.labels))
        count = shape[0] * shape[1]
        file.seek(0)
        with open(file.name, "rb", buffering=0) as back, zipfile.ZipFile(file, "w") as archive:
            _store(archive, "codes", "<i4", shape, _values(back, _OVERHEAD, "<i4", count))
            codes = _values(back, file.tell() - 4 * count, "<i4", count)
            lsb = np.float64(self.info.lsb)
            _store(archive, "volts", "<f8", shape, (piece * lsb for piece in codes))
            _store(archive, "flags", "|u1", shape, _values(self._flags, 0, "u1", count))
            notes = np.asarray("\n".join(map(printable, self.run_notes))[:_NOTES])
            late = {"complete": np.asarray(complete), "notes": notes}
            for name, value in {**self._fields, **late}.items():
                _store(archive, name, value.dtype.str, value.shape, [value])
        file.truncate()

    def close(self) -> None:
        if self._flags is not None:
            self._flags.close()


def _values(file: IO[bytes], position: int, dtype: str, count: int) -> Iterator[NDArray[Any]]:
    file.seek(position)
    for start in range(0, count, BLOCK_VALUES):
        size = min(BLOCK_VALUES, count - start)
        yield np.frombuffer(file.read(size * np.dtype(dtype).itemsize), dtype, size)


def _store(
    archive: zipfile.ZipFile,
    key: str,
    dtype: str,
    shape: tuple[int, ...],
    pieces: Iterable[NDArray[Any]],
) -> None:
    header = io.BytesIO()
    layout = {"descr": dtype, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, layout)
    # A ZipInfo's date is fixed, so the same run gives the same bytes.
    with archive.open(zipfile.ZipInfo(f"{key}.npy"), "w", force_zip64=True) as member:
        member.write(header.getvalue())
        for piece in pieces:
            member.write(piece.astype(dtype, copy=False).tobytes())


def is_result(path: str | os.PathLike[str]) -> bool:
    """Whether `path` is an NPZ result of ours, of any format version."""
    try:
        with zipfile.ZipFile(path) as archive:
            return {"format_version.npy", "design.npy"} <= set(archive.namelist())
    except (OSError, ValueError, zipfile.BadZipFile, NotImplementedError):
        return False


def load_result(path: str | os.PathLike[str]) -> Result:
    """The whole of an NPZ result, in memory."""
    path = Path(path)
    if path.suffix.lower() != ".npz" and path.is_file() and not is_result(path):
        raise InputError(f"only an NPZ file holds a whole result; read {path} with `recording`")
    with reading(path):
        arrays = npz_arrays(path)
        keys = ["format_version", "codes", "flags", "complete", "notes", *_FIELDS]
        if missing := [key for key in keys if key not in arrays]:
            raise InputError(
                f"{path} is not a neuroadc result: it has no {missing[0]!r}. "
                "Read other files with `recording`"
            )
        try:
            fields = {name: arrays[name].load().tolist() for name in _FIELDS}
            fields = {k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()}
            fields["start"], fields["events"] = start_and_events(arrays)
            info = RunInfo(**{**fields, "seed": int(fields["seed"])})
            codes = arrays["codes"].load().astype(np.int32, casting="safe", copy=False)
            flags = arrays["flags"].load().astype(np.uint8, casting="safe", copy=False)
            if codes.shape[1:] != (len(info.labels),) or flags.shape != codes.shape:
                raise ValueError("its codes, flags and labels differ in shape")
            complete = bool(arrays["complete"].load())
            notes = tuple(str(arrays["notes"].load()).splitlines())
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(f"{path} is not a valid result: {error}. Run it again") from error
    return Result(info=info, codes=codes, flags=flags, complete=complete, notes=notes)
