"""The engines that run on the CPU: `model` and `float`."""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from neuroadc.frontends.reference import ChannelsModel, groups
from neuroadc.frontends.setup import Setup
from neuroadc.result import Block
from neuroadc.runs.engines import Live, Tap, available_cores, live_words
from neuroadc.signals.stimulus import Stimulus

#: One block's words for each group of channels.
_Words = list[NDArray[np.int32]]
#: One group's codes and flags for one block.
_Output = tuple[NDArray[np.int64], NDArray[np.uint8]]

#: Modulator samples in a group's block that are worth a thread's wake-up.
_WORTH_A_THREAD = 1 << 14


def words_at_once(setup: Setup) -> int:
    """A block's length. Each channel gets a long turn, as far as some tens of megabytes allow."""
    per_word = len(setup.channels) * max(setup.interpolation // setup.ratio, 1)
    return max(min((1 << 20) // setup.interpolation, (1 << 21) // per_word), 1)


class Software:
    """The `model` engine, or with `exact` the `float` one. Channels are spread over the cores."""

    keeps_time = False

    def __init__(
        self, stimulus: Stimulus, stack: ExitStack, *, exact: bool, live: Live | None = None
    ) -> None:
        self._stimulus, self._stack, self._live, setup = stimulus, stack, live, stimulus.setup
        self.notes: list[str] = []
        self._groups = groups(len(setup.channels), available_cores())
        self._models = [ChannelsModel(setup, group, exact=exact) for group in self._groups]
        threads = min(available_cores(), len(self._models))
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None
        if self._pool:
            stack.callback(self._pool.shutdown, cancel_futures=True)

    def blocks(self, tap: Tap) -> Iterator[Block]:
        stimulus, left = self._stimulus, self._stimulus.count
        made = live_words(stimulus, self._live, self._stack) if self._live else None
        made = stimulus.stimulated(made or stimulus.unstimulated(words_at_once(stimulus.setup)))
        blocks = (
            [words[:, g.start : g.stop] for g in self._groups] for words in _tapped(made, tap)
        )
        ahead = self._pool if not self._live else None
        for outputs in self._overlapped(ahead, blocks) if ahead else self._plain(blocks):
            codes = np.concatenate([codes[:left] for codes, _ in outputs], axis=1, dtype=np.int32)
            flags = np.concatenate([flags[:left] for _, flags in outputs], axis=1)
            left -= len(codes)
            yield Block(codes, flags)

    def counters(self) -> dict[str, int]:
        return {"stalls": 0, "retransmissions": 0}

    def _plain(self, blocks: Iterator[_Words]) -> Iterator[list[_Output]]:
        for words in blocks:
            long = words[0][..., 0].size * self._stimulus.setup.interpolation >= _WORTH_A_THREAD
            each = self._pool.map if self._pool and long else map
            yield list(each(ChannelsModel.process, self._models, words))

    def _overlapped(
        self, pool: ThreadPoolExecutor, blocks: Iterator[_Words]
    ) -> Iterator[list[_Output]]:
        """Queue each block before awaiting the one before it, so that no core runs dry."""

        def turn(before: Future[_Output] | None, model: ChannelsModel, words: NDArray) -> _Output:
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


def _tapped(blocks: Iterator[NDArray[np.int32]], tap: Tap) -> Iterator[NDArray[np.int32]]:
    for words in blocks:
        tap(words)
        yield words
