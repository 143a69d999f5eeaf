"""Running the recording through the designs, and choosing among them."""

import os
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from neuroadc.base.errors import InputError
from neuroadc.base.progress import Progress, silent
from neuroadc.comparison.original import Original, take_original
from neuroadc.comparison.scoring import Score, percent, score
from neuroadc.frontends.design import Design, load_design, presets
from neuroadc.measurement.record import Band, seconds_text
from neuroadc.report.words import quantity
from neuroadc.runs.pool import completed
from neuroadc.runs.stream import DesignLike, run
from neuroadc.signals.sources import Source, array

#: The most samples of one channel that a design takes, and that it gives. A fast design gets less
#: of the recording.
_MOST_TAKEN, _MOST_GIVEN = 1 << 28, 1 << 23
_FEWEST_SCORED = 128


def compare(
    source: Source,
    designs: Sequence[DesignLike] = (),
    *,
    band: Band | None = None,
    report: str | os.PathLike[str] | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Put a recording through `designs`, or through every preset, and say which suits it.

    `band` is where the error counts; by default, where the recording's power lies. `report` names
    a page to write. Returns what `neuroadc compare --json` prints; see docs/comparing.md.
    """
    if report is not None and Path(report).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"cannot write {report}: end its name in .html")
    if isinstance(designs, str | os.PathLike | Design):
        designs = [designs]
    loaded = [load_design(design) for design in designs or presets()]
    original = take_original(source, band)
    # The fastest modulator takes longest, so it starts first.
    order = sorted(range(len(loaded)), key=lambda index: -loaded[index].modulator_rate)
    jobs = {index: (loaded[index], original, seed) for index in order}
    step, answers = "Recording with each design (the first time compiles the models)", {}
    progress(step, 0)
    with closing(completed(_try, jobs)) as finished:
        for index, answer in finished:
            answers[index] = answer
            progress(step, len(answers) / len(jobs))

    in_order = [answers[index] for index in range(len(loaded))]
    scores = [answer for answer in in_order if isinstance(answer, Score)]
    scores.sort(key=lambda one: (not one.suits, one.error / one.signal))
    refused = [(d.name, a) for d, a in zip(loaded, in_order, strict=True) if isinstance(a, str)]
    if not scores:
        raise InputError(f"{refused[0][0]}: {refused[0][1]}")
    notes = list(original.notes) + [
        f"{one.design.name} is fast, and got only the first {seconds_text(length)}"
        for one in scores
        if (length := _length(one.design, original)) < original.duration
    ]
    verdict = _verdict(scores, original)
    if report is not None:
        from neuroadc.comparison.page import write_comparison

        progress("Drawing", None)
        write_comparison(Path(report), original, scores, refused, verdict, notes, seed)
    rows = [one.as_dict(original) for one in scores]
    blank = dict.fromkeys(rows[0])
    rows += [{**blank, "design": name, "suits": False, "why": why} for name, why in refused]
    return {
        "source": original.name,
        "labels": list(original.labels),
        "rate": original.rate,
        "duration": original.duration,
        "band": list(original.band),
        "signal_rms": scores[0].signal,
        "spikes": sum(map(len, original.spikes)),
        "best": scores[0].design.name if scores[0].suits else None,
        "verdict": verdict,
        "designs": rows,
        "notes": notes,
    }


def _length(design: Design, original: Original) -> float:
    limits = (_MOST_TAKEN / design.modulator_rate, _MOST_GIVEN / design.facts["output_rate"])
    return min(original.duration, *limits)


def _try(job: tuple[Design, Original, int], progress: Progress) -> Score | str:
    """The design's score, or why it cannot take this recording."""
    design, original, seed = job
    length = _length(design, original)
    if length * min(original.rate, 8 * design.facts["output_rate"]) < 2 * _FEWEST_SCORED:
        return "its rate is too far from the recording's for a comparison"
    try:
        results = [
            run(
                design,
                array(volts, original.rate).with_duration(length),
                seed=seed,
                capture=[0],
                progress=progress,
            )
            for volts in original.volts.T
        ]
    except InputError as error:
        return str(error)
    return score(design, results, original)


def _verdict(scores: Sequence[Score], original: Original) -> str:
    """`scores` has the best first."""
    best, name = scores[0], scores[0].design.name
    if not best.suits:
        return f"None suits this recording. The nearest is {name}: {best.why(original)}."
    spikes = f", and {percent(best.spikes_kept)} of spikes are kept" if best.spikes_kept else ""
    clips = "nothing clips" if not best.clipped else "almost nothing clips"
    verdict = (
        f"{name} suits this recording best: its error is the least, "
        f"{percent(best.error / best.signal)} of the signal; {clips}{spikes}."
    )
    lean = min((one for one in scores if one.suits), key=lambda one: one.bits_per_second)
    if lean.bits_per_second < 0.8 * best.bits_per_second:
        rates = (quantity(one.bits_per_second, "bit/s") for one in (lean, best))
        verdict += " {} suits it too, with {} a channel in place of {}.".format(
            lean.design.name, *rates
        )
    return verdict
