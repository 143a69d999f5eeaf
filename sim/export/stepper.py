"""Gateware as one straight-line Python loop.

An export should need no outside simulator, and Amaranth's own takes over a millisecond for each
clock of a whole channel.
"""

from collections.abc import Callable, Generator, Iterator
from functools import lru_cache, partial

from amaranth.lib import wiring

from neuroadc.hdl.logic import Node, Put, Statement
from neuroadc.sim.export.hierarchy import Unit, elaborate, port_stems
from neuroadc.sim.export.lazy_logic import lazily

#: Takes a clock's inputs and gives that clock's outputs, each in the order of the signature.
Stepper = Generator[tuple[int, ...], tuple[int, ...], None]

_FORMS = {
    "neg": "-{0}",
    "mux": "{1} if {0} else {2}",
    "r|": "{0} != 0",
    "r&": "{0} & {mask} == {mask}",
    "r^": "({0} & {mask}).bit_count() & 1",
}


def steppers(component: wiring.Component) -> Callable[[], Stepper]:
    """Makes steppers of `component`, each just after reset. Each `send` runs one clock."""
    return partial(_start, _Program(elaborate(component)).text)


def _start(program: str) -> Stepper:
    next(steps := _compiled(program)())
    return steps


@lru_cache(maxsize=8)
def _compiled(program: str) -> Callable[[], Stepper]:
    scope: dict[str, Callable[[], Stepper]] = {}
    exec(program, scope)
    return scope["run"]


def stepper(component: wiring.Component) -> Stepper:
    """One of `steppers`."""
    return steppers(component)()


def _wrap(code: str, width: int, signed: bool) -> str:
    low, half = f"({code}) & {(1 << width) - 1}", (1 << width) >> 1
    return f"({low} ^ {half}) - {half}" if signed else low


class _Program:
    def __init__(self, top: Unit) -> None:
        units = list(top.tree())
        self._fields: dict[Node, list[Put]] = {}
        for put in (put for unit in units for put in unit.assigns):
            self._fields.setdefault(put.target, []).append(put)
        state = [n for u in units for n in (u.outputs if u.memory else u.registers)]
        inputs = [node for node in top.declared if node not in top.outputs]
        self._names = {node: f"s{number}" for number, node in enumerate([*state, *inputs])}
        self._logic: list[str] = []
        start = [f"{self._names[n]} = {self._names[n]}_next = {n.data.init}" for n in state]
        edge = [line for unit in units for line in self._statements(unit.clocked)]
        for number, unit in enumerate(units):
            if unit.memory:
                start.append(f"m{number} = {list(unit.memory._data.init._raw)}")
                edge += self._memory(unit, f"m{number}")
        outputs = "".join(f"+{self._value(n)}, " for n in top.declared if n in top.outputs)
        owners = {
            self._names[n]: u for u in units for n in (u.outputs if u.memory else u.registers)
        }
        kept, logic = lazily(self._logic, {name: name for name in self._names.values()} | owners)
        loop = [
            f"[{', '.join(self._names[node] for node in inputs)}] = yield outputs",
            *logic,
            f"outputs = ({outputs})",
            *edge,
            *(f"{self._names[node]} = {self._names[node]}_next" for node in state),
        ]
        body = [*start, *kept, "outputs = ()", "while True:", *(f" {line}" for line in loop)]
        self.text = "\n ".join(["def run():", *body])

    def _value(self, node: Node) -> str:
        """A variable or a constant. What it needs is added to the logic before it."""
        if node.op == "const":
            return f"({node.data})"
        if node not in self._names:
            code = self._code(node)
            self._names[node] = f"v{len(self._logic)}"
            self._logic.append(f"{self._names[node]} = {code}")
        return self._names[node]

    def _code(self, node: Node) -> str:
        if node.op == "signal":
            return _wrap(self._gather(node, 0, node.width), node.width, node.signed)
        if node.op == "slice":
            word = node.args[0]
            if len(self._fields.get(word, ())) > 1 and node.data + node.width <= word.width:
                code = self._gather(word, node.data, node.width)  # its other bits may depend on it
            else:
                code = self._value(word)
            return _wrap(f"({code}) >> {node.data}" if node.data else code, node.width, node.signed)
        args = [self._value(arg) for arg in node.args]
        if node.op == "cat":
            parts, place = [], 0
            for code, arg in zip(args, node.args, strict=True):
                parts.append(
                    f"({_wrap(code, arg.width, False) if arg.signed else code}) << {place}"
                )
                place += arg.width
            return _wrap(" | ".join(parts), node.width, node.signed)
        if node.op == "~":
            return f"{args[0]} ^ {-1 if node.signed else (1 << node.width) - 1}"
        form = _FORMS.get(node.op, f"{{0}} {node.op} {{1}}")
        return form.format(*args, mask=(1 << node.args[0].width) - 1)

    def _gather(self, signal: Node, start: int, width: int) -> str:
        """A combinational signal, of which at least these bits are right."""
        fields = [f for f in self._fields[signal] if start - f.width < f.start < start + width]
        return " | ".join(map(self._placed, fields))

    def _placed(self, put: Put) -> str:
        code = self._value(put.value)
        if put.width == put.target.width:
            return code
        return f"({_wrap(code, put.width, False)}) << {put.start}"

    def _statements(self, body: list[Statement]) -> Iterator[str]:
        for statement in body:
            if isinstance(statement, Put):
                target, code = statement.target, self._placed(statement)
                name = f"{self._names[target]}_next"
                if statement.width < target.width:
                    code += f" | {name} & {~((1 << statement.width) - 1 << statement.start)}"
                yield f"{name} = {_wrap(code, target.width, target.signed)}"
                continue
            for index, arm in enumerate(statement):
                test = self._value(arm.condition) if arm.condition else "True"
                yield f"{'elif' if index else 'if'} {test}:"
                yield from (f" {line}" for line in [*self._statements(arm.body), "pass"])

    def _memory(self, unit: Unit, words: str) -> Iterator[str]:
        assert unit.memory
        nodes = {name: node for node, name in unit.declared.items()}
        pins = {name: self._value(node) for name, node in nodes.items()}
        writes, reads = port_stems("write", len(unit.memory._write_ports)), unit.memory._read_ports
        depth = unit.memory._data.depth
        for stem, port in zip(port_stems("read", len(reads)), reads, strict=True):
            address, data = pins[f"{stem}_address"], nodes[f"{stem}_data"]
            word = f"{words}[{address}] if {address} < {depth} else 0"
            for put in (writes[index] for index in sorted(port._transparent_for)):
                same = f"{pins[f'{put}_enable']} and {pins[f'{put}_address']} == {address}"
                word = f"{pins[f'{put}_data']} if {same} else {word}"
            read = f"{self._names[data]}_next = {_wrap(word, data.width, data.signed)}"
            yield f"if {pins[f'{stem}_enable']}: {read}"
        for stem in writes:
            enable, address, value = (pins[f"{stem}_{p}"] for p in ("enable", "address", "data"))
            yield f"if {enable} and {address} < {depth}: {words}[{address}] = {value}"
