"""The emulated core, stepped in Python against a back-end: ours, or one in a simulator.

The emulator may need more clocks than the back-end has. All that is given out here counts the
back-end's clocks.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from amaranth.hdl import EnableInserter, Module, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from numpy.typing import NDArray

from neuroadc.analog_models.flags import OVERLOAD, UNSURE
from neuroadc.analog_models.loadables import Loadables, Preloaded
from neuroadc.base.errors import DesignError
from neuroadc.frontends.channel import Channel
from neuroadc.frontends.reference import ChannelModel
from neuroadc.frontends.setup import Setup
from neuroadc.sim.benches.closed_loop import (
    backend_signature,
    clock_limit,
    packed_words,
    probes_on_ports,
)
from neuroadc.sim.export.phases import phase_checks
from neuroadc.sim.export.stepper import steppers

#: Each signal's level in each clock.
Levels = dict[str, tuple[int, ...]]


class _Loop(wiring.Component):
    """A channel with one die built in. It gives `need`, `wait`, then each of `watched`."""

    def __init__(self, setup: Setup, index: int, backend: wiring.Component | None) -> None:
        loadables = Loadables()
        self.channel = Channel(setup.frontend, loadables, backend)
        self._die = Preloaded(loadables, setup.loads(index))
        self.driven: list[Value] = [self.channel.word]
        self.watched = {"need": self.channel.need, "wait": self.channel.core.wait}

    def close(self) -> "_Loop":
        """Make the ports, from `driven` and `watched`."""
        ports = {f"in{n}": In(value.shape()) for n, value in enumerate(self.driven)}
        shapes = [Value.cast(value).shape() for value in self.watched.values()]
        super().__init__(ports | {f"out{n}": Out(shape) for n, shape in enumerate(shapes)})
        return self

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.channel, m.submodules.die = self.channel, self._die
        m.d.comb += [value.eq(getattr(self, f"in{n}")) for n, value in enumerate(self.driven)]
        m.d.comb += [getattr(self, f"out{n}").eq(v) for n, v in enumerate(self.watched.values())]
        return m


class Run(NamedTuple):
    """A run of the closed loop."""

    #: The back-end's ports, in its own clocks.
    ports: Levels
    #: In the emulator's clocks: the ports, `wait`, `take`, `inputs_N`, and `PORT_read` for each
    #: port in `expected`.
    levels: Levels
    #: The reference model's values for some ports, one for each time that they are read. The core
    #: may read a wire from a copy of its own.
    expected: dict[str, NDArray[np.int64]]


class OurLoop:
    """`setup.dies[index]` round our back-end. Each run is held to the reference model."""

    def __init__(self, setup: Setup, index: int = 0) -> None:
        self._setup, self._index = setup, index
        loop = _Loop(setup, index, None)
        channel, backend, probes = loop.channel, loop.channel.backend, loop.channel.probes
        #: The ports that join the two halves, and all of the back-end's.
        self.wires = channel.core.wires
        self.ports = list(backend.signature.members)
        self._traced = probes_on_ports(channel) | {"raw": "raw", "code": "code"}
        loop.watched |= {
            **{name: getattr(backend, name) for name in self.ports},
            **{f"{port}_read": probes[probe].strobe for port, probe in self._traced.items()},
            **{f"{port}_seen": probes[probe].value for port, probe in self._traced.items()},
            **{f"inputs_{number}": word for number, word in enumerate(channel.core.inputs)},
            "take": channel.core.take,
            "flags": channel.core.flags,
        }
        self._names, self._start = list(loop.watched), steppers(loop.close())

    def run(self, words: NDArray[np.int32]) -> Run:
        """From reset, until all that `words`, samples × inputs, make has come out."""
        trace = ChannelModel(self._setup, self._index).trace(words)
        expected: dict[str, NDArray] = {port: trace[probe] for port, probe in self._traced.items()}
        levels = self._play(packed_words(words), expected)
        # The model has one flag for both halves, which is the back-end's until the core sets it.
        flags = np.array(levels["flags"])[np.flatnonzero(levels["raw_read"])] & OVERLOAD
        expected["overload"] = trace["raw_flags"][: np.argmax([*flags, OVERLOAD])] & OVERLOAD > 0
        levels["overload_read"] = levels["raw_read"]
        if "unsure" in levels:
            expected["unsure"] = trace["code_flags"] & UNSURE > 0
            levels["unsure_read"] = levels["code_read"]
        faults = []
        for port, values in expected.items():
            faults += _first_fault(
                port,
                levels.get(f"{port}_seen", levels[port]),
                np.flatnonzero(levels[f"{port}_read"]),
                values,
            )
        ports = {name: levels[name] for name in self.ports}
        if any(levels["wait"]):
            clocked = [clock for clock, waits in enumerate(levels["wait"]) if not waits]
            ports = {name: tuple(map(ports[name].__getitem__, clocked)) for name in ports}
        for port, phase in phase_checks(self._setup, len(ports["raw"])).items():
            faults += _first_fault(port, ports[port], np.arange(len(ports[port])), phase.values)
        if faults:
            cause = min(faults)[1]
            raise DesignError(f"the design's gateware differs from its reference model: {cause}")
        return Run(ports, levels, expected)

    def _play(self, words: list[int], expected: Mapping[str, NDArray[np.int64]]) -> Levels:
        steps, taken, last = self._start(), 0, len(words) - 1
        rows: list[tuple[int, ...]] = []
        limit = clock_limit(self._setup, len(expected["raw"]))
        for port, values in expected.items():
            strobe = self._names.index(f"{port}_read")
            count = sum(row[strobe] for row in rows)
            while count < len(values) and len(rows) < limit:
                rows.append(row := steps.send((words[min(taken, last)],)))
                taken, count = taken + row[0], count + row[strobe]
        while rows[-1][1]:  # end on one of the back-end's clocks
            rows.append(steps.send((words[min(taken, last)],)))
        return dict(zip(self._names, zip(*rows, strict=True), strict=True))


def _first_fault(
    port: str, levels: tuple[int, ...], clocks: NDArray[np.int64], expected: NDArray[np.int64]
) -> list[tuple[int, str]]:
    """If `port` is not as `expected` in `clocks`: when, and how."""
    found = np.array(levels)[clocks[: len(expected)]]
    for sample in np.flatnonzero(found != expected[: len(found)])[:1]:
        values = f"is {found[sample]}, and the model has {int(expected[sample])}"
        return [(clocks[sample], f"sample {sample} of `{port}` {values}")]
    return [(len(levels), f"sample {len(found)} of `{port}` never came")] * (
        len(found) < len(expected)
    )


class _Hollow(wiring.Component):
    def elaborate(self, platform: object) -> Module:
        return Module()


class SteppedCore:
    """`setup`'s first die on `words`, for a back-end whose ports are read and driven from outside.

    After `reset`, for each clock of the emulator, `look` until the back-end's outputs stay, then
    `step`. A clock in which `waits` is set is not one of the back-end's.
    """

    def __init__(self, setup: Setup, words: NDArray[np.int32]) -> None:
        backend = _Hollow(backend_signature(setup.frontend))
        loop, members = _Loop(setup, 0, backend), backend.signature.members
        channel, self._words = loop.channel, packed_words(words)
        #: The ports that join the two halves; the back-end's inputs; and its outputs.
        self.wires = channel.core.wires
        self.inputs = [name for name, member in members.items() if member.flow is In]
        self.outputs = [name for name, member in members.items() if member.flow is Out]
        self.shapes = {name: getattr(backend, name).shape() for name in members}
        loop.driven += [getattr(backend, name) for name in self.outputs]
        loop.watched |= {
            name: getattr(channel, name) for name in ("code_valid", "code", "code_flags")
        }
        loop.watched |= {f"to_{name}": getattr(backend, name) for name in self.inputs}
        self._start = steppers(_Pausable(loop.close()))

    def reset(self) -> None:
        """Start again, from the first word."""
        self._steps, self._taken, self.waits = self._start(), 0, False
        #: Each code so far, with its flags.
        self.codes: list[tuple[int, int]] = []

    def look(self, outputs: tuple[int, ...]) -> tuple[int, ...]:
        """The back-end's `inputs` in this clock, if these are its `outputs`."""
        row = self._send(0, outputs)
        self.waits = bool(row[1])
        return row[5:]

    def step(self, outputs: tuple[int, ...]) -> None:
        """End this clock."""
        need, _, valid, code, flags, *_ = self._send(1, outputs)
        self._taken += need
        self.codes += [(code, flags)] * valid

    def _send(self, advance: int, outputs: tuple[int, ...]) -> tuple[int, ...]:
        word = self._words[min(self._taken, len(self._words) - 1)]
        return self._steps.send((advance, word, *outputs))


class _Pausable(wiring.Component):
    def __init__(self, inner: wiring.Component) -> None:
        self._inner = inner
        super().__init__({"advance": In(1), **inner.signature.members})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.inner = EnableInserter(self.advance)(self._inner)
        for name, member in self._inner.signature.members.items():
            inner, outer = getattr(self._inner, name), getattr(self, name)
            m.d.comb += outer.eq(inner) if member.flow is Out else inner.eq(outer)
        return m
