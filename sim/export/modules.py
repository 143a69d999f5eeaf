"""Verilog-2001 for people and for ASIC flows: a module for each block, under its own names.

Combinational logic is continuous assignments, so there can be no latch. A module has one process
for each of its clocks, which resets all its registers. Nothing has an initial value. A ROM is a
`case` table; a RAM is a module of its own, so that a macro can take its place.
"""

import inspect
import re
from collections.abc import Iterator, Mapping

from amaranth.hdl import Shape

from neuroadc.hdl.logic import Node, Put, Statement, operands, puts
from neuroadc.sim.export.expressions import Printer, literal, select
from neuroadc.sim.export.hierarchy import Unit, port_stems, signal_names
from neuroadc.sim.export.names import Namespace, comment, declaration, fold, instance

_NAME = "\0"  # stands for a module's name until it is known whether the module is new


def source_file(heading: str, body: str) -> str:
    """A whole Verilog file."""
    top = "\n".join([*comment(heading), "", "`timescale 1ns / 1ps", "`default_nettype none"])
    return f"{top}\n\n{body}\n\n`default_nettype wire\n"


def clock_ports(unit: Unit) -> list[str]:
    """Those of `clk` and `rst` that `unit` has."""
    return ["clk"] * unit.has_clock + ["rst"] * unit.has_reset


def port_names(unit: Unit) -> dict[Node, str]:
    """The Verilog name of each other port."""
    space = Namespace("clk", "rst")
    return {node: space.claim(unit.declared.get(node, node.data.name)) for node in unit.ports}


class Library:
    """The modules of the tree under `top`, which is called `name`. Equal modules are written once.

    `docs` describes the top's ports. Other modules' names start with `prefix`.
    """

    def __init__(self, top: Unit, name: str, prefix: str, docs: Mapping[str, str]) -> None:
        self._space, self._prefix = Namespace(name, f"{name}_tb"), prefix
        self._modules: dict[str, str] = {}
        #: The name of each unit's module.
        self.names = {top: name}
        self._modules[self._module(top, docs)] = name

    def text(self) -> str:
        """All modules, the top first."""
        return "\n\n".join(t.replace(_NAME, name) for t, name in reversed(self._modules.items()))

    def _add(self, unit: Unit) -> str:
        text = self._module(unit, {})
        if text not in self._modules:
            kind = unit.name
            if _is_ours(unit):
                kind = type(unit.origin).__name__.removesuffix("Gateware")
                kind = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", kind).lower()
            elif unit.memory:
                kind = "ram" if unit.memory._write_ports else "rom"
                kind += f"_{unit.memory._data.depth}x{Shape.cast(unit.memory._data.shape).width}"
            self._modules[text] = self._space.claim(f"{self._prefix[:32]}_{kind}")
        self.names[unit] = self._modules[text]
        return self._modules[text]

    def _module(self, unit: Unit, docs: Mapping[str, str]) -> str:
        names = port_names(unit)
        space = Namespace("clk", "rst", *names.values())
        registers = _registers(unit) + [node for node in unit.outputs if unit.memory]
        ports = [f"  input  wire {name}" for name in clock_ports(unit)]
        for node, is_output in unit.ports.items():
            kind = (
                "output reg "
                if node in registers
                else "output wire"
                if is_output
                else "input  wire"
            )
            lines = comment(docs.get(unit.declared.get(node, ""), ""), "  ")
            lines.append(f"  {declaration(kind, node.width, node.signed, names[node])}")
            ports.append("\n".join(lines))
        about = inspect.cleandoc(type(unit.origin).__doc__ or "") if _is_ours(unit) else ""
        about = docs.get("", about)
        if unit.memory:
            about, sections = _memory(unit)
        else:
            sections = list(self._logic(unit, names, space))
        body = "\n\n".join("\n".join(section) for section in sections if section)
        return "\n".join(
            [*comment(about), f"module {_NAME} (", ",\n".join(ports), ");", body, "endmodule"]
        )

    def _logic(self, unit: Unit, names: dict[Node, str], space: Namespace) -> Iterator[list[str]]:
        children = [child for child in unit.children if child.ports]
        pins = {child: port_names(child) for child in children}
        wishes = {n: f"{c.name}_{pins[c][n]}" for c in children for n in c.ports if n in c.declared}
        nodes = [*unit.signals, *(node for child in children for node in child.ports)]
        aliases = _aliases(unit)
        assigns = [put for put in unit.assigns if put not in aliases.values()]
        inner = [n for n in dict.fromkeys(nodes) if n not in names and n not in aliases]
        wishes = signal_names(inner) | wishes
        names = names | {node: space.claim(wishes[node]) for node in inner}
        for node, put in aliases.items():
            names[node] = names[put.target if node is put.value else put.value]
        registers = _registers(unit)
        yield [
            f"  {declaration('reg ' if n in registers else 'wire', n.width, n.signed, names[n])};"
            for n in inner
        ]

        printer = Printer(
            operands(s for s in unit.statements if s not in aliases.values()), names, space
        )
        lines = []
        for put in assigns:
            assignment = _assignment(put, "=", names, printer)
            lines += [*printer.wires, f"assign {assignment}"]
            printer.wires.clear()
        processes = [("posedge clk", "rst", unit.registers, unit.clocked)] * bool(unit.registers)
        for other in unit.foreign:
            events = f"{other.edge} {names[other.clock]} or posedge {names[other.reset]}"
            processes.append((events, names[other.reset], other.registers, other.body))
        bodies = [_statements(body, names, printer, "      ") for *_, body in processes]
        yield [part for line in (*lines, *printer.wires) for part in fold(f"  {line}")]
        for (events, reset, own, _), body in zip(processes, bodies, strict=True):
            yield [
                f"  always @({events}) begin",
                f"    if ({reset}) begin",
                *(f"      {names[n]} <= {literal(n.data.init, n.width).code};" for n in own),
                "    end else begin",
                *body,
                "    end",
                "  end",
            ]
        for child in children:
            nets = {pin: names[node] for node, pin in pins[child].items()}
            clocks = {name: name for name in clock_ports(child)}
            yield instance(self._add(child), space.claim(f"u_{child.name}"), clocks | nets)


