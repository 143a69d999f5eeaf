"""The decoders of a flash quantizer whose thresholds stand evenly about zero."""

import operator
from typing import Any

from amaranth.hdl import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from neuroadc.base.errors import DesignError
from neuroadc.hdl.models import Block, modelled
from neuroadc.hdl.thermometer import MAX_ELEMENTS
from neuroadc.hdl.words import choose, ones, tree

MAX_COMPARATORS = 16


def check_comparators(comparators: int) -> None:
    """Refuse a flash that the decoder does not cover."""
    if comparators % 2 or not 2 <= comparators <= MAX_COMPARATORS:
        raise DesignError(
            "a flash with a level at zero needs an even number of comparators from 2 to "
            f"{MAX_COMPARATORS}, not {comparators}"
        )


class FlashDecoder(wiring.Component):
    """`step` is the number of comparators that are high, less half of all. Combinational.

    Counting, not searching for the edge, makes a bubble harmless: each wrong decision costs one
    step at most. `invert` negates the step, which down-converts a chopped input.
    """

    def __init__(self, comparators: int = 4) -> None:
        check_comparators(comparators)
        self.comparators = comparators
        half = comparators // 2
        super().__init__(
            {"decisions": In(comparators), "invert": In(1), "step": Out(range(-half, half + 1))}
        )

    def _model(self, block: Block) -> None:
        block[self.step] = flash_step(block[self.decisions], block[self.invert], self.comparators)

    @modelled
    def elaborate(self, platform: object) -> Module:
        m = Module()
        highs = sum(decision ^ self.invert for decision in self.decisions)
        m.d.comb += self.step.eq(highs - self.comparators // 2)
        return m


class LevelCounter(wiring.Component):
    """`code` is the number of comparators that were high in the last clock with `count`."""

    def __init__(self, comparators: int = 8) -> None:
        if not 1 <= comparators <= MAX_ELEMENTS:
            raise DesignError(f"a quantizer has 1 to {MAX_ELEMENTS} comparators, not {comparators}")
        self.comparators = comparators
        super().__init__(
            {"decisions": In(comparators), "count": In(1), "code": Out(range(comparators + 1))}
        )

    def _model(self, block: Block) -> None:
        block.store(self.code, ones(block[self.decisions]), block[self.count])

    @modelled
    def elaborate(self, platform: object) -> Module:
        m = Module()
        with m.If(self.count):
            m.d.sync += self.code.eq(tree(operator.add, self.decisions))
        return m


def flash_step(decisions: Any, invert: Any, comparators: int) -> Any:
    """Model of `FlashDecoder`."""
    step = ones(decisions) - (comparators >> 1)
    return choose(invert, -step, step)
