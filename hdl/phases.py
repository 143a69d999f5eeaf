"""Clock phases for choppers and switched capacitors, divided from the system clock."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from amaranth.hdl import Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import Out
from numpy.typing import NDArray

from neuroadc.base.errors import DesignError
from neuroadc.hdl.models import Block, modelled


@dataclass(frozen=True)
class Phase:
    """High for `length` clocks in every `period`, from clock `start`. Clock 0 follows reset."""

    period: int
    start: int
    length: int

    def __post_init__(self) -> None:
        if not 0 < self.length < self.period:
            raise DesignError(
                f"a phase that repeats every {self.period} clocks cannot be high for "
                f"{self.length}; use a faster clock or a slower phase"
            )

    def at(self, clocks: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Model of this output of `PhaseGenerator`: its level in each of `clocks`."""
        return (clocks - self.start) % self.period < self.length


def non_overlapping(period: int, gap: int = 1) -> tuple[Phase, Phase]:
    """Two phases, half a period apart, with at least `gap` clocks between them on both sides."""
    if gap < 1:
        raise DesignError(f"non-overlapping phases need a gap of at least one clock, not {gap}")
    half = period // 2
    return Phase(period, gap, half - gap), Phase(period, half + gap, half - gap)


class PhaseGenerator(wiring.Component):
    """One output for each named `Phase`, straight from a flip-flop, so free of glitches."""

    def __init__(self, phases: Mapping[str, Phase]) -> None:
        self.phases = dict(phases)
        first = np.zeros(1, dtype=np.int64)
        super().__init__({name: Out(1, init=int(p.at(first)[0])) for name, p in phases.items()})

    def _model(self, block: Block) -> None:
        for name, phase in self.phases.items():
            block.phase(getattr(self, name), phase)

    @modelled
    def elaborate(self, platform: object) -> Module:
        m = Module()
        counters: dict[int, Value] = {}
        for period in sorted({phase.period for phase in self.phases.values()}, reverse=True):
            binary = [longer for longer in counters if longer.bit_count() == 1]
            if binary and period.bit_count() == 1:
                counters[period] = counters[binary[0]][: period.bit_length() - 1]
            else:
                count = counters[period] = Signal(range(period), name=f"count_{period}")
                m.d.sync += count.eq(Mux(count == period - 1, 0, count + 1))
        for name, phase in self.phases.items():
            with m.If(counters[phase.period] == (phase.start - 1) % phase.period):
                m.d.sync += getattr(self, name).eq(1)
            with m.If(counters[phase.period] == (phase.start + phase.length - 1) % phase.period):
                m.d.sync += getattr(self, name).eq(0)
        return m
