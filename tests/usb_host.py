"""A full-speed USB host on the wires D+ and D-, written from the USB 2.0 specification."""

import random
import struct
from collections import Counter
from itertools import pairwise

import numpy as np
from wired_board import WiredBoard

SE0, J, K, DRIVEN = 0, 1, 2, 4
OUT, IN, SETUP, DATA0, DATA1, ACK, NAK, STALL = 0x1, 0x9, 0xD, 0x3, 0xB, 0x2, 0xA, 0xE
#: The device's clock, and its ticks in one of the host's bits: it runs 0.16% fast.
CLOCK = 625e6 / 13
BIT = CLOCK / 12e6
#: The first two are the bus's, which USB mends. The others are a driver's, which the link must.
FAULTS = ("data", "ack", "drop", "repeat")


def bits_of(value, count):
    return [value >> n & 1 for n in range(count)]


def crc(bits, width, polynomial):
    register = (1 << width) - 1
    for bit in bits:
        register = register >> 1 ^ polynomial * (register & 1 ^ bit)
    return [1 - bit for bit in bits_of(register, width)]


def with_crc16(data):
    bits = [bit for byte in data for bit in bits_of(byte, 8)]
    return bits + crc(bits, 16, 0xA001)


class UsbHost(WiredBoard):
    """A `Port`, once `enumerate` has run. Each fault hits a packet with the chance `risk`."""

    name = "the virtual USB bus"

    def __init__(self, library):
        super().__init__(library, CLOCK)
        self.address, self.endpoint, self.risk = 0, None, dict.fromkeys(FAULTS, 0.0)
        self.faults, self._rng = Counter(), random.Random(0)
        self._toggles, self._unsent = Counter(), bytearray()

    def _fails(self, way, kind):
        failed = self._rng.random() < self.risk[kind]
        self.faults[way, kind] += failed
        return failed

    def _say(self, pid, bits=()):
        levels, level, ones = [], J, 0
        for bit in [*bits_of(0x80, 8), *bits_of(pid | (pid ^ 15) << 4, 8), *bits]:
            for sent in [bit, 0] if (ones := (ones + 1) * bit) == 6 else [bit]:
                level ^= 0 if sent else J | K
                levels.append(level)
            ones %= 6
        levels = np.array([J, J, *levels, SE0, SE0, J])
        self.play(levels[(np.arange(int(len(levels) * BIT)) / BIT).astype(int)])

    def _token(self, pid, endpoint):
        bits = bits_of(self.address | endpoint << 7, 11)
        self._say(pid, bits + crc(bits, 5, 0x14))

    def _hear(self):
        """The PID and the data of the answer, which must start within 16 bit times; or None."""
        wires = self.play([J] * 64)
        while wires[-1] & DRIVEN:
            wires = np.append(wires, self.play([J] * 16))
        if not len(start := np.flatnonzero(wires == K | DRIVEN)):
            return None, b""
        levels = [J, *(wires[start[0] + 2 :: 4] & 3).tolist()]
        bits, ones = [], 0
        for before, level in pairwise(levels[: levels.index(SE0)]):
            assert ones < 6 or level != before, "a stuffed bit is missing"
            bits += [int(level == before)] * (ones < 6)
            ones = (ones + 1) * (level == before)
        sync, pid, *rest = np.packbits(bits, bitorder="little").tolist()
        assert sync == 0x80 and pid >> 4 == ~pid & 15
        assert not rest or with_crc16(rest[:-2]) == bits[16:]
        return pid & 15, bytes(rest[:-2])

    def _out(self, endpoint, data, token=OUT):
        for _ in range(100):
            self._token(token, endpoint)
            bits = with_crc16(data)
            bits[0] ^= self._fails("down", "data")
            self._say((DATA0, DATA1)[self._toggles[OUT, endpoint]], bits)
            pid, _ = self._hear()
            assert pid != STALL
            if pid == ACK and not self._fails("down", "ack"):
                self._toggles[OUT, endpoint] ^= 1
                return
        raise AssertionError("the device takes no packet")

    def _in(self, endpoint):
        """A new packet, or None."""
        self._token(IN, endpoint)
        pid, data = self._hear()
        assert pid in (DATA0, DATA1, NAK)
        if pid == NAK or self._fails("up", "data"):
            self.play([J] * 80)
            return None
        if self._fails("up", "ack"):
            self.play([J] * 80)
        else:
            self._say(ACK)
        if pid != (DATA0, DATA1)[self._toggles[IN, endpoint]]:
            return None
        self._toggles[IN, endpoint] ^= 1
        return data

    def control(self, kind, request, value=0, index=0, length=0, data=b""):
        self._toggles[OUT, 0], self._toggles[IN, 0], answer = 0, 1, b""
        self._out(0, struct.pack("<BBHHH", kind, request, value, index, length or len(data)), SETUP)
        if data:
            self._out(0, data)
        for _ in range(100):
            if (packet := self._in(0)) is not None:
                answer += packet
                if len(packet) < 64 or len(answer) == length:
                    break
        else:
            raise AssertionError("the device does not answer")
        if length:
            self._out(0, b"")
        return answer

    def enumerate(self):
        """As a system does, and then a program that opens the port. Gives the descriptors."""
        self.play([J] * 500 + [SE0] * 5000 + [J] * 500)
        device = self.control(0x80, 6, 0x100, length=64)
        self.control(0, 5, 23)
        self.address = 23
        size = self.control(0x80, 6, 0x200, length=9)[2]
        rest, descriptors = self.control(0x80, 6, 0x200, length=size), [device]
        while rest:
            descriptors.append(rest[: rest[0]])
            rest = rest[rest[0] :]
        descriptors.append(self.control(0x80, 6, 0x300 | device[16], 0x409, 255))
        self.control(0, 9, 1)
        self.control(0x21, 0x20, data=struct.pack("<IBBB", 3_000_000, 0, 0, 8))
        self.control(0x21, 0x22, 3)
        (self.endpoint,) = {d[2] & 15 for d in descriptors if d[1] == 5 and d[3] == 2}
        return descriptors

    def _copies(self, way):
        return 0 if self._fails(way, "drop") else 1 + self._fails(way, "repeat")

    def send(self, data):
        self._unsent += data

    def receive(self, wait=True):
        data, until = b"", self.clocks + CLOCK / 2000
        while self.clocks < until:
            if self._unsent:
                for _ in range(self._copies("down")):
                    self._out(self.endpoint, self._unsent[:64])
                del self._unsent[:64]
            if packet := self._in(self.endpoint):
                data += packet * self._copies("up")
        return data
