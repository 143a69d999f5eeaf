"""The report and the plot of one run."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from neuroadc.base.errors import InputError
from neuroadc.base.units import format_quantity
from neuroadc.measurement import Measurement, measure, spectrum
from neuroadc.measurement.record import hertz, seconds_text
from neuroadc.report import charts, waveforms
from neuroadc.report.canvas import figure, write_png
from neuroadc.report.markup import Html, code, note, section, table, tiles, write_page
from neuroadc.report.recorder import RunRecorder
from neuroadc.report.words import fixed, quantity
from neuroadc.result import OVERLOAD, SATURATED, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TABLE_CHANNELS = 64


def write_run_report(recorder: RunRecorder, path: Path | str, *, channel: int = 0) -> None:
    """Write the run as one HTML page. `channel` is the one that is shown in detail."""
    _check_channel(recorder, channel)
    info, parts = recorder.info, _warnings(recorder)
    if recorder.output.count:
        stretch = recorder.stretch()
        measured = None
        try:
            measured = measure(stretch, channel=channel)
            parts.append(_headline(measured))
        except InputError as error:
            parts.append(note(f"No figures were measured. After start-up, {error}."))
        of = f" · {info.labels[channel]}" if len(info.labels) > 1 else ""
        parts += _waveforms(recorder, channel, of)
        parts += _spectrum(recorder, stretch, channel, measured, of)
        parts += _channels(recorder, stretch)
        parts += _usage(recorder, channel, of)
    write_page(path, info.name, *parts, _provenance(recorder), subtitle=info.source)


def write_run_plot(recorder: RunRecorder, path: Path | str, *, channel: int = 0) -> None:
    """Write one channel's input and output as a PNG figure."""
    _check_channel(recorder, channel)
    if not recorder.output.count:
        raise InputError("the run gave no samples to plot; make it longer")
    info = recorder.info
    of = f" · {info.labels[channel]}" if len(info.labels) > 1 else ""

    def draw(canvas: "Figure") -> None:
        waveforms.draw_run(canvas, recorder, channel)
        title = waveforms.short(f"{info.name}{of} · {info.source}", 100)
        canvas.suptitle(title, x=0.01, ha="left", size=11)

    write_png(path, draw, _run_height(recorder, channel) + 0.4)


def _check_channel(recorder: RunRecorder, channel: int) -> None:
    if not 0 <= channel < (count := len(recorder.info.labels)):
        raise InputError(f"there is no channel {channel}; choose 0 to {count - 1}")


def _warnings(recorder: RunRecorder) -> list[Html]:
    found = [] if recorder.complete else [note("The run ended early; this is what it gave.")]
    if not recorder.output.count:
        return [*found, note("The run gave no samples.")]
    found += [note(f"Note: {line}.") for line in recorder.notes]
    total = recorder.output.count * recorder.output.channels
    causes = {OVERLOAD: "The input was out of range", SATURATED: "An analog state hit its swing"}
    for flag, cause in causes.items():
        if count := recorder.count(flag):
            found.append(note(f"{cause} in {count:,} of {total:,} samples."))
    return found


def _headline(m: Measurement) -> Html:
    band = f"{hertz(m.band[0])} to {hertz(m.band[1])}" if m.band[0] else f"to {hertz(m.band[1])}"
    if m.frequency is None:
        return tiles(
            [
                ("Signal and noise", quantity(m.noise_rms), f"rms, {band}"),
                ("Mean density", quantity(m.noise_density, "V/√Hz"), "over the band"),
                ("DC", quantity(m.dc), "input-referred"),
                ("Tone", "none", "so no SNDR"),
            ]
        )
    return tiles(
        [
            ("SNDR", fixed(m.sndr_db), f"{m.enob:.1f} effective bits"),
            ("SNR", fixed(m.snr_db), band),
            ("THD", fixed(m.thd_db), "harmonics in band"),
            ("SFDR", fixed(m.sfdr_db), f"spur at {hertz(m.spur_frequency or 0)}"),
            ("Noise", quantity(m.noise_rms), f"rms; {quantity(m.noise_density, 'V/√Hz')}"),
            ("Tone", quantity(m.amplitude), f"peak, at {hertz(m.frequency)}"),
        ]
    )


def _run_height(recorder: RunRecorder, channel: int) -> float:
    source, output = waveforms.traces(recorder, channel)
    panels = 1 + (source is not None) + (waveforms.detail(recorder, output) is not None)
    return 0.7 + 1.75 * panels


