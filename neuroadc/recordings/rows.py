"""From rows with times to evenly spaced samples.

Tables, SPICE files and VCD files all give rows. Their times are a steady clock's, a computer's
time stamps, a simulator's steps, or the moments at which something changed.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import InputError
from neuroadc.base.units import format_quantity
from neuroadc.recordings.source import (
    Blocks,
    Reading,
    Signal,
    Source,
    block_samples,
    dropping,
    find_channel,
    spans,
)
from neuroadc.recordings.timebase import Timebase, roundest

#: Samples that one row may stand for, on average.
_MOST_PER_ROW = 10_000
#: How far a device's mean rate may be from its nominal one before samples count as lost.
_RATE_SLACK = 0.02


class Chunk(NamedTuple):
    #: In the file's unit; zeros if it has no times.
    times: NDArray[np.float64]
    #: Rows × signals.
    values: NDArray[np.float64]
    #: Where each row stands in the file.
    places: NDArray[np.int64]


@dataclass(frozen=True, kw_only=True)
class Rows:
    """A file's rows, before their times are understood."""

    #: With neither a length nor a rate.
    signals: Sequence[Signal]
    read: Callable[[Sequence[int]], Iterator[Chunk]]
    timed: bool = True
    #: The times' unit, as the file spells it and in seconds.
    time_unit: str = "s"
    seconds: float | None = 1.0
    #: What the format says of uneven times: `stamps`, `hold` or `interpolate`.
    times: str = ""
    #: The rate that the file states, or those that its maker's devices have.
    rate: float | None = None
    rates: tuple[float, ...] = ()
    #: Names a place, like "line {}".
    place: str = "point {}"


@dataclass
class Survey:
    """What one pass over all rows finds."""

    timebase: Timebase = field(default_factory=Timebase)
    count: int = 0
    #: Whether all values are whole, whether all are 0 or 1, and the rows equal to the one before.
    whole: bool = True
    logic: bool = True
    unchanged: int = 0

    @classmethod
    def of(cls, rows: Rows) -> "Survey":
        survey, last = cls(), np.empty((0, 0))
        data = [i for i, signal in enumerate(rows.signals) if not signal.aside]
        for times, values, places in rows.read(data):
            survey.count += len(values)
            if rows.timed and np.isfinite(times).all():
                survey.timebase.add(times, places)
            if survey.whole:
                survey.whole = bool((values == np.rint(values)).all())
                survey.logic &= bool(((values == 0) | (values == 1)).all())
                both = np.concatenate([last, values]) if last.size else values
                survey.unchanged += int((both[1:] == both[:-1]).all(axis=1).sum())
                last = values[-1:]
        return survey


def clocked(path: Path, rows: Rows, name: str) -> Rows:
    """The rows at the rising edges of a signal: as they were before it, or with it for a strobe."""
    clock = find_channel(path, rows.signals, name, "--clock")
    strobe = re.search(r"valid|strobe|stb|ready|rdy|done|eoc", rows.signals[clock].label, re.I)
    low, high = math.inf, -math.inf
    for chunk in rows.read([clock]):
        low, high = np.nanmin(chunk.values, initial=low), np.nanmax(chunk.values, initial=high)
    if not low < high:
        raise InputError(f"--clock {name} never rises in {path}; name another signal")

    def read(chosen: Sequence[int]) -> Iterator[Chunk]:
        before, was_high, passed = np.full((1, len(chosen)), np.nan), True, 0
        for times, table, places in rows.read([clock, *chosen]):
            # A noisy edge counts once: between the two thresholds the last level holds.
            swing = (table[:, 0] - low) / (high - low)
            levels = np.append(was_high, ~(swing <= 0.6))
            decided = np.append(True, (swing > 0.6) | (swing < 0.4))
            levels = levels[np.maximum.accumulate(np.where(decided, np.arange(len(levels)), 0))]
            edges = np.flatnonzero(levels[1:] & ~levels[:-1])
            values = np.concatenate([before, table[:, 1:]])
            if not rows.timed:
                times = passed + np.arange(len(table), dtype=np.float64)
            if len(edges):
                yield Chunk(times[edges], values[edges + bool(strobe)], places[edges])
            before, was_high, passed = values[-1:], levels[-1], passed + len(table)

    signals = list(rows.signals)
    signals[clock] = replace(signals[clock], aside="the clock")
    # With no times, the edges are timed by their rows, if the rate of those is stated.
    seconds = rows.seconds if rows.timed else rows.rate and 1 / rows.rate
    timed = rows.timed or bool(rows.rate)
    return replace(
        rows, signals=signals, read=read, timed=timed, seconds=seconds, times="edges", rate=None
    )


