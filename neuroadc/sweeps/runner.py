"""Planning a sweep's points, and running those that are not yet done."""

import math
import operator
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from neuroadc.base.cache import digest
from neuroadc.base.errors import InputError
from neuroadc.base.lazy import Reported
from neuroadc.base.progress import Progress, silent
from neuroadc.base.units import parse_quantity
from neuroadc.frontends.design import Design, load_design
from neuroadc.frontends.reference import groups
from neuroadc.measurement.record import Band, Quantity, parse_band, positive
from neuroadc.runs.engines import available_cores
from neuroadc.runs.pool import completed
from neuroadc.runs.stream import DesignLike, stimulus_of
from neuroadc.sweeps.axes import (
    MOST_POINTS,
    TONE_UNITS,
    Axis,
    Values,
    conditions,
    default_frequency,
    make_axes,
)
from neuroadc.sweeps.journal import Journal
from neuroadc.sweeps.outcome import Outcome
from neuroadc.sweeps.points import Point, code_digest, measure_points
from neuroadc.sweeps.statistics import Limit

#: The amplitudes of a sweep that names nothing to vary, closest together where overload begins.
_LEVELS_DBFS = (*range(-100, -10, 10), -15, -10, -8, -6, -4, -3, -2, -1.5, -1, -0.5, 0, 1)
#: An executor does not say how many workers it has, so it is given jobs enough for so many.
_CLUSTER_WORKERS = 128
#: The codes that the dies of one job hold between them.
_MOST_CODES = 1 << 24


class Sweep(Outcome, Reported):
    """What `sweep` found. Its records are plain dictionaries in SI units; see docs/sweeps.md."""

    _report = "neuroadc.sweeps.report"

    def __str__(self) -> str:
        from neuroadc.sweeps.tables import describe

        return describe(self)

    def __repr__(self) -> str:
        return f"<Sweep of {self.design.name!r}, {len(self.points)} points>"


