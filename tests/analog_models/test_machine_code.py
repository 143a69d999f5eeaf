"""Kernels against plain arithmetic: in passes, in vector lanes, and for other processors."""

import math
import re
from fractions import Fraction

import llvmlite.binding as llvm
import numpy as np
import pytest

import neuroadc
from neuroadc.analog_models.compiler import machine_code
from neuroadc.analog_models.compiler.machine_code import Kernel
from neuroadc.analog_models.compiler.patterns import as_flash, possible
from neuroadc.analog_models.compiler.rotation import as_run
from neuroadc.analog_models.program import Load, Term, lookup
from neuroadc.frontends.design import frontend_of
from neuroadc.frontends.modulator import Form
from neuroadc.frontends.reference import groups
from neuroadc.hdl import Cic
from neuroadc.hdl.dwa import dwa_step
from neuroadc.hdl.words import Word, as_word, choose, clamp, counted_on, leaf, packed, wrap

X86 = llvm.get_process_triple().startswith("x86_64")


def step(state, x, read):
    """A delay, two running sums, a loop with a limit, a search and wide products."""
    late, total, long, held = state
    curved = read(x >> 20 & 255) + (x * late >> 29)
    code = 0
    for bit in (4, 2, 1):
        code = choose(held >= read(code | bit), code | bit, code)
    following = x, wrap(total + curved, 13, True), wrap(long + x * late, 64, True)
    held = clamp(held - (held >> 2) + total * 64 - code * 999, -200_000, 300_000)
    return (*following, held), held + (long >> 37 & 127) + (long >> 28 & 255) + (long >> 41) + code


def check_steps(lanes):
    rng = np.random.default_rng(lanes)
    tables = rng.integers(-(2**18), 2**18, (lanes, 256))
    inputs = rng.integers(-(2**29), 2**29, (700, lanes)).astype(np.int32)
    load, x = Load("table", 256, -(2**18), 2**18, lambda die: tables[die]), leaf("x", 30, True)
    state = [leaf("register", bits, True) for bits in (30, 13, 64, 20)]
    nexts, out = step(state, x, lambda at: lookup(load, at + 0 * x if isinstance(at, int) else at))
    registers = {word: (-5, following) for word, following in zip(state, nexts, strict=True)}
    kernel = Kernel(registers, [], [x], [(out, np.int64)], lanes)
    memory, got = kernel.start(range(lanes)), np.zeros((700, lanes), np.int64)
    for start, stop in ((0, 1), (1, 17), (17, 20), (20, 533), (533, 700)):
        kernel.run(memory, stop - start, inputs[start:], got[start:])
    for lane in range(lanes):
        state, wanted = [-5] * 4, []
        for value in inputs[:, lane].tolist():
            state, out = step(state, value, tables[lane].tolist().__getitem__)
            wanted.append(out)
        assert got[:, lane].tolist() == wanted
    return kernel


@pytest.mark.parametrize("lanes", [1, 8, 16])
def test_a_kernel_does_what_python_does(lanes):
    assert ("pass1" in check_steps(lanes).text) == (lanes == 1)


@pytest.mark.skipif(not X86, reason="these are x86 processors")
@pytest.mark.parametrize("cpu", ["x86-64", "nehalem"])
@pytest.mark.parametrize("lanes", [1, 8])
def test_a_processor_with_no_avx_gives_the_same(monkeypatch, cpu, lanes):
    machine_code._host()
    monkeypatch.setattr(machine_code, "_host", lambda: (cpu, ""))
    monkeypatch.setattr(machine_code, "compiled", machine_code.compiled.__wrapped__)
    check_steps(lanes)


@pytest.mark.slow
@pytest.mark.parametrize("lanes", [1, 8])
@pytest.mark.parametrize(
    ("triple", "cpu", "vector_add"),
    [("x86_64-linux-gnu", "haswell", r"vpaddd.*ymm"), ("aarch64-linux-gnu", "", r"add\sv\d+\.4s")],
)
def test_a_preset_compiles_to_vector_code(triple, cpu, vector_add, lanes):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        machine = llvm.Target.from_triple(triple).create_target_machine(cpu)
    except RuntimeError:
        pytest.skip(f"this llvmlite cannot compile for {triple}")
    frontend = frontend_of(neuroadc.load_design("ct-delta-sigma"))
    text = frontend.compiled.kernel(Form(16, frontend.decimator.cic, lanes)).code.text
    assert re.search(vector_add, machine.emit_assembly(machine_code.optimised(text, machine)))


