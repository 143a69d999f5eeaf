"""The tracking ΔΣ chip's analog core, as emulator gateware."""

from amaranth.hdl import Cat, Module, Mux, Signal
from amaranth.lib.wiring import In, Out

from neuroadc.analog_models.comparator_bank import ComparatorBank
from neuroadc.analog_models.dac import WEIGHT_BITS, UnitDac
from neuroadc.analog_models.loadables import Loadables
from neuroadc.analog_models.loop_amplifier import LoopAmplifier
from neuroadc.analog_models.noise import NoiseSources
from neuroadc.analog_models.sc_filter import ScFilterGateware
from neuroadc.analog_models.serial_cubic import SerialCubic
from neuroadc.frontends.frontend import Core, Probe, Spec
from neuroadc.frontends.tracking_ecog.parameters import TrackingEcogParameters


class TrackingCore(Core):
    """Follows the back-end's phases, one step of its arithmetic in each clock."""

    def __init__(self, p: TrackingEcogParameters, spec: Spec, loadables: Loadables) -> None:
        self._p = p
        self._noise = NoiseSources(loadables, p.noise_plan)
        self._cubic = SerialCubic(loadables, "cubic")
        # Two halves need tables a quarter the size of one whole, and each channel has its own.
        self._dacs = [UnitDac(loadables, f"dac{half}", p.elements // 2) for half in range(2)]
        self._amplifier = LoopAmplifier(loadables, p.amplifier_words, p.signal_bits, p.fraction)
        self._filter = ScFilterGateware(loadables, p.filter_words, p.amplifier_words.bits, p.coarse)
        self._flash = ComparatorBank(
            loadables, "comparator_threshold", p.comparators, len(self._filter.x), p.threshold_bits
        )
        wires = {name: In(1) for name in ("compare", "sampling", "tracking", "chop")}
        super().__init__(spec, {**wires, "decisions": Out(p.comparators), "dac": In(p.elements)})
        self.probes = {
            "amplifier": Probe(self._amplifier.output),
            "x1": Probe(self._filter.x1),
            "x2": Probe(self._filter.x2, self.sampling),
            "decisions": Probe(self.decisions, self.compare),
            "dac": Probe(self.dac, self.sampling),
            "chop": Probe(self.chop, self.sampling),
        }

    def elaborate(self, platform: object) -> Module:
        m = Module()
        p = self._p
        m.submodules.noise = noise = self._noise
        m.submodules.cubic = cubic = self._cubic
        m.submodules.lower, m.submodules.upper = lower, upper = self._dacs
        m.submodules.amplifier = amplifier = self._amplifier
        m.submodules.filter = loop = self._filter
        m.submodules.flash = flash = self._flash

        compared = Signal()
        m.d.sync += compared.eq(self.compare)
        # The flag is read with the raw code, in the clock after `compare`, and starts afresh.
        saturated = Signal()
        m.d.sync += saturated.eq(saturated & ~compared | amplifier.saturating | loop.saturating)
        signal = cubic.bent >> p.input_fraction - p.fraction
        m.d.comb += [
            self.take.eq(self.sampling),
            noise.step.eq(self.tracking),
            cubic.word.eq(self.inputs[0]),
            cubic.start.eq(self.tracking),
            cubic.finish.eq(compared),
            Cat(lower.select, upper.select).eq(self.dac),
            amplifier.phase.eq(Cat(self.compare, compared, self.sampling, self.tracking)),
            # The one's complement also undoes the half LSB that truncation took.
            amplifier.signal.eq(signal ^ Mux(self.chop, -1, 0)),
            amplifier.dac.eq(lower.level + upper.level << p.fraction - WEIGHT_BITS),
            amplifier.thermal.eq(noise.thermal_noise),
            amplifier.flicker.eq(noise.flicker_noise),
            loop.first.eq(self.compare),
            loop.second.eq(compared),
            loop.y.eq(amplifier.output),
            flash.x.eq(loop.x),
            self.decisions.eq(flash.decisions),
            self.flags.eq(saturated),
        ]
        return m
