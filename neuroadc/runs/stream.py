"""Running a design on a source."""

import operator
import os
import shlex
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import InputError
from neuroadc.base.progress import Progress, silent
from neuroadc.base.units import parse_quantity
from neuroadc.frontends.design import Design, frontend_of, load_design, presets
from neuroadc.frontends.parameters import MAX_CHANNELS
from neuroadc.result import OVERLOAD, SATURATED, UNSURE, Block, Result, RunInfo, Slip
from neuroadc.runs.engines import ENGINES, Engine, Hardware, Live, Tap, open_port
from neuroadc.runs.events import Tally
from neuroadc.runs.flags import Flagger
from neuroadc.runs.lsl import Outlets
from neuroadc.runs.pacing import WallClock
from neuroadc.runs.software import Software
from neuroadc.runs.suppression import Suppression
from neuroadc.signals.sources import Quantity, Samples, Source
from neuroadc.signals.stimulus import Stimulus

DesignLike = Design | str | os.PathLike[str]
_COUNTED = {"overloads": OVERLOAD, "saturations": SATURATED, "unsure": UNSURE}
#: Seconds in a block of a run that is read as it happens.
_LIVE_BLOCK = 5e-3


class Stream:
    """A run that gives its output block by block, in constant memory. It can be read once.

    Takes the arguments of `run`. Use it in a `with` statement, which opens and releases the engine.

    With `realtime`, samples come at the design's rate, and a source with no duration has no end.
    `lsl` publishes them under that name, in real time. `block` is a block's length in seconds.
    """

    def __init__(
        self,
        design: DesignLike,
        source: Source,
        *,
        engine: str = "model",
        seed: int = 0,
        raw: bool = False,
        capture: Sequence[int] | None = None,
        port: str | None = None,
        progress: Progress = silent,
        realtime: bool = False,
        lsl: str | None = None,
        block: Quantity | None = None,
    ) -> None:
        if engine not in ENGINES:
            raise InputError(f"there is no engine {engine!r}; the engines are {', '.join(ENGINES)}")
        if port and engine != "board":
            raise InputError("--port goes with --engine board")
        if not 0 <= operator.index(seed) < 1 << 63:
            raise InputError(f"the seed must be from 0 to 2^63 - 1, not {seed}")
        design = _suited(load_design(design), source, engine)
        self._design, channels, labels = _assign(design, source, capture)
        realtime = realtime or lsl is not None
        self._stimulus = Stimulus(source, frontend_of(self._design), channels, seed, raw, realtime)
        self._live, self._lsl = _liveness(source, realtime, block), lsl
        if capture is None and len(channels) < self._design.channels:
            self._stimulus.notes.append(
                f"only the first {len(channels)} channels have input, and run"
            )
        on_pins = frontend_of(design).on_pins
        if "calibrated_seed" in design and design["calibrated_seed"] not in (None, seed):
            self._stimulus.notes.append(
                f"the design is calibrated for the die of --seed {design['calibrated_seed']}, and "
                f"this is the die of --seed {seed}"
            )
        self._port, self._progress, self._stack = port, progress, ExitStack()
        self._engine: Engine | None = None
        self._taps: list[Tap] = []
        self._counts = dict.fromkeys(("samples", *_COUNTED), 0)
        self._seconds, self._read = 0.0, False
        setup = self._stimulus.setup
        self._tally = Tally(setup.rate, setup.latency, setup.frontend.spec.saturation)
        self._clock = WallClock()
        self._outlets: Outlets | None = None
        self._engine_notes: list[str] = []
        self._suppression = None
        if design["cancel"] and not (raw or on_pins):
            self._suppression = Suppression(setup, labels)
            self._taps.append(self._suppression.watch)
        #: Everything about the run but its samples.
        self.info = RunInfo(
            name=self._design.name,
            design=self._design.to_toml(),
            seed=int(seed),
            engine=engine,
            source="a chip on pins" if on_pins else str(source),
            raw=raw,
            rate=setup.rate,
            bits=setup.bits,
            lsb=setup.lsb,
            full_scale=self._design.full_scale,
            latency=setup.latency,
            settling=setup.settling,
            band=self._design.band,
            labels=labels,
            start=self._stimulus.start,
            events=self._stimulus.events,
        )

    def __enter__(self) -> "Stream":
        with ExitStack() as stack:
            if self._lsl is not None:
                self._outlets = stack.enter_context(closing(Outlets(self._lsl, self.info)))
            self._engine = self._open(stack)
            self._engine_notes = self._engine.notes
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._engine = None
        self._stack.close()

    def __iter__(self) -> Iterator[Block]:
        if self._engine is None or self._read:
            raise InputError("a Stream is read once, inside its `with` statement")
        self._read, started, engine = True, time.perf_counter(), self._engine
        flagger = Flagger(self._stimulus.setup)

        def tap(words: NDArray[np.int32]) -> None:
            for watcher in (flagger.watch, *self._taps):
                watcher(words)

        for block in map(flagger.align, engine.blocks(tap)):
            if self._live and self._live.paced and not self._counts["samples"]:
                started = time.perf_counter()
            block = self._placed(block, engine)
            self._counts["samples"] += len(block.codes)
            for name, flag in _COUNTED.items():
                self._counts[name] += int(np.count_nonzero(block.flags & flag))
            self._counts.update(engine.counters())
            if self._suppression:
                self._suppression.add(block)
            self._seconds = time.perf_counter() - started
            done = self._counts["samples"] / self._stimulus.count
            self._progress("Running", None if self._stimulus.endless else done)
            yield block

    def stimulate(self, delay: Quantity = 0) -> float:
        """Fire a pulse `delay` after the last block's end, or as soon after that as can be.

        Gives the time at which it begins. The source needs `with_stimulation()`.
        """
        stimulator = self._stimulus.stimulator
        if not (stimulator and stimulator.stimulation.on_call):
            raise InputError(
                "stimulate() needs a source made with .with_stimulation(), with no times or pin"
            )
        if (seconds := parse_quantity(delay, "s")) < 0:
            raise InputError(f"a pulse's delay cannot be negative, as {delay} is")
        return stimulator.request(self._counts["samples"] / self.info.rate + seconds)

    def _placed(self, block: Block, engine: Engine) -> Block:
        """`block` with its place in the run and what happened in it, once it is due."""
        start, stimulator = self._counts["samples"], self._stimulus.stimulator
        end = (start + len(block.codes)) / self.info.rate
        block = replace(
            block, start=start, stimulations=stimulator.onsets(end) if stimulator else ()
        )
        if self._live and self._live.paced and not engine.keeps_time:
            lost = self._clock.wait(end)
            block = replace(block, slips=(Slip(start, lost),) if lost else ())
        self._tally.add(block)
        if self._outlets and len(block.codes):
            self._outlets.push(block, self._clock.behind)
        return block

    def summary(self) -> dict[str, Any]:
        """The run so far: its length, speed against real time, stalls, overloads and notes."""
        duration, judged = self._counts["samples"] / self.info.rate, self._suppression
        return {
            "design": self.info.name,
            "engine": self.info.engine,
            "channels": len(self.info.labels),
            "rate": self.info.rate,
            "latency": self.info.latency,
            "duration": duration,
            "realtime_factor": duration / self._seconds if self._seconds else 0.0,
            **self._counts,
            **self._tally.summary(),
            "latest_block": self._clock.worst,
            "clipped_inputs": self._stimulus.clipped,
            "cancellation": [dict(found) for found in judged.channels] if judged else None,
            "notes": [
                *self._stimulus.remarks(),
                *self._engine_notes,
                *self._tally.notes(),
                *(judged.notes() if judged else []),
            ],
        }

    def _open(self, stack: ExitStack) -> Engine:
        engine, stimulus = self.info.engine, self._stimulus
        if engine in ("float", "model"):
            self._progress("Loading the model (its first use compiles it)", None)
            return Software(stimulus, stack, exact=engine == "float", live=self._live)
        port = stack.enter_context(
            closing(open_port(engine, self._port, self._design, self._progress))
        )
        self._progress("Loading the die", None)
        return Hardware(stimulus, stack, port, rebuild_command(self._design), self._live)


