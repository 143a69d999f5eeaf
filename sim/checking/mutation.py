"""Mutation testing: do the scenarios notice a planted fault?"""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from neuroadc.base.errors import InputError
from neuroadc.base.progress import Progress
from neuroadc.base.tools import run_tool
from neuroadc.sim.checking.dut import ADAPTER, Dut
from neuroadc.sim.checking.equivalence import judged
from neuroadc.sim.checking.mutants import SELECTOR, Mutant, Netlist
from neuroadc.sim.export.replay import Difference, Replay, differences_in
from neuroadc.sim.export.scenarios import Scenario
from neuroadc.sim.simulators.standalone import build_testbench, write_files


class Fate(NamedTuple):
    """What became of a mutant."""

    mutant: Mutant
    #: `caught`; `equivalent`, if it is proved never to change an output; `missed`, if it is proved
    #: to; or `undecided`.
    verdict: str
    #: What caught it.
    difference: Difference | None = None


def hunt(
    dut: Dut,
    scenarios: Sequence[Scenario],
    settings: Sequence[str],
    *,
    exact: bool,
    count: int,
    seed: int,
    seconds: int,
    progress: Progress,
) -> list[Fate]:
    """Run the testbench of `scenarios` on `count` mutants. The prover has `seconds` for a try."""
    simulator = "verilator" if dut.simulator == "ghdl" else dut.simulator
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        progress("Planting the faults", None)
        netlist = Netlist(dut, count, seed, folder)
        replay = Replay(ADAPTER, dut.ports, scenarios, parameters={SELECTOR: netlist.bits})
        write_files(folder, replay.files())
        progress(f"Compiling for {simulator}", None)
        sources = [f"{ADAPTER}_tb.v", "mutants.v"]
        command = build_testbench(sources, f"{ADAPTER}_tb", folder, simulator, optimise=count > 40)

        def first_difference(number: int) -> Difference | None:
            log = run_tool([*command, "+stop", f"+{SELECTOR}={number}"], folder, "run.log")
            found = differences_in(log)
            assert found is not None, log
            return found[0] if found else None

        if difference := first_difference(0):
            raise InputError(f"as Yosys synthesizes it, {dut.label} fails in {difference}")
        fates, survivors = [], []
        for mutant in netlist.mutants:
            progress("Running the mutants", mutant.number / len(netlist.mutants))
            if difference := first_difference(mutant.number):
                fates.append(Fate(mutant, "caught", difference))
            else:
                survivors.append(mutant)
        if survivors:
            graph, selector = netlist.graph(settings, exact=exact)
        for done, mutant in enumerate(survivors):
            progress("Asking whether the survivors change anything", done / len(survivors))
            fates.append(Fate(mutant, judged(graph, selector, mutant.number, seconds, folder)))
    return sorted(fates)
