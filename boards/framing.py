"""Frames as gateware: flags, escapes and the CRC."""

from amaranth.hdl import Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.crc.catalog import CRC32_ISO_HDLC
from amaranth.lib.wiring import In, Out

from boards.protocol import CRC_BYTES, ESCAPE, ESCAPE_MASK, FLAG

#: One byte of a frame's body, or with `end` the mark that closes the frame.
BODY = data.StructLayout({"byte": 8, "end": 1})


class Deframer(wiring.Component):
    """Passes on a frame's bytes, its CRC included; then `end`, with `intact` if the CRC holds."""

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
        m.submodules.crc = crc = CRC32_ISO_HDLC(data_width=8).create()
        byte, escaped, body = self.bytes.payload, Signal(), self.body
        m.d.sync += body.valid.eq(self.bytes.valid & (byte != ESCAPE))
        with m.If(self.bytes.valid):
            m.d.sync += [
                escaped.eq(byte == ESCAPE),
                body.payload.byte.eq(byte ^ Mux(escaped, ESCAPE_MASK, 0)),
                body.payload.end.eq(byte == FLAG),
                self.intact.eq(crc.match_detected),
            ]
        m.d.comb += [
            crc.data.eq(body.payload.byte),
            crc.valid.eq(body.valid & ~body.payload.end),
            crc.start.eq(body.valid & body.payload.end),
        ]
        return m


class Framer(wiring.Component):
    """Sends a flag, the body, its CRC when `end` comes, and a flag, escaping as it goes."""

    def __init__(self) -> None:
        super().__init__({"body": In(stream.Signature(BODY)), "bytes": Out(stream.Signature(8))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.crc = crc = CRC32_ISO_HDLC(data_width=8).create()
        body, out = self.body, self.bytes
        plain, full, escaped = Signal(8), Signal(), Signal()
        flag, crc_byte = Signal(), Signal(range(CRC_BYTES))

        # `plain` holds one byte until it is out: as itself, or as an escape and then masked.
        special = ~flag & ((plain == FLAG) | (plain == ESCAPE))
        with m.If(full & (out.ready | ~out.valid)):
            masked = Mux(escaped, plain ^ ESCAPE_MASK, ESCAPE)
            m.d.sync += [out.valid.eq(1), out.payload.eq(Mux(special, masked, plain))]
            m.d.sync += [escaped.eq(special & ~escaped), full.eq(special & ~escaped)]
        with m.Elif(out.ready):
            m.d.sync += out.valid.eq(0)

        m.d.comb += crc.data.eq(body.payload.byte)
        with m.FSM():
            with m.State("OPEN"), m.If(~full & body.valid):
                m.d.comb += crc.start.eq(1)
                m.d.sync += [plain.eq(FLAG), flag.eq(1), full.eq(1)]
                m.next = "BODY"
            with m.State("BODY"), m.If(~full & body.valid):
                m.d.comb += body.ready.eq(1)
                with m.If(body.payload.end):
                    m.next = "CRC"
                with m.Else():
                    m.d.comb += crc.valid.eq(1)
                    m.d.sync += [plain.eq(body.payload.byte), flag.eq(0), full.eq(1)]
            with m.State("CRC"), m.If(~full):
                m.d.sync += [plain.eq(crc.crc.word_select(crc_byte, 8)), flag.eq(0), full.eq(1)]
                m.d.sync += crc_byte.eq(crc_byte + 1)
                with m.If(crc_byte == CRC_BYTES - 1):
                    m.next = "CLOSE"
            with m.State("CLOSE"), m.If(~full):
                m.d.sync += [plain.eq(FLAG), flag.eq(1), full.eq(1)]
                m.next = "OPEN"
        return m
