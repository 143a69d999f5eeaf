"""Frames as gateware: flags, escapes and the CRC, which is worked out a bit at a time."""

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from neuroadc.boards.protocol import CRC_BYTES, ESCAPE, ESCAPE_MASK, FLAG

#: One byte of a frame's body, or with `end` the mark that closes the frame.
BODY = data.StructLayout({"byte": 8, "end": 1})
#: Clocks from one byte to the next that a `Deframer` needs. A UART leaves it nearly 40.
BYTE_CLOCKS = 11

_POLYNOMIAL = 0xEDB88320
#: The CRC of any body that is followed by its own CRC.
_RESIDUE = 0x2144DF1C


def _serial_crc(m: Module, clear: Value, shift: Value, bit: Value, divide: Value) -> Signal:
    """The CRC-32 of the bits shifted in since `clear`. Without `divide`, it is shifted out."""
    crc = Signal(8 * CRC_BYTES, reset_less=True)
    feedback = divide & (crc[0] == bit)
    with m.If(clear):
        m.d.sync += crc.eq(0)
    with m.Elif(shift):
        m.d.sync += crc.eq(Cat(crc[1:], 1) ^ Mux(feedback, _POLYNOMIAL, 0))
    return crc


def _eight_clocks(m: Module, start: Value) -> Value:
    """High for the eight clocks after `start`."""
    count = Signal(4)
    with m.If(start):
        m.d.sync += count.eq(8)
    with m.Elif(count[3]):
        m.d.sync += count.eq(count + 1)
    return count[3]


class Deframer(wiring.Component):
    """Passes on a frame's bytes, its CRC included; then `end`, with `intact` if the CRC holds.

    Bytes must come at least `BYTE_CLOCKS` apart.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "bytes": In(stream.Signature(8, always_ready=True)),
                "body": Out(stream.Signature(BODY, always_ready=True)),
                "intact": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        byte, escaped, body = self.bytes.payload, Signal(), self.body
        plain, end = body.payload.byte, body.payload.end
        shifting = _eight_clocks(m, body.valid & ~end)
        crc = _serial_crc(m, body.valid & end, shifting, plain[0], divide=shifting)
        m.d.sync += [
            body.valid.eq(self.bytes.valid & (byte != ESCAPE)),
            self.intact.eq(crc == _RESIDUE),
        ]
        with m.If(self.bytes.valid):
            m.d.sync += [
                escaped.eq(byte == ESCAPE),
                plain.eq(byte ^ Mux(escaped, ESCAPE_MASK, 0)),
                end.eq(byte == FLAG),
            ]
        with m.Elif(shifting):
            m.d.sync += plain.eq(plain.rotate_right(1))
        return m


class Framer(wiring.Component):
    """Sends a flag, the body, its CRC when `end` comes, and a flag, escaping as it goes.

    It offers a byte at most 11 clocks after the one before was taken, if it has one.
    """

    def __init__(self) -> None:
        super().__init__({"body": In(stream.Signature(BODY)), "bytes": Out(stream.Signature(8))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        body, out = self.body, self.bytes
        plain, full, escaped = Signal(8, reset_less=True), Signal(), Signal()
        opened, closing, crc_byte = Signal(), Signal(), Signal(range(CRC_BYTES))
        flag, start = Signal(), Signal()

        # A byte of the body turns once through the CRC; a byte of the CRC is shifted out of it.
        shifting = _eight_clocks(m, start)
        crc = _serial_crc(m, ~opened, shifting, plain[0], divide=~closing)
        with m.If(shifting):
            m.d.sync += plain.eq(Cat(plain[1:], Mux(closing, crc[0], plain[0])))
        with m.Elif(~full):
            m.d.sync += plain.eq(body.payload.byte)

        # `plain` holds it until it is out: as itself, or as an escape and then masked.
        escape = ~flag & ~escaped & ((plain == FLAG) | (plain == ESCAPE))
        masked = plain ^ Mux(escaped, ESCAPE_MASK, 0)
        m.d.comb += [
            out.valid.eq(full & ~shifting),
            out.payload.eq(Mux(flag, FLAG, Mux(escape, ESCAPE, masked))),
        ]
        with m.If(out.valid & out.ready):
            m.d.sync += [escaped.eq(escape), full.eq(escape), flag.eq(0)]

        with m.If(~full & closing & (crc_byte == 0)):
            m.d.sync += [full.eq(1), flag.eq(1), closing.eq(0), opened.eq(0)]
        with m.Elif(~full & closing):
            m.d.comb += start.eq(1)
            m.d.sync += [full.eq(1), crc_byte.eq(crc_byte + 1)]
        with m.Elif(~full & body.valid & ~opened):
            m.d.sync += [full.eq(1), flag.eq(1), opened.eq(1)]
        with m.Elif(~full & body.valid):
            m.d.comb += [body.ready.eq(1), start.eq(1)]
            m.d.sync += [full.eq(1), closing.eq(body.payload.end), crc_byte.eq(body.payload.end)]
        return m
