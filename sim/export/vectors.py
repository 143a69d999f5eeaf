"""Test vectors for the back-end alone, and for the back-end with its analog core.

The reference model gives every expected value, but it counts samples and not clocks. So the loop is
also run as gateware, only to learn what the analog side presents in each clock, and in which clocks
it reads the back-end's outputs.
"""

from collections.abc import Iterator

import numpy as np
from amaranth.hdl import Module, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from numpy.typing import NDArray

from neuroadc.analog_models.flags import OVERLOAD, UNSURE
from neuroadc.analog_models.loadables import Loadables, Preloaded
from neuroadc.frontends.backend import BackEnd
from neuroadc.frontends.cancelling import canceller_of
from neuroadc.frontends.channel import Channel
from neuroadc.frontends.reference import ChannelModel
from neuroadc.frontends.setup import Setup
from neuroadc.sim.benches.bench import Bench, Series
from neuroadc.sim.benches.closed_loop import clock_limit, packed_words, probes_on_ports
from neuroadc.sim.export.phases import phase_checks
from neuroadc.sim.export.stepper import stepper


def _until_steady(levels: list[int]) -> Series:
    """A drive without the repeats of its last value, which stays anyway."""
    changes = (clock for clock in range(len(levels) - 1, 0, -1) if levels[clock - 1] != levels[-1])
    return Series(levels[: next(changes, 0) + 1])


class Vectors:
    """`setup`'s first die on `words`, samples × inputs."""

    def __init__(self, setup: Setup, words: NDArray[np.int32]) -> None:
        self._frontend, self._trace = setup.frontend, ChannelModel(setup).trace(words)
        self._limit = clock_limit(setup, len(self._trace["raw"]))
        loadables = Loadables()
        channel = Channel(setup.frontend, loadables)
        core, backend, probes = channel.core, channel.backend, channel.probes
        members = backend.signature.members
        #: The ports that join the two halves.
        self.wires = core.wires
        self._inputs = [name for name, member in members.items() if member.flow is In]
        self._probes = probes_on_ports(channel)
        watched = {
            **{name: getattr(backend, name) for name in (*self._inputs, "raw_valid", "code_valid")},
            **{f"{port}_read": probes[probe].strobe for port, probe in self._probes.items()},
            **{f"inputs_{index}": word for index, word in enumerate(core.inputs)},
            "take": core.take,
            "flags": core.flags,
        }
        due = {f"{port}_read": len(self._trace[probe]) for port, probe in self._probes.items()}
        due |= {f"{name}_valid": len(self._trace[name]) for name in ("raw", "code")}
        loop = _Watched(channel, Preloaded(loadables, setup.loads(0)), watched)
        self._levels = loop.play(packed_words(words), due, self._limit)
        self._phases = phase_checks(setup, len(self._levels["take"]))

    @property
    def settings(self) -> dict[str, int]:
        """The inputs that do not come from the analog core and never change, with their values."""
        levels = {name: self._levels[name] for name in self._inputs if name not in self.wires}
        return {name: values[0] for name, values in levels.items() if len(set(values)) == 1}

    def cadence(self, strobe: str) -> str:
        """In words, the clocks in which `raw_valid` or `code_valid` is high."""
        clocks = np.flatnonzero(self._levels[strobe])
        if len(clocks) < 2:
            return ""
        least, most = np.diff(clocks).min(), np.diff(clocks).max()
        gap = f"{least} to {most} clocks" if least != most else f"{least} clocks"
        return f"first high in clock {clocks[0]}, then every {'clock' if most == 1 else gap}"

    def backend(self) -> Bench:
        """The open-loop bench."""
        return self._bench({name: _until_steady(self._levels[name]) for name in self._inputs})

    def system(self) -> Bench:
        """The closed-loop bench, which also checks the core's side of the wires."""
        drives = {n: _until_steady(self._levels[n]) for n in self._inputs if n not in self.wires}
        taken = np.array(self._levels["take"], dtype=bool)
        for name in (f"inputs_{index}" for index in range(len(self._frontend.spec.input_lsbs))):
            drives[name] = Series(np.array(self._levels[name])[taken], "take")
        return self._bench(drives)

    def _bench(self, drives: dict[str, Series]) -> Bench:
        checks = {port: levels for port, levels in self._phases.items() if port not in self._probes}
        for port, probe in self._probes.items():
            if port not in drives:
                read = _until_steady(self._levels[f"{port}_read"])
                strobe = None if read.values == [1] else f"{port}_read"
                drives |= {strobe: read} if strobe else {}
                checks[port] = Series(self._trace[probe], strobe)
        checks |= self._results()
        return Bench(lambda: BackEnd(self._frontend), drives, checks, self._limit)

    def _results(self) -> Iterator[tuple[str, Series]]:
        yield "raw", Series(self._trace["raw"], "raw_valid")
        # The model has one flag for both halves, which is the back-end's until the core sets it.
        flags = np.array(self._levels["flags"])[np.array(self._levels["raw_valid"], dtype=bool)]
        overloads = (
            self._trace["raw_flags"][: np.argmax([*(flags & OVERLOAD), OVERLOAD])] & OVERLOAD
        )
        if len(overloads):
            yield "overload", Series(overloads > 0, "raw_valid")
        yield "code", Series(self._trace["code"], "code_valid")
        if canceller_of(self._frontend):
            yield "unsure", Series(self._trace["code_flags"] & UNSURE > 0, "code_valid")


class _Watched(wiring.Component):
    def __init__(self, channel: Channel, die: Preloaded, watched: dict[str, Value]) -> None:
        self._channel, self._die, self._watched = channel, die, {"need": channel.need, **watched}
        outputs = {name: Out(Value.cast(value).shape()) for name, value in self._watched.items()}
        super().__init__({"word": In(len(channel.word)), **outputs})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.channel, m.submodules.die = self._channel, self._die
        m.d.comb += self._channel.word.eq(self.word)
        m.d.comb += [getattr(self, name).eq(value) for name, value in self._watched.items()]
        return m

    def play(self, words: list[int], due: dict[str, int], limit: int) -> dict[str, list[int]]:
        """The level of each watched value in each clock, until each strobe has come `due` times."""
        steps, taken = stepper(self), 0
        rows: list[tuple[int, ...]] = []
        left = np.array([due.get(name, 0) for name in self._watched])
        while len(rows) < limit and left.max() > 0:
            rows.append(steps.send((words[min(taken, len(words) - 1)],)))
            taken += rows[-1][0]
            left -= np.array(rows[-1], dtype=bool)
        return dict(zip(self._watched, map(list, zip(*rows, strict=True)), strict=True))
