"""A run's figures against time."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from neuroadc.base.units import format_quantity
from neuroadc.report.canvas import BLUE, GREY, INK, ORANGE, PURPLE, RED, is_narrow, scaled
from neuroadc.report.markup import printable
from neuroadc.report.recorder import RunRecorder
from neuroadc.report.summaries import Envelope, Floats
from neuroadc.result import OVERLOAD, SATURATED

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Channels that the overview shows.
OVERVIEW_CHANNELS = 16


@dataclass(frozen=True)
class Trace:
    """An envelope in volts against the input's time. `settled` marks what sets the scale."""

    times: Floats
    low: Floats
    high: Floats
    mean: Floats
    settled: slice

    @classmethod
    def of(
        cls, envelope: Envelope, channel: int, rate: float, lsb: float, start: float, skip: float
    ) -> "Trace":
        """From an envelope whose first sample is at `start`, and which settles `skip` later."""
        middles, low, high, mean = envelope.read(min(channel, envelope.channels - 1))
        first = math.ceil(skip * rate / envelope.width - 1e-9)
        settled = slice(first if first < len(middles) - 1 else 0, None)
        return cls(start + middles / rate, low * lsb, high * lsb, mean * lsb, settled)

    def extent(self, percentile: float = 0) -> tuple[float, float]:
        """The middle and the span of the settled part, without `percentile` at either extreme."""
        low = float(np.percentile(self.low[self.settled], percentile))
        high = float(np.percentile(self.high[self.settled], 100 - percentile))
        return (low + high) / 2, high - low


def traces(recorder: RunRecorder, channel: int) -> tuple[Trace | None, Trace]:
    """One channel's input, if it was recorded, and its output moved back by the latency."""
    info, source = recorder.info, recorder.input
    output = Trace.of(recorder.output, channel, info.rate, info.lsb, -info.latency, info.settling)
    if source is None or not source.count:
        return None, output
    return Trace.of(source, channel, recorder.input_rate, 1, 0, 0), output


def detail(recorder: RunRecorder, output: Trace) -> tuple[str, Trace, float, float] | None:
    """A panel for a signal that artifacts or raw codes dwarf: title, trace, middle and span."""
    if recorder.info.raw:
        title, trace = "Output, local mean", replace(output, low=output.mean, high=output.mean)
        middle, span = trace.extent()
    else:
        title, trace = "Output, magnified", output
        middle, span = output.extent(25)
        span = max(4 * span, 8 * recorder.info.lsb)
    return (title, trace, middle, span) if 0 < 6 * span < output.extent()[1] else None


def short(label: str, length: int) -> str:
    """A user's label on one line of at most `length` characters."""
    line = " ".join(printable(label).split())
    return line if len(line) <= length else line[: length - 1] + "…"


def _volts_axis(axes: "Axes", middle: float, span: float, samples: Floats) -> tuple[float, float]:
    """Frame `span` about `middle`. Returns the volts at the axis's zero, and in its unit.

    On a large offset, the zero is the baseline of `samples`.
    """
    unit, name = scaled(span / 2, "V")
    zero = 0.0
    if abs(middle) > 5 * span:
        zero = round(float(np.median(samples)), -math.floor(math.log10(span / 2)))
        digits = math.ceil(math.log10(abs(middle) / span)) + 2
        name += f" from {format_quantity(zero, 'V', digits)}".replace("-", "−")
    axes.set_ylabel(name)
    axes.set_ylim((middle - zero - 0.56 * span) / unit, (middle - zero + 0.56 * span) / unit)
    return zero, unit


def _band(
    axes: "Axes", trace: Trace, second: float, zero: float, unit: float, color: str, raw: bool
) -> None:
    """The envelope; under raw codes it is pale, and their local mean is drawn over it."""
    # Reaching to the neighbours' means keeps a steep edge in one piece.
    joins = (trace.mean + np.append(trace.mean[:1], trace.mean[:-1])) / 2
    low, high = np.minimum(trace.low, joins), np.maximum(trace.high, joins)
    times, thin = trace.times / second, np.array_equal(trace.low, trace.high)
    if not thin:
        edges = (low - zero) / unit, (high - zero) / unit
        axes.fill_between(times, *edges, color=color, lw=0.7, alpha=0.25 if raw else 1)
    if thin or raw:
        axes.plot(times, (trace.mean - zero) / unit, color=color, lw=0.9)


def _mark_flags(axes: "Axes", recorder: RunRecorder, channel: int, times: Floats) -> None:
    marks = ((OVERLOAD, "overload", RED, 0.985), (SATURATED, "saturation", PURPLE, 0.015))
    for flag, name, color, height in marks:
        if len(places := times[recorder.flagged[flag].read(channel)[2] > 0]):
            heights, frame = np.full(len(places), height), axes.get_xaxis_transform()
            axes.plot(places, heights, "s", ms=3, color=color, label=name, transform=frame)


