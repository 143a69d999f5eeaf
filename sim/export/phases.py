"""The back-end's clock phases, whose model counts clocks and so is no part of a channel's trace."""

import numpy as np

from neuroadc.frontends.backend import BackEnd
from neuroadc.frontends.setup import Setup
from neuroadc.hdl.logic import Node
from neuroadc.hdl.phases import Phase
from neuroadc.sim.benches.bench import Series
from neuroadc.sim.export.hierarchy import elaborate


def phase_checks(setup: Setup, clocks: int) -> dict[str, Series]:
    """The levels in the first `clocks` clocks of each port that shows one of a block's `phases`.

    It may do so through gates that the design's settings hold open.
    """
    top, loads = elaborate(BackEnd(setup.frontend)), setup.loads(0)
    drivers = {
        p.target: p.value for unit in top.tree() for p in unit.assigns if p.target.width == 1
    }
    known: dict[Node, Phase | int] = {
        node: int(loads[name])
        for node, name in top.declared.items()
        if name in loads and node.width == 1 and node not in top.outputs
    }
    for unit in top.tree():
        phases = getattr(unit.origin, "phases", {})
        known |= {node: phases[name] for node, name in unit.declared.items() if name in phases}

    def source(node: Node) -> Phase | int | None:
        if node.op == "signal":
            return known.get(node, source(drivers[node]) if node in drivers else None)
        if node.op == "const":
            return node.data & 1
        if node.op == "slice" and node.data == 0:
            return source(node.args[0])
        if node.op not in ("~", "&", "|"):
            return None
        sides = [source(arg) for arg in node.args]
        if node.op == "~":
            return 1 - sides[0] if isinstance(sides[0], int) else None
        neutral = int(node.op == "&")
        if neutral in sides:
            return sides[1 - sides.index(neutral)]
        return 1 - neutral if 1 - neutral in sides else None

    return {
        port: Series(phase.at(np.arange(clocks)))
        for node, port in top.declared.items()
        if isinstance(phase := source(node), Phase) and port not in ("raw_valid", "code_valid")
    }
