"""A ΔΣ loop's analog core: its matrix, row by row.

One block ends a period and starts the next, so that all its products can share a multiplier.
"""

import math
from collections.abc import Sequence

import numpy as np

from neuroadc.analog_models.circuit import Circuit
from neuroadc.analog_models.dac import switching_error
from neuroadc.analog_models.signals import ZERO, Signal, times
from neuroadc.frontends.delta_sigma.control import numbered
from neuroadc.frontends.delta_sigma.plan import Plan


def describe(c: Circuit, plan: Plan, input_range: float) -> None:
    """The loop, for inputs within ±`input_range` volts."""
    p, layout = plan.p, plan.layout
    size, step = layout.states, 2 * p.unit
    matrix = layout.abcd(c.normal, p.leak) - layout.kept
    x = [c.state(f"x{n + 1}", swing, lsb=layout.lsbs[n]) for n, swing in enumerate(layout.swings)]
    held = c.state("input", input_range)
    selects = [c.wire(numbered("select", n)) for n in range(len(p.levels))]
    dacs = [c.dac(select, step, p.mismatch, numbered("dac", n)) for n, select in enumerate(selects)]

    def row(index: int, operands: Sequence[Signal]) -> Signal:
        terms = [
            times(matrix[index, n], operands[n], name="a coefficient of the loop", room=room)
            for n, room in enumerate(layout.rooms[index].tolist())
            if layout.terms[index, n]
        ]
        return sum(terms, operands[index] if layout.kept[index].any() else ZERO)

    def quantize(rank: int, operands: Sequence[Signal]) -> None:
        for n in np.flatnonzero(np.equal(plan.loop.ranks, rank)).tolist():
            seen = row(size + n, operands) + c.noise(p.comparator_noise, "comparator_noise")
            seen = c.pin(seen, layout.lsbs[size + n])
            ladder = (np.arange(p.levels[n] - 1) - (p.levels[n] - 2) / 2) * step
            c.drive(numbered("decisions", n), c.compare(seen, ladder.tolist(), p.comparator_offset))

    with c.on(c.wire("sample")):
        taken = c.input()
        u = taken + c.white(p.thermal_noise, "thermal_noise")
        fed = [
            dac + switching_error(c, select, step, p.isi, plan.filter.pulse.area) if p.isi else dac
            for dac, select in zip(dacs, selects, strict=True)
        ]
        if p.in_continuous_time:  # only the first DAC's errors reach the output unshaped
            fed[0] += _edge_error(c, plan, dacs[0])
        else:
            u += _late(c, taken - held, p.jitter * p.rate)
        if plan.period:
            ends = [c.pin(row(n, [*x, held, *fed]), layout.lsbs[n]) for n in range(size)]
            ends = [end.during(~c.wire("clear")) for end in ends]
        else:
            started = c.latch("started")
            c.set(started, 1)
            operands = [*x, held, *(dac.during(started) for dac in fed)]
            ends = [row(n, operands) for n in range(size)]
        new = [c.set(state, end) for state, end in zip([*x, held], [*ends, u], strict=True)]
        for state, value in zip(x, new, strict=False):
            c.probe(state._name, value)
        quantize(0, [*new, *dacs])

    for rank in range(1, max(plan.loop.ranks) + 1):
        with c.on(c.wire(numbered("sample", rank))):
            quantize(rank, [*x, held, *dacs])


def _late(c: Circuit, change: Signal, rms: float) -> Signal:
    """What an edge that is `rms` periods off takes of `change`."""
    return times(rms, change * c.noise(1.0), name="jitter")


def _edge_error(c: Circuit, plan: Plan, dac: Signal) -> Signal:
    """The charge that jitter moves, as a change of the DAC's level. A smooth pulse loses none."""
    p, pulse = plan.p, plan.filter.pulse
    if len(pulse.slices) > 1:
        return ZERO
    if pulse.area < 1:
        return _late(c, dac, math.sqrt(2) * p.jitter * p.rate / pulse.area)
    last = c.state("last_level", 3 * p.full_scale)
    c.set(last, dac)
    return _late(c, dac - last, p.jitter * p.rate)
