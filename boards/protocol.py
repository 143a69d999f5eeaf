"""The link's constants and its frames, for the gateware and the host alike. See docs/link.md."""

import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

VERSION = 2
BAUD = 3_000_000
#: The vendor, product and serial number of a link on USB. The first two are pid.codes' for tests.
USB_DEVICE = (0x1209, 0x0001, "NEUROADC")

FLAG, ESCAPE, ESCAPE_MASK = 0x7E, 0x7D, 0x20
CRC_BYTES = 4
#: Bytes in the board's ring for each direction. Room in them is counted in pages.
WINDOW, PAGE = 1 << 14, 256
MAX_PAYLOAD = PAGE
#: Positions in the up stream count bytes, and wrap here.
POSITIONS = 1 << 16

#: Bits of a frame's first byte. With RESTART, the board's other seven bits are its VERSION.
RESTART, GAP, ROUND = 0x80, 0x40, 0x01
DOWN_HEADER = struct.Struct("<BBB")  # kind, number, acknowledged
UP_HEADER = struct.Struct("<BHBBB")  # kind, position, wanted, consumed, stalls

#: The up stream starts with the structure's hash, the number of lanes, the last slot, and the
#: features: whether the board stands in for the chip on pins, and whether its link is USB.
IDENTITY = struct.Struct("<8sBBB")
STANDS_IN, ON_USB = 1, 2
#: A stand-in ends each instant's words with the number of the last pulse's word, and its news.
TRAILER = np.dtype([("word", "<u2"), ("news", "u1")])
FIRED, IGNORED, SLIPPED, STOPPED = 1, 2, 4, 8
#: The down stream starts with writes: lane, slot and address, then the value.
WRITE_HEADER = struct.Struct("<BBH")
VALUE_BYTES = 5
#: Lane numbers that stand for the instrument's own registers, and for all lanes at once.
INSTRUMENT, ALL_LANES = 0xFE, 0xFF
MAX_LANES, MAX_SLOTS = 128, 256

#: Bytes between two flags, if every one is escaped.
LONGEST_FRAME = 2 * (UP_HEADER.size + MAX_PAYLOAD + CRC_BYTES)


class UpFrame(NamedTuple):
    """A frame from the board."""

    kind: int
    position: int
    wanted: int
    consumed: int
    stalls: int
    payload: bytes


def write_record(lane: int, slot: int, address: int, value: int) -> bytes:
    """One write to a register or a table entry."""
    unsigned = value % (1 << 8 * VALUE_BYTES)
    return WRITE_HEADER.pack(lane, slot, address) + unsigned.to_bytes(VALUE_BYTES, "little")


def encode_frame(body: bytes) -> bytes:
    """`body` and its CRC-32, escaped and between flags."""
    checked = body + zlib.crc32(body).to_bytes(CRC_BYTES, "little")
    return b"\x7e" + checked.replace(b"\x7d", b"\x7d\x5d").replace(b"\x7e", b"\x7d\x5e") + b"\x7e"


class FrameDecoder:
    """Finds the intact frames in a stream of bytes, however it is cut, and counts the rest."""

    def __init__(self) -> None:
        self.damaged = 0
        self._pending = b""

    def feed(self, data: bytes) -> Iterator[bytes]:
        """The bodies of the frames that `data` completes."""
        *frames, pending = (self._pending + data).split(b"\x7e")
        self._pending = pending[: LONGEST_FRAME + 1]
        for frame in filter(None, frames):
            plain = frame.replace(b"\x7d\x5e", b"\x7e").replace(b"\x7d\x5d", b"\x7d")
            body, crc = plain[:-CRC_BYTES], int.from_bytes(plain[-CRC_BYTES:], "little")
            if body and len(frame) <= LONGEST_FRAME and zlib.crc32(body) == crc:
                yield body
            else:
                self.damaged += 1
