"""Successive approximation: one comparator decision for each bit."""

import operator

import numpy as np
from amaranth.hdl import Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from numpy.typing import NDArray

from neuroadc.base.errors import DesignError
from neuroadc.hdl.models import Block, modelled
from neuroadc.hdl.words import choose, tree


class SarController(wiring.Component):
    """Finds the largest code that the input is not below, in exactly `bits` decisions.

    `start` begins a conversion, at any time. In each step `trial` is set and `compare` is high for
    one clock; the controller then waits, for as long as it takes, for `ready`, with which
    `decision` is 1 if the input is not below `trial`. After the last step `done` is high for one
    clock, and `trial` holds the result until the next `start`. `ready` is ignored when idle.
    """

    def __init__(self, bits: int = 6) -> None:
        if not 1 <= bits <= 32:
            raise DesignError(f"a SAR controller needs 1 to 32 bits, not {bits}")
        self.bits = bits
        super().__init__(
            {
                "start": In(1),
                "ready": In(1),
                "decision": In(1),
                "compare": Out(1),
                "trial": Out(bits),
                "done": Out(1),
            }
        )

    def _model(self, block: Block) -> None:
        left = Signal(range(self.bits + 1))  # decisions still to come
        start, step = block[self.start], block[self.ready] & (block[left] > 0)
        weight = 1 << block[left] >> 1
        kept = choose(block[self.decision], block[self.trial], block[self.trial] - weight)
        block.store(
            self.trial, choose(start, 1 << self.bits - 1, kept + (weight >> 1)), start | step
        )
        block.store(left, choose(start, self.bits, block[left] - 1), start | step)
        block.store(self.compare, start | step & (block[left] > 1))
        block.store(self.done, ~start & step & block[left].equals(1))

    @modelled
    def elaborate(self, platform: object) -> Module:
        m = Module()
        testing = Signal(self.bits)  # the one bit under test; none when idle
        top = 1 << (self.bits - 1)
        m.d.sync += [self.compare.eq(0), self.done.eq(0)]
        with m.If(self.start):
            m.d.sync += [testing.eq(top), self.trial.eq(top), self.compare.eq(1)]
        with m.Elif(self.ready & testing.any()):
            m.d.sync += [
                self.trial.eq(self.trial & ~Mux(self.decision, 0, testing) | testing >> 1),
                testing.eq(testing >> 1),
                self.compare.eq(~testing[0]),
                self.done.eq(testing[0]),
            ]
        return m


class SarCorrector(wiring.Component):
    """Sums `weight1`, `weight2` and so on for the decisions that are 1, as they come.

    It takes `start`, `ready` and `decision` as `SarController` does, and with that one's `done`,
    `code` is the sum less half of its own range. The weights must sum to under 2 ** `bits`.
    """

    def __init__(self, steps: int = 8, bits: int = 10) -> None:
        if not (1 <= steps <= 32 and 2 <= bits <= 32):
            raise DesignError(f"a SAR corrector has up to 32 steps and bits, not {steps}, {bits}")
        self.steps, self.bits = steps, bits
        self._weights = [f"weight{number}" for number in range(1, steps + 1)]
        inputs = {name: In(1) for name in ("start", "ready", "decision")}
        inputs |= dict.fromkeys(self._weights, In(bits))
        super().__init__({**inputs, "code": Out(signed(bits))})

    def _model(self, block: Block) -> None:
        left = Signal(range(self.steps + 1))
        start, step = block[self.start], block[self.ready] & (block[left] > 0)
        weight = sum(
            choose(block[left].equals(count), block[getattr(self, name)], 0)
            for count, name in enumerate(reversed(self._weights), 1)
        )
        total = block[self.code] + choose(block[self.decision], weight, 0)
        block.store(self.code, choose(start, -(1 << self.bits - 1), total), start | step)
        block.store(left, choose(start, self.steps, block[left] - 1), start | step)

    @modelled
    def elaborate(self, platform: object) -> Module:
        m = Module()
        turn, weight = Signal(self.steps), Signal(self.bits)  # one bit; none when idle
        chosen = (Mux(turn[n], getattr(self, name), 0) for n, name in enumerate(self._weights))
        m.d.comb += weight.eq(tree(operator.or_, chosen))
        with m.If(self.start):
            m.d.sync += [turn.eq(1), self.code.eq(-(1 << self.bits - 1))]
        with m.Elif(self.ready):
            m.d.sync += turn.eq(turn << 1)
            with m.If(self.decision):
                m.d.sync += self.code.eq(self.code + weight)
        return m


def sar_convert(value: float, thresholds: NDArray[np.number]) -> int:
    """Model of `SarController` with a comparator that finds `value` >= `thresholds[trial]`."""
    code, bit = 0, len(thresholds) >> 1
    while bit:
        code |= bit if value >= thresholds[code | bit] else 0
        bit >>= 1
    return code
