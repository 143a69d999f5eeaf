"""How each of neo's readers is called, and where it is mended."""

import logging
import os
import re
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any
from xml.etree import ElementTree

import numpy as np

from neuroadc.base.errors import InputError
from neuroadc.recordings.source import cut_short

# Mending replaces names in neo's modules while a header is parsed.
_LOCK = threading.Lock()
#: A Neuralynx or Blackrock clock that jumps by more than this has paused.
_GAP_MS = 1.0
#: The part number of each type of Neuropixels probe, for files that state only the type.
_PROBES = {"0": "NP1010", "21": "NP2000", "24": "NP2010"}


def reader_class(name: str) -> Any:
    return getattr(import_module(f"neo.rawio.{name.lower()}rawio"), f"{name}RawIO")


def parsed(name: str, path: Path) -> tuple[Any, list[str]]:
    """A reader with its header parsed, and notes on the file."""
    kind, notes = reader_class(name), list[str]()
    module = sys.modules[kind.__module__]
    with _LOCK, ExitStack() as stack:
        stack.enter_context(_quiet())
        flooring = _Flooring(notes)
        mends: dict[str, Any] = {"np": flooring, "get_memmap_shape": flooring.shape}
        stack.enter_context(_patch().multiple(module, create=True, **mends))
        if name in _OPENERS:
            return _OPENERS[name](kind, module, path, notes), notes
        place = _folder(path) if kind.rawmode == "one-dir" else path
        return _parse(kind(str(place))), notes


def _parse(reader: Any) -> Any:
    reader.parse_header()
    return reader


def _folder(path: Path) -> Path:
    return path if path.is_dir() else path.parent


@contextmanager
def _quiet() -> Iterator[None]:
    logger = logging.getLogger("neo")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


class _Flooring:
    """NumPy, but a file that ends inside a record is mapped up to that record."""

    def __init__(self, notes: list[str]) -> None:
        self._notes = notes

    def __getattr__(self, name: str) -> Any:
        return getattr(np, name)

    def load(self, file: Any, **more: Any) -> Any:
        """Open Ephys's time stamps only place a recording, and a crash leaves them unfinished."""
        with suppress(OSError, ValueError, EOFError):
            return np.load(file, **{**more, "allow_pickle": False})
        return np.empty(0, np.int64)

    def memmap(
        self,
        filename: Any,
        dtype: Any = "u1",
        mode: Any = "r",
        offset: int = 0,
        shape: Any = None,
        **more: Any,
    ) -> Any:
        if isinstance(filename, str | os.PathLike) and shape is None:
            shape = self.whole(filename, np.dtype(dtype).itemsize, offset)
        return np.memmap(filename, dtype, "r", offset, shape, **more)

    def shape(self, filename: Any, dtype: Any, num_channels: int, offset: int = 0) -> Any:
        """In the place of neo's `get_memmap_shape`."""
        frame = np.dtype(dtype).itemsize * num_channels
        return self.whole(filename, frame, offset), num_channels

    def whole(self, filename: Any, record: int, offset: int) -> int:
        count, spare = divmod(os.path.getsize(filename) - offset, record)
        if spare and not self._notes:
            self._notes.append(cut_short(Path(filename), "its last record is not whole"))
        return count


def _patch() -> Any:
    from unittest import mock  # with asyncio, it would slow every command's start

    return mock.patch


def _intan(kind: Any, module: ModuleType, path: Path, notes: list[str]) -> Any:
    """neo would read every time stamp, and refuse a jump. The two ends show as much."""
    with _patch().object(kind, "_assert_timestamp_continuity"):
        reader = _parse(kind(str(path)))
    with suppress(IndexError, KeyError):  # it may have no time stamps
        stamps = reader._raw_data["timestamp"]
        stamps = stamps[0] if isinstance(stamps, list) else stamps
        if (int(stamps[-1].flat[-1]) - int(stamps[0].flat[0]) + 1 - stamps.size) % 2**32:
            notes.append(f"the time stamps of {path} jump; its samples are taken as even")
    return reader


def _neuralynx(kind: Any, module: ModuleType, path: Path, notes: list[str]) -> Any:
    """Spike files are not read, and events only if they parse."""
    folder = _folder(path)
    signals = [p.name for p in sorted(folder.iterdir()) if p.suffix.lower() == ".ncs"]
    signals = signals if path.is_dir() else [path.name]
    events = [p.name for p in sorted(folder.iterdir()) if p.suffix.lower() == ".nev"]
    with suppress(Exception):
        return _parse(kind(str(folder), signals + events, gap_tolerance_ms=_GAP_MS))
    return _parse(kind(str(folder), signals, gap_tolerance_ms=_GAP_MS))


def _blackrock(kind: Any, module: ModuleType, path: Path, notes: list[str]) -> Any:
    """An interrupted recorder leaves its last packet too short, or states no length for it."""
    size = path.stat().st_size

    def packets(reader: Any, spec: str, number: int) -> list[dict[str, Any]]:
        basic, found = reader._nsx_basic_header[number], []
        at, frame = int(basic["bytes_in_headers"]), 2 * int(basic["channel_count"])
        while size - at > 13:
            header = reader._read_nsx_dataheader(spec, number, at)
            if header["header_flag"] != 1:
                raise ValueError(f"no packet starts at byte {at}")
            at += header.dtype.itemsize
            stated, there = int(header["nb_data_points"]), (size - at) // frame
            if cut := stated > there or not (stated or _next_byte(path, at) == b"\1"):
                notes[:] = [cut_short(path, f"a packet states {stated} samples, and has {there}")]
            count = there if cut else stated
            place = {"filename": str(path), "dtype": "int16", "offset": at, "num_samples": count}
            found.append({"timestamp": header["timestamp"], "memmap_kwargs": place})
            at = size if cut else at + count * frame
        return found

    options = {"nsx_to_load": int(path.suffix[-1]), "gap_tolerance_ms": _GAP_MS}
    with _patch().object(kind, "_parse_nsx_data_v22_v30", packets):
        with suppress(Exception):
            return _parse(kind(str(path), **options))
        return _parse(kind(str(path), load_nev=False, **options))


