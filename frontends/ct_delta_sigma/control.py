"""The continuous-time ΔΣ's digital logic."""

from amaranth.hdl import Cat, Const, Module, Mux, Signal
from amaranth.lib.wiring import In, Out

from neuroadc.frontends.ct_delta_sigma.plan import OVERLOAD_RUN, SAMPLE_CLOCK, Plan
from neuroadc.frontends.frontend import Control, Probe
from neuroadc.hdl.phases import Phase, PhaseGenerator
from neuroadc.hdl.sar import SarController

#: Each phase that can be switched off, and the setting that does it.
_SWITCHES = {"degenerate": "degeneration", "shield": "dead_band", "assist": "reference_assist"}


class CtControl(Control):
    """The phase generator, the SAR controller, and element matching for the DAC."""

    def __init__(self, plan: Plan) -> None:
        p, period, edge = plan.p, plan.clocks, SAMPLE_CLOCK
        sharing = max(period // 8, 1)
        self._sar = SarController(p.quantizer_bits)
        self._selector = p.selector(p.elements)
        self._phases = PhaseGenerator(
            {
                "sample": Phase(period, edge, 1),
                "chop": Phase(2 * period, period + edge, period),
                "degenerate": Phase(period, edge, max(round(period / 12), 1)),
                "shield": Phase(period, edge, 1),
                "assist": Phase(period, edge, sharing),
                "recharge": Phase(period, edge + sharing + 1, period - sharing - 2),
            }
        )
        super().__init__(
            p.quantizer_bits + 1,
            {
                "sample": (Out(1), "Starts a period: the SAR samples, and the DAC takes `select`."),
                "compare": (Out(1), "Fires the comparator on `trial`."),
                "trial": (
                    Out(p.quantizer_bits),
                    "The SAR's capacitor switches; then the code, which drives the direct path.",
                ),
                "ready": (In(1), "The comparator has decided. All steps must fit the period."),
                "decision": (In(1), "With `ready`: 1 if the input is not below `trial`."),
                "select": (Out(p.elements), "The DAC's elements, for the next `sample`."),
                "chop": (Out(1), "Chopping clock, at half the sampling rate."),
                "degenerate": (Out(1), "Source degeneration, for a twelfth of a period."),
                "shield": (Out(1), "Opens the dead-band switches at each chopping edge."),
                "assist": (Out(1), "The storage capacitor charges the DAC."),
                "recharge": (Out(1), "The storage capacitor recharges. Never with `assist`."),
                "dem": (In(2), p.dem_doc),
                **{s: (In(1), f"0 stops `{phase}`. Static.") for phase, s in _SWITCHES.items()},
            },
        )
        self.probes["select"] = Probe(self._selector.select)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.phases = phases = self._phases
        m.submodules.sar = sar = self._sar
        m.submodules.selector = selector = self._selector
        for name in phases.phases:
            allowed = getattr(self, _SWITCHES[name]) if name in _SWITCHES else 1
            m.d.comb += getattr(self, name).eq(getattr(phases, name) & allowed)
        at_end, run = sar.trial.all() | (sar.trial == 0), Signal(range(OVERLOAD_RUN))
        with m.If(sar.done):
            m.d.sync += self.select.eq(selector.select)
            m.d.sync += run.eq(Mux(at_end, run + ~self.overload, 0))
        m.d.comb += [
            sar.start.eq(phases.sample),
            sar.ready.eq(self.ready),
            sar.decision.eq(self.decision),
            self.compare.eq(sar.compare),
            self.trial.eq(sar.trial),
            selector.code.eq(sar.trial),
            selector.advance.eq(sar.done),
            selector.dem.eq(self.dem),
            # The levels are the odd numbers: twice the code, less the number of elements.
            self.raw.eq(Cat(Const(1), sar.trial[:-1], ~sar.trial[-1])),
            self.raw_valid.eq(sar.done),
            self.overload.eq(at_end & (run == OVERLOAD_RUN - 1)),
        ]
        return m
