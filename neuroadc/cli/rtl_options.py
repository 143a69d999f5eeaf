"""The flags that name a user's RTL."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from neuroadc.cli.options import text


@dataclass
class RtlOptions:
    """Which RTL is checked, with which scenarios and in which simulator."""

    backend: Annotated[
        list[Path] | None,
        text("--backend", "FILE", "Your Verilog or VHDL, with the exported ports. Repeatable."),
    ] = None
    module: Annotated[str | None, text("--module", "NAME", "Its module, if not the top.")] = None
    port: Annotated[
        list[str] | None,
        text(
            "--port",
            "OURS=YOURS",
            "Its name for a port: clk=ck, rst=~reset_n, cmfb= for none, or scan=0. Repeatable.",
        ),
    ] = None
    scenario: Annotated[
        list[str] | None,
        text("--scenario", "NAME", "A scenario, no-NAME, all or none. Repeatable."),
    ] = None
    simulator: Annotated[
        str | None,
        text("--simulator", "NAME", "verilator (the default), icarus, or ghdl for VHDL."),
    ] = None

    def keywords(self) -> dict[str, Any]:
        """For `neuroadc.cosim` and `neuroadc.mutate`."""
        from neuroadc.sim.checking.portmap import parse_ports

        return {
            "backend": self.backend,
            "module": self.module,
            "ports": parse_ports(self.port or ()),
            "scenarios": self.scenario,
            "simulator": self.simulator,
        }
