"""SPICE raw files, binary or text: those of ngspice, LTspice, Xyce and their kin."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import InputError
from neuroadc.recordings.rows import Chunk, Rows, Survey, clocked, sampled
from neuroadc.recordings.source import (
    Reading,
    Signal,
    Source,
    block_samples,
    cut_short,
    listing,
    read_exactly,
    spans,
)

_MAX_HEADER = 1 << 23
_UNITS = {"voltage": "V", "current": "A", "device_current": "A", "subckt_current": "A"}


@dataclass(frozen=True)
class _Plot:
    """One analysis. A file may hold several, one after another."""

    path: Path
    encoding: str
    name: str
    flags: list[str]
    #: Each with its name and its kind. The first is time, in a transient analysis.
    variables: list[tuple[str, str]]
    points: int
    binary: bool
    #: The bytes of each variable but the first, which has 8.
    width: int
    #: Where its values start and end.
    start: int
    end: int

    @property
    def row_bytes(self) -> int:
        return (8 + self.width * (len(self.variables) - 1)) * (1 + ("complex" in self.flags))

    def tables(self) -> Iterator[NDArray[np.float64]]:
        """Blocks of points × variables."""
        with self.path.open("rb") as file:
            file.seek(self.start)
            yield from self._binary(file) if self.binary else self._text(file)

    def _binary(self, file: IO[bytes]) -> Iterator[NDArray[np.float64]]:
        others, points = len(self.variables) - 1, (self.end - self.start) // self.row_bytes
        row = np.dtype([("time", "<f8"), ("others", f"<f{self.width}", (others,))])
        for start, stop in spans(0, points, block_samples(others + 1)):
            if "fastaccess" in self.flags:  # each variable is stored whole
                columns = []
                for index, width in enumerate([8] + [self.width] * others):
                    before = points * (8 + (index - 1) * width) if index else 0
                    file.seek(self.start + before + start * width)
                    data = read_exactly(file, (stop - start) * width, self.path)
                    columns.append(np.frombuffer(data, f"<f{width}"))
            else:
                rows = np.frombuffer(
                    read_exactly(file, (stop - start) * row.itemsize, self.path), row
                )
                columns = [rows["time"], rows["others"]]
            with np.errstate(invalid="ignore"):
                yield np.column_stack(columns)

    def _text(self, file: IO[bytes]) -> Iterator[NDArray[np.float64]]:
        """Each point is its number, and then its values."""
        size, words, rest, passed = len(self.variables) + 1, list[str](), "", 0
        for start, stop in spans(self.start, self.end, 1 << 18):
            text = rest + file.read(stop - start).decode(self.encoding, "replace")
            whole, _, rest = text.rpartition("\n")
            words += whole.split()
            count = len(words) // size
            try:
                table = np.array(words[: count * size], np.float64).reshape(count, size)
                if (table[:, 0] != passed + np.arange(count)).any():
                    raise ValueError("the points are not numbered in order")
            except ValueError as error:
                raise _damaged(self.path, f"after point {passed}, {str(error)[:80]}") from None
            words, passed = words[count * size :], passed + count
            if count:
                yield table[:, 1:]


def open_spice(path: Path, how: Reading) -> Source:
    plots = []
    for plot in _plots(path):
        if (
            plot.variables[0][1] == "time"
            and len(plot.variables) > 1
            and "complex" not in plot.flags
        ):
            break
        plots.append(plot.name)
    else:
        raise InputError(f"{path} has no transient analysis, only {listing(plots)}. Run a .tran")
    stepped = False

    def read(chosen: Sequence[int]) -> Iterator[Chunk]:
        nonlocal stepped
        passed, last = 0, 0.0
        for table in plot.tables():
            times = np.abs(table[:, 0])  # LTspice marks some points with the time's sign
            if not (times < 1e15).all():
                raise _damaged(path, f"a time after point {passed} is not finite")
            back = np.flatnonzero(np.diff(times, prepend=last) < 0)
            end = int(back[0]) if len(back) else len(times)
            if end:
                yield Chunk(
                    times[:end], table[:end, np.add(chosen, 1).astype(int)], passed + np.arange(end)
                )
            if stepped := bool(len(back)):
                return
            passed, last = passed + end, times[-1]

    signals = [Signal(name, 0, unit=_UNITS.get(kind, "")) for name, kind in plot.variables[1:]]
    rows = Rows(signals=signals, read=read, times="interpolate")
    rows = clocked(path, rows, how.clock) if how.clock else rows
    survey = Survey.of(rows)
    source = sampled(path, rows, how, survey)
    notes = source.notes
    if stepped:
        notes += (f"time starts again in {path}, as in a stepped run; only the first is read",)
    elif not how.clock and survey.count != plot.points:
        notes += (cut_short(path, f"it states {plot.points} points, and has {survey.count}"),)
    return replace(source, notes=notes)


def _damaged(path: Path, detail: str) -> InputError:
    return InputError(f"{path} is a damaged SPICE raw file: {detail}. Run the simulation again")


def _plots(path: Path) -> Iterator[_Plot]:
    size, at = path.stat().st_size, 0
    with path.open("rb") as file:
        encoding = "utf-16-le" if b"\0" in file.read(4) else "latin-1"
        while size - at > 16:
            file.seek(at)
            text = file.read(_MAX_HEADER).decode(encoding, "replace")
            if (end := re.search(r"^(Binary|Values): *\r?\n", text, re.M)) is None:
                raise _damaged(path, "its header has no end")
            head, _, listed = text[: end.start()].partition("\nVariables:")
            fields = {k.lower(): v.strip() for k, v in re.findall(r"^([\w. ]+):(.*)", head, re.M)}
            variables = re.findall(r"^\s*\d+[ \t]+(\S+)[ \t]+(\S+)", listed, re.M)
            points = re.fullmatch("[0-9]{1,15}", fields.get("no. points", ""))
            if not variables or fields.get("no. variables") != str(len(variables)) or not points:
                raise _damaged(path, "its header does not count its variables and points rightly")
            flags = fields.get("flags", "").lower().split()
            # LTspice keeps all but time in single precision, unless it says otherwise.
            ltspice = encoding != "latin-1" or "ltspice" in fields.get("command", "").lower()
            start = at + len(text[: end.end()].encode(encoding, "replace"))
            plot = _Plot(
                path=path,
                encoding=encoding,
                name=fields.get("plotname", ""),
                flags=flags,
                variables=variables,
                points=int(points[0]),
                binary=end[1] == "Binary",
                width=4 if ltspice and not {"double", "complex"} & set(flags) else 8,
                start=start,
                end=size,
            )
            if not plot.binary:
                at = _find(file, "Title:".encode(encoding), start)
            else:  # with no points stated, the simulator was stopped
                at = min(start + plot.points * plot.row_bytes, size) if plot.points else size
            yield replace(plot, end=at)


def _find(file: IO[bytes], mark: bytes, start: int) -> int:
    """Where `mark` next stands, or the file's end."""
    file.seek(start)
    while len(data := file.read(1 << 20)) > len(mark):
        if mark in data:
            return file.tell() - len(data) + data.index(mark)
        file.seek(-len(mark), 1)
    return file.tell()
