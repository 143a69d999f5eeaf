"""Instructions whose lanes are one die's samples, with registers that delay or add up."""

from typing import Any

from neuroadc.analog_models.compiler.instructions import Instructions
from neuroadc.hdl.words import Word, walk


class AlongTime(Instructions):
    """The lanes are samples in a row. Between vectors, a register has its value in every lane."""

    def __init__(self, *given: Any, **named: Any) -> None:
        super().__init__(*given, **named)
        #: Each register's values after the samples of the vector.
        self._after: dict[Word, str] = {}

    def read_register(self, word: Word, place: str, element: str) -> str:
        """A register's value before the loop."""
        name = self._emit(f"load {element}, ptr {place}")
        return self._fetched(word, self._spread(name, element), element)

    def write_register(self, word: Word, place: str, element: str) -> None:
        """Keep a register's value after the loop, whose last vector may not have been full."""
        self.names[word] = self._after[word]
        name = self._as(word, element, True)
        name = self._emit(f"extractelement {self._vector(element, True)} {name}, i32 {self._last}")
        self._text.lines.append(f"store {element} {name}, ptr {place}")

    def limit(self, left: str) -> None:
        """Only so many samples are left. Other lanes hold anything."""
        left = self._emit(f"trunc i64 {left} to i32")
        count = self._call("umin", "i32", ("i32", left), ("i32", str(self._lanes)))
        self._last = self._emit(f"sub i32 {count}, 1")

    def carry(self, register: Word, held: str, source: Word, *, adds: bool) -> str:
        """Work out a register that was `held`, and that delays or `adds` `source`. Give its end."""
        self.work_out(walk([source], self.names))
        kind, lanes = self.type(register), self._lanes
        after = self.like(source, register)
        if adds:
            for far in (1 << n for n in range(lanes.bit_length() - 1)):
                moved = range(lanes - far, 2 * lanes - far)
                earlier = self._shuffled(kind, "zeroinitializer", after, moved)
                after = self._emit(f"add {kind} {after}, {earlier}")
            width, bits = self._widths[register], register.bits
            after = self._resized(
                self._emit(f"add {kind} {after}, {held}"), width, bits, False, True
            )
            after = self._resized(after, bits, width, register.signed, True)
        self.names[register] = self._shuffled(kind, held, after, range(lanes - 1, 2 * lanes - 1))
        self._after[register] = after
        return self._shuffled(kind, after, after, [lanes - 1] * lanes)
