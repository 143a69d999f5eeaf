"""The bench for the chopper amplifier's clocks."""

import numpy as np

from neuroadc.hdl.chopper_clocks import ChopperClocks
from neuroadc.sim.benches.bench import Bench, Series


def chopper_clocks(half_period: int = 40, servo_ratio: int = 8) -> Bench:
    """A chopper amplifier's clocks: chopping, pre-charge, assist and the servo's triggers."""
    phases = ChopperClocks(half_period, servo_ratio).phases
    clocks = np.arange(2 * phases["servo_slow"].period + half_period)
    checks = {name: Series(phase.at(clocks)) for name, phase in phases.items()}
    return Bench(lambda: ChopperClocks(half_period, servo_ratio), {}, checks, len(clocks))


BENCHES = {"chopper-clocks": chopper_clocks}
