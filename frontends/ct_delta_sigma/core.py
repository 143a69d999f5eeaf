"""The continuous-time ΔΣ's analog core, as emulator gateware."""

from amaranth.hdl import Cat, Const, Module, Signal
from amaranth.lib.wiring import In, Out

from neuroadc.analog_models.dac import WEIGHT_BITS, SerialDac, serial_dac_clocks
from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.analog_models.loadables import Loadables
from neuroadc.analog_models.mac import FRACTION_BITS, MacEngine
from neuroadc.analog_models.noise import NoiseSources
from neuroadc.analog_models.sar_array import SarArray, threshold_bits
from neuroadc.frontends.ct_delta_sigma.plan import JITTER_SHIFT, TECHNIQUES, Plan
from neuroadc.frontends.frontend import Core, Probe, Spec


class CtCore(Core):
    """While the SAR converts one sample, the filter works out the next."""

    def __init__(self, plan: Plan, spec: Spec, loadables: Loadables) -> None:
        p, self._plan = plan.p, plan
        self._held_shift = plan.sum_bits - threshold_bits(p.quantizer_bits)
        self._noise = NoiseSources(loadables, plan.noise)
        self._dac = SerialDac(loadables, "dac", p.elements)
        self._filter = MacEngine(loadables, "loop_filter", plan.program, plan.clocks, ["sum"])
        self._array = SarArray(loadables, "sar", p.quantizer_bits, plan.bits - self._held_shift)
        super().__init__(
            spec,
            {
                "compare": In(1),
                "trial": In(p.quantizer_bits),
                "ready": Out(1),
                "decision": Out(1),
                "select": In(p.elements),
                "degenerate": In(1),
                "shield": In(1),
                "assist": In(1),
            },
        )
        self._held = Signal.like(self._array.held)
        self.probes = {
            "held": Probe(self._held),
            "select": Probe(self.select, self._dac.start),
        }

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan = self._plan
        m.submodules.noise = noise = self._noise
        m.submodules.dac = dac = self._dac
        m.submodules.filter = loop = self._filter
        m.submodules.array = array = self._array

        # A late edge loses charge in proportion to the DAC's step.
        last_level, converted = Signal.like(dac.level), Signal()
        changing = plan.done_clock + serial_dac_clocks(plan.p.elements)
        with m.If(loop.clock == min(changing, plan.clocks - 1)):
            m.d.sync += last_level.eq(dac.level)
        m.d.sync += converted.eq(loop.clock == plan.done_clock)
        # A technique works in a period in which its phase has pulsed.
        pulses = (self.degenerate, self.shield, self.assist)
        for name, pulse in zip(TECHNIQUES, pulses, strict=True):
            m.d.sync += getattr(loop, name).eq(getattr(loop, name) & ~self.take | pulse)
        # After a saturation the integrators are cleared for two periods, while the DAC catches up.
        earlier = Signal()
        with m.If(self.take):
            m.d.sync += [earlier.eq(loop.saturated), loop.clearing.eq(loop.saturated | earlier)]

        signal = self.inputs[0]
        error = signal - (dac.level << plan.input_bits - WEIGHT_BITS)
        code = Cat(Const(1), self.trial[:-1], ~self.trial[-1]).as_signed()
        m.d.comb += [
            self.take.eq(loop.clock == plan.clocks - 1),
            noise.step.eq(self.take),
            dac.select.eq(self.select),
            dac.start.eq(converted),
            loop.error.eq(error << plan.error_shift),
            loop.signal.eq(signal.shift_left(plan.bits - INPUT_BITS)),
            loop.signal_factor.eq(signal >> INPUT_BITS - 1 - FRACTION_BITS),
            loop.rise.eq((dac.level - last_level) << plan.level_shift),
            loop.edge_shift.eq(noise.jitter << JITTER_SHIFT),
            loop.thermal.eq(noise.thermal_noise << plan.thermal_shift),
            loop.comparator.eq(noise.comparator_noise << plan.comparator_shift),
            loop.code.eq(code << plan.code_shift),
            self._held.eq(loop.sum >> self._held_shift),
            array.held.eq(self._held),
            array.compare.eq(self.compare),
            array.trial.eq(self.trial),
            self.ready.eq(array.ready),
            self.decision.eq(array.decision),
            self.flags.eq(loop.saturated),
        ]
        return m
