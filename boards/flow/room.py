"""How much of a board a layout takes, estimated in seconds and before any tool has run."""

import math
from functools import cache, partial
from typing import NamedTuple

from neuroadc.boards.gateware.datapath import rows_of
from neuroadc.boards.gateware.delay_lines import IN_FLIP_FLOPS, SHALLOW
from neuroadc.boards.gateware.lane import datapath
from neuroadc.boards.gateware.lane_ports import Layout
from neuroadc.boards.gateware.logic_costs import Costs
from neuroadc.boards.table import Board
from neuroadc.frontends.frontend import Frontend

#: The cells of the link and the tone generator; and a lane's, over those of its `Costs`.
_LINK_CELLS, _LANE_SHARE = 1500, 1.25


class _Family(NamedTuple):
    #: Each width and depth of a block RAM.
    shapes: tuple[tuple[int, int], ...]
    #: The bits that Yosys would sooner keep in logic than in a block RAM.
    bits_in_logic: int
    #: Whether look-up tables can be RAM.
    has_small_rams: bool


_FAMILIES = {
    "ice40": _Family(((2, 2048), (4, 1024), (8, 512), (16, 256)), 64, False),
    "ecp5": _Family(
        ((1, 16384), (2, 8192), (4, 4096), (9, 2048), (18, 1024), (36, 512)), 1400, True
    ),
}


def block_rams(width: int, depth: int, family: str) -> int:
    """How many Yosys takes for one memory."""
    shapes, in_logic, _ = _FAMILIES[family]
    count = min(math.ceil(width * math.ceil(depth / rows) / bits) for bits, rows in shapes)
    return count if width * depth > count * in_logic else 0


class Room:
    """The estimates for one design on one board. They are good to about a sixth."""

    def __init__(self, frontend: Frontend, board: Board) -> None:
        self._board = board
        self._datapath = cache(partial(datapath, frontend))
        self._lane = cache(self._of_lane)

    def resources(self, layout: Layout) -> dict[str, dict[str, int]]:
        """What is `used` and `available` of each kind, as in a build's report."""
        board, lane = self._board, self._lane(layout.slots)
        fixed = {"logic_cells": _LINK_CELLS, "block_rams": board.link_rams, "dsps": 0}
        available = {"logic_cells": board.cells, "block_rams": board.rams, "dsps": board.dsps}
        return {
            kind: {"used": fixed[kind] + layout.lanes * each, "available": available[kind]}
            for kind, each in lane.items()
        }

    def fullness(self, layout: Layout) -> dict[str, float]:
        """The share of each kind that it takes."""
        return {k: use["used"] / use["available"] for k, use in self.resources(layout).items()}

    def _of_lane(self, slots: int) -> dict[str, int]:
        # A datapath's words change only with the kind of place in which its state is kept.
        kinds = (IN_FLIP_FLOPS, SHALLOW, SHALLOW + 1)
        path = self._datapath(next((n for n in kinds if slots <= n), SHALLOW + 2))
        family = self._board.family
        small = _FAMILIES[family].has_small_rams
        cells = _LANE_SHARE * sum(map(Costs(path.words).cells, path.words))
        state = sum(word.bits for word in path.flat.registers if word in path.varying)
        shapes = [
            (w.bits, rows_of(w.data, slots), w.data.attrs) for w in path.words if w.op == "read"
        ]
        if slots > IN_FLIP_FLOPS:
            shapes.append((state, slots - 1, {}))
        elif not small:  # each of an iCE40's flip-flops takes a cell
            cells += (slots - 1) * state
        rams = 0
        for width, depth, attrs in shapes:
            count = block_rams(width, depth, family) or int(attrs.get("ram_style") == "block")
            rams += count
            if not count:  # six look-up tables hold sixteen words of four bits
                cells += (
                    6 * math.ceil(width / 4) * math.ceil(depth / SHALLOW)
                    if small
                    else width * depth
                )
        dsps = sum(word.op == "mul" for word in path.words)
        return {"logic_cells": round(cells), "block_rams": rams, "dsps": dsps}
