"""All that passes between the chip's clock, `sync`, and the controller's, `spi`."""

from amaranth.hdl import Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out


class Synchronizer(wiring.Component):
    """Two flip-flops in a row, on the receiving clock.

    `sent` must come straight from flip-flops, and change by one bit at a time. `seen` is then
    always a value that `sent` has had.
    """

    def __init__(self, bits: int, domain: str, init: int = 0) -> None:
        self._domain = domain
        self.settling = Signal(bits, init=init)
        super().__init__({"sent": In(bits), "seen": Out(bits, init=init)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.d[self._domain] += [self.settling.eq(self.sent), self.seen.eq(self.settling)]
        return m


def gray(count: Value) -> Value:
    """`count` in the code in which neighbours differ by one bit."""
    return count ^ count >> 1


class FrameFifo(wiring.Component):
    """`depth` frames of `words` words, written on `sync` and read on `spi`. Either clock may stop.

    While there is `room`, `write` stores a word of the next frame, in any order, and `commit` hands
    that frame over. While one is `available`, `read_data` is the word that `read_index` named a
    clock ago, and `pop` drops the frame. `waiting` is `available` as the writer sees it. Only two
    Gray-coded counts of frames cross, so a reader never sees part of a frame.
    """

    def __init__(self, bits: int, words: int, depth: int) -> None:
        self.words, self.depth = words, depth
        width = depth.bit_length()
        self.committed, self.popped = Signal(width), Signal(width)
        self.committed_gray, self.popped_gray = Signal(width), Signal(width)
        self.to_spi, self.to_chip = Synchronizer(width, "spi"), Synchronizer(width, "sync")
        self.frames = Memory(shape=bits, depth=depth * words, init=[])
        super().__init__(
            {
                "room": Out(1),
                "waiting": Out(1),
                "write": In(1),
                "write_index": In(range(words)),
                "write_data": In(bits),
                "commit": In(1),
                "available": Out(1),
                "more": Out(1),
                "read_index": In(range(words)),
                "read_data": Out(bits),
                "pop": In(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.frames = self.frames
        m.submodules.to_spi = to_spi = self.to_spi
        m.submodules.to_chip = to_chip = self.to_chip
        write, read = self.frames.write_port(), self.frames.read_port(domain="spi")
        next_committed, next_popped = Signal.like(self.committed), Signal.like(self.popped)
        whole_turn = self.depth | self.depth >> 1  # by which Gray codes `depth` apart differ
        m.d.comb += [
            next_committed.eq(self.committed + 1),
            next_popped.eq(self.popped + 1),
            to_spi.sent.eq(self.committed_gray),
            to_chip.sent.eq(self.popped_gray),
            self.room.eq(self.committed_gray != to_chip.seen ^ whole_turn),
            self.available.eq(self.popped_gray != to_spi.seen),
            self.more.eq(self.available & (gray(next_popped) != to_spi.seen)),
            write.addr.eq(self.committed[:-1] * self.words + self.write_index),
            write.data.eq(self.write_data),
            write.en.eq(self.write & self.room),
            read.addr.eq(self.popped[:-1] * self.words + self.read_index),
            self.read_data.eq(read.data),
        ]
        m.d.sync += self.waiting.eq(self.committed_gray != to_chip.seen)
        with m.If(self.commit & self.room):
            m.d.sync += self.committed.eq(next_committed)
            m.d.sync += self.committed_gray.eq(gray(next_committed))
        with m.If(self.pop & self.available):
            m.d.spi += [self.popped.eq(next_popped), self.popped_gray.eq(gray(next_popped))]
        return m
