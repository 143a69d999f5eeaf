import numpy as np
import pytest
from amaranth.hdl import Module
from amaranth.sim import Simulator

from neuroadc.base.errors import DesignError
from neuroadc.hdl.pipeline import (
    DigitAligner,
    DigitAlignerModel,
    DigitCorrector,
    PipelinePlan,
    StageDecoder,
    correct_digits,
    decode_stage,
)

STAGE_LISTS = [[2.5, 1.5, 1.5, 1.5, 1.5, 1.5], [1.5, 2.5, 2.5], [1.5, 1.5]]


def simulate(dut, bench, clocked=True):
    simulator = Simulator(dut)
    if clocked:
        simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()


def convert(plan, inputs, rng):
    """The digits of perfect stages, whose decisions before the last are up to Vref/17 off."""
    digits, residue = [], inputs
    for index, gain in enumerate(plan.gains):
        error = rng.uniform(-1, 1, len(inputs)) / 17 * (index < len(plan) - 1)
        digits.append(np.clip(np.rint((residue + error) * gain), 1 - gain, gain - 1).astype(int))
        residue = gain * residue - digits[-1]
    return np.array(digits)


@pytest.mark.parametrize("gain", [2, 4])
def test_the_decoder_counts_through_bubbles_and_switches_that_many_capacitors(gain):
    dut, side = StageDecoder(gain), gain - 1

    async def bench(ctx):
        for pattern in range(1 << 2 * side):
            ctx.set(dut.decisions, pattern)
            ctx.set(dut.amplify, 0)
            assert ctx.get(dut.switches) == 0
            ctx.set(dut.amplify, 1)
            digit, switches = ctx.get(dut.digit), ctx.get(dut.switches)
            minus, plus = divmod(switches, 1 << side)
            assert digit == pattern.bit_count() - side
            assert (plus.bit_count(), minus.bit_count()) == (max(digit, 0), max(-digit, 0))
            assert decode_stage(pattern, gain) == (digit, switches)

    simulate(dut, bench, clocked=False)


@pytest.mark.parametrize("stages", STAGE_LISTS, ids=str)
@pytest.mark.parametrize("fraction_bits", [0, 3])
def test_skewed_redundant_digits_come_out_as_the_rounded_input(stages, fraction_bits):
    plan, rng, count = PipelinePlan(stages, fraction_bits), np.random.default_rng(1), 60
    top = 2 ** (plan.bits - 1)
    inputs = np.r_[1, -1, rng.uniform(-1, 1, count - 2)]
    expected = np.clip(np.rint(inputs * top), 1 - top, top - 1)
    digits = convert(plan, inputs, rng)

    m = Module()
    m.submodules.aligner = aligner = DigitAligner(plan)
    m.submodules.corrector = corrector = DigitCorrector(plan)
    m.d.comb += corrector.valid_in.eq(aligner.valid)
    for n in range(1, len(plan) + 1):
        m.d.comb += getattr(corrector, f"digit{n}").eq(getattr(aligner, f"aligned{n}"))
    outputs, read = [], np.zeros((len(plan), count + plan.delay + 2), dtype=np.int64)

    async def bench(ctx):
        for name, weight in plan.weight_values(plan.nominal_weights).items():
            ctx.set(getattr(corrector, name), weight)
        for half in range(2 * read.shape[1]):
            ctx.set(aligner.even, half % 2 == 0)
            ctx.set(aligner.odd, half % 2 == 1)
            # Stage n decides on sample k at half period 2 k + n, and shows rubbish in between.
            for n in range(1, len(plan) + 1):
                sample, between = divmod(half - n, 2)
                digit = digits[n - 1, sample] if 0 <= sample < count else 0
                ctx.set(
                    getattr(aligner, f"digit{n}"), int(rng.integers(-1, 2) if between else digit)
                )
                if not between:
                    read[n - 1, half // 2] = digit
            await ctx.tick()
            if ctx.get(corrector.valid_out):
                outputs.append((ctx.get(corrector.code), ctx.get(corrector.overload)))

    simulate(m, bench)
    model = DigitAlignerModel(plan)
    aligned = np.hstack([model.process(part) for part in np.split(read, [0, 1, 2, 30], axis=1)])
    for codes, overloads in (
        np.array(outputs).T,
        correct_digits(plan, aligned, plan.nominal_weights),
    ):
        np.testing.assert_array_equal(codes[plan.delay :][:count], expected * 2**fraction_bits)
        np.testing.assert_array_equal(overloads[plan.delay :][:count], abs(expected) == top - 1)


def test_large_weights_clip_and_never_wrap():
    plan = PipelinePlan([1.5, 1.5], 2)
    codes, overloads = correct_digits(plan, np.array([[1, -1, 0], [0, 0, 1]]), [[-20, 20], [-5, 5]])
    assert (codes.tolist(), overloads.tolist()) == ([15, -15, 5], [True, True, False])


@pytest.mark.parametrize("stages", [[], [2.5], [2, 1.5], [2.5] * 7], ids=str)
def test_impossible_stage_lists_are_refused(stages):
    with pytest.raises(DesignError, match="`stages`"):
        PipelinePlan(stages)
