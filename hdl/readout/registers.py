"""The register file, on the controller's clock."""

from amaranth.hdl import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from neuroadc.hdl.readout.crossing import Synchronizer
from neuroadc.hdl.readout.layout import COMMAND_BITS, REGISTER_BITS, ReadoutMap


def settings_port(plan: ReadoutMap) -> wiring.Member:
    """An output for each setting."""
    return Out(wiring.Signature({s.name: Out(s.shape, init=s.value) for s in plan.settings}))


class RegisterFile(wiring.Component):
    """`read_data` is the register at `read_address`, and `write` sets the one at `write_address`.

    The settings reach the chip's clock with no synchronizer, so they change only while `running`
    is low and sure to stay so. For that, `run` crosses to the chip's clock as `running`, and comes
    back; until it has, `run` cannot change again.
    """

    def __init__(self, plan: ReadoutMap) -> None:
        self._plan = plan
        self.run = Signal(init=1)
        self.to_chip, self.to_spi = Synchronizer(1, "sync", 1), Synchronizer(1, "spi", 1)
        super().__init__(
            {
                "read_address": In(COMMAND_BITS - 1),
                "read_data": Out(REGISTER_BITS),
                "write": In(1),
                "write_address": In(COMMAND_BITS - 1),
                "write_data": In(REGISTER_BITS),
                "running": Out(1),
                "settings": settings_port(plan),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, registers = Module(), self._plan.registers
        m.submodules.to_chip = to_chip = self.to_chip
        m.submodules.to_spi = to_spi = self.to_spi
        m.d.comb += [
            to_chip.sent.eq(self.run),
            self.running.eq(to_chip.seen),
            to_spi.sent.eq(to_chip.seen),
        ]
        refused, stopped = Signal(), ~self.run & ~to_spi.seen
        values = {s.name: getattr(self.settings, s.name) for s in self._plan.settings}
        values |= {"run": self.run, "status": Cat(to_spi.seen, refused)}
        with m.Switch(self.read_address):
            for address, register in registers.items():
                with m.Case(address):
                    m.d.comb += self.read_data.eq(values.get(register.name, register.value))
        with m.If(self.write):
            m.d.spi += refused.eq(1)
            for address, register in registers.items():
                if register.writable:
                    allowed = self.run == to_spi.seen if register.name == "run" else stopped
                    with m.If((self.write_address == address) & allowed):
                        m.d.spi += [values[register.name].eq(self.write_data), refused.eq(0)]
        return m
