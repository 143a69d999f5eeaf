"""The back-end's clock phases, whose model counts clocks and so is no part of a channel's trace."""

import numpy as np

from frontends.backend import BackEnd
from frontends.frontend import Frontend
from hdl.phases import PhaseGenerator
from sim.bench import Series
from sim.export.hierarchy import elaborate


def phase_checks(frontend: Frontend, clocks: int) -> dict[str, Series]:
    """The levels in the first `clocks` clocks, of each port that a `PhaseGenerator` drives."""
    top = elaborate(BackEnd(frontend))
    copies = {p.target: p.value for unit in top.tree() for p in unit.assigns if p.target.width == 1}
    phases = {
        node: unit.origin.phases[name]
        for unit in top.tree()
        if isinstance(unit.origin, PhaseGenerator)
        for node, name in unit.declared.items()
        if name in unit.origin.phases
    }
    checks = {}
    for node, port in top.declared.items():
        while node in copies:
            node = copies[node]
        if node in phases and port not in ("raw_valid", "code_valid"):
            checks[port] = Series(phases[node].at(np.arange(clocks)))
    return checks
