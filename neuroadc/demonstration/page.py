"""The demo's page."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from neuroadc.demonstration import drawing
from neuroadc.demonstration.scoring import LFP_BAND, MOST_SPIKES, SIGMAS, Take, suppression_db
from neuroadc.report import Html, badge, code, figure, paragraph, section, table, tiles, write_page
from neuroadc.report.canvas import write_png
from neuroadc.report.markup import annotated, typed
from neuroadc.report.words import quantity
from neuroadc.signals.scenes import Scene

#: What to try next, and why.
NEXT = (
    ("neuroadc designs", "List the chips"),
    ("neuroadc run ccia-delta-sigma --input FILE --report run.html", "Use your own recording"),
    ("neuroadc sweep ct-delta-sigma --report sweep.html", "Measure a dynamic range"),
    ("neuroadc reproduce --report papers.html", "Check us against the papers"),
    ("python -m build_bitstream delta-delta-sigma --board icebreaker", "Build for an FPGA"),
)


@dataclass(frozen=True)
class Showing:
    """The scene, and what the chips made of it."""

    scene: Scene
    seed: int
    chips: Sequence[Take]
    #: One of the chips, and the same chip with the canceller.
    plain: Take
    cancelled: Take

    @property
    def takes(self) -> list[Take]:
        """The chips, then the one with the canceller."""
        return [*self.chips, self.cancelled]


def write_demo(showing: Showing, page: Path, picture: Path) -> None:
    """Write the page, and its main figure as a PNG."""
    scene, takes = showing.scene, showing.takes
    stretch = drawing.best_stretch(scene, takes[-1].times)
    draw, height = partial(drawing.draw_chips, scene, takes, stretch), 1.25 + 0.72 * len(takes)
    caption = (
        "Every output is input-referred, moved back by its latency, and on the same two scales. "
        "The magnified column has the output's offset taken off, and the pale line under it is "
        "the true neural signal. Red dots are samples that the chip flagged as out of range."
    )
    write_png(picture, draw, height)
    write_page(
        page,
        f"One electrode, {len(showing.chips)} front ends",
        _scene(scene),
        section("Side by side", figure(draw, caption, height=height, narrow_height=1.4 * height)),
        _scores(showing),
        _recovery(showing, stretch),
        section("Try next", table(None, [(typed(command), why) for command, why in NEXT])),
        _provenance(showing),
        subtitle="Spikes and a field potential, recorded while the tissue is being stimulated",
    )


def _scene(scene: Scene) -> Html:
    return tiles(
        [
            ("Spikes", quantity(scene.spikes), f"about {scene.spike_rate:g} a second"),
            ("Field potential", quantity(scene.lfp), "at most; the LFP"),
            ("Electrode offset", quantity(scene.offset), "DC"),
            ("Pulses", f"±{quantity(scene.amplitude)}", f"at {quantity(scene.rate, 'Hz')}"),
            ("Common mode", f"±{quantity(scene.common_mode)}", "with each pulse"),
        ]
    )


def _scores(showing: Showing) -> Html:
    header = ["Chip", "Samples out of range", "Spikes between pulses", "Near pulses", "LFP error"]
    rows = []
    for take in showing.takes:
        in_range, spikes, lfp = (good for _, good in take.verdicts)
        scores = (
            (take.overloaded.mean(), in_range),
            (take.spikes_between, spikes),
            (take.spikes_near, take.spikes_near >= MOST_SPIKES),
            (take.lfp_error, lfp),
        )
        reach = f"±{quantity(take.design.full_scale)}, up to {quantity(take.design.band[1], 'Hz')}"
        rows.append([annotated(take.name, reach), *(badge(f"{x:.0%}", ok) for x, ok in scores)])
    return section(
        "What each chip shows",
        paragraph(
            "The chips were made for different jobs, and some were never meant for this one: "
            "8 bits with no amplifier are too coarse for spikes, an ECoG readout is too slow for "
            "them, and a high gain leaves no room for the pulses."
        ),
        table(header, rows),
        paragraph(
            f"A spike is seen if, at its known time, the output dips {SIGMAS} standard deviations "
            "further than it does where there is none, and by a quarter to three times the spike's "
            "size; a few percent can be chance. The LFP error is the rms error from "
            f"{LFP_BAND[0]:g} to {LFP_BAND[1]:g} Hz, over the true rms there."
        ),
    )


def _recovery(showing: Showing, stretch: tuple[float, float]) -> Html:
    scene, before, after = showing.scene, showing.plain, showing.cancelled
    return section(
        "Under the artifact",
        paragraph(
            f"Since {before.name} converts the pulses without overload, they can be subtracted. "
            "The canceller is gateware after the decimator that learns their shape, given only "
            f"their rate. It leaves {suppression_db(before, after):.0f} dB less error against the "
            f"true signal, noise included, and {after.spikes_near:.0%} of the spikes near a pulse "
            f"are seen, against {before.spikes_near:.0%} without it."
        ),
        figure(
            partial(drawing.draw_recovery, scene, before, after, stretch),
            "The same stretch three times; mind the units. Grey bars mark the pulses.",
            height=5.4,
        ),
        figure(
            partial(drawing.draw_spectra, before, after),
            "The output's density. The pulses' harmonics go, and the LFP stays.",
            height=3.0,
        ),
    )


def _provenance(showing: Showing) -> Html:
    times = showing.takes[-1].times
    spikes = len(showing.scene.spike_times(times[0], times[-1]))
    rows = [
        ("Input", typed(f"--scene stimulation --duration {times[-1]:.2g}s")),
        ("Scored", f"from {times[0]:.2g} s on, which holds {spikes} spikes"),
        ("Engine", "model, which is bit-exact with the gateware"),
        ("Seed", showing.seed),
    ]
    files = (code(take.design.to_toml(), take.name) for take in showing.takes)
    return section("How this page was made", table(None, rows), *files)
