"""About what each word takes in an FPGA, in time and in cells."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from neuroadc.hdl.flat import Flat, Write
from neuroadc.hdl.words import Word, as_word, node, rebuilt, span, wrap

#: Nanoseconds for the way to a RAM's address, and to its other inputs.
_TO_ADDRESS, _TO_RAM = 2.5, 2.0
#: The width of an ECP5 multiplier's operands, with their sign.
_OPERAND_BITS = 18


@dataclass(eq=False)
class _Port:
    nanoseconds: float


def port(word: Word, nanoseconds: float) -> Word:
    """`word`, as it arrives somewhere that takes so long to reach. It has a stage of its own."""
    return node("port", (word,), _Port(nanoseconds), word.low, word.high)


def prepared(design: Flat, outputs: Sequence[Word]) -> list[Word]:
    """Give `design` ports to its RAMs, and products that each fit one multiplier."""

    def change(word: Word) -> Word:
        if word.op == "read":
            return rebuilt(word, [port(address, _TO_ADDRESS) for address in word.args])
        return _product(*word.args) if word.op == "mul" else word

    changed = design.rewrite(outputs, change)
    for ram in design.rams:
        ram.writes = [Write(*(port(word, _TO_RAM) for word in put)) for put in ram.writes]
    return changed


def _product(a: Word, b: Word) -> Word:
    wide, other = sorted((a, b), key=lambda word: -word.bits)
    if wide.bits + (not wide.signed and other.signed) <= _OPERAND_BITS:
        return a * b
    low = _OPERAND_BITS - 1
    return as_word((_product(wide >> low, other) << low) + _product(wrap(wide, low), other))


class Costs:
    """For `words`, each after its arguments. The figures are fitted to builds of the presets."""

    def __init__(self, words: Iterable[Word]) -> None:
        #: The bits of each word that can be other than zero.
        self._masks: dict[Word, int] = {}
        for word in words:
            self._masks[word] = self._mask(word) & span(word.bits, False)[1]

    def bits(self, word: Word) -> int:
        """The flip-flops that would hold it."""
        return self._masks[word].bit_count()

    def nanoseconds(self, word: Word) -> float:
        """In the slowest ECP5, with the wires to it."""
        masks = [self._masks[arg] for arg in word.args if arg.op != "const"]
        match word.op:
            case "add" | "sub" | "lt":
                return 1.6 + 0.04 * max(mask.bit_length() for mask in masks)
            case "mul":
                return 8.0
            case "eq" | "ones":
                return 0.9 * math.log(max(sum(mask.bit_count() for mask in masks), 2), 4)
            case "mux":
                return 0.5 if word.bits <= 4 else 1.0
            case "shl" | "shr" if word.args[1].op != "const":
                return 0.5 + 0.7 * word.args[1].bits
            case "and" | "or" | "xor" if len(masks) == 2 and masks[0] & masks[1]:
                return 0.45
            case "port":
                return float(word.data.nanoseconds)
        return 0.0

    def cells(self, word: Word) -> float:
        """Look-up tables of four inputs, with their carry logic."""
        masks = [self._masks[arg] for arg in word.args if arg.op != "const"]
        match word.op:
            case "add" | "sub" | "lt" | "ones":
                return max(mask.bit_count() for mask in masks)
            case "eq":
                return sum(mask.bit_count() for mask in masks) / 3
            case "mux":
                return self.bits(word) * (0.5 if len(masks) == 3 else 0.25)
            case "shl" | "shr" if word.args[1].op != "const":
                return masks[0].bit_count() * word.args[1].bits / 2
            case "and" | "or" | "xor" if len(masks) == 2:
                return (masks[0] & masks[1]).bit_count() / 2
        return 0.0

    def _mask(self, word: Word) -> int:
        if word.op == "const":
            return int(word.data)
        inner = [
            a.data if a.op == "const" else -1 if a.signed else self._masks[a] for a in word.args
        ]
        match word.op:
            case "shl" if word.args[1].op == "const":
                return int(inner[0] << inner[1])
            case "shr" if word.args[1].op == "const":
                return int(inner[0] >> inner[1])
            case "and":
                return int(inner[0] & inner[1])
            case "or" | "xor" | "mux":
                return int(inner[-2] | inner[-1])
            case "wrap" | "port":
                return int(inner[0])
        return -1
