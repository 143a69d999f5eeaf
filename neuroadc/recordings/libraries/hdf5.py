"""MAT files of any version, NWB, and other HDF5 files."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from neuroadc.base.errors import InputError
from neuroadc.base.extras import require
from neuroadc.recordings.arrays import Array, Sliced, named_source, rate_of
from neuroadc.recordings.libraries.guard import fetched, guarded
from neuroadc.recordings.source import Blocks, Reading, Signal, Source, across_groups, volts_per
from neuroadc.recordings.timebase import Timebase
from neuroadc.result import Event

#: The most arrays that are looked at in one structure.
_MOST = 256


def open_mat(path: Path, how: Reading) -> Source:
    """Version 7.3 is HDF5, and is read in pieces. SciPy loads the older ones whole."""
    with path.open("rb") as file:
        if file.read(10) == b"MATLAB 7.3":
            return open_hdf5(path, how)
    from scipy.io import loadmat

    with guarded(path, "SciPy"):
        found = dict(_flattened(loadmat(path, simplify_cells=True), ""))
    arrays = {name: Sliced.of(path, values) for name, values in found.items()}
    return named_source(path, arrays, how.file_channels)


def _flattened(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    """The arrays of numbers or text in structures and cells, by their paths."""
    if isinstance(value, dict):
        for key, item in value.items():
            if not key.startswith("__"):
                yield from _flattened(item, f"{name}.{key}" if name else key)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        items = list(value) if isinstance(value, list) else list(value.flat)
        if items and all(isinstance(item, str) for item in items):
            yield name, np.array(items)
        elif items and all(
            isinstance(item, dict) and isinstance(item.get("labels"), str) for item in items
        ):
            yield f"{name}.labels", np.array([item["labels"] for item in items])
        else:
            for number, item in enumerate(items[:_MOST], 1):
                yield from _flattened(item, f"{name}{{{number}}}")
    elif np.asarray(value).dtype.kind in "biufU":
        yield name, np.asarray(value)


def _opened(path: Path) -> Any:
    h5py = require("h5py", "formats", str(path))
    with guarded(path, "h5py"):
        return h5py.File(path, "r", locking=False)


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def open_hdf5(path: Path, how: Reading) -> Source:
    file = _opened(path)
    if "nwb_version" in file.attrs or "nwb_version" in file:
        return open_nwb(path, how)
    arrays: dict[str, Array] = {}

    def letters(item: Any) -> str:
        return "".join(map(chr, np.ravel(item[()])))

    def visit(name: str, item: Any) -> None:
        if name.startswith("#"):  # MATLAB's store of what cells refer to
            return
        for key, value in item.attrs.items():
            if not key.startswith("MATLAB_") and np.asarray(value).dtype.kind in "iufUS":
                arrays[f"{name}/{key}".lstrip("/")] = Sliced.of(path, np.asarray(value))
        kind = _text(item.attrs.get("MATLAB_class", ""))
        if not hasattr(item, "dtype") or item.shape is None or "MATLAB_empty" in item.attrs:
            return
        if kind == "char":
            arrays[name] = Sliced.of(path, np.array(letters(item)))
        elif kind == "cell":
            cells = [file[reference] for reference in np.ravel(item[()])[:_MOST]]
            if all(_text(cell.attrs.get("MATLAB_class", "")) == "char" for cell in cells):
                arrays[name] = Sliced.of(path, np.array([letters(cell) for cell in cells]))
            else:
                for number, cell in enumerate(cells, 1):
                    if getattr(cell, "dtype", np.dtype("O")).kind in "iuf":
                        arrays[name if len(cells) == 1 else f"{name}{{{number}}}"] = Sliced.of(
                            path, cell
                        )
        elif item.dtype.kind in "biufS":
            arrays[name] = Sliced.of(path, item)
        elif item.dtype.metadata and item.dtype.metadata.get("vlen") in (str, bytes):
            arrays[name] = Sliced.of(path, np.array([_text(text) for text in np.ravel(item[()])]))

    with guarded(path, "h5py"):
        visit("", file)
        file.visititems(visit)
        source = named_source(path, arrays, how.file_channels)

    def read(chosen: Sequence[int], first: int) -> Blocks:
        assert file  # which closes when nothing refers to it
        return source.read(chosen, first)

    return replace(source, read=read)


def open_nwb(path: Path, how: Reading) -> Source:
    """Every time series in volts: the acquired ones, or failing those the processed ones."""
    file, found = _opened(path), list[Any]()

    def visit(name: str, item: Any) -> None:
        if (
            not hasattr(item, "dtype")
            and "data" in item
            and ("starting_time" in item or "timestamps" in item)
        ):
            data = item["data"]
            if volts_per(_text(data.attrs.get("unit", ""))) and data.ndim in (1, 2) and data.size:
                found.append(item)

    with guarded(path, "h5py"):
        for place in ("acquisition", "processing"):
            if place in file:
                file[place].visititems(visit)
        if not found:
            raise InputError(f"{path} has no time series in volts, such as an ElectricalSeries")
        series = [_Series(path, file, group) for group in found]
        main = max(series, key=lambda one: (one.name.startswith("acq"), one.data.size))
        signals = [s for one in series for s in one.signals(len(series) > 1, one is main)]
        homes = [(one, index) for one in series for index in range(one.count)]
        start, events = _start(file, main.start), list(_intervals(file, main.start))
    return Source(
        signals,
        across_groups(homes, _Series.read),
        main.no_rate,
        uneven=main.uneven,
        start=start,
        events=lambda: events,
    )


class _Series:
    """Volts are data × conversion × channel_conversion + offset. Time is always the first axis."""

    def __init__(self, path: Path, file: Any, group: Any) -> None:
        self._path, self._file, self._group = path, file, group
        self.name, self.data = group.name.lstrip("/"), group["data"]
        self.count = self.data.shape[1] if self.data.ndim == 2 else 1
        each = (
            group["channel_conversion"][()]
            if "channel_conversion" in group
            else np.ones(self.count)
        )
        self._gains = float(self.data.attrs.get("conversion", 1)) * np.asarray(each, np.float64)
        self._offset = float(self.data.attrs.get("offset", 0))
        self.rate: float | None = None
        self.no_rate, self.uneven = "it states no sample rate", False
        if "starting_time" in group:
            self.start, rate = (
                float(group["starting_time"][()]),
                float(group["starting_time"].attrs["rate"]),
            )
            self.rate = rate if 0 < rate < np.inf else None
        else:
            timebase, self.start = Timebase(), float(group["timestamps"][0])
            self.rate, self.no_rate = rate_of(Sliced.of(path, group["timestamps"]), timebase, 1.0)
            self.uneven = not timebase.even

    def signals(self, several: bool, main: bool) -> Iterator[Signal]:
        labels = [f"ch{index}" for index in range(self.count)]
        with suppress(KeyError, IndexError, ValueError):
            rows = self._group["electrodes"]
            table = self._file[rows.attrs["table"]]
            key = next((key for key in ("channel_name", "label") if key in table), None)
            if key and len(rows) == self.count:
                labels = [_text(name) for name in table[key][()][rows[()]]]
        prefix, unit = (
            f"{self.name.rpartition('/')[2]}:" * (several and not main),
            _text(self.data.attrs["unit"]),
        )
        for label in labels:
            aside = "" if main else f"in {self.name}"
            yield Signal(prefix + label, len(self.data), self.rate, unit, aside=aside)

    def read(self, chosen: list[int], first: int) -> Blocks:
        low, high = min(chosen), max(chosen) + 1

        def fetch(start: int, stop: int) -> Any:
            raw = (
                self.data[start:stop, low:high]
                if self.data.ndim == 2
                else self.data[start:stop][:, None]
            )
            return raw[:, np.subtract(chosen, low)] * self._gains[chosen] + self._offset

        return fetched(self._path, "h5py", fetch, first, len(self.data), high - low)


def _start(file: Any, seconds: float) -> datetime | None:
    for key in ("timestamps_reference_time", "session_start_time"):
        with suppress(KeyError, ValueError, OverflowError):
            return datetime.fromisoformat(_text(file[key][()])) + timedelta(seconds=seconds)
    return None


def _intervals(file: Any, zero: float) -> Iterator[Event]:
    for name, table in file.get("intervals", {}).items():
        if "start_time" in table and "stop_time" in table:
            for start, stop in zip(table["start_time"][()], table["stop_time"][()], strict=True):
                yield Event(float(start - zero), float(np.nan_to_num(max(stop - start, 0))), name)
