"""Running the demo's scene through the chips."""

import os
from contextlib import closing
from pathlib import Path
from typing import Any

from neuroadc.base.errors import InputError
from neuroadc.base.progress import Progress, silent
from neuroadc.demonstration.page import Showing, write_demo
from neuroadc.demonstration.scoring import Take, score
from neuroadc.frontends.design import Design, load_design, paper_presets
from neuroadc.runs.pool import completed
from neuroadc.runs.stream import run
from neuroadc.signals.scenes import SCENES
from neuroadc.signals.sources import scene

_SCENE = "stimulation"
#: The scene's length, and when scoring begins: the canceller has learnt the artifact by then.
_SECONDS, _SCORED_FROM = 5.0, 3.0
#: The preset that is run a second time, with the artifact canceller.
_PLAIN = "ccia-delta-sigma"
_CANCELLED = f"{_PLAIN} + canceller"


def demo(
    out: str | os.PathLike[str] = "neuroadc-demo.html",
    *,
    seed: int = 0,
    progress: Progress = silent,
) -> list[dict[str, Any]]:
    """Put one stimulation scene through the papers' chips. Write the page, and a PNG beside it.

    Returns what each chip showed: `design`, `overloaded` (a share of its samples), `spikes_seen`
    and `spikes_seen_near_pulses` (shares of the spikes), `lfp_error`, and `verdicts` in words.
    """
    page = Path(out)
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"cannot write {page}: end its name in .html")
    designs = {name: load_design(name) for name in paper_presets()}
    designs[_CANCELLED] = designs[_PLAIN].replace(canceller=True, cancel=SCENES[_SCENE].rate)
    # The fastest modulator takes longest, so it starts first.
    order = sorted(designs, key=lambda name: -designs[name].modulator_rate)
    jobs = {index: (name, designs[name], seed) for index, name in enumerate(order)}
    step, takes = "Recording the scene with each chip (the first time compiles the models)", {}
    progress(step, 0)
    with closing(completed(_record, jobs)) as answers:
        for _, take in answers:
            takes[take.name] = take
            progress(step, len(takes) / len(jobs))

    progress("Drawing", None)
    cancelled = takes.pop(_CANCELLED)
    chips = sorted(takes.values(), key=_rank)
    showing = Showing(SCENES[_SCENE], seed, chips, takes[_PLAIN], cancelled)
    write_demo(showing, page, page.with_suffix(".png"))
    return [
        {
            "design": take.name,
            "overloaded": float(take.overloaded.mean()),
            "spikes_seen": take.spikes,
            "spikes_seen_near_pulses": take.spikes_near,
            "lfp_error": take.lfp_error,
            "verdicts": [words for words, _ in take.verdicts],
        }
        for take in showing.takes
    ]


def _record(job: tuple[str, Design, int], progress: Progress) -> Take:
    name, design, seed = job
    source = scene(_SCENE).with_duration(_SECONDS)
    result = run(design, source, seed=seed, capture=[0], progress=progress)
    return score(name, design, result, SCENES[_SCENE], _SCORED_FROM)


def _rank(take: Take) -> tuple[int, bool, str]:
    """From the chip that shows least to the one that the canceller then works on."""
    return sum(good for _, good in take.verdicts), take.name == _PLAIN, take.name
