"""The back-end wired to header pins, in place of the emulator, to record from a real modulator."""

from fractions import Fraction

from amaranth.hdl import Cat, EnableInserter, Module, Mux, ResetInserter, Signal
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from neuroadc.analog_models.loadables import Loadables
from neuroadc.base.errors import DesignError
from neuroadc.base.units import format_quantity
from neuroadc.boards.gateware.lane_ports import lane_ports, output_word
from neuroadc.boards.gateware.registers import Bank
from neuroadc.frontends.backend import BackEnd
from neuroadc.frontends.frontend import Frontend
from neuroadc.frontends.setup import Setup
from neuroadc.hdl.gather import FlagGatherer

#: Board clocks for each of the back-end's: a wire goes out, comes back, is synchronised, and may
#: go out again, all between two of them.
LEAST_DIVISION = 6
#: With no emulator to saturate, that flag says that samples were lost before this one.
LOST = 1
_RESULTS = ("raw", "raw_valid", "overload", "code", "code_valid", "unsure")


def division(frontend: Frontend, clock: float) -> Fraction:
    """Board clocks for each of the back-end's. Unless it is whole, edges jitter by one clock."""
    spec = frontend.spec
    if frontend.parameters.channels != 1:
        raise DesignError("a design on pins has one channel; set channels=1")
    ratio = (Fraction(clock) / Fraction(spec.rate * spec.clocks)).limit_denominator(1 << 16)
    if ratio < LEAST_DIVISION:
        most = format_quantity(clock / LEAST_DIVISION / spec.clocks, "Hz")
        raise DesignError(
            f"from a {format_quantity(clock, 'Hz')} clock, pins can sample at {most} at most, "
            "since inputs are synchronised; lower `rate`, or raise --clock"
        )
    return ratio


class PinLane(wiring.Component):
    """Stands in for a `Lane`. Its back-end runs in real time, and cannot be stalled.

    The back-end steps as the pin `clock` rises, and its outputs follow one board clock later.
    A word that finds the last one still waiting is dropped, and the next is marked `LOST`.
    """

    def __init__(self, frontend: Frontend, clock: float | None = None) -> None:
        self._division = division(frontend, clock) if clock else Fraction(LEAST_DIVISION)
        self.loadables, self._ratio = Loadables(), frontend.ratio
        self._backend = backend = BackEnd(frontend)
        members, loaded = backend.signature.members, Setup(frontend).loads(0)
        self._settings = {
            name: self.loadables.register(name, member.shape, common=True)
            for name, member in members.items()
            if name in loaded
        }
        #: What goes to pins: the back-end's clock, and its ports but for settings and results.
        self.wires = {"clock": Out(1)}
        self.wires.update({n: members[n] for n in members if n not in (*self._settings, *_RESULTS)})
        self._active = self.loadables.register("active", 1)
        ports = lane_ports(frontend)
        super().__init__({**ports, "pins": Out(wiring.Signature(self.wires))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.bank = bank = Bank(self.loadables, 0)
        m.d.comb += [bank.write.eq(self.write), bank.strobe.eq(self.strobe)]
        m.d.comb += self.active.eq(self._active)
        run = Module()
        m.submodules.run = ResetInserter(self.clear)(run)

        whole, step = self._division.numerator, self._division.denominator
        phase = Signal(range(whole))
        tick = phase >= whole - step
        run.d.sync += [
            phase.eq(phase + step - Mux(tick, whole, 0)),
            self.pins.clock.eq(tick | self.pins.clock & (phase < whole // 2 - step)),
        ]
        backend, flags = self._backend, FlagGatherer(1, self._ratio)
        run.submodules.backend = EnableInserter(tick)(backend)
        run.submodules.flags = EnableInserter(tick)(flags)
        m.d.comb += [getattr(backend, name).eq(value) for name, value in self._settings.items()]
        for name, member in self.wires.items():
            if member.flow is In:
                m.submodules[name] = FFSynchronizer(
                    getattr(self.pins, name), getattr(backend, name)
                )
            elif name != "clock":
                m.d.sync += getattr(self.pins, name).eq(getattr(backend, name))
        m.d.comb += [
            flags.flags.eq(backend.overload),
            flags.put.eq(backend.raw_valid),
            flags.get.eq(backend.code_valid),
        ]

        lost = Signal()
        overload = Mux(self.raw, backend.overload, flags.gathered)
        word = output_word(Mux(self.raw, backend.raw, backend.code), Cat(lost, overload))
        if hasattr(backend, "unsure"):
            marked = output_word(backend.code, Cat(lost, overload, backend.unsure))
            word = Mux(self.raw, output_word(backend.raw, Cat(lost, overload)), marked)
        with run.If(self.advance):
            run.d.sync += self.emit.eq(0)
        with run.If(tick & Mux(self.raw, backend.raw_valid, backend.code_valid)):
            run.d.sync += lost.eq(1)
            with run.If(self.advance | ~self.emit):
                run.d.sync += [self.output.eq(word), self.emit.eq(1), lost.eq(0)]
        return m
