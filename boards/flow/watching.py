"""How far nextpnr has come, from its log."""

import math
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from neuroadc.base.progress import Progress

#: The work that is left, in a line of the first router's table or in a round of the second's.
_LEFT = re.compile(
    r"^Info: +\d+ \|[ \d]+\|[ \d]+\| *(\d+)\||iter=\d+ wires=\d+ overused=(\d+)", re.M
)
_OVERLAP = re.compile(r"^Info: overlap: COMB=([\d.]+)%", re.M)


def placed(log: str) -> float | None:
    """The share of the logic that the placer for many lanes has spread out, if it has begun."""
    found = _OVERLAP.findall(log)
    return 1 - float(found[-1]) / 100 if found else None


def routed(log: str) -> float | None:
    """The finished fraction of the routing, or None before it has begun."""
    if not (found := _LEFT.findall(log)):
        return None
    left = [int(arcs or wires) for arcs, wires in found]
    if found[0][1]:  # each round frees a share of the wires that are used twice
        return 1 - math.log1p(min(left)) / math.log1p(max(*left, 1))
    return 1 - min(left) / max(*left, 1)


@contextmanager
def watched(log: Callable[[], str], progress: Progress, seconds: float = 2.0) -> Iterator[None]:
    """Meanwhile, tell `progress` of the placing and the routing every so many `seconds`."""
    over = threading.Event()

    def watch() -> None:
        while not over.wait(seconds):
            if (fraction := routed(text := log())) is not None:
                progress("Routing", fraction)
            elif (fraction := placed(text)) is not None:
                refining = "for refinement" in text
                progress(*("Refining the placement", None) if refining else ("Placing", fraction))

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()
