"""Runs that differ only in their seed, side by side in the kernel's vector lanes."""

from collections.abc import Sequence

import numpy as np

from neuroadc.base.progress import Progress
from neuroadc.frontends.reference import ChannelsModel
from neuroadc.result import Block, Result
from neuroadc.runs.flags import Flagger
from neuroadc.runs.software import words_at_once
from neuroadc.runs.stream import Stream, stimulus_of


def run_together(streams: Sequence[Stream], progress: Progress) -> list[Result]:
    """What each of `streams` would give alone. They have one channel, on `model` or `float`."""
    stimuli = list(map(stimulus_of, streams))
    setup, count, done = stimuli[0].setup, stimuli[0].count, 0
    dies = [stimulus.setup.dies[0] for stimulus in stimuli]
    exact = streams[0].info.engine == "float"
    model = ChannelsModel(setup, range(len(dies)), exact=exact, dies=dies)
    flaggers = [Flagger(stimulus.setup) for stimulus in stimuli]
    codes, flags = (
        np.empty((len(dies), count, 1), np.int32),
        np.empty((len(dies), count, 1), np.uint8),
    )
    # Each has its own stimulus, since the seed also picks the electrodes' noise.
    for words in zip(*(stimulus.blocks(words_at_once(setup)) for stimulus in stimuli), strict=True):
        new, marks = model.process(np.concatenate(words, axis=1))
        new, marks = new[: count - done], marks[: count - done]
        rows, done = slice(done, done + len(new)), done + len(new)
        for n, flagger in enumerate(flaggers):
            flagger.watch(words[n])
            block = flagger.align(Block(new[:, n : n + 1].astype(np.int32), marks[:, n : n + 1]))
            codes[n, rows], flags[n, rows] = block.codes, block.flags
        progress("Running", done / count)
    return [Result(info=s.info, codes=codes[n], flags=flags[n]) for n, s in enumerate(streams)]
