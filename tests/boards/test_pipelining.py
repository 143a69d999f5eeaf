"""A shared and pipelined design gives each channel what a design of its own would."""

import numpy as np
import pytest
from amaranth.hdl import Cat, Fragment, Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out
from amaranth.sim import Simulator

import neuroadc
from neuroadc.boards.gateware import retiming
from neuroadc.boards.gateware.datapath import Datapath, Ports
from neuroadc.boards.gateware.delay_lines import SHALLOW, Delay, add_delays
from neuroadc.boards.gateware.lane import datapath
from neuroadc.boards.gateware.logic_costs import Costs
from neuroadc.boards.gateware.sharing import TimeShared, Turns
from neuroadc.frontends.design import frontend_of

SQUARES = [n * n for n in range(8)]


class Toy(wiring.Component):
    """A long loop, a wide product, slow state, a counter, a ROM and a RAM."""

    word: In(signed(8))
    tick: Out(1)
    result: Out(signed(40))

    def elaborate(self, platform):
        m = Module()
        count, total, slow = Signal(3, init=5), Signal(signed(24), init=-7), Signal(12, init=99)
        m.submodules.rom = rom = Memory(shape=6, depth=8, init=SQUARES)
        m.submodules.ram = ram = Memory(shape=signed(8), depth=8, init=[])
        square, put, get = rom.read_port(), ram.write_port(), ram.read_port()
        written, product = Signal(), Signal(signed(40))
        m.d.comb += [square.addr.eq(total), put.addr.eq(count), put.data.eq(self.word)]
        m.d.comb += [put.en.eq(1), get.addr.eq(count - 1), get.en.eq(count[0])]
        m.d.sync += [count.eq(count + 1), written.eq(written | (count == 0))]
        m.d.sync += product.eq(total * self.word)
        m.d.sync += total.eq((total * 3 >> 2) + self.word * 5 + slow + Mux(written, get.data, 0))
        with m.If(count == 2):
            m.d.sync += slow.eq(slow + square.data)
        m.d.comb += [self.tick.eq(count == 2), self.result.eq(product ^ Cat(slow, count))]
        return m


def wrapped(value, bits):
    return (value + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)


def alone(words):
    """`Toy`'s outputs, by arithmetic."""
    count, total, slow, product, written, square, read, ram = 5, -7, 99, 0, 0, 0, 0, [0] * 8
    for word in words:
        yield int(count == 2), product ^ (slow | count << 12)
        new_total = wrapped((total * 3 >> 2) + word * 5 + slow + written * read, 24)
        slow = (slow + square * (count == 2)) % 4096
        read = ram[(count - 1) % 8] if count % 2 else read
        ram[count], square, product = word, SQUARES[total % 8], total * word
        count, written, total = (count + 1) % 8, written | (count == 0), new_total


def shared(slots, clock, rounds=24):
    """Whether every channel's outputs are right, with stalls, and after a second reset."""
    m, toy, turns = Module(), Toy(), Turns(Signal(), Signal(), Signal())
    TimeShared(
        m, Datapath(toy, Ports([toy.word], (), [toy.result], [toy.tick]), slots), turns, clock
    )
    rng, right = np.random.default_rng(slots), []

    async def bench(context):
        for _ in range(2):
            words = rng.integers(-128, 128, (rounds + 1, slots)).tolist()
            wanted = [alone(column) for column in zip(*words[1:], strict=True)]
            for number, row in enumerate(words):
                for slot, word in enumerate(row):
                    context.set(Cat(turns), (slot == slots - 1) << 1 | (number == 0) << 2)
                    context.set(toy.word, word)
                    while rng.random() < 0.2:
                        await context.tick()
                    if number:
                        found = context.get(toy.tick), context.get(toy.result)
                        right.append(found == next(wanted[slot]))
                    context.set(turns.advance, 1)
                    await context.tick()

    simulator = Simulator(m)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    assert len(right) == 2 * rounds * slots
    return all(right)


@pytest.mark.parametrize("clock", [1e6, 200e6])
@pytest.mark.parametrize("slots", [2, 3, 4, 7, SHALLOW, SHALLOW + 1, SHALLOW + 7])
def test_each_channel_has_its_own_results(slots, clock):
    assert shared(slots, clock, 24 if slots < SHALLOW else 14)


def test_a_write_in_the_wrong_stage_is_caught(monkeypatch):
    right = retiming.Retiming.stages

    def late(self, clock):
        stages = right(self, clock)
        return stages | {
            word: stages[word] + 6
            for ram in self._path.flat.rams
            for put in ram.writes
            for word in put
        }

    monkeypatch.setattr(retiming.Retiming, "stages", late)
    assert not shared(3, 1e6)


@pytest.mark.parametrize(("slots", "most"), [(4, 16.0), (10, 8.75)])
def test_more_slots_give_shorter_paths(slots, most):
    """Unpipelined, this loop takes over 25 ns by the same estimates."""
    path = datapath(frontend_of(neuroadc.load_design("delta-delta-sigma")), slots)
    costs = Costs(path.words)

    def longest(stages):
        arrivals = {}
        for word in stages:
            before = [arrivals[arg] for arg in word.args if stages.get(arg) == stages[word]]
            arrivals[word] = max(before, default=0) + costs.nanoseconds(word)
        return max(arrivals.values())

    stages = retiming.Retiming(path).stages(retiming._SHARE * 1e9 / most)
    assert longest(stages) <= most < 25 < longest(dict.fromkeys(stages, 0))


def test_a_strobe_that_follows_the_data_is_refused():
    m, word, strobe = Module(), Signal(4), Signal()
    m.d.sync += strobe.eq(word == 3)
    with pytest.raises(AssertionError, match="strobe can differ"):
        Datapath(Fragment.get(m, None), Ports([word], alike=[strobe]), 2)


@pytest.mark.parametrize("preset", neuroadc.presets())
def test_no_data_can_put_a_channel_out_of_step(preset):
    path = datapath(frontend_of(neuroadc.load_design(preset).replace(canceller=True)), 2)
    varies = {signal.name: word in path.varying for word, signal in path.outputs.items()}
    assert varies == {"need": False, "emit": False, "active": True, "output": True}


def test_delays_of_every_kind_count_only_the_clocks_that_advance():
    lengths = [1, 2, 3, 4, 5, SHALLOW, SHALLOW + 1, SHALLOW + 2, SHALLOW + 3, 40, 51, 52]
    m, value, advance, rng = Module(), Signal(signed(8)), Signal(), np.random.default_rng(0)
    delays = [Delay(value, Signal(signed(9)), clocks) for clocks in lengths]
    add_delays(m, delays, advance)

    async def bench(context):
        taken = [0] * max(lengths)
        for word, moves in zip(rng.integers(-128, 128, 300), rng.random(300) < 0.7, strict=True):
            context.set(value, int(word))
            context.set(advance, bool(moves))
            assert [context.get(each.late) for each in delays] == [taken[-n] for n in lengths]
            await context.tick()
            taken += [word] * int(moves)

    simulator = Simulator(m)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