def test_lanes_may_write_a_ram_in_different_places():
    ram, x = Load("ram", 64, 0, 4095, None), leaf("x", 12)
    kernel = Kernel({}, [(ram, x[0], x[1:7], x)], [x], [(lookup(ram, x[6:]), np.int32)], 8)
    inputs = np.random.default_rng(0).integers(0, 4096, (500, 8)).astype(np.int32)
    got, held = np.empty_like(inputs), np.zeros((64, 8), int)
    kernel.run(kernel.start(range(8)), 500, inputs, got)
    for (row, lane), value in np.ndenumerate(inputs):
        assert got[row, lane] == held[value >> 6, lane]
        if value & 1:
            held[value >> 1 & 63, lane] = value


@pytest.mark.parametrize("lanes", [1, 8])
@pytest.mark.parametrize(
    "cic",
    [Cic(1, 5, 4, 5), Cic(2, 3, 3, 12), Cic(3, 512, 5, 14), Cic(4, 100, 9, 11), Cic(5, 64, 20, 40)],
    ids=str,
)
def test_a_cic_in_a_kernel_is_its_model(cic, lanes):
    x, count = leaf("x", cic.input_bits, True), Word("leaf", (), "count", 0, cic.ratio - 1)
    registers, total = cic._integrated(x)
    registers[count] = 0, counted_on(count)
    first = Kernel(registers, [], [x], [(total, np.int64)], lanes, given=count.equals(count.high))
    kept = leaf("total", total.bits, True)
    combs, code = cic._combed(kept)
    second = Kernel(combs, [], [kept], [(code, np.int64)], lanes)
    inputs = np.random.default_rng(0).integers(x.low, x.high + 1, (40 * cic.ratio, lanes), np.int32)
    inputs[10 * cic.ratio : 20 * cic.ratio], inputs[30 * cic.ratio :] = x.low, x.high
    totals, codes = np.empty((2, 40, lanes), np.int64)
    first.run(first.start([]), len(inputs), inputs, totals)
    second.run(second.start([]), 40, totals.astype(f"i{total.bits // 8}"), codes)
    np.testing.assert_array_equal(codes[:, -1], cic.model().process(inputs[:, -1]))


@pytest.mark.parametrize("widest", [8, 16])
@pytest.mark.parametrize(("count", "bits"), [(7, 8), (17, 30), (63, 30), (20, 40), (100, 30)])
def test_a_flash_quantizer_compares_with_each_level(monkeypatch, count, bits, widest):
    monkeypatch.setattr(machine_code, "widest_lanes", lambda: widest)
    rng, x = np.random.default_rng(count), leaf("x", bits, True)
    levels = rng.integers(x.low, x.high, count)
    loads = [Load("level", 1, x.low, x.high, lambda _, v=v: np.array([v])) for v in levels]
    decisions = packed(x >= lookup(load) for load in loads)
    held = leaf("held", count)
    closed = {held: (0, packed(choose(held[0], x, ~x) >= lookup(load) for load in loads))}
    assert as_flash(decisions)[0] is x
    assert as_flash(decisions | (x[0] << count)) is None
    kernel = Kernel(closed, [], [x], [(wrap(held, 63), np.int64), (held >> 63, np.int64)])
    inputs = np.r_[levels, ~levels, levels - 1].astype(np.int32 if bits <= 32 else np.int64)
    got, wanted = np.empty((2, len(inputs)), np.int64), [0]
    kernel.run(kernel.start([None]), len(inputs), inputs, *got)
    for value in inputs[:-1]:
        reached = (value if wanted[-1] & 1 else ~value) >= levels
        wanted.append(sum(1 << int(place) for place in np.flatnonzero(reached)))
    assert [low + (high << 63) for low, high in got.T.tolist()] == wanted


