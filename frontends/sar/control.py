"""The SAR converter's digital logic."""

from amaranth.hdl import Module
from amaranth.lib.wiring import In, Out

from neuroadc.frontends.frontend import Control, Probe
from neuroadc.frontends.sar.parameters import SarParameters
from neuroadc.frontends.sar.weights import loaded_weights
from neuroadc.hdl.phases import Phase, PhaseGenerator
from neuroadc.hdl.sar import SarController, SarCorrector


class SarControl(Control):
    """The sampling phase, the controller, and the sum of the decisions' weights."""

    def __init__(self, p: SarParameters, clocks: int) -> None:
        self._p, bits = p, p.bits + p.fraction_bits
        self._phases = PhaseGenerator({"sample": Phase(clocks, 0, 1)})
        self._sar, self._corrector = SarController(p.steps), SarCorrector(p.steps, bits)
        ports = {
            "sample": (Out(1), "The array samples the input."),
            "compare": (Out(1), "Fires the comparator on `trial`."),
            "trial": (Out(p.steps), "The capacitors' switches; the top bit has the largest."),
            "ready": (In(1), "The comparator has decided. All steps must fit the period."),
            "decision": (In(1), "With `ready`: 1 if the input is not below `trial`."),
        }
        for number in range(1, p.steps + 1 if p.fraction_bits else 0):
            ports[f"weight{number}"] = In(bits), "What this decision adds to `raw`. Static."
        super().__init__(bits, ports)
        self.probes["trial"] = Probe(self.trial)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.phases = phases = self._phases
        m.submodules.sar = sar = self._sar
        m.submodules.corrector = corrector = self._corrector
        for number, weight in enumerate(loaded_weights(self._p), 1):
            name = f"weight{number}"
            m.d.comb += getattr(corrector, name).eq(getattr(self, name, weight))
        for block in (sar, corrector):
            m.d.comb += [
                block.start.eq(phases.sample),
                block.ready.eq(self.ready),
                block.decision.eq(self.decision),
            ]
        m.d.comb += [
            self.sample.eq(phases.sample),
            self.compare.eq(sar.compare),
            self.trial.eq(sar.trial),
            self.raw.eq(corrector.code),
            self.raw_valid.eq(sar.done),
            self.overload.eq(sar.trial.all() | (sar.trial == 0)),
        ]
        return m
