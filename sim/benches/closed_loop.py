"""The closed-loop bench: a whole channel against the reference model, at every sample."""

from collections.abc import Callable, Iterable

import numpy as np
from amaranth.hdl import Fragment, Module, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from numpy.typing import NDArray

from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.analog_models.loadables import Loadables, Preloaded
from neuroadc.frontends.backend import BackEnd
from neuroadc.frontends.channel import Channel
from neuroadc.frontends.frontend import Frontend, Probe
from neuroadc.frontends.reference import ChannelModel
from neuroadc.frontends.setup import Setup
from neuroadc.sim.benches.bench import Bench, Series


class ProbedChannel(wiring.Component):
    """A `Channel` with one die built in. Each probe is a port, with a strobe `NAME_strobe`.

    The back-end's ports in `watched` become probes too, and are read in each of its clocks.
    """

    def __init__(
        self, setup: Setup, backend: wiring.Component | None = None, watched: Iterable[str] = ()
    ) -> None:
        loadables = Loadables()
        self.channel = Channel(setup.frontend, loadables, backend)
        self._die = Preloaded(loadables, setup.loads(0))
        self.probes = self.channel.probes
        clocked = ~self.channel.core.wait
        self.probes |= {n: Probe(getattr(self.channel.backend, n), clocked) for n in watched}
        ports = {"word": In(len(self.channel.word)), "need": Out(1)}
        for name, probe in self.probes.items():
            ports[name] = Out(Value.cast(probe.value).shape())
            ports[f"{name}_strobe"] = Out(1)
        super().__init__(ports)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.channel = channel = self.channel
        m.submodules.die = self._die
        m.d.comb += [channel.word.eq(self.word), self.need.eq(channel.need)]
        for name, (value, strobe) in self.probes.items():
            m.d.comb += [getattr(self, name).eq(value), getattr(self, f"{name}_strobe").eq(strobe)]
        return m


def backend_signature(frontend: Frontend) -> wiring.Signature:
    """The ports of `frontend`'s back-end."""
    Fragment.get(backend := BackEnd(frontend), None)  # or Amaranth warns that it is unused
    return backend.signature


def probes_on_ports(channel: Channel) -> dict[str, str]:
    """Each of the chip's wires that the model traces, with the name of that probe."""
    core, control = channel.core, getattr(channel.backend, "control", None)
    return {
        wire: probe
        for wire in core.wires
        for probe, (value, _) in channel.probes.items()
        if probe == wire or value is getattr(core, wire) or value is getattr(control, wire, None)
    }


def packed_words(words: NDArray[np.int32]) -> list[int]:
    """Each row of `words`, samples × inputs, as one value of a channel's `word` port."""
    return [
        sum(word % (1 << INPUT_BITS) << INPUT_BITS * index for index, word in enumerate(row))
        for row in words.tolist()
    ]


def clock_limit(setup: Setup, samples: int) -> int:
    """Clocks in which the last code of so many modulator samples must be out."""
    return (samples + 2 * setup.ratio + 16) * setup.frontend.emulator_clocks


def closed_loop_bench(
    setup: Setup, words: NDArray[np.int32], backend: Callable[[], wiring.Component] | None = None
) -> Bench:
    """The bench for `setup`'s first die on `words`, samples × inputs.

    `backend` makes a stand-in for our back-end, whose inner signals are then not compared.
    """
    trace = ChannelModel(setup).trace(words)
    top = ProbedChannel(setup, backend() if backend else None)
    unused = [top]
    return Bench(
        lambda: unused.pop() if unused else ProbedChannel(setup, backend() if backend else None),
        {"word": Series(packed_words(words), "need")},
        {n: Series(v, f"{n}_strobe") for n, v in trace.items() if n in top.probes and len(v)},
        limit=clock_limit(setup, len(trace["raw"])),
    )
