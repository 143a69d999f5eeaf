"""What happened in a run, in memory that does not grow."""

from typing import Any

from neuroadc.base.units import format_quantity
from neuroadc.result import SATURATED, Block, Slip

#: Slips whose places the summary gives, and those that its note names. Blocks give all.
_LISTED, _NAMED = 1000, 5


def place(slip: Slip, rate: float) -> str:
    """Where a slip was, and how long."""
    lost = "" if slip.seconds is None else f", by {format_quantity(slip.seconds, 's')}"
    return f"sample {slip.sample} ({slip.sample / rate:.6g} s){lost}"


class Tally:
    """Counts the slips and the pulses of the blocks that it is given.

    `saturation` is what a saturated state means, if a note should say when that first happened.
    """

    def __init__(self, rate: float, latency: float = 0.0, saturation: str = "") -> None:
        self._latency, self._saturation = latency, saturation
        self._saturated: float | None = None
        self._rate, self._first = rate, list[Slip]()
        self._slips = self._pulses = 0

    def add(self, block: Block) -> None:
        """The next output."""
        self._first += block.slips[: _LISTED - len(self._first)]
        self._slips += len(block.slips)
        self._pulses += len(block.stimulations)
        if self._saturated is None and len(samples := (block.flags & SATURATED).nonzero()[0]):
            self._saturated = max(int(block.start + samples[0]) / self._rate - self._latency, 0.0)

    def summary(self) -> dict[str, Any]:
        """Its part of a run's summary."""
        places = [slip._asdict() for slip in self._first]
        return {
            "slips": self._slips,
            "slip_places": places,
            "stimulations": self._pulses,
            "first_saturation": self._saturated,
        }

    def notes(self) -> list[str]:
        """The first saturation and the slips, in words."""
        if self._saturated is None or not self._saturation:
            return self._slip_notes()
        first = f"{self._saturation}, first at {format_quantity(self._saturated, 's')}"
        return [first, *self._slip_notes()]

    def _slip_notes(self) -> list[str]:
        if not self._slips:
            return []
        places = [place(slip, self._rate) for slip in self._first[:_NAMED]]
        more = "; and more" * (self._slips > _NAMED)
        return [
            f"the run slipped behind real time {self._slips} time(s), and lost no sample: at "
            f"{'; '.join(places)}{more}"
        ]
