"""A user's Verilog in the place of our back-end, in the closed loop."""

import json
import re
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from amaranth.hdl import ClockSignal, Instance, ResetSignal
from amaranth.lib import wiring
from numpy.typing import NDArray

from neuroadc.analog_models.flags import OVERLOAD
from neuroadc.base.errors import InputError, ToolError
from neuroadc.base.files import replacing
from neuroadc.base.progress import Progress
from neuroadc.base.tools import run_tool
from neuroadc.frontends.backend import BackEnd
from neuroadc.frontends.setup import Setup
from neuroadc.sim.benches.bench import Verdict
from neuroadc.sim.benches.closed_loop import ProbedChannel, closed_loop_bench, probes_on_ports
from neuroadc.sim.export.phases import phase_checks
from neuroadc.sim.export.testbench import Port, Testbench, ports_of, read_verdict
from neuroadc.sim.simulators.standalone import LENIENT, build_testbench, verilator, with_includes
from neuroadc.sim.simulators.verilog import to_verilog
from neuroadc.sim.simulators.with_cocotb import check_simulator

_LOOP = "neuroadc_loop"
#: Runs of more clocks than this repay an optimising compile.
_LONG_RUN = 500_000
#: Phases repeat, so a long run compares them only for this many clocks.
_PHASE_CLOCKS = 200_000
#: Each port's direction and width, by name.
Pins = dict[str, tuple[str, int]]


class Outcome(NamedTuple):
    """How a run with a user's back-end ended."""

    verdict: Verdict
    #: The signals that were compared, and the outputs that the model has no values for.
    signals: list[str]
    unchecked: list[str]
    #: Whether the model was ever at the end of its range.
    overloaded: bool
    #: The back-end's codes up to the first with unknown bits, and the model's.
    codes: NDArray[np.int64]
    expected: NDArray[np.int64]


class OwnBackEnd:
    """The module in `sources` that has the ports of `setup`'s back-end, checked at construction.

    It is `module` if that is given. Otherwise it is the top-level module with the most such ports.
    """

    def __init__(
        self, sources: Sequence[Path], module: str | None, setup: Setup, simulator: str
    ) -> None:
        check_simulator(simulator)
        for source in sources:
            if not source.is_file():
                raise InputError(f"{source} is not a file; --backend takes a file of Verilog")
        self._sources = [source.resolve() for source in sources]
        self._label = ", ".join(map(str, sources))
        self._setup, self._simulator, self._ours = setup, simulator, BackEnd(setup.frontend)
        self._ports = ports_of(self._ours)
        wanted = {"clk": ("input", 1), "rst": ("input", 1)}
        wanted |= {p.net: ("output" if p.output else "input", p.width) for p in self._ports}
        tops = self._tops(module)
        self.module = max(tops, key=lambda name: len(tops[name].keys() & wanted.keys()))
        members = dict(self._ours.signature.members)
        if "unsure" in members and "unsure" not in tops[self.module]:  # a canceller need not mark
            del members["unsure"], wanted["unsure"]
        self._signature = wiring.Signature(members)
        if faults := list(_faults(tops[self.module], wanted)):
            raise InputError(
                f"the module {self.module} in {self._label} does not have the back-end's ports: "
                f"{'; '.join(faults)}. `neuroadc export` writes their table; if another module is "
                "meant, name it with --module"
            )

    def run(self, words: NDArray[np.int32], waves: Path | None, progress: Progress) -> Outcome:
        """Close the loop on `words`, samples × inputs, and run to their end whatever differs."""
        setup, simulator = self._setup, self._simulator
        bench = closed_loop_bench(setup, words, self._stand_in)
        traced = probes_on_ports(bench.gateware().channel)
        traced |= {"raw": "raw", "overload": "raw_flags", "code": "code"}
        traced |= {"unsure": "code_flags"} if "unsure" in self._signature.members else {}
        clocks = len(bench.checks["raw"].values) * setup.frontend.spec.clocks
        phases = phase_checks(setup, min(clocks, _PHASE_CLOCKS))
        checks = {port: levels for port, levels in phases.items() if port not in traced}
        loop = ProbedChannel(setup, self._stand_in(), checks)
        checks |= {name: series for name, series in bench.checks.items() if name in traced.values()}
        bench = replace(bench, checks=checks)
        files = Testbench(_LOOP, ports_of(loop), bench, record=["code"]).files()
        files["loop.v"] = to_verilog(loop, _LOOP)
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            (folder / "vectors").mkdir()
            for name, text in files.items():
                (folder / name).write_text(text, encoding="utf-8")
            progress(f"Compiling for {simulator}", None)
            # The testbench's `default_nettype` ends with it, and its `timescale` carries on.
            sources = [folder / f"{_LOOP}_tb.v", folder / "loop.v", *self._sources]
            options = {"waves": waves is not None, "optimise": bench.limit > _LONG_RUN}
            try:
                command = build_testbench(sources, f"{_LOOP}_tb", folder, simulator, **options)
                progress(f"Simulating {bench.limit} clocks in {simulator}", None)
                log = run_tool([*command, *["+waves"] * (waves is not None)], folder, "run.log")
            except ToolError as error:
                raise self._refusal(error) from None
            if raised := re.search(r"^ERROR: (.*)", log, re.M):  # Icarus goes on after an $error
                raise InputError(f"{self._label} reported an error: {raised[1].strip()}")
            if (verdict := read_verdict(log)) is None:
                raise InputError(f"{self._label} ended the simulation early; take out its $finish")
            if waves:
                with replacing(waves) as target:
                    target.write_bytes((folder / f"{_LOOP}.vcd").read_bytes())
            known = re.match(r"(?:-?\d+\n)*", (folder / "code.txt").read_text(encoding="utf-8"))
        codes = np.array(known[0].split() if known else [], dtype=np.int64)
        seen = {*traced, *phases, "raw_valid", "code_valid", "unsure"}
        unchecked = [port.name for port in self._ports if port.output and port.name not in seen]
        overloaded = bool(np.any(np.asarray(bench.checks["raw_flags"].values) & OVERLOAD))
        expected = bench.checks["code"].values
        return Outcome(verdict, list(bench.checks), unchecked, overloaded, codes, expected)

    def _stand_in(self) -> wiring.Component:
        return _StandIn(self._signature, self.module)

    def _tops(self, module: str | None) -> dict[str, Pins]:
        read = _verilator_tops if self._simulator == "verilator" else _icarus_tops
        text = " ".join(s.read_text(encoding="utf-8", errors="replace") for s in self._sources)
        defined = re.findall(r"\bmodule\s+(\w+)", re.sub(r"//.*|/\*(?s:.*?)\*/", "", text))
        if not defined and "`include" not in text:
            raise InputError(f"there is no Verilog module in {self._label}")
        if module and defined and module not in defined and "`include" not in text:
            raise InputError(f"{self._label} has no module {module!r}, only {', '.join(defined)}")
        with tempfile.TemporaryDirectory() as scratch:
            try:
                tops = read(with_includes(self._sources), module, Path(scratch))
            except ToolError as error:
                raise self._refusal(error) from None
        if not tops:
            raise InputError(f"there is no Verilog module in {self._label}")
        return tops

    def _refusal(self, error: ToolError) -> InputError:
        """The simulator's own words, without the log that is about to be deleted."""
        cause = re.sub(r"^\S+ failed: | \(see .*\)$", "", str(error))
        missing = re.search(r"Unknown module type|Cannot find file containing module", cause)
        cure = "; give each file with a --backend of its own" if missing else ""
        return InputError(f"{self._simulator} cannot run {self._label}: {cause}{cure}")


