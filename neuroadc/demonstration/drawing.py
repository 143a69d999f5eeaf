"""The demo's figures."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from neuroadc.demonstration.scoring import Take, near_pulse
from neuroadc.measurement import spectrum
from neuroadc.measurement.record import Floats
from neuroadc.report.canvas import BLUE, GREEN, GREY, INK, ORANGE, RED, is_narrow
from neuroadc.report.words import quantity
from neuroadc.signals.scenes import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PALE = "#f6c36b"
#: Pulses in the stretch that the main figure shows.
_PULSES = 3


def best_stretch(scene: Scene, times: Floats) -> tuple[float, float]:
    """Some periods with spikes between the pulses, one under a pulse, and little LFP swing."""

    def merit(start: float) -> float:
        troughs = scene.spike_times(start + 1e-3, start + length - 2e-3) + 0.5e-3
        under = np.count_nonzero((troughs - scene.start) % (1 / scene.rate) < 2.5 * scene.width)
        clear = np.count_nonzero(~near_pulse(scene, troughs, 0.5e-3))
        swing = np.ptp(scene.neural(np.linspace(start, start + length, 400)))
        return min(int(clear), 2) + 2 * min(int(under), 1) - swing / (2 * scene.spikes)

    length = _PULSES / scene.rate
    pulses = scene.pulse_times(times[0] + length, times[-1] - 2 * length)
    starts: list[float] = (pulses - 0.45 / scene.rate).tolist()
    start = max(starts, key=merit)
    return start, start + length


def draw_chips(
    scene: Scene, takes: Sequence[Take], stretch: tuple[float, float], canvas: "Figure"
) -> None:
    """A row for the electrode and one for each chip: the whole output, and a magnified one."""
    narrow, (start, stop) = is_narrow(canvas), stretch
    ratios = (1, 1.6) if narrow else (1.28, 1.1, 3.3)
    grid = canvas.subplots(len(takes) + 1, len(ratios), sharex="col", width_ratios=ratios)
    canvas.get_layout_engine().set(h_pad=0.025, hspace=0)  # type: ignore[union-attr, call-arg]
    fine = np.linspace(start, stop, 4000)
    truth, ms = scene.neural(fine), (fine - start) * 1e3
    middle, reach = (truth.max() + truth.min()) / 2, 0.68 * np.ptp(truth)
    electrode = scene.offset + truth + scene.amplitude * scene.pulses(fine)
    span = 1.15 * max(np.abs(electrode).max(), scene.amplitude)

    for row, take in zip(grid, (None, *takes), strict=True):
        whole, close = row[-2:]
        close.plot(ms, (truth - middle) * 1e6, color=_PALE, lw=2.4)
        if take is None:
            whole.plot(ms, electrode * 1e3, color=ORANGE)
            _magnify(close, ms, electrode - scene.offset - middle, reach, ORANGE)
        else:
            inside = (take.times > start - 2 / take.rate) & (take.times < stop + 2 / take.rate)
            at, volts = (take.times[inside] - start) * 1e3, take.volts[inside]
            over = take.overloaded[inside]
            whole.plot(at, volts * 1e3, color=BLUE, lw=1.1)
            whole.plot(at[over], volts[over] * 1e3, "o", color=RED, ms=2.2)
            _magnify(close, at, volts - take.baseline(scene, start, stop) - middle, reach, BLUE)
        for trough in scene.spike_times(start, stop) + 0.5e-3 if take is None else ():
            tip = (trough - start) * 1e3, (np.interp(trough, fine, truth) - middle) * 1e6
            hidden = near_pulse(scene, trough, -0.4e-3) and not narrow
            words, shift = ("spike under a pulse", (-10, -9)) if hidden else ("spike", (-6, -5))
            place: dict[str, Any] = {"textcoords": "offset points", "ha": "right"}
            close.annotate(words, tip, shift, size=7.5, color=INK, in_layout=False, **place)
        whole.set(ylim=(-0.65e3 * span, 1e3 * span), xlim=(0, ms[-1]))
        close.set(ylim=(-reach * 1e6, reach * 1e6), xlim=(0, ms[-1]))
        for axes in (whole, close):
            axes.locator_params(axis="y", nbins=4, steps=[1, 5, 10])
            axes.tick_params(labelsize=6.5 if narrow else 7.5, length=2)
            axes.grid(axis="x", visible=False)
        _label(row[0], take, scene, narrow)
    if not narrow:
        grid[0, 1].set_title("Whole range (mV)")
        grid[0, 2].set_title("Magnified (µV), over the true neural signal")
    for axes, unit in zip(grid[-1, -2:], ("mV", "µV"), strict=True):
        axes.set_xlabel(f"{unit} against ms" if narrow else "Time (ms)", size=8.5)


def _magnify(axes: "Axes", ms: Floats, volts: Floats, reach: float, color: str) -> None:
    """A trace in µV, faint where it leaves the scale, and with dots if its samples are few."""
    axes.plot(ms, volts * 1e6, color=color, lw=0.6, alpha=0.3)
    inside = np.where(np.abs(volts) < reach, volts * 1e6, np.nan)
    axes.plot(ms, inside, color=color, lw=0.8, marker="o" if len(ms) < 60 else "", ms=2.5)


def _label(axes: "Axes", take: Take | None, scene: Scene, narrow: bool) -> None:
    """The row's name and verdicts: in a column of their own, or on a phone above the row."""
    name = "At the electrode" if take is None else take.name
    if narrow:
        axes.set_title(name, size=7.5, pad=3).set_in_layout(False)
        axes.set_title(" ", size=7.5, pad=3, loc="right")
        return
    axes.axis("off")
    frame = {"transform": axes.transAxes, "va": "center", "in_layout": False}
    axes.text(0, 0.72, name.replace(" + ", "\n+ "), frame, weight="bold", size=9.5, linespacing=1)
    if take is None:
        pulses = f"±{quantity(scene.amplitude)} pulses, {quantity(scene.offset)} offset,"
        words = f"{pulses}\nLFP and {quantity(scene.spikes)} spikes"
        axes.text(0, 0.3, words, frame, size=7.5, color=GREY)
        return
    before = None
    for words, good in take.verdicts:
        style = {"size": 7.5, "color": GREEN if good else RED, "va": "center"}
        if before is None:
            before = axes.text(0, 0.26 if " + " in name else 0.38, words, frame | style)
        else:
            place = {"xycoords": before, "textcoords": "offset points", "in_layout": False}
            before = axes.annotate(words, (1, 0.5), (5, 0), **place, **style)  # type: ignore[arg-type]


