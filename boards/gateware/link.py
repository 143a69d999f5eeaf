"""The board's end of the link: two byte streams that lose nothing, over a line that may.

The board has no timer. It answers every intact frame, and the host decides when to go back; see
`neuroadc.boards.host.connection` for that side.
"""

from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, ResetInserter, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from neuroadc.boards import protocol
from neuroadc.boards.gateware.framing import BODY, Deframer, Framer
from neuroadc.boards.protocol import CRC_BYTES, DOWN_HEADER, PAGE, WINDOW

#: The ports of what carries the link's bytes. They come `framing.BYTE_CLOCKS` apart, or more.
LINE = {
    "received": Out(stream.Signature(8, always_ready=True)),
    "sending": In(stream.Signature(8)),
}

_POSITION_BITS = 16
_PAGE_BITS = PAGE.bit_length() - 1
_WINDOW_BITS = WINDOW.bit_length() - 1


def _ring(m: Module, write: Value, put_at: Value, byte: Value, get_at: Value) -> Value:
    """A window's worth of bytes in a single-port RAM, the kind that the iCE40UP has most of.

    Gives the byte that was at `get_at` in the last clock, unless that clock had `write`.
    """
    m.submodules.ring = ring = Memory(shape=8, depth=WINDOW, init=[])
    put, get = ring.write_port(), ring.read_port()
    address = Mux(write, put_at, get_at)[:_WINDOW_BITS]
    m.d.comb += [put.addr.eq(address), put.data.eq(byte), put.en.eq(write)]
    m.d.comb += [get.addr.eq(address), get.en.eq(~write)]
    return get.data


def _count_or_load(m: Module, counter: Signal, count: Value, load: Value, value: Value) -> None:
    """Giving the adder `load` too lets one iCE40 cell both count and load each bit."""
    with m.If(count | load):
        m.d.sync += counter.eq(Mux(load, value, counter + Cat(1, load.replicate(len(counter) - 1))))


def _on_last_page(put_at: Value, oldest_page: Value) -> Value:
    """Whether a ring is full: `put_at` has come round to the page before the oldest one kept."""
    bits = _WINDOW_BITS - _PAGE_BITS
    return (put_at[_PAGE_BITS:] + 1)[:bits] == oldest_page[:bits]


