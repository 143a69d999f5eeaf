"""Reading a text table, once to find its faults and its time base, and then for its samples."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import InputError
from neuroadc.recordings.rows import Chunk, Rows, Survey, clocked, sampled
from neuroadc.recordings.source import Reading, Signal, Source, cut_short, seconds_per
from neuroadc.recordings.tables.cells import is_unknown, is_value
from neuroadc.recordings.tables.columns import Column, Meaning, understand
from neuroadc.recordings.tables.layout import (
    SPACES,
    Layout,
    find_layout,
    is_comment,
    split_rows,
    transposed,
)
from neuroadc.recordings.tables.writer import INCOMPLETE

_CHUNK_CHARACTERS = 1 << 18

#: Values, and the line of each row of them.
_Lines = tuple[NDArray[np.float64], NDArray[np.int64]]


@dataclass
class _Findings:
    """What the passes over a table come across."""

    #: The first fault in each column, by its index. Faulty cells are read as NaN.
    faults: dict[int, str] = field(default_factory=dict)
    notes: dict[str, None] = field(default_factory=dict)
    complete: bool = True


def open_table(path: Path, how: Reading) -> Source:
    try:
        layout = find_layout(path, how.file_channels)
    except csv.Error as error:
        raise _bad_quote(path, 1) from error
    meaning, found = understand(path, layout, how), _Findings()
    rows = _rows(path, layout, meaning, found, how)
    survey, data = Survey.of(rows), meaning.data
    if meaning.guessed and not survey.timebase.rises and not _is_steady(layout):
        return open_table(path, replace(how, file_channels=len(layout.numeric)))
    if meaning.time and meaning.time.index in found.faults and rows.times != "stamps":
        raise InputError(f"{path}: {found.faults[meaning.time.index]}")
    if how.file_channels is None and len(data) > max(survey.count, 16) and not any(layout.names):
        raise transposed(path, survey.count)
    if how.file_channels not in (
        None,
        len(data),
        len(data) + bool(meaning.time),
        len(layout.numeric),
    ):
        raise InputError(
            f"{path} has {len(data)} data columns, not --file-channels {how.file_channels}"
        )

    source = sampled(path, rows, how, survey)
    cure = ", or choose other channels with --channel" * (len(data) > 1)
    faults = [found.faults.get(column.index) for column in meaning.columns]
    pairs = zip(source.signals, faults, strict=True)
    return replace(
        source,
        signals=[replace(s, fault=f"{path}: {fault}{cure}") if fault else s for s, fault in pairs],
        complete=found.complete,
        notes=(*meaning.notes, *found.notes, *source.notes),
        maker=meaning.dialect.name,
        left_out=meaning.left_out,
    )


def _is_steady(layout: Layout) -> bool:
    """Whether the first column starts as a clock does, and not as a slow signal."""
    cells = layout.cells(layout.numeric[0])[:-1]
    with suppress(ValueError):
        steps = np.diff([float(cell.replace(",", ".")) for cell in cells])
        return bool(np.mean(np.abs(steps - np.median(steps)) <= 1e-3 * np.median(steps)) > 0.9)
    return False


def _rows(path: Path, layout: Layout, meaning: Meaning, found: _Findings, how: Reading) -> Rows:
    time, dialect = meaning.time, meaning.dialect

    def read(chosen: Sequence[int]) -> Iterator[Chunk]:
        columns = [meaning.columns[index] for index in chosen]
        if not (columns := [time, *columns] if time else columns):
            return
        for values, lines in _Pass(path, layout, meaning, columns, found):
            times = values[:, 0] if time else np.zeros(len(values))
            yield Chunk(times, values[:, 1:] if time else values, lines)

    rows = Rows(
        signals=[
            Signal(c.label, 0, None, c.unit, aside=c.aside, word=c.radix != 10)
            for c in meaning.columns
        ],
        read=read,
        timed=time is not None,
        time_unit=time.unit if time else "",
        seconds=seconds_per(time.unit) if time else None,
        times=dialect.times,
        rate=meaning.rate,
        rates=dialect.rates,
        place="line {}",
    )
    return clocked(path, rows, how.clock) if how.clock else rows


def _bad_quote(path: Path, line: int) -> InputError:
    return InputError(
        f"{path} has a quotation mark that its line does not close, or an endless cell, at or "
        f"after line {line}. Mend it"
    )


class _Pass:
    """One reading of some columns: chunks of values, each with its line numbers."""

    def __init__(
        self,
        path: Path,
        layout: Layout,
        meaning: Meaning,
        columns: Sequence[Column],
        found: _Findings,
    ) -> None:
        self._path, self._layout, self._columns, self._found = path, layout, columns, found
        self._timed, self._data = meaning.time is not None, meaning.data
        # A log has rows for events among its samples, and what follows the data comes and goes.
        self._log = meaning.dialect.times == "stamps"
        self._remarks = int(layout.title.rstrip().lower().endswith("\tcomment"))
        self._ends, self._ended = meaning.dialect.ends, False
        # The last column that a whole row must have.
        self._last = max((c.index for c in [*self._data, meaning.time] if c), default=0)
        # Rows so far; the last one's line; the distances between rows; the first blank row.
        self._rows = self._line = 0
        self._spacings: set[int] = set()
        self._blank = 0
        # The first of the rows with no values since the last sample.
        self._void: tuple[int, list[str]] | None = None

    def __iter__(self) -> Iterator[_Lines]:
        with self._layout.open() as file:
            first, before = 1 + sum(1 for _ in islice(file, self._layout.skip)), list[str]()
            while not self._ended and (lines := file.readlines(_CHUNK_CHARACTERS)):
                if self._is_cut([*before, *lines[-200:]]):
                    self._note(cut_short(self._path, f"line {first + len(lines) - 1} is not whole"))
                    lines.pop()
                try:
                    values, places = self._quickly(lines, first) or self._carefully(lines, first)
                except csv.Error as error:
                    raise _bad_quote(self._path, max(self._line, first)) from error
                first, before = first + len(lines), lines[-200:]
                if len(values):
                    yield values, places
        if self._void:
            self._note(f"the rows at the end of {self._path} have no values, and are left out")

    def _note(self, text: str) -> None:
        self._found.notes[text] = None

    def _quickly(self, lines: list[str], first: int) -> _Lines | None:
        """The lines, if they are all plain rows of finite numbers."""
        layout, delimiter = self._layout, self._layout.delimiter
        plain = all(column.bare and column.radix == 10 for column in self._columns)
        if self._blank or self._void or not plain:
            return None
        text = "".join(lines)
        if delimiter == SPACES:
            widths = {len(line.split()) for line in lines}
        else:
            widths = {line.count(delimiter) + 1 for line in lines}
        if widths != {layout.width} or text.isspace() or re.search(r'["#]|^[%/@]', text, re.M):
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

    def _carefully(self, lines: list[str], first: int) -> _Lines:
        layout = self._layout
        needed = max(column.index for column in [*self._data, *self._columns]) + 1
        rows, places = [], []
        for line, cells in split_rows(lines, layout.delimiter, first):
            if is_comment(cells):
                self._found.complete &= cells[0] != INCOMPLETE
                self._line += 1
                continue
            if (
                self._ends
                and cells
                and cells[0]
                and not is_value(cells[0])
                and not is_unknown(cells[0])
            ):
                if self._rows and re.search(self._ends, " ".join(cells), re.I):
                    self._note(
                        f"another table begins at line {line} of {self._path}, and is not read"
                    )
                    self._ended = True
                    break
                self._line += 1
                continue
            if any("\n" in cell for cell in cells):
                raise _bad_quote(self._path, line)
            if not any(cells):
                if cells[1:] or layout.width == 1:  # as a row of missing values would look
                    self._blank = self._blank or line
                continue
            if self._log:
                cells += [""] * (needed - len(cells))
            elif len(cells) < needed or any(cells[layout.width + self._remarks :]):
                raise InputError(
                    f"{self._path}: line {line} has {len(cells)} cells, where others have "
                    f"{layout.width}; it starts {cells[0][:40]!r}. Mend or delete it"
                )
            if self._has_values(line, cells):
                self._check_spacing(line)
                rows.append([self._value(cells[c.index], c, line) for c in self._columns])
                places.append(line)
        return np.array(rows, dtype=np.float64), np.array(places, dtype=np.int64)

    def _has_values(self, line: int, cells: list[str]) -> bool:
        """Scopes and simulators write rows with none before their samples, and after them."""
        own = (cells[column.index] for column in self._data)
        if self._data and all(is_unknown(c) if c else self._timed or self._log for c in own):
            self._void = None if self._log else self._void or (line, cells)
            return False
        if self._void and self._rows:
            for column in self._data:
                self._value(self._void[1][column.index], column, self._void[0])
        elif self._void:
            self._note(f"the rows at the start of {self._path} have no values, and are left out")
        self._void = None
        return True

    def _value(self, cell: str, column: Column, line: int) -> float:
        try:
            return column.read(cell, self._layout.decimal)
        except ValueError as error:
            where = f"line {line}, column {column.index + 1} ({column.label!r})"
            self._found.faults.setdefault(column.index, f"the cell at {where} is {error}")
            return np.nan

    def _check_spacing(self, line: int) -> None:
        """With no times to tell, a blank row is harmless only if every row is followed by one."""
        if self._rows:
            self._spacings.add(line - self._line)
        if self._blank and len(self._spacings) > 1 and not (self._timed or self._log):
            raise InputError(
                f"{self._path} is ambiguous: line {self._blank} is empty, and with no time column "
                "it may be a missing sample or only a blank row. Fill it or delete it"
            )
        if self._timed or self._log:
            self._blank = 0
        self._rows, self._line = self._rows + 1, line

    def _is_cut(self, lines: Sequence[str]) -> bool:
        """Whether the last line lacks cells, or digits where all others have one fixed format."""
        if lines[-1].endswith("\n") or len(lines) < 2:
            return False
        layout, index = self._layout, self._last
        with suppress(csv.Error):
            *rows, last = [cells for _, cells in split_rows(lines, layout.delimiter)]
            if not any(last) or is_comment(last):
                return False
            if len(last) != index + 1 or not last[index].strip("+-"):
                return len(last) <= index + 1
            mark = layout.decimal
            ends = [cells[index] for cells in rows if len(cells) > index]
            # Shortest forms also have equal lengths for long stretches, but no needless zero.
            if any(re.search(r"[.,][0-9]*0([eE].*)?$", end) for end in ends):
                *others, own = (len(end.partition(mark)[2]) for end in [*ends, last[index]])
            elif any(re.match(r"0\w", end) for end in ends):
                *others, own = map(len, [*ends, last[index]])
            else:
                return False
            return len(ends) >= 19 and len(set(others)) == 1 and own < others[0]
        return False
