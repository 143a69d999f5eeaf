"""The board's end of the link: two byte streams that lose nothing, over a UART that may.

The board has no timer. It answers every intact frame, and the host decides when to go back; see
`boards.connection` for that side.
"""

from amaranth.hdl import Cat, Const, Module, Mux, ResetInserter, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from boards import protocol
from boards.framing import BODY, Deframer, Framer
from boards.protocol import CRC_BYTES, DOWN_HEADER, MAX_PAYLOAD, UP_HEADER, WINDOW
from boards.uart import UartReceiver, UartTransmitter

_POSITION_BITS = 16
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


class Inbox(wiring.Component):
    """Takes frames from the host, and gives their payloads in order, each byte once.

    `heard` is high for a clock after each intact frame, with that frame's header.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "body": In(stream.Signature(BODY, always_ready=True)),
                "intact": In(1),
                "down": Out(stream.Signature(8)),
                "heard": Out(1),
                "restart": Out(1),
                "round": Out(6),
                "acknowledged": Out(_POSITION_BITS),
                "gap": Out(1),
                "received": Out(_POSITION_BITS),
                "consumed": Out(_POSITION_BITS),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        header, taken = Signal(8 * DOWN_HEADER.size), Signal(range(DOWN_HEADER.size + 1))
        kind, position = header[:8], header[8:24]
        cursor, overrun, opened = Signal(_POSITION_BITS), Signal(), Signal()
        in_order, write = position == self.received, Signal()
        byte = _ring(m, write, cursor, self.body.payload.byte, self.consumed)

        # A payload goes into the ring as it comes, CRC and all. It counts once the CRC holds.
        m.d.comb += [self.round.eq(kind), self.acknowledged.eq(header[24:])]
        m.d.sync += [self.heard.eq(0), self.restart.eq(0)]
        with m.If(self.body.valid & self.body.payload.end):
            m.d.sync += [taken.eq(0), overrun.eq(0)]
            with m.If(self.intact & (taken == DOWN_HEADER.size)):
                with m.If(kind & protocol.RESTART):
                    m.d.sync += [self.restart.eq(1), opened.eq(1)]
                with m.Elif(opened):
                    m.d.sync += [self.heard.eq(1), self.gap.eq(~in_order | overrun)]
                    with m.If(in_order & ~overrun):
                        m.d.sync += self.received.eq(cursor - CRC_BYTES)
        with m.Elif(self.body.valid & (taken != DOWN_HEADER.size)):
            m.d.sync += [header.eq(Cat(header[8:], self.body.payload.byte)), taken.eq(taken + 1)]
            m.d.sync += cursor.eq(self.received)
        with m.Elif(self.body.valid):
            with m.If((cursor - self.consumed)[_WINDOW_BITS]):
                m.d.sync += overrun.eq(1)
            with m.Elif(~overrun):
                m.d.comb += write.eq(1)
                m.d.sync += cursor.eq(cursor + 1)

        fetching = Signal()
        m.d.sync += fetching.eq(0)
        with m.If(fetching):
            m.d.sync += [self.down.payload.eq(byte), self.down.valid.eq(1)]
            m.d.sync += self.consumed.eq(self.consumed + 1)
        with m.Elif(self.down.ready | ~self.down.valid):
            m.d.sync += [
                self.down.valid.eq(0),
                fetching.eq(~write & (self.consumed != self.received)),
            ]
        with m.If(self.restart):
            cleared = (self.received, self.consumed, self.down.valid, self.gap, fetching)
            m.d.sync += [signal.eq(0) for signal in cleared]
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
                "round": In(6),
                "acknowledged": In(_POSITION_BITS),
                "gap": In(1),
                "received": In(_POSITION_BITS),
                "consumed": In(_POSITION_BITS),
                "stalls": In(_POSITION_BITS),
                "full": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        produced, sent, freed = (Signal(_POSITION_BITS, name=n) for n in ("made", "sent", "freed"))
        reading, write = Signal(), self.up.valid & self.up.ready
        byte = _ring(m, write, produced, self.up.payload, sent)
        # `full` is a clock late, so it rises one byte early.
        m.d.sync += self.full.eq((produced - freed)[:_POSITION_BITS] >= WINDOW - 2)
        m.d.comb += self.up.ready.eq(~self.full & ~reading)
        with m.If(write):
            m.d.sync += produced.eq(produced + 1)

        round_, rewind, answer, greet = Signal(6), Signal(), Signal(), Signal()
        count, high = Signal(range(MAX_PAYLOAD + 1)), Signal(8)
        unsent = (produced - sent)[:_POSITION_BITS]
        fields = Cat(sent, self.received, self.consumed, self.stalls)
        body = self.body
        with m.If(body.ready):
            m.d.sync += body.valid.eq(0)

        def send(value: Value | int, end: Value | int = 0) -> None:
            m.d.sync += [body.payload.byte.eq(value), body.payload.end.eq(end), body.valid.eq(1)]

        with m.FSM() as fsm:
            with m.State("IDLE"), m.If(~body.valid):
                with m.If(rewind):
                    m.d.sync += [sent.eq(freed), rewind.eq(0)]
                with m.Elif(greet | answer | (unsent >= MAX_PAYLOAD // 2)):
                    hello = protocol.RESTART | protocol.VERSION
                    send(Mux(greet, hello, Cat(round_, self.gap, Const(0))))
                    m.d.sync += [greet.eq(0), answer.eq(0), count.eq(0)]
                    m.next = "HEADER"
            with m.State("HEADER"), m.If(~body.valid):
                field = fields.word_select(count[1:3], _POSITION_BITS)
                send(Mux(count[0], high, field[:8]))  # both bytes of a field are read at once
                m.d.sync += [high.eq(field[8:]), count.eq(count + 1)]
                with m.If(count == UP_HEADER.size - 2):
                    m.d.sync += count.eq(0)
                    m.next = "CHOOSE"
            with m.State("CHOOSE"), m.If(~body.valid):
                with m.If((count == MAX_PAYLOAD) | (produced == sent)):
                    send(0, end=1)
                    m.next = "IDLE"
                with m.Else():
                    m.next = "READ"
            with m.State("READ"):
                m.d.comb += reading.eq(1)
                m.next = "PAYLOAD"
            with m.State("PAYLOAD"):
                send(byte)
                m.d.sync += [sent.eq(sent + 1), count.eq(count + 1)]
                m.next = "CHOOSE"

        # A new round means that the host missed something: go back to what it acknowledged.
        with m.If(self.heard):
            m.d.sync += [freed.eq(self.acknowledged), round_.eq(self.round), answer.eq(1)]
            with m.If(self.round != round_):
                m.d.sync += rewind.eq(1)
        # The up stream restarts at a position that the host picks, and so knows its answer by.
        with m.If(self.restart):
            m.d.sync += [produced.eq(self.acknowledged), freed.eq(self.acknowledged)]
            m.d.sync += [round_.eq(0), rewind.eq(1), greet.eq(1), body.valid.eq(0)]
            m.d.sync += fsm.state.eq(fsm.encoding["IDLE"])
        return m


class Link(wiring.Component):
    """From the UART's pins to the two streams. `restart` is high for a clock as a run begins."""

    def __init__(self, clock: float, baud: int = protocol.BAUD) -> None:
        self._receiver, self._transmitter = UartReceiver(clock, baud), UartTransmitter(clock, baud)
        super().__init__(
            {
                "rx": In(1, init=1),
                "tx": Out(1, init=1),
                "down": Out(stream.Signature(8)),
                "up": In(stream.Signature(8)),
                "full": Out(1),
                "stalls": In(_POSITION_BITS),
                "restart": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.receiver = receiver = self._receiver
        m.submodules.deframer = deframer = Deframer()
        m.submodules.inbox = inbox = Inbox()
        m.submodules.outbox = outbox = Outbox()
        m.submodules.framer = framer = ResetInserter(inbox.restart)(Framer())
        m.submodules.transmitter = transmitter = self._transmitter
        wiring.connect(m, receiver.bytes, deframer.bytes)
        wiring.connect(m, deframer.body, inbox.body)
        wiring.connect(m, inbox.down, wiring.flipped(self.down))
        wiring.connect(m, wiring.flipped(self.up), outbox.up)
        wiring.connect(m, outbox.body, framer.body)
        wiring.connect(m, framer.bytes, transmitter.bytes)
        for name in ("heard", "restart", "round", "acknowledged", "gap", "received", "consumed"):
            m.d.comb += getattr(outbox, name).eq(getattr(inbox, name))
        m.d.comb += [
            receiver.line.eq(self.rx),
            inbox.intact.eq(deframer.intact),
            outbox.stalls.eq(self.stalls),
            self.tx.eq(transmitter.line),
            self.full.eq(outbox.full),
            self.restart.eq(inbox.restart),
        ]
        return m
