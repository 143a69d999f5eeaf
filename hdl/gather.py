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
    """Model of `FlagGatherer`, for one channel or for several side by side."""

    def __init__(self, ratio: int, channels: int = 1) -> None:
        self._ratio, self._taken, self._so_far = ratio, 0, np.zeros(channels, dtype=np.uint8)

    def process(self, flags: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """The results that `flags` complete."""
        return self.process_columns(flags[:, None])[:, 0]

    def process_columns(self, flags: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """The same for samples × channels."""
        first, channels = self._ratio - self._taken, len(self._so_far)
        count, self._taken = divmod(self._taken + len(flags), self._ratio)
        gathered = np.zeros((count + 1, channels), dtype=np.uint8)
        gathered[0] = self._so_far
        if flags.any():  # which is seldom
            _gather(np.ascontiguousarray(flags), first, self._ratio, gathered)
        self._so_far = gathered[-1].copy()
        return gathered[:-1]


@kernel
def _gather(flags: NDArray[np.uint8], first: int, ratio: int, out: NDArray[np.uint8]) -> None:
    result, left = 0, first
    for row in range(len(flags)):
        for channel in range(flags.shape[1]):
            out[result, channel] |= flags[row, channel]
        result, left = (result + 1, ratio) if left == 1 else (result, left - 1)
