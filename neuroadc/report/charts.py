"""A run's figures that are not against time: spectrum, histogram, element usage."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from neuroadc.measurement import Linearity, Measurement
from neuroadc.report.canvas import BLUE, GREEN, ORANGE, RED, is_narrow
from neuroadc.report.summaries import Floats, Histogram

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_spectrum(
    canvas: "Figure",
    frequencies: Floats,
    density: Floats,
    band: tuple[float, float],
    measured: Measurement | None,
    unit: str = "V",
    ntf: tuple[Floats, Floats] | None = None,
) -> None:
    """The density on log axes: its peaks, and its mean over steps of a sixtieth of the axis.

    `ntf` has frequencies, and the density that a loop's NTF predicts there.
    """
    axes, last = canvas.subplots(), len(frequencies)

    def steps(count: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        edges = np.unique(np.geomspace(1, last, count).round().astype(np.intp))
        return edges[:-1], np.diff(edges)

    def level(power: Floats) -> Floats:
        return 10 * np.log10(np.maximum(power, density.max() * 1e-22))

    starts, sizes = steps(1200)
    peaks = level(np.maximum.reduceat(density, starts))
    places = frequencies[starts + sizes // 2]
    axes.axvspan(max(band[0], places[0]), band[1], color=GREEN, alpha=0.08, lw=0, label="band")
    axes.plot(places, peaks, color=BLUE, lw=0.8, alpha=0.75, label="peak")

    lines = []
    if measured is not None and measured.frequency is not None:
        lines = [(1, measured.frequency), *((h.order, h.frequency) for h in measured.harmonics)]
    between = np.ones(last)
    for _, frequency in lines:
        between[np.abs(frequencies - frequency) < 8 * frequencies[1]] = 0
    starts, sizes = steps(60)
    counts = np.add.reduceat(between, starts)
    wide = counts >= 4
    means = level(np.add.reduceat(density * between, starts)[wide] / counts[wide])
    axes.plot(frequencies[starts + sizes // 2][wide], means, color="#0d2238", label="mean")
    if ntf is not None:
        axes.plot(ntf[0], level(ntf[1]), color=ORANGE, lw=1.3, ls="--", label="NTF")

    labelled: list[float] = []
    room = np.log(last) * (0.045 if is_narrow(canvas) else 0.016)
    for order, frequency in lines:
        color = RED if order > 1 else ORANGE
        name = "harmonics" if order > 1 and order == lines[1][0] else None
        axes.axvline(frequency, 0, 0.92, color=color, lw=0.7, ls=":", label=name, zorder=1)
        if all(abs(np.log(frequency / other)) > room for other in labelled):
            labelled.append(frequency)
            frame = axes.get_xaxis_transform()
            axes.text(frequency, 0.935, str(order), color=color, ha="center", transform=frame)
    bottom = min(np.percentile(peaks, 3), means.min(initial=np.inf)) - 12
    axes.set(xscale="log", xlim=(places[0], frequencies[-1]), xlabel="Frequency (Hz)")
    axes.set(
        ylim=(bottom, peaks.max() + 0.14 * (peaks.max() - bottom)), ylabel=f"dB re 1 {unit}²/Hz"
    )
    tight = {"handlelength": 1, "handletextpad": 0.4, "columnspacing": 0.9, "borderaxespad": 0}
    axes.legend(ncols=5, loc="lower right", bbox_to_anchor=(1, 1), **tight)


def draw_linearity(canvas: "Figure", found: Linearity) -> None:
    """DNL over INL, against the code."""
    upper, lower = canvas.subplots(2, sharex=True)
    for axes, name, values in ((upper, "DNL", found.dnl), (lower, "INL", found.inl)):
        axes.plot(found.codes, values, color=BLUE, lw=0.9, drawstyle="steps-mid")
        reach = 1.1 * max(float(np.abs(values).max()), 0.5)
        axes.set(title=name, ylabel="LSB", ylim=(-reach, reach))
    lower.set(xlabel="Code", xlim=(found.codes[0], found.codes[-1]))


def draw_histogram(canvas: "Figure", histogram: Histogram) -> None:
    """Counts against code, on a log axis if a few codes would hide the rest."""
    from matplotlib.ticker import EngFormatter, MaxNLocator

    axes, counts, edges = canvas.subplots(), histogram.counts, histogram.edges
    axes.stairs(counts, edges, fill=True, color=BLUE)
    if counts.max() > 100 * np.percentile(counts[counts > 0], 25):
        axes.set(yscale="log", ylim=(0.5, 2 * counts.max()))
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    axes.xaxis.set_major_locator(MaxNLocator(4 if is_narrow(canvas) else 10, integer=True))
    margin = max(0.02 * (edges[-1] - edges[0]), 2)
    bins = f" (bins of {histogram.width})" if histogram.width > 1 else ""
    axes.set(xlim=(edges[0] - margin, edges[-1] + margin), xlabel=f"Code{bins}", ylabel="Samples")


def draw_elements(canvas: "Figure", usage: NDArray[np.bool_]) -> None:
    """Which elements were on at each of the last clocks, and each one's share of all clocks."""
    from matplotlib.colors import ListedColormap
    from matplotlib.ticker import MaxNLocator

    narrow = is_narrow(canvas)
    raster, bars = canvas.subplots(1, 2, sharey=True, width_ratios=(3 if narrow else 6, 1))
    elements, clocks = usage.shape
    first = max(clocks - (32 if narrow else 96), 0)
    raster.pcolormesh(
        np.arange(first, clocks + 1) - 0.5,
        np.arange(elements + 1) - 0.5,
        usage[:, first:],
        cmap=ListedColormap(["#eef2f6", BLUE]),
        vmin=0,
        vmax=1,
        edgecolors="white",
        lw=0.3,
    )
    raster.set(xlabel="Modulator clock", ylabel="Element", ylim=(-0.5, elements - 0.5))
    raster.xaxis.set_major_locator(MaxNLocator(3 if narrow else 8, integer=True))
    raster.yaxis.set_major_locator(MaxNLocator(8, integer=True))
    bars.barh(np.arange(elements), 100 * usage.mean(axis=1), color=GREEN, height=0.75)
    bars.set(xlim=(0, 100), xticks=(0, 100) if narrow else (0, 50, 100), xlabel="On (%)")
