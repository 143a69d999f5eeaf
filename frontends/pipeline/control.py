"""The pipelined ADC's digital logic."""

from amaranth.hdl import Module, Signal
from amaranth.lib.wiring import In, Out

from neuroadc.frontends.frontend import Control, Probe
from neuroadc.hdl.phases import PhaseGenerator, non_overlapping
from neuroadc.hdl.pipeline import DigitAligner, DigitCorrector, PipelinePlan, StageDecoder


class PipelineControl(Control):
    """Two phases, a decoder for each stage, alignment and correction; `clocks` for a sample.

    A stage's decisions are read in the first clock of the phase in which it amplifies.
    """

    def __init__(self, plan: PipelinePlan, clocks: int) -> None:
        self._plan = plan
        first, second = non_overlapping(clocks)
        self._phases = PhaseGenerator({"phi1": first, "phi2": second})
        self._decoders = [StageDecoder(gain) for gain in plan.gains]
        self._aligner = DigitAligner(plan)
        self._corrector = DigitCorrector(plan)
        ports = {
            "phi1": (Out(1), "Odd stages sample, even stages amplify."),
            "phi2": (Out(1), "Even stages sample, odd stages amplify. Never high with `phi1`."),
        }
        for number, count in enumerate(plan.comparators, 1):
            ports[f"decisions{number}"] = (
                In(count),
                f"Stage {number}'s comparators, lowest threshold first. Steady while it amplifies.",
            )
            if number < len(plan):
                ports[f"switches{number}"] = (
                    Out(count),
                    f"Stage {number}'s DAC capacitors: the low half ties them to +Vref, the high "
                    "half to -Vref. Zero unless it amplifies.",
                )
        for name, shape in plan.weight_ports().items():
            ports[name] = (In(shape), "What this digit of this stage adds to `raw`. Static.")
        super().__init__(plan.code_bits, ports)
        for number, decoder in enumerate(self._decoders, 1):
            strobe = self._aligner.odd if number % 2 else self._aligner.even
            self.probes[f"digit{number}"] = Probe(decoder.digit, strobe)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.phases = phases = self._phases
        m.submodules.aligner = aligner = self._aligner
        m.submodules.corrector = corrector = self._corrector
        under_way = Signal()
        m.d.sync += under_way.eq(phases.phi1 | phases.phi2)
        for number, decoder in enumerate(self._decoders, 1):
            m.submodules[f"decoder{number}"] = decoder
            m.d.comb += [
                decoder.decisions.eq(getattr(self, f"decisions{number}")),
                decoder.amplify.eq(phases.phi2 if number % 2 else phases.phi1),
                getattr(aligner, f"digit{number}").eq(decoder.digit),
                getattr(corrector, f"digit{number}").eq(getattr(aligner, f"aligned{number}")),
            ]
            if number < len(self._plan):
                m.d.comb += getattr(self, f"switches{number}").eq(decoder.switches)
        m.d.comb += [getattr(corrector, n).eq(getattr(self, n)) for n in self._plan.weight_ports()]
        m.d.comb += [
            self.phi1.eq(phases.phi1),
            self.phi2.eq(phases.phi2),
            aligner.even.eq(phases.phi1 & ~under_way),
            aligner.odd.eq(phases.phi2 & ~under_way),
            corrector.valid_in.eq(aligner.valid),
            self.raw.eq(corrector.code),
            self.raw_valid.eq(corrector.valid_out),
            self.overload.eq(corrector.overload),
        ]
        return m
