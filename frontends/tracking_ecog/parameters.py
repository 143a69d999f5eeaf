"""The keys of the tracking ΔΣ readout, and what follows from them."""

import math
from typing import Literal

from neuroadc.analog_models.fixed import INPUT_LIMIT
from neuroadc.frontends.parameters import (
    DecimatedParameters,
    Density,
    Hertz,
    Ratio,
    Seconds,
    Volts,
    flaw,
    key,
)

#: The flash resolves its thresholds to one element over 2 ** FLASH_FRACTION, or better.
FLASH_FRACTION = 8
#: The stimulus reaches at least this many full scales.
_HEADROOM = 1.3


class TrackingEcogParameters(DecimatedParameters):
    """See the preset for the chip's values."""

    rate: Hertz = key("Modulator sampling rate; the chopper runs at half of it", ge=1e3, le=1e8)
    osr: int = key("Oversampling ratio, which sets the band", ge=16, le=1024)
    mode: Literal["high-pass", "low-pass"] = key(
        "The loop filter: high-pass, or low-pass with the choppers stopped", "high-pass"
    )
    elements: int = key("Elements of the DAC and stages of the counter; even", 10, ge=4, le=32)
    comparators: int = key("Comparators; the counter moves by up to half as many", 4, ge=2, le=8)

    full_scale: Volts = key("The DAC's range, peak, input-referred", ge=1e-3, le=10)
    stage_gain: Ratio = key("Capacitor ratio of both filter stages", 0.6, ge=0.2, le=1)
    flash_gain: Ratio = key("Gain from the filter's sum to the comparators", 0.8, ge=0.4, le=1.5)
    amplifier_tau: Seconds = key("The amplifier's settling time constant", gt=0)
    amplifier_swing: Volts = key("The amplifier's output swing, peak", gt=0)
    swing: Volts = key("Output swing of both filter stages, peak", gt=0)

    thermal_noise: Density = flaw("White noise, input-referred", ge=0)
    flicker_noise: Density = flaw("The amplifier's flicker noise at 1 Hz", ge=0)
    amplifier_offset: Volts = flaw("Standard deviation of the amplifier's offset", ge=0)
    comparator_offset: Volts = flaw("Standard deviation of a comparator's offset", ge=0)
    cubic: Ratio = flaw("Third-order term, as a fraction of full scale there", ge=-0.005, le=0.005)

    @property
    def high_pass(self) -> bool:
        return self.mode == "high-pass"

    @property
    def band(self) -> float:
        return self.rate / (2 * self.osr)

    @property
    def lsb(self) -> float:
        """One DAC element, in volts."""
        return 2 * self.full_scale / self.elements

    @property
    def input_fraction(self) -> int:
        """Stimulus bits below one element."""
        return math.floor(math.log2(INPUT_LIMIT / (_HEADROOM * self.elements / 2)))

    @property
    def fraction(self) -> int:
        """The loop's bits below one element: its rounding is 20 dB under the shaped noise."""
        return min(max(math.ceil(2 * math.log2(self.osr)), 16), self.input_fraction)

    @property
    def input_lsb(self) -> float:
        return self.lsb / (1 << self.input_fraction)

    @property
    def loop_lsb(self) -> float:
        """Volts per LSB at the amplifier's input."""
        return self.lsb / (1 << self.fraction)

    @property
    def memory(self) -> float:
        """The part of its last output that the amplifier keeps after one period."""
        return math.exp(-1 / (self.rate * self.amplifier_tau))

    @property
    def flash_lsb(self) -> float:
        """Volts at the comparators for each LSB of the fixed-point filter's sum."""
        gain = (1 - self.memory) * 2 * self.stage_gain * self.flash_gain
        return gain * self.lsb / (1 << FLASH_FRACTION + 2)

    @property
    def coarse(self) -> int:
        """The loop's low bits that the flash does not see."""
        return self.fraction - FLASH_FRACTION - 2

    @property
    def threshold_bits(self) -> int:
        """Holds the ladder, with an offset of a whole element."""
        return math.ceil((self.comparators + 1) / 2 * self.lsb / self.flash_lsb).bit_length() + 1
