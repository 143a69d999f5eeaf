"""What a back-end is put through, derived from its ports alone.

Some scenarios are recordings of the closed loop, which the reference model vouches for. The rest
drive the back-end in ways that the emulated core never does, and expect what its source does.
"""

import random
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from neuroadc.analog_models.fixed import INPUT_LIMIT
from neuroadc.base.errors import InputError
from neuroadc.frontends.backend import BackEnd
from neuroadc.frontends.cancelling import SETTING_DOCS
from neuroadc.frontends.setup import Setup
from neuroadc.sim.drivers import RESET_CLOCKS
from neuroadc.sim.export.loop import OurLoop
from neuroadc.sim.export.stepper import steppers
from neuroadc.sim.export.testbench import Port, ports_of

Row = tuple[int, ...]
#: A setting of up to this many bits takes every value.
_NARROW = 4
#: The clocks that may go into waiting for changed settings to show at an output.
_PATIENCE = 400_000
#: A fault in a filter's low bits shows in few codes, so `random` has many, if these clocks allow.
_CODES, _RANDOM_CLOCKS = 96, 40_000
#: The most clocks from a request to its answer, for two wires to count as a handshake.
_HANDSHAKE = 3


class Clock(NamedTuple):
    """The ports in one clock. An output that is None may have any value."""

    reset: bool
    inputs: Row
    outputs: tuple[int | None, ...]


class Scenario(NamedTuple):
    """It starts with a reset, from whatever state the one before it left."""

    name: str
    about: str
    clocks: list[Clock]


