"""One datapath with its registers: a channel, or several that take turns."""

from amaranth.back import rtlil
from amaranth.hdl import Cat, EnableInserter, Module, Mux, ResetInserter, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from analog_models.loadables import Loadables
from boards import protocol
from boards.registers import WRITE, Bank
from boards.sharing import TimeShared
from frontends.channel import Channel
from frontends.frontend import Frontend
from neuroadc_base.cache import digest


class Lane(wiring.Component):
    """Steps the channel numbered `slot` in each clock with `advance`, or clears it with `clear`.

    In that clock it consumes `word` if `need` is high, and `output` is a new word if `emit` is.
    Only an `active` channel is fed and captured.
    """

    def __init__(self, frontend: Frontend, number: int = 0, slots: int = 1) -> None:
        self.loadables = Loadables()
        self._channel = channel = Channel(frontend, self.loadables)
        self._active = self.loadables.register("active", 1)
        self._number, self._slots = number, slots
        self.raw_bits, self.code_bits = len(channel.raw), len(channel.code)
        super().__init__(
            {
                "write": In(WRITE),
                "strobe": In(1),
                "clear": In(1),
                "advance": In(1),
                "slot": In(range(slots)),
                "next_slot": In(range(slots)),
                "raw": In(1),
                "word": In(len(channel.word)),
                "need": Out(1),
                "emit": Out(1),
                "active": Out(1),
                "output": Out(signed(max(self.raw_bits, self.code_bits) + protocol.FLAG_BITS)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        channel = self._channel
        m.submodules.bank = bank = Bank(self.loadables, self._number, self._slots)
        cleared = ResetInserter(self.clear)(channel)
        if self._slots == 1:
            m.submodules.channel = EnableInserter(self.advance)(cleared)
        else:
            own = [i.data for i in self.loadables.items if i.index is not None or not i.common]
            varying = [channel.word, *own]
            m.submodules.channel = TimeShared(
                cleared, self._slots, self.slot, self.advance, varying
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
            raw.eq(Cat(channel.raw_flags, channel.raw).as_signed()),
            code.eq(Cat(channel.code_flags, channel.code).as_signed()),
            self.output.eq(Mux(self.raw, raw, code)),
        ]
        return m


def describe(frontend: Frontend) -> tuple[bytes, Loadables]:
    """The hash of a channel's gateware and register map, and that map's loadables.

    Designs with the same hash differ only in what is loaded. Board, clock and layout are no part
    of it.
    """
    lane = Lane(frontend)
    text = rtlil.convert(lane, emit_src=False)
    return bytes.fromhex(digest(text))[:8], lane.loadables
