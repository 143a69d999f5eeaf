"""The amplifier and the pipelined ADC as one `Frontend`."""

from dataclasses import replace

from neuroadc.analog_models.bandpass import BandpassPlan
from neuroadc.analog_models.circuit import Circuit
from neuroadc.analog_models.noise import Generator
from neuroadc.base.errors import DesignError
from neuroadc.frontends.bandpass_pipeline.parameters import BandpassPipelineParameters
from neuroadc.frontends.pipeline.circuit import describe
from neuroadc.frontends.pipeline.frontend import HEADROOM, Pipeline, check_swing


class BandpassPipeline(Pipeline):
    """Volts are referred to the electrodes by the amplifier's gain at its peak."""

    parameter_class = BandpassPipelineParameters
    _usual_clocks = 26

    def __init__(self, p: BandpassPipelineParameters) -> None:
        super().__init__(p)
        check_swing("bp2.swing", p.bp2.swing, p.vref)
        for name, stage in (("bp1", p.bp1), ("bp2", p.bp2)):
            if not stage.low < min(stage.high, p.rate / 2):
                raise DesignError(f"`{name}.low` must be under `{name}.high` and half the `rate`")
        first, second = p.bp1.circuit, p.bp2.circuit
        input_range = max(p.amplifier.input_range, HEADROOM * p.vref / (first.gain * second.gain))
        plan = BandpassPlan((first, second), p.rate, input_range, p.word_lsb)
        self._amplifier, gain, adc = plan, plan.midband_gain, self.spec
        if plan.input_lsb > p.lsb / gain / 4:
            raise DesignError(
                "the stimulus word cannot hold `amplifier.input_range` and resolve a quarter of an "
                "LSB too; lower that key, or the gains"
            )
        self.spec = replace(
            adc,
            full_scale=adc.full_scale / gain,
            input_lsbs=(plan.input_lsb,),
            raw_lsb=adc.raw_lsb / gain,
            # The amplifier's own response is part of the signal, not of the latency.
            delay=adc.delay + 1 - plan.lead,
            settling=adc.settling + plan.settling,
            high_pass=max(p.bp1.low, p.bp2.low),
        )

    def circuit(self, c: Circuit) -> None:
        p, generator = self.parameters, Generator(c, "amplifier")
        describe(c, p, lambda: self._amplifier.sample(c, generator, p.amplifier.noise))
