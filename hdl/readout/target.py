"""The SPI target's shift register and its CRC."""

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from neuroadc.hdl.readout.layout import (
    COMMAND_BITS,
    COUNTER_BITS,
    CRC_BITS,
    CRC_POLYNOMIAL,
    CRC_START,
    FLAG_BITS,
    FRAME_STATUS,
    REGISTER_BITS,
    STATUS_BITS,
    VERSION,
    ReadoutMap,
)

#: A frame's first word in the FIFO. Each of the others is `Cat(flags, code)`.
HEAD = data.StructLayout({"counter": COUNTER_BITS, "overrun": 1})


def stored_bits(plan: ReadoutMap) -> int:
    """The width of a word in the FIFO."""
    return max(HEAD.size, FLAG_BITS + plan.code_bits)


class SpiTarget(wiring.Component):
    """Answers one command after another. It runs on `sclk`, and is in reset while not selected.

    `out` is the bit for the next falling edge. The command's eight clocks bring the synchronizers
    up to date. A write, and the `pop` of a frame, come with their last bit, so a transfer that is
    cut short changes nothing.
    """

    def __init__(self, plan: ReadoutMap) -> None:
        self._plan = plan
        super().__init__(
            {
                "mosi": In(1),
                "out": Out(1),
                "available": In(1),
                "more": In(1),
                "index": Out(range(plan.channels + 1)),
                "stored": In(stored_bits(plan)),
                "pop": Out(1),
                "read_address": Out(COMMAND_BITS - 1),
                "read_data": In(REGISTER_BITS),
                "write": Out(1),
                "write_address": Out(COMMAND_BITS - 1),
                "write_data": Out(REGISTER_BITS),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, plan = Module(), self._plan
        shifter = Signal(REGISTER_BITS)
        crc = Signal(CRC_BITS, init=CRC_START)
        left = Signal(range(REGISTER_BITS), init=COMMAND_BITS - 1)
        writing = Signal()
        has_frame = Signal()
        last_word = Signal()
        last_bit = Signal()

        def send(value: Value, bits: int) -> None:
            m.d.sync += [shifter.eq(value.shift_left(REGISTER_BITS - bits)), left.eq(bits - 1)]

        def divide() -> None:
            m.d.comb += self.out.eq(shifter[-1])
            m.d.sync += crc.eq(crc << 1 ^ Mux(crc[-1] ^ shifter[-1], CRC_POLYNOMIAL, 0))

        m.d.comb += [
            last_bit.eq(left == 0),
            self.read_address.eq(shifter),
            self.write_data.eq(Cat(self.mosi, shifter)),
        ]
        m.d.sync += [shifter.eq(self.write_data), left.eq(left - 1)]
        with m.FSM():
            with m.State("COMMAND"):
                m.d.sync += crc.eq(CRC_START)
                with m.If(last_bit & (self.read_address == 0)):
                    send(self._head(), STATUS_BITS + COUNTER_BITS)
                    m.d.sync += [has_frame.eq(self.available), self.index.eq(1)]
                    m.next = "FRAME"
                with m.Elif(last_bit):
                    send(self.read_data, REGISTER_BITS)
                    m.d.sync += [self.write_address.eq(self.read_address), writing.eq(self.mosi)]
                    m.next = "REGISTER"
            with m.State("FRAME"):
                divide()
                with m.If(last_bit & last_word):
                    m.d.sync += [left.eq(CRC_BITS - 1), last_word.eq(0)]
                    m.next = "CRC"
                with m.Elif(last_bit):
                    send(Mux(has_frame, self._word(), 0), 8 * plan.word_bytes)
                    at_end = self.index == plan.channels
                    m.d.sync += [
                        last_word.eq(at_end),
                        self.index.eq(Mux(at_end, 0, self.index + 1)),
                    ]
            with m.State("REGISTER"):
                divide()
                with m.If(last_bit):
                    m.d.comb += self.write.eq(writing)
                    m.d.sync += left.eq(CRC_BITS - 1)
                    m.next = "CRC"
            with m.State("CRC"):
                m.d.comb += self.out.eq(crc[-1])
                m.d.sync += crc.eq(crc << 1)
                with m.If(last_bit):
                    m.d.comb += self.pop.eq(has_frame)
                    m.d.sync += [left.eq(COMMAND_BITS - 1), has_frame.eq(0)]
                    m.next = "COMMAND"
        return m

    def _head(self) -> Value:
        head = HEAD(self.stored[: HEAD.size])
        status = {"valid": Const(1), "overrun": head.overrun, "more": self.more}
        fields = Cat(head.counter, *(status[name] for name in FRAME_STATUS))
        return Mux(self.available, fields, 0) | VERSION << COUNTER_BITS + STATUS_BITS - 4

    def _word(self) -> Value:
        bits = self._plan.code_bits
        gap = Const(0, 8 * self._plan.word_bytes - bits - FLAG_BITS)
        return Cat(self.stored[:FLAG_BITS], gap, self.stored[FLAG_BITS:][:bits])
