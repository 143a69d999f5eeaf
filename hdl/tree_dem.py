"""Tree-structured dynamic element matching, for any number of elements.

Each switching block deals its code out to two groups of `ceil(n / 2)` and `floor(n / 2)`
elements, in proportion to their sizes. What rounding withholds from the first group is kept as a
debt and paid later. The debt stays under one element, so the mismatch error is first-order shaped.
"""

from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from neuroadc.hdl.models import Block, modelled
from neuroadc.hdl.thermometer import check_elements
from neuroadc.hdl.words import choose

# The dither's shift register, x^23 + x^18 + 1, moves six places a sample: one bit for each layer.
_LFSR_BITS = 23
_LFSR_START = 0x2545F4
_LAYERS = 6


def usage_bound(elements: int) -> float:
    """No element's count of uses ever differs from the mean count by more than this."""
    if elements == 1:
        return 0.0
    debt = 0.5 if elements % 2 == 0 else 1 - 1 / elements
    return max(debt / size + usage_bound(size) for size in {(elements + 1) // 2, elements // 2})


class TreeDem(wiring.Component):
    """Selects exactly `code` elements, and keeps each one's use within `usage_bound` of the mean.

    `select` follows `code` within the clock. The state moves on when `advance` is high. With
    `dither`, a block that may round either way does so at random, which breaks up tones.
    """

    def __init__(self, elements: int = 10) -> None:
        check_elements(elements)
        self.elements = elements
        super().__init__(
            {
                "code": In(range(elements + 1)),
                "advance": In(1),
                "dither": In(1),
                "select": Out(elements),
            }
        )

    def _model(self, block: Block) -> None:
        registers = [Signal(_LFSR_BITS, init=_LFSR_START)]
        registers += [
            Signal(range(-self.elements, self.elements)) for _ in range(self.elements - 1)
        ]
        state = [block[register] for register in registers]
        block[self.select] = tree_step(block[self.code], block[self.dither], state)
        for register, value in zip(registers, state, strict=True):
            block.store(register, value, block[self.advance])

    @modelled
    def elaborate(self, platform: object) -> Module:
        m = Module()
        lfsr = Signal(_LFSR_BITS, init=_LFSR_START)
        with m.If(self.advance):
            m.d.sync += lfsr.eq(Cat(lfsr[17:23] ^ lfsr[12:18], lfsr))
        coins = lfsr[:_LAYERS] & self.dither.replicate(_LAYERS)

        # A code travels as `base + extra`, `extra` being one bit: halving then needs no adder.
        def deal(first: int, size: int, base: Value, extra: Value, layer: int) -> None:
            if size == 1:
                m.d.comb += self.select[first].eq(base.any() | extra)
                return
            split = self._split_odd if size % 2 else self._split_even
            left, right = split(m, f"block_{first}_of_{size}", size, base, extra, coins[layer])
            deal(first, (size + 1) // 2, *left, layer + 1)
            deal(first + (size + 1) // 2, size // 2, *right, layer + 1)

        deal(0, self.elements, self.code, Const(0), 0)
        return m

    def _split_even(
        self, m: Module, name: str, size: int, base: Value, extra: Value, coin: Value
    ) -> tuple[tuple[Value, Value], tuple[Value, Value]]:
        owing, owed_left = Signal(name=f"{name}_owing"), Signal(name=f"{name}_owed_left")
        odd = base[0] ^ extra
        to_left = Mux(owing, owed_left, coin)
        with m.If(self.advance & odd):
            m.d.sync += [owing.eq(~owing), owed_left.eq(~to_left)]
        left, right = Signal(name=f"{name}_left"), Signal(name=f"{name}_right")
        m.d.comb += [left.eq(Mux(odd, to_left, extra)), right.eq(Mux(odd, ~to_left, extra))]
        return (base[1:], left), (base[1:], right)

    def _split_odd(
        self, m: Module, name: str, size: int, base: Value, extra: Value, coin: Value
    ) -> tuple[tuple[Value, Value], tuple[Value, Value]]:
        # The left group's share of `code` is code / 2 + code / (2 * size), in units of 1 / size.
        debt = Signal(range(1 - size, size), name=f"{name}_debt")
        code = Signal(range(size + 1), name=f"{name}_code")
        left, rest = Signal(name=f"{name}_left"), Signal(range(size // 2 + 1), name=f"{name}_rest")
        whole, half, extra_half = code == size, code[1:], Mux(code[0], (size + 1) // 2, 0)
        # The remainder, half + extra_half, is paid for once it reaches `enough`. That depends on
        # the state alone, so the code passes only one comparison on its way down.
        enough = Signal(range(2 - size, 2 * size), name=f"{name}_enough")
        reached = _at_least(half, Mux(code[0], enough - (size + 1) // 2, enough))
        m.d.comb += [
            code.eq(_nudged(base, Const(0), extra)),
            enough.eq(Mux(coin, 1, size) - debt),
            left.eq(whole | (code != 0) & reached),
            rest.eq(_nudged(half, ~code[0], left ^ code[0])),
        ]
        with m.If(self.advance):
            m.d.sync += debt.eq(debt + half + extra_half - Mux(left, size, 0))
        return (half, left), (rest, Const(0))


# These two are on the longest path. As gates, a few bits are much faster than on a carry chain.
def _nudged(value: Value, down: Value, move: Value) -> Value:
    """`value`, or with `move` one more, or with `down` too one less."""
    bits = [*value, Const(0)]
    return Cat(b ^ move & Cat(low ^ down for low in bits[:n]).all() for n, b in enumerate(bits))


def _at_least(value: Value, bound: Value) -> Value:
    """Whether the unsigned `value` is at least the signed, wider `bound`."""
    result: Value = Const(1)
    for ours, theirs in zip(value, bound, strict=False):
        result = Mux(ours ^ theirs, ours, result)
    return bound[-1] | result & ~bound[len(value) :].any()


def tree_state(elements: int) -> list[Any]:
    """The model's reset state: the dither's shift register, then each switching block's debt."""
    return [_LFSR_START, *[0] * (elements - 1)]


def tree_step(code: Any, dither: Any, state: list[Any]) -> Any:
    """Model of `TreeDem`: the selection. Updates `state`."""
    lfsr = state[0]
    state[0] = (lfsr << 6 | (lfsr >> 17 ^ lfsr >> 12) & 63) & ((1 << _LFSR_BITS) - 1)

    def deal(code: Any, first: int, size: int, layer: int) -> Any:
        if size == 1:
            return (code & 1) << first
        left, code = (size + 1) // 2, code & (1 << size.bit_length()) - 1
        block = first + left  # no two blocks part their elements at the same place
        share = code * left // size
        remainder = code * left - share * size
        due = state[block] + remainder
        pay = (remainder > 0) & ((due >= size) | (due > 0) & dither & lfsr >> layer) & 1
        state[block] = choose(pay, due - size, due)
        lower = deal(share + pay, first, left, layer + 1)
        return lower | deal(code - share - pay, first + left, size - left, layer + 1)

    return deal(code, 0, len(state), 0)
