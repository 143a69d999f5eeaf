"""The virtual board beside Amaranth's own simulator, on the same top level."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any
from unittest import mock

from amaranth.sim import Simulator

import neuroadc
from benchmarks.model import THEIR_SAMPLES, pydsm
from benchmarks.timing import fastest
from neuroadc.analog_models.tone import ToneWords
from neuroadc.boards.gateware.instrument import Instrument
from neuroadc.boards.gateware.lane_ports import Layout
from neuroadc.boards.host.driver import Driver
from neuroadc.boards.protocol import BAUD
from neuroadc.frontends.design import frontend_of
from neuroadc.frontends.setup import Setup
from neuroadc.sim.virtual_board.compiled import VirtualBoard, compile_instrument

_LAYOUT = Layout(12e6)
_BIT = round(_LAYOUT.clock / BAUD)
_SLOW_CLOCKS = 8192


def measure() -> Iterator[dict[str, Any]]:
    """Clocks a second while the loop runs; loading the die is not timed."""
    frontend = frontend_of(neuroadc.load_design("delta-delta-sigma"))
    setup, tone = Setup(frontend), ToneWords.of(1 / 80, 1e6)
    library = compile_instrument(Instrument(frontend, _LAYOUT))
    with closing(VirtualBoard(library, _LAYOUT.clock)) as board:
        blocks = Driver(board, setup, "").run(tone, 10_000)
        next(blocks)
        start, clocks = time.perf_counter(), board.clocks
        for _ in blocks:
            pass
        ours = (board.clocks - clocks) / (time.perf_counter() - start)
    yardstick = THEIR_SAMPLES / min(fastest(*pydsm()[1]))
    yield {  # this design takes a sample in each clock
        "name": "the virtual board beside PyDSM",
        "ms_per_s": ours / 1e6,
        "pydsm_ms_per_s": yardstick / 1e6,
        "ratio": ours / yardstick,
        "target": 0.35,
        "ok": ours / yardstick >= 0.35,
    }
    theirs = _amaranth(setup, tone)
    yield {
        "name": "the virtual board",
        "clocks_per_s": ours,
        "amaranth_clocks_per_s": theirs,
        "ratio": ours / theirs,
        "target": 200,
        "ok": ours / theirs >= 200,
    }


def _amaranth(setup: Setup, tone: ToneWords) -> float:
    """The host driver runs it through its UART too, which takes some minutes to load the die."""
    top, port = Instrument(setup.frontend, _LAYOUT), _SlowPort()
    simulator = Simulator(top)
    simulator.add_clock(1 / _LAYOUT.clock)

    async def uart(context: Any) -> None:
        levels: list[int] = []
        heard: list[int] = []
        while True:
            if not levels and port.outgoing:
                byte = port.outgoing.pop(0)
                levels = [
                    bit for bit in (0, *(byte >> n & 1 for n in range(8)), 1) for _ in range(_BIT)
                ]
            context.set(top.rx, levels.pop(0) if levels else 1)
            _, _, level = await context.tick().sample(top.tx)
            port.clocks += 1
            if heard or not level:
                heard.append(level)
            if len(heard) > 9 * _BIT:
                port.incoming.append(sum(heard[(n + 1) * _BIT + _BIT // 2] << n for n in range(8)))
                heard = []

    simulator.add_testbench(uart, background=True)
    port.advance = simulator.advance
    with mock.patch("neuroadc.boards.host.connection.SILENCE", math.inf):
        blocks = Driver(port, setup, "").run(tone, 1 << 20)
        next(blocks)
        start, clocks = time.perf_counter(), port.clocks
        while port.clocks - clocks < _SLOW_CLOCKS:
            port.receive()
    return (port.clocks - clocks) / (time.perf_counter() - start)


class _SlowPort:
    name = "Amaranth's simulator"

    def __init__(self) -> None:
        self.outgoing, self.incoming, self.clocks = bytearray(), bytearray(), 0
        self.advance: Callable[[], object] = list

    def send(self, data: bytes) -> None:
        self.outgoing += data

    def receive(self, wait: bool = True) -> bytes:
        until = self.clocks + _SLOW_CLOCKS
        while self.clocks < until:
            self.advance()
        data, self.incoming = bytes(self.incoming), bytearray()
        return data
