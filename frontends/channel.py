"""One channel as gateware: the interpolator, the emulated core and the back-end, in a loop."""

from amaranth.hdl import Cat, Const, EnableInserter, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from neuroadc.analog_models.fixed import INPUT_BITS, USED_BITS
from neuroadc.analog_models.interpolator import Interpolator
from neuroadc.analog_models.loadables import Loadables
from neuroadc.frontends.backend import BackEnd
from neuroadc.frontends.frontend import Frontend, Probe
from neuroadc.hdl.gather import FlagGatherer


class Channel(wiring.Component):
    """Runs in every clock; to stall it, wrap it in an `EnableInserter`.

    `word` holds one stimulus word for each input, and is consumed when `need` is high; its lowest
    bit is also the canceller's trigger. Each code
    comes with the flags of the samples that it stands for. `backend` replaces our `BackEnd` with
    any component that has its ports.
    """

    def __init__(
        self, frontend: Frontend, loadables: Loadables, backend: wiring.Component | None = None
    ) -> None:
        spec = frontend.spec
        self.core = frontend.core(loadables)
        self.backend = BackEnd(frontend) if backend is None else backend
        self._ratio, self._clocked = frontend.ratio, ~self.core.wait
        self._interpolators = [
            Interpolator(spec.interpolation, bits) for bits in USED_BITS[: len(spec.input_lsbs)]
        ]
        self._direct = loadables.register("direct", 1, common=True)
        self._settings = {
            name: loadables.register(name, member.shape, common=True)
            for name, member in self.backend.signature.members.items()
            if member.flow is In and name not in (*self.core.wires, "trigger")
        }
        super().__init__(
            {
                "word": In(INPUT_BITS * len(spec.input_lsbs)),
                "need": Out(1),
                "raw": Out(self.backend.raw.shape()),
                "raw_flags": Out(2),
                "raw_valid": Out(1),
                "code": Out(self.backend.code.shape()),
                "code_flags": Out(2 + hasattr(self.backend, "unsure")),
                "code_valid": Out(1),
            }
        )

    @property
    def probes(self) -> dict[str, Probe]:
        """All that the reference model traces and this channel shows, each with its strobe."""
        control = self.backend.control.probes if isinstance(self.backend, BackEnd) else {}
        probes = {
            "stimulus": Probe(self.core.inputs[0], self.core.take),
            **self.core.probes,
            **{
                name: Probe(value, None if strobe is None else strobe & self._clocked)
                for name, (value, strobe) in control.items()
            },
            "raw": Probe(self.raw),
            "raw_flags": Probe(self.raw_flags),
            "code": Probe(self.code, self.code_valid),
            "code_flags": Probe(self.code_flags, self.code_valid),
        }
        return {
            name: Probe(value, self.raw_valid if strobe is None else strobe)
            for name, (value, strobe) in probes.items()
        }

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.core = core = self.core
        backend, clocked = self.backend, self._clocked
        m.submodules.backend = EnableInserter(clocked)(backend) if core.waits else backend
        for index, interpolator in enumerate(self._interpolators):
            m.submodules[f"interpolator_{index}"] = interpolator
            unused = INPUT_BITS - USED_BITS[index]
            m.d.comb += [
                interpolator.word.eq(self.word.word_select(index, INPUT_BITS)[unused:]),
                interpolator.direct.eq(self._direct),
                interpolator.take.eq(core.take),
                core.inputs[index].eq(interpolator.sample.shift_left(unused)),
            ]
        for name in core.wires:
            analog, digital = getattr(core, name), getattr(backend, name)
            from_core = core.signature.members[name].flow is Out
            m.d.comb += digital.eq(analog) if from_core else analog.eq(digital)
        m.d.comb += [getattr(backend, name).eq(value) for name, value in self._settings.items()]
        m.d.comb += [
            self.need.eq(self._interpolators[0].need),
            self.raw.eq(backend.raw),
            self.raw_flags.eq(core.flags | Cat(Const(0), backend.overload)),
            self.raw_valid.eq(backend.raw_valid & clocked),
            self.code.eq(backend.code),
            self.code_valid.eq(backend.code_valid & clocked),
        ]
        m.submodules.flags = flags = FlagGatherer(2, self._ratio)
        m.d.comb += [
            flags.flags.eq(self.raw_flags),
            flags.put.eq(self.raw_valid),
            flags.get.eq(self.code_valid),
            self.code_flags.eq(flags.gathered),
        ]
        if hasattr(backend, "unsure"):
            m.d.comb += self.code_flags[2].eq(backend.unsure)
        if hasattr(backend, "trigger"):
            # As each code leaves, a trigger among its inputs is sent, to go in with the next.
            m.submodules.triggers = triggers = FlagGatherer(1, self._ratio)
            m.d.comb += [
                triggers.flags.eq(self.need & self.word[0]),
                triggers.put.eq(core.take),
                triggers.get.eq(self.code_valid),
                backend.trigger.eq(self.code_valid & triggers.gathered),
            ]
        return m
