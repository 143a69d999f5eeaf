"""The Δ-ΔΣ readout as a `Frontend`."""

from typing import Any

from neuroadc.analog_models.circuit import Circuit
from neuroadc.base.errors import DesignError
from neuroadc.base.units import format_quantity
from neuroadc.frontends.delta_delta_sigma.circuit import INPUT_DELAY, describe
from neuroadc.frontends.delta_delta_sigma.control import DeltaControl
from neuroadc.frontends.delta_delta_sigma.parameters import (
    LOCKING,
    TIMER_BITS,
    DeltaDeltaSigmaParameters,
)
from neuroadc.frontends.frontend import Control, Frontend, Spec
from neuroadc.hdl.cic import Cic
from neuroadc.hdl.selector import dem_mode


class DeltaDeltaSigma(Frontend):
    """Wang et al.'s readout, for any rate, ratio and circuit values."""

    parameter_class = DeltaDeltaSigmaParameters

    def __init__(self, p: DeltaDeltaSigmaParameters) -> None:
        super().__init__(p)
        if p.zero_samples >= 1 << TIMER_BITS:
            longest = format_quantity(((1 << TIMER_BITS) - 1) / p.rate, "s")
            raise DesignError(f"`offset_time` can be at most {longest} at this rate")
        # All in the first integrator's input-referred volts.
        gain1, gain2 = p.integrator_gains
        swing1, swing2 = p.swing / gain1, p.swing / (gain1 * gain2)
        step1, step2 = p.idac2 * p.lsb, p.idac3 * p.lsb * p.c1 / (p.c2 * gain2)
        if swing1 < step1 or swing2 < step2:
            raise DesignError(
                "one step of `idac2` or `idac3` is more than the integrators' `swing`, so the loop "
                "cannot work; raise the swing, `c1`, `c2` or the `rate`"
            )
        largest = max(swing1, swing2) / p.lsb
        if largest >= 2 * p.elements:
            raise DesignError(
                f"`swing`, `idac2` or `idac3` comes to {largest:.3g} integrator steps, and the "
                f"emulator holds {2 * p.elements}; lower it, or check `lsb`, `rate`, `gm1`, `c1`, "
                "`gm2` and `c2`"
            )
        self.decimator = Cic(p.cic_order, p.osr, p.dac_bits, p.output_bits)
        self.spec = Spec(
            rate=p.rate,
            clocks=p.sample_clocks,
            band=(0.0, p.rate / (2 * p.osr)),
            full_scale=p.full_scale,
            input_lsbs=(p.input_lsb,),
            interpolation=p.interpolation,
            raw_bits=p.dac_bits,
            raw_lsb=p.lsb,
            # On a ramp, IDAC2 carries as much error as `idac2` samples of the ramp make; the
            # code is the DAC's next value.
            delay=INPUT_DELAY + p.idac2 - 1,
            settling=(LOCKING + p.zero_samples) / p.rate,
            elements=p.elements,
        )

    def facts(self) -> dict[str, Any]:
        lsb, (gain1, gain2) = self.parameters.input_lsb, self.parameters.integrator_gains
        return {"x1_lsb": lsb * gain1, "x2_lsb": lsb * gain1 * gain2}

    def control(self) -> Control:
        return DeltaControl(self.parameters)

    def circuit(self, c: Circuit) -> None:
        describe(c, self.parameters)

    def settings(self) -> dict[str, int]:
        p = self.parameters
        return {"dem": dem_mode(p.dem, p.dither), "chopping": p.chopping}
