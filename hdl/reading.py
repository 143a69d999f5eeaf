"""Amaranth RTL, read as `Word`s."""

import operator
from collections.abc import Callable, Iterator
from typing import Any

from amaranth.hdl import Fragment, Instance, Value
from amaranth.hdl._mem import MemoryInstance

from neuroadc.base.errors import DesignError
from neuroadc.hdl.logic import Lowering, Node, Put, Statement, continuous
from neuroadc.hdl.words import Word, as_word, choose, differ, leaf, ones, span, tree, wrap

_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
    "<<": operator.lshift,
    ">>": operator.rshift,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": Word.equals,
    "!=": differ,
    "neg": operator.neg,
    "mux": choose,
}


class Reading:
    """One clock of a design. Each signal is a leaf; a subclass says what a memory is.

    `wires` has the value of each combinational signal, and `registers` each register's next value.
    """

    def word(self, signal: Value) -> Word:
        """The word for one of the component's signals, or an expression of them."""
        return self._word(self._lowering.value(Value.cast(signal)))

    def _begin(self) -> None:
        self._lowering = Lowering()
        self.wires: dict[Word, Word] = {}
        self.registers: dict[Word, Word] = {}
        self.initial: dict[Word, int] = {}
        self._words: dict[Node, Word] = {}
        self._fields: dict[Node, list[Put]] = {}

    def _read(self, fragments: list[Fragment]) -> None:
        for fragment in fragments:
            for put in continuous(self._lowering.body(fragment.statements.get("comb", ()))):
                self._fields.setdefault(put.target, []).append(put)
        for target in self._fields:
            value = self._gathered(target, 0, target.width)
            self.wires[self._word(target)] = as_word(wrap(value, target.width, target.signed))
        for fragment in fragments:
            if isinstance(fragment, MemoryInstance):
                self._memory(fragment)
            self._clocked(self._lowering.body(fragment.statements.get("sync", ())), as_word(1))

    def _memory(self, memory: MemoryInstance) -> None:
        raise NotImplementedError

    def _clocked(self, body: list[Statement], when: Word) -> None:
        for statement in body:
            if isinstance(statement, Put):
                target, register = statement.target, self._word(statement.target)
                before, value = self.registers.get(register, register), self._placed(statement)
                if statement.width < target.width:
                    value |= before & ~((1 << statement.width) - 1 << statement.start)
                value = wrap(value, target.width, target.signed)
                self.registers[register] = choose(when, value, before)
                continue
            left = when
            for condition, inner, _ in statement:
                holds = differ(self._word(condition), 0) if condition else as_word(1)
                self._clocked(inner, left & holds)
                left &= ~holds

    def _placed(self, put: Put) -> Word:
        value = self._word(put.value)
        return value if put.width == put.target.width else wrap(value, put.width) << put.start

    def _gathered(self, signal: Node, start: int, width: int) -> Word:
        """A combinational signal, of which at least these bits are right."""
        fields = [f for f in self._fields[signal] if start - f.width < f.start < start + width]
        return as_word(tree(operator.or_, map(self._placed, fields)))

    def _word(self, value: Node) -> Word:
        if value not in self._words:
            self._words[value] = as_word(self._translate(value))
        return self._words[value]

    def _translate(self, value: Node) -> Any:
        if value.op == "const":
            return value.data
        if value.op == "signal":
            word = leaf(value.data.name, value.width, value.signed)
            self.initial[word] = value.data.init
            return word
        first = value.args[0]
        if value.op == "slice":
            # A signal's other bits may depend on these.
            apart = len(self._fields.get(first, ())) > 1 and value.data + value.width <= first.width
            whole = self._gathered(first, value.data, value.width) if apart else self._word(first)
            return wrap(whole >> value.data, value.width, value.signed)
        args = [self._word(arg) for arg in value.args]
        if value.op == "cat":
            parts, place = [], 0
            for word, arg in zip(args, value.args, strict=True):
                parts.append(wrap(word, arg.width) << place)
                place += arg.width
            return wrap(tree(operator.or_, parts), value.width, value.signed)
        mask = span(first.width, False)[1]
        reductions = {
            "~": lambda word: word ^ (-1 if value.signed else mask),
            "r|": lambda word: differ(word, 0),
            "r&": lambda word: (word & mask).equals(mask),
            "r^": lambda word: ones(word & mask) & 1,
        }
        return wrap({**_OPERATORS, **reductions}[value.op](*args), value.width, value.signed)


def fragments_of(fragment: Fragment) -> Iterator[Fragment]:
    """`fragment` and all within it."""
    if type(fragment) is Instance or {*fragment.statements} - {"comb", "sync"}:
        raise DesignError("a back-end must keep to the `sync` domain, and use no vendor primitive")
    yield fragment
    for inner, *_ in fragment.subfragments:
        yield from fragments_of(inner)
