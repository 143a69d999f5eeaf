"""Keeping a run to the wall clock."""

import gc
import queue
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

Item = TypeVar("Item")

#: A block that is later than this, in seconds, is a slip. Anything less is made up for.
TOLERANCE = 0.02


class WallClock:
    """Holds each block until the time of its last sample. Time 0 is when the first is ready."""

    def __init__(self) -> None:
        # Looking through all that was imported and compiled takes the collector over 20 ms.
        gc.freeze()
        weakref.finalize(self, gc.unfreeze)
        self._origin: float | None = None
        #: Seconds by which the last block was late, a slip aside; and the most for any block.
        self.behind = self.worst = 0.0

    def wait(self, end: float) -> float:
        """Wait for the emulated time `end`. Gives the seconds that were lost, if this is a slip."""
        now = time.perf_counter()
        if self._origin is None:
            self._origin = now
        if now < self._origin + end:
            time.sleep(self._origin + end - now)
        late = max(time.perf_counter() - self._origin - end, 0.0)
        lost = late if late > TOLERANCE else 0.0
        self._origin += lost
        self.behind, self.worst = late - lost, max(self.worst, late)
        return lost


@contextmanager
def made_ahead(items: Iterator[Item], depth: int) -> Iterator[Iterator[Item]]:
    """`items`, which a thread keeps `depth` ahead, so that making them in bursts delays none."""
    ready: queue.Queue[tuple[Any, Exception | None]] = queue.Queue(depth)
    filled, unwanted = threading.Event(), threading.Event()

    def put(item: Item | None, end: Exception | None) -> None:
        if end or ready.full():
            filled.set()
        while not unwanted.is_set():
            with suppress(queue.Full):
                return ready.put((item, end), timeout=0.1)

    def make() -> None:
        try:
            while not unwanted.is_set():
                put(next(items), None)
        except Exception as end:
            put(None, end)

    def give() -> Iterator[Item]:
        filled.wait()
        while (entry := ready.get())[1] is None:
            yield entry[0]
        if not isinstance(entry[1], StopIteration):
            raise entry[1]

    thread = threading.Thread(target=make, daemon=True)
    thread.start()
    try:
        yield give()
    finally:
        unwanted.set()
        thread.join()
