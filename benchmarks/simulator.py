"""The `rtl` engine beside PyDSM, and beside the other simulators on the same RTL."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any

from amaranth.sim import Simulator

import neuroadc
from benchmarks.model import THEIR_SAMPLES, pydsm
from benchmarks.timing import fastest
from neuroadc.analog_models.tone import ToneWords
from neuroadc.boards.gateware.emulator import Emulator
from neuroadc.boards.gateware.instrument import Instrument
from neuroadc.boards.gateware.lane_ports import Layout
from neuroadc.boards.host.driver import Driver
from neuroadc.frontends.design import frontend_of
from neuroadc.frontends.setup import Setup
from neuroadc.sim.virtual_board.compiled import VirtualBoard, compile_instrument
from neuroadc.sim.virtual_board.direct import DirectBoard

_DESIGN, _LAYOUT = "delta-delta-sigma", Layout(12e6)
_OUTPUTS, _SLOW_CLOCKS = 4000, 4096
_SHORT_RUN = (
    f"run {_DESIGN} --set channels=16 --engine rtl --tone 1kHz --amplitude 20mV --duration 3ms"
)


def measure() -> Iterator[dict[str, Any]]:
    """Samples a second while the loop runs, by the thread's CPU time; then a short run, whole."""
    frontend = frontend_of(neuroadc.load_design(_DESIGN))
    setup, library = Setup(frontend), compile_instrument(Instrument(frontend, _LAYOUT))
    with closing(VirtualBoard(library, _LAYOUT.clock)) as board:
        jobs = [_running(port, setup) for port in (DirectBoard(frontend, _LAYOUT), board)]
        direct, line, *theirs = fastest(*jobs, *pydsm()[1], clock=time.thread_time)
    ours, yardstick = _OUTPUTS * setup.ratio / direct, THEIR_SAMPLES / min(theirs)
    yield {
        "name": "--engine rtl beside PyDSM",
        "ms_per_s": ours / 1e6,
        "pydsm_ms_per_s": yardstick / 1e6,
        "ratio": ours / yardstick,
        "target": 0.35,
        "ok": ours / yardstick >= 0.35,
    }
    amaranth = _amaranth(setup)
    yield {
        "name": "--engine rtl beside other simulators",
        "ms_per_s": ours / 1e6,
        "cxxrtl_with_uart_ms_per_s": ours * direct / line / 1e6,
        "amaranth_ms_per_s": amaranth / 1e6,
        "ratio": ours / amaranth,
        "target": 200,
        "ok": ours / amaranth >= 200,
    }
    yield _short_run()


def _running(port: Any, setup: Setup) -> Callable[[], None]:
    """A job that takes the next `_OUTPUTS` of an endless run. Loading the die is no part of it."""
    blocks, spare = Driver(port, setup, "").run(ToneWords.of(1 / 80, 1e6), 1 << 40), [0]

    def job() -> None:
        while spare[0] < _OUTPUTS:
            spare[0] += len(next(blocks).codes)
        spare[0] -= _OUTPUTS

    return job


def _amaranth(setup: Setup) -> float:
    """Its clocks a second on the emulator, with the die that power-up leaves."""
    emulator, seconds = Emulator(setup.frontend, _LAYOUT), []

    async def bench(context: Any) -> None:
        context.set(emulator.up.ready, 1)
        context.set(emulator.running, 1)
        start = time.thread_time()
        await context.tick().repeat(_SLOW_CLOCKS)
        seconds.append(time.thread_time() - start)

    simulator = Simulator(emulator)
    simulator.add_clock(1 / _LAYOUT.clock)
    simulator.add_testbench(bench)
    simulator.run()
    return _SLOW_CLOCKS / seconds[0]


def _short_run() -> dict[str, Any]:
    """The whole command, first with an empty cache."""
    times = []
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "neuroadc", *_SHORT_RUN.split(), "--out", "out.npz"]
        empty = {**os.environ, "NEUROADC_CACHE": folder, "NUMBA_CACHE_DIR": folder}
        for _ in range(2):
            start = time.perf_counter()
            subprocess.run(command, cwd=folder, env=empty, check=True, capture_output=True)
            times.append(time.perf_counter() - start)
    cold, warm = times
    return {
        "name": "3 ms of 16 channels on --engine rtl",
        "cold_s": cold,
        "cold_target_s": 120,
        "warm_s": warm,
        "warm_target_s": 10,
        "ok": cold < 120 and warm < 10,
    }
