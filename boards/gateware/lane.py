"""One datapath with its registers: a channel, or several that take turns."""

from amaranth.back import rtlil
from amaranth.hdl import EnableInserter, Module, Mux, ResetInserter, Signal
from amaranth.lib import wiring

from neuroadc.analog_models.loadables import Loadables
from neuroadc.base.cache import digest
from neuroadc.boards.gateware.lane_ports import lane_ports, output_word
from neuroadc.boards.gateware.pins import PinLane
from neuroadc.boards.gateware.registers import Bank, Preset
from neuroadc.boards.gateware.sharing import TimeShared
from neuroadc.frontends.channel import Channel
from neuroadc.frontends.frontend import Frontend


class Lane(wiring.Component):
    """Emulated channels, with `lane_ports`."""

    def __init__(
        self, frontend: Frontend, number: int = 0, slots: int = 1, preset: Preset | None = None
    ) -> None:
        self.loadables = Loadables()
        self._channel = Channel(frontend, self.loadables)
        self._active = self.loadables.register("active", 1)
        self._number, self._slots, self._preset = number, slots, preset
        super().__init__(lane_ports(frontend, slots))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        channel = self._channel
        m.submodules.bank = bank = Bank(self.loadables, self._number, self._slots, self._preset)
        cleared = ResetInserter(self.clear)(channel)
        if self._slots == 1:
            m.submodules.channel = EnableInserter(self.advance)(cleared)
        else:
            own = [i.data for i in self.loadables.items if i.index is not None or not i.common]
            varying = [channel.word, *own]
            # The stream does not say whose a word is, so all channels must keep in step.
            strobes = channel.need, channel.raw_valid, channel.code_valid
            m.submodules.channel = TimeShared(
                cleared, self._slots, self.slot, self.advance, varying=varying, alike=strobes
            )
        raw, code = Signal.like(self.output), Signal.like(self.output)
        m.d.comb += [
            bank.write.eq(self.write),
            bank.strobe.eq(self.strobe),
            bank.advance.eq(self.advance),
            bank.next_slot.eq(self.next_slot),
            channel.word.eq(self.word),
            self.need.eq(channel.need),
            self.active.eq(self._active),
            self.emit.eq(Mux(self.raw, channel.raw_valid, channel.code_valid)),
            raw.eq(output_word(channel.raw, channel.raw_flags)),
            code.eq(output_word(channel.code, channel.code_flags)),
            self.output.eq(Mux(self.raw, raw, code)),
        ]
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
