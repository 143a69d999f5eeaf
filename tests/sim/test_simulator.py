"""The virtual board's simulator against Amaranth's own."""

import operator
import random

import pytest
from amaranth import sim
from amaranth.hdl import Cat, Const, Module, Mux, Shape, Signal
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from neuroadc.base.errors import DesignError
from neuroadc.boards.gateware.copies import Copy
from neuroadc.sim.virtual_board.simulator import Simulator

FORMS = [
    *(operator.add, operator.sub, operator.mul, operator.and_, operator.or_, operator.xor),
    *(operator.lt, operator.le, operator.eq, operator.ne),
    lambda a, b: -a,
    lambda a, b: ~a,
    lambda a, b: a >> b[:7],
    lambda a, b: a << b[:3],
    lambda a, b: a.bit_select(b[:4], 5),
    lambda a, b: Cat(a, b)[len(a) // 2 :],
    lambda a, b: Cat(a.xor(), b.all(), a.any()),
    lambda a, b: Mux(a[0], a, b),
]


def tangle(seed):
    """Random logic on words of up to 130 bits, with RAMs: its input, and a digest of its state."""
    rng, m, given, digest = random.Random(seed), Module(), Signal(62), Signal(62)

    def signal():
        width = rng.choice([1, 3, 8, 31, 63, 64, 65, 130])
        return Signal(Shape(width, rng.random() < 0.5), init=rng.getrandbits(width - 1))

    registers = [signal() for _ in range(12)]
    words = [given, *registers]
    for domain, through in (("comb", False), ("sync", False), ("sync", True)):
        shape = signal().shape()
        m.submodules += (ram := Memory(shape=shape, depth=4, init=[0, 0, -shape.signed or 1]))
        put = ram.write_port()
        get = ram.read_port(domain=domain, transparent_for=[put] * through)
        m.d.comb += [put.addr.eq(given[4:]), put.en.eq(given[9]), get.addr.eq(given[10:])]
        m.d.comb += [put.data.eq(rng.choice(words)), *([get.en.eq(given[13])] * (domain == "sync"))]
        words.append(get.data)
    for form in FORMS * 3:
        m.d.comb += (result := signal()).eq(form(rng.choice(words), rng.choice(words)))
        words.append(result)
    for register in registers:
        with m.If(given[rng.randrange(3)]):
            m.d.sync += register.eq(rng.choice(words) ^ given)
        with m.Elif(rng.choice(words)[0]):
            m.d.sync += register[0].eq(rng.choice(words))
    whole = Cat(words)
    m.d.sync += digest.eq(sum(whole[n : n + 61] for n in range(0, len(whole), 61)))
    return m, given, digest


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 8))]
)
def test_random_logic(seed):
    rng = random.Random(seed)
    inputs, wanted = [rng.getrandbits(62) for _ in range(100)], []
    m, given, digest = tangle(seed)

    async def bench(context):
        for value in inputs:
            context.set(given, value)
            await context.tick()
            wanted.append(context.get(digest))

    theirs = sim.Simulator(m)
    theirs.add_clock(1e-6)
    theirs.add_testbench(bench)
    theirs.run()
    ours = Simulator(m, Const(0), [given], [digest], {})
    for value, result in zip(inputs, wanted, strict=True):
        ours.register(given)[0] = value
        ours.run(1)
        assert ours.register(digest)[0] == result
    assert len(set(wanted)) > 90


class Summer(wiring.Component):
    term: In(16)
    total: Out(16)

    def elaborate(self, platform):
        m = Module()
        m.d.sync += self.total.eq(self.total + self.term)
        return m


def test_copies_have_their_own_state_and_a_run_stops_when_told():
    m, part, last = Module(), Summer(), Signal(16)
    first, second = (part.signature.create() for _ in range(2))
    m.submodules += [Copy("summer", first), Copy("summer", second)]
    m.d.comb += [first.term.eq(1), second.term.eq(first.total)]
    m.d.sync += last.eq(second.total)
    simulator = Simulator(m, first.total == 100, [], [last], {"summer": part})
    simulator.run(1000)
    assert simulator.register(last)[0] == 100 * 99 // 2


def test_a_loop_of_logic_is_refused():
    m, a, b = Module(), Signal(4), Signal(4)
    m.d.comb += [a.eq(b + 1), b.eq(a ^ 3)]
    with pytest.raises(DesignError, match="loop of logic"):
        Simulator(m, a == 2, [], [], {})
