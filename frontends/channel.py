"""One channel as gateware: the interpolator, the emulated core and the back-end, in a loop."""

from amaranth.hdl import Cat, Const, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from analog_models.fixed import INPUT_BITS
from analog_models.interpolator import Interpolator
from analog_models.loadables import Loadables
from frontends.backend import BackEnd
from frontends.frontend import Frontend, Probe


class Channel(wiring.Component):
    """Runs in every clock; to stall it, wrap it in an `EnableInserter`.

    `word` holds one stimulus word for each input, and is consumed when `need` is high. Each code
    comes with the flags of the samples that it stands for. `backend` replaces our `BackEnd` with
    any component that has its ports.
    """

    def __init__(
        self, frontend: Frontend, loadables: Loadables, backend: wiring.Component | None = None
    ) -> None:
        spec = frontend.spec
        self.core = frontend.core(loadables)
        self.backend = BackEnd(frontend) if backend is None else backend
        self._ratio = frontend.decimator.ratio if frontend.decimator else 1
        self._interpolators = [Interpolator(spec.interpolation) for _ in spec.input_lsbs]
        self._direct = loadables.register("direct", 1, common=True)
        self._settings = {
            name: loadables.register(name, member.shape, common=True)
            for name, member in self.backend.signature.members.items()
            if member.flow is In and name not in self.core.wires
        }
        super().__init__(
            {
                "word": In(INPUT_BITS * len(spec.input_lsbs)),
                "need": Out(1),
                "raw": Out(self.backend.raw.shape()),
                "raw_flags": Out(2),
                "raw_valid": Out(1),
                "code": Out(self.backend.code.shape()),
                "code_flags": Out(2),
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
            **control,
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
        m.submodules.backend = backend = self.backend
        for index, interpolator in enumerate(self._interpolators):
            m.submodules[f"interpolator_{index}"] = interpolator
            m.d.comb += [
                interpolator.word.eq(self.word.word_select(index, INPUT_BITS)),
                interpolator.direct.eq(self._direct),
                interpolator.take.eq(core.take),
                core.inputs[index].eq(interpolator.sample),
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
            self.raw_valid.eq(backend.raw_valid),
            self.code.eq(backend.code),
            self.code_valid.eq(backend.code_valid),
        ]
        self._gather_flags(m)
        return m

    def _gather_flags(self, m: Module) -> None:
        """OR the flags of each output's raw samples, and keep them until the filters are done."""
        count, gathered = Signal(range(self._ratio)), Signal(2)
        waiting, put, get = Signal(4), Signal(), Signal()
        complete = self.raw_valid & (count == self._ratio - 1)
        flags = gathered | self.raw_flags
        with m.If(complete):
            m.d.sync += [count.eq(0), gathered.eq(0), put.eq(~put)]
            m.d.sync += waiting.eq(Mux(put, Cat(waiting[:2], flags), Cat(flags, waiting[2:])))
        with m.Elif(self.raw_valid):
            m.d.sync += [count.eq(count + 1), gathered.eq(flags)]
        with m.If(self.code_valid):
            m.d.sync += get.eq(~get)
        pending = Signal(range(3))
        m.d.sync += pending.eq(pending + complete - self.code_valid)
        m.d.comb += self.code_flags.eq(Mux(pending == 0, flags, waiting.word_select(get, 2)))
