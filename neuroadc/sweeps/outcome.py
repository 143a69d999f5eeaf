"""A finished sweep, and its files."""

import csv
import io
import json
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from neuroadc.base.errors import InputError
from neuroadc.base.files import write_text
from neuroadc.frontends.design import Design
from neuroadc.sweeps import statistics
from neuroadc.sweeps.axes import Axis
from neuroadc.sweeps.points import FIGURES
from neuroadc.sweeps.statistics import Limit

FORMAT_VERSION = 1
Record = dict[str, Any]


@dataclass(frozen=True, kw_only=True, repr=False)
class Outcome:
    """A sweep's points, and what they come to."""

    design: Design
    dies: int
    #: For each condition in turn, each die: `settings`, `seed`, the figures, `ok` and a `note`.
    points: list[Record]
    #: Points that were taken over from an interrupted sweep.
    resumed: int
    notes: tuple[str, ...]
    _axes: tuple[Axis, ...]
    _limits: tuple[Limit, ...]
    #: The arguments that are the same at every point.
    _common: Record

    @cached_property
    def conditions(self) -> list[Record]:
        """For each condition: `settings`, each figure's spread over the dies, and `yield`."""
        found = []
        for start in range(0, len(self.points), self.dies):
            dies = self.points[start : start + self.dies]
            passed = sum(die["ok"] for die in dies) / self.dies if self._limits else None
            spreads = {figure: statistics.spread(dies, figure) for figure in FIGURES}
            found.append({"settings": dies[0]["settings"], **spreads, "yield": passed})
        return found

    @cached_property
    def curves(self) -> list[Record]:
        """The dynamic range along each amplitude sweep, and the corners along each of frequency."""
        found = []
        for name in ("amplitude", "frequency"):
            for settings, line in self._lines(name):
                places = [condition["settings"][name] for condition in line]
                if len(places) < 3:
                    continue
                if name == "amplitude":
                    along = (medians(line, f) for f in ("snr_db", "sndr_db", "overloads"))
                    figures = statistics.dynamic_range(places, *along)
                else:
                    figures = statistics.corners(places, medians(line, "gain_db"))
                found.append({"along": name, "settings": settings, **figures})
        return found

    @property
    def dynamic_range_db(self) -> float | None:
        """That of the amplitude sweep, if there is exactly one."""
        ranges = [c["dynamic_range_db"] for c in self.curves if c["along"] == "amplitude"]
        return ranges[0] if len(ranges) == 1 else None

    @property
    def passed(self) -> int | None:
        """How many dies meet every limit under every condition. None if there is no limit."""
        failed = {point["seed"] for point in self.points if not point["ok"]}
        return self.dies - len(failed) if self._limits else None

    def as_dict(self) -> Record:
        """Everything, as strict JSON values."""
        passed = self.passed
        interval = None if passed is None else list(statistics.yield_interval(passed, self.dies))
        return {
            "format": "neuroadc sweep",
            "format_version": FORMAT_VERSION,
            "design": self.design.name,
            "design_toml": self.design.to_toml(),
            **self._common,
            "dies": self.dies,
            "axes": {axis.name: list(axis.values) for axis in self._axes},
            "limits": [dict(vars(limit)) for limit in self._limits],
            "yield": None if passed is None else passed / self.dies,
            "yield_interval": interval,
            "dynamic_range_db": self.dynamic_range_db,
            "curves": self.curves,
            "conditions": self.conditions,
            "points": self.points,
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything as `.json`, or a row for each point as `.csv`."""
        path = Path(path)
        if path.suffix.lower() == ".json":
            return write_text(path, json.dumps(self.as_dict(), allow_nan=False, indent=1) + "\n")
        if path.suffix.lower() != ".csv":
            raise InputError(f"cannot write {path}: end its name in .json or .csv")
        text, rest = io.StringIO(), ["seed", *FIGURES, "ok", "note"]
        table = csv.writer(text, lineterminator="\n")
        table.writerow([*(axis.name for axis in self._axes), *rest, "format_version"])
        for point in self.points:
            table.writerow([*point["settings"].values(), *map(point.get, rest), FORMAT_VERSION])
        return write_text(path, text.getvalue())

    @property
    def _swept(self) -> list[Axis]:
        return [axis for axis in self._axes if len(axis.values) > 1]

    def _lines(self, along: str) -> list[tuple[Record, list[Record]]]:
        """The conditions in groups that differ only `along` one axis, with what they share."""
        lines: dict[str, tuple[Record, list[Record]]] = {}
        for condition in self.conditions:
            shared = {k: v for k, v in condition["settings"].items() if k != along}
            lines.setdefault(repr(shared), (shared, []))[1].append(condition)
        return list(lines.values())


def medians(line: list[Record], figure: str, which: str = "median") -> list[float | None]:
    """One percentile of a figure under each condition."""
    return [condition[figure] and condition[figure][which] for condition in line]
