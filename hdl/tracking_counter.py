"""The counter of a tracking quantizer, and the logic that reads a signed code from it."""

from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from neuroadc.base.errors import DesignError
from neuroadc.hdl.models import Block, modelled
from neuroadc.hdl.thermometer import check_elements, thermometer
from neuroadc.hdl.words import choose, clamp, differ, ones


def check_counter(elements: int, reach: int = 1) -> None:
    """Refuse a counter that the blocks do not cover."""
    check_elements(elements)
    if elements % 2:
        raise DesignError(
            f"a tracking counter with a level at zero needs an even number of elements, "
            f"not {elements}"
        )
    if not 1 <= reach <= elements:
        raise DesignError(
            f"a counter of {elements} elements can move by 1 to {elements}, not {reach}"
        )


class TrackingCounter(wiring.Component):
    """A bidirectional shift register of `elements` stages, which starts half full.

    With `advance`, a positive `step` shifts in so many ones from below and a negative one zeros
    from above, so `level` is always a thermometer code and stays at either end. `blocked` says
    that the end cut the last step short. Both come from registers. A step beyond ±`reach` is 0.
    """

    def __init__(self, elements: int = 10, reach: int = 2) -> None:
        check_counter(elements, reach)
        self.elements, self.reach = elements, reach
        super().__init__(
            {
                "step": In(range(-reach, reach + 1)),
                "advance": In(1),
                "level": Out(elements, init=(1 << elements // 2) - 1),
                "blocked": Out(1),
            }
        )

    def _model(self, block: Block) -> None:
        step = choose(
            (block[self.step] > self.reach) | (block[self.step] < -self.reach), 0, block[self.step]
        )
        count, blocked = tracking_step(ones(block[self.level]), step, self.elements)
        block.store(self.level, thermometer(count), block[self.advance])
        block.store(self.blocked, blocked, block[self.advance])

    @modelled
    def elaborate(self, platform: object) -> Module:
        m = Module()
        level = self.level
        with m.If(self.advance), m.Switch(self.step):
            for places in range(1, self.reach + 1):
                with m.Case(places):
                    m.d.sync += level.eq(Cat(Const(-1, places), level))
                    m.d.sync += self.blocked.eq(level[-places])
                with m.Case(-places):
                    m.d.sync += [level.eq(level[places:]), self.blocked.eq(~level[places - 1])]
            with m.Default():
                m.d.sync += self.blocked.eq(0)
        return m


def tracking_step(count: Any, step: Any, elements: int) -> tuple[Any, Any]:
    """Model of `TrackingCounter`: the next number of ones in `level`, and `blocked`."""
    moved = clamp(count + step, 0, elements)
    return moved, differ(moved, count + step)


class SignExtractor(wiring.Component):
    """Reads a thermometer `level`, by the place of its edge. Combinational.

    `count` is its number of ones, and `code` the same about mid-range, in two's complement: the
    sign is the stage just below the middle.
    """

    def __init__(self, elements: int = 10) -> None:
        check_counter(elements)
        self.elements = elements
        half = elements // 2
        super().__init__(
            {
                "level": In(elements),
                "count": Out(range(elements + 1)),
                "code": Out(range(-half, half + 1)),
            }
        )

    def _model(self, block: Block) -> None:
        block[self.count] = count = ones(block[self.level])
        block[self.code] = count - self.elements // 2

    @modelled
    def elaborate(self, platform: object) -> Module:
        m = Module()
        half = self.elements // 2
        edges = Cat(Const(1), self.level) & ~Cat(self.level, Const(0))
        count: Value = Const(0)
        low: Value = Const(0)
        for place, edge in enumerate(edges):
            count |= Mux(edge, place, 0)
            low |= Mux(edge, (place - half) % (1 << len(self.code) - 1), 0)
        m.d.comb += [
            self.count.eq(count),
            self.code[:-1].eq(low),
            self.code[-1].eq(~self.level[half - 1]),
        ]
        return m
