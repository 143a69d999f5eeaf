"""Amaranth's expressions and statements, reduced to the few forms that Verilog shares with them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

from amaranth.hdl import Const, Signal
from amaranth.hdl._ast import Assign, Concat, Operator, Part, Slice, Switch, SwitchValue

from neuroadc.base.errors import DesignError


@dataclass(frozen=True, eq=False)
class Node:
    """An integer of `width` bits, which goes on above them with its sign or with zeros.

    `op` is an Amaranth operator, `neg`, `mux`, `cat` (low part first), `const` (`data` is the
    value), `signal` (the `Signal`), or `slice` (the first bit, which may lie above the operand's).
    """

    op: str
    args: tuple["Node", ...]
    width: int
    signed: bool = False
    data: Any = None


class Put(NamedTuple):
    """An assignment to `width` bits of `target`, from bit `start` up."""

    target: Node
    start: int
    width: int
    value: Node


class Branch(NamedTuple):
    """One arm of a choice. The first arm whose `condition` holds, or is None, is taken."""

    condition: Node | None
    body: list["Statement"]
    label: str = ""


Statement = Put | list[Branch]


def const(value: int, width: int, signed: bool = False) -> Node:
    """The low `width` bits of `value`."""
    value &= (1 << width) - 1
    negative = signed and value >> (width - 1)
    return Node("const", (), width, signed, value - (1 << width) if negative else value)


def cut(node: Node, start: int, width: int, signed: bool = False) -> Node:
    """`width` bits of `node`, from bit `start` up."""
    if node.op == "const":
        return const(node.data >> start, width, signed)
    if (start, width, signed) == (0, node.width, node.signed):
        return node
    if node.op == "cat" and not signed:
        place = 0
        for part in node.args:
            if place <= start and start + width <= place + part.width:
                return cut(part, start - place, width)
            place += part.width
    return Node("slice", (node,), width, signed, start)


def _invert(bit: Node) -> Node:
    return bit.args[0] if bit.op == "~" else Node("~", (bit,), 1)


def _choose(condition: Node, then: Node, otherwise: Node) -> Node:
    """A multiplexer of two words of one width, or a gate where that says the same."""
    fixed = tuple(node.data if node.op == "const" else None for node in (then, otherwise))
    if then is otherwise or (fixed[0] is not None and fixed[0] == fixed[1]):
        return then
    if then.width == 1 and not then.signed and fixed[1] == 0:
        return condition if fixed[0] == 1 else Node("&", (condition, then), 1)
    return Node("mux", (condition, then, otherwise), then.width)


def walk(roots: Iterable[Node]) -> Iterator[Node]:
    """Every node under `roots`, once."""
    seen, stack = set(), list(roots)[::-1]
    while stack:
        if (node := stack.pop()) not in seen:
            seen.add(node)
            stack += reversed(node.args)
            yield node


def puts(body: Iterable[Statement]) -> Iterator[Put]:
    """Every assignment in `body`."""
    for statement in body:
        if isinstance(statement, Put):
            yield statement
        else:
            for branch in statement:
                yield from puts(branch.body)


def operands(body: Iterable[Statement]) -> Iterator[Node]:
    """Every condition and assigned value in `body`."""
    for statement in body:
        if isinstance(statement, Put):
            yield statement.value
        else:
            for branch in statement:
                yield from [branch.condition] if branch.condition else []
                yield from operands(branch.body)


def continuous(body: Sequence[Statement]) -> list[Put]:
    """Combinational statements as one unconditional assignment to each bit, so with no latch."""
    edges: dict[Node, set[int]] = {}
    for put in puts(body):
        edges.setdefault(put.target, {0, put.target.width}).update(
            {put.start, put.start + put.width}
        )

    def value(body: Sequence[Statement], field: Put) -> Node:
        result = field.value
        for statement in body:
            if not isinstance(statement, Put):
                before = field._replace(value=result)
                for branch in reversed(statement):
                    taken = value(branch.body, before)
                    result = _choose(branch.condition, taken, result) if branch.condition else taken
            elif statement.target is field.target:
                offset = field.start - statement.start
                if 0 <= offset < statement.width:
                    signed = field.target.signed and field.width == field.target.width
                    result = cut(statement.value, offset, field.width, signed)
        return result

    fields = [
        Put(target, low, high - low, const(target.data.init >> low, high - low))
        for target, places in edges.items()
        for low, high in zip(sorted(places), sorted(places)[1:], strict=False)
    ]
    return [field._replace(value=value(body, field)) for field in fields]


class Lowering:
    """Translates one design. A value that Amaranth shares stays one node."""

    def __init__(self) -> None:
        self._nodes: dict[int, tuple[Any, Node]] = {}

    def value(self, value: Any) -> Node:
        """The node for an Amaranth value."""
        if id(value) not in self._nodes:
            self._nodes[id(value)] = value, self._translate(value)
        return self._nodes[id(value)][1]

    def body(self, statements: Iterable[Any]) -> list[Statement]:
        """Amaranth statements, without their prints and assertions."""
        result: list[Statement] = []
        for statement in statements:
            if isinstance(statement, Assign):
                result += self._assign(
                    statement.lhs, 0, len(statement.lhs), self.value(statement.rhs)
                )
            elif isinstance(statement, Switch):
                test = self.value(statement.test)
                result.append(
                    [
                        Branch(_matches(test, patterns), self.body(inner), _state(test, patterns))
                        for patterns, inner, _ in statement.cases
                    ]
                )
        return result

    def _assign(self, target: Any, start: int, width: int, value: Node) -> list[Statement]:
        width = min(width, len(target) - start)
        if width <= 0:
            return []
        if isinstance(target, Signal):
            return [Put(self.value(target), start, width, value)]
        if isinstance(target, Slice):
            return self._assign(target.value, target.start + start, width, value)
        if isinstance(target, Operator):
            return self._assign(target.operands[0], start, width, value)
        if isinstance(target, Concat):
            result, place = [], 0
            for part in target.parts:
                low, high = max(start, place), min(start + width, place + len(part))
                if low < high:
                    piece = cut(value, low - start, high - low)
                    result += self._assign(part, low - place, high - low, piece)
                place += len(part)
            return result
        if isinstance(target, Part):
            offset = self.value(target.offset)
            places = range(0, len(target.value), target.stride)[: 1 << offset.width]
            arms = [
                Branch(
                    Node("==", (offset, const(index, offset.width)), 1),
                    self._assign(target.value, place + start, width, value),
                )
                for index, place in enumerate(places)
            ]
            return [arms]
        test = self.value(target.test)
        return [
            [
                Branch(_matches(test, p), self._assign(t, start, width, value))
                for p, t in target.cases
            ]
        ]

    def _translate(self, value: Any) -> Node:
        width, signed = len(value), value.shape().signed
        if isinstance(value, Const):
            return const(value.value, width, signed)
        if width == 0:
            return const(0, 0)
        if isinstance(value, Signal):
            return Node("signal", (), width, signed, value)
        if isinstance(value, Slice):
            return cut(self.value(value.value), value.start, width)
        if isinstance(value, Concat):
            return Node("cat", tuple(self.value(part) for part in value.parts if len(part)), width)
        if isinstance(value, Part):
            return self._part(value)
        if isinstance(value, SwitchValue):
            test, result = self.value(value.test), const(0, width, signed)
            for patterns, case in reversed(value.cases):
                condition, taken = _matches(test, patterns), self.value(case)
                if condition and condition.op == "~":
                    result = Node("mux", (condition.args[0], result, taken), width, signed)
                else:
                    result = (
                        Node("mux", (condition, taken, result), width, signed)
                        if condition
                        else taken
                    )
            return cut(result, 0, width, signed)
        if isinstance(value, Operator) and value.operator not in ("//", "%"):
            return _operation(value.operator, tuple(map(self.value, value.operands)), width, signed)
        raise DesignError(f"the Verilog export has no form for {value!r:.80}")

    def _part(self, part: Part) -> Node:
        word, offset = self.value(part.value), self.value(part.offset)
        extra = (part.stride - 1).bit_length()
        if part.stride == 1 << extra:
            offset = _operation("<<", (offset, const(extra, 32)), offset.width + extra, False)
        else:
            offset = Node("*", (offset, const(part.stride, extra)), offset.width + extra)
        return cut(_operation(">>", (word, offset), word.width, word.signed), 0, part.width)


def _operation(op: str, args: tuple[Node, ...], width: int, signed: bool) -> Node:
    first, last = args[0], args[-1]
    if op in ("s", "u"):
        return cut(first, 0, width, signed)
    if op in ("+", "-", "|", "^") and len(args) == 2:
        for kept, other in (args, args[::-1])[: 1 if op == "-" else 2]:
            if other.op == "const" and other.data == 0:
                return cut(kept, 0, width, signed)
    if op == ">>" and last.op == "const":
        return cut(first, last.data, width, signed)
    if op == "<<" and last.op == "const":
        shifted = Node("cat", (const(0, last.data), first), last.data + first.width, signed)
        return cut(shifted if last.data else first, 0, width, signed)
    if op in ("b", "r|", "r&", "r^"):
        if first.width <= 1:
            return cut(first, 0, 1) if first.width else const(op == "r&", 1)
        return Node("r|" if op == "b" else op, args, 1)
    return Node("neg" if op == "-" and len(args) == 1 else op, args, width, signed)


def _matches(test: Node, patterns: Sequence[str] | None) -> Node | None:
    """Whether `test` fits one of the patterns of 0, 1 and -. None stands for the default."""
    if patterns is None:
        return None
    terms = []
    for pattern in patterns:
        cares = [place for place, letter in enumerate(reversed(pattern)) if letter != "-"]
        bits, mask = int(f"0{pattern}".replace("-", "0"), 2), sum(1 << place for place in cares)
        if not cares:
            return None
        if len(cares) == 1:
            bit = cut(test, cares[0], 1)
            terms.append(bit if bits else _invert(bit))
        else:
            word = cut(test, 0, test.width)
            if len(cares) < test.width:
                word = Node("&", (word, const(mask, test.width)), test.width)
            terms.append(Node("==", (word, const(bits, test.width)), 1))
    return reduce(lambda a, b: Node("|", (a, b), 1), terms) if terms else const(0, 1)


def _state(test: Node, patterns: Sequence[str] | None) -> str:
    """The name of the state that this arm of a state machine stands for."""
    is_state = test.op == "signal" and test.data.name.endswith("_state")
    if is_state and callable(test.data.decoder) and patterns and "-" not in patterns[0]:
        return str(test.data.decoder(int(patterns[0], 2))).split("/")[0]
    return ""
