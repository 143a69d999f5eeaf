"""A stimulation artifact on the stimulus words: a pulse from a table, then a tail that decays.

For each word after a pulse is fired, with `n` counting from 0:

    value = table[n] + tail     while n < length
    tail += table[length]       at n = length, which ends the pulse
    tail *= keep / 2 ** 24      after every word, so the tails of successive pulses add up
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from numpy.typing import NDArray

from neuroadc.analog_models.fixed import INPUT_BITS, INPUT_LIMIT, limit, limited
from neuroadc.analog_models.loadables import Loadables, Loads
from neuroadc.base.errors import InputError
from neuroadc.base.kernel import kernel

KEEP_BITS = 24
#: Entries in the gateware's tables.
TABLE_DEPTH = 256
_GUARD = 8
_TAIL_SWING = (1 << INPUT_BITS + _GUARD - 1) - 1


class ArtifactWords(NamedTuple):
    """What is loaded. `tables` is inputs × (length + 1), in stimulus words."""

    tables: NDArray[np.int64]
    keep: int

    @property
    def length(self) -> int:
        """Words in a pulse. The next may be fired one word after its end."""
        return self.tables.shape[1] - 1

    def loads(self) -> Loads:
        """The values for an `ArtifactGenerator`."""
        if self.length >= TABLE_DEPTH:
            raise InputError(
                f"a board holds a pulse of up to {TABLE_DEPTH - 1} stimulus words, and this one "
                f"takes {self.length}; shorten the artifact's `width`"
            )
        padded = np.pad(self.tables, ((0, 0), (0, TABLE_DEPTH - 1 - self.length)))
        tables = {f"artifact_{index}": table for index, table in enumerate(padded)}
        return {**tables, "artifact_length": self.length, "artifact_keep": self.keep}


class ArtifactGenerator(wiring.Component):
    """Works out the artifact of one word after another, in about 30 clocks each, on no multiplier.

    While `valid`, `added` gives a word with its artifact, and `take` moves on. While `idle` too,
    `fire` starts a pulse on this very word, which is then valid again in two clocks, and `marked`.
    """

    def __init__(self, loadables: Loadables, inputs: int) -> None:
        self._tables = [
            loadables.table(f"artifact_{index}", signed(INPUT_BITS), TABLE_DEPTH, common=True)
            for index in range(inputs)
        ]
        self._length = loadables.register("artifact_length", range(TABLE_DEPTH), common=True)
        self._keep = loadables.register("artifact_keep", KEEP_BITS, common=True)
        self._halves = [Signal(signed(INPUT_BITS), name=f"half_{n}") for n in range(inputs)]
        super().__init__(
            {"fire": In(1), "take": In(1), "valid": Out(1), "idle": Out(1), "marked": Out(1)}
        )

    def added(self, m: Module, word: Value) -> Value:
        """`word`, with its inputs side by side, plus the artifact.

        The lowest bits take no part in the sums. The first is the canceller's trigger.
        """
        parts = []
        for index, half in enumerate(self._halves):
            part = word.word_select(index, INPUT_BITS)
            total, _ = limited(m, part[1:].as_signed() + half, Const(INPUT_LIMIT // 2), "electrode")
            parts.append(Cat(part[0] if index else part[0] | self.marked, total))
        return Cat(parts)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        place, playing, bit = Signal(range(TABLE_DEPTH)), Signal(), Signal(range(KEEP_BITS))
        summing, decaying, settling, ending = (Signal() for _ in range(4))
        m.d.comb += [ending.eq(playing & (place == self._length)), self.idle.eq(~playing)]
        with m.FSM():
            with m.State("FETCH"):
                m.next = "SUM"
            with m.State("SUM"):
                m.d.comb += summing.eq(1)
                m.next = "OFFER"
            with m.State("OFFER"):
                m.d.comb += self.valid.eq(1)
                with m.If(self.fire):
                    m.d.sync += [playing.eq(1), self.marked.eq(1)]
                    m.next = "FETCH"
                with m.Elif(self.take):
                    m.d.sync += [self.marked.eq(0), playing.eq(playing & ~ending)]
                    m.d.sync += place.eq(Mux(playing & ~ending, place + 1, 0))
                    m.next = "DECAY"
            with m.State("DECAY"):
                m.d.comb += decaying.eq(1)
                m.d.sync += bit.eq(bit + 1)
                with m.If(bit == KEEP_BITS - 1):
                    m.d.sync += bit.eq(0)
                    m.next = "SETTLE"
            with m.State("SETTLE"):
                m.d.comb += settling.eq(1)
                m.next = "SUM"

        for (index, entry), half in zip(self._tables, self._halves, strict=True):
            tail, product = (Signal(signed(INPUT_BITS + _GUARD)) for _ in range(2))
            kicked = product + (Mux(ending, entry, 0) << _GUARD)
            held, _ = limited(m, kicked, Const(_TAIL_SWING), "tail")
            m.d.comb += index.eq(place)
            with m.If(decaying):
                m.d.sync += product.eq(product + Mux(self._keep.bit_select(bit, 1), tail, 0) >> 1)
            with m.If(settling):
                m.d.sync += [tail.eq(held), product.eq(0)]
            with m.If(summing):
                m.d.sync += half.eq(Mux(playing & ~ending, entry, 0) + (tail >> _GUARD) >> 1)
        return m


class ArtifactModel:
    """Model of `ArtifactGenerator`, for tables of any length."""

    def __init__(self, words: ArtifactWords) -> None:
        self._words = words
        self._tails = np.zeros(len(words.tables), dtype=np.int64)
        self._place = words.length + 1

    def add(self, words: NDArray[np.int32], fired: Sequence[int]) -> NDArray[np.int32]:
        """`words`, samples × channels × inputs, with pulses fired at those of these indices."""
        marks, halves = np.zeros(len(words), np.int32), np.empty(words.shape[::2], np.int32)
        marks[list(fired)] = 1
        self._place = _play(*self._words, marks, self._place, self._tails, halves)
        distinct = words[:, :1] if words.strides[1] == 0 else words
        swing = INPUT_LIMIT // 2
        total = np.clip((distinct >> 1) + halves[:, None], ~swing, swing) << 1 | distinct & 1
        total[..., 0] |= marks[:, None]
        return np.broadcast_to(total, words.shape)


@kernel
def _play(
    tables: NDArray[np.int64],
    keep: int,
    marks: NDArray[np.int32],
    place: int,
    tails: NDArray[np.int64],
    halves: NDArray[np.int32],
) -> int:
    length = tables.shape[1] - 1
    for n in range(len(marks)):
        if marks[n]:
            place = 0
        for index in range(len(tails)):
            tail = tails[index]
            if place == length:
                tail = limit(tail + (tables[index, place] << _GUARD), _TAIL_SWING)
            pulse = tables[index, place] if place < length else 0
            halves[n, index] = pulse + (tail >> _GUARD) >> 1
            tails[index] = tail * keep >> KEEP_BITS
        place = min(place + 1, length + 1)
    return place