def _registers(unit: Unit) -> list[Node]:
    return unit.registers + [node for process in unit.foreign for node in process.registers]


def _aliases(unit: Unit) -> dict[Node, Put]:
    """The pins of `unit`'s children that need no wire of their own, and the copy that says so."""
    pins = {n: out for c in unit.children for n, out in c.ports.items() if n not in unit.ports}
    copies = [
        put
        for put in unit.assigns
        if put.value.op == "signal"
        and put.width == put.target.width
        and put.value.signed == put.target.signed
    ]
    outward = {p.value: p for p in copies if p.target in unit.ports and pins.get(p.value)}
    inward = {p.target: p for p in copies if p.target in pins and pins.get(p.value, True)}
    return outward | inward


def _is_ours(unit: Unit) -> bool:
    return unit.origin is not None and not type(unit.origin).__module__.startswith("amaranth")


def _assignment(put: Put, operator: str, names: Mapping[Node, str], printer: Printer) -> str:
    printer.subject = names[put.target]
    target = select(names[put.target], put.target.width, put.start, put.width)
    return f"{target} {operator} {printer.bits(put.value, 0, put.width).code};"


def _statements(
    body: list[Statement], names: Mapping[Node, str], printer: Printer, indent: str
) -> list[str]:
    lines = []
    for statement in body:
        if isinstance(statement, Put):
            lines += fold(indent + _assignment(statement, "<=", names, printer))
            continue
        arms = []
        for arm in statement:
            arms.append(arm)
            if arm.condition is None:
                break
        while arms and not any(puts(arms[-1].body)):
            arms.pop()
        for index, arm in enumerate(arms):
            printer.subject = names[next(puts([arms])).target]
            test = f"if ({printer.bits(arm.condition, 0, 1).code}) " if arm.condition else ""
            lines += fold(f"{indent}{'end else ' * (index > 0)}{test}begin")
            lines += comment(arm.label and f"State {arm.label}", indent + "  ")
            lines += _statements(arm.body, names, printer, indent + "  ")
        lines += [f"{indent}end"] * bool(arms)
    return lines


def _memory(unit: Unit) -> tuple[str, list[list[str]]]:
    """A memory's description and its body."""
    assert unit.memory
    data, reads = unit.memory._data, unit.memory._read_ports
    width, address_bits = Shape.cast(data.shape).width, (data.depth - 1).bit_length()
    writes = port_stems("write", len(unit.memory._write_ports))
    lines, foreign = [], []
    for stem in writes:
        lines.append(f"    if ({stem}_enable) words[{stem}_address] <= {stem}_data;")
    for stem, port in zip(port_stems("read", len(reads)), reads, strict=True):
        if writes:
            word = f"words[{stem}_address]"
            for put in (writes[index] for index in sorted(port._transparent_for)):
                word = f"({put}_enable & ({put}_address == {stem}_address)) ? {put}_data : {word}"
            read = fold(f"    if ({stem}_enable) {stem}_data <= {word};")
            if port._domain == "sync":
                lines += read
            else:
                foreign.append([f"  always @(posedge {stem}_clock)", *read])
            continue
        zero = f"{stem}_data <= {literal(0, width).code};"
        lines += [f"    if (rst) {zero}", f"    else if ({stem}_enable) case ({stem}_address)"]
        lines += [
            f"      {address_bits}'d{address}: {stem}_data <= {literal(value, width).code};"
            for address, value in enumerate(data.init._raw)
            if value
        ]
        lines += [f"      default: {zero}", "    endcase"]
    process = ["  always @(posedge clk) begin", *lines, "  end"]
    size = f"{data.depth} words of {width} bits. A word is out one clock after its address."
    if not writes:
        return f"ROM of {size}", [process]
    words = f"  {declaration('reg', width, False, 'words')} [0:{data.depth - 1}];"
    return f"RAM of {size} It needs no reset: no result depends on its first content.", [
        [words],
        process,
        *foreign,
    ]
