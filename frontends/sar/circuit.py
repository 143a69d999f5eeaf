"""The SAR converter's analog core: a capacitor array and one comparator."""

import math
from collections.abc import Callable

import numpy as np

from neuroadc.analog_models.circuit import Circuit
from neuroadc.analog_models.signals import Signal, constant, times
from neuroadc.frontends.sar.parameters import SarParameters


def describe(c: Circuit, p: SarParameters, source: Callable[[], Signal], swing: float) -> None:
    """The converter of the voltage that `source` gives, which stays within ±`swing`."""
    sizes = np.maximum(p.array + c.normal(p.mismatch * np.sqrt(p.array), len(p.array)), 0)
    volts = 2 * p.full_scale * sizes / sizes.sum()
    held, level = c.state("held", swing), c.state("level", 2 * p.full_scale)
    step = c.latch("step", p.steps.bit_length())
    with c.on(c.wire("sample")):
        c.probe("held", c.set(held, source() + c.noise(p.sampling_noise, "unit_capacitance")))
        c.set(level, 0)
        c.set(step, 0)

    # Each trial stands in the middle of what the steps from it on can reach, so that redundancy
    # forgives an error of either sign.
    after = (p.array.sum() - np.cumsum(p.array))[:-1]
    middles = (after - p.array[:-1]) * p.full_scale / p.array.sum()
    shifts = np.resize(middles - volts[-1] / 2, 1 << step.bits)
    unsettled = math.exp(-1 / (p.rate * (p.steps + 1) * p.tau)) if p.tau else 0.0
    with c.on(c.wire("compare")):
        target = c.dac(c.wire("trial"), volts[-2::-1].tolist(), name="array")
        target += constant(shifts, step, "array") if middles.any() else shifts[0]
        settled = c.set(level, target + times(unsettled, level - target, name="tau"))
        noise = c.noise(p.comparator_noise, "comparator_noise")
        c.drive("decision", c.compare(held - settled + noise, 0.0, p.comparator_offset))
        c.set(step, step + 1)
    c.drive("ready", c.before(c.wire("compare")))
