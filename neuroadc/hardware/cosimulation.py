"""Checking a design's RTL against its reference model, or a user's RTL in its place."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import InputError
from neuroadc.base.progress import Progress, silent
from neuroadc.frontends.cancelling import seconds_to_act
from neuroadc.frontends.design import Design, frontend_of, load_design
from neuroadc.frontends.setup import Setup
from neuroadc.result import Result, RunInfo
from neuroadc.runs.stream import DesignLike, Stream, stimulus_of
from neuroadc.signals.sources import Source, tone
from neuroadc.sim.benches.closed_loop import closed_loop_bench

#: With no duration given, about this many clocks are simulated.
_CLOCKS = 20_000
#: A user's back-end runs for this many frequency bins in the band, if these clocks allow it.
_BINS, _MOST_CLOCKS = 128, {"verilator": 8_000_000, "icarus": 400_000}

PathLike = str | os.PathLike[str]


def default_source(design: Design) -> Source:
    """A tone in the band that sweeps most of the range."""
    low, high = design.band
    return tone(low + (high - low) / 4.7, 0.7 * design.full_scale)


def one_channel(design: DesignLike) -> Design:
    """The design's back-end is the same for any number of channels, and on pins."""
    return load_design(design).replace(channels=1, analog="emulated")


def with_own_triggers(design: Design, source: Source) -> Source:
    """`source`, with a trigger in each period if the canceller waits for some and it has none."""
    if not (design["cancel"] and design["cancel_trigger"]) or source._triggers or source._waveform:
        return source
    return source.with_triggers(np.arange(0, source._duration or 0, 1 / design["cancel"]))


def words_of(stream: Stream) -> tuple[Setup, NDArray[np.int32]]:
    """What `stream` would feed its first channel: samples × inputs."""
    stimulus = stimulus_of(stream)
    return stimulus.setup, np.concatenate([block[:, 0] for block in stimulus.blocks(1 << 14)])


def cosim(
    design: DesignLike,
    source: Source | None = None,
    *,
    backend: PathLike | Sequence[PathLike] | None = None,
    module: str | None = None,
    simulator: str = "verilator",
    seed: int = 0,
    waves: PathLike | None = None,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Run one channel's RTL in a closed loop, and compare it with the model at every sample.

    Returns `passed`, the `samples` run, the `signals` watched, the values `compared`, and the
    first `difference` (None, or its `signal`, `sample`, `expected`, `actual` and `message`).

    `backend` names Verilog files whose top module, or `module`, has the ports that `export` gives
    and takes our back-end's place. That run goes on after a difference, and also returns the
    `module`, the outputs left `unchecked`, whether the input ever `overloaded` it, its `sndr_db`,
    the model's `model_sndr_db`, and in `sndr_note` the reason if either is None.
    """
    design = one_channel(design)
    files = [backend] if isinstance(backend, str | os.PathLike) else list(backend or ())
    if module and not files:
        raise InputError("--module goes with --backend")
    source = source or default_source(design)
    if source._duration is None:
        source = source.with_duration(_duration(design, simulator, for_sndr=bool(files)))
    stream = Stream(design, with_own_triggers(design, source), seed=seed)
    setup, words = words_of(stream)
    more: dict[str, Any] = {}
    if files:
        from neuroadc.sim.own_backend import OwnBackEnd

        own = OwnBackEnd([Path(file) for file in files], module, setup, simulator)
        progress("Running the model", None)
        outcome = own.run(words, None if waves is None else Path(waves), progress)
        verdict, signals = outcome.verdict, outcome.signals
        ours, theirs = (_sndr(stream.info, codes) for codes in (outcome.expected, outcome.codes))
        if len(outcome.codes) < len(outcome.expected):
            theirs = (
                None,
                f"only {len(outcome.codes)} of {len(outcome.expected)} codes came, or were known",
            )
        more = {
            "module": own.module,
            "unchecked": outcome.unchecked,
            "overloaded": outcome.overloaded,
            "sndr_db": theirs[0],
            "model_sndr_db": ours[0],
            "sndr_note": theirs[1] or ours[1],
        }
    else:
        progress("Running the model", None)
        bench = closed_loop_bench(setup, words)
        verdict, signals = bench.run(simulator, waves=waves, progress=progress), list(bench.checks)
    return {
        "design": design.name,
        "simulator": simulator,
        "passed": verdict.difference is None,
        "samples": len(words) * setup.interpolation,
        "signals": signals,
        "compared": verdict.compared,
        "difference": verdict.difference,
        **more,
    }


def _duration(design: Design, simulator: str, *, for_sndr: bool) -> float:
    setup = Setup(frontend_of(design))
    clock = setup.frontend.spec.rate * setup.frontend.spec.clocks
    seconds = _CLOCKS / clock
    if for_sndr:
        wanted = max(setup.settling + _BINS / (design.band[1] - design.band[0]), seconds)
        seconds = min(wanted, _MOST_CLOCKS.get(simulator, _CLOCKS) / clock)
    return max(seconds, 8 / setup.rate, seconds_to_act(setup.frontend))


def _sndr(info: RunInfo, codes: NDArray[np.int64]) -> tuple[float | None, str | None]:
    """The SNDR of `codes`, or why there is none."""
    from neuroadc.measurement import measure

    column = codes.astype(np.int32)[:, None]
    try:
        sndr = measure(
            Result(info=info, codes=column, flags=np.zeros_like(column, np.uint8))
        ).sndr_db
    except InputError as error:
        return None, f"{error}; set --duration"
    return sndr, "no tone dominates the band" if sndr is None else None