def sampled(path: Path, rows: Rows, how: Reading, survey: Survey) -> Source:
    """The rows as they are if their times are even, and else on a grid, if it is clear which."""
    timebase = survey.timebase

    def as_they_are(rate: float | None, no_rate: str = "", *notes: str) -> Source:
        signals = [replace(signal, samples=survey.count, rate=rate) for signal in rows.signals]

        def read(chosen: Sequence[int], first: int) -> Blocks:
            return dropping((chunk.values for chunk in rows.read(chosen)), first)

        return Source(signals, read, no_rate, notes=notes)

    if not rows.timed:
        if how.times not in (None, "even"):
            raise InputError(f"--times {how.times} needs times, and {path} has none")
        return as_they_are(rows.rate, "it has no column of elapsed time")
    if rows.time_unit and not rows.seconds:
        return as_they_are(
            rows.rate, f"its time column is in {rows.time_unit!r}, not in s, ms or us"
        )
    seconds, span = rows.seconds or 1.0, timebase.last - timebase.first
    rate, no_rate = timebase.rate(rows.seconds, rows.place.format)
    mean = (timebase.count - 1) / span / seconds if 1e-18 < span < 1e18 else 0.0
    unitless = f"the times in {path} have no unit, and are taken as seconds"
    notes = (*[unitless] * (not rows.seconds), *timebase.late_start(seconds))
    kind = how.times or rows.times
    if kind == "stamps":
        return as_they_are(*_stamped(path, rows, mean))
    if timebase.even and (how.times not in ("hold", "interpolate") or not how.rate):
        if rate and rows.rate and (not rows.seconds or math.isclose(rate, rows.rate, rel_tol=1e-3)):
            rate = rows.rate
        if rows.rate and not rows.seconds:
            return as_they_are(rows.rate)
        return as_they_are(rate, no_rate, *(notes if rate else ()))
    if kind in ("even", "edges") and mean:
        note = f"the times in {path} are uneven; its samples are taken as even, at their mean rate"
        steady = timebase.longest < 1.5 * span / (timebase.count - 1)
        return as_they_are(roundest(mean, 1e-4), "", *[note] * (not steady), *notes)
    if timebase.rises and (kind := kind or _likely(survey, rows.seconds)):
        source = _on_grid(path, rows, survey, kind, how.rate)
        return replace(source, notes=source.notes + notes)
    if timebase.rises:
        choices = "; for rows that mark changes give --times hold, or for a simulator's steps"
        no_rate = no_rate.replace(", or to take", f"{choices} --times interpolate; or to take")
    source = replace(as_they_are(None, no_rate), uneven=True)
    if mean and rows.seconds:
        # Where most rows are a shortest step apart, the other steps are gaps.
        gaps = timebase.rises and not timebase.repeats and mean * timebase.finest * seconds > 0.5
        grain = timebase.grain() if gaps else None
        rate = roundest(1 / grain / seconds if grain else mean, 1e-3)
        source = replace(source, likely_rate=f"{rate:g}Hz")
    return source


def _stamped(path: Path, rows: Rows, mean: float) -> tuple[float | None, str, *tuple[str, ...]]:
    """A device's rate, where the times only say when a computer got each sample."""
    rate = rows.rate or min(rows.rates, key=lambda rate: abs(rate - mean))
    if not rows.rate and abs(mean / rate - 1) > 2.5 * _RATE_SLACK:
        return None, f"its time stamps show {mean:.4g} samples a second, which no such device has"
    if mean and abs(mean / rate - 1) > _RATE_SLACK:
        return (
            rate,
            "",
            (
                f"the time stamps of {path} show {mean:.4g} samples a second, not {rate:g}: some "
                "may be lost, and the rest are taken as even"
            ),
        )
    found = f"the time stamps of {path} show a rate of {rate:g} Hz; --rate says otherwise"
    return rate, "", *[found] * (not rows.rate)


