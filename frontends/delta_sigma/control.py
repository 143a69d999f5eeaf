"""A ΔΣ loop's digital logic."""

from amaranth.hdl import Module, Mux, Signal
from amaranth.lib.wiring import In, Out

from neuroadc.frontends.delta_sigma.plan import Plan
from neuroadc.frontends.frontend import Control, Probe
from neuroadc.hdl.flash import LevelCounter
from neuroadc.hdl.phases import Phase, PhaseGenerator
from neuroadc.hdl.recombiner import Recombiner

#: A quantizer compares, its decisions are counted, and its DAC's elements are chosen.
_TURN = 3


def least_clocks(plan: Plan) -> int:
    """Each rank of quantizers has its turn, and then the raw code is out."""
    return _TURN * (max(plan.loop.ranks) + 1) + 1


def numbered(name: str, index: int) -> str:
    """The name of a wire of this quantizer, or of this rank."""
    return f"{name}{index + 1 if index else ''}"


class LoopControl(Control):
    """For each quantizer a counter and element matching; then the recombination."""

    def __init__(self, plan: Plan, clocks: int) -> None:
        self._plan, p = plan, plan.p
        self._ranks = range(max(plan.loop.ranks) + 1)
        phases = {
            numbered(name, rank): Phase(clocks, _TURN * rank + step, 1)
            for rank in self._ranks
            for step, name in enumerate(("sample", "count", "choose"))
        }
        ports = {"sample": (Out(1), "Ends a period and starts the next; the quantizers compare.")}
        for rank in self._ranks[1:]:
            ports[numbered("sample", rank)] = Out(1), "Those that read an earlier DAC compare."
        if plan.period:
            phases["clear"] = Phase(clocks * plan.period, 0, clocks)
            ports["clear"] = Out(1), "Resets the loop: high in a conversion's first sample."
        for n, levels in enumerate(p.levels):
            ports[numbered("decisions", n)] = In(levels - 1), "Comparators, lowest first; latched."
            ports[numbered("select", n)] = Out(levels - 1), "DAC elements, for the next `sample`."
        if max(p.levels) > 2:
            ports["dem"] = In(2), p.dem_doc
        super().__init__(plan.raw_bits, ports)
        self._phases = PhaseGenerator(phases)
        for name in (numbered("select", n) for n in range(len(p.levels))):
            self.probes[name] = Probe(getattr(self, name))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan, p = self._plan, self._plan.p
        m.submodules.phases = phases = self._phases
        m.submodules.recombiner = recombiner = Recombiner(p.levels, plan.taps)
        outward = [name for name in phases.phases if name in self.signature.members]
        m.d.comb += [getattr(self, name).eq(getattr(phases, name)) for name in outward]
        for n, (levels, rank) in enumerate(zip(p.levels, plan.loop.ranks, strict=True)):
            m.submodules[numbered("counter", n)] = counter = LevelCounter(levels - 1)
            choose, select = getattr(phases, numbered("choose", rank)), counter.code
            m.d.comb += [
                counter.decisions.eq(getattr(self, numbered("decisions", n))),
                counter.count.eq(getattr(phases, numbered("count", rank))),
                getattr(recombiner, f"code{n + 1}").eq(counter.code),
            ]
            if levels > 2:
                selector = p.selector(levels - 1)
                m.submodules[numbered("selector", n)], select = selector, selector.select
                m.d.comb += [
                    selector.code.eq(counter.code),
                    selector.advance.eq(choose),
                    selector.dem.eq(self.dem),
                ]
            with m.If(choose):
                m.d.sync += getattr(self, numbered("select", n)).eq(select)

        code, last, run = recombiner.code1, Signal(), Signal(range(p.overload_run + 1))
        top, longer = code == p.levels[0] - 1, Mux(self.overload, run, run + 1)
        with m.If(recombiner.advance):
            m.d.sync += [
                last.eq(top),
                run.eq(Mux(top | (code == 0), Mux(top == last, longer, 1), 0)),
            ]
        m.d.comb += [
            recombiner.advance.eq(getattr(phases, numbered("choose", self._ranks[-1]))),
            recombiner.clear.eq(self.clear if plan.period else 0),
            self.raw.eq(recombiner.raw),
            self.raw_valid.eq(recombiner.valid),
            self.overload.eq(run == p.overload_run),
        ]
        return m
