"""Flags that go with fast samples, carried over to the slow sample that those make."""

import numpy as np
from amaranth.hdl import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from numpy.typing import NDArray

from neuroadc.base.kernel import kernel

_QUEUE = 4


class FlagGatherer(wiring.Component):
    """ORs `flags` over each `ratio` strobes of `put`, and queues the result while filters work.

    `gathered` is the oldest result, even in the clock that completes it; `get` drops it. Up to
    three may wait.
    """

    def __init__(self, bits: int, ratio: int) -> None:
        self._ratio = ratio
        super().__init__({"flags": In(bits), "put": In(1), "get": In(1), "gathered": Out(bits)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bits = len(self.flags)
        count, so_far = Signal(range(self._ratio)), Signal(bits)
        queue, head, tail = Signal(_QUEUE * bits), Signal(range(_QUEUE)), Signal(range(_QUEUE))
        flags = so_far | self.flags
        with m.If(self.put & (count == self._ratio - 1)):
            m.d.sync += [count.eq(0), so_far.eq(0), tail.eq(tail + 1)]
            m.d.sync += queue.word_select(tail, bits).eq(flags)
        with m.Elif(self.put):
            m.d.sync += [count.eq(count + 1), so_far.eq(flags)]
        with m.If(self.get):
            m.d.sync += head.eq(head + 1)
        m.d.comb += self.gathered.eq(Mux(head == tail, flags, queue.word_select(head, bits)))
        return m


class FlagGathererModel:
    """Model of `FlagGatherer`."""

    def __init__(self, ratio: int) -> None:
        self._ratio, self._state = ratio, np.zeros(2, dtype=np.int64)

    def process(self, flags: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """The results that `flags` complete."""
        gathered = np.empty((self._state[0] + len(flags)) // self._ratio, dtype=np.uint8)
        _gather(flags, self._ratio, self._state, gathered)
        return gathered


@kernel
def _gather(
    flags: NDArray[np.uint8], ratio: int, state: NDArray[np.int64], out: NDArray[np.uint8]
) -> None:
    count, so_far = state[0], np.uint8(state[1])
    start = 0
    for index in range(len(out) + 1):
        stop = min(start + ratio - count, len(flags))
        for n in range(start, stop):
            so_far = np.uint8(so_far | flags[np.uint64(n)])
        start, count = stop, count + stop - start
        if count == ratio:
            out[index] = so_far
            count, so_far = 0, np.uint8(0)
    state[0], state[1] = count, so_far
