"""The two Δ accumulators that a one-bit decision steps up or down."""

from typing import Any

from amaranth.hdl import Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from neuroadc.base.errors import DesignError
from neuroadc.hdl.models import Block, modelled
from neuroadc.hdl.words import choose, clamp, differ


def _check(bits: int) -> None:
    if not 2 <= bits <= 16:
        raise DesignError(f"an accumulator needs 2 to 16 bits, not {bits}")


class FeedbackAccumulator(wiring.Component):
    """Counts up or down by one in every clock, from mid-range, and stays at either end.

    `code` is the count after this clock's step, and follows `up` within the clock, so that the
    DAC's latch can take it at the next edge. `blocked` says that the step was refused.
    """

    def __init__(self, bits: int = 5) -> None:
        _check(bits)
        self.bits = bits
        super().__init__({"up": In(1), "code": Out(bits), "blocked": Out(1)})

    def _model(self, block: Block) -> None:
        count = Signal(self.bits, init=1 << (self.bits - 1))
        block[self.code] = moved = feedback_step(block[count], block[self.up], self.bits)
        block[self.blocked] = moved.equals(block[count])
        block.store(count, moved)

    @modelled
    def elaborate(self, platform: object) -> Module:
        m = Module()
        count = Signal(self.bits, init=1 << (self.bits - 1))
        m.d.comb += [
            self.blocked.eq(Mux(self.up, count.all(), count == 0)),
            self.code.eq(Mux(self.blocked, count, count + Mux(self.up, 1, -1))),
        ]
        m.d.sync += count.eq(self.code)
        return m


def feedback_step(count: Any, up: Any, bits: int) -> Any:
    """Model of `FeedbackAccumulator`: the next count. It equals `count` if blocked."""
    return clamp(count + (2 * up - 1), 0, (1 << bits) - 1)


class OutputAccumulator(wiring.Component):
    """Follows the feedback accumulator's steps, from a zero of its own.

    `zero` clears it, which removes the present input from all later codes. It skips the steps
    that the feedback accumulator refused (`hold`), and counts with one spare bit, so the two
    never drift apart. `value` is that count, one clock later, limited to `bits`; `clipped` says
    that the limit acted.
    """

    def __init__(self, bits: int = 5) -> None:
        _check(bits)
        self.bits = bits
        super().__init__(
            {
                "up": In(1),
                "hold": In(1),
                "zero": In(1),
                "value": Out(signed(bits)),
                "clipped": Out(1),
            }
        )

    def _model(self, block: Block) -> None:
        count = Signal(signed(self.bits + 1))
        step = choose(block[self.hold], 0, 2 * block[self.up] - 1)
        block.store(count, output_step(block[count], step, block[self.zero], self.bits)[0])
        block[self.value] = value = output_step(block[count], 0, False, self.bits)[1]
        block[self.clipped] = differ(value, block[count])

    @modelled
    def elaborate(self, platform: object) -> Module:
        m = Module()
        count = Signal(signed(self.bits + 1))
        with m.If(self.zero):
            m.d.sync += count.eq(0)
        with m.Elif(~self.hold):
            m.d.sync += count.eq(count + Mux(self.up, 1, -1))
        half = 1 << (self.bits - 1)
        m.d.comb += [
            self.clipped.eq(count[-1] != count[-2]),
            self.value.eq(Mux(self.clipped, Mux(count[-1], -half, half - 1), count)),
        ]
        return m


def output_step(count: Any, step: Any, zero: Any, bits: int) -> tuple[Any, Any]:
    """Model of `OutputAccumulator`, given the feedback's step: the next count, and its value."""
    count = choose(zero, 0, count + step)
    half = 1 << (bits - 1)
    return count, clamp(count, -half, half - 1)
