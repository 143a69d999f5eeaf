"""Checking a design's RTL against its reference model, or a user's RTL in its place."""

import math
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import InputError
from neuroadc.base.progress import Progress, silent
from neuroadc.frontends.cancelling import seconds_to_act
from neuroadc.frontends.design import Design, frontend_of
from neuroadc.frontends.setup import Setup
from neuroadc.hardware.inputs import one_channel, scenario_input, with_own_triggers, words_of
from neuroadc.result import Result, RunInfo
from neuroadc.runs.stream import DesignLike, Stream
from neuroadc.signals.sources import Source, tone
from neuroadc.sim.benches.closed_loop import backend_signature, closed_loop_bench
from neuroadc.sim.checking.closed import Outcome, close_loop
from neuroadc.sim.checking.dut import Dut, is_vhdl
from neuroadc.sim.checking.played import Played, play
from neuroadc.sim.checking.portmap import Ports
from neuroadc.sim.export.packages import BackEndModule
from neuroadc.sim.export.scenarios import Scenarios
from neuroadc.sim.export.testbench import ports_of

#: With no duration given, about this many clocks are simulated.
_CLOCKS = 20_000
#: A user's back-end runs for this many frequency bins in the band, if these clocks allow it.
_BINS, _MOST_CLOCKS = 128, {"verilator": 8_000_000, "icarus": 400_000, "ghdl": 200_000}

PathLike = str | os.PathLike[str]


def default_source(design: Design) -> Source:
    """A tone in the band that sweeps most of the range."""
    low, high = design.band
    return tone(low + (high - low) / 4.7, 0.7 * design.full_scale)


def files_of(backend: PathLike | Sequence[PathLike] | None, **options: object) -> list[Path]:
    """A user's RTL files. Each of `options` is a flag that makes sense only with some."""
    files = [backend] if isinstance(backend, str | os.PathLike) else list(backend or ())
    for flag, value in options.items():
        if not files and value not in (None, {}):
            raise InputError(f"--{flag.replace('_', '-')} goes with --backend")
    return [Path(file) for file in files]


def simulator_for(files: Sequence[Path], simulator: str | None) -> str:
    """`simulator`, or the usual one for `files`."""
    if simulator == "ghdl" and not files:
        raise InputError("ghdl is for a VHDL --backend; our own RTL runs in verilator or icarus")
    return simulator or ("ghdl" if any(map(is_vhdl, files)) else "verilator")


@contextmanager
def dut_of(
    design: Design, files: Sequence[Path], module: str | None, ports: Ports | None, simulator: str
) -> Iterator[Dut]:
    """The back-end in `files`, or with none our export."""
    setup = Setup(frontend_of(design))
    with tempfile.TemporaryDirectory() as scratch:
        if not files:
            ours = BackEndModule(design.name, setup)
            files, module = [Path(scratch, f"{ours.name}.v")], ours.name
            files[0].write_text(ours.text(), encoding="utf-8")
        yield Dut(
            files, module, ports_of(backend_signature(setup.frontend).create()), ports, simulator
        )