def run(
    design: DesignLike,
    source: Source,
    *,
    engine: str = "model",
    seed: int = 0,
    raw: bool = False,
    capture: Sequence[int] | None = None,
    port: str | None = None,
    progress: Progress = silent,
) -> Result:
    """Put `source` through `design`, and return the whole output.

    `engine` is `float`, `model`, `rtl` or `board`; `port` is the board's serial port. `seed` picks
    the die and the noise. `raw` gives modulator-rate codes. `capture` picks some of the design's
    channels, and the others are not run. `progress` is called with a step's name and its finished
    fraction, or None.
    """
    options: dict[str, Any] = {"seed": seed, "raw": raw, "capture": capture, "port": port}
    with Stream(design, source, engine=engine, progress=progress, **options) as stream:
        # Each block is put in its place as it comes, while other threads make the next.
        shape, end = (stimulus_of(stream).count, len(stream.info.labels)), 0
        codes, flags = np.empty(shape, np.int32), np.empty(shape, np.uint8)
        stimulations: list[float] = []
        for block in stream:
            end = block.start + len(block.codes)
            codes[block.start : end], flags[block.start : end] = block.codes, block.flags
            stimulations += block.stimulations
    return Result(
        info=stream.info,
        codes=codes[:end],
        flags=flags[:end],
        notes=tuple(stream.summary()["notes"]),
        stimulations=tuple(stimulations),
    )


