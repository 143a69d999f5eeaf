"""The page of a comparison."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from neuroadc.comparison.original import SIGMAS, SPIKE_BAND, Original, spectra
from neuroadc.comparison.scoring import FEWEST_KEPT, MOST_CLIPPED, MOST_ERROR, SLIP, Score, percent
from neuroadc.report import (
    Html,
    badge,
    code,
    figure,
    note,
    paragraph,
    section,
    table,
    tiles,
    write_page,
)
from neuroadc.report.canvas import BLUE, GREEN, GREY, INK, is_narrow, scaled
from neuroadc.report.markup import annotated, typed
from neuroadc.report.waveforms import short
from neuroadc.report.words import quantity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The designs whose error is drawn against frequency.
_DRAWN = 6


def write_comparison(
    path: Path,
    original: Original,
    scores: Sequence[Score],
    refused: Sequence[tuple[str, str]],
    verdict: str,
    notes: Sequence[str],
    seed: int,
) -> None:
    """`scores` has the best first. `refused` has the designs that could not run, and why."""
    low, high = (quantity(edge, "Hz").replace(" ", "\xa0") for edge in original.band)
    spikes, height = sum(map(len, original.spikes)), 0.7 + 0.8 * len(scores)
    facts = [
        ("Compared", quantity(original.duration, "s"), f"at {quantity(original.rate, 'S/s')}"),
        ("Channels", str(len(original.labels)), short(", ".join(original.labels), 40)),
        ("Band", f"{low} to {high}", "in which the error counts"),
        ("Signal", quantity(scores[0].signal), "rms in the band"),
        ("Spikes", str(spikes or "none"), f"over {SIGMAS} times the noise"),
    ]
    write_page(
        path,
        "Which front end suits this recording?",
        tiles(facts),
        section(
            "Verdict", paragraph(verdict), *map(note, notes), _table(original, scores, refused)
        ),
        section(
            "Side by side",
            figure(
                partial(_draw_outputs, original, scores),
                "Each output over the recording, which is grey. Outputs are input-referred, moved "
                "back by their delay, without their offset, and all on one scale.",
                height=height,
            ),
        ),
        section(
            "Where the error lies",
            figure(
                partial(_draw_errors, original, scores[:_DRAWN]),
                "The density of the recording, and of the error of the best designs. The band is "
                "shaded. A design is faithful where its line is far under the recording's.",
                height=3.8,
                narrow_height=4.6,
            ),
        ),
        _method(scores, seed),
        subtitle=original.name,
    )


def _table(original: Original, scores: Sequence[Score], refused: Sequence[tuple[str, str]]) -> Html:
    rows: list[list[object]] = [
        [
            annotated(one.design.name, one.why(original)),
            badge("yes" if one.suits else "no", one.suits),
            badge(percent(one.error / one.signal), one.faithful),
            quantity(round(one.noise, 10)),
            badge(percent(one.clipped), one.in_range),
            "–" if one.spikes_kept is None else badge(percent(one.spikes_kept), one.keeps_spikes),
            quantity(one.bits_per_second, "bit/s"),
        ]
        for one in scores
    ]
    rows += [[annotated(name, why), badge("no", False), *"–––––"] for name, why in refused]
    header = ["Design", "Suits", "Error", "Added noise", "Clipped", "Spikes kept", "Per channel"]
    return table(header, rows)


def _method(scores: Sequence[Score], seed: int) -> Html:
    return section(
        "How this page was made",
        paragraph(
            "The error is the rms of the output less the recording, in the band, over the "
            "recording's rms there; ",
            typed("--band LO:HI"),
            " names another band. Added noise is the part of it that no linear filter explains. A "
            f"spike is a peak from {SPIKE_BAND[0]:g} to {SPIKE_BAND[1]:g} Hz, and is kept if the "
            f"output has one within {quantity(SLIP, 's')}, of half to twice its size.",
        ),
        paragraph(
            f"A design suits if its error is at most {percent(MOST_ERROR)}, at most "
            f"{percent(MOST_CLIPPED)} of its samples clip, and it keeps {percent(FEWEST_KEPT)} of "
            "the spikes. The recording already holds its own amplifier's noise, which counts as "
            f"signal here. Each design ran on the bit-exact model, as the die of seed {seed}."
        ),
        *(code(one.design.to_toml(), one.design.name) for one in scores),
    )


def _stretch(original: Original, scores: Sequence[Score]) -> tuple[int, slice]:
    """A channel, and samples that all designs have: round a large spike, or else in the middle."""
    start = max(one.span.start for one in scores)
    stop = min(one.span.stop for one in scores)
    size = min(round(min(60 / original.band[1], 4) * original.rate), 4000, stop - start)
    channel, middle = 0, (start + stop) // 2
    if original.spikes:
        channel = int(np.argmax([len(places) for places in original.spikes]))
        places = original.spikes[channel]
        places = places[(places > start + size) & (places < stop - size)]
        if len(places):
            volts = original.volts[:, channel]
            middle = int(
                places[
                    np.argsort(np.abs(volts[places] - volts[places - size // 8]))[
                        len(places) * 9 // 10
                    ]
                ]
            )
    return channel, slice(middle - size // 2, middle + size // 2)


def _draw_outputs(original: Original, scores: Sequence[Score], canvas: "Figure") -> None:
    # A design that got only the start of the recording may have nothing in common with the others.
    if min(one.span.stop for one in scores) - max(one.span.start for one in scores) < 16:
        scores = [one for one in scores if one.span.stop == max(s.span.stop for s in scores)]
    channel, part = _stretch(original, scores)
    given = original.volts[part, channel] - original.volts[part, channel].mean()
    size, unit = scaled(reach := 1.25 * max(float(np.abs(given).max()), 1e-12), "V")
    tick, seconds = scaled(len(given) / original.rate, "s")
    times = np.arange(len(given)) / original.rate / tick
    panels = canvas.subplots(len(scores), sharex=True, sharey=True, squeeze=False)[:, 0]
    for axes, one in zip(panels, scores, strict=True):
        own = one.volts[part.start - one.span.start : part.stop - one.span.start, channel]
        axes.plot(times, given / size, color="#b9c3cd", linewidth=2.2)
        axes.plot(
            times, (own - own.mean()) / size, color=GREEN if one.suits else BLUE, linewidth=0.9
        )
        axes.set_title(short(one.design.name, 40), size=9, pad=2)
        axes.set(ylim=(-reach / size, reach / size), xlim=(times[0], times[-1]), ylabel=unit)
    at = quantity(part.start / original.rate, "s", 5)
    panels[-1].set_xlabel(f"{seconds} from {at}, in {short(original.labels[channel], 20)}")


def _draw_errors(original: Original, scores: Sequence[Score], canvas: "Figure") -> None:
    def smooth(frequencies: np.ndarray, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        edges = np.unique(np.geomspace(1, len(density) - 1, 120).astype(int))
        means = [
            np.add.reduceat(x[:-1], edges[:-1]) / np.diff(edges) for x in (frequencies, density)
        ]
        return means[0], 10 * np.log10(np.maximum(means[1], 1e-30) / 1e-12)

    axes = canvas.subplots()
    frequencies, lines = spectra(original.volts, original.rate)
    places, levels = smooth(frequencies, np.mean(np.abs(lines) ** 2, axis=(1, 2)))
    axes.axvspan(
        max(original.band[0], places[0]), original.band[1], color=GREY, alpha=0.08, linewidth=0
    )
    axes.semilogx(places, levels, color=INK, linewidth=2.2, label="the recording", zorder=3)
    for one in scores:
        axes.semilogx(*smooth(one.frequencies, one.error_density), label=short(one.design.name, 24))
    axes.set(xlabel="Frequency (Hz)", ylabel="dB re 1 µV²/Hz", xlim=(places[0], places[-1]))
    axes.set_ylim(bottom=max(axes.get_ylim()[0], levels.max() - 110))
    canvas.legend(loc="outside lower center", ncols=2 if is_narrow(canvas) else 4)