class Inbox(wiring.Component):
    """Takes frames from the host, and gives their payloads in order, each byte once.

    `heard`, or `restart`, is high for a clock after each intact frame, with that frame's `round`
    and `acknowledged`. `gap` says that the last one was not the frame `wanted`. `consumed` counts
    the pages given to `down`, which takes a byte every other clock.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "body": In(stream.Signature(BODY, always_ready=True)),
                "intact": In(1),
                "down": Out(stream.Signature(8)),
                "heard": Out(1),
                "restart": Out(1),
                "round": Out(1),
                "acknowledged": Out(8),
                "gap": Out(1),
                "wanted": Out(8),
                "consumed": Out(_WINDOW_BITS - _PAGE_BITS),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        cursor, received, given = (
            Signal(_WINDOW_BITS, name=name, reset_less=True)
            for name in ("cursor", "received", "given")
        )
        byte, end = self.body.payload.byte, self.body.valid & self.body.payload.end
        restarting, refused, opened, write, no_room = (
            Signal(name=name) for name in ("restarting", "refused", "opened", "write", "no_room")
        )
        stored = _ring(m, write, cursor, byte, given)

        # `taken` counts a frame's bytes until there are more than an empty frame has.
        empty = DOWN_HEADER.size + CRC_BYTES
        taken = Signal(range(empty + 2))
        filled = taken > empty
        with m.If(end):
            m.d.sync += taken.eq(0)
        with m.Elif(self.body.valid):
            m.d.sync += taken.eq(taken + ~filled)
            with m.Switch(taken):
                with m.Case(0):
                    m.d.sync += restarting.eq((byte & protocol.RESTART).any())
                    m.d.sync += self.round.eq((byte & protocol.ROUND).any())
                with m.Case(1):
                    m.d.sync += refused.eq(byte != self.wanted)
                with m.Case(2):
                    m.d.sync += self.acknowledged.eq(byte)
                with m.Default():
                    m.d.comb += write.eq(~no_room)
                    m.d.sync += refused.eq(refused | no_room)

        # A payload goes into the ring as it comes, CRC and all. It counts once the CRC holds.
        rewind, accept = Signal(), Signal()
        _count_or_load(m, cursor, write, rewind, received)
        good = end & self.intact & (taken >= empty)
        m.d.comb += self.consumed.eq(given[_PAGE_BITS:])
        m.d.sync += [
            no_room.eq(_on_last_page(cursor, self.consumed)),
            rewind.eq(taken == 1),
            self.restart.eq(good & restarting),
            self.heard.eq(good & ~restarting & opened),
            accept.eq(good & ~restarting & opened & ~refused & filled),
        ]
        with m.If(self.heard):
            m.d.sync += self.gap.eq(refused)
        with m.If(accept):
            m.d.sync += [received.eq(cursor - CRC_BYTES), self.wanted.eq(self.wanted + 1)]

        fetching = Signal()
        m.d.sync += fetching.eq(0)
        with m.If(fetching):
            m.d.sync += [self.down.payload.eq(stored), self.down.valid.eq(1), given.eq(given + 1)]
        with m.Elif(self.down.ready | ~self.down.valid):
            m.d.sync += [self.down.valid.eq(0), fetching.eq(~write & (given != received))]
        with m.If(self.restart):
            cleared = (received, given, self.wanted, self.down.valid, self.gap, fetching)
            m.d.sync += [opened.eq(1), *(signal.eq(0) for signal in cleared)]
        return m


class Outbox(wiring.Component):
    """Keeps the `up` bytes until the host acknowledges them, and sends them in frames.

    Its other inputs are the `Inbox`'s outputs of the same names, and the count of `stalls`.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "up": In(stream.Signature(8)),
                "body": Out(stream.Signature(BODY)),
                "heard": In(1),
                "restart": In(1),
                "round": In(1),
                "acknowledged": In(8),
                "gap": In(1),
                "wanted": In(8),
                "consumed": In(_WINDOW_BITS - _PAGE_BITS),
                "stalls": In(8),
                "full": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        made, sent = (Signal(_POSITION_BITS, name=n, reset_less=True) for n in ("made", "sent"))
        freed, page_start = Signal(8, reset_less=True), Const(0, _PAGE_BITS)
        reading, fetched, rewinding = Signal(), Signal(), Signal()
        write = self.up.valid & self.up.ready
        stored = _ring(m, write, made, self.up.payload, sent)
        _count_or_load(m, made, write, self.restart, Cat(page_start, self.acknowledged))
        _count_or_load(m, sent, fetched, rewinding, Cat(page_start, freed))
        m.d.comb += self.up.ready.eq(~self.full & ~reading)

        # These are a clock late. Unasked, a frame goes out whenever half a page is completed.
        ripe, unsent, half = Signal(), Signal(), _PAGE_BITS - 1
        m.d.sync += [
            self.full.eq(_on_last_page(made, freed)),
            ripe.eq(made[half:] != sent[half:]),
            unsent.eq(made[:half] != sent[:half]),
        ]

        round_, rewind, answer, greet = Signal(), Signal(), Signal(), Signal()
        news = Mux(round_, protocol.ROUND, 0) | Mux(self.gap, protocol.GAP, 0)
        kind = Mux(greet, protocol.RESTART | protocol.VERSION, news)
        fields = (kind, sent[:8], sent[8:], self.wanted, self.consumed, self.stalls, stored)
        # One bit of `turn` is set for each field in turn, and none between frames.
        body, turn, page_done = self.body, Signal(len(fields)), Signal()
        in_payload, free = turn[-1], ~body.valid & ~reading & ~fetched
        with m.If(~body.valid):
            chosen: Value = Const(0)
            for selected, field in zip(turn, fields, strict=True):
                chosen |= field & selected.replicate(8)
            m.d.sync += body.payload.byte.eq(chosen)
        with m.If(body.ready):
            m.d.sync += [body.valid.eq(0), body.payload.end.eq(0)]

        m.d.sync += [reading.eq(0), fetched.eq(reading), rewinding.eq(0)]
        with m.If(fetched):
            m.d.sync += [body.valid.eq(1), page_done.eq(sent[:_PAGE_BITS].all())]
        with m.If(free & in_payload):
            with m.If((ripe | unsent) & ~page_done):
                m.d.sync += reading.eq(1)
            with m.Else():
                m.d.sync += [body.valid.eq(1), body.payload.end.eq(1), turn.eq(0)]
        with m.Elif(free & turn.any()):
            m.d.sync += [body.valid.eq(1), turn.eq(turn << 1), greet.eq(0), page_done.eq(0)]
        with m.Elif(free & rewind):
            m.d.sync += [rewinding.eq(1), rewind.eq(0)]
        with m.Elif(free & (answer | ripe)):
            m.d.sync += [turn.eq(1), answer.eq(0)]

        # A new round means that the host missed something: go back to what it acknowledged. The
        # frames say so only from then on.
        asked = Signal()
        with m.If(rewinding):
            m.d.sync += round_.eq(asked)
        with m.If(self.heard | self.restart):
            m.d.sync += [freed.eq(self.acknowledged), asked.eq(self.round), answer.eq(1)]
            with m.If(self.restart | (self.round != asked)):
                m.d.sync += rewind.eq(1)
        # The up stream restarts at a page that the host picks, and so knows its answer by.
        with m.If(self.restart):
            cleared = (turn, body.valid, body.payload.end, reading, fetched, self.full)
            m.d.sync += [greet.eq(1), *(signal.eq(0) for signal in cleared)]
        return m


class Link(wiring.Component):
    """From a `LINE` to the two streams. `restart` is high for a clock as a run begins."""

    def __init__(self, line: Any) -> None:
        self._line = line
        super().__init__(
            {
                "down": Out(stream.Signature(8)),
                "up": In(stream.Signature(8)),
                "full": Out(1),
                "stalls": In(_POSITION_BITS),
                "restart": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.line = line = self._line
        m.submodules.deframer = deframer = Deframer()
        m.submodules.inbox = inbox = Inbox()
        m.submodules.outbox = outbox = Outbox()
        m.submodules.framer = framer = ResetInserter(inbox.restart)(Framer())
        wiring.connect(m, line.received, deframer.bytes)
        wiring.connect(m, deframer.body, inbox.body)
        wiring.connect(m, inbox.down, wiring.flipped(self.down))
        wiring.connect(m, wiring.flipped(self.up), outbox.up)
        wiring.connect(m, outbox.body, framer.body)
        wiring.connect(m, framer.bytes, line.sending)
        for name in ("heard", "restart", "round", "acknowledged", "gap", "wanted", "consumed"):
            m.d.comb += getattr(outbox, name).eq(getattr(inbox, name))
        m.d.comb += [
            inbox.intact.eq(deframer.intact),
            outbox.stalls.eq(self.stalls),
            self.full.eq(outbox.full),
            self.restart.eq(inbox.restart),
        ]
        return m
