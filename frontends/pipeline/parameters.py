"""The keys of the pipelined ADC, and what follows from them."""

from functools import cached_property

from pydantic import Field

from neuroadc.frontends.parameters import (
    Decibels,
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
from neuroadc.hdl.pipeline import MAX_FRACTION_BITS, PipelinePlan

#: The table of keys for a stage of each gain.
KINDS = {4: "mdac25", 2: "mdac15"}
#: Bits that the emulator's voltages keep below the converter's LSB.
_FINE_BITS = 7
#: A stage's noise can reach 8 LSB rms.
LOUDEST = 8 << _FINE_BITS


class Mdac(Table):
    """The keys that the 2.5-bit stages share, and likewise the 1.5-bit stages."""

    opamp_gain: Decibels | None = flaw("DC gain of the opamp, in dB", None, ge=20, le=200)
    tau: Seconds = flaw("Settling time constant; a phase lasts half a sample", ge=0)
    noise: VoltsRms = flaw("Noise of one sample, at the stage's input", ge=0)
    mismatch_scale: Ratio = key("Its capacitors' mismatch, over `mismatch`", 1.0, ge=0, le=4)
    slopes: tuple[Ratio, ...] = key("Measured residue slope at each digit, lowest first", ())
    intercepts: tuple[Volts, ...] = key("Measured residue at zero input, likewise", ())


class PipelineParameters(Parameters):
    """See the preset for the chip's values."""

    rate: Hertz = key("Sampling rate", ge=100, le=1e9)
    stages: tuple[float, ...] = key("Bits of each stage, 1.5 or 2.5, from the input on")
    vref: Volts = key("Reference; the input range is ±vref", ge=0.01, le=10)
    swing: Volts = key("Swing of a stage's input and residue, peak", gt=0)
    fraction_bits: int = key(
        "Code bits below the LSB; above 0, the digit weights are loadable",
        0,
        ge=0,
        le=MAX_FRACTION_BITS,
    )
    weights: tuple[tuple[Ratio, ...], ...] = flaw(
        "Each stage's weight in LSB for each digit but 0, lowest first; [] is nominal", ()
    )
    calibrated_seed: int | None = flaw("The die for which `weights` were found", None, ge=0)

    mismatch: Ratio = flaw("Standard deviation of one capacitor", ge=0, le=0.02)
    gain_error: Ratio = flaw(
        "Further shortfall of every residue, below 0 an excess", ge=-0.25, le=0.25
    )
    comparator_offset: Volts = flaw("Standard deviation of a threshold before the last stage", ge=0)
    comparator_shift: Volts = flaw("Offset that all thresholds before the last stage share")
    last_offset: Volts = flaw("Standard deviation of a threshold of the last stage", ge=0)
    measured_lines: bool = flaw(
        "Use `slopes` and `intercepts` in place of finite gain, settling and mismatch", False
    )
    mdac25: Mdac = Field(default_factory=Mdac)
    mdac15: Mdac = Field(default_factory=Mdac)

    def mdac(self, gain: int) -> Mdac:
        """The keys for a stage of this gain."""
        found: Mdac = getattr(self, KINDS[gain])
        return found

    @cached_property
    def plan(self) -> PipelinePlan:
        return PipelinePlan(self.stages, self.fraction_bits)

    @property
    def lsb(self) -> float:
        """Volts per code of the plain converter."""
        return self.vref / (1 << self.plan.bits - 1)

    @property
    def word_bits(self) -> int:
        """Width of a voltage in the emulator. It spans ±2 vref."""
        return self.plan.bits + 1 + _FINE_BITS

    @property
    def word_lsb(self) -> float:
        return self.lsb / (1 << _FINE_BITS)