def draw_recovery(
    scene: Scene, before: Take, after: Take, stretch: tuple[float, float], canvas: "Figure"
) -> None:
    """A longer stretch without the canceller and with it, over the true neural signal."""
    start, stop = stretch[0] - 0.04, stretch[1] + 0.04
    start, stop = max(start, after.times[0]), min(stop, after.times[-1])
    upper, lower, fast = canvas.subplots(3, sharex=True, height_ratios=(1, 1.8, 1.5))
    inside = (before.times >= start) & (before.times <= stop)
    upper.plot((before.times[inside] - start) * 1e3, before.volts[inside] * 1e3, color=GREY, lw=0.8)
    upper.set(title="Without the canceller", ylabel="mV")
    inside = (after.times >= start) & (after.times <= stop)
    ms, truth = (after.times[inside] - start) * 1e3, after.truth[inside] * 1e6
    volts = (after.volts[inside] - after.baseline(scene, start, stop)) * 1e6
    spikes = [_without_lfp(x, after.rate)[inside] * 1e6 for x in (after.truth, after.volts)]
    for axes, title, lines in ((lower, "With it", (truth, volts)), (fast, "Less the LFP", spikes)):
        for pulse in (scene.pulse_times(start, stop) - start) * 1e3:
            axes.axvspan(pulse, pulse + 2e3 * scene.width, color=GREY, alpha=0.18, lw=0)
        axes.plot(ms, lines[0], color=_PALE, lw=2.6, label="true signal")
        axes.plot(ms, lines[1], color=BLUE, lw=0.7, label="output")
        axes.set(title=title, ylabel="µV")
        axes.grid(axis="x", visible=False)
    fast.set(xlabel="Time (ms)", xlim=(0, ms[-1]))
    lower.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    canvas.align_ylabels()


def _without_lfp(volts: Floats, rate: float) -> Floats:
    """The samples less their mean over the 3 ms around each."""
    window = np.hanning(2 * round(1.5e-3 * rate) + 1)
    return volts - np.convolve(volts, window / window.sum(), "same")


def draw_spectra(before: Take, after: Take, canvas: "Figure") -> None:
    """The output's density without the canceller and with it, and the true signal's."""
    axes = canvas.subplots()
    lines = (
        ("no canceller", before.volts, {"color": "#aab4bf", "lw": 0.8}),
        ("true signal", after.truth, {"color": _PALE, "lw": 2.6}),
        ("with it", after.volts, {"color": BLUE, "lw": 0.7}),
    )
    for label, volts, style in lines:
        frequencies, density = spectrum(volts, after.rate, window="blackman-harris")
        starts = np.unique(np.geomspace(4, len(density) - 1, 900).astype(int))
        levels = 10 * np.log10(np.maximum.reduceat(density, starts))
        axes.plot(frequencies[starts], levels, label=label, **style)  # type: ignore[arg-type]
    axes.set(xscale="log", xlim=(frequencies[4], after.design.band[1]), ylim=(-150, None))
    axes.set(xlabel="Frequency (Hz)", ylabel="dB re 1 V²/Hz")
    axes.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
