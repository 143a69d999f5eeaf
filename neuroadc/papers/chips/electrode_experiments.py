"""Measurements that put a known electrode before a front end."""

import numpy as np

from neuroadc.measurement import tone_amplitude
from neuroadc.papers.chips import Bench, Unmeasurable
from neuroadc.signals.sources import tone

#: In farads. With inputs that are mostly capacitive, it makes a plain divider.
_SERIES = 30e-12


def input_impedance(bench: Bench, frequency: float) -> float:
    """In ohms, from what a tone loses behind a capacitor."""
    source = tone(frequency, bench.design.full_scale / 20).with_duration(max(5 / frequency, 0.2))
    behind = bench.replace(electrode={"resistance": 1e13, "capacitance": _SERIES})
    whole, part = (tone_amplitude(one.run(source), frequency) for one in (bench, behind))
    if part > 0.99 * whole:
        raise Unmeasurable("the input draws no current")
    return part / (whole - part) / (2 * np.pi * frequency * _SERIES)
