"""What a sweep's points come to: percentiles, yield, dynamic range and bandwidth."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from neuroadc.base.errors import InputError
from neuroadc.base.units import parse_quantity
from neuroadc.report.words import plain, quantity
from neuroadc.sweeps.points import FIGURES

PERCENTILES = {"min": 0, "p5": 5, "median": 50, "p95": 95, "max": 100}
#: A tone with this much SNR is measured well enough to say where its SNR would be zero.
_CLEAR_DB = 10


@dataclass(frozen=True)
class Limit:
    """A figure's least or greatest passing value."""

    figure: str
    at_least: bool
    value: float

    @classmethod
    def parse(cls, typed: str | float) -> "Limit":
        """From `sndr>=90dB` or `noise<=6uV`. A value alone is the least SNDR."""
        names = {short: key for key, (name, _) in FIGURES.items() for short in (key, name.lower())}
        match = re.fullmatch(r"\s*(\w+)\s*([<>]=|[≤≥])(.*)", str(typed), re.S)
        if match is None and not re.search("[<>=]|^\\s*[A-Za-z]", str(typed)):
            return cls("sndr_db", True, parse_quantity(typed, "dB"))
        if match is None or match[1].lower() not in names:
            raise InputError(
                f"{typed!r} is not a limit; write it in quotes, like 'sndr>=90dB' or 'noise<=6uV', "
                f"for one of {', '.join(name.lower() for name, _ in FIGURES.values())}"
            )
        figure = names[match[1].lower()]
        unit = "Vrms" if figure == "noise_rms" else FIGURES[figure][1]
        value = parse_quantity(match[3], unit)
        if figure == "thd_db" and value > 0:
            raise InputError(f"THD is in dB against the tone, so negative: 'thd<={-value:g}dB'")
        return cls(figure, match[2] in (">=", "≥"), value)

    def met_by(self, point: Mapping[str, Any]) -> bool:
        """Whether a point passes. One with no value does not."""
        value = point[self.figure]
        return value is not None and (value >= self.value if self.at_least else value <= self.value)

    def __str__(self) -> str:
        name, unit = FIGURES[self.figure]
        value = quantity(self.value, digits=6) if unit == "V" else f"{plain(self.value, 6)} {unit}"
        return f"{name} {'≥' if self.at_least else '≤'} {value}".strip()


def spread(points: Sequence[Mapping[str, Any]], figure: str) -> dict[str, Any] | None:
    """A figure's percentiles over the dies that have it, and the seeds at its extremes."""
    known = [point for point in points if point[figure] is not None]
    if not known:
        return None
    values = np.array([point[figure] for point in known], dtype=np.float64)
    levels = np.percentile(values, list(PERCENTILES.values())).tolist()
    return {
        **dict(zip(PERCENTILES, levels, strict=True)),
        "mean": float(values.mean()),
        "std": float(values.std(ddof=1)) if len(values) > 1 else None,
        "min_seed": known[int(values.argmin())]["seed"],
        "max_seed": known[int(values.argmax())]["seed"],
        "dies": len(known),
    }


def yield_interval(passed: int, dies: int) -> tuple[float, float]:
    """The range that holds the true yield with 95% confidence: Wilson's score interval."""
    z, share = 1.959964, passed / dies
    middle = share + z**2 / (2 * dies)
    half = z * math.sqrt(share * (1 - share) / dies + z**2 / (4 * dies**2))
    low, high = ((middle + sign * half) / (1 + z**2 / dies) for sign in (-1, 1))
    return low if passed else 0.0, high if passed < dies else 1.0


def dynamic_range(
    amplitudes: Sequence[float],
    snr: Sequence[float | None],
    sndr: Sequence[float | None],
    overloads: Sequence[float | None],
) -> dict[str, Any]:
    """From the amplitude where SNR is zero to the largest that converts.

    That one has no overload, and an SNR within 3 dB of the peak; `reached_top` is False if it is
    the sweep's last. The lower end is extended from the three smallest tones that stand clear.
    """
    curve = sorted(
        (amplitude, ratio, total)
        for amplitude, ratio, total, over in zip(amplitudes, snr, sndr, overloads, strict=True)
        if amplitude and ratio is not None and total is not None and not over
    )
    clear = [(amplitude, ratio) for amplitude, ratio, _ in curve if ratio >= _CLEAR_DB]
    if len(clear) < 2:
        return {"dynamic_range_db": None}
    peak = max(ratio for _, ratio in clear)
    top = max(amplitude for amplitude, ratio in clear if ratio >= peak - 3)
    rising = [(a, r) for a, r in clear if a <= top][:3]
    floor = float(np.median([amplitude / 10 ** (ratio / 20) for amplitude, ratio in rising]))
    best = max(curve, key=lambda point: point[2])
    return {
        "dynamic_range_db": 20 * math.log10(top / floor),
        "smallest_amplitude": floor,
        "largest_amplitude": top,
        "reached_top": top < max(amplitudes),
        "peak_snr_db": peak,
        "peak_sndr_db": best[2],
        "peak_sndr_amplitude": best[0],
    }


def corners(frequencies: Sequence[float], gains: Sequence[float | None]) -> dict[str, Any]:
    """Where the gain is 3 dB under its peak, on either side; None if the sweep ends before."""
    curve = sorted((f, g) for f, g in zip(frequencies, gains, strict=True) if g is not None)
    if not curve:
        return {"low_corner": None, "high_corner": None}
    peak = max(range(len(curve)), key=lambda index: curve[index][1])
    level = curve[peak][1] - 10 * math.log10(2)

    def crossing(side: list[tuple[float, float]]) -> float | None:
        for (inner, above), (outer, below) in itertools.pairwise(side):
            if below <= level:
                return inner * (outer / inner) ** ((above - level) / (above - below))
        return None

    return {"low_corner": crossing(curve[peak::-1]), "high_corner": crossing(curve[peak:])}
