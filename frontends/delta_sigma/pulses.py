"""A continuous-time filter and its DAC's pulse, as the matrix that has the same samples.

Time counts in sample periods, from the instant at which the quantizer samples.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from neuroadc.analog_models.continuous import discretised
from neuroadc.analog_models.ntf import Floats
from neuroadc.analog_models.spice.nodal import StateSpace

#: A smooth pulse is this many flat slices, each with its exact area.
_SLICES = 32


class _Slice(NamedTuple):
    start: float
    end: float
    height: float


@dataclass(frozen=True)
class Pulse:
    """One of the shapes of `dac_pulse`, with a peak of 1, that starts `delay` late."""

    shape: str
    width: float
    delay: float = 0.0

    @cached_property
    def slices(self) -> list[_Slice]:
        """The flat parts that it is made of."""
        flat = {"nrz": (0, 1), "rz": (0, self.width), "hrz": (1 - self.width, 1)}
        edges = np.array(flat.get(self.shape, np.linspace(0, 1, _SLICES + 1)), float)
        areas = edges
        if self.shape == "exponential":
            edges = edges**2  # finer where it is steep
            areas = -self.width / 5 * np.exp(-5 * edges / self.width)
        elif self.shape == "cosine":
            areas = edges / 2 - np.sin(2 * np.pi * edges) / (4 * np.pi)
        late = np.round(edges + self.delay, 12)
        return list(map(_Slice, late[:-1], late[1:], np.diff(areas) / np.diff(edges)))

    @property
    def area(self) -> float:
        """Its charge, over that of a whole period."""
        return round(sum((end - start) * height for start, end, height in self.slices), 9)

    @property
    def periods(self) -> int:
        """The periods that it reaches into."""
        return math.ceil(self.slices[-1].end)

    @property
    def quiet(self) -> float:
        """The time from the last edge to the next sample."""
        return min(1 - edge % 1 for piece in self.slices for edge in piece[:2])


def lagging(integrators: StateSpace, lag: float, leak: float) -> StateSpace:
    """Each integrator with a `leak`, then a pole of time constant `lag`, whose state is first."""
    (a, b, c, d), one = integrators, np.eye(len(integrators.a))
    if not lag:
        return StateSpace(a - leak * one, b, c, d)
    a = np.block([[-one / lag, one / lag], [a, -leak * one]])
    return StateSpace(a, np.vstack([0 * b, b]), np.hstack([c, 0 * c]), d)


def sampled(system: StateSpace, pulse: Pulse, *, direct: bool) -> Floats:
    """The ABCD matrix of `system`, whose inputs are the signal and then the DACs.

    Its states are the system's; then the codes whose pulses have not ended; then, with `direct`,
    what `system.d` adds to each output. An input sample stands for the middle of its period.
    """
    a, b, c, d = system
    order, dacs = len(a), len(c)
    kept = dacs * (pulse.periods - 1)
    size = order + kept + dacs * direct
    abcd = np.zeros((size + dacs, size + 1 + dacs))

    @cache
    def after(time: float) -> Floats:
        return discretised(a, b, time)

    def codes(age: int) -> slice:
        first = order + (age - 1) * dacs if age else size + 1
        return slice(first, first + dacs)

    abcd[:order, :order], abcd[:order, size] = after(1)[:, :order], after(1)[:, order]
    abcd[size:, :order], passed = c, slice(order + kept, size)
    for age in range(pulse.periods):
        if age:
            abcd[codes(age), codes(age - 1)] = np.eye(dacs)
        for start, end, height in pulse.slices:
            longest, shortest = np.clip([age + 1 - start, age + 1 - end], 0, 1)
            abcd[:order, codes(age)] += height * (after(longest) - after(shortest))[:, order + 1 :]
            if direct and start < age + 1 <= end:
                abcd[passed, codes(age)] += height * d[:, 1:]
    if direct:
        abcd[passed, size] = abcd[size:, size] = d[:, 0] / 2
        abcd[size:, passed] = np.eye(dacs)
    return abcd
