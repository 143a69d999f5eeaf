"""The digital back-end as it would go on the chip: control logic, then the filters."""

from typing import Any

from amaranth.hdl import Module, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from neuroadc.frontends.cancelling import SETTING_DOCS, Cancelling, canceller_of
from neuroadc.frontends.frontend import Frontend
from neuroadc.hdl.decimator import Decimator, DecimatorGateware


class BackEnd(wiring.Component):
    """The ports of the architecture's `Control`, the canceller's, and `code` with `code_valid`."""

    def __init__(self, frontend: Frontend, *, least_ram: bool = False) -> None:
        self.control = frontend.control()
        decimator = frontend.decimator
        self._stages: dict[str, Any] = {}
        if isinstance(decimator, Decimator):
            self._stages["decimator"] = DecimatorGateware(decimator, least_ram=least_ram)
        elif decimator:
            self._stages["decimator"] = decimator.gateware()
        self._passed = dict.fromkeys(self.control.signature.members, self.control)
        self.docs = {
            **self.control.docs,
            "code": "Output sample, two's complement.",
            "code_valid": "High for one clock with each `code`.",
        }
        if canceller := canceller_of(frontend):
            stage = self._stages["canceller"] = Cancelling(canceller)
            self._passed.update(dict.fromkeys(SETTING_DOCS, stage))
            self.docs.update(SETTING_DOCS)
            self._passed["unsure"] = stage
            self.docs["unsure"] = "With `code_valid`: `code` may hold an artifact, or a false one."
        ports = {name: owner.signature.members[name] for name, owner in self._passed.items()}
        super().__init__({**ports, "code": Out(signed(frontend.code_bits)), "code_valid": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.control = self.control
        for name, owner in self._passed.items():
            inner, outer = getattr(owner, name), getattr(self, name)
            outward = owner.signature.members[name].flow is Out
            m.d.comb += outer.eq(inner) if outward else inner.eq(outer)
        data, valid = self.control.raw, self.control.raw_valid
        for name, stage in self._stages.items():
            m.submodules[name] = stage
            m.d.comb += [stage.data_in.eq(data), stage.valid_in.eq(valid)]
            data, valid = stage.data_out, stage.valid_out
        m.d.comb += [self.code.eq(data), self.code_valid.eq(valid)]
        return m
