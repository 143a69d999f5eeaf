"""A library's segments as the parts of one recording."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from neuroadc.recordings.libraries.guard import fetched
from neuroadc.recordings.source import Blocks, Part


class Segments:
    """Stretches of `sizes` samples that begin at `starts` seconds, by clocks that may restart."""

    def __init__(self, sizes: Sequence[int], starts: Sequence[float], rate: float) -> None:
        self._sizes = sizes
        #: Each one's time from the first sample.
        self.onsets: list[float] = []
        end = 0.0
        for size, start in zip(sizes, starts, strict=True):
            self.onsets.append(max(start - starts[0], end))
            end = self.onsets[-1] + size / rate
        parts = tuple(Part(*pair) for pair in zip(self.onsets, sizes, strict=True) if pair[1])
        self.parts = parts if len(sizes) > 1 else ()

    def read(
        self,
        path: Path,
        library: str,
        fetch: Callable[[int, int, int], NDArray[Any]],
        first: int,
        width: int,
    ) -> Blocks:
        """Blocks from sample `first` of them all. `fetch` takes a segment, a start and a stop."""
        for segment, size in enumerate(self._sizes):
            yield from fetched(path, library, partial(fetch, segment), first, size, width)
            first = max(first - size, 0)