def _next_byte(path: Path, place: int) -> bytes:
    with path.open("rb") as file:
        file.seek(place)
        return file.read(1)


def _open_ephys_legacy(kind: Any, module: Any, path: Path, notes: list[str]) -> Any:
    record = np.dtype(module.continuous_dtype).itemsize
    for file in _folder(path).glob("*.continuous"):
        _Flooring(notes).whole(file, record, module.HEADER_SIZE)
    return _parse(kind(str(_folder(path))))


def _open_ephys(kind: Any, module: ModuleType, path: Path, notes: list[str]) -> Any:
    """From any folder above a recording, or any file of it."""
    above = [
        folder for folder in path.resolve().parents[:3] if (folder / "structure.oebin").exists()
    ]
    folder = above[0] if above else path.resolve()
    found = [file.parent for file in folder.rglob("structure.oebin")]
    usual = r".*/experiment\d+/recording\d+"
    if all(re.fullmatch(usual, place.as_posix()) for place in found):
        reader = _parse(kind(str(folder)))
    elif len(found) > 1:
        raise InputError(f"{path} holds {len(found)} recordings, such as {found[0]}. Name one")
    else:  # neo knows a recording only under the names that it was recorded with
        scratch = tempfile.TemporaryDirectory()
        (place := Path(scratch.name, "experiment1", "recording1")).mkdir(parents=True)
        for item in found[0].iterdir():
            (place / item.name).symlink_to(item)
        reader = _parse(kind(scratch.name))
        reader.links = scratch
    if path.suffix == ".dat":  # only its own streams
        files = reader._buffer_descriptions[0][0]
        streams = reader.header["signal_streams"]
        own = [path.samefile(files[stream["buffer_id"]]["file_path"]) for stream in streams]
        reader.header["signal_channels"] = _only(reader.header["signal_channels"], streams[own])
    return reader


def _only(channels: Any, streams: Any) -> Any:
    return channels[np.isin(channels["stream_id"], streams["id"])]


def _spikeglx(kind: Any, module: Any, path: Path, notes: list[str]) -> Any:
    """Only the file that is named, if one is."""

    def scan(folder: str) -> list[dict[str, Any]]:
        metas = [m for m in sorted(path.rglob("*.meta")) if m.with_suffix(".bin").exists()]
        return [_spikeglx_stream(module, m, notes) for m in metas or [path.with_suffix(".meta")]]

    with _patch().object(module, "scan_files", scan):
        return _parse(kind(str(_folder(path))))


def _spikeglx_stream(module: Any, meta: Path, notes: list[str]) -> dict[str, Any]:
    """neo's account of one file, with each saved channel's own gain.

    neo gives the nth saved channel the probe's nth gain, and takes the last for the sync word.
    Both are wrong if some channels were not saved.
    """
    fields, data = module.read_meta_file(meta), meta.with_suffix(".bin")
    if fields.get("fileSizeBytes") != str(data.stat().st_size):
        notes.append(cut_short(data, f"{meta.name} states another size, or none"))
    fields["fileName"] = re.split(r"[/\\]", fields.get("fileName", data.name))[-1]
    if "imroTbl" in fields:
        fields.setdefault("imDatPrb_pn", _PROBES.get(fields.get("imDatPrb_type", "0")))
        names = [entry.split(";")[0] for entry in fields["snsChanMap"]]
        if len(table := fields["imroTbl"]) >= 384:
            fields["imroTbl"] = [table[int(name[2:])] for name in names if name[:2] != "SY"]
    info = module.extract_stream_info(meta, fields)
    if "imroTbl" in fields and not info["has_sync_trace"] and names[-1][:2] != "SY":
        padded = module.extract_stream_info(meta, {**fields, "nSavedChans": len(names) + 1})
        info["channel_gains"] = padded["channel_gains"][:-1]
    return {**info, "meta_file": str(meta), "bin_file": str(data)}


def _neuroscope(kind: Any, module: ModuleType, path: Path, notes: list[str]) -> Any:
    """neo gives the low-passed files the rate of the wide-band one."""
    reader = _parse(kind(str(path)))
    if path.suffix in (".lfp", ".eeg"):
        rate = ElementTree.parse(reader.xml_file_path).findtext("fieldPotentials/lfpSamplingRate")
        reader.header["signal_channels"]["sampling_rate"] = float(rate or "nan")
    return reader


def _tdt(kind: Any, module: ModuleType, path: Path, notes: list[str]) -> Any:
    """A block is named by one of its files, and a tank by its folder."""
    index = next(iter(sorted(_folder(path).glob("*.tsq"))), path)
    return _parse(kind(str(index)))


def _plexon(kind: Any, module: ModuleType, path: Path, notes: list[str]) -> Any:
    return _parse(kind(str(path), progress_bar=False))


_OPENERS: dict[str, Callable[[Any, Any, Path, list[str]], Any]] = {
    "Intan": _intan,
    "Neuralynx": _neuralynx,
    "Blackrock": _blackrock,
    "OpenEphys": _open_ephys_legacy,
    "OpenEphysBinary": _open_ephys,
    "SpikeGLX": _spikeglx,
    "NeuroScope": _neuroscope,
    "Tdt": _tdt,
    "Plexon": _plexon,
}