def _likely(survey: Survey, seconds: float | None) -> str:
    """What uneven times are, where neither the format nor the user says; empty if unclear."""
    timebase, grain = survey.timebase, survey.timebase.grain()
    if survey.count < 32 or abs(timebase.first) > 1e8 / (seconds or 1):  # a computer's time stamps
        return ""
    if survey.whole and survey.unchanged <= 1 and not timebase.repeats:
        held = (timebase.last - timebase.first) / (grain or timebase.finest) - survey.count
        if survey.logic or (grain and held > max(survey.count / 100, 8)):
            return "hold"
    spread, fine = timebase.longest / timebase.finest, timebase.finest * (seconds or 0) < 1e-6
    gaps = grain and timebase.last - timebase.first < 20 * grain * survey.count
    stepped = not gaps and timebase.repeats < survey.count / 10
    return "interpolate" if stepped and spread > (10 if fine else 1000) else ""


def _on_grid(path: Path, rows: Rows, survey: Survey, kind: str, rate: float | None) -> Source:
    timebase, seconds = survey.timebase, rows.seconds or 1.0
    span = (timebase.last - timebase.first) * seconds
    if rate is None and kind == "interpolate":
        rate = roundest(1 / timebase.usual_step() / seconds, 0.02)
    elif rate is None and (grain := timebase.grain()):
        rate = roundest(1 / grain / seconds, 0.1 * grain * seconds / span)
    if rate is None or not span * rate < _MOST_PER_ROW * survey.count:
        raise InputError(
            f"the rows of {path} mark changes, and show no steady clock behind them. Give --clock "
            "NAME if one signal is the clock, or --rate, the rate at which they were sampled"
            if rate is None
            else f"{path} has too few rows for a rate of {rate:g} Hz; give a lower --rate"
        )
    count, hertz = math.floor(span * rate + 1e-6) + 1, rate

    def own_rows(chosen: Sequence[int]) -> Blocks:
        for times, values, _ in rows.read(chosen):
            yield np.column_stack([(times - timebase.first) * seconds, values])

    def read(chosen: Sequence[int], first: int) -> Blocks:
        placed = ((block[:, 0] * hertz, block[:, 1:]) for block in own_rows(chosen))
        return dropping(regridded(placed, count, kind == "hold"), first)

    grid = format_quantity(rate, "S/s", 6)
    note = {
        "hold": f"{path} has a row for each change: each value is held until the next, at {grid}",
        "interpolate": f"{path} has a simulator's uneven steps, and is interpolated at {grid}",
    }[kind] + "; --rate sets that, and --times even takes the rows as they are"
    return Source(
        [replace(signal, samples=count, rate=rate) for signal in rows.signals],
        read,
        notes=(note,),
        own_rows=own_rows if kind == "interpolate" else None,
    )


def regridded(
    rows: Iterable[tuple[NDArray[np.float64], NDArray[np.float64]]], count: int, hold: bool
) -> Blocks:
    """The values at the times 0 to `count` - 1, from blocks of rows at times that never go back.

    Between rows a value is held, or follows Akima's curve, which does not ring at a step.
    """
    from scipy.interpolate import Akima1DInterpolator

    def take(stop: int) -> Blocks:
        latest = np.append(np.diff(times) > 1e-12, True)  # of rows at one time, the last counts
        at, known = times[latest], values[latest]
        curve = None
        if not hold and len(at) > 2 and np.abs(known).max() < 1e100:
            curve = Akima1DInterpolator(at, known, method="makima")
        for start, end in spans(done, stop, block_samples(values.shape[1])):
            grid = np.arange(start, end, dtype=np.float64)
            if curve:
                yield curve(grid.clip(at[0], at[-1]))
            else:  # a tenth of a sample late is on time
                yield known[np.maximum(np.searchsorted(at, grid + 0.1, "right") - 1, 0)]

    done, times, values = 0, np.empty(0), np.empty((0, 0))
    for more_times, more in rows:
        times = np.append(times, more_times)
        values = np.concatenate([values, more]) if len(values) else more
        # The curve at any time rests on three rows to either side.
        distinct = np.unique(times)
        if len(distinct) > 8 and (stop := min(math.floor(distinct[-4]), count)) > done:
            yield from take(stop)
            kept = times >= distinct[max(np.searchsorted(distinct, stop) - 4, 0)]
            done, times, values = stop, times[kept], values[kept]
    if len(times):
        yield from take(count)
