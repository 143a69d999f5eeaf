import functools

import numpy as np
import pytest
from amaranth.sim import Simulator

from neuroadc.analog_models.compiler.machine_code import Kernel
from neuroadc.hdl.tree_dem import TreeDem, tree_state, tree_step, usage_bound
from neuroadc.hdl.words import leaf, wrap

SIZES = range(2, 34)
both_ways = pytest.mark.parametrize("dither", [False, True])


@functools.cache
def compiled(elements, dither):
    first, code = tree_state(elements), leaf("code", elements.bit_length())
    registers = [leaf("state", 24, signed=True) for _ in first]
    state = list(registers)
    select = tree_step(code, dither, state)
    nexts = {r: (a, wrap(b, 24, True)) for r, a, b in zip(registers, first, state, strict=True)}
    return Kernel(nexts, [], [code], [(select, np.int64)])


def selected(codes, elements, dither):
    """Samples × elements, each 0 or 1."""
    selects, kernel = np.empty(len(codes), dtype=np.int64), compiled(elements, dither)
    kernel.run(kernel.start([None]), len(codes), np.array(codes, dtype=np.int32), selects)
    assert (selects >> elements == 0).all()
    return selects[:, None] >> np.arange(elements) & 1


def hard_codes(elements, count):
    """Random codes, then each code held, then each code taking turns with an end."""
    levels = np.arange(elements + 1)
    held = np.repeat(levels, 2 * elements + 1)
    turns = np.stack([held, elements * (held % 2)], axis=1).ravel()
    return np.r_[np.random.default_rng(elements).integers(0, elements + 1, count), held, turns]


def error_spectrum(codes, elements, dither):
    """The power of each element's use about the mean, summed over the elements."""
    error = selected(codes, elements, dither) - codes[:, None] / elements
    window = np.hanning(len(codes))[:, None]
    return (np.abs(np.fft.rfft(error * window, axis=0)) ** 2).sum(axis=1)


@both_ways
def test_it_selects_the_code_and_keeps_every_element_within_the_bound(dither):
    for elements in SIZES:
        codes = hard_codes(elements, 3000)
        selects = selected(codes, elements, dither)
        np.testing.assert_array_equal(selects.sum(axis=1), codes)
        lead = np.abs(np.cumsum(selects - codes[:, None] / elements, axis=0)).max()
        assert 0.5 * usage_bound(elements) < lead <= usage_bound(elements) + 1e-9, elements


def test_the_bound_is_as_documented():
    # A binary tree's layers each owe half a use, shared by 1, 2, 4 ... elements.
    assert [usage_bound(n) for n in (2, 4, 32)] == [1 / 2, 3 / 4, 31 / 32]
    assert usage_bound(10) == pytest.approx(1 / 2 / 5 + 4 / 5 / 3 + 2 / 3 / 2 + 1 / 2)
    assert max(map(usage_bound, SIZES)) < 1.5


@both_ways
def test_mismatch_error_rises_20_db_a_decade(dither):
    for elements in SIZES:
        codes = np.random.default_rng(elements).integers(0, elements + 1, 1 << 14)
        power = error_spectrum(codes, elements, dither)
        rise = 10 * np.log10(power[160:320].mean() / power[16:32].mean())
        assert rise == pytest.approx(20, abs=3), elements


@pytest.mark.parametrize(("elements", "code"), [(2, 1), (10, 5), (10, 3), (13, 6), (32, 17)])
def test_dither_breaks_up_the_tones_of_a_steady_code(elements, code):
    codes = np.full(1 << 14, code)
    plain, dithered = (error_spectrum(codes, elements, dither) for dither in (False, True))
    # A periodic pattern has all of its power in a few lines.
    assert np.sort(plain)[-200:].sum() > 0.99 * plain.sum()
    assert dithered.max() < plain.max() / 20


@pytest.mark.parametrize(
    "elements",
    [n if n in (3, 10) else pytest.param(n, marks=pytest.mark.exhaustive) for n in SIZES],
)
@both_ways
def test_the_gateware_matches_the_model(elements, dither):
    codes = hard_codes(elements, 100)[: 100 + 8 * elements].tolist()
    tree, seen = TreeDem(elements), []

    async def bench(ctx):
        ctx.set(tree.advance, 1)
        ctx.set(tree.dither, dither)
        for code in codes:
            ctx.set(tree.code, code)
            seen.append(ctx.get(tree.select))
            await ctx.tick()

    simulator = Simulator(tree)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    assert seen == (selected(codes, elements, dither) @ (1 << np.arange(elements))).tolist()
