"""Small faults planted in a back-end by Yosys, all in one netlist."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from neuroadc.base.errors import InputError, ToolError
from neuroadc.base.tools import run_tool, yosys
from neuroadc.sim.checking.dut import ADAPTER, Dut
from neuroadc.sim.checking.equivalence import Graph
from neuroadc.sim.checking.played import STROBES
from neuroadc.sim.export.names import declaration, instance
from neuroadc.sim.simulators.with_cocotb import VHDL_FLAGS

#: The input of the netlist that picks a mutant; 0 is the original.
SELECTOR = "mutant"
# `opt` gives registers their enables. With a multiplexer in its place, a fault there would toggle a
# held bit in each clock, and an even number of clocks would hide it.
_PREPARE = (
    f"hierarchy -check -top {ADAPTER}; proc; flatten; chformal -remove; delete t:$print; opt; "
    "wreduce; memory -nomap -nordff; pmuxtree; setundef -zero -undriven; opt"
)
_CELL = r"((?:^  attribute .*\n)*)  cell \$?(\S+) (?:\S+  # )?\\?(\S+)$"
#: A reset needs so many inputs high, so that random simulation gets far.
_RARE = 16
#: Clocks, and the pins that a memory's unclocked read port must leave idle.
_SPARED = ("CLK", "WR_CLK", "RD_CLK", "RD_EN", "RD_ARST", "RD_SRST")
_MODES = {
    "inv": "inverted",
    "const0": "stuck at 0",
    "const1": "stuck at 1",
    "cnot0": "inverted while bit {} is 0",
    "cnot1": "inverted while bit {} is 1",
}


class Mutant(NamedTuple):
    """One bit at one port of one cell, which comes from `line` of `file`."""

    number: int
    file: str
    line: int
    source: str
    change: str


class Netlist:
    """`dut` as the module `ADAPTER` in `folder/mutants.v`, with up to `count` `mutants`."""

    def __init__(self, dut: Dut, count: int, seed: int, folder: Path) -> None:
        self._dut, self._folder, self.bits = dut, folder, count.bit_length()
        (folder / "adapter.v").write_text(dut.adapter(), encoding="utf-8")
        self._files: dict[str, Path] = {}
        listing = f"mutate -list {2 * count + 32} -seed {seed + 1} -o list.txt"
        try:
            reading = f"read_verilog -sv adapter.v {' '.join(self._copies())}; {_PREPARE}"
            yosys(f"{reading}; write_rtlil base.il; {listing}", folder)
        except ToolError as error:
            cause = re.sub(r"^\S+ failed: | \(see .*\)$", "", str(error))
            for copy, file in self._files.items():
                cause = cause.replace(copy, file.name)
            raise InputError(f"{dut.label} cannot be synthesized, to be mutated: {cause}") from None
        cells = re.findall(_CELL, self._read("base.il"), re.M)
        self._cells = {name: (kind, attributes) for attributes, kind, name in cells}
        self.mutants: list[Mutant] = []
        script = ["read_rtlil base.il"]
        for line in self._read("list.txt").splitlines():
            if len(self.mutants) < count and (mutant := self._described(line)):
                self.mutants.append(mutant)
                control = f"mutate -ctrl {SELECTOR} {self.bits} {mutant.number}"
                script.append(re.split(" -wire | -src ", line)[0].replace("mutate", control, 1))
        if not self.mutants:
            raise InputError(f"there is no logic to mutate in {dut.label}")
        script += ["opt_clean", "write_rtlil mutants.il", "write_verilog -noattr mutants.v"]
        (folder / "mutate.ys").write_text("\n".join(script), encoding="utf-8")
        yosys("script mutate.ys", folder)

    def _read(self, name: str) -> str:
        return (self._folder / name).read_text(encoding="utf-8", errors="replace")

    def _copies(self) -> Iterator[str]:
        """The sources as Verilog in the folder, where Yosys sees them whatever their names."""
        sources = self._dut.sources
        if self._dut.simulator == "ghdl":
            command = ["ghdl", "--synth", *VHDL_FLAGS, "--out=verilog", *map(str, sources)]
            text = run_tool([*command, "-e", self._dut.module], self._folder, "ghdl.log")
            (self._folder / "vhdl.v").write_text(text[text.index("module ") :], encoding="utf-8")
            yield "vhdl.v"
            return
        for number, source in enumerate(sources):
            self._copy(source, name := f"source{number}.v")
            yield name

    def _copy(self, source: Path, name: str) -> None:
        def include(found: re.Match[str]) -> str:
            places = (file.parent / found[1] for file in (source, *self._dut.sources))
            if (file := next((p.resolve() for p in places if p.is_file()), None)) is None:
                return found[0]
            if file not in self._files.values():
                self._copy(file, f"include{len(self._files)}.v")
            return f'`include "{next(n for n, f in self._files.items() if f == file)}"'

        self._files[name] = source
        text = source.read_text(encoding="utf-8", errors="replace")
        text = re.sub(r'`include\s*"([^"]+)"', include, text)
        (self._folder / name).write_text(text, encoding="utf-8")

    def _described(self, command: str) -> Mutant | None:
        """None for a fault at a spared port, or in the adapter."""
        options = dict(re.findall(r" -(\w+) (\S+)", command))
        kind, attribute = self._cells.get(options["cell"].lstrip("\\"), ("", ""))
        places = re.findall(r"(\w+\.v):(\d+)", attribute) or re.findall(r"(\w+\.v):(\d+)", command)
        place = next(filter(None, (self._origin(name, int(n)) for name, n in places)), None)
        if options["port"] in _SPARED or place is None:
            return None
        file, line = place
        source = file.read_text(encoding="utf-8", errors="replace").split("\n")[line - 1].strip()
        change = f"bit {options['portbit']} of port {options['port']} of its {kind} is "
        change += _MODES[options["mode"]].format(options.get("ctrlbit"))
        if wire := options.get("wire", "").partition("backend.")[2]:
            change += f" (net {wire}[{options['wirebit']}])"
        return Mutant(len(self.mutants) + 1, file.name, line, source, change)

    def _origin(self, copy: str, line: int) -> tuple[Path, int] | None:
        if copy != "vhdl.v":
            return (self._files[copy], line) if copy in self._files and line else None
        before = "\n".join(self._read(copy).split("\n")[:line])
        marks = re.findall(r"/\* (.+):(\d+):\d+ +\*/", before)  # GHDL's notes of its sources
        return (Path(marks[-1][0]), int(marks[-1][1])) if marks else None

    def graph(self, settings: Sequence[str], *, exact: bool) -> tuple[Graph, list[int]]:
        """The netlist under the rules of its ports, and the nodes of its `SELECTOR`.

        It starts in reset, a reset lasts two clocks or more, and `settings` change only then.
        Outputs are zero in reset; and unless `exact`, without their strobe.
        """
        ports, absent = self._dut.ports, self._dut.absent
        heads = [
            "input clk",
            f"input [{_RARE - 1}:0] tb_reset",
            f"input [{self.bits - 1}:0] {SELECTOR}",
        ]
        lines = [
            "reg [1:0] tb_calm = 0;",
            "always @(posedge clk) tb_calm <= &tb_reset ? 0 : {tb_calm[0], 1'b1};",
        ]
        lines.append("wire rst = ~tb_calm[1];")
        for port in ports:
            net = port.net
            heads.append(
                declaration(f"{'out' if port.output else 'in'}put", port.width, False, f"{net}_pin")
            )
            if port.name in settings:
                lines.append(f"{declaration('reg', port.width, False, net)} = 0;")
                lines.append(
                    f"always @(posedge clk) if (~tb_calm[0] & ~tb_calm[1]) {net} <= {net}_pin;"
                )
                continue
            lines.append(f"{declaration('wire', port.width, False, net)};")
            strobe = "" if exact or port.name not in STROBES else f" & {STROBES[port.name]}"
            if not port.output:
                lines.append(f"assign {net} = {net}_pin;")
            elif port.name not in absent:
                lines.append(f"assign {net}_pin = ~rst{strobe} ? {net} : 0;")
        nets = ("clk", "rst", SELECTOR, *(port.net for port in ports))
        lines += instance(ADAPTER, "dut", {net: net for net in nets})
        text = "\n".join([f"module harness({', '.join(heads)});", *lines, "endmodule"])
        (self._folder / "harness.v").write_text(text, encoding="utf-8")
        yosys(
            "read_rtlil mutants.il; read_verilog harness.v; hierarchy -top harness; proc; flatten; "
            "memory_map; async2sync; dffunmap; setundef -zero -undriven -init; techmap; "
            "opt -fast -nodffe -nosdff -keepdc; aigmap; opt_clean; "
            "write_aiger -ascii -zinit -map graph.map graph.aag",
            self._folder,
        )
        found = re.findall(rf"^input (\d+) (\d+) {SELECTOR}$", self._read("graph.map"), re.M)
        nodes = [int(index) + 1 for index, _ in sorted(found, key=lambda pair: int(pair[1]))]
        return Graph.parse(self._read("graph.aag")), nodes
