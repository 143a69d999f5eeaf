"""The chopper amplifier and the continuous-time ΔΣ as one `Frontend`."""

import math
from dataclasses import replace
from typing import Any

from neuroadc.analog_models.circuit import Circuit
from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.frontends.chopper_amplifier import circuit, physics
from neuroadc.frontends.chopper_amplifier.control import SETTINGS, ChopperControl
from neuroadc.frontends.chopper_amplifier.parameters import ChopperParameters
from neuroadc.frontends.chopper_amplifier.plan import (
    BITS,
    COMMON_RANGE,
    FADE,
    AmplifierPlan,
    repeats,
)
from neuroadc.frontends.ct_delta_sigma import circuit as converter
from neuroadc.frontends.ct_delta_sigma.frontend import CtDeltaSigma
from neuroadc.frontends.frontend import Control, Frontend
from neuroadc.frontends.parameters import Electrode


class ChopperAmplifier(Frontend):
    """Volts are referred to the electrodes by the amplifier's mid-band gain."""

    parameter_class = ChopperParameters

    def __init__(self, p: ChopperParameters) -> None:
        super().__init__(p)
        if p.electrode.is_there:  # it takes the place of the amplifier's own
            p = p.model_copy(
                update={"amplifier": p.amplifier.model_copy(update={"electrode_resistance": 0.0})}
            )
        a = p.amplifier
        self._converter = CtDeltaSigma(p, clocks=27 + 2 * repeats(a))  # a clock for each product
        self.decimator, adc = self._converter.decimator, self._converter.spec
        self._plan = plan = AmplifierPlan(p, adc.input_lsbs[0], adc.interpolation)
        words = 2 ** (INPUT_BITS - 1)
        starting = len(FADE) * plan.stage / p.rate + 16 / (2 * math.pi * a.bandwidth)
        starting += 12 / (2 * math.pi * a.ripple_corner) if a.ripple_corner else 0
        self.spec = replace(
            adc,
            full_scale=min(adc.full_scale, a.swing) / a.ratio,
            input_lsbs=(plan.input_range / words, COMMON_RANGE / words),
            raw_lsb=adc.raw_lsb / a.ratio,
            # The amplifier's own response is part of the signal, not of the latency. Its output
            # comes a sample late, from a filter that is half a sample ahead of the circuit.
            delay=adc.delay + 0.5,
            settling=adc.settling + starting,
        )

    @property
    def electrode(self) -> Electrode | None:
        """Unless its key is set, the input's resistance is that of the charge which it draws."""
        if (keys := super().electrode) is None or keys.input_resistance:
            return keys
        return keys.model_copy(
            update={"input_resistance": physics.input_resistance(self.parameters)}
        )

    def facts(self) -> dict[str, Any]:
        p, a, plan = self.parameters, self.parameters.amplifier, self._plan
        words, variables = 2 ** (INPUT_BITS - 1), 2 ** (BITS - 1)
        # The slow resistor loads the anti-alias filter, once for `servo_ratio` fast pulses.
        pulses = p.chopping_rate / (a.servo_ratio + 1)
        return {
            **self._converter.facts(),
            "stable_amplitude": self._converter.facts()["stable_amplitude"] / a.ratio,
            "chopping_rate": p.chopping_rate,
            "high_pass_corner": float(physics.servo_step(p, a.width_code)) * pulses / (2 * math.pi),
            "pin_lsb": plan.input_range / words,
            "electrode_charge_lsb": a.input_capacitance * plan.input_range / variables,
            "servo_filter_lsb": a.swing / variables,
            "servo_lsb": a.offset_range * a.ratio / a.servo_gain / variables,
            "adc_input_lsb": plan.output_range * a.ratio / words,
        }

    def control(self) -> Control:
        return ChopperControl(
            self._converter.control(), self.parameters.amplifier, self.spec.clocks
        )

    def circuit(self, c: Circuit) -> None:
        state, volts, saturated = circuit.output(c, self._plan)
        converter.describe(c, self._converter.plan, self._converter.filter, volts, saturated)
        circuit.describe(c, self._plan, state, saturated)

    def settings(self) -> dict[str, int]:
        own = {name: getattr(self.parameters.amplifier, name) for name in SETTINGS}
        return {**self._converter.settings(), **own}
