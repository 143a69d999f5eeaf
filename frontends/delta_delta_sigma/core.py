"""The Δ-ΔΣ chip's analog core, as emulator gateware."""

from amaranth.hdl import Module, Mux, Signal
from amaranth.lib.wiring import In, Out

from neuroadc.analog_models.curve import Curve
from neuroadc.analog_models.dac import WEIGHT_BITS, UnitDac
from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.analog_models.gmc import GmCFilter
from neuroadc.analog_models.loadables import Loadables
from neuroadc.analog_models.noise import NoiseSources
from neuroadc.frontends.delta_delta_sigma.parameters import TIMER_BITS, DeltaDeltaSigmaParameters
from neuroadc.frontends.frontend import Core, Probe, Spec


class DeltaCore(Core):
    """One sample per clock. It also pulls `zero`, as the system around the chip would."""

    def __init__(self, p: DeltaDeltaSigmaParameters, spec: Spec, loadables: Loadables) -> None:
        self._dac_shift = p.fraction_bits - WEIGHT_BITS
        self._noise = NoiseSources(loadables, p.noise_plan)
        self._curve = Curve(loadables, "gm1")
        self._dac = UnitDac(loadables, "idac1", p.elements)
        self._filter = GmCFilter(loadables, p.scale, INPUT_BITS + 2)
        self._zero_samples = loadables.register("zero_samples", TIMER_BITS, common=True)
        wires = {"decision": Out(1), "zero": Out(1), "select": In(p.elements), "chop": In(1)}
        super().__init__(spec, wires)
        self.probes = {
            "decision": Probe(self.decision, self.take),
            "select": Probe(self.select, self.take),
            "chop": Probe(self.chop, self.take),
            "x1": Probe(self._filter.x1),
            "x2": Probe(self._filter.x2),
        }

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.noise = noise = self._noise
        m.submodules.curve = curve = self._curve
        m.submodules.dac = dac = self._dac
        m.submodules.filter = loop = self._filter

        flicker = Signal((noise.flicker_noise + noise.chopped_flicker).shape())
        m.d.sync += flicker.eq(
            noise.flicker_noise + (noise.chopped_flicker ^ Mux(self.chop, -1, 0))
        )
        timer = Signal(TIMER_BITS)
        with m.If(self.zero):
            m.d.sync += timer.eq(timer + 1)
        m.d.comb += [
            self.take.eq(1),
            self.zero.eq(timer != self._zero_samples),
            noise.step.eq(1),
            # Thermal noise comes before the curve, where it also dithers the table's steps.
            curve.word.eq(self.inputs[0] + noise.thermal_noise),
            dac.select.eq(self.select),
            loop.error.eq((curve.bent + flicker) - (dac.level << self._dac_shift)),
            self.decision.eq(loop.decision),
            self.flags.eq(loop.saturated),
        ]
        return m
