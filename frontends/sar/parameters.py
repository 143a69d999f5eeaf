"""The keys of the SAR converter, and what follows from them."""

import math
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from neuroadc.analog_models.ntf import Floats
from neuroadc.base.errors import DesignError
from neuroadc.frontends.parameters import (
    Density,
    Farads,
    Hertz,
    Parameters,
    Ratio,
    Seconds,
    Table,
    Volts,
    VoltsRms,
    flaw,
    key,
)

MOST_STEPS = 24
_BOLTZMANN, _KELVIN = 1.380649e-23, 300.0


class Amplifier(Table):
    """A first-order high-pass and a first-order low-pass."""

    gain: Ratio | None = key("Its flat gain; there is no amplifier if unset", None, ge=1, le=1e5)
    low: Hertz = key("Its high-pass corner", 300.0, gt=0)
    high: Hertz = key("Its low-pass corner", 10e3, gt=0)
    input_range: Volts = key("The largest input, with its offset", 0.1, gt=0, le=10)
    noise: Density = flaw("White noise at its input", ge=0)


class SarParameters(Parameters):
    """Only `bits`, `rate` and `full_scale` are needed."""

    rate: Hertz = key("Sampling rate", ge=1, le=1e10)
    bits: int = key("Resolution", ge=2, le=18)
    full_scale: Volts = key("The converter's range is ±full_scale", ge=1e-4, le=1e3)
    redundancy: int = key("Decisions beyond `bits`, for which the radix is lowered", 0, ge=0, le=8)
    capacitors: tuple[Annotated[Ratio, Field(gt=0)], ...] = key(
        "The array in unit capacitors, largest first, in place of `redundancy`", ()
    )
    fraction_bits: int = key(
        "Code bits below the LSB; above 0, the digit weights are loadable", 0, ge=0, le=8
    )
    weights: tuple[Ratio, ...] = flaw("Each decision's weight in LSB; [] is nominal", ())
    calibrated_seed: int | None = flaw("The die for which `weights` were found", None, ge=0)

    mismatch: Ratio = flaw("Standard deviation of one unit capacitor", ge=0, le=0.2)
    unit_capacitance: Farads | None = flaw("A unit capacitor, for kT/C; none if unset", None, gt=0)
    comparator_noise: VoltsRms = flaw("Noise of each decision", ge=0)
    comparator_offset: Volts = flaw("Standard deviation of the comparator's offset", ge=0)
    tau: Seconds = flaw("The array's time constant; a step lasts 1 / (steps + 1) sample", ge=0)
    amplifier: Amplifier = Field(default_factory=Amplifier)

    @property
    def lsb(self) -> float:
        """Volts per code of the plain converter."""
        return self.full_scale / (1 << self.bits - 1)

    @cached_property
    def array(self) -> Floats:
        """Each switched capacitor in units, largest first, and last the one that ends the array."""
        if self.capacitors and self.redundancy:
            raise DesignError("give `capacitors` or `redundancy`, not both")
        sizes = np.array(self.capacitors or _sub_binary(self.bits, self.bits + self.redundancy))
        if not self.bits <= len(sizes) <= MOST_STEPS:
            raise DesignError(
                f"{self.bits} bits take {self.bits} to {MOST_STEPS} decisions, not {len(sizes)}"
            )
        sizes = np.append(sizes, sizes[-1])
        below = sizes.sum() - np.cumsum(sizes)
        if (np.diff(sizes) > 0).any() or (sizes > below * (1 + 1e-9))[:-1].any():
            raise DesignError(
                "`capacitors` go from the largest down, and none can be more than all those after "
                "it and one more of the last; or there would be inputs that no code stands for"
            )
        return sizes

    @property
    def steps(self) -> int:
        """Decisions in a conversion."""
        return len(self.array) - 1

    @property
    def nominal_weights(self) -> Floats:
        """Each decision's share of the range, in LSB."""
        return np.asarray(self.array[:-1] * (1 << self.bits) / self.array.sum())

    @property
    def sampling_noise(self) -> float:
        """kT/C of the whole array, in volts rms."""
        farads = (self.unit_capacitance or math.inf) * self.array.sum()
        return math.sqrt(_BOLTZMANN * _KELVIN / farads)


def _sub_binary(bits: int, steps: int) -> list[float]:
    """Whole numbers that sum to 2 ** `bits` - 1, and rise by as even a ratio as they can."""
    sizes = [1]
    for left in range(steps - 1, 0, -1):
        covered = sum(sizes) + 1
        sizes.append(max(round(covered * (((1 << bits) / covered) ** (1 / left) - 1)), 1))
    if sum(sizes) != (1 << bits) - 1:
        raise DesignError(f"{bits} bits have too few codes for {steps} decisions")
    return sorted(map(float, sizes), reverse=True)
