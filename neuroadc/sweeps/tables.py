"""A sweep in words and tables, for the terminal and for its page."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from neuroadc.report.words import columns, fixed, plain, quantity
from neuroadc.sweeps.outcome import Outcome, medians
from neuroadc.sweeps.points import FIGURES
from neuroadc.sweeps.statistics import PERCENTILES, yield_interval

Table = tuple[list[str], list[list[str]]]
#: A name, a value and a remark.
Headline = tuple[str, str, str]


def shown(figure: str, value: float | None) -> str:
    """A figure's value with its unit."""
    unit = FIGURES[figure][1]
    if unit == "V":
        return quantity(value)
    return fixed(value, unit, 2 if figure in ("gain_db", "enob") else 1) if unit else plain(value)


def lead_figure(sweep: Outcome) -> str:
    """What the dies are ranked by: the first limit's figure, or else the first that there is."""
    if sweep._limits:
        return sweep._limits[0].figure
    choices = ("sndr_db", "noise_rms", "gain_db")
    return next(f for f in choices if any(condition[f] for condition in sweep.conditions))


def worst_end(sweep: Outcome) -> str:
    """Whether the lead figure is worst at its `min` or its `max`."""
    low = sweep._limits[0].at_least if sweep._limits else lead_figure(sweep) != "noise_rms"
    return "min" if low else "max"


def setting_words(sweep: Outcome, settings: Mapping[str, Any]) -> str:
    """Those of `settings` that vary in the sweep."""
    axes = [axis for axis in sweep._swept if axis.name in settings]
    return ", ".join(f"{axis.name} {axis.label(settings[axis.name])}" for axis in axes)


def subtitle(sweep: Outcome) -> str:
    """What varies, and what does not."""
    parts = [f"{len(axis.values)} values of {axis.name}" for axis in sweep._swept]
    parts += [f"{sweep.dies} dies"] if sweep.dies > 1 else []
    held = [a for a in sweep._axes if len(a.values) == 1 and (a.values[0] or a.name != "offset")]
    at = ", ".join(f"{axis.name} {axis.labels[0]}" for axis in held)
    return (" × ".join(parts) or "one point") + (f"; {at}" if at else "")


def headlines(sweep: Outcome) -> list[Headline]:
    """The few figures that the sweep was run for."""
    found = []
    for curve in sweep.curves:
        where = f" ({words})" if (words := setting_words(sweep, curve["settings"])) else ""
        found += [(name + where, value, remark) for name, value, remark in _of_curve(curve)]
    figure, end = lead_figure(sweep), worst_end(sweep)
    known = [condition for condition in sweep.conditions if condition[figure]]
    if sweep.dies > 1 and known and not sweep.curves:
        name = FIGURES[figure][0]
        worst = (min if end == "min" else max)(known, key=lambda c: c[figure][end])
        where = f", {words}" if (words := setting_words(sweep, worst["settings"])) else ""
        if not sweep._swept:
            deviation = f"standard deviation {shown(figure, worst[figure]['std'])}"
            found.append((f"Median {name}", shown(figure, worst[figure]["median"]), deviation))
        seed = f"--seed {worst[figure][f'{end}_seed']}{where}"
        found.append((f"Worst {name}", shown(figure, worst[figure][end]), seed))
    if (passed := sweep.passed) is not None:
        limits = " and ".join(map(str, sweep._limits)) + (" throughout" if sweep._swept else "")
        if sweep.dies == 1:
            return [*found, ("Limit", "met" if passed else "not met", limits)]
        low, high = yield_interval(passed, sweep.dies)
        remark = (
            f"{passed} of {sweep.dies} have {limits}; {low:.1%} to {high:.1%} at 95% confidence"
        )
        found.append(("Yield", f"{passed / sweep.dies:.1%}", remark))
    return found


def _of_curve(curve: Mapping[str, Any]) -> list[Headline]:
    if curve["along"] == "frequency":
        sides = (("Lower corner", curve["low_corner"]), ("Upper corner", curve["high_corner"]))
        return [(name, quantity(at, "Hz"), "3 dB under the peak gain") for name, at in sides if at]
    if curve["dynamic_range_db"] is None:
        return [("Dynamic range", "–", "it needs two amplitudes with 10 dB of SNR and no overload")]
    ends = f"{quantity(curve['smallest_amplitude'])} to {quantity(curve['largest_amplitude'])}"
    bound, remark = ("", "") if curve["reached_top"] else ("≥ ", ", where the sweep ends")
    best = f"at {quantity(curve['peak_sndr_amplitude'])}"
    return [
        ("Dynamic range", bound + fixed(curve["dynamic_range_db"]), ends + remark),
        ("Peak SNDR", fixed(curve["peak_sndr_db"]), best),
        ("Peak SNR", fixed(curve["peak_snr_db"]), ""),
    ]


def main_table(sweep: Outcome) -> Table:
    """A row for each condition; or, if only the die varies, for each figure."""
    conditions = sweep.conditions
    figures = [f for f in FIGURES if any(c[f] and (c[f]["max"] or c[f]["min"]) for c in conditions)]
    if not sweep._swept:
        levels = PERCENTILES if sweep.dies > 1 else ["median"]
        rows = [
            [FIGURES[f][0], *(shown(f, conditions[0][f][level]) for level in levels)]
            for f in figures
        ]
        many = ["Least", "5%", "Median", "95%", "Greatest"]
        return ["Figure", *(many if sweep.dies > 1 else ["Value"])], rows
    table = {a.name: [a.label(c["settings"][a.name]) for c in conditions] for a in sweep._swept}
    lead, end = lead_figure(sweep), worst_end(sweep)
    for figure in (f for f in figures if f == lead or f not in ("enob", "dc", "saturations")):
        name = FIGURES[figure][0]
        table[name] = [shown(figure, value) for value in medians(conditions, figure)]
        if figure == lead and sweep.dies > 1:
            table[f"Worst {name}"] = [shown(figure, v) for v in medians(conditions, figure, end)]
    if sweep._limits and sweep.dies > 1:
        table["Yield"] = [f"{condition['yield']:.1%}" for condition in conditions]
    elif sweep._limits:
        table["Limit"] = ["met" if condition["yield"] else "not met" for condition in conditions]
    return list(table), [list(row) for row in zip(*table.values(), strict=True)]


def remarks(sweep: Outcome) -> list[str]:
    """The sweep's notes, and why some points lack figures."""
    counts = Counter(point["note"] for point in sweep.points if point["note"])
    lines = [f"{count} point(s): {note}" for note, count in counts.most_common(5)]
    return [*sweep.notes, *lines]


def describe(sweep: Outcome) -> str:
    """The whole of it, for the terminal."""
    title = f"{sweep.design.name} on {sweep._common['engine']}: {subtitle(sweep)}"
    if sweep.dies > 1 and sweep._swept:
        title += "\nFigures are medians over the dies."
    header, rows = main_table(sweep)
    parts = [title, columns(header, rows, range(0 if sweep._swept else 1, len(header)))]
    if lines := headlines(sweep):
        parts.append(columns(None, [list(line) for line in lines]))
    return "\n\n".join(parts)
