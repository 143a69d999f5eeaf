"""A design as a tree of modules, each with the ports that its component declares."""

import linecache
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any, NamedTuple

from amaranth.hdl import Fragment, Instance, Signal, Value
from amaranth.hdl._mem import MemoryInstance
from amaranth.lib import wiring

from neuroadc.base.errors import DesignError
from neuroadc.hdl.logic import (
    Lowering,
    Node,
    Put,
    Statement,
    const,
    continuous,
    operands,
    puts,
    walk,
)


class Process(NamedTuple):
    """Statements on a clock other than `sync`, whose reset is asynchronous."""

    edge: str
    clock: Node
    reset: Node
    body: list[Statement]

    @property
    def registers(self) -> list[Node]:
        """The signals that it assigns."""
        return list(dict.fromkeys(put.target for put in puts(self.body)))


@dataclass(eq=False)
class Unit:
    """One instance. Signals are `Node`s."""

    name: str
    parent: "Unit | None"
    #: What it was elaborated from.
    origin: Any
    #: The signals of its interface by name, and which of them are outputs.
    declared: dict[Node, str] = field(default_factory=dict)
    outputs: set[Node] = field(default_factory=set)
    assigns: list[Put] = field(default_factory=list)
    clocked: list[Statement] = field(default_factory=list)
    foreign: list[Process] = field(default_factory=list)
    memory: MemoryInstance | None = None
    children: list["Unit"] = field(default_factory=list)
    #: Each port's signal, and whether it is an output. Besides the declared ones, these are the
    #: signals that Amaranth let cross the boundary unannounced.
    ports: dict[Node, bool] = field(default_factory=dict)

    def tree(self) -> Iterator["Unit"]:
        """This unit and all below it."""
        yield self
        for child in self.children:
            yield from child.tree()

    def path(self) -> list["Unit"]:
        """This unit and all above it."""
        return [self, *(self.parent.path() if self.parent else [])]

    @property
    def registers(self) -> list[Node]:
        """The signals that its clocked statements assign."""
        return list(dict.fromkeys(put.target for put in puts(self.clocked)))

    @property
    def statements(self) -> list[Statement]:
        """All of its own, on any clock or none."""
        return [*self.assigns, *self.clocked, *(s for p in self.foreign for s in p.body)]

    @property
    def signals(self) -> list[Node]:
        """All that its interface and its own statements name."""
        targets = [put.target for put in self.assigns]
        targets += [node for p in self.foreign for node in (p.clock, p.reset, *p.registers)]
        named = (*self.declared, *self.registers, *targets, *walk(operands(self.statements)))
        return [node for node in dict.fromkeys(named) if node.op == "signal"]

    @property
    def has_clock(self) -> bool:
        """Whether there is state in it or below it."""
        return any(unit.registers or unit.memory for unit in self.tree())

    @property
    def has_reset(self) -> bool:
        """Whether that state is more than RAM."""
        return any(u.registers or (u.memory and not u.memory._write_ports) for u in self.tree())

    def combinational_inputs(self, output: Node) -> list[Node]:
        """The input ports that reach `output` within a clock."""
        sources: dict[Node, list[Node]] = {}
        for put in (put for unit in self.tree() for put in unit.assigns):
            sources.setdefault(put.target, []).append(put.value)
        reached, stack = set(), [output]
        while stack:
            if (node := stack.pop()) not in reached:
                reached.add(node)
                stack += [*node.args, *sources.get(node, ())]
        return [node for node, is_output in self.ports.items() if not is_output and node in reached]

    def is_registered(self, output: Node) -> bool:
        """Whether `output` comes straight from flip-flops."""
        values = [p.value for unit in self.tree() for p in unit.assigns if p.target is output]
        wiring_only = all(node.op in ("signal", "slice", "cat", "const") for node in walk(values))
        return wiring_only and all(
            self.is_registered(node) and self.ports.get(node, True)
            for node in walk(values)
            if node.op == "signal"
        )


def elaborate(component: wiring.Component, *, one_clock: bool = True) -> Unit:
    """The top of `component`'s tree."""
    top = _unit(Fragment.get(component, None), "top", None, Lowering(), None if one_clock else {})
    units = list(top.tree())
    drivers: dict[Node, Unit | None] = {n: None for n in top.declared if n not in top.outputs}
    for unit in units:
        driven = [*dict.fromkeys(put.target for put in unit.assigns), *unit.registers]
        driven += [node for process in unit.foreign for node in process.registers]
        for node in [*driven, *(unit.outputs if unit.memory else ())]:
            if node in drivers:
                raise DesignError(
                    f"the Verilog export needs one driver for all bits of `{node.data.name}`, "
                    f"and `{unit.name}` has another; split that signal"
                )
            drivers[node] = unit
    # What nothing drives keeps its initial value: an input is tied off from outside.
    for unit in units:
        for node in unit.signals:
            if node not in drivers:
                is_input = node in unit.declared and node not in unit.outputs
                owner = drivers[node] = unit.parent if is_input and unit.parent else unit
                owner.assigns.append(Put(node, 0, node.width, const(node.data.init, node.width)))

    def route(node: Node, reader: Unit | None) -> None:
        source, sink = (unit.path() if unit else [] for unit in (drivers[node], reader))
        for unit in {*source} ^ {*sink}:
            unit.ports[node] = unit in source

    for unit in units:
        unit.ports = {node: node in unit.outputs for node in unit.declared}
    for unit in units:
        for node in unit.signals:
            route(node, unit)
        for node in unit.declared:
            route(node, unit.parent)
    return top


