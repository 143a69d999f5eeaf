"""Checking a design's RTL against its reference model, in cocotb."""

import os
from typing import Any

import numpy as np

from frontends.design import Design, frontend_of, load_design
from frontends.setup import Setup
from neuroadc.running import DesignLike, Stream, stimulus_of
from neuroadc.sources import Source, tone
from neuroadc_base.progress import Progress, silent
from sim.closed_loop import closed_loop_bench

#: With no duration given, about this many clocks are simulated.
_CLOCKS = 20_000


def default_source(design: Design) -> Source:
    """A tone in the band that sweeps most of the range."""
    return tone(design.band[1] / 4.7, 0.7 * design.full_scale)


def cosim(
    design: DesignLike,
    source: Source | None = None,
    *,
    simulator: str = "verilator",
    seed: int = 0,
    waves: str | os.PathLike[str] | None = None,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Run one channel's RTL in a closed loop, and compare it with the model at every sample.

    Returns `passed`, the `samples` run, the `signals` watched, the values `compared`, and the
    first `difference` (None, or its `signal`, `sample`, `expected`, `actual` and `message`).
    """
    design = load_design(design).replace(channels=1)
    frontend = frontend_of(design)
    source = source or default_source(design)
    if source._duration is None:
        samples = max(_CLOCKS / frontend.spec.clocks, 8 * Setup(frontend).ratio)
        source = source.with_duration(samples / frontend.spec.rate)
    stimulus = stimulus_of(Stream(design, source, seed=seed))
    words = np.concatenate([block[:, 0] for block in stimulus.blocks(1 << 14)])
    progress("Running the model", None)
    bench = closed_loop_bench(stimulus.setup, words)
    verdict = bench.run(simulator, waves=waves, progress=progress)
    return {
        "design": design.name,
        "simulator": simulator,
        "passed": verdict.difference is None,
        "samples": len(words) * stimulus.setup.interpolation,
        "signals": list(bench.checks),
        "compared": verdict.compared,
        "difference": verdict.difference,
    }
