"""What goes with the Verilog: a datasheet, clock constraints and lint waivers."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from neuroadc.base.units import format_quantity
from neuroadc.sim.benches.bench import Bench
from neuroadc.sim.drivers import RESET_CLOCKS
from neuroadc.sim.export.hierarchy import Unit
from neuroadc.sim.export.modules import clock_ports, port_names

#: All that `verilator --lint-only -Wall` may say of an export, and why.
WAIVERS = {
    "DECLFILENAME": "All modules are in one file.",
    "UNUSEDSIGNAL": "Bits that rounding drops, and the outputs of a block that are left open.",
}


@dataclass(frozen=True, kw_only=True)
class Sheet:
    """The facts of one exported module."""

    name: str
    #: What it is, in Markdown paragraphs.
    about: str
    top: Unit
    #: Each unit's module.
    modules: Mapping[Unit, str]
    bench: Bench
    #: In Hz.
    clock: float
    #: By port: its description, what is known of its timing, and its value if it is a setting.
    docs: Mapping[str, str] = field(default_factory=dict)
    timing: Mapping[str, str] = field(default_factory=dict)
    settings: Mapping[str, int] = field(default_factory=dict)

    def ports(self) -> list[dict[str, Any]]:
        """The port table's rows."""
        top, names, rows = self.top, port_names(self.top), []
        strobes = {series.when for series in self.bench.checks.values()}
        for node, output in top.ports.items():
            name = top.declared[node]
            if not output:
                timing = "setting" if name in self.settings else "read at the rising edge"
                timing = timing if top.has_clock else "combinational"
            elif sources := top.combinational_inputs(node):
                timing = f"combinational from {', '.join(f'`{names[n]}`' for n in sources)}"
            else:
                timing = "registered" if top.is_registered(node) else "logic after registers"
            rows.append(
                {
                    "name": names[node],
                    "direction": "out" if output else "in",
                    "bits": node.width,
                    "signed": node.signed,
                    "timing": "; ".join(filter(None, [timing, self.timing.get(name)])),
                    "setting": self.settings.get(name),
                    "checked": name in self.bench.checks or name in strobes if output else None,
                    "description": self.docs.get(name, ""),
                }
            )
        return rows

    def constraints(self) -> str:
        """An SDC file."""
        ports = self.ports()
        source = " [get_ports clk]" if self.top.has_clock else ""
        lines = [
            f"# Clock constraints of {self.name}. Times are in ns.",
            f"set period {1e9 / self.clock:.3f}",
            f"create_clock -name clk -period $period{source}",
            "",
            "# Starting values: put in the delays of the circuits around the block.",
            "# A combinational path from an input to an output has what both leave of the period.",
            "set input_delay [expr {0.2 * $period}]",
            "set output_delay [expr {0.2 * $period}]",
            *["set_input_delay -clock clk $input_delay [get_ports rst]"] * self.top.has_reset,
        ]
        for port in ports:
            kind, bus = f"{port['direction']}put", "[*]" * (port["bits"] > 1)
            lines.append(
                f"set_{kind}_delay -clock clk ${kind}_delay [get_ports {{{port['name']}{bus}}}]"
            )
        return "\n".join(lines) + "\n"

    def markdown(self, files: Mapping[str, str]) -> str:
        """The datasheet. `files` describes each file of the export."""
        name = self.name
        parts = [
            f"# {name}",
            self.about,
            _table(("File", "Holds"), ((f"`{file}`", text) for file, text in files.items())),
            "## Ports and timing",
            self._clocking(),
            self._port_table(),
            "## Modules",
            self._module_table(),
            "## Testbench",
            "Run it in this folder. It ends on `PASS` or `FAIL`; `+waves` adds a VCD file.",
            self.commands(name, f"{name}.v"),
            self._coverage(),
            "## Lint",
            f"`verilator --lint-only -Wall {name}.vlt {name}.v` is clean, with these waivers:",
            _table(("Rule", "Why"), WAIVERS.items()),
        ]
        return "\n\n".join(parts) + "\n"

    @staticmethod
    def commands(top: str, sources: str) -> str:
        """How to run the testbench of `top` in both simulators."""
        return (
            f"```\niverilog -o tb.vvp {top}_tb.v {sources} && vvp -n tb.vvp\n"
            f"verilator --binary -CFLAGS -std=c++20 -o tb {top}_tb.v {sources} && "
            "obj_dir/tb +verilator+rand+reset+2\n"
            "```"
        )

    def _clocking(self) -> str:
        if "clk" not in clock_ports(self.top):
            return "The block is combinational."
        return (
            f"`clk` runs at {format_quantity(self.clock, 'Hz', 7)}, and its rising edge counts. "
            "`rst` is synchronous and active high, and resets every register: hold it for "
            f"{RESET_CLOCKS} clocks. Clock 0 is the first with `rst` low."
        )

    def _port_table(self) -> str:
        rows = [
            (
                f"`{port['name']}`",
                port["direction"],
                f"{port['bits']}{', signed' * port['signed']}",
                port["timing"] + ("" if port["setting"] is None else f": {port['setting']}"),
                port["description"],
            )
            for port in self.ports()
        ]
        columns = 5 if self.docs else 4
        heads = ("Port", "Direction", "Bits", "Timing", "Description")
        return _table(heads[:columns], (row[:columns] for row in rows))

    def _module_table(self) -> str:
        counts = Counter(self.modules.values())
        units = {self.modules[unit]: unit for unit in self.top.tree() if unit in self.modules}
        rows = []
        for module, unit in units.items():
            state = str(sum(node.width for node in unit.registers))
            if unit.memory:
                state = "RAM, with no reset" if unit.memory._write_ports else "ROM, as a `case`"
            rows.append((f"`{module}`", str(counts[module]), state))
        return _table(("Module", "Instances", "Flip-flops of its own"), rows)

    def _coverage(self) -> str:
        counts = ", ".join(f"{len(s.values)} of `{name}`" for name, s in self.bench.checks.items())
        text = f"It compares these values with the reference model's: {counts}."
        if rest := [f"`{port['name']}`" for port in self.ports() if port["checked"] is False]:
            text += f" Of {', '.join(rest)}, it checks only that no bit is ever unknown."
        if self.settings:
            text += " Settings stay at the values in the port table, so other modes are not tested."
        return text


def waiver_file() -> str:
    """Verilator's configuration file for `WAIVERS`."""
    lines = (f"// {why}\nlint_off -rule {rule}\n" for rule, why in WAIVERS.items())
    return "`verilator_config\n" + "".join(lines)


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [heads, ["---"] * len(heads), *rows]
    return "\n".join("| " + " | ".join(c.replace("|", "\\|") for c in row) + " |" for row in lines)
