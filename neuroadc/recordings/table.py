"""CSV and TSV, in and out."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import InputError
from neuroadc.recordings.cells import read_cell
from neuroadc.recordings.source import Signal, Source, printable, seconds_per, truncated
from neuroadc.recordings.table_layout import (
    SPACES,
    Column,
    Layout,
    find_layout,
    is_comment,
    split_rows,
    transposed,
)
from neuroadc.recordings.timebase import Timebase
from neuroadc.recordings.writer import Encoder, write_at
from neuroadc.result import Block

_CHUNK_CHARACTERS = 1 << 18
_INCOMPLETE = "# incomplete: the run ended early"

Chunk = tuple[NDArray[np.float64], NDArray[np.int64]]


def open_table(path: Path, channels: int | None) -> Source:
    """Reads the whole file once, to count its samples and to find its faults before any run."""
    try:
        layout = find_layout(path, channels)
    except csv.Error as error:
        raise _bad_quote(path, 1) from error
    time, data = layout.time, layout.data
    scan = _Pass(path, layout, [time, *data] if time else data)
    timebase, samples = Timebase(), 0
    for values, lines in scan if data else ():
        samples += len(values)
        if time and time.index in scan.faults:
            raise InputError(f"{path}: {scan.faults[time.index]}")
        if time:
            timebase.add(values[:, 0], lines)
    if channels is None and len(data) > max(samples, 16) and data[0].label == "ch0":
        raise transposed(path)
    if channels not in (None, len(data), len(data) + bool(time)):
        raise InputError(f"{path} has {len(data)} data columns, not --file-channels {channels}")

    rate, no_rate, notes = layout.rate, "it has no column of elapsed time", layout.notes
    if time and time.unit and not seconds_per(time.unit):
        no_rate = f"its time column is in {time.unit!r}, not in s, ms or us"
    elif time:
        found, no_rate = timebase.rate(seconds_per(time.unit), "line {}".format)
        rate = (rate if rate and not time.unit else found) if timebase.even else None
        if rate and not time.unit and not layout.rate:
            notes += (f"the times in {path} have no unit, and are taken as seconds",)
        if rate and (time.unit or not layout.rate):
            notes += timebase.late_start(seconds_per(time.unit) or 1)

    def read(chosen: Sequence[int]) -> Iterator[NDArray[Any]]:
        return (values for values, _ in _Pass(path, layout, [data[i] for i in chosen]))

    faults = {
        index: f"{path}: {fault}" + (", or choose other channels with --channel" * (len(data) > 1))
        for index, fault in scan.faults.items()
    }
    signals = [Signal(c.label, samples, rate, c.unit, faults.get(c.index, "")) for c in data]
    uneven = not timebase.even
    return Source(signals, read, no_rate, complete=scan.complete, notes=notes, uneven=uneven)


def _bad_quote(path: Path, line: int) -> InputError:
    return InputError(
        f"{path} has a quotation mark that its line does not close, or an endless cell, at or "
        f"after line {line}. Mend it"
    )


class _Pass:
    """One reading of some columns: chunks of values, each with its line numbers."""

    def __init__(self, path: Path, layout: Layout, columns: Sequence[Column]) -> None:
        self._path, self._layout, self._columns = path, layout, columns
        #: The first fault in each column, by its index. Faulty cells are read as NaN.
        self.faults: dict[int, str] = {}
        self.complete = True
        # Rows so far; the last one's line; the distances between rows; the first blank row.
        self._rows = self._line = 0
        self._spacings: set[int] = set()
        self._blank = 0

    def __iter__(self) -> Iterator[Chunk]:
        layout = self._layout
        with self._path.open(encoding=layout.encoding, errors="replace") as file:
            first = 1 + sum(1 for _ in islice(file, layout.skip))
            while lines := file.readlines(_CHUNK_CHARACTERS):
                try:
                    values, places = self._quickly(lines, first) or self._carefully(lines, first)
                except csv.Error as error:
                    raise _bad_quote(self._path, max(self._line, first)) from error
                self._check_last_number(lines, first)
                first += len(lines)
                if len(values):
                    yield values, places

    def _quickly(self, lines: list[str], first: int) -> Chunk | None:
        """The lines, if they are all plain rows of finite numbers."""
        layout, delimiter = self._layout, self._layout.delimiter
        if self._blank or not all(column.bare for column in self._columns):
            return None
        text = "".join(lines)
        if delimiter == SPACES:
            widths = {len(line.split()) for line in lines}
        else:
            widths = {line.count(delimiter) + 1 for line in lines}
        if widths != {layout.width} or text.isspace() or re.search(r'["#%/]', text):
            return None
        if layout.decimal == ",":
            if "." in text or delimiter == ",":
                return None
            lines = text.replace(",", ".").removesuffix("\n").split("\n")
        with suppress(ValueError):
            values = np.loadtxt(
                lines,
                delimiter=None if delimiter == SPACES else delimiter,
                usecols=[column.index for column in self._columns],
                comments=None,
                ndmin=2,
            )
            if len(values) == len(lines) and np.isfinite(values).all():
                self._spacings.add(1)
                self._rows, self._line = self._rows + len(lines), first + len(lines) - 1
                return values, first + np.arange(len(lines))
        return None

    def _carefully(self, lines: list[str], first: int) -> Chunk:
        layout = self._layout
        needed = max(column.index for column in [*layout.data, *self._columns]) + 1
        rows, places = [], []
        for line, cells in split_rows(lines, layout.delimiter, first):
            if is_comment(cells):
                self.complete &= cells[0] != _INCOMPLETE
                self._line += 1
                continue
            if any("\n" in cell for cell in cells):
                raise _bad_quote(self._path, line)
            if not any(cells):
                if cells[1:] or layout.width == 1:  # as a row of missing values would look
                    self._blank = self._blank or line
                continue
            if len(cells) < needed or any(cells[layout.width :]):
                cut = line == first + len(lines) - 1 and not lines[-1].endswith("\n")
                raise self._ragged(line, cells, cut)
            self._check_spacing(line)
            rows.append([self._value(cells[c.index], c, line) for c in self._columns])
            places.append(line)
        return np.array(rows, dtype=np.float64), np.array(places, dtype=np.int64)

    def _value(self, cell: str, column: Column, line: int) -> float:
        try:
            return read_cell(cell, self._layout.decimal, column.unit, column.bare)
        except ValueError as error:
            where = f"line {line}, column {column.index + 1} ({column.label!r})"
            self.faults.setdefault(column.index, f"the cell at {where} is {error}")
            return np.nan

    def _check_spacing(self, line: int) -> None:
        """With no times to tell, a blank row is harmless only if every row is followed by one."""
        if self._rows:
            self._spacings.add(line - self._line)
        if self._blank and len(self._spacings) > 1 and not self._layout.time:
            raise InputError(
                f"{self._path} is ambiguous: line {self._blank} is empty, and with no time column "
                "it may be a missing sample or only a blank row. Fill it or delete it"
            )
        if self._layout.time:
            self._blank = 0
        self._rows, self._line = self._rows + 1, line

    def _ragged(self, line: int, cells: Sequence[str], cut: bool) -> InputError:
        shape = f"line {line} has {len(cells)} cells, where others have {self._layout.width}"
        if cut and len(cells) < self._layout.width:
            return truncated(self._path, shape)
        return InputError(f"{self._path}: {shape}; it starts {cells[0][:40]!r}. Mend or delete it")

    def _check_last_number(self, lines: Sequence[str], first: int) -> None:
        """Refuse a file that stops inside a number, where all others have one fixed format."""
        if lines[-1].endswith("\n") or len(lines) < 20:
            return
        mark = self._layout.decimal
        ends = [line.rstrip().rpartition(self._layout.delimiter)[2] for line in lines[-200:]]
        *others, last = [len(end.partition(mark)[2]) for end in ends]
        # Shortest forms also have equal lengths for long stretches, but never end in a zero.
        fixed = any(re.search(r"[.,][0-9]*0([eE].*)?$", end) for end in ends[:-1])
        if fixed and len(set(others)) == 1 and last < others[0] and re.match(r"[-+ 0-9]", ends[-1]):
            raise truncated(self._path, f"line {first + len(lines) - 1} stops inside a number")


class CsvEncoder(Encoder):
    """One row of names, then the input's time and the volts, with every digit."""

    delimiter = ","

    def start(self, file: IO[bytes]) -> None:
        labels = [printable(label) or f"ch{i}" for i, label in enumerate(self.info.labels)]
        # A spreadsheet runs a cell that starts with one of these, and may split cells at `;`.
        names = [re.sub(r"(^|(?<=[;,]))(?=[ \"]*[=+\-@])", "'", label) for label in labels]
        header = io.StringIO()
        csv.writer(header, delimiter=self.delimiter, lineterminator="\n").writerow(
            ["time (s)", *(f"{name} (V)" for name in names)]
        )
        # Where the file ends, by its samples: the count last confirmed and the one after it.
        self._ends = {0: len(header.getvalue().encode())}
        write_at(file, 0, header.getvalue().encode() + self._mark())

    def append(self, file: IO[bytes], block: Block, start: int) -> None:
        info, count = self.info, len(block.codes)
        times = np.arange(start, start + count) / info.rate - info.latency
        rows = np.column_stack([times, block.codes * np.float64(info.lsb)]).tolist()
        text = "".join([self.delimiter.join(map(repr, row)) + "\n" for row in rows]).encode()
        end = self._ends[start]
        write_at(file, end, text + self._mark())
        self._ends = {start: end, start + count: end + len(text)}

    def finish(self, file: IO[bytes], samples: int, complete: bool) -> None:
        write_at(file, self._ends[samples], b"" if complete else self._mark())
        file.truncate()

    def _mark(self) -> bytes:
        return f"{_INCOMPLETE}\n".encode()


class TsvEncoder(CsvEncoder):
    delimiter = "\t"
