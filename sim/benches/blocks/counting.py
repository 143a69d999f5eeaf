"""Benches for the Δ accumulators and the phase generator."""

import numpy as np

from neuroadc.hdl.accumulators import (
    FeedbackAccumulator,
    OutputAccumulator,
    feedback_step,
    output_step,
)
from neuroadc.hdl.phases import Phase, PhaseGenerator, non_overlapping
from neuroadc.sim.benches.bench import Bench, Series


def _walk(bits: int) -> tuple[list[bool], list[int]]:
    """Decisions that lean on each end in turn, and the feedback's count before and after each."""
    bits = min(max(bits, 2), 16)
    lean = np.repeat([0.85, 0.15, 0.5, 0.85], 3 << bits)
    ups = (np.random.default_rng(bits).random(len(lean)) < lean).tolist()
    counts = [1 << (bits - 1)]
    for up in ups:
        counts.append(feedback_step(counts[-1], up, bits))
    return ups, counts


def feedback_accumulator(bits: int = 5) -> Bench:
    """Saturating up/down accumulator."""
    ups, counts = _walk(bits)
    checks = {"code": Series(counts[1:]), "blocked": Series(np.diff(counts) == 0)}
    return Bench(lambda: FeedbackAccumulator(bits), {"up": Series(ups)}, checks, len(ups))


def output_accumulator(bits: int = 5) -> Bench:
    """Resettable accumulator that follows the feedback accumulator."""
    ups, counts = _walk(bits)
    steps = np.diff(counts)
    zeros = np.isin(np.arange(len(ups)), (len(ups) // 5, len(ups) * 5 // 8))
    count, values, clipped = 0, [0], [False]
    for step, zero in zip(steps.tolist(), zeros.tolist(), strict=True):
        count, value = output_step(count, step, zero, bits)
        values.append(value)
        clipped.append(value != count)
    return Bench(
        lambda: OutputAccumulator(bits),
        {"up": Series(ups), "hold": Series(steps == 0), "zero": Series(zeros)},
        {"value": Series(values), "clipped": Series(clipped)},
        len(values),
    )


def phases(period: int = 12, gap: int = 1) -> Bench:
    """Two non-overlapping phases, and a square wave at a quarter of their rate."""
    first, second = non_overlapping(period, gap)
    named = {"phi1": first, "phi2": second, "slow": Phase(4 * period, 0, 2 * period)}
    clocks = np.arange(12 * period)
    checks = {name: Series(phase.at(clocks)) for name, phase in named.items()}
    return Bench(lambda: PhaseGenerator(named), {}, checks, len(clocks))


BENCHES = {
    "feedback-accumulator": feedback_accumulator,
    "output-accumulator": output_accumulator,
    "phases": phases,
}