class Scenarios:
    """The scenarios of `setup`'s back-end. `words` is the input of the first, `tones`.

    The inputs in `fixed` are left as the closed loop has them.
    """

    def __init__(self, setup: Setup, words: NDArray[np.int32], fixed: Sequence[str] = ()) -> None:
        self._setup, self._words, self._loop = setup, words, OurLoop(setup)
        backend = BackEnd(setup.frontend)
        self.ports, self.wires = ports_of(backend), self._loop.wires
        self.inputs = [port for port in self.ports if not port.output]
        self.outputs = [port for port in self.ports if port.output]
        self._start = steppers(backend)
        self.tones = self._loop.run(words)
        self._recorded = self._rows(self.tones.ports, self.inputs)
        #: The static inputs, with the design's values.
        self.settings = {
            port.name: value
            for port, value in zip(self.inputs, self._recorded[0], strict=True)
            if port.name not in (*self.wires, "trigger")
        }
        self._static = [p for p in self.inputs if p.name in self.settings and p.name not in fixed]
        self._live = [p for p in self.inputs if p.name not in (*self.settings, *fixed)]
        # In modulator samples: time for a few codes, and time to fill the decimator.
        self._short = max(2 * setup.ratio + 16, 96)
        self._long = max(
            (setup.decimator.settling + 2) * setup.ratio if setup.decimator else 0, 256
        )
        self._patience = _PATIENCE
        #: Settings that were changed, but for too short a time to show at an output.
        self.unseen: set[str] = set()

    def make(self, wanted: str | Sequence[str] = "all") -> list[Scenario]:
        """Those that `wanted` names. `all` is every one, and `no-NAME` leaves one out."""
        wanted = [wanted] if isinstance(wanted, str) else wanted
        names = [name.removeprefix("no-") for name in wanted]
        if unknown := [name for name in names if name not in ("all", *self._plans)]:
            raise InputError(f"there is no scenario {unknown[0]!r}, only {', '.join(self._plans)}")
        every = "all" in wanted or not {*wanted} & {*self._plans}
        return [
            Scenario(name, about, list(clocks(random.Random(name))))
            for name, (about, clocks) in self._plans.items()
            if (every or name in wanted) and f"no-{name}" not in wanted
        ]

    @cached_property
    def _plans(self) -> dict[str, tuple[str, Callable[[random.Random], Iterable[Clock]]]]:
        plans: dict[str, tuple[str, Callable[[random.Random], Iterable[Clock]]]] = {
            "tones": ("Two tones that together pass full scale.", lambda _: self._closed(None))
        }
        for name, (about, levels) in self._signals().items():
            plans[name] = about, lambda _, levels=levels: self._closed(levels)  # type: ignore[misc]
        wide = []
        for port in self._static:
            usual = self.settings[port.name]
            if port.width > _NARROW and port.name not in SETTING_DOCS:
                wide.append(port)
                continue
            # The canceller's wide settings have ranges of their own, which halving stays in.
            values = [usual >> 1] if port.width > _NARROW else _values(port)
            for value in (value for value in values if value != usual):
                plans[f"{port.name}={value}"] = (
                    f"`{port.name}` is {value}.",
                    lambda rng, change={port.name: value}: self._setting(rng, change),  # type: ignore[misc]
                )
        if wide:
            about = f"Settings of over {_NARROW} bits at their ends, and at random."
            plans["wide-settings"] = about, lambda rng: self._wide_settings(rng, wide)
        for port in self._live:
            plans[f"force-{port.name}"] = (
                f"`{port.name}` is held low, held high and pulsed, whatever the loop wants.",
                lambda rng, port=port: self._forced(rng, port),  # type: ignore[misc]
            )
        for answer, request in self._handshakes():
            plans[f"late-{answer.name}"] = (
                f"`{answer.name}` answers `{request.name}` late, at varying times, and too late.",
                lambda rng, pair=(answer, request): self._late(rng, *pair),  # type: ignore[misc]
            )
        plans["reset"] = "Resets in mid-run, in many phases of a sample and a code.", self._resets
        plans["rails"] = "The wires hold each end for long enough to fill the filters.", self._rails
        plans["random"] = "Random wires and settings, possible or not.", self._random
        return plans

    def _signals(self) -> dict[str, tuple[str, NDArray[np.float64]]]:
        """Inputs for the closed loop, in full scales, for each modulator sample."""
        short, beyond = self._short, max(self._long // 2, self._short)
        sine = np.sin(np.linspace(0, 6 * np.pi, 2 * short))
        return {
            "overload": (
                "Far over full scale with each sign, and recovery from each.",
                np.repeat([3.0, 0.1, -3.0, -0.1], [beyond, short, beyond, short]),
            ),
            "small": ("No input, then a small tone.", np.append(np.zeros(short), 0.003 * sine)),
            "dc": ("A constant input.", np.full(2 * short, 0.37)),
            "steps": ("Steps across the range.", np.repeat([0.9, -0.9, 0.4, -0.2], short // 2)),
        }

    def _closed(self, levels: NDArray[np.float64] | None) -> Iterator[Clock]:
        run, spec = self.tones, self._setup.frontend.spec
        if levels is not None:
            counts = levels[:: self._setup.interpolation] * spec.full_scale / spec.input_lsbs[0]
            words = np.zeros((len(counts), self._words.shape[1]), dtype=np.int32)
            words[:, 0] = np.clip(counts, -INPUT_LIMIT, INPUT_LIMIT).astype(np.int32) & ~1
            run = self._loop.run(words)
        inputs, outputs = self._rows(run.ports, self.inputs), self._rows(run.ports, self.outputs)
        yield from self._reset(inputs[0])
        yield from (Clock(False, *row) for row in zip(inputs, outputs, strict=True))

    def _open(self, inputs: Iterable[Row]) -> Iterator[Clock]:
        """A reset, then `inputs`."""
        steps = self._start()
        for clock, row in enumerate(inputs):
            yield from () if clock else self._reset(row)
            yield Clock(False, row, steps.send(row))

    def _reset(self, inputs: Row) -> list[Clock]:
        return [Clock(True, inputs, (None,) * len(self.outputs))] * RESET_CLOCKS

    @staticmethod
    def _rows(levels: dict[str, Row], ports: list[Port]) -> list[Row]:
        return list(zip(*(levels[port.name] for port in ports), strict=True))

    def _clocks(self, samples: int) -> int:
        return samples * self._setup.frontend.spec.clocks

    def _replay(self, clocks: int, changes: dict[str, int]) -> Iterator[Row]:
        """The inputs of `tones`, but for `changes`, which is read anew in each clock."""
        names = [port.name for port in self.inputs]
        for row in islice(cycle(self._recorded), clocks):
            yield tuple(map(changes.get, names, row))

    def _noise(self, rng: random.Random, clocks: int, settings: dict[str, int]) -> Iterator[Row]:
        """Random wires. Every so often, each picks how many of its bits are set, and its pace."""
        changes, styles, sample = dict(settings), {}, self._clocks(1)
        idle = {p.name for p in self._live if len({*self.tones.ports[p.name]}) == 1}
        for clock, row in enumerate(self._replay(clocks, changes)):
            if clock % (12 * sample) == 0:
                for port in self._live:
                    density = rng.choice((0.03, 0.2, 0.5, 0.5, 0.8, 0.97))
                    # An input that the loop leaves alone may well stop the rest, so it is sparing.
                    if port.name in idle and rng.random() < 0.8:
                        density = self.tones.ports[port.name][0] & 1
                    styles[port] = density, rng.choice((1, 1, sample, 3 * sample))
            for port, (density, pace) in styles.items():
                if clock % pace == 0:
                    bits = sum((rng.random() < density) << bit for bit in range(port.width))
                    changes[port.name] = _fitted(port, bits)
            yield row

    def _setting(self, rng: random.Random, change: dict[str, int]) -> Iterator[Clock]:
        """The loop's wires until the change has shown, then random ones."""
        ((name, value),), short = change.items(), self._clocks(self._short)
        usual = self._rows(self.tones.ports, self.outputs)
        # Of a wider setting's many values, all but the first and last need only show.
        port = next(port for port in self.inputs if port.name == name)
        brief = port.width > 2 and value not in (_values(port)[0], _values(port)[-1])
        clocks, end = [], None
        for clock in self._open(self._replay(len(usual), change)):
            clocks.append(clock)
            count = len(clocks) - RESET_CLOCKS
            if end is None and not clock.reset and clock.outputs != usual[count - 1]:
                end = count + (self._clocks(8) if brief else short)
            self._patience -= count > short
            if count == end or (end is None and count > short and self._patience < 0):
                break
        if end is None and len(clocks) < len(usual):
            self.unseen.add(name)
        yield from clocks if end else clocks[:short]
        yield from () if brief else self._open(self._noise(rng, short, change))

    def _wide_settings(self, rng: random.Random, ports: list[Port]) -> Iterator[Clock]:
        ends = [{p.name: _values(p)[end] for p in ports} for end in (0, -1)]
        drawn = [
            {p.name: _fitted(p, rng.getrandbits(p.width)) >> shift for p in ports}
            for shift in (0, 1, 2, 2, 3, 3)  # sums of large ones would only saturate
        ]
        for change in (*ends, *drawn):
            yield from self._open(self._noise(rng, self._clocks(self._short), change))

    def _forced(self, rng: random.Random, port: Port) -> Iterator[Clock]:
        ends, sample = (0, _fitted(port, -1)), self._clocks(1)
        change: dict[str, int] = {}
        total = self._clocks(self._short)
        if port.name == "trigger":  # it acts only once the canceller has cleared its template
            total = len(self._recorded)

        def inputs() -> Iterator[Row]:
            until, turns = 0, cycle((ends[0], None, ends[1], None))
            for clock, row in enumerate(self._replay(total, change)):
                if clock >= until:
                    change.clear()
                    change.update({} if (value := next(turns)) is None else {port.name: value})
                    until = clock + rng.choice((1, 2, sample, 3 * sample, 10 * sample))
                yield row

        return self._open(inputs())

    def _handshakes(self) -> Iterator[tuple[Port, Port]]:
        """Each input that follows an output in the closed loop, with that output."""
        levels = self.tones.ports
        for answer in (port for port in self._live if len({*levels[port.name]}) > 1):
            for request in (port for port in self.outputs if port.width == answer.width == 1):
                asked, given = levels[request.name], levels[answer.name]
                if any(given[k:] == asked[: len(asked) - k] for k in range(_HANDSHAKE + 1)):
                    yield answer, request
                    break

    def _late(self, rng: random.Random, answer: Port, request: Port) -> Iterator[Clock]:
        """The other wires are random, so only what they say with the answer may count."""
        given, asked = self.inputs.index(answer), self.outputs.index(request)
        sample = self._clocks(1)
        for delays in ((1,), (2,), (1, 2, 3), (1, 1, 1, 2, 3, sample)):
            steps, due = self._start(), None
            for clock, row in enumerate(self._noise(rng, self._clocks(self._short // 2), {})):
                row = (*row[:given], int(clock == due), *row[given + 1 :])
                yield from () if clock else self._reset(row)
                yield Clock(False, row, outputs := steps.send(row))
                due = clock + rng.choice(delays) if outputs[asked] else due

    def _resets(self, rng: random.Random) -> Iterator[Clock]:
        sample, strobes = self._clocks(1), np.flatnonzero(self.tones.ports["code_valid"]).tolist()
        lengths = [3 * sample + clock for clock in range(min(sample, 32))]
        lengths += [strobes[0] + offset for offset in range(-4, 2) if strobes[0] + offset > 0]
        lengths += [rng.randrange(1, self._clocks(self._short)) for _ in range(2)]
        for length in (*lengths, self._clocks(self._short)):
            yield from self._open(self._replay(length, {}))

    def _rails(self, rng: random.Random) -> Iterator[Clock]:
        levels, answers = self.tones.ports, [answer for answer, _ in self._handshakes()]
        ports = [p for p in self._live if p not in answers and len({*levels[p.name]}) > 1]
        change: dict[str, int] = {}

        def inputs() -> Iterator[Row]:
            half = self._clocks(self._long * 3 // 4)
            for clock, row in enumerate(self._replay(2 * half, change)):
                if clock % half == 0:
                    change.update({port.name: _fitted(port, -(clock == 0)) for port in ports})
                yield row

        return self._open(inputs())

    def _random(self, rng: random.Random) -> Iterator[Clock]:
        narrow = [port for port in self._static if port.width <= _NARROW]
        codes = min(self._clocks(_CODES * self._setup.ratio), _RANDOM_CLOCKS)
        for _ in range(4):
            change = {port.name: rng.choice(_values(port)) for port in narrow}
            yield from self._open(
                self._noise(rng, max(self._clocks(self._long // 3), codes // 4), change)
            )


def _values(port: Port) -> range:
    low = -(1 << port.width - 1) if port.signed else 0
    return range(low, low + (1 << port.width))


def _fitted(port: Port, bits: int) -> int:
    low = _values(port).start
    return (bits - low) % (1 << port.width) + low
