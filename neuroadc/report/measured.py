"""What `neuroadc measure` found, as text and as a figure."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from neuroadc.base.errors import InputError
from neuroadc.measurement import Linearity, Measurement, TwoTone, spectrum
from neuroadc.measurement.captures import Capture
from neuroadc.report import charts
from neuroadc.report.canvas import write_png
from neuroadc.report.waveforms import short
from neuroadc.report.words import columns, fixed, plain, quantity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Answer = Measurement | TwoTone | Linearity


def describe(capture: Capture, answers: Sequence[Answer]) -> str:
    """A line for each figure of one channel, or a line for each of several channels."""
    tones = any(isinstance(a, Measurement) and a.frequency is not None for a in answers)
    tables = [_figures(capture, answer, tones) for answer in answers]
    if len(tables) == 1:
        return columns(None, [list(line) for line in tables[0]])
    rows = [
        [short(label, 24), *(value for _, value, _ in table)]
        for label, table in zip(capture.labels, tables, strict=True)
    ]
    return columns(["Channel", *(name for name, _, _ in tables[0])], rows, range(1, len(rows[0])))


def _figures(capture: Capture, found: Answer, tones: bool) -> list[tuple[str, str, str]]:
    """Each as its name, its value and a remark."""

    def level(value: float | None, per: str = "") -> str:
        return quantity(value, f"V{per}") if capture.in_volts else plain(value, 3) + per

    def hertz(value: float | None) -> str:
        return quantity(value, "Hz", 6) if capture.has_rate or not value else f"{value:.6g} fs"

    if isinstance(found, Linearity):
        missing = ", ".join(map(str, found.missing_codes[:8]))
        spread = f"each uncertain by up to {found.dnl_uncertainty:.2f} LSB"
        return [
            ("DNL", f"{found.dnl.min():+.2f} to {found.dnl.max():+.2f} LSB", spread),
            ("INL", f"{found.inl.min():+.2f} to {found.inl.max():+.2f} LSB", "terminal-based"),
            ("Codes", f"{found.codes[0]} to {found.codes[-1]}", ""),
            ("Missing", str(len(found.missing_codes)), missing),
        ]
    band = ("Band", f"{hertz(found.band[0]) if found.band[0] else 0} to {hertz(found.band[1])}", "")
    if isinstance(found, TwoTone):
        largest = f"over the product at {hertz(found.products[0].frequency)} alone"
        return [
            ("SIR", fixed(found.sir_db, places=2), "the tone over all products in the band"),
            ("Largest", fixed(found.sir_largest_db, places=2), largest),
            ("Tone", level(found.signal_amplitude), f"peak, at {hertz(found.signal_frequency)}"),
            (
                "Interferer",
                level(found.interferer_amplitude),
                f"peak, at {hertz(found.interferer_frequency)}",
            ),
            ("Noise", level(found.noise_rms), "rms"),
            band,
        ]
    rest = [
        ("Noise", level(found.noise_rms), "rms" if tones else "rms of all in the band but DC"),
        ("Density", level(found.noise_density, "/√Hz" if capture.has_rate else "/√fs"), ""),
        ("DC", level(found.dc), ""),
        (*band[:2], f"{found.window} window"),
    ]
    if not tones:
        return rest
    dbfs = "" if found.amplitude_dbfs is None else f", {fixed(found.amplitude_dbfs, 'dBFS')}"
    at_full = fixed(found.enob_full_scale, "at full scale", 2) if dbfs else ""
    return [
        ("SNDR", fixed(found.sndr_db, places=2), ""),
        ("SNR", fixed(found.snr_db, places=2), ""),
        ("THD", fixed(found.thd_db, places=2), f"{len(found.harmonics)} harmonics in the band"),
        ("SFDR", fixed(found.sfdr_db, places=2), f"spur at {hertz(found.spur_frequency)}"),
        ("ENOB", fixed(found.enob, "bits", 2), at_full),
        ("Tone", level(found.amplitude), f"peak, at {hertz(found.frequency)}{dbfs}"),
        *rest,
    ]


def write_measured_plot(path: Path, name: str, capture: Capture, found: Answer) -> None:
    """The first channel's DNL and INL, or else its spectrum."""

    def draw(canvas: "Figure") -> None:
        headline = [f"{what} {value}" for what, value, _ in _figures(capture, found, tone)[:2]]
        title = " · ".join([short(name, 40), short(capture.labels[0], 20), *headline])
        canvas.suptitle(title, x=0.01, ha="left", size=11)
        if isinstance(found, Linearity):
            charts.draw_linearity(canvas, found)
            return
        frequencies, density = spectrum(capture.channels[0], capture.rate)
        if not np.any(density):
            raise InputError("the samples are constant, so there is no spectrum to plot")
        measured = found if isinstance(found, Measurement) else None
        unit = "V" if capture.in_volts else "unit"
        charts.draw_spectrum(canvas, frequencies, density, found.band, measured, unit)
        if not capture.has_rate:
            canvas.axes[0].set(xlabel="Frequency / sampling rate", ylabel=f"dB re 1 {unit}²/fs")

    tone = isinstance(found, Measurement) and found.frequency is not None
    write_png(path, draw, 4.4)