def trace(design: DesignLike, source: Source, *, seed: int = 0) -> dict[str, NDArray[np.int64]]:
    """The model's inner signals for channel 0, by name: one value for each modulator sample."""
    from neuroadc.frontends.reference import ChannelModel

    stimulus = stimulus_of(Stream(design, source, seed=seed, raw=True))
    model = ChannelModel(stimulus.setup)
    parts = [model.trace(words[:, 0]) for words in stimulus.blocks(1 << 12)]
    return {
        name: np.concatenate([part[name] for part in parts])[: stimulus.count] for name in parts[0]
    }


def stimulus_of(stream: Stream) -> Stimulus:
    """What `stream` feeds its engine."""
    return stream._stimulus


def watch_input(stream: Stream, watcher: Any) -> None:
    """Call `watcher(volts, rate)` with each block of the differential input, as it goes in."""
    setup = stream._stimulus.setup
    lsb = setup.frontend.spec.input_lsbs[0]
    stream._taps.append(lambda words: watcher(words[..., 0] * lsb, setup.word_rate))


def _liveness(source: Source, realtime: bool, block: Quantity | None) -> Live | None:
    seconds = _LIVE_BLOCK if block is None else parse_quantity(block, "s")
    if not 0 < seconds <= 1:
        raise InputError(f"a block must be longer than 0 and at most 1 s, not {block}")
    called = source._stimulation and source._stimulation.on_call
    return Live(seconds, realtime) if realtime or called or block is not None else None


def _suited(design: Design, source: Source, engine: str) -> Design:
    """The design as this source needs it, if the two go together."""
    if not isinstance(source, Source):
        raise InputError(
            f"a run takes a Source, not a {type(source).__name__}; make one with neuroadc.tone, "
            "recording, array or scene"
        )
    if frontend_of(design).on_pins:
        if engine != "board":
            raise InputError("a design on pins records from a real chip, so needs --engine board")
        tones = any(amplitude for _, amplitude in source._tones)
        added = source._offset or source._common_mode or source._triggers or source._stimulation
        if tones or source._waveform or added:
            raise InputError("a real chip has its own input; give only a --duration")
    if source._stimulation and source._stimulation.pin and engine in ("float", "model"):
        raise InputError(
            "only a board has a `stimulate` pin: use --engine board, or give the pulses' times"
        )
    if source._triggers or (source._stimulation and design["cancel"]):
        if design["cancel"] is None:
            raise InputError("triggers go with --cancel F, the pulses' rate")
        return design.replace(cancel_trigger=True)
    return design


def _assign(
    design: Design, source: Source, capture: Sequence[int] | None
) -> tuple[Design, list[int], tuple[str, ...]]:
    """Which of the design's channels run, and their labels.

    One input feeds them all. Several go to the channels in order, and a one-channel design grows
    to take them.
    """
    inputs = source._waveform.labels if isinstance(source._waveform, Samples) else ()
    if len(inputs) > MAX_CHANNELS:
        raise InputError(
            f"the input has {len(inputs)} channels, and a design at most {MAX_CHANNELS}; pick some "
            "with --channel"
        )
    if design.channels == 1 and len(inputs) > 1:
        design = design.replace(channels=len(inputs))
    channels = list(range(design.channels)) if capture is None else [int(c) for c in capture]
    if not channels or channels != sorted(set(channels) & set(range(design.channels))):
        raise InputError(
            f"--capture takes channels from 0 to {design.channels - 1}, once each, in rising order"
        )
    if len(inputs) > len(channels) or (capture is not None and 1 < len(inputs) < len(channels)):
        cure = f", or --set channels={len(inputs)}" if capture is None else ", one for each"
        raise InputError(
            f"the input has {len(inputs)} channels and the run has {len(channels)}; pick inputs "
            f"with --channel{cure}"
        )
    if len(inputs) > 1 or len(inputs) == len(channels):
        return design, channels[: len(inputs)], inputs
    return design, channels, tuple(f"ch{channel}" for channel in channels)


def rebuild_command(design: Design) -> str:
    """The command that builds and loads a bitstream for `design`."""
    name = design.name if design.name in presets() else f"{design.name}.toml"
    flags = f" --set channels={design.channels}" if design.channels > 1 else ""
    flags += " --set canceller=true" if design["cancel"] else ""
    flags += " --analog pins" if design["analog"] == "pins" else ""
    return f"python -m build_bitstream {shlex.quote(name)}{flags} --board BOARD --program"
