"""A published figure, what counts as meeting it, and a row that sets ours beside it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Final, NamedTuple

from neuroadc.frontends.design import Design


class Kind(NamedTuple):
    """What meeting a figure proves, and for a calibrated one, the key that was fitted to it."""

    name: str
    key: str | None = None


#: The figure follows from the structure and the published parameters, with nothing fitted.
PREDICTED: Final = Kind("predicted")
#: It is arithmetic on fitted or given values.
DERIVED: Final = Kind("derived")
KINDS: Final = ("predicted", "derived", "calibrated")


def calibrated(key: str) -> Kind:
    """The preset's `key` was fitted to the figure."""
    return Kind("calibrated", key)


_TOLERANCE_DB, _TOLERANCE_SHARE = 1.5, 0.1
_DECIBELS = ("dB", "dBc", "dBFS")


@dataclass(frozen=True)
class Figure:
    """A published value. Ours meets it from `low` to `high`; None leaves that side open."""

    name: str
    published: float
    unit: str
    kind: Kind
    low: float | None
    high: float | None
    #: How it is measured, or why it misses, where the name does not say.
    note: str = ""

    @property
    def tolerance(self) -> str:
        """What counts as meeting it, for people to read."""
        if self.low is None:
            return f"≤ {self.high:.4g}"
        if self.high is None:
            return f"≥ {self.low:.4g}"
        margin = self.high - self.published
        if abs(self.published - self.low - margin) <= 1e-9 * margin:
            return f"± {margin:.3g}"
        return f"{self.low:.4g} to {self.high:.4g}"

    def met_by(self, value: float) -> bool:
        """Whether `value` is within tolerance."""
        return (self.low is None or value >= self.low) and (self.high is None or value <= self.high)


def near(
    name: str,
    published: float,
    unit: str,
    kind: Kind,
    tolerance: float | None = None,
    *,
    note: str = "",
) -> Figure:
    """A value to be met within `tolerance`, in `unit`: by default 1.5 dB, or 10%."""
    if tolerance is None:
        tolerance = _TOLERANCE_DB if unit in _DECIBELS else _TOLERANCE_SHARE * abs(published)
    return Figure(name, published, unit, kind, published - tolerance, published + tolerance, note)


def at_least(name: str, published: float, unit: str, kind: Kind, *, note: str = "") -> Figure:
    """A lower bound."""
    return Figure(name, published, unit, kind, published, None, note)


def at_most(name: str, published: float, unit: str, kind: Kind, *, note: str = "") -> Figure:
    """An upper bound."""
    return Figure(name, published, unit, kind, None, published, note)


def between(
    name: str, published: float, unit: str, kind: Kind, low: float, high: float, *, note: str = ""
) -> Figure:
    """A value for which the paper gives a range, such as the spread of its chips."""
    return Figure(name, published, unit, kind, low, high, note)


@dataclass(frozen=True, kw_only=True)
class Row:
    """One published figure beside ours."""

    design: str
    figure: str
    published: float
    #: None if it could not be measured; `note` then says why.
    measured: float | None
    unit: str
    #: One of `KINDS`, and for `calibrated` the key that was fitted.
    kind: str
    key: str | None
    ok: bool
    #: The range that is `ok`, in words and as numbers; None leaves that side open.
    tolerance: str
    low: float | None
    high: float | None
    note: str

    @property
    def bound(self) -> str | None:
        """`lower` or `upper` if the published value is only a limit."""
        return "upper" if self.low is None else "lower" if self.high is None else None

    @property
    def margin(self) -> float | None:
        """How far inside a bound ours lies, in `unit`; negative if outside."""
        if self.bound is None or self.measured is None:
            return None
        return (
            self.measured - self.published if self.high is None else self.published - self.measured
        )

    def as_dict(self) -> dict[str, Any]:
        """The fields as strict JSON values."""
        return {**vars(self), "bound": self.bound, "margin": self.margin}


def row(design: str, figure: Figure, measured: float | None, reason: str = "") -> Row:
    """`figure` beside `measured`, or beside the `reason` why there is no value."""
    return Row(
        design=design,
        figure=figure.name,
        published=float(figure.published),
        measured=measured,
        unit=figure.unit,
        kind=figure.kind.name,
        key=figure.kind.key,
        ok=measured is not None and figure.met_by(measured),
        tolerance=figure.tolerance,
        low=figure.low,
        high=figure.high,
        note=reason or figure.note,
    )


@dataclass(frozen=True, kw_only=True, repr=False)
class Findings:
    """The rows of one or more designs, and how they were run."""

    #: Each has `design`, `figure`, `published`, `measured`, `unit`, `kind`, `ok` and more.
    rows: tuple[Row, ...]
    designs: tuple[Design, ...]
    seed: int
    engine: str

    @property
    def counts(self) -> dict[str, dict[str, int]]:
        """For each kind: its rows in `total`, those `within_tolerance`, and the `bounds`."""
        return counted(self.rows)


def counted(rows: Sequence[Row]) -> dict[str, dict[str, int]]:
    """See `Findings.counts`."""
    groups = {kind: [row for row in rows if row.kind == kind] for kind in KINDS}
    return {
        kind: {
            "total": len(own),
            "within_tolerance": sum(row.ok for row in own),
            "bounds": sum(row.bound is not None for row in own),
        }
        for kind, own in groups.items()
    }


def score(rows: Sequence[Row]) -> str:
    """How many are met, in all and by kind."""
    kinds = (f"{n['within_tolerance']} of {n['total']} {kind}" for kind, n in counted(rows).items())
    return f"{sum(row.ok for row in rows)} of {len(rows)} within tolerance: {', '.join(kinds)}"