@pytest.mark.parametrize("bits", [4, 10, 14, 15])
def test_lanes_divide_every_value_by_a_constant(bits):
    x, divisors = leaf("x", bits), [2, 3, 5, 7, 10, 33, 63, 64]
    kernel = Kernel({}, [], [x], [(x // divisor, np.int32) for divisor in divisors], 8)
    inputs = np.arange(1 << bits, dtype=np.int32)
    got = np.empty((len(divisors), len(inputs)), np.int32)
    kernel.run(kernel.start(range(8)), len(inputs) // 8, inputs, *got)
    np.testing.assert_array_equal(got, inputs // np.c_[divisors])


def test_a_search_has_few_trial_codes_in_its_first_steps():
    trial = as_word(32)
    for weight in (32, 16, 8, 4):
        trial = choose(leaf("decision", 1), trial, trial - weight) + weight // 2
        assert sorted(possible(trial)) == list(range(weight // 2, 64, weight))


@pytest.mark.parametrize(
    ("bits", "steps", "tabled"), [(12, 6, True), (17, 8, True), (24, 6, False)]
)
def test_a_search_of_a_narrow_word_becomes_a_table(bits, steps, tabled):
    """The levels are in no order, as with capacitors that are far out."""

    def converted(held, x, read):
        code = 0
        for bit in (1 << n for n in reversed(range(steps))):
            code = choose(held >= read(code | bit), code | bit, code)
        return code, wrap(held * 5 + x + code, bits, True)

    x, held = leaf("x", bits, True), leaf("held", bits, True)
    rng = np.random.default_rng(bits)
    dies = rng.integers(x.low, x.high, (2, 1 << steps))
    load = Load("levels", 1 << steps, x.low, x.high, lambda die: die)
    code, following = converted(held, x, lambda at: lookup(load, as_word(at)))
    kernel = Kernel({held: (x.low, following)}, [], [x], [(code, np.int64)])
    assert (kernel.text.count("icmp slt") < steps) == tabled
    inputs, got = rng.integers(x.low, x.high, 3001, np.int32), np.empty(3001, np.int64)
    for levels in dies:
        kernel.run(kernel.start([levels]), len(inputs), inputs, got)
        value, wanted = x.low, []
        for sample in inputs.tolist():
            found, value = converted(value, sample, levels.tolist().__getitem__)
            wanted.append(found)
        assert got.tolist() == wanted


@pytest.mark.parametrize("shift", [1, 2, 31, 45])
def test_a_product_in_a_loop_rounds_half_up(shift):
    x, held = leaf("x", 30, True), leaf("held", 30, True)
    rounded = Term(held, x, shift, True).word
    kernel = Kernel({held: (1, wrap(rounded + x, 30, True))}, [], [x], [(rounded, np.int64)])
    inputs = np.random.default_rng(shift).integers(x.low, x.high, 999, np.int32)
    got, value, wanted = np.empty(999, np.int64), 1, []
    kernel.run(kernel.start([None]), 999, inputs, got)
    for sample in inputs.tolist():
        wanted.append(math.floor(Fraction(value * sample, 2**shift) + Fraction(1, 2)))
        value = wrap(wanted[-1] + sample, 30, True)
    assert got.tolist() == wanted


def test_only_a_true_rotation_is_read_as_a_run():
    count, first = leaf("count", 5), leaf("first", 5)
    select = dwa_step(count, first, 32)[0]
    found = as_run(select, 32)
    assert found[0] is first
    assert found[1] is count
    assert as_run(select ^ 4, 32) is None
    assert as_run(select, 33) is None
    assert as_run(dwa_step(count, first, 20)[0], 20) is None  # it can pass the last element


@pytest.mark.parametrize("cores", [1, 2, 7])
@pytest.mark.parametrize("channels", [1, 2, 5, 16, 17, 1024])
def test_groups_hold_each_channel_once(channels, cores):
    made = groups(channels, cores)
    assert [channel for group in made for channel in group] == list(range(channels))
    assert max(map(len, made)) <= min(machine_code.widest_lanes(), -(-channels // cores))