def sweep(
    design: DesignLike,
    *,
    amplitude: Values | None = None,
    frequency: Values | None = None,
    offset: Values = 0.0,
    vary: Mapping[str, Values] | None = None,
    dies: int = 1,
    limits: Sequence[str | float] | str | float = (),
    duration: Quantity | None = None,
    common_mode: tuple[Quantity, Quantity] | None = None,
    band: Band | None = None,
    engine: str = "model",
    seed: int = 0,
    raw: bool = False,
    port: str | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    resume: bool = True,
    progress: Progress = silent,
) -> Sweep:
    """Measure a tone through `dies` dies, at every combination of the values given.

    `amplitude`, `frequency`, `offset` and each design key in `vary` take one value, several, or
    text like `"1mV:50mV:12"`. If nothing varies and no amplitude is given, amplitude is swept.
    Die `k` has the seed `seed + k`. `limits` are like `"sndr>=90dB"`; `common_mode` is a frequency
    and an amplitude. Points run on `workers` threads, by default one for each core, or on
    `executor`. With `resume`, the same call after an interruption runs only the points left.
    """
    design = load_design(design)
    if not 1 <= operator.index(dies) <= MOST_POINTS:
        raise InputError(f"the number of dies must be from 1 to {MOST_POINTS:,}, not {dies}")
    if engine == "board":
        if executor is not None or workers not in (None, 1):
            raise InputError("a board takes one point at a time; leave out workers and clusters")
        workers = 1
    checks = tuple(map(Limit.parse, [limits] if isinstance(limits, str | float | int) else limits))
    axes = _axes(design, amplitude, frequency, offset, vary or {}, dies)
    common: dict[str, Any] = {
        "engine": engine,
        "seed": operator.index(seed),
        "raw": raw,
        "duration": None if duration is None else positive(duration, "s", "the duration"),
        "band": None if band is None else parse_band(band),
        "common_mode": common_mode and tuple(map(parse_quantity, common_mode, ("Hz", "V"))),
    }
    progress("Checking the sweep", None)
    grid = conditions(axes)
    firsts, notes = _first_dies(design, axes, grid, {**common, "port": port}, dies)
    points = [replace(first, seed=first.seed + die) for first in firsts for die in range(dies)]

    decisive = (design.to_toml(), [(a.name, a.values) for a in axes], dies, common, np.__version__)
    journal = Journal(digest(repr(decisive), code_digest()))
    if not resume:
        journal.remove()
    found = journal.read()
    resumed, left = len(found), [k for k in range(len(points)) if k not in found]
    batches = _batches(points, left, dies, _CLUSTER_WORKERS if executor else workers)
    jobs = {n: tuple(points[k] for k in batch) for n, batch in enumerate(batches)}
    step = f"Measuring {len(left)} points" + (f", after {resumed} kept" if resumed else "")
    progress(step, 0)
    with closing(completed(measure_points, jobs, workers, executor)) as answers:
        for job, answer in answers:
            for index, figures in zip(batches[job], answer, strict=True):
                found[index] = figures
                journal.add(index, figures)
            progress(step, (len(found) - resumed) / len(left))
    journal.remove()
    if all(f["noise_rms"] is None and f["gain_db"] is None for f in found.values()):
        raise InputError(f"no point could be measured: {found[0]['note']}")
    if journal.fault:
        notes.append(f"this sweep could not have been resumed: {journal.fault}")

    records = []
    for index, point in enumerate(points):
        ok = all(check.met_by(found[index]) for check in checks) if checks else None
        settings = grid[index // dies]
        records.append({"settings": settings, "seed": point.seed, **found[index], "ok": ok})
    return Sweep(
        design=design,
        dies=dies,
        points=records,
        resumed=resumed,
        notes=tuple(notes),
        _axes=axes,
        _limits=checks,
        _common={k: list(v) if isinstance(v, tuple) else v for k, v in common.items()},
    )


def _batches(
    points: Sequence[Point], left: Sequence[int], dies: int, workers: int | None
) -> list[list[int]]:
    """`left` as jobs. Dies of one condition share a job, as far as that leaves no worker idle."""
    batches: list[list[int]] = []
    for _, places in groupby(left, lambda place: place // dies):
        own = list(places)
        jobs, first = len(own), points[own[0]]
        if len(own) > 1 and first.engine in ("model", "float"):
            shared = (workers or available_cores()) * len(own) / len(left)
            small = len(own) * stimulus_of(first.stream()).count / _MOST_CODES
            jobs = math.ceil(max(shared, small))
        batches += [own[group.start : group.stop] for group in groups(len(own), jobs)]
    return batches


def _axes(
    design: Design,
    amplitude: Values | None,
    frequency: Values | None,
    offset: Values,
    vary: Mapping[str, Values],
    dies: int,
) -> tuple[Axis, ...]:
    tone = {
        "frequency": default_frequency(design) if frequency is None else frequency,
        "offset": offset,
        "amplitude": "-6dBFS" if amplitude is None else amplitude,
    }
    axes = make_axes(design, tone, vary)
    count = dies * math.prod(len(axis.values) for axis in axes)
    if count > MOST_POINTS:
        raise InputError(f"the sweep has {count:,} points; take {MOST_POINTS:,} at most")
    if amplitude is None and count == 1:
        fixed = {axis.name: axis.values for axis in axes}
        levels = [f"{level}dBFS" for level in _LEVELS_DBFS]
        return (*axes[: -len(TONE_UNITS)], *make_axes(design, {**fixed, "amplitude": levels}, {}))
    return axes


def _first_dies(
    design: Design,
    axes: Sequence[Axis],
    grid: Sequence[Mapping[str, Any]],
    common: Mapping[str, Any],
    dies: int,
) -> tuple[list[Point], list[str]]:
    """Die 0 under each condition, and the runs' notes. A mistake shows here, before any run."""
    designs: dict[str, Design] = {}
    points, notes = [], []
    for settings in grid:
        keys = {axis.key: settings[axis.name] for axis in axes if axis.key}
        if repr(keys) not in designs:
            designs[repr(keys)] = design.replace(keys) if keys else design
        tone = {name: settings[name] for name in TONE_UNITS}
        points.append(Point(design=designs[repr(keys)], code=code_digest(), **tone, **common))
        notes += stimulus_of(points[-1].stream()).notes
    replace(points[0], seed=points[0].seed + dies - 1).stream()
    return points, list(dict.fromkeys(notes))
