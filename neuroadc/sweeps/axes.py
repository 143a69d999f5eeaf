"""What a sweep varies: values as people type them, and the grid of conditions that they span."""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from neuroadc.base.errors import InputError
from neuroadc.base.units import format_quantity, parse_level, parse_quantity
from neuroadc.frontends.design import Design, parse_setting

#: One value, several, or text: `1mV,2mV,5mV`, or `LO:HI:COUNT` with an optional `:lin` or `:log`.
Values = float | str | Iterable[Any]

#: The axes that describe the tone. A design key of the same name is written `design.NAME`.
TONE_UNITS = {"frequency": "Hz", "offset": "V", "amplitude": "V"}
MOST_POINTS = 1_000_000


@dataclass(frozen=True)
class Axis:
    """A quantity and the values that it takes, in SI units."""

    name: str
    values: tuple[Any, ...]
    #: The values as people read them.
    labels: tuple[str, ...]
    unit: str = ""
    #: The design key, unless the axis describes the tone.
    key: str | None = None

    @property
    def numeric(self) -> bool:
        """Whether the values lie on a line."""
        return all(isinstance(v, int | float) and not isinstance(v, bool) for v in self.values)

    def label(self, value: Any) -> str:
        """One of the values, as people read it."""
        return self.labels[self.values.index(value)]


def make_axes(
    design: Design, tone: Mapping[str, Values], vary: Mapping[str, Values]
) -> tuple[Axis, ...]:
    """The design's keys in the order given, then the tone's frequency, offset and amplitude."""
    axes = [_key_axis(design, key, values) for key, values in vary.items()]
    for name, unit in TONE_UNITS.items():

        def number(value: Any, unit: str = unit) -> float:
            if unit == "V":
                return parse_level(value, design.full_scale)
            return parse_quantity(value, unit)

        values = tuple(map(number, _expand(name, tone[name], number, name != "offset")))
        if name == "amplitude" and min(values) < 0:
            raise InputError("an amplitude cannot be negative; for decibels write it like -6dBFS")
        axes.append(Axis(name, values, _labels(values, unit), unit))
    for axis in axes:
        if len(set(map(repr, axis.values))) < len(axis.values):
            raise InputError(f"{axis.name} takes the same value twice; give each value once")
    return tuple(axes)


def conditions(axes: Iterable[Axis]) -> list[dict[str, Any]]:
    """Every combination of the axes' values. The last axis changes fastest."""
    names, values = zip(*((axis.name, axis.values) for axis in axes), strict=True)
    return [dict(zip(names, chosen, strict=True)) for chosen in itertools.product(*values)]


def _key_axis(design: Design, key: str, typed: Values) -> Axis:
    whole = type(design[key]) is int

    def value(given: Any) -> Any:
        given = parse_setting(f"{key}={given}")[1] if isinstance(given, str) else given
        return design.replace({key: given})[key]

    def end(given: str) -> float:
        if isinstance(found := value(given), bool) or not isinstance(found, int | float):
            raise InputError(f"{key} has no range; list its values with commas")
        return found

    given = _expand(key, typed, end, geometric=False)
    if whole and isinstance(typed, str) and ":" in typed:
        given = list(dict.fromkeys(map(round, given)))
    values = tuple(map(value, given))
    name = f"design.{key}" if key in TONE_UNITS else key
    if not all(isinstance(v, float) for v in values):
        labels = tuple(str(v).lower() if isinstance(v, bool) else str(v) for v in values)
        return Axis(name, values, labels, key=key)
    # A key's unit is that in which it was typed.
    last = typed.split(":")[:2][-1].split(",")[-1] if isinstance(typed, str) else str(given[-1])
    match = re.search(r"(%|dB|Hz|Ohm|Ω|V/\S+|V|F|S|s)(?:p|pp|pk|rms)?\s*$", last)
    unit = match[1] if match else ""
    return Axis(name, values, _labels(values, unit), unit, key)


def _expand(name: str, typed: Values, end: Callable[[str], float], geometric: bool) -> list[Any]:
    """The separate values in `typed`; those of a range are numbers."""
    if not isinstance(typed, str):
        values = list(typed) if isinstance(typed, Iterable) else [typed]
    elif ":" not in typed:
        values = [part.strip() for part in typed.split(",")]
        # `1,5mV` is likelier a decimal comma than one volt and five millivolts.
        if re.search(r"(^|,)\s*[-+]?[0-9]+,[0-9]+\s*[^-+0-9.,eE\s]", typed) and values[0] != "0":
            raise InputError(
                f"{name} {typed!r} is ambiguous; write decimals with a point, and in a list give "
                "each value its unit"
            )
    else:
        values = _range(name, typed, end, geometric)
    if not values or any(isinstance(value, str) and not value for value in values):
        raise InputError(f"{name} has an empty value; write a list like 1mV,2mV,5mV")
    return values


def _range(name: str, typed: str, end: Callable[[str], float], geometric: bool) -> list[float]:
    parts = [part.strip() for part in typed.split(":")]
    spacing = parts.pop() if parts[-1] in ("lin", "log") else None
    count = int(parts[2]) if len(parts) == 3 and re.fullmatch("[0-9]{1,5}", parts[2]) else 0
    if count < 2:
        raise InputError(
            f"{name} {typed!r} is not a range; write LO:HI:COUNT with a count from 2 to 99999, "
            "like 1mV:50mV:12, and add :lin or :log to choose the spacing"
        )
    low, high = end(parts[0]), end(parts[1])
    if spacing == "log" and low * high <= 0:
        raise InputError(f"{name} {typed!r} reaches zero, so it cannot be spaced by :log")
    space = np.geomspace if spacing == "log" or (geometric and not spacing) else np.linspace
    values = (space if low * high > 0 else np.linspace)(low, high, count)
    # Without the arithmetic's rounding, so that the middle of a range is exactly zero.
    dust = 1e-12 * max(abs(low), abs(high)) if low * high < 0 else 0
    return [float(f"{value:.12g}") if abs(value) > dust else 0.0 for value in values]


def _labels(values: tuple[float, ...], unit: str) -> tuple[str, ...]:
    """With as many digits as tell the values apart, from three."""

    def label(value: float, digits: int) -> str:
        if unit in ("", "%", "dB"):
            return f"{value * (100 if unit == '%' else 1):.{digits + 1}g} {unit}".strip()
        return format_quantity(value, unit, digits)

    for digits in range(4 if len(values) == 1 else 3, 13):
        labels = tuple(label(value, digits).replace("-", "−") for value in values)
        if len(set(labels)) == len(values):
            break
    return labels


def default_frequency(design: Design) -> float:
    """Low in the band, so that its harmonics count, and no simple fraction of any rate."""
    low, high = design.band
    return float(f"{max(high / 10, math.sqrt(low * high)):.1g}") * 1.003
