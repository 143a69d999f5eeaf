"""A published figure, what counts as meeting it, and a row that sets ours beside it."""

from dataclasses import dataclass
from typing import Any, Final, Literal

from neuroadc.frontends.design import Design

Kind = Literal["predicted", "calibrated"]
#: The figure follows from the structure and the published parameters.
PREDICTED: Final = "predicted"
#: A parameter of the preset was fitted to the figure.
CALIBRATED: Final = "calibrated"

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
    #: `predicted` or `calibrated`.
    kind: str
    ok: bool
    #: The range that is `ok`, in words and as numbers; None leaves that side open.
    tolerance: str
    low: float | None
    high: float | None
    note: str

    def as_dict(self) -> dict[str, Any]:
        """The fields as strict JSON values."""
        return dict(vars(self))


def row(design: str, figure: Figure, measured: float | None, reason: str = "") -> Row:
    """`figure` beside `measured`, or beside the `reason` why there is no value."""
    return Row(
        design=design,
        figure=figure.name,
        published=float(figure.published),
        measured=measured,
        unit=figure.unit,
        kind=figure.kind,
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
