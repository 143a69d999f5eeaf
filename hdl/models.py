"""A back-end as `Word`s, for the fast engines: its blocks' models, joined by its own RTL.

A block marks its `elaborate` as `@modelled`, and has a `_model` that is written apart from it.
Whatever has no model, the wiring between blocks included, is read from the RTL.
"""

import functools
import operator
import threading
from collections.abc import Callable
from typing import Any

from amaranth.hdl import Fragment, Module, Signal
from amaranth.hdl._mem import MemoryInstance
from amaranth.lib import wiring

from neuroadc.base.errors import DesignError
from neuroadc.hdl.reading import Reading, fragments_of
from neuroadc.hdl.words import Word, as_word, choose, leaf, node, tree, wrap

#: Amaranth numbers its signals from one counter for the whole process.
ELABORATING = threading.RLock()
_MOST_RAM_WORDS = 256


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


class Netlist(Reading):
    """One clock of the component that `make` gives.

    `derived` names the components whose logic was read from their RTL.
    """

    def __init__(self, make: Callable[[], wiring.Component]) -> None:
        with ELABORATING:
            # A phase's model counts every clock, so is wrong behind an enable or another reset.
            for self._counting in (True, False):
                self._read_with_models(make())
                if all(self.registers[canary].op == "const" for canary in self._canaries):
                    break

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

    def _read_with_models(self, top: wiring.Component) -> None:
        self._begin()
        self.top = top
        self.derived: list[str] = []
        self._modelled: list[Any] = []
        self._canaries: list[Word] = []
        fragments = list(fragments_of(Fragment.get(top, self)))
        for fragment in fragments:
            own = [o for o in fragment.origins or () if not isinstance(o, Module)]
            if own and fragment.statements and not any(o in self._modelled for o in own):
                name = type(own[-1]).__name__
                self.derived += [name] * (name[0] != "_" and name not in self.derived)
        self._read(fragments)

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
