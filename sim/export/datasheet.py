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
from neuroadc.sim.export.scenarios import Scenario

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
    #: What its testbench checks, in Markdown, and the outputs that it leaves out.
    coverage: str
    unchecked: Sequence[str] = ()
    #: In Hz.
    clock: float
    #: By port: its description, what is known of its timing, and its value if it is a setting.
    docs: Mapping[str, str] = field(default_factory=dict)
    timing: Mapping[str, str] = field(default_factory=dict)
    settings: Mapping[str, int] = field(default_factory=dict)
    #: The ports that belong to another clock, that clock's constraints, and sections of Markdown.
    foreign: Sequence[str] = ()
    crossing: Sequence[str] = ()
    sections: Sequence[str] = ()

    def ports(self) -> list[dict[str, Any]]:
        """The port table's rows."""
        top, names, rows = self.top, port_names(self.top), []
        for node, output in top.ports.items():
            name = top.declared[node]
            if name in self.foreign:
                timing = ""
            elif not output:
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
                    "checked": name not in self.unchecked if output else None,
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
        for port in (port for port in ports if port["name"] not in self.foreign):
            kind, bus = f"{port['direction']}put", "[*]" * (port["bits"] > 1)
            lines.append(
                f"set_{kind}_delay -clock clk ${kind}_delay [get_ports {{{port['name']}{bus}}}]"
            )
        return "\n".join([*lines, *self.crossing]) + "\n"

    def markdown(self, files: Mapping[str, str]) -> str:
        """The datasheet. `files` describes each file of the export."""
        name = self.name
        parts = [
            f"# {name}",
            self.about,
            table(("File", "Holds"), ((f"`{file}`", text) for file, text in files.items())),
            "## Ports and timing",
            self._clocking(),
            self._port_table(),
            *self.sections,
            "## Modules",
            self._module_table(),
            "## Testbench",
            "Run it in this folder. It ends on `PASS` or `FAIL`; `+waves` adds a VCD file.",
            self.commands(name, f"{name}.v"),
            self.coverage,
            "## Lint",
            f"`verilator --lint-only -Wall {name}.vlt {name}.v` is clean, with these waivers:",
            table(("Rule", "Why"), WAIVERS.items()),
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
        return table(heads[:columns], (row[:columns] for row in rows))

    def _module_table(self) -> str:
        counts = Counter(self.modules.values())
        units = {self.modules[unit]: unit for unit in self.top.tree() if unit in self.modules}
        rows = []
        for module, unit in units.items():
            own = [*unit.registers, *(n for process in unit.foreign for n in process.registers)]
            state = str(sum(node.width for node in own))
            if unit.memory:
                state = "RAM, with no reset" if unit.memory._write_ports else "ROM, as a `case`"
            rows.append((f"`{module}`", str(counts[module]), state))
        return table(("Module", "Instances", "Flip-flops of its own"), rows)


def bench_coverage(bench: Bench, unchecked: Sequence[str]) -> str:
    """What a `Testbench` of `bench` checks."""
    counts = ", ".join(f"{len(s.values)} of `{name}`" for name, s in bench.checks.items())
    text = f"It compares these values with the reference model's: {counts}."
    if rest := ", ".join(f"`{name}`" for name in unchecked):
        text += f" Of {rest}, it checks only that no bit is ever unknown."
    return text


def scenario_table(scenarios: Sequence[Scenario], unseen: Iterable[str]) -> str:
    """What a `Replay` of `scenarios` checks."""
    text = (
        "It checks every output in every clock in which `rst` is low, and names the first "
        "difference in each scenario; `+scenario=NAME` runs just one. The first five scenarios are "
        "recordings of the closed loop, and agree with the reference model. The rest expect what "
        "the Amaranth source does."
    )
    if names := ", ".join(f"`{name}`" for name in sorted(unseen)):
        text += f" A change of {names} takes longer to show than its scenario lasts."
    rows = ((f"`{s.name}`", str(len(s.clocks)), s.about) for s in scenarios)
    return f"{text}\n\n{table(('Scenario', 'Clocks', 'What happens'), rows)}"


def waiver_file() -> str:
    """Verilator's configuration file for `WAIVERS`."""
    lines = (f"// {why}\nlint_off -rule {rule}\n" for rule, why in WAIVERS.items())
    return "`verilator_config\n" + "".join(lines)


def table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table in Markdown."""
    lines = [heads, ["---"] * len(heads), *rows]
    return "\n".join("| " + " | ".join(c.replace("|", "\\|") for c in row) + " |" for row in lines)