class _StandIn(wiring.Component):
    def __init__(self, signature: wiring.Signature, module: str) -> None:
        self._module = module
        super().__init__(signature)

    def elaborate(self, platform: object) -> Instance:
        def pin(port: Port) -> tuple[str, str, Any]:
            return "o" if port.output else "i", port.net, getattr(self, port.name)

        clocks = ("i", "clk", ClockSignal()), ("i", "rst", ResetSignal())
        return Instance(self._module, *clocks, *map(pin, ports_of(self)))


def _faults(found: Pins, wanted: Pins) -> Iterator[str]:
    for name, (direction, width) in wanted.items():
        if name not in found:
            yield f"it lacks the {width}-bit {direction} `{name}`"
        elif found[name][0] != direction:
            yield f"`{name}` is an {found[name][0]}, and should be an {direction}"
        elif found[name][1] != width:
            yield f"`{name}` has {found[name][1]} bit(s), and should have {width}"
    for name, (direction, _) in found.items():
        if name not in wanted and direction != "output":
            yield f"nothing would drive its {direction} `{name}`"


def _icarus_tops(sources: list[str], module: str | None, folder: Path) -> dict[str, Pins]:
    chosen = ["-s", module] if module else []
    run_tool(["iverilog", "-g2012", *chosen, "-o", "ports.vvp", *sources], folder, "icarus.log")
    text = (folder / "ports.vvp").read_text(encoding="utf-8", errors="replace")
    tops = {}
    for scope in re.split(r"^S_\w+ \.scope ", text, flags=re.M):
        if root := re.match(r'module, "([^"]+)" "[^"]+" \d+ \d+;', scope):
            ports = re.findall(r'\.port_info \d+ /(\w+) (\d+) "([^"]+)"', scope)
            tops[root[1]] = {name: (way.lower(), int(width)) for way, width, name in ports}
    return tops


def _verilator_tops(sources: list[str], module: str | None, folder: Path) -> dict[str, Pins]:
    chosen = ["--top-module", module] if module else []
    output = ["--json-only", "--json-only-output", "tree.json", "--Mdir", "."]
    verilator([*output, "--timing", *LENIENT, *chosen, *sources], folder)
    nodes: dict[str, Any] = {}
    text = (folder / "tree.json").read_text(encoding="utf-8", errors="replace")
    tree = json.loads(text, object_hook=lambda node: nodes.setdefault(node["addr"], node))

    def width(kind: dict[str, Any]) -> int:
        ends = [
            int(end) for end in re.findall(r"-?\d+", kind.get("range", kind.get("declRange", "")))
        ]
        own = abs(ends[0] - ends[1]) + 1 if ends else 1
        if kind["type"] != "BASICDTYPE" and kind.get("refDTypep") in nodes:
            return own * width(nodes[kind["refDTypep"]])
        return sum(map(width, kind.get("membersp", []))) or own

    modules = [node for node in tree["modulesp"] if node["type"] == "MODULE" and node["level"]]
    return {
        node["name"]: {
            item["name"]: (item["direction"].lower(), width(nodes[item["dtypep"]]))
            for item in node["stmtsp"]
            if item["type"] == "VAR" and item["direction"] != "NONE"
        }
        for node in modules
        if node["level"] == min(other["level"] for other in modules)
    }
