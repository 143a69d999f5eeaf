"""The amplifier and the pipelined ADC as one `Frontend`."""

from dataclasses import replace

import numpy as np

from neuroadc.analog_models.bandpass import BandpassAmplifier, BandpassDie, BandpassPlan
from neuroadc.analog_models.loadables import Loadables
from neuroadc.base.errors import DesignError
from neuroadc.frontends.bandpass_pipeline.parameters import BandpassPipelineParameters
from neuroadc.frontends.frontend import Core, Die
from neuroadc.frontends.pipeline.core import PipelineCore
from neuroadc.frontends.pipeline.frontend import HEADROOM, Pipeline, check_swing
from neuroadc.frontends.pipeline.model import PipelineDie


class BandpassPipeline(Pipeline):
    """Volts are referred to the electrodes by the amplifier's gain at its peak."""

    parameter_class = BandpassPipelineParameters

    def __init__(self, p: BandpassPipelineParameters) -> None:
        super().__init__(p)
        check_swing("bp2.swing", p.bp2.swing, p.vref)
        for name, stage in (("bp1", p.bp1), ("bp2", p.bp2)):
            if not stage.low < min(stage.high, p.rate / 2):
                raise DesignError(f"`{name}.low` must be under `{name}.high` and half the `rate`")
        first, second = p.bp1.circuit, p.bp2.circuit
        input_range = max(p.amplifier.input_range, HEADROOM * p.vref / (first.gain * second.gain))
        plan = BandpassPlan((first, second), p.rate, input_range, p.word_lsb, p.word_bits)
        self._amplifier, gain, adc = plan, plan.midband_gain, self.spec
        if plan.input_lsb > p.lsb / gain / 4:
            raise DesignError(
                "the stimulus word cannot hold `amplifier.input_range` and resolve a quarter of an "
                "LSB too; lower that key, or the gains"
            )
        self.spec = replace(
            adc,
            clocks=max(adc.clocks, plan.clocks + plan.clocks % 2),
            full_scale=adc.full_scale / gain,
            input_lsbs=(plan.input_lsb,),
            raw_lsb=adc.raw_lsb / gain,
            # The amplifier's own response is part of the signal, not of the latency.
            delay=adc.delay + 1 - plan.lead,
            settling=adc.settling + plan.settling,
            high_pass=max(p.bp1.low, p.bp2.low),
        )

    def core(self, loadables: Loadables) -> Core:
        amplifier = BandpassAmplifier(loadables, self._amplifier)
        return PipelineCore(self.parameters, self.spec, loadables, amplifier)

    def die(self, rng: np.random.Generator, level: float) -> Die:
        amplifier = BandpassDie(self._amplifier, rng, self.parameters.amplifier.noise, level)
        return PipelineDie(self.parameters, rng, amplifier)
