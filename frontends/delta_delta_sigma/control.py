"""The Δ-ΔΣ chip's digital logic."""

from amaranth.hdl import Const, EnableInserter, Module, Signal
from amaranth.lib.wiring import In, Out

from neuroadc.frontends.delta_delta_sigma.parameters import DeltaDeltaSigmaParameters
from neuroadc.frontends.frontend import Control, Probe
from neuroadc.hdl.accumulators import FeedbackAccumulator, OutputAccumulator
from neuroadc.hdl.phases import Phase, PhaseGenerator


class DeltaControl(Control):
    """A sample in each clock, or each with `sample`: decision, accumulator, element selects.

    As on the chip, that path has a whole clock, from the comparator's latch to the DAC's.
    """

    def __init__(self, p: DeltaDeltaSigmaParameters) -> None:
        self._feedback = FeedbackAccumulator(p.dac_bits)
        self._output = OutputAccumulator(p.dac_bits)
        self._selector = p.selector(p.elements)
        clocks, half = p.sample_clocks, p.chop_divider // 2
        phases = {
            "chop": Phase(p.chop_divider * clocks, half * clocks, (p.chop_divider - half) * clocks),
            "cmfb": Phase(2 * p.chop_divider * clocks, *[p.chop_divider * clocks] * 2),
        }
        ports = {}
        if p.samples_on_a_wire:
            phases["sample"] = Phase(clocks, 0, 1)
            ports["sample"] = (Out(1), "The clock in which a sample is taken, and `decision` read.")
        self._phases = PhaseGenerator(phases)
        super().__init__(
            p.dac_bits,
            {
                **ports,
                "decision": (In(1), "The latched comparator: 1 steps up. One each clock."),
                "zero": (In(1), "Holds the output accumulator at mid-range."),
                "select": (
                    Out(p.elements),
                    "IDAC1's elements. Follows `decision` within the clock; the DAC latches it "
                    "at the next edge.",
                ),
                "chop": (Out(1), "Chopping clock."),
                "cmfb": (Out(1), "Common-mode feedback clock."),
                "dem": (In(2), p.dem_doc),
                "chopping": (In(1), "0 stops the chopping clock. Static."),
            },
        )
        self.probes["feedback"] = Probe(self._feedback.code, getattr(self, "sample", Const(1)))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        feedback, output, sample = self._feedback, self._output, getattr(self, "sample", 1)
        for name, block in (("feedback", feedback), ("output", output)):
            m.submodules[name] = block if isinstance(sample, int) else EnableInserter(sample)(block)
        m.submodules.selector = selector = self._selector
        m.submodules.phases = phases = self._phases
        blocked = Signal()
        m.d.sync += [self.raw_valid.eq(sample), blocked.eq(feedback.blocked)]
        m.d.comb += [
            feedback.up.eq(self.decision),
            selector.code.eq(feedback.code),
            selector.advance.eq(sample),
            selector.dem.eq(self.dem),
            self.select.eq(selector.select),
            output.up.eq(self.decision),
            output.hold.eq(feedback.blocked),
            output.zero.eq(self.zero),
            self.raw.eq(output.value),
            self.overload.eq(blocked | output.clipped),
            self.chop.eq(phases.chop & self.chopping),
            self.cmfb.eq(phases.cmfb),
        ]
        if not isinstance(sample, int):
            m.d.comb += sample.eq(phases.sample)
        return m
