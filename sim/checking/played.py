"""Scenarios on a back-end's RTL, in any simulator."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from itertools import groupby, islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple

from neuroadc.base.files import replacing
from neuroadc.base.progress import Progress
from neuroadc.base.tools import run_tool
from neuroadc.sim.checking.dut import ADAPTER, Dut
from neuroadc.sim.checking.jobs import ScenarioJob, run_job
from neuroadc.sim.export.replay import Difference, Replay, differences_in, strobes_first
from neuroadc.sim.export.scenarios import Clock, Scenario
from neuroadc.sim.export.testbench import Port
from neuroadc.sim.simulators.standalone import build_testbench, write_files

Outputs = tuple[int | None, ...]
#: Outputs that mean something only with a strobe.
STROBES = {
    "raw": "raw_valid",
    "overload": "raw_valid",
    "code": "code_valid",
    "unsure": "code_valid",
}


class Played(NamedTuple):
    """How a back-end fared."""

    #: The scenarios, with the outputs that it was held to.
    scenarios: list[Scenario]
    #: The first difference in each that has one.
    differences: list[Difference]
    #: The clocks by which its codes come before ours.
    early: int
    #: Of `ports` or of all `nets`: how many `bits` there are, how many `toggled` both ways, and
    #: the `quiet` rest.
    toggles: dict[str, Any]


def play(
    dut: Dut, scenarios: list[Scenario], *, exact: bool, waves: Path | None, progress: Progress
) -> Played:
    """Play `scenarios`, and keep the `waves` of the first that differs.

    Unless `exact`, a value without its strobe is free, and all codes may come early alike.
    """
    outputs = [port for port in dut.ports if port.output]
    with tempfile.TemporaryDirectory() as scratch, dut.blamed():
        folder, command, nets = Path(scratch), [], None
        if dut.simulator == "ghdl":
            rows = run_job(dut, ScenarioJob(dut.map, list(dut.ports), scenarios), None, progress)
        else:
            command = _build(dut, scenarios, folder, waves is not None, progress)
            progress(f"Playing {len(scenarios)} scenarios in {dut.simulator}", None)
            log = run_tool([*command, "+record"], folder, "run.log")
            dut.check_log(log, finished=differences_in(log) is not None)
            rows = _recorded(folder / f"{ADAPTER}.txt", outputs)
            nets = _net_toggles(folder / "coverage.dat")
        early = 0 if exact else _early(scenarios, rows, outputs)
        if not exact:
            scenarios = [loosened(scenario, outputs, dut.absent, early) for scenario in scenarios]
        differences = list(_differences(scenarios, rows, outputs))
        if waves and differences and command:
            only = f"+scenario={differences[0].scenario}"
            run_tool([*command, "+waves", only], folder, "run.log")
            with replacing(waves) as target:
                target.write_bytes((folder / f"{ADAPTER}.vcd").read_bytes())
        elif waves and differences:
            first = [s for s in scenarios if s.name == differences[0].scenario]
            run_job(dut, ScenarioJob(dut.map, list(dut.ports), first), waves, progress)
    return Played(scenarios, differences, early, nets or _port_toggles(dut, scenarios, rows))


def _build(
    dut: Dut, scenarios: list[Scenario], folder: Path, waves: bool, progress: Progress
) -> list[str]:
    write_files(
        folder, Replay(ADAPTER, dut.ports, scenarios).files() | {"adapter.v": dut.adapter()}
    )
    progress(f"Compiling for {dut.simulator}", None)
    sources = [folder / f"{ADAPTER}_tb.v", folder / "adapter.v", *dut.sources]
    return build_testbench(
        sources, f"{ADAPTER}_tb", folder, dut.simulator, waves=waves, toggles=True
    )


def _recorded(file: Path, outputs: Sequence[Port]) -> list[Outputs]:
    def fields(line: str) -> Iterator[int | None]:
        for port in outputs:
            bits, line = line[: port.width], line[port.width :]
            negative = port.signed and bits[0] == "1"
            yield None if bits.strip("01") else int(bits, 2) - (negative << port.width)

    lines = file.read_text(encoding="ascii").split()
    rows = {line: tuple(fields(line)) for line in set(lines)}
    return [rows[line] for line in lines]


def _early(scenarios: list[Scenario], rows: list[Outputs], outputs: Sequence[Port]) -> int:
    """By the first code of the first scenario that has one."""
    strobe, theirs = [port.name for port in outputs].index("code_valid"), None
    clocks = (clock for scenario in scenarios for clock in scenario.clocks)
    for number, (clock, row) in enumerate(zip(clocks, rows, strict=True)):
        if clock.reset:
            theirs = None
        elif theirs is None and row[strobe]:
            theirs = number
        if clock.outputs[strobe]:
            return 0 if theirs is None else number - theirs
    return 0


def loosened(
    scenario: Scenario, outputs: Sequence[Port], absent: Sequence[str], early: int
) -> Scenario:
    """`scenario` with the `absent` and the unstrobed outputs free, and its codes `early`."""
    names, nothing = [port.name for port in outputs], (None,) * len(outputs)
    moved = [name in ("code", "code_valid", "unsure") for name in names]
    strobes = [names.index(STROBES[name]) if name in STROBES else None for name in names]
    clocks: list[Clock] = []
    for _, group in groupby(scenario.clocks, key=lambda clock: clock.reset):
        run = list(group)
        for number, (reset, inputs, now) in enumerate(run):
            then = run[number + early].outputs if number + early < len(run) else nothing
            row = [
                later if move else value
                for move, value, later in zip(moved, now, then, strict=True)
            ]
            free = (
                None if name in absent or (strobe is not None and not row[strobe]) else value
                for name, strobe, value in zip(names, strobes, row, strict=True)
            )
            clocks.append(Clock(reset, inputs, tuple(free)))
    return scenario._replace(clocks=clocks)


def _differences(
    scenarios: list[Scenario], rows: list[Outputs], outputs: Sequence[Port]
) -> Iterator[Difference]:
    remaining, order = iter(rows), strobes_first(outputs)
    for name, _, clocks in scenarios:
        start = next(number for number, clock in enumerate(clocks) if not clock.reset)
        own = list(islice(remaining, len(clocks)))
        found = (
            Difference(
                name, number, outputs[n].name, "unknown" if row[n] is None else row[n] or 0, due
            )
            for number, (clock, row) in enumerate(zip(clocks, own, strict=True), -start)
            if clock.outputs != row
            for n in order
            if (due := clock.outputs[n]) is not None and row[n] != due
        )
        yield from islice(found, 1)


def _coverage(scope: str, bits: dict[str, bool]) -> dict[str, Any]:
    quiet = [name for name, toggled in bits.items() if not toggled]
    return {"of": scope, "bits": len(bits), "toggled": len(bits) - len(quiet), "quiet": quiet}


def _port_toggles(dut: Dut, scenarios: list[Scenario], rows: list[Outputs]) -> dict[str, Any]:
    inputs = [clock.inputs for scenario in scenarios for clock in scenario.clocks]
    ports = sorted(dut.ports, key=lambda port: port.output)
    bits = {}
    for port, column in zip(
        ports, (*zip(*inputs, strict=True), *zip(*rows, strict=True)), strict=True
    ):
        known, rises, falls = [value for value in column if value is not None], 0, 0
        for before, after in set(pairwise(known)):
            rises, falls = rises | after & ~before, falls | before & ~after
        for bit in range(port.width if port.name in dut.map.pins else 0):
            name = port.name + f"[{bit}]" * (port.width > 1)
            bits[name] = bool((rises & falls) >> bit & 1)
    return _coverage("ports", bits)


def _net_toggles(file: Path) -> dict[str, Any] | None:
    """From Verilator's coverage, which has a count for each direction of each bit."""
    if not file.exists():
        return None
    bits: dict[str, bool] = {}
    text = file.read_text(encoding="utf-8", errors="replace")
    for point, count in re.findall(r"^C '(.*)' (\d+)$", text, re.M):
        fields = dict(field.split("\x02", 1) for field in point.split("\x01")[1:])
        if not fields["h"].endswith((f"{ADAPTER}_tb", f"{ADAPTER}_tb.dut")):
            name = f"{Path(fields['f']).name}:{fields['l']} {fields['o'].partition(':')[0]}"
            bits[name] = bits.get(name, True) and int(count) > 0
    return _coverage("nets", bits)
