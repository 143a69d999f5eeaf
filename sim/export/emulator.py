"""The emulated analog core as a module, and a top that closes the loop round the back-end."""

from amaranth.hdl import Module
from amaranth.lib import wiring

from neuroadc.analog_models.loadables import Loadables, Preloaded
from neuroadc.frontends.setup import Setup
from neuroadc.sim.export.names import comment, declaration, identifier, instance
from neuroadc.sim.export.testbench import Port


class AnalogCore(wiring.Component):
    """The analog circuit in fixed point, with one die's mismatch and noise built in."""

    def __init__(self, setup: Setup) -> None:
        loadables = Loadables()
        self._core = setup.frontend.core(loadables)
        self._die = Preloaded(loadables, setup.loads(0))
        inputs = zip(("Differential", "Common-mode"), setup.frontend.spec.input_lsbs, strict=False)
        self.docs = {
            **{
                f"inputs_{index}": f"{kind} input, {lsb:.9g} V for each LSB. Keep it until `take`."
                for index, (kind, lsb) in enumerate(inputs)
            },
            "take": "High for one clock in each sample: give the next input after it.",
            "wait": "The emulator needs this clock for itself: the back-end must not get it.",
            "flags": "With `raw_valid`. Bit 0: an analog state is saturated. Bit 1: overload.",
        }
        super().__init__(self._core.signature)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.core = self._core
        m.submodules.die = self._die
        wiring.connect(m, wiring.flipped(self), self._core)
        return m


def system_ports(halves: dict[str, list[Port]]) -> list[Port]:
    """The ports of both halves. A wire between them is an output, to be watched."""
    ports: dict[str, Port] = {}
    for port in (port for half in halves.values() for port in half):
        ports[port.name] = port._replace(output=port.output or port.name in ports)
    return list(ports.values())


def clock_gate(name: str) -> str:
    """The module `name`, which keeps from a back-end the clocks in which it must wait."""
    return (
        f"module {name} (input wire clk, input wire rst, input wire pause, output wire gated);\n"
        "  reg passing;\n"
        "  // verilator lint_off LATCH\n"
        "  always @(clk or rst or pause) if (!clk) passing = rst | ~pause;\n"
        "  // verilator lint_on LATCH\n"
        "  assign gated = clk & passing;\n"
        "endmodule"
    )


def system_module(name: str, halves: dict[str, list[Port]]) -> str:
    """The module `name`, which joins a core and a back-end by the names of their ports."""
    ports = ["  input  wire clk", "  input  wire rst"]
    for port in system_ports(halves):
        kind = "output wire" if port.output else "input  wire"
        ports.append(f"  {declaration(kind, port.width, port.signed, port.net)}")
    lines = comment("The closed loop. The wires between its halves are outputs, to be watched.")
    lines += [f"module {name} (", ",\n".join(ports), ");", "  wire backend_clk;"]
    pins = {"clk": "clk", "rst": "rst", "pause": identifier("wait"), "gated": "backend_clk"}
    lines += instance(f"{name}_gate", "u_gate", pins)
    for (module, half), clock in zip(halves.items(), ("clk", "backend_clk"), strict=True):
        pins = {"clk": clock, "rst": "rst"} | {port.net: port.net for port in half}
        lines += instance(module, f"u_{module.rpartition('_')[2]}", pins)
    return "\n".join([*lines, "endmodule", "", clock_gate(f"{name}_gate")])
