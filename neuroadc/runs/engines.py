"""The four engines, behind one interface: stimulus words in, codes and flags out."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import chain, tee
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import InputError
from neuroadc.base.progress import Progress
from neuroadc.frontends.design import Design, frontend_of
from neuroadc.frontends.frontend import Frontend
from neuroadc.result import Block, Slip
from neuroadc.runs.pacing import made_ahead
from neuroadc.signals.rows import Rows
from neuroadc.signals.stimulus import Stimulus

if TYPE_CHECKING:
    from neuroadc.boards.gateware.lane_ports import Layout
    from neuroadc.boards.host.connection import Port, Streams
    from neuroadc.boards.host.driver import Pace
    from neuroadc.sim.virtual_board.compiled import VirtualBoard
    from neuroadc.sim.virtual_board.direct import DirectBoard

ENGINES = ("float", "model", "rtl", "board")

#: Sees each block of words on its way in.
Tap = Callable[[NDArray[np.int32]], None]


#: Seconds by which a board is ahead of a reader that follows it live: a few of USB's round trips.
_LEAD = 0.1
#: Seconds by which the reader may fall behind a board that keeps time, before it is held up.
_BACKLOG = 2.0
#: Seconds of input that a paced run has ready, and the most values in them.
_READY, _MOST_READY = 2.0, 1 << 24


class Live(NamedTuple):
    """A run that is read as it happens, in blocks of so many `seconds`; `paced` if in real time."""

    seconds: float
    paced: bool


class Engine(Protocol):
    """One run on one engine."""

    #: Whether the samples come at the pace of a board's own clock.
    keeps_time: bool
    #: What the user should know, so far.
    notes: list[str]

    def blocks(self, tap: Tap) -> Iterator[Block]:
        """The output, `stimulus.count` samples in all."""

    def counters(self) -> dict[str, int]:
        """`stalls` and `retransmissions` so far."""


def available_cores() -> int:
    """`$NEUROADC_THREADS`, or the cores that this process may use."""
    if (chosen := os.environ.get("NEUROADC_THREADS", "")).isdecimal():
        return max(int(chosen), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_EDGE_UNASKED = "edges on the pin `stimulate` were ignored; give --stimulate pin"
_EDGE_TOO_SOON = "edges on the pin `stimulate` came faster than pulses can, and some were ignored"
_STOPPED = (
    "the register `run` was cleared over SPI. While a host runs the board that only pauses the "
    "frames, and the settings stay those of this design"
)


class Hardware:
    """The `rtl` and `board` engines: the host driver, on a virtual port or a real one."""

    def __init__(
        self,
        stimulus: Stimulus,
        stack: ExitStack,
        port: "Port | Streams",
        rebuild: str,
        live: Live | None = None,
    ) -> None:
        from neuroadc.boards.flow.layout import link_factor
        from neuroadc.boards.host.driver import Driver

        self._stimulus, self._stack, self._live = stimulus, stack, live
        self._driver = stack.enter_context(closing(Driver(port, stimulus.setup, rebuild)))
        driver, setup, stimulator = self._driver, stimulus.setup, stimulus.stimulator
        self._paced = bool(live and live.paced)
        self.keeps_time = setup.frontend.on_pins or driver.stands_in
        self.notes: list[str] = []
        #: What adds the pulses, if the board's pin fires them.
        self._on_pin = stimulator if stimulator and stimulator.stimulation.pin else None
        if self._on_pin and not driver.stands_in:
            raise InputError(
                f"the bitstream on {port.name} has no `stimulate` pin; build one that has: "
                f"{rebuild} --readout spi"
            )
        streamed = stimulus.generated is None
        factor = link_factor(setup, len(setup.channels), driver.link, driver.stands_in, streamed)
        if self._paced and factor < 1:
            self.notes.append(
                f"the link carries this run at only {factor:.2g} × real time; use fewer channels, "
                "a single tone, or --link usb" + ", or --loop to filter the input" * setup.direct
            )

    def blocks(self, tap: Tap) -> Iterator[Block]:
        stimulus, setup, on_pin = self._stimulus, self._stimulus.setup, self._on_pin
        words = self._words()
        # The board is ahead, or makes its own input. The tap sees a copy as the output comes.
        sent, copy = (stimulus.generated, words) if stimulus.generated else tee(words)
        seen, samples, taken = Rows(copy), 0, 0
        artifact = on_pin.words if on_pin else None
        for codes, flags in self._driver.run(
            sent, stimulus.count, self._pace(), paced=self._paced, artifact=artifact
        ):
            news, samples = self._driver.news, samples + len(codes)
            if on_pin:
                for word in news.fired:
                    on_pin.fire_at(word)
            if more := -(-samples * setup.ratio // setup.interpolation) - taken:
                tap(on_pin.add(seen.take(more)) if on_pin else seen.take(more))
                taken += more
            self._remark(news.ignored, _EDGE_TOO_SOON if on_pin else _EDGE_UNASKED)
            self._remark(news.stopped, _STOPPED)
            yield Block(codes, flags, slips=tuple(Slip(sample, None) for sample in news.slipped))

    def _words(self) -> Iterator[NDArray[np.int32]]:
        """With their pulses, unless the board adds them. The slow first block is made now."""
        stimulus = self._stimulus
        size = max(4096 // len(stimulus.setup.channels), 1)
        words = live_words(stimulus, self._live, self._stack) if self._live else None
        words = words or stimulus.unstimulated(size)
        first = next(words)
        if self._on_pin:
            self._on_pin.add(first[:0])  # compiles it
            return chain([first], words)
        return stimulus.stimulated(chain([first], words))

    def _pace(self) -> "Pace | None":
        from neuroadc.boards.host.driver import Pace

        if not self._live:
            return None
        rate, stimulator = self._stimulus.setup.rate, self._stimulus.stimulator
        called = stimulator and stimulator.stimulation.on_call
        lead = _BACKLOG if self.keeps_time and not called else _LEAD
        return Pace(max(round(self._live.seconds * rate), 1), math.ceil(lead * rate) + 4)

    def _remark(self, samples: Sequence[int], text: str) -> None:
        if samples and not any(note.startswith(text) for note in self.notes):
            self.notes.append(f"{text} (first at sample {samples[0]})")

    def counters(self) -> dict[str, int]:
        connection = self._driver.connection
        return {"stalls": connection.stalls, "retransmissions": connection.retransmissions}


def live_words(stimulus: Stimulus, live: Live, stack: ExitStack) -> Iterator[NDArray[np.int32]]:
    """Short blocks of words, before the stimulator."""
    setup = stimulus.setup
    size = max(round(live.seconds * setup.word_rate), -(-setup.ratio // setup.interpolation))
    stride = max(round(min(setup.word_rate / 10, (1 << 18) / len(setup.channels))), size)
    made = stimulus.unstimulated(stride)
    if live.paced:
        ready = min(_READY * setup.word_rate, _MOST_READY / len(setup.channels))
        made = stack.enter_context(made_ahead(made, math.ceil(ready / stride)))
    rows = Rows(made)
    while len(words := rows.take(size)):
        yield words


def open_port(
    engine: str, name: str | None, design: Design, progress: Progress, *, line: bool = False
) -> Any:
    """What the engine `rtl` or `board` runs on. Only with `line` has `rtl` a serial line."""
    from neuroadc.boards.host.serial_port import SerialPort

    if engine == "board":
        return SerialPort(name)
    if name:
        raise InputError("--port goes with --engine board")
    frontend = frontend_of(design)
    return virtual_board(frontend, None, progress) if line else direct_board(frontend, progress)


def direct_board(frontend: Frontend, progress: Progress) -> "DirectBoard":
    """The emulator with no link, laid out for the smallest board that suits it."""
    from neuroadc.sim.virtual_board.direct import DirectBoard

    return DirectBoard(frontend, _layout(frontend, None), progress)


def virtual_board(frontend: Frontend, board: str | None, progress: Progress) -> "VirtualBoard":
    """The whole instrument, as it would be built for `board`."""
    from neuroadc.boards.gateware.instrument import Instrument
    from neuroadc.sim.virtual_board.compiled import VirtualBoard, compile_instrument

    layout = _layout(frontend, board)
    return VirtualBoard(compile_instrument(Instrument(frontend, layout), progress), layout.clock)


def _layout(frontend: Frontend, board: str | None) -> "Layout":
    from neuroadc.boards.flow.layout import plan_layout
    from neuroadc.boards.table import find_board

    board = board or ("icebreaker" if frontend.parameters.channels == 1 else "ulx3s-85f")
    return plan_layout(frontend, find_board(board))
