"""The keys that the chopper amplifier adds to the continuous-time ΔΣ's."""

from neuroadc.frontends.ct_delta_sigma.parameters import CtParameters
from neuroadc.frontends.parameters import (
    Decibels,
    Density,
    Farads,
    Hertz,
    Ohms,
    Ratio,
    Seconds,
    Table,
    Volts,
    flaw,
    key,
)

#: Bits of the code for the width of the servo's pulses.
WIDTH_BITS = 4


class Amplifier(Table):
    """Volts are referred to the input, but for `swing`. The defaults are the 80 mVpp chip's."""

    gain: Decibels = key("Mid-band gain, in dB", ge=0, le=46)
    bandwidth: Hertz = key("Low-pass corner", gt=0)
    swing: Volts = key("Output swing, peak", 1.2, gt=0)
    chopping: bool = key("Run the chopping clock", True)
    chop_ratio: int = key("Modulator samples in a chopping period; even", 16, ge=4, le=256)

    spare_input_slope: bool = key("Build the term for `input_slope` even if that is 0", False)
    ripple_corner: Hertz | None = key(
        "Corner of the ripple-rejection high-pass between the choppers; none if unset", None, gt=0
    )

    offset_range: Volts = key("The largest offset that the servo removes", 0.055, ge=1e-3, le=1)
    servo_gain: Ratio = key("Gain from the servo's integrator to the output", 2.0, gt=0)
    servo_resistance: Ohms = key("Each of the two duty-cycled resistors", 350e3, gt=0)
    alias_capacitance: Farads = key("The servo's anti-alias capacitor", 6e-12, gt=0)
    servo_capacitance: Farads = key("The servo's integrating capacitor", 12e-12, gt=0)
    servo_ratio: int = key("Chopping periods for each of the integrator's pulses", 32, ge=4, le=256)
    width_code: int = key(
        "Width of the servo's pulses, which sets the high-pass corner; 0 holds the servo",
        10,
        ge=0,
        lt=1 << WIDTH_BITS,
    )
    width_step: Seconds = key("Pulse width for each count of `width_code`", 0.5e-9, gt=0)

    input_capacitance: Farads = key("Each input capacitor", 1e-12, gt=0)
    electrode_resistance: Ohms = key("The electrode's; 0 is an ideal source", 200e6, ge=0)
    electrode_capacitance: Farads = key("In parallel with that", 1e-9, gt=0)
    aux_path: bool = key("Pre-charge the input capacitors from the auxiliary buffers", True)
    storage_assist: bool = key("Assist the buffers with storage capacitors", True)
    aux_chopping: bool = key("Chop the buffers, at a quarter of the chopping clock", True)
    storage_capacitance: Farads = key("Each storage capacitor", 8e-12, ge=0)
    buffer_capacitance: Farads = key("A buffer's input capacitance", 15e-15, ge=0)
    buffer_gain: Decibels = key("A buffer's open-loop gain, in dB", 40.0, ge=10, le=200)
    buffer_bandwidth: Hertz = key("A buffer's bandwidth", 440e3, gt=0)

    cancellation: bool = key("Cancel the common mode by feed-forward", True)
    cancellation_bandwidth: Hertz = key("That path's bandwidth", 30e3, gt=0)
    cancellation_range: Volts = key("The peak common mode that it follows", 0.4, ge=0.05, le=1)

    thermal_noise: Density = flaw("White noise", ge=0)
    flicker_noise: Density = flaw("The opamp's flicker noise at 1 Hz, which is chopped", ge=0)
    servo_noise: Density = flaw("Flicker noise at 1 Hz that no chopping removes", ge=0)
    offset: Volts = flaw("The opamp's offset, which chopping turns into ripple", ge=-0.05, le=0.05)
    buffer_offset: Volts = flaw("The auxiliary buffers' offset", ge=-0.05, le=0.05)
    cancellation_error: Ratio = flaw("Gain error of the common mode's cancellation", ge=-1, le=1)
    cmrr: Decibels | None = flaw(
        "Common-mode rejection, in dB; infinite if unset", None, ge=30, le=200
    )
    cubic: Ratio = flaw("Third-order term, as a fraction of full scale there")
    common_mode_slope: Ratio = flaw("Change of gain per volt of common mode at the opamp")
    common_mode_square: Ratio = flaw("Change of gain per square volt of it")
    distortion_corner: Hertz | None = flaw(
        "Above this, those three grow by 20 dB a decade; they are flat if unset", None, gt=0
    )
    input_slope: Ratio = flaw(
        "Change of gain per volt of common mode at the input, where nothing cancels it", ge=-1, le=1
    )

    @property
    def has_input_slope(self) -> bool:
        """Whether the circuit has a term for `input_slope`."""
        return self.spare_input_slope or bool(self.input_slope)

    @property
    def modulates(self) -> bool:
        """Whether anything between the choppers could tell that the signal is modulated."""
        return bool(self.offset or self.ripple_corner)

    @property
    def ratio(self) -> float:
        """The mid-band gain in volts per volt."""
        return float(10 ** (self.gain / 20))

    @property
    def input_swing(self) -> float:
        """The input at which the output saturates."""
        return self.swing / self.ratio

    @property
    def leakage(self) -> float:
        """The share of the common mode that shows as a differential input."""
        return 0.0 if self.cmrr is None else 10 ** (-self.cmrr / 20)


class ChopperParameters(CtParameters):
    """The converter's keys keep their meaning: its `full_scale` is after the amplifier."""

    amplifier: Amplifier

    @property
    def chopping_rate(self) -> float:
        """In Hz."""
        return self.rate / self.amplifier.chop_ratio
