"""Many channels on one board, placed and routed. A build takes up to 25 minutes."""

from collections.abc import Iterator
from typing import Any

from benchmarks.boards import built

_BUILDS = (
    ("tracking-ecog", "ulx3s-25f", 32),
    ("ct-delta-sigma", "ulx3s-25f", 32),
    ("delta-delta-sigma", "ulx3s-85f", 48),
    ("ct-delta-sigma", "ulx3s-85f", 128),
    ("tracking-ecog", "ulx3s-85f", 512),
)


def measure() -> Iterator[dict[str, Any]]:
    """Each with the layout and the clock that the build chooses by itself."""
    for preset, board, channels in _BUILDS:
        yield built(preset, board, channels=channels)
    yield built("delta-delta-sigma", "ulx3s-85f", {"link": "usb"}, channels=16)
