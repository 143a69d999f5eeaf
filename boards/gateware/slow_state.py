"""State that changes only in some clocks stays where it is in the others.

In a delay line it would go round in every clock, through a multiplexer for each bit. In a RAM with
a word for each channel, the write's enable does that work.
"""

from collections.abc import Container, Sequence
from dataclasses import dataclass

from amaranth.hdl import Shape

from neuroadc.hdl.flat import Flat, Ram, Write
from neuroadc.hdl.words import Word, as_word, choose, differ, leaf

#: The width of a RAM of look-up tables.
_NARROWEST = 4


@dataclass(eq=False)
class Resting(Ram):
    """A register as a RAM. A read takes no address, but whether to give `first` in its place."""

    first: int = 0


def rested(design: Flat, outputs: Sequence[Word], varying: Container[Word]) -> list[Word]:
    """Make a `Resting` of each register that all channels write in the same clocks."""
    moved: dict[Word, Word] = {}
    for register, source in list(design.registers.items()):
        when, value = _written(source, register)
        slow = when.op != "const" and when not in varying
        if slow and register in varying and register.bits >= _NARROWEST:
            # A RAM cannot be reset, so one bit for all channels tells that it is still unwritten.
            unwritten = leaf("unwritten", 1)
            design.registers[unwritten], design.initial[unwritten] = unwritten & ~when, 1
            design.reset |= {unwritten} if register in design.reset else set()
            ram = Resting(Shape(register.bits, register.signed), 1, first=design.initial[register])
            ram.writes.append(Write(when, as_word(0), value))
            design.rams.append(ram)
            moved[register] = ram.read(unwritten)
            del design.registers[register]
    return design.rewrite(outputs, lambda word: moved.get(word, word))


def _written(source: Word, register: Word) -> tuple[Word, Word]:
    """Whether the register is written, and with what."""
    if source is register or source.op != "mux":
        return as_word(source is not register), source
    choice = source.args[0] if source.args[0].bits == 1 else differ(source.args[0], 0)
    (when, value), (other_when, other) = (_written(arm, register) for arm in source.args[1:])
    if register is not value and register is not other:
        return choose(choice, when, other_when), choose(choice, value, other)
    return (choice & when, value) if other is register else (~choice & other_when, other)
