"""What each column of a table means: time, data, or something else."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import InputError
from neuroadc.base.units import parse_quantity
from neuroadc.recordings.source import Reading, seconds_per, volts_per
from neuroadc.recordings.tables import dialects
from neuroadc.recordings.tables.cells import (
    RADIXES,
    is_clock_time,
    is_word,
    radix_of,
    read_cell,
    read_clock_time,
    read_word,
    split_name,
    split_number,
)
from neuroadc.recordings.tables.dialects import Dialect
from neuroadc.recordings.tables.layout import Layout

#: From 2001 to 2064.
_UNIX_SECONDS = (1e9, 3e9)


@dataclass(frozen=True)
class Column:
    index: int
    label: str
    unit: str
    #: False if the unit is known only from the cells, so each must have it.
    bare: bool = True
    #: 0 for times of day.
    radix: int = 10
    #: Why it is not data, if it is not.
    aside: str = ""

    def read(self, cell: str, decimal: str) -> float:
        """Raises ValueError with the rest of a sentence that starts "the cell is"."""
        if self.radix == 10:
            return read_cell(cell, decimal, self.unit, self.bare)
        return read_word(cell, self.radix) if self.radix else read_clock_time(cell)


@dataclass(frozen=True)
class Meaning:
    dialect: Dialect
    time: Column | None
    #: The data, and then the numbers that are not data.
    columns: list[Column]
    #: From the title.
    rate: float | None
    #: True if the first column is taken as time for no better reason than that it rises.
    guessed: bool
    left_out: tuple[tuple[str, str], ...]
    notes: tuple[str, ...]

    @property
    def data(self) -> list[Column]:
        return [column for column in self.columns if not column.aside]


def understand(path: Path, layout: Layout, how: Reading) -> Meaning:
    dialect, names = dialects.dialect_of(layout.title), layout.names
    if listed := dialects.NAMES.search(layout.title):
        given = iter(listed[1].split() if listed[1] else re.split(r"[\t,] ?", listed[2]))
        names = [next(given, name) if dialects.NO_NAME.fullmatch(name) else name for name in names]
    rate, notes = _stated_rate(path, layout.title)
    values = {index: _values(layout, index) for index in layout.numeric}
    columns = [_column(path, layout, index, names[index], how, notes) for index in layout.numeric]
    stamps = [c.index for c in columns[1:] if c.radix == 10 and _unix_unit(values[c.index])]
    if not any(names) and not dialect.name and stamps and _is_packets(values[columns[0].index]):
        dialect = dialects.BRAINFLOW
        notes.append(
            f"{path} is taken as BrainFlow's, in µV, since it has a packet counter and Unix times"
        )
    if not any(names) and dialect.counts:
        columns = _by_position(columns, stamps, dialect, layout.title)

    time, guessed = _time(columns, values, dialect), False
    if time is None and not dialect.name and len(columns) > 1:
        guessed = how.file_channels != len(columns) and _rises(columns[0], values[columns[0].index])
        time = replace(columns[0], unit="") if guessed else None
    if time and _unix_unit(values[time.index]) and (dialect.name or rate or not time.label):
        time = replace(time, unit=time.unit or _unix_unit(values[time.index]))
    elif time:
        time = replace(time, unit=time.unit or dialect.time_unit)
    if time and rate and not dialect.name and _unix_unit(values[time.index]):
        dialect = replace(dialect, times="stamps")
    others = [column for column in columns if not time or column.index != time.index]
    if guessed:
        notes.append(
            f"the first column of {path} rises steadily, so it is taken as time; "
            f"--file-channels {len(columns)} makes it data"
        )
    if time is None and dialect.times == "stamps":
        time = _clock_times(layout)

    others = _set_aside(others, values, time, dialect)
    data = _as_data([column for column in others if not column.aside], layout.title, dialect)
    aside = [replace(c, label=c.label or f"column {c.index + 1}") for c in others if c.aside]
    used = {*layout.numeric, time and time.index}
    words = [n for i, n in enumerate(names) if n and i not in used and i > layout.numeric[0] - 1]
    left_out = tuple((name, "no numbers") for name in words)
    return Meaning(dialect, time, data + aside, rate, guessed, left_out, tuple(notes))


def _values(layout: Layout, index: int) -> NDArray[np.float64]:
    numbers = filter(None, map(split_number, layout.cells(index)))
    values = np.array([float(digits.replace(",", ".")) for digits, _ in numbers])
    return values.clip(-1e300, 1e300)


def _column(
    path: Path, layout: Layout, index: int, name: str, how: Reading, notes: list[str]
) -> Column:
    """A column with the label, the unit and the radix that its own cells and header give it."""
    (label, unit), under, cells = split_name(name), layout.units[index], layout.cells(index)
    stated = dialects.radix_named(under)
    implied = (its for pattern, its in dialects.NAMED_UNITS if pattern.fullmatch(name))
    if its := next(implied, ""):
        label, unit = name, its
    unit = unit if stated or dialects.NO_UNIT.fullmatch(under) else under
    if not name and dialects.TIME.fullmatch(under):
        label = under
    own = next((number[1] for number in map(split_number, cells) if number), "")
    radix = stated or radix_of(cells)
    if not stated and radix == 10 and path.suffix.lower() in (".hex", ".mem"):
        radix = 16
    decimal = radix == 10 and (_is_time(label, unit) or dialects.why_not_data(label))
    counts = radix == 10 and len(layout.numeric) > 1 and _counts(_values(layout, index))
    if how.radix and not (stated or decimal or counts) and any(map(is_word, cells)):
        radix = RADIXES[how.radix]
    elif not stated and radix != 10 and not any("x" in c.lower() or "'" in c for c in cells[-9:]):
        where = repr(label) if label else f"column {index + 1}"
        kind = "binary" if radix == 2 else "hex"
        notes.append(f"{where} of {path} is read as {kind}; --radix says otherwise")
    return Column(index, label, unit or own, bool(unit) or not own, radix)


def _is_time(label: str, unit: str) -> bool:
    plain = label.removesuffix(f"({unit})").strip()
    return not volts_per(unit) and bool(seconds_per(unit) or dialects.TIME.fullmatch(plain))


def _time(
    columns: Sequence[Column], values: dict[int, NDArray[np.float64]], dialect: Dialect
) -> Column | None:
    """The first that its name or its unit makes a time, or else one of Unix times."""
    for column in columns:
        if _is_time(column.label, column.unit) or re.fullmatch(dialect.time, column.label, re.I):
            return column
    return next((c for c in columns if c.radix == 10 and _unix_unit(values[c.index])), None)


def _clock_times(layout: Layout) -> Column | None:
    for index in range(layout.width):
        if (cells := layout.cells(index)) and is_clock_time(cells[0]):
            return Column(index, layout.names[index], "s", radix=0)
    return None


def _by_position(
    columns: Sequence[Column], stamps: Sequence[int], dialect: Dialect, title: str
) -> list[Column]:
    """Names for a log that has none: a counter, the data, and whatever else the board sends."""
    before = stamps[0] if stamps else len(columns)
    fitting = [count for least, count in dialect.counts.items() if least <= before]
    stated = dialects.CHANNELS.search(title)
    count = int(stated[1]) if stated else max(fitting, default=before - 1)
    return [
        replace(column, label=dialect.label.format(place - 1))
        if 1 <= place <= min(count, before - 1)
        else replace(column, aside=dialect.other if place else "a counter")
        for place, column in enumerate(columns)
    ]


def _set_aside(
    columns: Sequence[Column],
    values: dict[int, NDArray[np.float64]],
    time: Column | None,
    dialect: Dialect,
) -> list[Column]:
    """The columns, with a reason on those that are not data."""
    times = values.get(time.index) if time else None
    marked, foreign = [], False
    known = any(re.fullmatch(dialect.data, column.label, re.I) for column in columns)
    for column in columns:
        own, label = values[column.index], column.label
        repeated = times is not None and len(own) > 2 and np.array_equal(own, times)
        if re.fullmatch(dialect.time, label, re.I):  # it is the time of the columns after it
            foreign, why = not repeated, "times"
        elif foreign:
            raise InputError(
                f"{label!r} has other times than the signals before it. Export each signal to a "
                "file of its own, or all at the same times"
            )
        elif volts_per(column.unit) or column.aside:
            why = column.aside
        elif (repeated and (not label or (own % 1).any())) or _is_time(label, column.unit):
            why = "times"
        else:
            why = dialects.why_not_data(label, dialect if known else None)
        marked.append(replace(column, aside=why))

    def counter(column: Column) -> bool:
        own = values[column.index]
        if column.radix != 10 or volts_per(column.unit) or column.aside:
            return False
        named = column.label or any(other.label for other in columns)
        numbered = (
            named and column.index == min(values) and dialects.ROW_NUMBER.fullmatch(column.label)
        )
        return bool(numbered and len(own) > 1 and (np.diff(own) == 1).all()) or _counts(own)

    # A ramp of codes counts too, so the last that could be data stays.
    counters = [column for column in marked if counter(column)]
    if len(counters) == sum(not column.aside for column in marked):
        counters = counters[:-1]
    return [replace(c, aside="a counter") if c in counters else c for c in marked]


def _as_data(columns: Sequence[Column], title: str, dialect: Dialect) -> list[Column]:
    """With labels, and with the units that the title or the dialect gives."""
    stated = dialects.UNIT.search(title)
    units = [re.sub(r"CH\d: ?", "", unit) for unit in stated[1].split("\t")] if stated else []
    units = [unit for unit in units if unit and not dialects.UNIT.match(f"{unit}\t")]
    if len(units) != len(columns):
        units = [units[0] if len(set(units)) == 1 else dialect.unit] * len(columns)
    return [
        replace(column, label=column.label or f"ch{place}", unit=column.unit or unit)
        for place, (column, unit) in enumerate(zip(columns, units, strict=True))
    ]


def _counts(values: NDArray[np.float64]) -> bool:
    """Rising by one, but for a few wraps and lost packets."""
    return bool(
        len(values) >= 32 and not (values % 1).any() and np.mean(np.diff(values) == 1) >= 0.9
    )


def _is_packets(values: NDArray[np.float64]) -> bool:
    steps = np.diff(values)
    small = len(steps) > 0 and np.mean((steps >= 0) & (steps <= 2)) >= 0.9 and steps.any()
    return bool(small) and not (values % 1).any() and values.min() >= 0


def _unix_unit(values: NDArray[np.float64]) -> str:
    """The unit in which these are Unix times of one day, if there is one."""
    for unit in ("s", "ms", "us") if len(values) > 1 else ():
        seconds = values * (seconds_per(unit) or 1)
        within = _UNIX_SECONDS[0] < seconds.min() and seconds.max() < _UNIX_SECONDS[1]
        if within and 0 < np.ptp(seconds) < 86400 and np.mean(np.diff(seconds) >= 0) > 0.9:
            return unit
    return ""


def _rises(column: Column, values: NDArray[np.float64]) -> bool:
    """Whether it may be time: rising by much the same step, or from zero by a simulator's steps."""
    steps = np.diff(values)
    if len(values) < 8 or column.radix != 10 or volts_per(column.unit) or steps.min() < 0:
        return False
    if column.label:  # which may be a word of a title; only a simulator's start overrules it
        return bool(values[0] == 0 and 0 < steps[0] < steps.max() / 100 and len(values) >= 32)
    if steps.min() > steps.max() / 1e9 and len(np.unique(np.round(steps / steps.min(), 1))) <= 3:
        return True
    return bool(len(values) >= 32 and np.mean(steps > 0) > 0.9 and (values % 1).any())


def _stated_rate(path: Path, title: str) -> tuple[float | None, list[str]]:
    with suppress(InputError, ValueError, ZeroDivisionError):
        if found := dialects.PERIOD.search(title):
            period = float(found[1].replace(",", ".")) * (seconds_per(found[2] or "s") or 1)
            return (float(f"{1 / period:.14e}") if 1e-15 < period < 1e15 else None), []
        if found := dialects.RATE.search(title):
            unit = re.sub("(?i)Hz|Sa?/s|sps", "", found[1] or found[3] or "").replace("m", "M")
            digits = re.sub(r",(?=\d{1,2}$|\d{4})", ".", found[2].rstrip(".,"))
            note = f"the rate in the title of {path} has no unit, and is taken as Hz"
            return parse_quantity(digits + unit, "Hz") or None, [] if found[1] or found[3] else [
                note
            ]
    return None, []
