"""The digital cancellation of a cascaded (MASH) ΔΣ modulator."""

from collections.abc import Sequence

from amaranth.hdl import Const, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from neuroadc.base.errors import DesignError
from neuroadc.hdl.models import Block, modelled
from neuroadc.hdl.words import as_word, choose


def raw_bits(levels: Sequence[int], taps: Sequence[Sequence[int]]) -> int:
    """The width that holds any sum."""
    most = sum((count - 1) * sum(map(abs, row)) for count, row in zip(levels, taps, strict=True))
    return max(most, 1).bit_length() + 1


class Recombiner(wiring.Component):
    """`raw` is the sum of an FIR filter on each quantizer's values, the newest tap first.

    `code1`, `code2` and so on count from 0, and a code's value is `2 * code - (levels - 1)`. They
    are taken with `advance`, and in the next clock `valid` is high. With `clear` too, all earlier
    values count as zero.
    """

    def __init__(self, levels: Sequence[int], taps: Sequence[Sequence[int]]) -> None:
        if not levels or len(levels) != len(taps) or min(levels) < 2 or not all(map(len, taps)):
            raise DesignError("a recombiner needs 2 levels or more, and taps, for each quantizer")
        self.levels, self.taps = levels, taps
        codes = {f"code{n}": In(range(count)) for n, count in enumerate(levels, 1)}
        results = {"raw": Out(signed(raw_bits(levels, taps))), "valid": Out(1)}
        super().__init__({**codes, "advance": In(1), "clear": In(1), **results})

    def _model(self, block: Block) -> None:
        total, advance = as_word(0), block[self.advance]
        for n, (count, row) in enumerate(zip(self.levels, self.taps, strict=True), 1):
            history = [Signal(range(-count, count + 1)) for _ in row[1:]]
            values = [2 * block[getattr(self, f"code{n}")] - (count - 1)]
            values += [choose(block[self.clear], 0, block[earlier]) for earlier in history]
            total += sum(tap * value for tap, value in zip(row, values, strict=True))
            for earlier, value in zip(history, values, strict=False):
                block.store(earlier, value, advance)
        block.store(self.raw, total, advance)
        block.store(self.valid, advance)

    @modelled
    def elaborate(self, platform: object) -> Module:
        m = Module()
        values = [
            (getattr(self, f"code{n}") << 1) - (count - 1) for n, count in enumerate(self.levels, 1)
        ]
        # In the transposed form, all the filters share one chain of partial sums.
        later: Value = Const(0)
        for age in reversed(range(max(map(len, self.taps)))):
            total = Signal.like(self.raw, name=f"sum_{age}") if age else self.raw
            for value, row in zip(values, self.taps, strict=True):
                later = _plus_multiple(later, value, row[age] if age < len(row) else 0)
            with m.If(self.advance):
                m.d.sync += total.eq(later)
            later = Mux(self.clear, 0, total)
        m.d.sync += self.valid.eq(self.advance)
        return m


def _plus_multiple(total: Value, value: Value, factor: int) -> Value:
    """By shifts, one for each signed digit, so that no multiplier is spent on it."""
    while factor:
        if factor & 1:
            digit = 2 - factor % 4
            total, factor = total + value if digit > 0 else total - value, factor - digit
        value, factor = value.shift_left(1), factor >> 1
    return total
