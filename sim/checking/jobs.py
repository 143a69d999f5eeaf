"""What cocotb does with a VHDL back-end. This module is also the bench that the simulator loads."""

import os
import pickle
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from amaranth.hdl import Shape

from neuroadc.base.errors import InputError
from neuroadc.base.progress import Progress
from neuroadc.sim.checking.dut import Dut
from neuroadc.sim.checking.portmap import PortMap
from neuroadc.sim.checking.wires import UnknownBitsError, Wires, play_core
from neuroadc.sim.drivers import RESET_CLOCKS
from neuroadc.sim.export.loop import SteppedCore
from neuroadc.sim.export.scenarios import Scenario
from neuroadc.sim.export.testbench import Port
from neuroadc.sim.simulators.with_cocotb import need_cocotb, simulate_sources

need_cocotb()
import cocotb  # noqa: E402
from cocotb.triggers import ClockCycles, Timer  # noqa: E402

_HALF_PERIOD_NS = 5


class ScenarioJob(NamedTuple):
    """Gives the outputs in each clock of the scenarios. Unknown ones are None."""

    names: PortMap
    ports: list[Port]
    scenarios: list[Scenario]

    async def run(self, dut: Any) -> list[tuple[int | None, ...]]:
        wires = Wires(dut, self.names, {p.name: Shape(p.width, p.signed) for p in self.ports})
        inputs = ["clk", "rst", *(port.name for port in self.ports if not port.output)]
        outputs, rows = [port.name for port in self.ports if port.output], []
        for clock in (clock for scenario in self.scenarios for clock in scenario.clocks):
            for name, value in zip(inputs, (0, clock.reset, *clock.inputs), strict=True):
                wires.write(name, value)
            await Timer(_HALF_PERIOD_NS, "ns")
            rows.append(tuple(map(wires.read, outputs)))
            wires.write("clk", 1)
            await Timer(_HALF_PERIOD_NS, "ns")
        return rows


class LoopJob(NamedTuple):
    """Gives the codes of the closed loop: `count`, or those that came in `limit` clocks."""

    names: PortMap
    core: SteppedCore
    codes: int
    limit: int

    async def run(self, dut: Any) -> list[int]:
        wires = Wires(dut, self.names, self.core.shapes)

        async def clock() -> None:
            while True:
                for level in (0, 1):
                    wires.write("clk", level)
                    await Timer(_HALF_PERIOD_NS, "ns")

        async def reset() -> None:
            wires.write("rst", 1)
            await ClockCycles(wires.handles["clk"], RESET_CLOCKS + 1)
            await wires.edge(0)
            wires.write("rst", 0)

        cocotb.start_soon(clock())
        cocotb.start_soon(reset())
        with suppress(UnknownBitsError):
            await play_core(wires, self.core, self.codes, self.limit)
        return [code for code, _ in self.core.codes]


def run_job(dut: Dut, job: ScenarioJob | LoopJob, waves: Path | None, progress: Progress) -> Any:
    """What `job` gives on `dut`."""
    with tempfile.TemporaryDirectory() as scratch, dut.blamed():
        (path := Path(scratch, "job")).write_bytes(pickle.dumps(job))
        options: dict[str, Any] = {
            "waves": waves,
            "env": {"NEUROADC_JOB": str(path)},
            "progress": progress,
        }
        failures = simulate_sources(
            dut.sources, dut.module, __file__, simulator=dut.simulator, **options
        )
        if failures:
            raise InputError(f"{dut.label}: {failures[0].partition(': ')[2]}")
        return pickle.loads(path.with_name("result").read_bytes())


@cocotb.test()
async def job(dut: Any) -> None:
    """Run the job in the file `$NEUROADC_JOB`, and leave its result beside it."""
    path = Path(os.environ["NEUROADC_JOB"])
    result = await pickle.loads(path.read_bytes()).run(dut)
    path.with_name("result").write_bytes(pickle.dumps(result))
