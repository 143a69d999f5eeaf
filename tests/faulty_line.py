"""A line that damages bytes, and a board that only echoes, to try the link against."""

import random
from collections import Counter

import numpy as np
from amaranth.hdl import Module, ResetInserter, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from neuroadc.boards.gateware.link import Link
from neuroadc.boards.gateware.uart import Uart
from neuroadc.boards.protocol import BAUD

CLOCK = 12e6  # four clocks to a bit, which is the hardest case
KINDS = ("flip", "drop", "repeat", "flag", "burst", "hole")
#: What a serial driver keeps for a program that is not reading.
INPUT_BUFFER = 4096


class Echo(wiring.Component):
    """A `Link` that sends back each byte as many times as the first byte of the run says."""

    rx: In(1, init=1)
    tx: Out(1, init=1)

    def elaborate(self, platform):
        m, run = Module(), Module()
        m.submodules.link = link = Link(uart := Uart(CLOCK, BAUD))
        m.submodules.run = ResetInserter(link.restart)(run)
        m.d.comb += [
            uart.rx.eq(self.rx),
            self.tx.eq(uart.tx),
            link.up.payload.eq(link.down.payload),
        ]
        copies, made = Signal(8), Signal(8, init=1)
        with run.If(copies == 0):
            run.d.comb += link.down.ready.eq(1)
            with run.If(link.down.valid):
                run.d.sync += copies.eq(link.down.payload)
        with run.Else():
            run.d.comb += link.up.valid.eq(link.down.valid)
            with run.If(link.up.valid & link.up.ready):
                run.d.sync += made.eq(made + 1)
                with run.If(made == copies):
                    run.d.comb += link.down.ready.eq(1)
                    run.d.sync += made.eq(1)
        return m


def awkward_bytes(rng, size):
    """Random bytes, with stretches of flags, escapes and zeros."""
    data = bytearray()
    while len(data) < size:
        data += rng.randbytes(rng.randrange(400))
        data += bytes(rng.choices(rng.choice([b"\0", b"\x7e\x7d\x5e\x5d"]), k=rng.randrange(40)))
    return bytes(data[:size])


def echo(connection, data, copies=1):
    """Put `data` through an `Echo`, checking each byte as it comes back."""
    expected, done = np.frombuffer(data, np.uint8).repeat(copies).tobytes(), 0
    connection.write(bytes([copies]) + data)
    while done < len(expected):
        piece = connection.exchange()
        assert piece == expected[done : done + len(piece)], f"wrong bytes after {done}"
        done += len(piece)


def damage(rng, kind, data, at):
    """Put one fault into the bytearray `data`."""
    if kind == "flip":
        data[at] ^= 1 << rng.randrange(8)
    elif kind == "drop":
        del data[at]
    elif kind == "repeat":
        data.insert(at, data[at])
    elif kind == "flag":
        data[at] = rng.choice(b"\x7e\x7d")
    elif kind == "burst":  # as when a UART loses its place among the bits
        data[at : at + rng.randrange(1, 40)] = rng.randbytes(rng.randrange(1, 600))
    else:
        del data[at : at + rng.randrange(2, 600)]


class FaultyLine:
    """A `Port` round a virtual board, with a fault in every `spacing` bytes on average.

    `rubbish` bytes come first in both directions. `faults` counts by direction and kind.
    """

    name = "the faulty line"

    def __init__(self, board, seed=0, spacing=None, *, ways=("down", "up"), kinds=KINDS, rubbish=0):
        self.board, self.spacing, self.faults = board, spacing, Counter()
        self._rng, self._ways, self._kinds = random.Random(seed), ways, kinds
        self._waiting = self._rng.randbytes(rubbish)
        board.send(self._rng.randbytes(rubbish))

    def send(self, data):
        self.board.send(self._carry("down", data))

    def receive(self, wait=True):
        data, self._waiting = self._waiting + self._carry("up", self.board.receive()), b""
        return data

    def close(self):
        self.board.close()

    def pause(self, seconds):
        """The board runs on, and what overflows the host's input buffer is lost."""
        until = self.board.clocks + seconds * CLOCK
        while self.board.clocks < until:
            self._waiting = self.receive()[:INPUT_BUFFER]

    def _carry(self, way, data):
        if self.spacing is None or way not in self._ways:
            return data
        data, at = bytearray(data), 0.0
        while (at := at + self._rng.expovariate(1 / self.spacing)) < len(data):
            kind = self._rng.choice(self._kinds)
            damage(self._rng, kind, data, int(at))
            self.faults[way, kind] += 1
        return bytes(data)
