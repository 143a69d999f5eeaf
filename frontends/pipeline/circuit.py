"""The pipeline's analog stages. In each phase every other stage amplifies, and the next samples."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from neuroadc.analog_models import noise
from neuroadc.analog_models.circuit import Circuit
from neuroadc.analog_models.mdac import Lines, circuit_lines, measured_lines, thresholds
from neuroadc.analog_models.signals import Signal, constant, times
from neuroadc.frontends.pipeline.parameters import KINDS, LOUDEST, PipelineParameters
from neuroadc.hdl.words import Word, packed


def describe(
    c: Circuit, p: PipelineParameters, source: Callable[[], tuple[Signal, Word | int]]
) -> None:
    """`source` gives what the first stage samples, and whether that has saturated."""
    gains, bits = p.plan.gains, p.word_bits
    lines = [_lines(c, p, gain) * (1 - p.gain_error) for gain in gains[:-1]]
    trips = [_trips(c, p, gain, last=n == len(gains)) for n, gain in enumerate(gains, 1)]
    generator = noise.Generator(c, "stages")
    held, decisions, spoilt = [], [], []
    for number, count in enumerate(p.plan.comparators, 1):
        held.append(c.state(f"held{number}", p.swing, lsb=p.word_lsb, bits=bits, rounded=False))
        decisions.append(c.latch(f"decisions{number}", count, (1 << count // 2) - 1))
        spoilt.append(c.latch(f"spoilt{number}"))  # saturation travels with its sample
        c.drive(f"decisions{number}", decisions[-1])
    c._flag = spoilt[-1]

    def residue(stage: int) -> tuple[Signal, Word]:
        (slopes, intercepts), switches = lines[stage].T, c.wire(f"switches{stage + 1}")
        c.probe(f"switches{stage + 1}", switches)
        slope = times(
            slopes, held[stage], switches, "slopes", fraction=bits - 4, bits=bits, common=False
        )
        line = slope + constant(
            intercepts * p.vref, switches, "intercepts", bits=bits + 2, common=False
        )
        return line, spoilt[stage]

    for parity, phase in enumerate(("phi1", "phi2")):
        with c.on(c.rising(c.wire(phase)), phase):
            for stage in range(parity, len(gains), 2):
                volts, before = residue(stage - 1) if stage else source()
                unit = noise.white(generator.draw(), list(KINDS).index(gains[stage]))
                rms, name = p.mdac(gains[stage]).noise, f"{KINDS[gains[stage]]}.noise"
                new = c.set(held[stage], volts + noise.white_term(unit, rms, LOUDEST, name))
                levels = (
                    constant(v, name="thresholds", bits=bits, common=False) for v in trips[stage]
                )
                c.set(decisions[stage], packed(new >= level for level in levels))
                c.set(spoilt[stage], c._saturated(new) | before)
            for stage in range(1 - parity, len(gains), 2):
                c.probe(f"held{stage + 1}", held[stage])
                c.probe(f"decisions{stage + 1}", decisions[stage])


def _lines(c: Circuit, p: PipelineParameters, gain: int) -> Lines:
    mdac = p.mdac(gain)
    capacitors = 1 + c._draw(p.mismatch * mdac.mismatch_scale, gain)
    if p.measured_lines and mdac.slopes:
        return measured_lines(mdac.slopes, [volts / p.vref for volts in mdac.intercepts])
    opamp_gain = math.inf if mdac.opamp_gain is None else 10 ** (mdac.opamp_gain / 20)
    return circuit_lines(capacitors, opamp_gain, 0.5 / p.rate / mdac.tau if mdac.tau else math.inf)


def _trips(c: Circuit, p: PipelineParameters, gain: int, *, last: bool) -> NDArray[np.float64]:
    mean, spread = (0, p.last_offset) if last else (p.comparator_shift, p.comparator_offset)
    offsets = mean + c._draw(spread, 2 * gain - 2)
    return np.clip(thresholds(gain) + offsets / p.vref, -1.99, 1.99) * p.vref
