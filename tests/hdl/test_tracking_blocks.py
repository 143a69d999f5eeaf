"""The gateware against plain arithmetic. Its benches hold it to its models."""

import itertools

import numpy as np
import pytest
from amaranth.sim import Simulator

from neuroadc.base.errors import DesignError
from neuroadc.hdl.dac_register import DacRegister
from neuroadc.hdl.flash import FlashDecoder
from neuroadc.hdl.tracking_counter import SignExtractor, TrackingCounter


def drive(block, rows, *outputs, clocked=False):
    """The outputs after each row of inputs has been set and, if `clocked`, a clock has passed."""
    seen = []

    async def bench(ctx):
        for row in rows:
            for name, value in row.items():
                ctx.set(getattr(block, name), value)
            if clocked:
                await ctx.tick()
            seen.append(tuple(ctx.get(getattr(block, name)) for name in outputs))

    simulator = Simulator(block)
    if clocked:
        simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    return seen


@pytest.mark.parametrize("comparators", [2, 4, 6])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_flash_reads_a_thermometer_and_a_bubble_costs_one_step(comparators, sign):
    rows = [{"decisions": word, "invert": sign < 0} for word in range(1 << comparators)]
    steps = [step for (step,) in drive(FlashDecoder(comparators), rows, "step")]
    for highs in range(comparators + 1):
        clean = (1 << highs) - 1
        assert steps[clean] == sign * (highs - comparators // 2)
        assert {abs(steps[clean ^ 1 << bit] - steps[clean]) for bit in range(comparators)} == {1}


@pytest.mark.parametrize(("elements", "reach"), [(2, 1), (2, 2), (10, 2), (12, 3)])
def test_the_counter_makes_every_move_from_every_level_and_holds_at_its_ends(elements, reach):
    steps = []
    for level, step in itertools.product(range(elements + 1), range(-reach, reach + 1)):
        steps += [*[-reach] * -(-elements // reach), *[1] * level, step]
    rows = [{"step": step, "advance": 1} for step in steps]
    seen = drive(TrackingCounter(elements, reach), rows, "level", "blocked", clocked=True)
    count = elements // 2
    for step, (level, blocked) in zip(steps, seen, strict=True):
        wanted, count = count + step, sorted((0, count + step, elements))[1]
        assert (level, blocked) == (2**count - 1, wanted != count)


def test_the_counter_waits_for_advance():
    rows = [{"step": 2, "advance": advance} for advance in (0, 1, 0)]
    assert drive(TrackingCounter(), rows, "level", clocked=True) == [(31,), (127,), (127,)]


@pytest.mark.parametrize("elements", [2, 4, 8, 10, 14, 16, 32])
def test_sign_extraction_gives_the_count_about_mid_range(elements):
    rows = [{"level": 2**count - 1} for count in range(elements + 1)]
    expected = [(count, count - elements // 2) for count in range(elements + 1)]
    assert drive(SignExtractor(elements), rows, "count", "code") == expected


def test_chopping_negates_a_mismatched_dac_and_the_register_hides_glitches():
    weights = 1 + 0.05 * np.random.default_rng(0).standard_normal(10)
    rows = [
        {"select": 0b1001011101, "load": 1, "chop": 0},
        {"select": 0b1111100000, "load": 0, "chop": 0},
        {"chop": 1},
    ]
    words = np.array(drive(DacRegister(10), rows, "dac", clocked=True))
    assert words[0] == words[1] == 0b1001011101
    levels = ((words >> np.arange(10) & 1) - 0.5) @ weights
    assert levels[2] == pytest.approx(-levels[1])


@pytest.mark.filterwarnings("ignore::amaranth.hdl.UnusedElaboratable")
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: FlashDecoder(3), "even number of comparators"),
        (lambda: TrackingCounter(9), "even number of elements"),
        (lambda: TrackingCounter(4, 5), "can move by 1 to 4"),
        (lambda: SignExtractor(64), "2 to 63 elements"),
    ],
)
def test_impossible_blocks_are_refused(make, message):
    with pytest.raises(DesignError, match=message):
        make()
