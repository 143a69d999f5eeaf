"""The tracking ΔΣ chip's digital logic."""

from amaranth.hdl import Module
from amaranth.lib.wiring import In, Out

from neuroadc.frontends.frontend import Control, Probe
from neuroadc.frontends.tracking_ecog.parameters import TrackingEcogParameters
from neuroadc.hdl.dac_register import DacRegister
from neuroadc.hdl.flash import FlashDecoder
from neuroadc.hdl.phases import Phase, PhaseGenerator
from neuroadc.hdl.tracking_counter import SignExtractor, TrackingCounter


class TrackingControl(Control):
    """A sample in four clocks: count, match and load the DAC, sampling phase, tracking phase.

    Any more `clocks` are idle.
    """

    def __init__(self, p: TrackingEcogParameters, clocks: int) -> None:
        self._flash = FlashDecoder(p.comparators)
        self._counter = TrackingCounter(p.elements, p.comparators // 2)
        self._sign = SignExtractor(p.elements)
        self._selector = p.selector(p.elements)
        self._register = DacRegister(p.elements)
        names = ("compare", "load", "sampling", "tracking")
        self._phases = PhaseGenerator({name: Phase(clocks, at, 1) for at, name in enumerate(names)})
        super().__init__(
            len(self._sign.code),
            {
                "compare": (Out(1), "First clock of a sample: the comparators decide."),
                "decisions": (In(p.comparators), "The flash, lowest first. Read with `compare`."),
                "sampling": (Out(1), "Third clock: the loop filter samples the amplifier."),
                "tracking": (Out(1), "Fourth clock: the tracking path samples the amplifier."),
                "dac": (Out(p.elements), "The DAC's elements, chopped. New with `sampling`."),
                "chop": (Out(1), "Chopping clock, 1 inverts. Changes with `dac`."),
                "dem": (In(2), p.dem_doc),
                "chopping": (In(1), "0 stops the chopping clock, for low-pass mode. Static."),
            },
        )
        self.probes["select"] = Probe(self._register.held, self.sampling)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.flash = flash = self._flash
        m.submodules.counter = counter = self._counter
        m.submodules.sign = sign = self._sign
        m.submodules.selector = selector = self._selector
        m.submodules.register = register = self._register
        m.submodules.phases = phases = self._phases
        # The flash already sees the polarity that the choppers are about to take.
        coming = self.chopping & ~self.chop
        with m.If(phases.load):
            m.d.sync += self.chop.eq(coming)
        m.d.comb += [
            self.compare.eq(phases.compare),
            self.sampling.eq(phases.sampling),
            self.tracking.eq(phases.tracking),
            flash.decisions.eq(self.decisions),
            flash.invert.eq(coming),
            counter.step.eq(flash.step),
            counter.advance.eq(phases.compare),
            sign.level.eq(counter.level),
            selector.code.eq(sign.count),
            selector.advance.eq(phases.load),
            selector.dem.eq(self.dem),
            register.select.eq(selector.select),
            register.load.eq(phases.load),
            register.chop.eq(self.chop),
            self.dac.eq(register.dac),
            self.raw.eq(sign.code),
            self.raw_valid.eq(phases.load),
            self.overload.eq(counter.blocked),
        ]
        return m
