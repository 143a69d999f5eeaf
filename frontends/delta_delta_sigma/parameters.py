"""The keys of the Δ-ΔΣ readout, and what follows from them."""

import math

from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.frontends.cancelling import least_clocks
from neuroadc.frontends.parameters import (
    Density,
    Farads,
    Hertz,
    Ratio,
    Seconds,
    Siemens,
    UnitDacParameters,
    Volts,
    flaw,
    key,
)

#: The offset timer's width.
TIMER_BITS = 16
#: Samples in which the loop crosses its whole range and locks.
LOCKING = 256


class DeltaDeltaSigmaParameters(UnitDacParameters):
    """See the preset for the chip's values."""

    rate: Hertz = key("Modulator sampling rate", ge=1e3, le=1e9)
    osr: int = key("Oversampling ratio, which is also the CIC's ratio", ge=8, le=4096)
    dac_bits: int = key("Width of the accumulators; IDAC1 has 2^bits elements", 5, ge=3, le=5)
    cic_order: int = key("Stages of the CIC decimator", 3, ge=1, le=5)
    output_bits: int = key("Width of a decimated code", 14, ge=6, le=24)
    chop_divider: int = key("Samples in a chopping period; CMFB runs at half that", ge=2, le=65536)

    lsb: Volts = key("One IDAC1 element, input-referred", ge=1e-4, le=1)
    gm1: Siemens = key("First transconductor", gt=0)
    c1: Farads = key("First integrating capacitor", gt=0)
    gm2: Siemens = key("Second transconductor", gt=0)
    c2: Farads = key("Second integrating capacitor", gt=0)
    idac2: Ratio = key("IDAC2's current, in IDAC1 elements", gt=0)
    idac3: Ratio = key("IDAC3's current, in IDAC1 elements", gt=0)
    swing: Volts = key("Output swing of both integrators, peak", gt=0)

    chopping: bool = key("Run the chopping clock", True)
    remove_offset: bool = key("Hold the output accumulator at mid-range at the start", False)
    offset_time: Seconds = key("How long `remove_offset` holds it", 100e-6, gt=0)

    thermal_noise: Density = flaw("White noise, input-referred", ge=0)
    chopped_flicker: Density = flaw("Flicker noise at 1 Hz that chopping moves away", ge=0)
    flicker_noise: Density = flaw("Flicker noise at 1 Hz of IDAC1 and the mirrors", ge=0)
    gain_spread: Ratio = flaw("Standard deviation of a channel's gain", ge=0, le=0.1)
    quadratic: Ratio = flaw("Second-order term, as a fraction of full scale there", ge=-1, le=1)
    cubic: Ratio = flaw("Third-order term, as a fraction of full scale there", ge=-1, le=1)

    @property
    def elements(self) -> int:
        return 1 << self.dac_bits

    @property
    def full_scale(self) -> float:
        return self.lsb * self.elements / 2

    @property
    def input_lsb(self) -> float:
        """The stimulus word spans twice the full scale."""
        return 2 * self.full_scale / (1 << INPUT_BITS - 1)

    @property
    def integrator_gains(self) -> tuple[float, float]:
        """What each integrator gains in a period, for a volt at its input."""
        return self.gm1 / (self.c1 * self.rate), self.gm2 / (self.c2 * self.rate)

    @property
    def sample_clocks(self) -> int:
        """One, unless `clocks_per_sample` or the canceller asks for more."""
        return self.clocks_per_sample or least_clocks(self, self.osr)

    @property
    def samples_on_a_wire(self) -> bool:
        """Whether a sample has several clocks, so that a wire must say in which it is taken."""
        return self.sample_clocks > 1

    @property
    def interpolation(self) -> int:
        """Samples for each stimulus word: four or more words for each output."""
        return 1 << (self.osr // 4).bit_length() - 1

    @property
    def zero_samples(self) -> int:
        """Samples for which the output accumulator is held: at least until the loop locks."""
        least = 3 * self.interpolation + LOCKING
        return max(math.ceil(self.offset_time * self.rate), least) if self.remove_offset else 0
