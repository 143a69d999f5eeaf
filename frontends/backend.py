"""The digital back-end as it would go on the chip: control logic, then the filters."""

from amaranth.hdl import Module, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from frontends.frontend import Frontend


class BackEnd(wiring.Component):
    """The ports of the architecture's `Control`, and `code` with `code_valid`."""

    def __init__(self, frontend: Frontend) -> None:
        self.control = frontend.control()
        decimator = frontend.decimator
        self._stages = {"decimator": decimator.gateware()} if decimator else {}
        bits = decimator.output_bits if decimator else frontend.spec.raw_bits
        self.docs = {
            **self.control.docs,
            "code": "Output sample, two's complement.",
            "code_valid": "High for one clock with each `code`.",
        }
        super().__init__(
            {**self.control.signature.members, "code": Out(signed(bits)), "code_valid": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.control = self.control
        for name, member in self.control.signature.members.items():
            inner, outer = getattr(self.control, name), getattr(self, name)
            m.d.comb += outer.eq(inner) if member.flow is Out else inner.eq(outer)
        data, valid = self.control.raw, self.control.raw_valid
        for name, stage in self._stages.items():
            m.submodules[name] = stage
            m.d.comb += [stage.data_in.eq(data), stage.valid_in.eq(valid)]
            data, valid = stage.data_out, stage.valid_out
        m.d.comb += [self.code.eq(data), self.code_valid.eq(valid)]
        return m
