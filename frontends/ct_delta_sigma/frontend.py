"""The continuous-time ΔΣ as a `Frontend`."""

import math
from typing import Any

import numpy as np

from neuroadc.analog_models.circuit import Circuit
from neuroadc.frontends.cancelling import least_clocks
from neuroadc.frontends.converter import slowest_stimulus, stimulus_rounding
from neuroadc.frontends.ct_delta_sigma.circuit import describe
from neuroadc.frontends.ct_delta_sigma.continuous import ContinuousFilter
from neuroadc.frontends.ct_delta_sigma.control import CtControl
from neuroadc.frontends.ct_delta_sigma.parameters import CtParameters
from neuroadc.frontends.ct_delta_sigma.plan import Plan
from neuroadc.frontends.frontend import Control, Frontend, Spec
from neuroadc.hdl.selector import dem_mode


class CtDeltaSigma(Frontend):
    """Chandrakumar's converter, and any other of its kind. `clocks` lengthens its period."""

    parameter_class: type[CtParameters] = CtParameters  # type: ignore[misc]

    def __init__(self, p: CtParameters, clocks: int = 0) -> None:
        super().__init__(p)
        self.plan = plan = Plan(p, max(clocks, least_clocks(p, p.ratio_for(p.osr))))
        loop, band = plan.loop, p.rate / (2 * p.osr)
        self.filter = None if p.is_plain else ContinuousFilter(plan)
        self._poles = (self.filter or loop).poles

        lsb = 2.0**-plan.input_bits  # in the quantizer's steps, as the loop's noise is
        rounding, notes = stimulus_rounding(lsb, p.osr), []
        if rounding > loop.noise:
            notes.append(
                f"the 24-bit stimulus limits this design to {self._sqnr(rounding):.0f} dB, "
                f"under its predicted {self._sqnr(loop.noise):.0f} dB"
            )
        self.decimator = p.decimator(
            rate=p.rate,
            osr=p.osr,
            input_bits=p.quantizer_bits + 1,
            order=p.order,
            snr_db=self._sqnr(loop.noise),
            spacing=plan.clocks,
        )
        self.spec = Spec(
            rate=p.rate,
            clocks=plan.clocks,
            band=(0.0, band),
            full_scale=p.full_scale,
            input_lsbs=(p.step * lsb,),
            interpolation=slowest_stimulus(lsb, p.osr, loop.noise),
            raw_bits=p.quantizer_bits + 1,
            raw_lsb=p.step / 2,
            # The loop makes the DAC follow the input, and the DAC shows each code a period late.
            delay=-1.0 - (self.filter.lateness if self.filter else 0),
            settling=float(64 + 16 / (1 - np.abs(self._poles).max())) / p.rate,
            elements=p.elements,
            notes=tuple(notes),
        )

    def facts(self) -> dict[str, Any]:
        loop = self.plan.loop
        return {
            "ntf_poles": [[pole.real, pole.imag] for pole in np.sort_complex(self._poles).tolist()],
            "feed_forward": (self.filter.weights if self.filter else loop.continuous().c).tolist(),
            "direct_path": loop.chain.direct,
            "stable_amplitude": self._largest * self.spec.raw_lsb * 2,
            "predicted_sqnr_db": self._sqnr(loop.noise),
            "state_bits": self.plan.bits,
        }

    def control(self) -> Control:
        return CtControl(self.plan)

    def circuit(self, c: Circuit) -> None:
        describe(c, self.plan, self.filter)

    def settings(self) -> dict[str, int]:
        p, switches = self.parameters, ("degeneration", "dead_band", "reference_assist")
        return {"dem": dem_mode(p.dem, p.dither), **{name: getattr(p, name) for name in switches}}

    @property
    def _largest(self) -> float:
        return min(self.plan.loop.stable_amplitude, self.plan.p.elements / 2)

    def _sqnr(self, noise: float) -> float:
        """In dB, of the largest stable sine over `noise` steps rms."""
        return 20 * math.log10(self._largest / math.sqrt(2) / noise)
