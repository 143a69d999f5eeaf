"""One datapath with its registers: a channel, or several that take turns."""

from collections.abc import Sequence

from amaranth.back import rtlil
from amaranth.hdl import EnableInserter, Module, Mux, ResetInserter, Signal, Value
from amaranth.lib import wiring

from neuroadc.analog_models.loadables import Loadables
from neuroadc.base.cache import digest
from neuroadc.boards.gateware.datapath import Datapath, Ports
from neuroadc.boards.gateware.delay_lines import registered
from neuroadc.boards.gateware.lane_ports import Layout, lane_ports, output_word
from neuroadc.boards.gateware.pins import PinLane
from neuroadc.boards.gateware.registers import Bank, Preset
from neuroadc.frontends.backend import BackEnd
from neuroadc.frontends.channel import Channel
from neuroadc.frontends.frontend import Frontend

_UNSHARED = Layout(0.0)
_STROBES, _RESULTS = ("need", "emit"), ("active", "output")


class _Alone(wiring.Component):
    """One channel that runs in every clock, with those of `lane_ports` that are its own."""

    def __init__(self, frontend: Frontend, layout: Layout) -> None:
        self.loadables = Loadables()
        backend = BackEnd(frontend, least_ram=layout.is_deep)
        self._channel = Channel(frontend, self.loadables, backend)
        self._active = self.loadables.register("active", 1)
        ports = lane_ports(frontend)
        super().__init__({name: ports[name] for name in ("word", "raw", *_STROBES, *_RESULTS)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.channel = channel = self._channel
        raw, code = Signal.like(self.output), Signal.like(self.output)
        m.d.comb += [
            channel.word.eq(self.word),
            self.need.eq(channel.need),
            self.active.eq(self._active),
            self.emit.eq(Mux(self.raw, channel.raw_valid, channel.code_valid)),
            raw.eq(output_word(channel.raw, channel.raw_flags)),
            code.eq(output_word(channel.code, channel.code_flags)),
            self.output.eq(Mux(self.raw, raw, code)),
        ]
        return m

    def datapath(self, slots: int, results: Sequence[str] = _RESULTS) -> Datapath:
        """It as so many channels share it."""
        # The stream does not say whose a word is, so all channels must keep in step.
        alike, shown = ([getattr(self, name) for name in names] for names in (_STROBES, results))
        return Datapath(
            self, Ports([self.word], [self.raw], shown, alike, self.loadables.items), slots
        )


def datapath(frontend: Frontend, slots: int) -> Datapath:
    """That of a lane with so many slots."""
    return _Alone(frontend, Layout(0.0, slots=slots)).datapath(slots)


class Lane(wiring.Component):
    """Emulated channels, with `lane_ports`. A `pilot` need give only `need` and `emit`."""

    def __init__(
        self,
        frontend: Frontend,
        layout: Layout = _UNSHARED,
        preset: Preset | None = None,
        *,
        pilot: bool = False,
    ) -> None:
        self._one, self._results = _Alone(frontend, layout), () if pilot else _RESULTS
        self.loadables, self._layout, self._preset = self._one.loadables, layout, preset
        super().__init__(lane_ports(frontend))

    def elaborate(self, platform: object) -> Module:
        m, one, slots, reads = Module(), self._one, self._layout.slots, None
        if slots == 1:
            m.submodules.one = EnableInserter(self.advance)(ResetInserter(self.clear)(one))
        else:
            from neuroadc.boards.gateware.sharing import TimeShared, Turns

            turns = Turns(self.advance, self.last_slot, self.clear)
            reads = TimeShared(
                m, one.datapath(slots, self._results), turns, self._layout.clock
            ).reads
        m.submodules.bank = bank = Bank(self.loadables, 0, self._preset, slots, reads)
        m.d.comb += [
            bank.write.eq(self.write),
            bank.strobe.eq(self.strobe),
            bank.advance.eq(self.advance),
            one.word.eq(self.word),
            one.raw.eq(self.raw),
        ]
        m.d.comb += [getattr(self, n).eq(getattr(one, n)) for n in (*_STROBES, *self._results)]
        return m


class DistantLane(wiring.Component):
    """A `Lane` with a register on each port, for the way to it and back."""

    def __init__(self, frontend: Frontend, layout: Layout, preset: Preset | None = None) -> None:
        self._lane = Lane(frontend, layout, preset)
        super().__init__(lane_ports(frontend))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.near = self._lane
        for name, member in self.signature.members.items():
            outer, inner = (Value.cast(getattr(each, name)) for each in (self, self._lane))
            source, sink = (outer, inner) if member.flow is wiring.In else (inner, outer)
            m.d.comb += sink.eq(registered(m, source) if name not in _STROBES else 0)
        return m


def describe(frontend: Frontend, stands_in: bool = False) -> tuple[bytes, Loadables]:
    """The hash of a channel's gateware and register map, and that map's loadables.

    Designs with the same hash differ only in what is loaded. Board, clock and layout are no part
    of it.
    """
    lane = PinLane(frontend) if frontend.on_pins else Lane(frontend)
    text = rtlil.convert(lane, emit_src=False)
    # An emulation has no rate of its own, but a bitstream that keeps time is built for one.
    rate = frontend.spec.rate if frontend.on_pins or stands_in else None
    return bytes.fromhex(digest(text, repr(rate)))[:8], lane.loadables
