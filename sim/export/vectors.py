"""Test vectors for a back-end with its analog core, from a run that the model vouches for."""

from collections.abc import Sequence

import numpy as np

from neuroadc.frontends.backend import BackEnd
from neuroadc.frontends.setup import Setup
from neuroadc.sim.benches.bench import Bench, Series
from neuroadc.sim.export.loop import Run


def until_steady(levels: Sequence[int]) -> Series:
    """A drive without the repeats of its last value, which stays anyway."""
    changes = (clock for clock in range(len(levels) - 1, 0, -1) if levels[clock - 1] != levels[-1])
    return Series(levels[: next(changes, 0) + 1])


def cadence(strobe: Sequence[int]) -> str:
    """In words, the clocks in which a strobe is high."""
    clocks = np.flatnonzero(strobe)
    if len(clocks) < 2:
        return ""
    least, most = np.diff(clocks).min(), np.diff(clocks).max()
    gap = f"{least} to {most} clocks" if least != most else f"{least} clocks"
    return f"first high in clock {clocks[0]}, then every {'clock' if most == 1 else gap}"


def system_bench(setup: Setup, run: Run, driven: Sequence[str], wires: Sequence[str]) -> Bench:
    """The closed-loop bench. `driven` are the back-end's inputs that the core leaves open."""
    levels, checks = run.levels, {wire: Series(run.levels[wire]) for wire in wires}
    drives = {name: until_steady(levels[name]) for name in driven}
    for name in (f"inputs_{index}" for index in range(len(setup.frontend.spec.input_lsbs))):
        drives[name] = Series(np.array(levels[name])[np.flatnonzero(levels["take"])], "take")
    for port, values in run.expected.items():
        if len(values) and port not in wires:
            drives[f"{port}_read"] = until_steady(levels[f"{port}_read"])
            checks[port] = Series(values, f"{port}_read")
    return Bench(lambda: BackEnd(setup.frontend), drives, checks, len(levels["take"]))
