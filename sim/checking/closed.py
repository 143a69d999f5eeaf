"""A user's RTL in the place of our back-end, in the closed loop."""

import re
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from amaranth.hdl import ClockSignal, Const, Instance, Module, ResetSignal, Signal
from amaranth.lib import wiring
from numpy.typing import NDArray

from neuroadc.analog_models.flags import OVERLOAD
from neuroadc.base.files import replacing
from neuroadc.base.progress import Progress
from neuroadc.base.tools import run_tool
from neuroadc.frontends.reference import ChannelModel
from neuroadc.frontends.setup import Setup
from neuroadc.sim.benches.bench import Verdict
from neuroadc.sim.benches.closed_loop import (
    ProbedChannel,
    backend_signature,
    clock_limit,
    closed_loop_bench,
    probes_on_ports,
)
from neuroadc.sim.checking.dut import ADAPTER, Dut
from neuroadc.sim.checking.jobs import LoopJob, run_job
from neuroadc.sim.drivers import ScoreboardError
from neuroadc.sim.export.emulator import clock_gate
from neuroadc.sim.export.loop import SteppedCore
from neuroadc.sim.export.phases import phase_checks
from neuroadc.sim.export.testbench import Port, Testbench, ports_of, read_verdict
from neuroadc.sim.simulators.standalone import build_testbench, write_files
from neuroadc.sim.simulators.verilog import to_verilog

_LOOP, _GATE = "neuroadc_loop", "neuroadc_gate"
#: Runs of more clocks than this repay an optimising compile.
_LONG_RUN = 500_000
#: Phases repeat, so a long run compares them only for this many clocks.
_PHASE_CLOCKS = 200_000


class Outcome(NamedTuple):
    """How a run with a user's back-end ended."""

    verdict: Verdict
    #: The signals that were compared, and the outputs that were not.
    signals: list[str]
    unchecked: list[str]
    #: Whether the model was ever at the end of its range.
    overloaded: bool
    #: The back-end's codes up to the first with unknown bits, and the model's.
    codes: NDArray[np.int64]
    expected: NDArray[np.int64]


def close_loop(
    dut: Dut, setup: Setup, words: NDArray[np.int32], waves: Path | None, progress: Progress
) -> Outcome:
    """Close the loop on `words`, samples × inputs, and run to their end whatever differs."""
    trace = ChannelModel(setup).trace(words)
    if dut.simulator == "ghdl":
        limit = clock_limit(setup, len(trace["raw"]))
        job = LoopJob(dut.map, SteppedCore(setup, words), len(trace["code"]), limit)
        codes = run_job(dut, job, waves, progress)
        verdict, signals, seen = _compared(codes, trace["code"].tolist()), ["code"], {"code"}
    else:
        verdict, signals, seen, codes = _in_verilog(dut, setup, words, waves, progress)
    seen |= {"raw_valid", "code_valid", *dut.absent}
    unchecked = [port.name for port in dut.ports if port.output and port.name not in seen]
    overloaded = bool(np.any(trace["raw_flags"] & OVERLOAD))
    return Outcome(
        verdict, signals, unchecked, overloaded, np.array(codes, np.int64), trace["code"]
    )


def _compared(codes: list[int], expected: list[int]) -> Verdict:
    for sample, (found, wanted) in enumerate(zip([*codes, None], expected, strict=False)):
        if found != wanted:
            error = ScoreboardError("code", sample, wanted, found)
            return Verdict(sample, {**vars(error), "message": str(error)})
    return Verdict(len(expected), None)


def _in_verilog(
    dut: Dut, setup: Setup, words: NDArray[np.int32], waves: Path | None, progress: Progress
) -> tuple[Verdict, list[str], set[str], list[int]]:
    """The core is Verilog too. Gives the verdict, the signals and ports compared, and the codes."""
    signature, simulator = backend_signature(setup.frontend), dut.simulator
    bench = closed_loop_bench(setup, words, lambda: _StandIn(signature))
    traced = probes_on_ports(bench.gateware().channel) | {"code": "code"}
    if not {"raw", "raw_valid", "overload"} & {*dut.absent}:
        traced |= {"raw": "raw", "overload": "raw_flags"}
        traced |= {"unsure": "code_flags"} if "unsure" in dut.map.pins else {}
    traced = {port: probe for port, probe in traced.items() if port in dut.map.pins}
    clocks = len(bench.checks["raw"].values) * setup.frontend.spec.clocks
    phases = phase_checks(setup, min(clocks, _PHASE_CLOCKS))
    checks = {
        port: levels._replace(when=f"{port}_strobe")
        for port, levels in phases.items()
        if port not in (*traced, *dut.absent)
    }
    loop = ProbedChannel(setup, stand_in := _StandIn(signature), checks)
    stand_in.pause = loop.channel.core.wait
    checks |= {name: series for name, series in bench.checks.items() if name in traced.values()}
    files = Testbench(_LOOP, ports_of(loop), replace(bench, checks=checks), record=["code"]).files()
    files["loop.v"] = "\n".join([to_verilog(loop, _LOOP), clock_gate(_GATE), dut.adapter()])
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_files(folder, files)
        progress(f"Compiling for {simulator}", None)
        # The testbench's `default_nettype` ends with it, and its `timescale` carries on.
        sources = [folder / f"{_LOOP}_tb.v", folder / "loop.v", *dut.sources]
        options = {"waves": waves is not None, "optimise": bench.limit > _LONG_RUN}
        with dut.blamed():
            command = build_testbench(sources, f"{_LOOP}_tb", folder, simulator, **options)
            progress(f"Simulating {bench.limit} clocks in {simulator}", None)
            log = run_tool([*command, *["+waves"] * (waves is not None)], folder, "run.log")
        verdict = read_verdict(log)
        dut.check_log(log, finished=verdict is not None)
        assert verdict is not None
        if waves:
            with replacing(waves) as target:
                target.write_bytes((folder / f"{_LOOP}.vcd").read_bytes())
        known = re.match(r"(?:-?\d+\n)*", (folder / "code.txt").read_text(encoding="utf-8"))
    codes = list(map(int, known[0].split())) if known else []
    return verdict, list(checks), {*traced, *phases}, codes


class _StandIn(wiring.Component):
    """The adapter. It gets no clock while `pause` is high."""

    def __init__(self, signature: wiring.Signature) -> None:
        self.pause = Const(0)
        super().__init__(signature)

    def elaborate(self, platform: object) -> Module:
        def pin(port: Port) -> tuple[str, str, Any]:
            return "o" if port.output else "i", port.net, getattr(self, port.name)

        m, clock, reset = Module(), Signal(), ("i", "rst", ResetSignal())
        m.submodules.gate = Instance(
            _GATE, reset, i_clk=ClockSignal(), i_pause=self.pause, o_gated=clock
        )
        m.submodules.adapter = Instance(ADAPTER, reset, *map(pin, ports_of(self)), i_clk=clock)
        return m
