"""The keys of the continuous-time ΔΣ."""

from neuroadc.frontends.parameters import (
    ContinuousKeys,
    Decibels,
    DecimatedParameters,
    Density,
    Hertz,
    Ratio,
    Seconds,
    Volts,
    flaw,
    key,
)


class CtParameters(ContinuousKeys, DecimatedParameters):
    """The defaults make a noiseless converter with the chip's rate and range."""

    rate: Hertz = key("Modulator sampling rate", 400e3, ge=1e3, le=1e9)
    full_scale: Volts = key("The DAC's highest level", 1.1, ge=1e-3, le=100)
    order: int = key("Integrators in the loop filter", ge=1, le=5)
    osr: int = key("Oversampling ratio: the band is rate / (2 osr)", ge=8, le=512)
    out_of_band_gain: Ratio = key("The NTF's gain at half the sampling rate", 2.0)
    quantizer_bits: int = key("Bits of the SAR and of the DAC", ge=2, le=6)

    degeneration: bool = key("Degenerate the gain stage after each DAC edge", True)
    dead_band: bool = key("Shield the gain stage at each chopping edge", True)
    reference_assist: bool = key("Charge the DAC from a storage capacitor first", True)

    thermal_noise: Density = flaw("White noise at the converter's input", ge=0)
    jitter: Seconds = flaw("Rms error of the DAC's clock edges", ge=0)
    comparator_noise: Ratio = flaw("Rms noise of a SAR conversion, in steps", ge=0)
    sar_mismatch: Ratio = flaw("Standard deviation of the SAR's unit capacitor", ge=0, le=0.2)
    integrator_gain: Decibels | None = flaw(
        "An integrator's DC gain, in dB; infinite if unset", None, ge=10, le=200
    )
    cubic: Ratio = flaw("Third-order term, as a fraction of full scale there")
    degeneration_cubic: Ratio = flaw("What `cubic` gains with no degeneration")
    dead_band_cubic: Ratio = flaw("What it gains with no dead band")
    reference_cubic: Ratio = flaw("What it gains with no reference assist")
    glitch_cubic: Ratio = flaw("What it gains besides with neither dead band nor assist")

    @property
    def is_plain(self) -> bool:
        """Whether the DAC's pulse fills its period, on time, into nominal integrators."""
        return self.dac_pulse == "nrz" and not (self.loop_delay or self.lag or self.rc_spread)

    @property
    def elements(self) -> int:
        return (1 << self.quantizer_bits) - 1

    @property
    def step(self) -> float:
        """Volts between two DAC levels."""
        return 2 * self.full_scale / self.elements

    @property
    def leak(self) -> float:
        """The share of its state that an integrator loses in a period."""
        return 0.0 if self.integrator_gain is None else 10 ** (-self.integrator_gain / 20)

    def total_cubic(self, degeneration: bool, dead_band: bool, assist: bool) -> float:
        """The third-order term with these techniques at work."""
        return (
            self.cubic
            + self.degeneration_cubic * (not degeneration)
            + self.dead_band_cubic * (not dead_band)
            + self.reference_cubic * (not assist)
            + self.glitch_cubic * (not dead_band and not assist)
        )
