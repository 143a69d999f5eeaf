"""The four engines, behind one interface: stimulus words in, codes and flags out."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from itertools import repeat
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.progress import Progress
from neuroadc.frontends.frontend import Frontend
from neuroadc.frontends.reference import ChannelModel
from neuroadc.result import Block
from neuroadc.signals.stimulus import Stimulus

if TYPE_CHECKING:
    from neuroadc.boards.host.connection import Port
    from neuroadc.sim.virtual_board.compiled import VirtualBoard

ENGINES = ("float", "model", "rtl", "board")

#: Sees each block of words on its way in.
Tap = Callable[[NDArray[np.int32]], None]
#: One channel's codes and flags for one block.
_Output = tuple[NDArray[np.int64], NDArray[np.uint8]]


class Engine(Protocol):
    """One run on one engine."""

    def blocks(self, tap: Tap) -> Iterator[Block]:
        """The output, `stimulus.count` samples in all."""

    def counters(self) -> dict[str, int]:
        """`stalls` and `retransmissions` so far."""


def available_cores() -> int:
    """`$NEUROADC_THREADS`, or the cores that this process may use."""
    if (chosen := os.environ.get("NEUROADC_THREADS", "")).isdecimal():
        return max(int(chosen), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Software:
    """The `model` engine, or with `exact` the `float` one. Channels are spread over the cores."""

    def __init__(self, stimulus: Stimulus, stack: ExitStack, *, exact: bool) -> None:
        self._stimulus, setup = stimulus, stimulus.setup
        self._models = [ChannelModel(setup, i, exact=exact) for i in range(len(setup.channels))]
        threads = min(available_cores(), len(self._models))
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None
        if self._pool:
            stack.callback(self._pool.shutdown, cancel_futures=True)

    def blocks(self, tap: Tap) -> Iterator[Block]:
        setup, left = self._stimulus.setup, self._stimulus.count
        # Each channel gets a long turn, as far as some tens of megabytes allow.
        per_word = len(self._models) * max(setup.interpolation // setup.ratio, 1)
        size = max(min((1 << 20) // setup.interpolation, (1 << 21) // per_word), 1)
        blocks = (words.swapaxes(0, 1) for words in _tapped(self._stimulus.blocks(size), tap))
        for outputs in self._overlapped(self._pool, blocks) if self._pool else self._plain(blocks):
            codes = np.stack([codes[:left] for codes, _ in outputs], axis=1, dtype=np.int32)
            flags = np.stack([flags[:left] for _, flags in outputs], axis=1)
            left -= len(codes)
            yield Block(codes, flags)

    def counters(self) -> dict[str, int]:
        return {"stalls": 0, "retransmissions": 0}

    def _plain(self, blocks: Iterator[NDArray[np.int32]]) -> Iterator[list[_Output]]:
        for words in blocks:
            yield list(map(ChannelModel.process, self._models, words))

    def _overlapped(
        self, pool: ThreadPoolExecutor, blocks: Iterator[NDArray[np.int32]]
    ) -> Iterator[list[_Output]]:
        """Queue each block before awaiting the one before it, so that no core runs dry."""

        def turn(before: Future[_Output] | None, model: ChannelModel, words: NDArray) -> _Output:
            if before:  # it was queued earlier, so it has a thread already
                before.result()
            return model.process(words)

        running: list[Future[_Output]] = []
        while True:
            try:
                words = next(blocks)
            except Exception as end:  # what came before a fault in the input is still given
                if running:
                    yield [future.result() for future in running]
                if isinstance(end, StopIteration):
                    return
                raise
            turns = zip(running or repeat(None), self._models, words, strict=False)
            earlier, running = running, [pool.submit(turn, *arguments) for arguments in turns]
            if earlier:
                yield [future.result() for future in earlier]


class Hardware:
    """The `rtl` and `board` engines: the host driver, on a virtual port or a real one."""

    def __init__(self, stimulus: Stimulus, stack: ExitStack, port: "Port", rebuild: str) -> None:
        from neuroadc.boards.host.driver import Driver

        self._stimulus = stimulus
        self._driver = stack.enter_context(closing(Driver(port, stimulus.setup, rebuild)))

    def blocks(self, tap: Tap) -> Iterator[Block]:
        stimulus, setup = self._stimulus, self._stimulus.setup
        size = max(4096 // len(setup.channels), 1)
        words = _tapped(stimulus.blocks(size), tap)
        generated, behind = stimulus.generated, 0.0
        for codes, flags in self._driver.run(generated or words, stimulus.count):
            if generated:  # the board makes its own input; the tap sees the model's copy
                behind += len(codes) * setup.ratio / setup.interpolation
                while behind > 0 and next(words, None) is not None:
                    behind -= size
            yield Block(codes, flags)

    def counters(self) -> dict[str, int]:
        connection = self._driver.connection
        return {"stalls": connection.stalls, "retransmissions": connection.retransmissions}


def _tapped(blocks: Iterator[NDArray[np.int32]], tap: Tap) -> Iterator[NDArray[np.int32]]:
    for words in blocks:
        tap(words)
        yield words


def virtual_board(frontend: Frontend, board: str | None, progress: Progress) -> "VirtualBoard":
    """The instrument as it would be built for `board`: by default the smallest that suits it."""
    from neuroadc.boards.flow.layout import plan_layout
    from neuroadc.boards.gateware.instrument import Instrument
    from neuroadc.boards.table import find_board
    from neuroadc.sim.virtual_board.compiled import VirtualBoard, compile_instrument

    board = board or ("icebreaker" if frontend.parameters.channels == 1 else "ulx3s-85f")
    layout = plan_layout(frontend, find_board(board))
    return VirtualBoard(compile_instrument(Instrument(frontend, layout), progress), layout.clock)
