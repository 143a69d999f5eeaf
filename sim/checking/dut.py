"""A back-end in Verilog or VHDL files, and the adapter that gives it our ports."""

import json
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from neuroadc.base.errors import InputError, ToolError
from neuroadc.base.tools import run_tool
from neuroadc.sim.checking.portmap import PortMap, Ports
from neuroadc.sim.export.expressions import literal
from neuroadc.sim.export.names import declaration, instance
from neuroadc.sim.export.testbench import Port
from neuroadc.sim.simulators.standalone import LENIENT, verilator, with_includes
from neuroadc.sim.simulators.with_cocotb import check_simulator

#: The module that has our ports, and the back-end inside it.
ADAPTER = "neuroadc_adapter"
#: Each port's direction and width, by name.
Pins = dict[str, tuple[str, int]]
_CLOCKING = [Port("clk", 1, False, False), Port("rst", 1, False, False)]


def is_vhdl(source: Path) -> bool:
    """By its name."""
    return source.suffix.lower() in (".vhd", ".vhdl")


class Dut:
    """The module or entity in `sources` that stands for a back-end with `ports`.

    It is `module` if that is given. Otherwise it is the top-level one with the most such ports.
    Verilog's ports are checked here, and VHDL's when its simulation starts.
    """

    def __init__(
        self,
        sources: Sequence[Path],
        module: str | None,
        ports: Sequence[Port],
        names: Ports | None,
        simulator: str,
    ) -> None:
        check_simulator(simulator)
        for source in sources:
            if not source.is_file():
                raise InputError(f"{source} is not a file; --backend takes Verilog or VHDL")
            if is_vhdl(source) != (simulator == "ghdl"):
                raise InputError(
                    f"{simulator} cannot read {source}: VHDL (.vhd, .vhdl) runs in ghdl, Verilog "
                    "in verilator or icarus, and none of them takes both"
                )
        self.sources = [source.resolve() for source in sources]
        self.label = ", ".join(map(str, sources))
        self.ports, self.simulator = ports, simulator
        self.map = PortMap.of(names, [port.name for port in ports])
        text = " ".join(s.read_text(encoding="utf-8", errors="replace") for s in self.sources)
        self._found: Pins = {}
        if simulator == "ghdl":
            self.module = self._entity(re.sub(r"--.*", "", text).lower(), module and module.lower())
        else:
            tops, wanted = self._tops(text, module), {pin.name for pin in self.map.pins.values()}
            self.module = max(tops, key=lambda name: len(tops[name].keys() & wanted))
            self._found = tops[self.module]
        optional = self.map.pins.get("unsure")  # a canceller need not mark its samples
        if optional and not re.search(rf"\b{re.escape(optional.name)}\b", text, re.I):
            del self.map.pins["unsure"]
        if simulator != "ghdl" and (faults := list(self._faults())):
            raise InputError(
                f"the module {self.module} in {self.label} does not have the back-end's ports: "
                f"{'; '.join(faults)}. `neuroadc export` writes their table, and --port gives them "
                "other names; if another module is meant, name it with --module"
            )

    @property
    def absent(self) -> list[str]:
        """Our ports that it lacks."""
        return [port.name for port in self.ports if port.name not in self.map.pins]

    def adapter(self) -> str:
        """The module `ADAPTER`. An output that the back-end lacks is zero."""
        ports, lines = [*_CLOCKING, *self.ports], []
        nets = {
            name: literal(value, self._found[name][1]).code for name, value in self.map.ties.items()
        }
        for port in ports:
            if (pin := self.map.pins.get(port.name)) is None:
                lines += [f"  assign {port.net} = 0;"] * port.output
            elif port.output:
                net = nets[pin.name] = f"{port.net}_given"
                lines.append(f"  {declaration('wire', port.width, False, net)};")
                lines.append(f"  assign {port.net} = {'~' * pin.inverted}{net};")
            else:
                nets[pin.name] = "~" * pin.inverted + port.net
        heads = (
            "  " + declaration(f"{'out' if p.output else 'in'}put wire", p.width, False, p.net)
            for p in ports
        )
        lines += instance(self.module, "backend", nets)
        return "\n".join([f"module {ADAPTER} (", ",\n".join(heads), ");", *lines, "endmodule\n"])

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Turns a tool's failure into its own words, without a log that is about to be deleted."""
        try:
            yield
        except ToolError as error:
            if " is not installed" in str(error):
                raise
            cause = re.sub(r"^\S+ failed: | \(see .*\)$", "", str(error))
            missing = re.search(r"Unknown module type|Cannot find file containing module", cause)
            cure = "; give each file with a --backend of its own" if missing else ""
            raise InputError(f"{self.simulator} cannot run {self.label}: {cause}{cure}") from None

    def check_log(self, log: str, *, finished: bool) -> None:
        """Refuse a simulation in which the back-end complained, or that it ended."""
        if raised := re.search(r"^ERROR: (.*)", log, re.M):  # Icarus goes on after an $error
            raise InputError(f"{self.label} reported an error: {raised[1].strip()}")
        if not finished:
            raise InputError(f"{self.label} ended the simulation early; take out its $finish")

    def _entity(self, text: str, wanted: str | None) -> str:
        defined = re.findall(r"\bentity\s+(\w+)\s+is\b", text)
        used = re.findall(r"\b(?:entity\s+\w+\.|component\s+)(\w+)", text)
        tops = [name for name in defined if (name == wanted if wanted else name not in used)]
        if len(tops) != 1:
            raise InputError(
                f"name one entity of {self.label} with --module; there are: "
                f"{', '.join(defined) or 'none'}"
            )
        return tops[0]

    def _tops(self, text: str, module: str | None) -> dict[str, Pins]:
        read = _verilator_tops if self.simulator == "verilator" else _icarus_tops
        defined = re.findall(r"\bmodule\s+(\w+)", re.sub(r"//.*|/\*(?s:.*?)\*/", "", text))
        if not defined and "`include" not in text:
            raise InputError(f"there is no Verilog module in {self.label}")
        if module and defined and module not in defined and "`include" not in text:
            raise InputError(f"{self.label} has no module {module!r}, only {', '.join(defined)}")
        with tempfile.TemporaryDirectory() as scratch, self.blamed():
            tops = read(with_includes(self.sources), module, Path(scratch))
        if not tops:
            raise InputError(f"there is no Verilog module in {self.label}")
        return tops

    def _faults(self) -> Iterator[str]:
        found, taken = self._found, [*self.map.ties]
        for port in (port for port in (*_CLOCKING, *self.ports) if port.name in self.map.pins):
            name, direction = self.map.pins[port.name].name, "output" if port.output else "input"
            if name in taken:
                yield f"`{name}` stands for two ports"
            elif name not in found:
                yield f"it lacks the {port.width}-bit {direction} `{name}`"
            elif found[name][0] != direction:
                yield f"`{name}` is an {found[name][0]}, and should be an {direction}"
            elif found[name][1] != port.width:
                yield f"`{name}` has {found[name][1]} bit(s), and should have {port.width}"
            taken.append(name)
        for name, value in self.map.ties.items():
            direction, width = found.get(name, ("", 0))
            if direction != "input" or not -(1 << width - 1) <= value < 1 << width:
                yield f"it has no input `{name}` that can be tied to {value}"
        for name, (direction, _) in found.items():
            if name not in taken and direction != "output":
                yield f"nothing would drive its {direction} `{name}`"


