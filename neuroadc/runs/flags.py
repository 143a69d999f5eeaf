"""Putting each flag on the output sample that shows its cause."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neuroadc.analog_models.fixed import INPUT_LIMIT
from neuroadc.frontends.setup import Setup
from neuroadc.result import OVERLOAD, UNSURE, Block


class Flagger:
    """Engines flag the output that is made as something happens; the decimator shows it later.

    This delays the flags to match, and adds an overload wherever the stimulus had to be limited.
    The canceller comes after the decimator, so its mark is in place already.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        delay = setup.decimator.delay + (setup.ratio - 1) / 2 if setup.decimator else 0
        self._waiting = np.zeros((round(delay / setup.ratio), len(setup.channels)), dtype=np.uint8)
        self._limited = np.empty((0, 2), dtype=np.int64)  # output sample, channel
        self._words = self._samples = 0

    def watch(self, words: NDArray[np.int32]) -> None:
        """The next stimulus words, before the output that they cause."""
        setup = self._setup
        distinct = words[:, :1] if words.strides[1] == 0 else words
        if max(distinct.max(), -distinct.min()) >= INPUT_LIMIT - 1:
            places = np.argwhere((np.abs(words) >= INPUT_LIMIT - 1).any(axis=2))
            times = (self._words + places[:, 0]) / setup.word_rate + setup.latency
            places[:, 0] = np.maximum(np.rint(times * setup.rate), 0)
            self._limited = np.concatenate([self._limited, places])
        self._words += len(words)

    def align(self, block: Block) -> Block:
        """The next output, with its flags in their places."""
        count = len(block.codes)
        marks = block.flags & UNSURE
        early: NDArray[Any] = np.concatenate([self._waiting, block.flags ^ marks])
        flags: NDArray[Any] = early[:count] | marks
        self._waiting = early[count:]
        due = self._limited[:, 0] < self._samples + count
        samples, channels = self._limited[due].T
        flags[np.maximum(samples - self._samples, 0), channels] |= OVERLOAD
        self._limited, self._samples = self._limited[~due], self._samples + count
        return replace(block, flags=flags)