def _unit(
    fragment: Fragment, name: str, parent: Unit | None, lowering: Lowering, domains: Any
) -> Unit:
    """`domains` has the clock domains of the units above, or is None if only `sync` may be used."""
    domains = None if domains is None else domains | fragment.domains
    origins = fragment.origins or (None,)
    origin = next((o for o in origins if isinstance(o, wiring.Component)), origins[0])
    others = [domain for domain in fragment.statements if domain not in ("comb", "sync")]
    if isinstance(fragment, Instance) or any(other not in (domains or ()) for other in others):
        raise DesignError(f"`{name}` has a primitive or a second clock, which cannot be exported")
    unit = Unit(name, parent, origin)
    interface: list[tuple[str, Any, bool]] = []
    if isinstance(fragment, MemoryInstance):
        unit.memory = fragment
        interface = list(_memory_ports(fragment, name, domains or {}))
    elif isinstance(origin, wiring.Component):
        for path, member, value in origin.signature.flatten(origin):
            interface.append(("_".join(map(str, path)), value, member.flow is wiring.Out))
    for port, value, is_output in interface:
        value = Value.cast(value)
        if unit.memory and parent and not isinstance(value, Signal):
            wire, node = Signal(len(value), name=port), lowering.value(value)
            parent.assigns.append(Put(lowering.value(wire), 0, len(wire), node))
            value = wire
        if isinstance(value, Signal) and len(value):
            unit.declared[lowering.value(value)] = port
            unit.outputs |= {lowering.value(value)} if is_output else set()
    unit.assigns = continuous(lowering.body(fragment.statements.get("comb", ())))
    unit.clocked = lowering.body(fragment.statements.get("sync", ()))
    for domain in (domains[other] for other in others):
        assert domain.async_reset, "a clock that may stop cannot do a reset"
        pins, body = map(lowering.value, (domain.clk, domain.rst)), fragment.statements[domain.name]
        unit.foreign.append(
            Process(f"{domain.clk_edge}edge", next(pins), next(pins), lowering.body(body))
        )
    for index, (inner, inner_name, _) in enumerate(fragment.subfragments):
        unit.children.append(_unit(inner, inner_name or f"part_{index}", unit, lowering, domains))
    return unit


def signal_names(signals: list[Node]) -> dict[Node, str]:
    """Each signal's name in the source, which Amaranth misses in `a, b = Signal(), Signal()`."""
    names = {node: node.data.name for node in signals}
    for place in {node.data.src_loc for node in signals if names[node].startswith("$")}:
        made = sorted((n for n in signals if n.data.src_loc == place), key=lambda n: n.data.duid)
        line = linecache.getline(*place)
        targets = re.match(r"\s*([\w., ]+) = ", line)
        words = re.findall(r"(\w+)(?:,|$)", targets[1]) if targets else []
        if words and len(words) == line.count("Signal") and len(made) % len(words) == 0:
            names |= {n: word for n, word in zip(made, cycle(words)) if names[n].startswith("$")}
    return names


def port_stems(kind: str, count: int) -> list[str]:
    """What a memory's read or write ports are called."""
    return [kind] if count == 1 else [f"{kind}{index}" for index in range(count)]


def _memory_ports(
    memory: MemoryInstance, name: str, domains: Any
) -> Iterator[tuple[str, Any, bool]]:
    kinds: dict[str, list[Any]] = {"write": memory._write_ports, "read": memory._read_ports}
    for kind, ports in kinds.items():
        for stem, port in zip(port_stems(kind, len(ports)), ports, strict=True):
            if kind == "read" and port._domain in domains:
                yield f"{stem}_clock", domains[port._domain].clk, False
            elif port._domain != "sync" or len(port._en) != 1 or not len(port._addr):
                raise DesignError(f"to be exported, `{name}` needs clocked ports on whole words")
            yield f"{stem}_address", port._addr, False
            yield f"{stem}_enable", port._en, False
            yield f"{stem}_data", port._data, kind == "read"