def cosim(
    design: DesignLike,
    source: Source | None = None,
    *,
    backend: PathLike | Sequence[PathLike] | None = None,
    module: str | None = None,
    ports: Ports | None = None,
    simulator: str | None = None,
    scenarios: str | Sequence[str] | None = None,
    min_sndr_db: float | None = None,
    max_loss_db: float | None = None,
    max_gain_error_db: float | None = None,
    seed: int = 0,
    waves: PathLike | None = None,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Check one channel's RTL: in a closed loop on `source`, and clock by clock in `scenarios`.

    `scenarios` has names, `no-NAME`, `all` or `none`. Unset, it is `all`; but `none` where a limit
    is set, or where our own RTL runs on a `source`. `simulator` is verilator, or ghdl for VHDL.

    Returns `passed`; the loop's `samples`, the `signals` watched and the values `compared`; the
    `scenarios`, each with its `name`, `clocks` and `difference`; their `toggles`; and the first
    `difference` of all (None, or its `signal`, `sample`, `expected`, `actual` and `message`). The
    model reads the parts in `derived_from_rtl` from our RTL, so it is no check of those.

    `backend` names Verilog or VHDL files whose top, or `module`, takes our back-end's place. It has
    the ports that `export` gives, under the names in `ports`. The result then also has the
    `module`, the outputs left `unchecked`, whether the input ever `overloaded` it, its `sndr_db`,
    the model's `model_sndr_db`, its `gain_error_db`, and in `sndr_note` why any is None.

    With a limit on those figures, `passed` says whether all limits were met, and `missed` has a
    sentence for each that was not. The loss is of SNDR, against the model's.
    """
    design = one_channel(design)
    limits = {"min_sndr": min_sndr_db, "max_loss": max_loss_db, "max_gain_error": max_gain_error_db}
    files = files_of(backend, module=module, port=ports, **limits)
    limited = {name: limit for name, limit in limits.items() if limit is not None}
    if not all(map(math.isfinite, limited.values())):
        raise InputError("a limit is a number of dB")
    simulator = simulator_for(files, simulator)
    if scenarios is None:
        scenarios = "none" if limited or (source is not None and not files) else "all"
    wanted = [n for n in ([scenarios] if isinstance(scenarios, str) else scenarios) if n != "none"]
    source = source or default_source(design)
    if source._duration is None:
        source = source.with_duration(_duration(design, simulator, for_sndr=bool(files)))
    stream = Stream(design, with_own_triggers(design, source), seed=seed)
    setup, words = words_of(stream)
    played, dump = None, None if waves is None else Path(waves)
    more: dict[str, Any] = {}
    progress("Running the model", None)
    if not files:
        bench = closed_loop_bench(setup, words)
        verdict, signals = bench.run(simulator, waves=dump, progress=progress), list(bench.checks)
        wanted = [] if verdict.difference else wanted  # they would expect what the fault does
    if wanted or files:
        with dut_of(design, files, module, ports, simulator) as dut:
            if wanted:
                progress("Making the scenarios", None)
                made = Scenarios(*scenario_input(design, seed), dut.absent).make(wanted)
                played = play(dut, made, exact=not files, waves=dump, progress=progress)
                dump = None if played.differences else dump
    if files:
        outcome = close_loop(dut, setup, words, dump, progress)
        verdict, signals = outcome.verdict, outcome.signals
        more = {"module": dut.module, "unchecked": [] if played else outcome.unchecked}
        more |= {"absent": dut.absent, "early": played.early if played else None}
        more |= _figures(stream.info, outcome)
    reports = list(_reports(played)) if played else []
    differences = [verdict.difference, *(report["difference"] for report in reports)]
    difference = next(filter(None, differences), None)
    missed = list(_missed(more, limited)) if limited else None
    return {
        "design": design.name,
        "simulator": simulator,
        "passed": not missed if limited else difference is None,
        "samples": len(words) * setup.interpolation,
        "signals": signals,
        "compared": verdict.compared,
        "difference": difference,
        "scenarios": reports,
        "toggles": played.toggles if played else None,
        "missed": missed,
        "derived_from_rtl": list(setup.frontend.compiled.backend.derived),
        **more,
    }


def _reports(played: Played) -> Iterator[dict[str, Any]]:
    found = {
        d.scenario: {**d._asdict(), "signal": d.port, "sample": d.clock, "message": str(d)}
        for d in played.differences
    }
    for name, _, clocks in played.scenarios:
        yield {"name": name, "clocks": len(clocks), "difference": found.get(name)}


def _duration(design: Design, simulator: str, *, for_sndr: bool) -> float:
    setup = Setup(frontend_of(design))
    clock = setup.frontend.spec.rate * setup.frontend.emulator_clocks
    seconds = _CLOCKS / clock
    if for_sndr:
        wanted = max(setup.settling + _BINS / (design.band[1] - design.band[0]), seconds)
        seconds = min(wanted, _MOST_CLOCKS.get(simulator, _CLOCKS) / clock)
    return max(seconds, 8 / setup.rate, seconds_to_act(setup.frontend))


def _figures(info: RunInfo, outcome: Outcome) -> dict[str, Any]:
    count, wanted = len(outcome.codes), len(outcome.expected)
    (ours, our_tone, note), theirs, their_tone = _tone(info, outcome.expected), None, None
    if count < wanted:
        note = f"only {count} of {wanted} codes came, or were known"
    else:
        theirs, their_tone, their_note = _tone(info, outcome.codes)
        note = their_note or note
    gain = 20 * math.log10(their_tone / our_tone) if their_tone and our_tone else None
    return {
        "overloaded": outcome.overloaded,
        "sndr_db": theirs,
        "model_sndr_db": ours,
        "gain_error_db": gain,
        "sndr_note": note,
    }


def _tone(info: RunInfo, codes: NDArray[np.int64]) -> tuple[float | None, float | None, str | None]:
    """The SNDR and the amplitude of `codes`, or why there are none."""
    from neuroadc.measurement import measure

    column = codes.astype(np.int32)[:, None]
    try:
        found = measure(Result(info=info, codes=column, flags=np.zeros_like(column, np.uint8)))
    except InputError as error:
        return None, None, f"{error}; set --duration"
    if found.sndr_db is None:
        return None, None, "no tone dominates the band"
    return found.sndr_db, found.amplitude, None


def _missed(figures: dict[str, Any], limits: dict[str, float]) -> Iterator[str]:
    if figures["sndr_note"]:
        yield f"the limits cannot be judged: {figures['sndr_note']}"
        return
    sndr, gain = figures["sndr_db"], figures["gain_error_db"]
    loss = figures["model_sndr_db"] - sndr
    if sndr < (limit := limits.get("min_sndr", -math.inf)):
        yield f"the SNDR is {sndr:.2f} dB, under the limit of {limit:g} dB"
    if loss > (limit := limits.get("max_loss", math.inf)):
        yield f"the SNDR is {loss:.2f} dB under the model's, over the limit of {limit:g} dB"
    if abs(gain) > (limit := limits.get("max_gain_error", math.inf)):
        yield f"the gain is {gain:+.2f} dB from the model's, over the limit of {limit:g} dB"