def _waveforms(recorder: RunRecorder, channel: int, of: str) -> list[Html]:
    info = recorder.info
    caption = "The whole run, input-referred."
    if info.latency:
        caption += f" The output is moved back by its latency of {seconds_text(info.latency)}."
    if info.raw:
        caption += " The pale band is the range of the raw codes, and the line their local mean."
    whole = figure(
        lambda canvas: waveforms.draw_run(canvas, recorder, channel),
        caption,
        height=_run_height(recorder, channel),
    )
    side = "output" if recorder.event()[0] is None else "input"
    close = figure(
        lambda canvas: waveforms.draw_event(canvas, recorder),
        f"The moment at which the {side} swings most.",
        height=2.8,
    )
    return [section(f"Waveforms{of}", whole), section("Close up", close)]


def _spectrum(
    recorder: RunRecorder, stretch: Result, channel: int, measured: Measurement | None, of: str
) -> list[Html]:
    tone = measured is not None and measured.frequency is not None
    window = "Kaiser" if tone else "Hann"
    try:
        frequencies, density = spectrum(stretch, channel=channel, window=window)
    except InputError:
        return []
    if np.ptp(stretch.codes[:, channel]) == 0:
        return []
    length = seconds_text(len(stretch.codes) / stretch.rate)
    places = np.geomspace(frequencies[1], frequencies[-1], 600)
    shaped = recorder.shaped_noise(places)
    curve, band = None if shaped is None else (places, shaped), stretch.info.band
    predicted = "" if shaped is None else " The dashed line is the NTF times the quantizer's error."
    parts = [
        figure(
            lambda c: charts.draw_spectrum(c, frequencies, density, band, measured, ntf=curve),
            f"Density of the output over the first {length}"
            f" after start-up, which the figures above also describe; {window} window.{predicted}",
            height=3.8,
            narrow_height=3.2,
        )
    ]
    if measured is not None and measured.harmonics:
        largest = sorted(measured.harmonics, key=lambda h: -h.amplitude)[:4]
        rows = [
            (h.order, hertz(h.frequency), quantity(h.amplitude), fixed(h.level_dbc, "dBc"))
            for h in largest
        ]
        parts.append(table(("Largest harmonics", "At", "Peak", "Level"), rows))
    return [section(f"Spectrum{of}", *parts)]


def _channels(recorder: RunRecorder, stretch: Result) -> list[Html]:
    labels = recorder.info.labels
    if len(labels) == 1:
        return []
    shown = min(len(labels), waveforms.OVERVIEW_CHANNELS)
    which = "Each channel's output" if shown == len(labels) else f"The first {shown} outputs"
    parts = [
        figure(
            lambda canvas: waveforms.draw_channels(canvas, recorder),
            f"{which} after start-up, about its own middle.",
            height=1.2 + 0.3 * shown,
        )
    ]
    found = {}
    for channel in range(min(len(labels), _TABLE_CHANNELS)):
        try:
            found[channel] = measure(stretch, channel=channel)
        except InputError:
            continue
    tones = any(m.frequency is not None for m in found.values())
    header = ["Channel", "DC", *(["Noise", "Tone", "SNDR", "THD"] if tones else ["In band, rms"])]
    rows = [
        [labels[channel], quantity(m.dc), quantity(m.noise_rms)]
        + ([quantity(m.amplitude), fixed(m.sndr_db), fixed(m.thd_db)] if tones else [])
        for channel, m in found.items()
    ]
    return [section("Channels", *parts, table(header, rows) if rows else "")]


def _usage(recorder: RunRecorder, channel: int, of: str) -> list[Html]:
    parts, histogram = [], recorder.histograms[channel]
    if recorder.element_usage is not None and (usage := recorder.element_usage).size:
        caption = (
            "The DAC's elements that are on at each clock, and each one's share of"
            f" {usage.shape[1]:,} clocks. Even shares keep mismatch out of the band."
        )
        drawing = figure(lambda c: charts.draw_elements(c, usage), caption, height=3)
        parts.append(section("Element usage", drawing))
    if histogram.counts.size:
        caption = "How often each output code came, over the whole run after start-up."
        drawing = figure(lambda c: charts.draw_histogram(c, histogram), caption, height=2.3)
        parts.append(section(f"Code histogram{of}", drawing))
    return parts


def _provenance(recorder: RunRecorder) -> Html:
    info, count = recorder.info, recorder.output.count
    kind = "raw" if info.raw else "output"
    rows = [
        ("Design", info.name),
        ("Seed", info.seed),
        ("Engine", info.engine),
        ("neuroadc", info.version),
        ("Input", info.source),
        ("Length", f"{seconds_text(count / info.rate)}, {count:,} samples"),
        ("Codes", f"{info.bits}-bit {kind} codes at {format_quantity(info.rate, 'S/s')}"),
        ("LSB", quantity(info.lsb)),
        ("Band", f"{hertz(info.band[0])} to {hertz(info.band[1])}"),
        ("Start-up", seconds_text(info.settling)),
    ]
    return section("How this run was made", table(None, rows), code(info.design, "The design file"))
