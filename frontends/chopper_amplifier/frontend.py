"""The chopper amplifier and the continuous-time ΔΣ as one `Frontend`."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.analog_models.loadables import Loadables
from neuroadc.frontends.chopper_amplifier import circuit
from neuroadc.frontends.chopper_amplifier.control import ChopperControl
from neuroadc.frontends.chopper_amplifier.core import ChopperCore
from neuroadc.frontends.chopper_amplifier.model import PROBES, ChopperDie
from neuroadc.frontends.chopper_amplifier.parameters import ChopperParameters
from neuroadc.frontends.chopper_amplifier.plan import AmplifierPlan
from neuroadc.frontends.chopper_amplifier.program import BITS, COMMON_RANGE, FADE, program
from neuroadc.frontends.ct_delta_sigma.frontend import CtDeltaSigma
from neuroadc.frontends.frontend import Control, Core, Die, Frontend


class ChopperAmplifier(Frontend):
    """Volts are referred to the electrodes by the amplifier's mid-band gain."""

    parameter_class = ChopperParameters
    probes = (*CtDeltaSigma.probes, *PROBES)

    def __init__(self, p: ChopperParameters) -> None:
        super().__init__(p)
        a = p.amplifier
        self._converter = CtDeltaSigma(p, clocks=program(a).clocks)
        self.decimator, adc = self._converter.decimator, self._converter.spec
        assert adc.clocks == program(a).clocks, "the output must change as the converter takes it"
        self._plan = plan = AmplifierPlan(p, adc.input_lsbs[0], adc.interpolation)
        plan.table(0.0)  # refuses a flaw that is too large
        words = 2 ** (INPUT_BITS - 1)
        starting = len(FADE) * plan.stage / p.rate + 16 / (2 * math.pi * a.bandwidth)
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

    def facts(self) -> dict[str, Any]:
        p, a, plan = self.parameters, self.parameters.amplifier, self._plan
        words, variables = 2 ** (INPUT_BITS - 1), 2 ** (BITS - 1)
        # The slow resistor loads the anti-alias filter, once for `servo_ratio` fast pulses.
        pulses = p.chopping_rate / (a.servo_ratio + 1)
        return {
            **self._converter.facts(),
            "stable_amplitude": self._converter.facts()["stable_amplitude"] / a.ratio,
            "chopping_rate": p.chopping_rate,
            "high_pass_corner": float(circuit.servo_step(p, a.width_code)) * pulses / (2 * math.pi),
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

    def core(self, loadables: Loadables) -> Core:
        return ChopperCore(self._plan, self._converter.core(loadables), self.spec, loadables)

    def die(self, rng: np.random.Generator, level: float) -> Die:
        return ChopperDie(self._plan, self._converter.die(rng, 0.0), rng, level)