def _icarus_tops(sources: list[str], module: str | None, folder: Path) -> dict[str, Pins]:
    chosen = ["-s", module] if module else []
    run_tool(["iverilog", "-g2012", *chosen, "-o", "ports.vvp", *sources], folder, "icarus.log")
    text = (folder / "ports.vvp").read_text(encoding="utf-8", errors="replace")
    tops = {}
    for scope in re.split(r"^S_\w+ \.scope ", text, flags=re.M):
        if root := re.match(r'module, "([^"]+)" "[^"]+" \d+ \d+;', scope):
            ports = re.findall(r'\.port_info \d+ /(\w+) (\d+) "([^"]+)"', scope)
            tops[root[1]] = {name: (way.lower(), int(width)) for way, width, name in ports}
    return tops


def _verilator_tops(sources: list[str], module: str | None, folder: Path) -> dict[str, Pins]:
    chosen = ["--top-module", module] if module else []
    output = ["--json-only", "--json-only-output", "tree.json", "--Mdir", "."]
    verilator([*output, "--timing", *LENIENT, *chosen, *sources], folder)
    nodes: dict[str, Any] = {}
    text = (folder / "tree.json").read_text(encoding="utf-8", errors="replace")
    tree = json.loads(text, object_hook=lambda node: nodes.setdefault(node["addr"], node))

    def width(kind: dict[str, Any]) -> int:
        ends = [
            int(end) for end in re.findall(r"-?\d+", kind.get("range", kind.get("declRange", "")))
        ]
        own = abs(ends[0] - ends[1]) + 1 if ends else 1
        if kind["type"] != "BASICDTYPE" and kind.get("refDTypep") in nodes:
            return own * width(nodes[kind["refDTypep"]])
        return sum(map(width, kind.get("membersp", []))) or own

    modules = [node for node in tree["modulesp"] if node["type"] == "MODULE" and node["level"]]
    return {
        node["name"]: {
            item["name"]: (item["direction"].lower(), width(nodes[item["dtypep"]]))
            for item in node["stmtsp"]
            if item["type"] == "VAR" and item["direction"] != "NONE"
        }
        for node in modules
        if node["level"] == min(other["level"] for other in modules)
    }
