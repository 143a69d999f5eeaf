"""Words as combinational Amaranth."""

import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

from amaranth.hdl import Const, Module, Mux, Shape, Signal, Value
from amaranth.lib.memory import Memory

from neuroadc.analog_models.compiler.step_plan import in_ram
from neuroadc.analog_models.fixed import limited
from neuroadc.analog_models.loadables import Loadables
from neuroadc.analog_models.program import Load, expanded
from neuroadc.hdl.words import Word, bits_for, tree

#: Each plain operation of a `Word`, on Amaranth's values.
OPERATORS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    "lt": operator.lt,
    "eq": operator.eq,
    "mux": Mux,
    "wrap": lambda a: a,
    "min": lambda a, b: Mux(a < b, a, b),
    "max": lambda a, b: Mux(a < b, b, a),
    "shl": lambda a, b: a.shift_left(b.value) if isinstance(b, Const) else a << b.as_unsigned(),
    "shr": lambda a, b: a.shift_right(b.value) if isinstance(b, Const) else a >> b.as_unsigned(),
    "ones": lambda a: tree(operator.add, a),
}


def shape_of(word: Word | Load) -> Shape:
    """The narrowest shape that holds it."""
    return Shape(bits_for(word.low, word.high), word.low < 0)


def plain_name(text: str) -> str:
    """A user's name for a part, as one that any tool accepts."""
    return re.sub(r"\W+", "_", text, flags=re.ASCII).strip("_")[:40] or "part"


def is_whole_bits(swing: Word) -> bool:
    """Whether `swing` is the end of a word."""
    return swing.op == "const" and (swing.data + 1).bit_count() == 1


class Parts:
    """The module that is being built, with its loaded values and its RAMs."""

    def __init__(self, loadables: Loadables) -> None:
        self.m, self._loadables = Module(), loadables
        #: What is loaded under each name.
        self.loads: dict[str, Load] = {}
        self._registers: dict[Load, list[Signal]] = {}
        self._rams: dict[Load, Memory] = {}

    def registers(self, load: Load) -> list[Signal]:
        """A loaded register for each entry."""
        if load not in self._registers:
            self._registers[load] = [
                self._loadables.register(
                    self._named(_entry(load, index)), shape_of(load), common=load.common
                )
                for index in range(load.size)
            ]
        return self._registers[load]

    def ram(self, load: Load) -> Memory:
        """The RAM that a step writes."""
        if load not in self._rams:
            self._rams[load] = Memory(
                shape=shape_of(load), depth=load.size, init=[], attrs={"no_rw_check": 1}
            )
            self.m.submodules[f"{plain_name(load.name)}_{len(self._rams)}"] = self._rams[load]
        return self._rams[load]

    def read(self, load: Load, index: Value) -> Value:
        """The entry that `index` named in the clock before."""
        if load.size == 1:
            return self.registers(load)[0]
        if load.values is None:
            port = self.ram(load).read_port()
            address, data = port.addr, port.data
        else:
            name, shape = self._named(load), shape_of(load)
            address, data = self._loadables.table(name, shape, load.size, common=load.common)
        self.m.d.comb += address.eq(index)
        return data

    def _named(self, load: Load) -> str:
        name = stem = plain_name(load.name)
        taken = {item.name for item in self._loadables.items} | {"direct", "active"}
        while name in taken:
            name = f"{stem}_{len(taken)}"
            stem += "_"
        self.loads[name] = load
        return name


def _entry(load: Load, index: int) -> Load:
    def values(die: Any) -> Any:
        assert load.values
        return load.values(die)[index : index + 1]

    return Load(load.name, 1, load.low, load.high, values, load.common)


class Scope:
    """Gives the value of any word, from the `known` ones."""

    def __init__(self, parts: Parts, known: Mapping[Word, Value]) -> None:
        self._parts, self.known = parts, dict(known)
        self._limits: dict[tuple[Word, ...], tuple[Value, Value]] = {}

    def __call__(self, word: Word) -> Value:
        if word not in self.known:
            value = self._translate(word)
            if not isinstance(value, Const | Signal) or value.shape() != shape_of(word):
                named = Signal(shape_of(word), name=word.op)
                self._parts.m.d.comb += named.eq(value)
                value = named
            self.known[word] = value
        return self.known[word]

    def _translate(self, word: Word) -> Value:
        if word.op == "const":
            return Const(word.data, shape_of(word))
        if word.op in ("dot", "elements"):
            return self(expanded(word))
        args = [self(arg) for arg in word.args]
        if in_ram(word):
            return self._parts.read(word.data, args[0])
        if word.op in ("load", "lookup"):
            entries = self._parts.registers(word.data)
            return Mux(args[0], entries[-1], entries[0]) if args else entries[0]
        if word.op in ("limit", "hit"):
            if word.args not in self._limits:
                whole = is_whole_bits(word.args[1])
                self._limits[word.args] = limited(self._parts.m, args[0], args[1], whole_bits=whole)
            return self._limits[word.args][word.op == "hit"]
        if word.op == "trailing_zeros":
            result: Value = Const(0)
            for place in reversed(range(len(args[0]))):
                result = Mux(args[0][place], place, result)
            return result
        return OPERATORS[word.op](*args)
