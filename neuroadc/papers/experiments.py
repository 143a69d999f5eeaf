"""Experiments: functions that put a design on the bench and yield one value for each figure."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import NeuroadcError
from neuroadc.base.progress import Progress, silent
from neuroadc.frontends.design import Design
from neuroadc.papers.rows import Figure, Row, row
from neuroadc.result import Result
from neuroadc.runs.stream import run, trace
from neuroadc.signals.sources import Source

#: What an experiment yields. None, as `measure` gives for a tone that is not there, is a miss.
Values = Iterator[float | None]


class Unmeasurable(NeuroadcError):
    """Raised by an experiment to say why this design gives no value."""


@dataclass(frozen=True)
class Bench:
    """The user's design, with their settings, seed and engine. Make every run through it."""

    design: Design
    seed: int = 0
    engine: str = "model"
    progress: Progress = silent

    def replace(self, settings: dict[str, Any] | None = None, **more: Any) -> "Bench":
        """This bench with some of the design's keys changed."""
        return replace(self, design=self.design.replace(settings, **more))

    def ideal(self) -> "Bench":
        """This bench with no noise, mismatch or nonlinearity."""
        return replace(self, design=self.design.ideal())

    def die(self, index: int) -> "Bench":
        """This bench with another die; die 0 is the user's own."""
        return replace(self, seed=(self.seed + index) % (1 << 63))

    def run(self, source: Source, *, raw: bool = False) -> Result:
        """The output of the design's first channel."""
        return run(self.design, source, raw=raw, capture=[0], **self._options)

    def run_channels(self, source: Source, channels: int) -> Result:
        """The output of a chip with this many channels."""
        return run(self.design.replace(channels=channels), source, **self._options)

    def trace(self, source: Source) -> dict[str, NDArray[np.int64]]:
        """The integer model's inner signals, as `neuroadc.trace` gives them."""
        return trace(self.design.replace(channels=1), source, seed=self.seed)

    @property
    def _options(self) -> dict[str, Any]:
        return {"engine": self.engine, "seed": self.seed, "progress": self.progress}


@dataclass(frozen=True)
class Experiment:
    """A function, and the figures for which it yields values."""

    figures: tuple[Figure, ...]
    function: Callable[[Bench], Values]
    modelled: bool = True

    def rows(self, bench: Bench) -> list[Row]:
        """Run it. If the design defeats it, the figures still to come are misses that say why."""
        name, rows = bench.design.name, []
        if not self.modelled:
            return [row(name, f, None, f"Not modelled: {f.note}") for f in self.figures]
        try:
            for figure, value in zip(self.figures, self.function(bench), strict=True):
                if value is None or not math.isfinite(value):
                    rows.append(row(name, figure, None, "the output does not show it"))
                else:
                    rows.append(row(name, figure, float(value)))
        except NeuroadcError as error:
            rows += [row(name, figure, None, str(error)) for figure in self.figures[len(rows) :]]
        except (ArithmeticError, LookupError, TypeError, ValueError) as error:
            # Arithmetic on the output of a loop that a changed key has broken.
            reason = f"the output cannot be analysed ({type(error).__name__}: {error})"
            if len(rows) == len(self.figures):
                raise
            rows += [row(name, figure, None, reason) for figure in self.figures[len(rows) :]]
        return rows


def experiment(*figures: Figure) -> Callable[[Callable[[Bench], Values]], Experiment]:
    """Marks a function that yields a value for each of `figures`, in order and in its unit."""
    return lambda function: Experiment(figures, function)


def not_modelled(*figures: Figure) -> Experiment:
    """Figures about something that the emulator lacks. Each is a miss, and its note says why."""
    return Experiment(figures, lambda _: iter(()), modelled=False)


def experiments_of(preset: str) -> list[Experiment]:
    """A preset's experiments, in the order of its module; none if it has no module."""
    module = f"{__package__}.chips.{preset.replace('-', '_')}"
    if find_spec(module) is None:
        return []
    return [x for x in vars(import_module(module)).values() if isinstance(x, Experiment)]
