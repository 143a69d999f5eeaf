"""The page and the figures of a sweep."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from neuroadc.report import code, figure, note, paragraph, section, table, tiles, write_page
from neuroadc.report.canvas import BLUE, GREY, INK, RED, is_narrow, scaled, write_png
from neuroadc.report.summaries import Floats
from neuroadc.report.waveforms import short
from neuroadc.report.words import quantity
from neuroadc.sweeps import tables
from neuroadc.sweeps.axes import Axis
from neuroadc.sweeps.outcome import Outcome, Record, medians
from neuroadc.sweeps.points import FIGURES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LINES, _MOST_ROWS, _MOST_TILES = 7, 500, 6


def write_report(sweep: Outcome, path: Path) -> None:
    """Headline figures, curves, the dies' distribution, the table, and what made them."""
    headlines = tables.headlines(sweep)
    parts = [note(line) for line in tables.remarks(sweep)]
    if len(headlines) > _MOST_TILES:
        parts.append(section("Summary", table(None, headlines)))
    elif headlines:
        parts.append(tiles(headlines))
    if sweep._swept:
        along = _along(sweep)
        dies = " Lines are medians, and bands reach from the least die to the greatest."
        many = len(sweep._lines(along.name)) > _MOST_LINES
        caption = f"Each point is a run and its measurement.{dies * (sweep.dies > 1)}"
        caption += f" Only the first {_MOST_LINES} curves are drawn." * many
        first, *others = _panels(sweep)
        drawings = [figure(partial(_draw_curves, sweep, [first]), caption, height=3.8)]
        if others:
            caption = "Noise is input-referred and in the band; gain is output over input."
            draw = partial(_draw_curves, sweep, others)
            drawings.append(figure(draw, caption, height=0.6 + 1.7 * len(others)))
        parts.append(section(f"Against {along.name}", *drawings))
    if sweep.dies > 1:
        where = ", each under its worst condition" if sweep._swept else ""
        caption = f"How the dies are spread{where}, and the share that would pass each limit."
        drawing = figure(partial(_draw_dies, sweep), caption, height=3.2, narrow_height=4.6)
        parts.append(section(f"{sweep.dies} dies", drawing))
    header, rows = tables.main_table(sweep)
    said = ["Figures are medians over the dies. "] if sweep.dies > 1 and sweep._swept else []
    said += [f"These are the first {_MOST_ROWS} conditions."] if len(rows) > _MOST_ROWS else []
    parts.append(
        section("Figures", paragraph(*said) if said else "", table(header, rows[:_MOST_ROWS]))
    )
    write_page(path, sweep.design.name, *parts, _provenance(sweep), subtitle=tables.subtitle(sweep))


def write_plot(sweep: Outcome, path: Path) -> None:
    """The first curves of the page, or the dies' distribution if only they vary."""

    def draw(canvas: "Figure") -> None:
        if sweep._swept:
            _draw_curves(sweep, _panels(sweep)[:1], canvas)
        else:
            _draw_dies(sweep, canvas)
        title = short(f"{sweep.design.name} · {tables.subtitle(sweep)}", 110)
        canvas.suptitle(title, x=0.01, ha="left", size=11)

    write_png(path, draw, 4.4)


def _along(sweep: Outcome) -> Axis:
    """The horizontal axis: the longest of numbers."""
    return max(reversed(sweep._swept), key=lambda axis: (axis.numeric, len(axis.values)))


def _panels(sweep: Outcome) -> list[tuple[str, ...]]:
    """The figures in each panel. The first panel is the one that the sweep is about."""
    panels = [("sndr_db", "snr_db"), ("thd_db",), ("noise_rms",), ("gain_db",)]
    if len(sweep._lines(_along(sweep).name)) > 1:
        panels[0] = ("sndr_db",)
    lead = tables.lead_figure(sweep)
    first = "gain_db" if _along(sweep).name == "frequency" and not sweep._limits else lead
    panels += [] if any(first in panel for panel in panels) else [(first,)]
    panels.sort(key=lambda panel: first not in panel)
    return [panels[0], *(p for p in panels[1:] if any(c[p[0]] for c in sweep.conditions))]


def _scale(name: str, values: list[float | None]) -> tuple[float, str]:
    """The unit in which a figure is drawn, and the axis's title."""
    title, unit = FIGURES[name]
    size = 1.0
    if unit == "V":
        size, unit = scaled(float(np.median([abs(v) for v in values if v is not None] or 0)), "V")
    return size, f"{title} ({unit})" if unit else title


