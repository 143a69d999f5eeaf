"""The bench for the artifact canceller."""

import numpy as np

from neuroadc.hdl.canceller import Canceller, CancellerSettings
from neuroadc.sim.benches.bench import Bench, Series

_PERIOD = 7.3


def canceller(bits: int = 20, depth: int = 64, triggered: bool = False) -> Bench:
    """Stimulation-artifact canceller, on noisy pulses whose frequency it is told 2% wrong."""
    stage = Canceller(bits, depth=depth)
    settings = CancellerSettings(1.02 / _PERIOD, triggered=triggered, adaptation=1 / 4, depth=depth)
    cycles = np.arange(depth // 2 + 60) / _PERIOD
    wave = np.exp(3 * np.cos(2 * np.pi * cycles) - 3) + 0.01 * np.random.default_rng(0).normal(
        size=len(cycles)
    )
    samples = np.round(wave * 0.9 * (2 ** (bits - 1) - 1)).astype(np.int64)
    triggers = np.diff(np.floor(cycles), prepend=-1) > 0
    strobes = np.arange((len(samples) + 1) * stage.clocks) % stage.clocks == stage.clocks - 1
    strobes[-1] = False
    drives = {
        **{name: Series([value]) for name, value in settings.ports().items()},
        "data_in": Series(np.repeat(samples, stage.clocks)),
        "trigger": Series(np.repeat(triggers, stage.clocks)),
        "valid_in": Series(strobes),
    }
    model = stage.model(settings)
    checks = {"data_out": Series(model.process(samples, triggers), "valid_out")}
    checks["unsure"] = Series(model.unsure, "valid_out")
    return Bench(stage.gateware, drives, checks, len(strobes))


BENCHES = {"canceller": canceller}
