"""How much of a board a layout takes, estimated in seconds and before any tool has run."""

import math
from functools import cache, partial

from amaranth.hdl import Shape

from neuroadc.boards.gateware.datapath import is_own, rows_of
from neuroadc.boards.gateware.delay_lines import IN_FLIP_FLOPS, SHALLOW
from neuroadc.boards.gateware.lane import datapath
from neuroadc.boards.gateware.lane_ports import Layout
from neuroadc.boards.gateware.logic_costs import Costs
from neuroadc.boards.table import Board
from neuroadc.frontends.frontend import Frontend
from neuroadc.hdl.flat import Ram

#: The cells of the link and the tone generator; and a lane's, over those of its `Costs`.
_LINK_CELLS, _LANE_SHARE = 1500, 1.25


#: Each width and depth of a block RAM.
_SHAPES = {
    "ice40": ((2, 2048), (4, 1024), (8, 512), (16, 256)),
    "ecp5": ((1, 16384), (2, 8192), (4, 4096), (9, 2048), (18, 1024), (36, 512)),
}


def block_rams(width: int, depth: int, family: str) -> int:
    """How many Yosys takes for one memory. It takes none where it finds logic cheaper."""
    count = min(math.ceil(width * math.ceil(depth / rows) / bits) for bits, rows in _SHAPES[family])
    if family == "ice40":
        return count if width * depth > 64 * count else 0
    return count if width * (2 * math.ceil(depth / SHALLOW) - 1) > 128 * count else 0


def _cells(width: int, depth: int, family: str) -> int:
    """Those of a memory in logic. Six of an ECP5's hold sixteen words of four bits."""
    return (
        width * depth
        if family == "ice40"
        else 6 * math.ceil(width / 4) * math.ceil(depth / SHALLOW)
    )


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
        family, rams = self._board.family, 0
        cells = _LANE_SHARE * sum(map(Costs(path.words).cells, path.words))
        state = sum(word.bits for word in path.flat.registers if word in path.varying)
        memories = [word.data for word in path.words if word.op == "read"]
        if slots > IN_FLIP_FLOPS:
            memories.append(Ram(Shape(state), slots - 1))
        elif family == "ice40":  # each of its flip-flops takes a cell
            cells += (slots - 1) * state
        for ram in memories:
            shape = ram.shape.width, rows_of(ram, slots) if is_own(ram) else ram.depth, family
            count = block_rams(*shape) if ram.depth > 1 else 0
            count = count or int(family == "ice40" and ram.attrs.get("ram_style") == "block")
            rams, cells = rams + count, cells + (0 if count else _cells(*shape))
        dsps = sum(word.op == "mul" for word in path.words)
        return {"logic_cells": round(cells), "block_rams": rams, "dsps": dsps}
