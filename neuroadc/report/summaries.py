"""Summaries of a stream of samples × channels, in bounded memory and for any block size."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class Envelope:
    """The least, greatest and mean sample in each of at most `bins` equal stretches."""

    def __init__(self, channels: int, bins: int = 2048) -> None:
        self.count = 0
        #: Samples in each stretch; it doubles as the stream grows.
        self.width = 1
        self._low = np.full((bins, channels), np.inf)
        self._high = np.full((bins, channels), -np.inf)
        self._sum = np.zeros((bins, channels))

    @property
    def channels(self) -> int:
        """Columns of the stream."""
        return self._sum.shape[1]

    @property
    def total(self) -> float:
        """The sum of every sample of every channel."""
        return float(self._sum.sum())

    def add(self, samples: NDArray[np.generic]) -> None:
        """Take in the next samples, of which there must be some."""
        parts = ((self._low, np.minimum, np.inf), (self._high, np.maximum, -np.inf))
        folds = (*parts, (self._sum, np.add, 0.0))
        while self.count + len(samples) > self.width * len(self._low):
            self.width *= 2
            for store, fold, empty in folds:
                store[: len(store) // 2] = fold(store[::2], store[1::2])
                store[len(store) // 2 :] = empty
        first, filled = divmod(self.count, self.width)
        starts = np.maximum(np.arange(-filled, len(samples), self.width), 0)
        for store, fold, _ in folds:
            place = store[first : first + len(starts)]
            fold(place, fold.reduceat(samples, starts, dtype=np.float64), out=place)
        self.count += len(samples)

    def read(self, channel: int) -> tuple[Floats, Floats, Floats, Floats]:
        """Each stretch's middle as a sample number, and its least, greatest and mean value."""
        starts = np.arange(0, self.count, self.width)
        sizes = np.minimum(self.count - starts, self.width)
        low, high, total = (s[: len(starts), channel] for s in (self._low, self._high, self._sum))
        return starts + (sizes - 1) / 2, low, high, total / sizes


class Histogram:
    """How often each code came. Codes share bins, in powers of two, once they span too many."""

    def __init__(self, bins: int = 256) -> None:
        self._bins, self._shift, self._first = bins, 0, 0
        self.counts = np.zeros(0, np.int64)

    @property
    def width(self) -> int:
        """Codes in each bin."""
        return 1 << self._shift

    @property
    def edges(self) -> Floats:
        """The bins' edges, which lie between codes."""
        return (self._first + np.arange(len(self.counts) + 1.0)) * self.width - 0.5

    def add(self, codes: NDArray[np.int32]) -> None:
        """Count one channel's next codes, of which there must be some."""
        old = (self._first + np.arange(len(self.counts))) << self._shift
        ends = [int(codes.min()), int(codes.max()), *old[:1].tolist(), *old[-1:].tolist()]
        while (max(ends) >> self._shift) - (min(ends) >> self._shift) >= self._bins:
            self._shift += 1
        self._first = min(ends) >> self._shift
        size = (max(ends) >> self._shift) - self._first + 1
        counts = np.bincount((codes >> self._shift) - self._first, minlength=size)
        np.add.at(counts, (old >> self._shift) - self._first, self.counts)
        self.counts = counts


@dataclass(frozen=True)
class Clip:
    """Consecutive samples, of which the first is number `start` of its stream."""

    start: int
    samples: Floats

    @property
    def stop(self) -> int:
        """The number of the sample after the last."""
        return self.start + len(self.samples)

    def cut(self, start: int, stop: int) -> "Clip":
        """A copy of as much of these samples as the clip holds."""
        start = min(max(start, self.start), self.stop)
        return Clip(start, self.samples[start - self.start : max(stop - self.start, 0)].copy())

    def extended(self, samples: NDArray[np.generic]) -> "Clip":
        """The clip with more samples after it."""
        return Clip(self.start, np.concatenate([self.samples, samples]))


class Highlight:
    """The three hops of a stream around the hop in which a channel swings most.

    Clips that reach into the first `skip` samples count only if there are no others.
    """

    def __init__(self, channels: int, hop: int, skip: int) -> None:
        self._hop, self._skip, self._next = hop, skip and skip + hop, 0
        self._pending = Clip(0, np.zeros((0, channels)))
        self._score = -np.inf
        #: The best among the hops whose successor has come in full.
        self.best = self._pending

    def add(self, samples: NDArray[np.generic]) -> None:
        """Take in the next samples."""
        clip = self._pending.extended(samples)
        stop = max(clip.stop // self._hop - 1, self._next)
        self._score, self.best = self._contest(clip, stop)
        self._next = stop
        self._pending = clip.cut((stop - 1) * self._hop, clip.stop)

    def read(self) -> Clip:
        """The best clip, were the stream to end here."""
        return self._contest(self._pending, -(-self._pending.stop // self._hop))[1]

    def _contest(self, clip: Clip, stop: int) -> tuple[float, Clip]:
        starts = np.arange(self._next, stop) * self._hop
        if not len(starts):
            return self._score, self.best
        samples, at = clip.samples[: stop * self._hop - clip.start], starts - clip.start
        # With the sample before it, so that a step between two hops is seen.
        before = samples[np.maximum(at - 1, 0)]
        high = np.maximum(np.maximum.reduceat(samples, at), before)
        low = np.minimum(np.minimum.reduceat(samples, at), before)
        scores = np.where(starts < self._skip, -1.0, (high - low).max(axis=1))
        top = int(np.argmax(scores))
        if scores[top] <= self._score:
            return self._score, self.best
        return scores[top], clip.cut(int(starts[top]) - self._hop, int(starts[top]) + 2 * self._hop)
