"""A design with its wires worked out: only registers, RAMs and inputs are left as unknowns."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from amaranth.hdl import Fragment, Instance, Shape, Value
from amaranth.hdl._mem import MemoryInstance

from neuroadc.base.errors import DesignError
from neuroadc.hdl.reading import Reading, fragments_of
from neuroadc.hdl.words import (
    Word,
    as_word,
    choose,
    leaf,
    node,
    rebuilt,
    rewritten,
    span,
    walk,
    wrap,
)


class Write(NamedTuple):
    """A RAM's write port."""

    when: Word
    address: Word
    value: Word


@dataclass(eq=False)
class Ram:
    """A memory. `source` names one that is filled from outside the design."""

    shape: Shape
    depth: int
    content: list[int] = field(default_factory=list)
    attrs: dict[str, Any] = field(default_factory=dict)
    writes: list[Write] = field(default_factory=list)
    source: Any = None

    def read(self, *address: Word) -> Word:
        """What it holds there in this clock. One of a single word needs no address."""
        return node("read", address, self, *span(self.shape.width, self.shape.signed))


class Flat(Reading):
    """`design`, all of it read from its RTL. Call `keep` once the inputs are named.

    A RAM's read port is a register, which takes a word of the operation `read`.
    """

    def __init__(self, design: Any) -> None:
        self._begin()
        self.rams: list[Ram] = []
        fragments = list(fragments_of(Fragment.get(design, None)))
        #: The parts that are defined apart. Their outputs are inputs here.
        self.instances = [each for each in fragments if isinstance(each, Instance)]
        self._read(fragments)
        #: The registers that a reset gives their `initial` values.
        self.reset = {
            self.word(signal)
            for each in fragments
            if (clocked := each.statements.get("sync"))
            for signal in clocked._lhs_signals()
            if not signal.reset_less
        }

    def delayed(self, word: Word, when: Word | int = 1) -> Word:
        """A new register with no reset, which takes `word` in each clock with `when`."""
        register = leaf("address", max(word.bits, 1), word.signed)
        self.initial[register], self.registers[register] = 0, choose(when, word, register)
        return register

    def keep(self, inputs: Iterable[Word], outputs: Iterable[Value]) -> list[Word]:
        """Drop all that `outputs` do not depend on, and give their words."""
        done = {word: word for word in (*inputs, *self.registers)}
        results = [self._resolved(self.word(value), done) for value in outputs]
        registers: dict[Word, Word] = {}
        rams: dict[Ram, None] = {}
        seen: set[Word] = set()
        pending = list(results)
        while pending:
            found = [word for word in walk(pending, seen) if word not in seen]
            seen.update(found)
            pending = []
            for word in found:
                if word in self.registers:
                    registers[word] = self._resolved(self.registers[word], done)
                    pending.append(registers[word])
                elif word.op == "read" and word.data not in rams:
                    rams[ram := word.data] = None
                    ram.writes = [Write(*(self._resolved(w, done) for w in p)) for p in ram.writes]
                    pending += (each for port in ram.writes for each in port)
        self.registers, self.rams = registers, list(rams)
        return results

    def rewrite(self, outputs: Iterable[Word], change: Callable[[Word], Word]) -> list[Word]:
        """Make `change` to every word of what was kept, and give the `outputs` that result."""
        done: dict[Word, Word] = {}
        for register, source in self.registers.items():
            self.registers[register] = rewritten(source, change, done)
        for ram in self.rams:
            ram.writes = [Write(*(rewritten(w, change, done) for w in put)) for put in ram.writes]
        return [rewritten(word, change, done) for word in outputs]

    def words(self, outputs: Iterable[Word]) -> list[Word]:
        """Every word of what was kept, each after its arguments."""
        written = (word for ram in self.rams for put in ram.writes for word in put)
        return walk([*outputs, *self.registers, *self.registers.values(), *written])

    def _resolved(self, root: Word, done: dict[Word, Word]) -> Word:
        stack, opened = [root], set()
        while stack:
            word = stack[-1]
            needs = (self.wires[word],) if word in self.wires else word.args
            if word not in done and (missing := [each for each in needs if each not in done]):
                if word in opened:
                    raise DesignError("the design has a loop of logic with no register in it")
                opened.add(word)
                stack += missing
                continue
            stack.pop()
            if word not in done:
                done[word] = self._plain(word, done)
        return done[root]

    def _plain(self, word: Word, done: Mapping[Word, Word]) -> Word:
        if word.op == "leaf":  # a wire, or else a signal that nothing drives
            return done[self.wires[word]] if word in self.wires else as_word(self.initial[word])
        word = rebuilt(word, [done[arg] for arg in word.args])
        if word.op == "eq" and word.args[1].op == "const" and word.args[0].bits == 1:
            bit, value = word.args[0], word.args[1].data
            return word if bit.signed else bit if value else ~bit
        return word

    def _memory(self, memory: MemoryInstance) -> None:
        shape, depth = Shape.cast(memory._data.shape), memory._data.depth

        def stored(value: Any) -> Word:
            return as_word(wrap(value, shape.width, shape.signed))

        content = [stored(value).data for value in memory._data.init._raw]
        ram = Ram(shape, depth, content if any(content) else [], dict(memory._attrs))
        for put in memory._write_ports:
            if len(put._en) != 1:
                raise DesignError("a back-end's memory must be written in whole words")
            when, address, value = map(self.word, (put._en, put._addr, put._data))
            ram.writes.append(Write(when, address, stored(value)))
        for get in memory._read_ports:
            when, address, data = map(self.word, (get._en, get._addr, get._data))
            # Of a ROM's address and its word, the narrower is the cheaper to keep.
            early = get._domain != "comb" and not ram.writes and address.bits < shape.width
            value = ram.read(self.delayed(address, when) if early else address)
            for put in (ram.writes[number] for number in get._transparent_for):
                value = choose(put.when & put.address.equals(address), put.value, value)
            value = as_word(wrap(value, data.bits, data.signed))
            if early or get._domain == "comb":
                self.wires[data] = value
            else:
                self.registers[data] = choose(when, value, data)
