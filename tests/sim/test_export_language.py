"""The Verilog writer and the stepper against Amaranth's own simulator, on random gateware."""

import operator
import random

import pytest
from amaranth.hdl import Array, Cat, Const, EnableInserter, Module, Mux, Shape, Signal
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out
from amaranth.sim import Simulator

from neuroadc.base.tools import run_tool
from neuroadc.sim.benches.bench import Bench, Series
from neuroadc.sim.export.packages import block_package
from neuroadc.sim.export.stepper import stepper
from neuroadc.sim.simulators.standalone import build_testbench

BINARY = "add sub mul and_ or_ xor eq ne lt le gt ge"
CLOCKS = 60


class Tangle(wiring.Component):
    """Every operator and kind of statement, on operands of mixed width and sign."""

    def __init__(self, seed):
        self.seed, self.rng = seed, random.Random(seed)
        ports = {f"in{n}": In(self.shape()) for n in range(5)}
        super().__init__(ports | {f"out{n}": Out(self.shape()) for n in range(60)})

    def shape(self):
        return Shape(self.rng.randint(1, 12), self.rng.random() < 0.5)

    def small(self, depth):
        return self.term(depth).as_unsigned()[: self.rng.randint(1, 3)]

    def term(self, depth=3):
        rng = self.rng
        if depth == 0:
            return Const(rng.randint(-9, 9)) if rng.random() < 0.15 else rng.choice(self.pool)
        a, b = self.term(depth - 1), self.term(rng.randrange(depth))
        start = rng.randrange(len(a))
        forms = [
            *(lambda name=name: getattr(operator, name)(a, b) for name in BINARY.split()),
            *(lambda: -a, lambda: ~a, lambda: abs(a), a.as_signed, a.as_unsigned),
            *(a.any, a.all, a.xor, lambda: a.replicate(2), lambda: a.rotate_left(start)),
            *(lambda: a << self.small(0), lambda: a >> self.small(0)),
            *(lambda: a << start, lambda: a >> start + 2, lambda: a.shift_right(start)),
            lambda: a[start : rng.randint(start + 1, len(a))],
            lambda: Cat(a, b),
            lambda: Mux(self.term(depth - 1), a, b),
            # Beyond the end of a signed word, Amaranth's simulator and its netlist disagree.
            lambda: Cat(a).bit_select(self.small(0) + self.pool[0][0], rng.randint(1, 4)),
            lambda: Cat(a).word_select(self.small(0) ^ self.pool[0][0], rng.randint(1, 3)),
            lambda: Array([a, b, Const(5)])[self.small(0) ^ self.pool[0][0]],
            lambda: Cat(a, b).matches("1" + "-" * (len(a) + len(b) - 2) + "0", 1),
        ]
        value = rng.choice(forms)()
        value = getattr(value, "as_value", lambda: value)()[:40] if len(value) > 40 else value
        if rng.random() < 0.1:
            self.pool.append(value)  # a term that is shared
        return value

    def statements(self, m, domain, target):
        rng, start = self.rng, self.rng.randrange(len(target))
        parts = (target[start:], Cat(target[start:], target[:start]))
        m.d[domain] += target.eq(self.term())
        with m.If(self.small(1)):
            m.d[domain] += rng.choice(parts).eq(self.term(2))
        with m.Elif(self.term(1)), m.Switch(Cat(self.term(1), self.term(1))[:2]):
            with m.Case(1):
                pass
            with m.Case("1-"):
                m.d[domain] += target.word_select(self.small(0), 2).eq(self.term(1))
            with m.Default():
                m.d[domain] += target.eq(self.term(1))

    def elaborate(self, platform):
        m, inner, self.rng = Module(), Module(), random.Random(self.seed)
        state = [Signal(self.shape(), name="reg") for _ in range(4)]
        self.pool = [*(getattr(self, f"in{n}") for n in range(5)), *state]
        m.submodules.inner = EnableInserter(self.in1[0] | self.in2[0])(inner)
        for register in state:
            self.statements(inner, "sync", register)
        m.submodules.rom = rom = Memory(shape=Shape(6, True), depth=8, init=range(-9, 15, 3))
        port = rom.read_port()
        m.d.comb += [port.addr.eq(self.term(1)), port.en.eq(self.term(1))]
        self.pool.append(port.data)
        for n in range(60):
            if n % 4:
                m.d.comb += getattr(self, f"out{n}").eq(self.term())
            else:
                self.statements(m, "comb", getattr(self, f"out{n}"))
        return m


def simulated(seed):
    """Random inputs, and what Amaranth makes of them: rows, one for each clock."""
    tangle, rng, inputs, outputs = Tangle(seed), random.Random(seed), [], []
    ins = [getattr(tangle, f"in{n}") for n in range(5)]

    async def play(context):
        for _ in range(CLOCKS):
            inputs.append(tuple(Const(rng.getrandbits(12), s.shape()).value for s in ins))
            for signal, value in zip(ins, inputs[-1], strict=True):
                context.set(signal, value)
            outputs.append(tuple(context.get(getattr(tangle, f"out{n}")) for n in range(60)))
            await context.tick()

    simulator = Simulator(tangle)
    simulator.add_clock(1e-6)
    simulator.add_testbench(play)
    simulator.run()
    return inputs, outputs


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Signed values in If")
@pytest.mark.parametrize(
    ("seed", "simulator"),
    [
        *((seed, "icarus") for seed in range(4)),
        *(pytest.param(seed, "icarus", marks=pytest.mark.exhaustive) for seed in range(4, 20)),
        pytest.param(20, "verilator", marks=pytest.mark.exhaustive),
    ],
)
def test_random_gateware_keeps_its_meaning(seed, simulator, tmp_path):
    inputs, outputs = simulated(seed)
    steps = stepper(Tangle(seed))
    assert [steps.send(row) for row in inputs] == outputs

    drives = {f"in{n}": Series(values) for n, values in enumerate(zip(*inputs, strict=True))}
    checks = {f"out{n}": Series(values) for n, values in enumerate(zip(*outputs, strict=True))}
    (tmp_path / "vectors").mkdir()
    bench = Bench(lambda: Tangle(seed), drives, checks, CLOCKS)
    for name, text in block_package("tangle", bench, {}, 1e6).files.items():
        (tmp_path / name).write_text(text)
    command = build_testbench(["tangle_tb.v", "tangle.v"], "tangle_tb", tmp_path, simulator)
    log = run_tool(command, tmp_path, "run.log")
    assert f"PASS: {60 * CLOCKS} of" in log, log
