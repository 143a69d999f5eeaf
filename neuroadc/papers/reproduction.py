"""The papers' figures beside ours, each from a run made now."""

import operator
import os
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

from neuroadc.base.errors import InputError
from neuroadc.base.lazy import Reported
from neuroadc.base.progress import Progress, silent
from neuroadc.frontends.design import Design, load_design, paper_presets
from neuroadc.papers.experiments import Bench, Experiment, experiments_of
from neuroadc.papers.rows import Findings, Row, score
from neuroadc.runs.pool import completed
from neuroadc.runs.stream import DesignLike, Stream
from neuroadc.signals.sources import tone

FORMAT_VERSION = 1


class Reproduction(Findings, Reported):
    """What `reproduce` found. Its plot shows where each figure lies in its tolerance."""

    _report = "neuroadc.papers.report"

    def as_dict(self) -> dict[str, Any]:
        """Everything, as strict JSON values."""
        return {
            "format": "neuroadc reproduce",
            "format_version": FORMAT_VERSION,
            "seed": self.seed,
            "engine": self.engine,
            "total": len(self.rows),
            "within_tolerance": sum(row.ok for row in self.rows),
            "kinds": self.counts,
            "rows": [row.as_dict() for row in self.rows],
            "designs": {design.name: design.to_toml() for design in self.designs},
        }

    def __str__(self) -> str:
        from neuroadc.papers.report import describe

        return describe(self)

    def __repr__(self) -> str:
        return f"<Reproduction, {score(self.rows)}>"


def reproduce(
    designs: DesignLike | Sequence[DesignLike] | None = None,
    *,
    only: str = "",
    seed: int = 0,
    engine: str = "model",
    workers: int | None = None,
    progress: Progress = silent,
) -> Reproduction:
    """Measure the published figures of one design, of several, or of every preset.

    A design is held against the paper of the preset that it started from. `only` keeps the figures
    whose name holds that text. `engine` is `model` or `float`.
    """
    if engine not in ("model", "float"):
        raise InputError(
            f"reproduce takes the engine model or float, not {engine!r}: rtl and board give the "
            "model's very codes, which `neuroadc cosim` checks"
        )
    if isinstance(designs, Design | str | os.PathLike):
        designs = [designs]
    loaded = [load_design(design) for design in (paper_presets() if designs is None else designs)]
    if len({design.name for design in loaded}) < len(loaded):
        raise InputError("two of the designs have the same name; rename one file")
    jobs: dict[int, tuple[Experiment, Bench]] = {}
    for design in loaded:
        Stream(design, tone(design.band[1] / 2, 0), seed=seed)  # refuses a bad seed
        bench = Bench(design, operator.index(seed), engine)
        for experiment in _experiments(design):
            if any(only.casefold() in figure.name.casefold() for figure in experiment.figures):
                jobs[len(jobs)] = experiment, bench
    if not jobs:
        raise InputError(f"no figure has {only!r} in its name; try a word like noise or SNDR")

    found: dict[int, list[Row]] = {}
    step = f"Running {len(jobs)} experiments"
    progress(step, 0)
    with closing(completed(_rows, jobs, workers)) as answers:
        for index, rows in answers:
            found[index] = [row for row in rows if only.casefold() in row.figure.casefold()]
            progress(step, len(found) / len(jobs))
    kept = tuple(row for index in jobs for row in found[index])
    shown = tuple(design for design in loaded if any(row.design == design.name for row in kept))
    return Reproduction(rows=kept, designs=shown, seed=int(seed), engine=engine)


def _experiments(design: Design) -> list[Experiment]:
    """Those of its preset. A file with every key is taken for the preset that it is most like."""
    preset = design.preset or _likest_preset(design)
    if preset is None or not (experiments := experiments_of(preset)):
        raise InputError(
            f"{design.name} has no published figures. These presets have, and so has a design "
            f"file that starts from one: {', '.join(paper_presets())}"
        )
    return experiments


def _likest_preset(design: Design) -> str | None:
    kin = [p for p in map(load_design, paper_presets()) if p.architecture == design.architecture]
    best = max(kin, key=lambda p: sum(p[key] == design[key] for key in design), default=None)
    return best.name if best else None


def _rows(job: tuple[Experiment, Bench], progress: Progress) -> list[Row]:
    experiment, bench = job
    return experiment.rows(replace(bench, progress=progress))