def draw_run(canvas: "Figure", recorder: RunRecorder, channel: int) -> None:
    """Input over output for the whole run, on one scale where their sizes are alike."""
    info = recorder.info
    source, output = traces(recorder, channel)
    middle, span = output.extent()
    span = max(span, 4 * info.lsb)
    panels = []
    if source is not None:
        centre, swing = source.extent()
        if span / 4 < swing < span * 4:
            swing = span = max(swing, span)
        panels.append(("Input", source, centre, swing or span, ORANGE))
    panels.append(("Output", output, middle, span, BLUE))
    if small := detail(recorder, output):
        panels.append((*small, BLUE))
    end = max(recorder.output.count / info.rate, *(panel[1].times[-1] for panel in panels))
    second, time_unit = scaled(end / 2, "s")
    column = canvas.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, (title, trace, middle, span, color) in zip(column, panels, strict=True):
        axes.set_title(title)
        frame = _volts_axis(axes, middle, span, trace.mean)
        _band(axes, trace, second, *frame, color, info.raw and trace is output)
        if title == "Output":
            if (settled := info.settling - info.latency) > 0.002 * end:
                axes.axvspan(0, settled / second, color=GREY, alpha=0.15, lw=0, label="start-up")
            _mark_flags(axes, recorder, channel, output.times / second)
            if axes.get_legend_handles_labels()[0]:
                tight = {"handlelength": 0.8, "handletextpad": 0.4, "columnspacing": 0.8}
                size = 7.5 if is_narrow(canvas) else 9
                place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
                axes.legend(ncols=3, fontsize=size, **place, **tight)
    column[-1].set(xlim=(0, end / second), xlabel=f"Time ({time_unit})")
    canvas.align_ylabels()


def draw_event(canvas: "Figure", recorder: RunRecorder) -> None:
    """Input and output over each other, around the largest swing of any channel."""
    info, axes = recorder.info, canvas.subplots()
    cause, effect = recorder.event()
    swings = np.ptp((cause or effect).samples, axis=0)
    channel = int(np.argmax(swings))
    times = np.arange(effect.start, effect.stop) / info.rate - info.latency
    volts = effect.samples[:, channel] * info.lsb
    lines = [("output", times, volts)]
    if cause is not None:
        source, label = cause.samples[:, channel], "input"
        moments = np.arange(cause.start, cause.stop) / recorder.input_rate
        shift = float(np.median(np.interp(times, moments, source) - volts))
        # A front end that removes the offset would leave the two far apart, and both flat.
        if abs(shift) > max(0.1 * np.ptp(source), 2 * info.lsb):
            source = source - shift
            label += f" {'−' if shift > 0 else '+'} {format_quantity(abs(shift), 'V', 3)}"
        lines.insert(0, (label, moments, source))
    low, high = min(v.min() for *_, v in lines), max(v.max() for *_, v in lines)
    zero, unit = _volts_axis(axes, (low + high) / 2, max(high - low, 4 * info.lsb), volts)
    origin = max(math.floor(lines[0][1][0] * 1e3), 0) / 1e3
    for label, at, values in lines:
        x, y = (at - origin) * 1e3, (values - zero) / unit
        if values is not volts:
            axes.plot(x, y, color=ORANGE, lw=2, label=label, zorder=3 if info.raw else 2)
        elif len(x) > 4000:
            envelope = Envelope(1)
            envelope.add(y[:, None])
            middles, least, most, _ = envelope.read(0)
            x = np.interp(middles, np.arange(len(x)), x)
            axes.fill_between(x, least, most, color=BLUE, alpha=0.5, lw=0.5, label=label)
        else:
            dots = "o" if len(x) <= 200 else ""
            axes.plot(x, y, color=BLUE, lw=0.9, marker=dots, ms=2.4, label=label)
    axes.margins(x=0)
    axes.set_xlabel(f"Time (ms after {origin:.3f} s)" if origin else "Time (ms)")
    if len(info.labels) > 1:
        axes.set_title(short(info.labels[channel], 30), pad=20 if is_narrow(canvas) else 6)
    axes.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, handlelength=1)


def draw_channels(canvas: "Figure", recorder: RunRecorder) -> None:
    """The outputs of the first channels, each about its own middle and all on one scale."""
    info, axes = recorder.info, canvas.subplots()
    labels = info.labels[:OVERVIEW_CHANNELS]
    outputs = [traces(recorder, channel)[1] for channel in range(len(labels))]
    pitch = 1.1 * max(4 * info.lsb, *(trace.extent()[1] for trace in outputs))
    end = recorder.output.count / info.rate
    second, time_unit = scaled(end / 2, "s")
    for row, trace in enumerate(outputs):
        parts = (part[trace.settled] for part in (trace.times, trace.low, trace.high, trace.mean))
        times, low, high, mean = parts
        shown, zero = Trace(times, low, high, mean, slice(None)), trace.extent()[0] + row * pitch
        _band(axes, shown, second, zero, pitch, (BLUE, "#12456f")[row % 2], info.raw)
    names = [short(label, 9 if is_narrow(canvas) else 24) for label in labels]
    axes.set_yticks(-np.arange(len(labels)), names, color=INK)
    axes.set(xlim=(0, end / second), ylim=(0.4 - len(labels), 0.6), xlabel=f"Time ({time_unit})")
    axes.set_title(f"{format_quantity(pitch, 'V', 3)} between rows", weight="normal", color=GREY)
