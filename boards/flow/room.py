"""Whether the channels' memory can fit, told in seconds and before any tool has run.

It is the block RAM that grows with the channels: a board's lanes are few, and their logic changes
little with their slots.
"""

import math
from bisect import bisect_right
from functools import cache
from typing import NamedTuple

from neuroadc.boards.flow.layout import plan_layout
from neuroadc.boards.gateware.emulator import Layout
from neuroadc.boards.gateware.lane import Lane
from neuroadc.boards.gateware.sharing import ram_shapes
from neuroadc.boards.table import Board
from neuroadc.frontends.frontend import Frontend

#: Synthesis drops the bits that nothing reads, so only an estimate this far over is trusted.
_DOUBT = 1.25


class _Family(NamedTuple):
    """Each width and depth of a block RAM; and the bits that Yosys would sooner keep in logic."""

    shapes: tuple[tuple[int, int], ...]
    bits_in_logic: int


_FAMILIES = {
    "ice40": _Family(((2, 2048), (4, 1024), (8, 512), (16, 256)), 64),
    "ecp5": _Family(((1, 16384), (2, 8192), (4, 4096), (9, 2048), (18, 1024), (36, 512)), 1400),
}


class Excess(NamedTuple):
    """The block RAMs that a layout would need, and the most channels that have room."""

    block_rams: int
    most_channels: int


def block_rams(width: int, depth: int, family: str) -> int:
    """How many Yosys takes for one memory."""
    shapes, in_logic = _FAMILIES[family]
    count = min(math.ceil(width * math.ceil(depth / rows) / bits) for bits, rows in shapes)
    return count if width * depth > count * in_logic else 0


def excess(frontend: Frontend, board: Board, layout: Layout) -> Excess | None:
    """None unless the lanes are sure to need more block RAM than `board` has."""

    @cache
    def of_lane(slots: int) -> int:
        shapes = ram_shapes(Lane(frontend, 0, slots))
        return sum(block_rams(*shape, board.family) for shape in shapes)

    def needed(channels: int) -> int:
        planned = plan_layout(frontend, board, link=layout.link, channels=channels)
        return planned.lanes * of_lane(planned.slots)

    if layout.slots == 1 or (own := layout.lanes * of_lane(layout.slots)) <= _DOUBT * board.rams:
        return None
    counts = range(1, frontend.parameters.channels + 1)
    return Excess(own, bisect_right(counts, board.rams - board.link_rams, key=needed))
