"""Expressions as Verilog text.

Both sides of an operator are written at one explicit width, so Verilog's rules for sizing and sign
extension have nothing to decide, and a linter has no width to complain of.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import NamedTuple

from neuroadc.hdl.logic import Node, walk
from neuroadc.sim.export.names import Namespace, declaration

_COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
#: Operators whose result is the same at any width, as long as it starts at bit 0.
_CARRYING = ("+", "-", "neg", "<<")
_BITWISE = ("&", "|", "^", "~", "mux")
_NOUNS = {"+": "sum", "-": "difference", "*": "product", ">>": "shifted", "mux": "choice"}


class Text(NamedTuple):
    """Verilog, its outermost operator if it has one, and whether Verilog takes it as signed."""

    code: str
    op: str = ""
    signed: bool = False

    def within(self, *safe: str) -> str:
        """The code as an operand: in brackets, unless it is a primary or its operator is `safe`."""
        return self.code if self.op in ("", *safe) else f"({self.code})"


def literal(value: int, width: int) -> Text:
    """The low `width` bits of `value`."""
    if -min(1 << width - 1, 1 << 16) < value < 0 and width > 2:
        return Text(f"-{width}'d{-value}", "neg")
    value &= (1 << width) - 1
    if width == 1:
        return Text(f"1'b{value}")
    return Text(f"{width}'d{value}" if value < 1 << 16 else f"{width}'h{value:x}")


def select(name: str, size: int, start: int, width: int) -> str:
    """Some bits of a net of `size` bits."""
    if width == size:
        return name
    return f"{name}[{start}]" if width == 1 else f"{name}[{start + width - 1}:{start}]"


def _joined(parts: list[Text]) -> Text:
    """A concatenation, from its low part up."""
    runs = [(code, len(list(run))) for code, run in groupby(part.code for part in parts[::-1])]
    pieces = [code if count == 1 else f"{{{count}{{{code}}}}}" for code, count in runs]
    if len(runs) == 1:
        return parts[0] if len(parts) == 1 else Text(pieces[0])
    return Text(f"{{{', '.join(pieces)}}}")


class Printer:
    """Writes the expressions of one module, whose `roots` are known beforehand.

    A term that is used twice, or that Verilog cannot slice in place, gets a wire of its own. That
    is named after `subject`, and its declaration is added to `wires`.
    """

    def __init__(self, roots: Iterable[Node], names: Mapping[Node, str], space: Namespace) -> None:
        roots = list(roots)
        self._uses = Counter([*roots, *(arg for node in walk(roots) for arg in node.args)])
        self._names, self._space = dict(names), space
        self._weights: dict[Node, int] = {}
        self.subject = ""
        self.wires: list[str] = []

    def bits(self, node: Node, start: int, width: int) -> Text:
        """An expression of exactly `width` bits: those of `node` from `start` up."""
        if node.op == "const":
            return literal(node.data >> start, width)
        if node not in self._names and self._needs_wire(node, start):
            self._declare(node)
        inside = max(min(width, node.width - start), 0)
        widens = node.signed and node.op in (*_CARRYING, *_BITWISE) and node not in self._names
        if inside == width or widens:
            return self._inside(node, start, width)
        if node.signed:
            above = [self.bits(node, node.width - 1, 1)] * (width - inside)
        else:
            above = [literal(0, width - inside)]
        low, high = [self.bits(node, start, inside)] if inside else [], _joined(above)
        return _joined([*low, high])

    def _weight(self, node: Node) -> int:
        if node not in self._weights:
            own = {"const": 0, "signal": 0, "slice": 0, "+": 2, "-": 2}.get(node.op, 1)
            self._weights[node] = own + sum(map(self._weight, node.args))
        return self._weights[node]

    def _needs_wire(self, node: Node, start: int) -> bool:
        if node.op in ("*", ">>") or (node.op in _CARRYING and start > 0):
            return True
        return self._uses[node] > 1 and self._weight(node) > 1

    def _declare(self, node: Node) -> None:
        code = self._inside(node, 0, node.width).code
        noun = "test" if node.width == 1 else _NOUNS.get(node.op, "term")
        name = self._names[node] = self._space.claim(f"{self.subject}_{noun}")
        self.wires.append(f"{declaration('wire', node.width, node.signed, name)} = {code};")

    def _inside(self, node: Node, start: int, width: int) -> Text:
        op, args = node.op, node.args
        if node in self._names:
            whole = node.signed and width == node.width
            return Text(select(self._names[node], node.width, start, width), signed=whole)
        if op == "slice":
            return self.bits(args[0], node.data + start, width)
        if op == "cat":
            parts, place = [], 0
            for part in args:
                low, high = max(start, place), min(start + width, place + part.width)
                parts += [self.bits(part, low - place, high - low)] if low < high else []
                place += part.width
            return _joined(parts)
        if op == "mux":
            condition = self.bits(args[0], 0, 1).within("~")
            then, otherwise = (self.bits(arg, start, width) for arg in args[1:])
            code = f"{condition} ? {then.within('~', 'neg')} : {otherwise.within('~', 'neg', op)}"
            return Text(code, op, then.signed and otherwise.signed)
        if op in ("~", "neg"):
            inner = self.bits(args[0], start, width)
            return Text(("~" if op == "~" else "-") + inner.within(), op, inner.signed)
        if op in ("r|", "r&", "r^"):
            return Text(op[1] + self.bits(args[0], 0, args[0].width).within(), op)
        if op in ("<<", ">>"):
            arithmetic = op == ">>" and node.signed
            word = self._cast(args[0], width, arithmetic)
            distance = self.bits(args[1], 0, args[1].width).within()
            return Text(f"{word} {'>>>' if arithmetic else op} {distance}", op)
        if op in (*_COMPARISONS, "*"):
            signed = any(arg.signed for arg in args)
            widths = [max(arg.width + (signed and not arg.signed), 1) for arg in args]
            if op in ("==", "!="):
                sides = [self.bits(arg, 0, max(widths)).within("neg") for arg in args]
            else:
                widths = widths if op == "*" else [max(widths)] * 2
                sides = [self._cast(a, w, signed) for a, w in zip(args, widths, strict=True)]
            return Text(f" {op} ".join(sides), op)
        left, right = (self.bits(arg, start, width) for arg in args)
        chained = ("+", "-") if op in ("+", "-") else (op,)
        code = f"{left.within('~', *chained)} {op} {right.within('~')}"
        return Text(code, op, left.signed and right.signed)

    def _cast(self, node: Node, width: int, signed: bool) -> str:
        """An operand of the given type, which its context cannot widen from inside."""
        if node.op == "const" and signed and abs(node.data) < 1 << width - 1:
            return f"{'-' * (node.data < 0)}{width}'sd{abs(node.data)}"
        text = self.bits(node, 0, width)
        if text.signed == signed and not text.op:
            return text.code
        return f"${'signed' if signed else 'unsigned'}({text.code})"
