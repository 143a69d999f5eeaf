"""A back-end as `Word`s, for the fast engines: its blocks' models, joined by its own RTL.

A block marks its `elaborate` as `@modelled`, and has a `_model` that is written apart from it.
Whatever has no model, the wiring between blocks included, is read from the RTL.
"""

import functools
import operator
import threading
from collections.abc import Callable, Iterator
from typing import Any

from amaranth.hdl import Fragment, Instance, Module, Signal, Value
from amaranth.hdl._mem import MemoryInstance
from amaranth.lib import wiring

from neuroadc.base.errors import DesignError
from neuroadc.hdl.logic import Lowering, Node, Put, Statement, continuous
from neuroadc.hdl.words import Word, as_word, choose, differ, leaf, node, ones, span, tree, wrap

#: Amaranth numbers its signals from one counter for the whole process.
ELABORATING = threading.RLock()
_MOST_RAM_WORDS = 256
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


class Block:
    """What a block's model works with. `block[port]` reads an input, and is set for an output."""

    def __init__(self, netlist: "Netlist") -> None:
        self._netlist, self.module = netlist, Module()

    def __getitem__(self, signal: Signal) -> Word:
        return self._netlist.word(signal)

    def __setitem__(self, signal: Signal, value: Word | int) -> None:
        self._netlist.wires[self[signal]] = as_word(wrap(value, len(signal), signal.shape().signed))

    def store(self, register: Signal, value: Word | int, when: Word | int = 1) -> None:
        """`register` takes `value` at the end of each clock with `when`."""
        following = Signal.like(register)
        self[following] = choose(when, value, self[register])
        self.module.d.sync += register.eq(following)

    def phase(self, signal: Signal, phase: Any) -> None:
        """`signal` follows a `Phase` of the clocks since reset."""
        self[signal] = node("phase", (), phase, 0, 1)


def modelled(elaborate: Callable[[Any, Any], Module]) -> Callable[[Any, Any], Module]:
    """Lets a `Netlist` take the block's `_model` in place of this RTL."""

    @functools.wraps(elaborate)
    def either(self: Any, platform: Any) -> Module:
        # A subclass that has its own `elaborate` is another circuit.
        if isinstance(platform, Netlist) and type(self).elaborate is either:
            return platform.model_of(self) or elaborate(self, platform)
        return elaborate(self, platform)

    return either


class Netlist:
    """One clock of the component that `make` gives.

    `wires` has the value of each combinational signal, and `registers` each register's next value.
    `derived` names the components whose logic was read from their RTL.
    """

    def __init__(self, make: Callable[[], wiring.Component]) -> None:
        with ELABORATING:
            # A phase's model counts every clock, so is wrong behind an enable or another reset.
            for self._counting in (True, False):
                self._read(make())
                if all(self.registers[canary].op == "const" for canary in self._canaries):
                    break

    def word(self, signal: Value) -> Word:
        """The word for one of the component's signals, or an expression of them."""
        return self._word(self._lowering.value(Value.cast(signal)))

    def model_of(self, component: Any) -> Module | None:
        """Enter a block's model, and give the module that stands for it."""
        counts = hasattr(component, "phases")
        if counts and not self._counting:
            return None
        block = Block(self)
        component._model(block)
        self._modelled.append(component)
        if counts:
            block.module.d.sync += (canary := Signal()).eq(1)
            self._canaries.append(self.word(canary))
        return block.module

    def _read(self, top: wiring.Component) -> None:
        self.top, self._lowering = top, Lowering()
        self.wires: dict[Word, Word] = {}
        self.registers: dict[Word, Word] = {}
        self.initial: dict[Word, int] = {}
        self.derived: list[str] = []
        self._words: dict[Node, Word] = {}
        self._fields: dict[Node, list[Put]] = {}
        self._modelled: list[Any] = []
        self._canaries: list[Word] = []
        fragments = list(_fragments(Fragment.get(top, self)))
        for fragment in fragments:
            for put in continuous(self._lowering.body(fragment.statements.get("comb", ()))):
                self._fields.setdefault(put.target, []).append(put)
            own = [o for o in fragment.origins or () if not isinstance(o, Module)]
            if own and fragment.statements and not any(o in self._modelled for o in own):
                name = type(own[-1]).__name__
                self.derived += [name] * (name[0] != "_" and name not in self.derived)
        for target in self._fields:
            value = self._gathered(target, 0, target.width)
            self.wires[self._word(target)] = as_word(wrap(value, target.width, target.signed))
        for fragment in fragments:
            if isinstance(fragment, MemoryInstance):
                self._memory(fragment)
            self._clocked(self._lowering.body(fragment.statements.get("sync", ())), as_word(1))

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

    def _memory(self, memory: MemoryInstance) -> None:
        """A register for each word, which is slow but needs nothing new."""
        words = [as_word(value) for value in memory._data.init._raw]
        if len(words) > _MOST_RAM_WORDS:
            raise DesignError(f"a back-end's memory can have {_MOST_RAM_WORDS} words, at most")
        following = list(words)
        for index, first in enumerate(words[:] if memory._write_ports else ()):
            width = len(memory._write_ports[0]._data)
            word = words[index] = following[index] = leaf(f"word_{index}", width)
            for port in memory._write_ports:
                if len(port._en) != 1:
                    raise DesignError("a back-end's memory must be written in whole words")
                chosen = self.word(port._en) & self.word(port._addr).equals(index)
                following[index] = choose(
                    chosen, wrap(self.word(port._data), width), following[index]
                )
            self.initial[word], self.registers[word] = wrap(first.data, width), following[index]
        for read in memory._read_ports:
            address, data = self.word(read._addr), self.word(read._data)
            seen = enumerate(following if read._transparent_for else words)
            value = tree(operator.or_, (choose(address.equals(n), word, 0) for n, word in seen))
            value = as_word(wrap(value, data.bits, data.signed))
            if read._domain == "comb":
                self.wires[data] = value
            else:
                self.registers[data] = choose(self.word(read._en), value, data)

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


def _fragments(fragment: Fragment) -> Iterator[Fragment]:
    if isinstance(fragment, Instance) or {*fragment.statements} - {"comb", "sync"}:
        raise DesignError("a back-end must keep to the `sync` domain, and use no vendor primitive")
    yield fragment
    for inner, *_ in fragment.subfragments:
        yield from _fragments(inner)