def _draw_curves(sweep: Outcome, panels: list[tuple[str, ...]], canvas: "Figure") -> None:
    along = _along(sweep)
    lines = sweep._lines(along.name)[:_MOST_LINES]
    column = canvas.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    places = _place(column[-1], along, is_narrow(canvas))
    order = np.argsort(places)
    for axes, names in zip(column, panels, strict=True):
        size, title = _scale(names[0], medians(sweep.conditions, names[0]))
        for settings, line in lines:
            for name in names:
                low, middle, high = (
                    np.array(medians(line, name, which), dtype=np.float64)[order] / size
                    for which in ("min", "median", "max")
                )
                label = tables.setting_words(sweep, settings) or FIGURES[name][0]
                style: dict[str, Any] = {"ms": 3.5, "zorder": 3 - (name != names[0])}
                style |= {"ls": "-" if along.numeric else "", "marker": "o" * (len(order) < 80)}
                drawn = axes.plot(places[order], middle, label=short(label, 40), **style)
                if sweep.dies > 1 and along.numeric:
                    color = drawn[0].get_color()
                    axes.fill_between(places[order], low, high, color=color, alpha=0.18, lw=0)
                elif sweep.dies > 1:
                    axes.vlines(places[order], low, high, drawn[0].get_color(), alpha=0.3, lw=6)
        for limit in (limit for limit in sweep._limits if limit.figure in names):
            axes.axhline(limit.value / size, color=RED, ls="--", lw=1, label=str(limit))
        axes.set_ylabel("dB" if len(names) > 1 else title)
        if names == ("noise_rms",) and axes.dataLim.y1 > 30 * axes.dataLim.y0 > 0:
            axes.set_yscale("log")
        if along.name == "amplitude" and "snr_db" in names and sweep.dynamic_range_db:
            _mark_range(axes, sweep.curves[0])
    if len(column[0].get_legend_handles_labels()[0]) > 1:
        column[0].legend(fontsize=8 if is_narrow(canvas) else 9)
    canvas.align_ylabels()


def _place(axes: "Axes", along: Axis, narrow: bool) -> Floats:
    """Set up the horizontal axis, and give each value's place on it."""
    from matplotlib.ticker import EngFormatter, MaxNLocator

    name = along.name if along.key else along.name.capitalize()
    if not along.numeric:
        axes.set_xticks(range(len(along.values)), [short(label, 16) for label in along.labels])
        axes.set(xlabel=name, xlim=(-0.5, len(along.values) - 0.5))
        return np.arange(len(along.values), dtype=np.float64)
    places = np.array(along.values, dtype=np.float64) * (100 if along.unit == "%" else 1)
    unit = "V, peak" if along.name == "amplitude" else along.unit
    axes.set_xlabel(f"{name} ({unit})" if unit else name)
    if places.min() > 0 and np.median(places) < 0.35 * places.max() > 3 * places.min():
        axes.set_xscale("log")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5 if narrow else 10, steps=[1, 2, 5, 10]))
    if along.unit in ("", "%", "dB"):
        axes.xaxis.set_major_formatter("{x:g}")
    else:
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    return places


def _mark_range(axes: "Axes", curve: Record) -> None:
    low, high = curve["smallest_amplitude"], curve["largest_amplitude"]
    if axes.get_xscale() == "log":
        axes.plot([low, high], [0, 0], color=GREY, lw=1, marker="|", ms=9)
        words = f"dynamic range {'' if curve['reached_top'] else '≥ '}"
        words += f"{curve['dynamic_range_db']:.1f} dB"
        place: dict[str, Any] = {"xytext": (-5, 4), "textcoords": "offset points", "ha": "right"}
        axes.annotate(words, (high, 0), color=INK, **place)


def _draw_dies(sweep: Outcome, canvas: "Figure") -> None:
    """A histogram of each die's worst value, and the share of dies that are at least so good."""
    from matplotlib.ticker import MaxNLocator

    name, low_is_bad = tables.lead_figure(sweep), tables.worst_end(sweep) == "min"
    size, title = _scale(name, [point[name] for point in sweep.points])
    grid = np.array([point[name] for point in sweep.points], dtype=np.float64) / size
    values = (np.fmin if low_is_bad else np.fmax).reduce(grid.reshape(-1, sweep.dies))
    values = np.sort(values[np.isfinite(values)])
    bars, shares = canvas.subplots(*((2, 1) if is_narrow(canvas) else (1, 2)), sharex=True)
    bins = int(np.clip(2 * np.sqrt(len(values)), 5, 40))
    bars.hist(values, bins, color=BLUE, edgecolor="white", lw=0.6)
    bars.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    bars.set(xlabel=title, ylabel="Dies")
    counts = 100 * np.arange(1, len(values) + 1) / sweep.dies
    if low_is_bad:
        shares.step(values, counts[::-1], where="pre", color=BLUE)
    else:
        shares.step(values, counts, where="post", color=BLUE)
    shares.set(xlabel=f"Limit on {title}", ylabel="Yield (%)", ylim=(0, 103))
    for limit in (limit for limit in sweep._limits if limit.figure == name):
        for axes in (bars, shares):
            axes.axvline(limit.value / size, color=RED, ls="--", lw=1, label=str(limit))
        shares.legend()


def _provenance(sweep: Outcome) -> str:
    common, design = sweep._common, sweep.design
    band = common["band"] or design.band
    rows = [
        ("Design", design.name),
        ("Seed", f"{common['seed']}" + f" to {common['seed'] + sweep.dies - 1}" * (sweep.dies > 1)),
        ("Engine", common["engine"]),
        ("Codes", "raw" if common["raw"] else "output"),
        ("Band", f"{quantity(band[0], 'Hz')} to {quantity(band[1], 'Hz')}"),
        *((axis.name, short(", ".join(axis.labels), 400)) for axis in sweep._axes),
    ]
    if common["duration"]:
        rows.append(("Each run", quantity(common["duration"], "s")))
    if common["common_mode"]:
        frequency, amplitude = common["common_mode"]
        rows.append(("Common mode", f"{quantity(amplitude)} at {quantity(frequency, 'Hz')}"))
    made = table(None, rows), code(design.to_toml(), "The design file")
    return section("How this sweep was made", *made)
