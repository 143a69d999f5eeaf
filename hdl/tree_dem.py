"""Tree-structured dynamic element matching, for any number of elements.

Each switching block deals its code out to two groups of `ceil(n / 2)` and `floor(n / 2)`
elements, in proportion to their sizes. What rounding withholds from the first group is kept as a
debt and paid later. The debt stays under one element, so the mismatch error is first-order shaped.
"""

import math

import numpy as np
from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from numpy.typing import NDArray

from neuroadc.base.kernel import inline
from neuroadc.hdl.thermometer import check_elements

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


_SIZE, _LAYER, _LEFT, _FIRST, _CODE, _DEBT = range(6)


def tree_state(elements: int) -> NDArray[np.int64]:
    """The model's reset state: a row for each node, parents first, then one for the dither."""
    nodes = [[elements, 0, 0, 0, 0, 0]]
    for node in nodes:
        size, layer, _, first, *_ = node
        if size > 1:
            node[_LEFT] = len(nodes)
            left = math.ceil(size / 2)
            nodes += [
                [left, layer + 1, 0, first, 0, 0],
                [size - left, layer + 1, 0, first + left, 0, 0],
            ]
    return np.array([*nodes, [_LFSR_START, 0, 0, 0, 0, 0]], dtype=np.int64)


@inline
def tree_step(code: int, dither: bool, tree: NDArray[np.int64]) -> int:
    """Model of `TreeDem`: the selection. Updates `tree`."""
    last = len(tree) - 1
    lfsr = tree[last, 0]
    tree[last, 0] = (lfsr << 6 | (lfsr >> 17 ^ lfsr >> 12) & 63) & ((1 << _LFSR_BITS) - 1)
    tree[0, _CODE] = code
    select = 0
    for node in range(last):
        size, mine, left = tree[node, _SIZE], tree[node, _CODE], tree[node, _LEFT]
        if size == 1:
            select |= mine << tree[node, _FIRST]
            continue
        exact = mine * tree[left, _SIZE]
        share = exact // size if size & 1 else mine >> 1
        remainder = exact - share * size
        due = tree[node, _DEBT] + remainder
        coin = dither & (lfsr >> tree[node, _LAYER] & 1 == 1)
        pay = int((remainder > 0) & ((due >= size) | (due > 0) & coin))
        tree[node, _DEBT] = due - pay * size
        tree[left, _CODE] = share + pay
        tree[left + 1, _CODE] = mine - share - pay
    return select
