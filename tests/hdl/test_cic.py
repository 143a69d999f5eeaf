import numpy as np
import pytest
from scipy import signal
from stage_bench import in_blocks, simulate

from neuroadc.base.errors import DesignError, InputError
from neuroadc.hdl.cic import Cic


def exact(plan, samples):
    """Direct convolution with `order` boxcars, in output codes."""
    sums = np.concatenate([np.zeros(plan.order - 1, dtype=np.int64), samples])
    for _ in range(plan.order):
        sums = np.convolve(sums, np.ones(plan.ratio, dtype=np.int64))
    return sums[plan.ratio - 1 : len(samples) : plan.ratio] * (plan.gain / plan.ratio**plan.order)


def stimulus(plan, hold):
    """Noise, each extreme for `hold` outputs, and a quiet stretch."""
    rng = np.random.default_rng(0)
    limit, length = 1 << plan.input_bits - 1, hold * plan.ratio
    noise = rng.integers(-limit, limit, length + 3)
    quiet = -(rng.random(length) < 1 / plan.ratio).astype(np.int64)
    return np.concatenate([noise, np.full(length, -limit), np.full(length, limit - 1), quiet])


@pytest.mark.parametrize("order", range(1, 6))
@pytest.mark.parametrize("ratio", [1, 2, 3, 16, 100, 128])
def test_model_is_within_a_code_of_direct_convolution(order, ratio):
    for input_bits, output_bits in [(5, 14), (6, 6), (8, 4), (1, 10), (3, 44)]:
        plan = Cic(order, ratio, input_bits, output_bits)
        samples = stimulus(plan, 40)
        out = plan.model().process(samples)
        assert np.abs(out - exact(plan, samples)).max() <= plan.error_bound < 1
        assert -(1 << output_bits - 1) <= out.min() and out.max() < 1 << output_bits - 1
        assert np.array_equal(in_blocks(plan.model(), samples), out)


@pytest.mark.parametrize("code", [-16, 15])
def test_full_scale_held_for_long_is_exact(code):
    plan = Cic(3, 512, 5, 14)
    out = plan.model().process(np.full(1 << 22, code))  # the model's own int64 sums wrap too
    assert plan.gain == 2**9
    assert set(out[plan.settling :]) == {code * 2**9}
    assert out[plan.settling - 1] != code * 2**9


def test_gain_at_a_ratio_of_100():
    assert Cic(3, 100, 5, 14).gain == 100**3 / 2**11


@pytest.mark.slow
@pytest.mark.parametrize("plan", [Cic(1, 4, 6, 7), Cic(3, 512, 6, 14), Cic(4, 32, 7, 18)], ids=str)
def test_error_has_no_bias_and_is_little_more_than_rounding(plan):
    limit = 1 << plan.input_bits - 1
    samples = np.random.default_rng(3).integers(-limit, limit, 3000 * plan.ratio)
    error = plan.model().process(samples) - exact(plan, samples)
    assert abs(error.mean()) < 0.02
    assert error.std() < 1.25 / np.sqrt(12)


@pytest.mark.parametrize("order", [1, 2, 5])
def test_delay_and_response(order):
    plan = Cic(order, 5, 10, 24)
    out = plan.model().process(np.arange(200))[plan.settling :]
    centres = np.arange(plan.settling, 40) * plan.ratio - plan.delay
    assert out == pytest.approx(centres * plan.gain, abs=1e-6)
    frequency = np.linspace(0, 0.5, 41)
    boxcar = signal.freqz(np.ones(5) / 5, worN=frequency, fs=1)[1]
    assert np.abs(plan.response(frequency)) == pytest.approx(np.abs(boxcar) ** order)


@pytest.mark.parametrize(
    "plan",
    [
        Cic(1, 6, 5, 6),
        Cic(1, 1, 4, 4),
        Cic(2, 2, 8, 4),
        Cic(2, 7, 1, 12),
        pytest.param(Cic(3, 64, 5, 9), marks=pytest.mark.slow),
        Cic(3, 16, 22, 22),
        pytest.param(Cic(5, 40, 7, 8), marks=pytest.mark.slow),
        Cic(4, 3, 6, 7),
        Cic(4, 4, 9, 9),
        pytest.param(Cic(4, 32, 7, 18), marks=pytest.mark.slow),
        Cic(5, 2, 4, 12, spacing=3),
        Cic(5, 10, 6, 11, spacing=2),
    ],
    ids=str,
)
def test_gateware_matches_model(plan):
    samples = stimulus(plan, 8)
    expected = plan.model().process(samples)
    for jitter in (2, 0):
        words, clocks = simulate(plan.gateware(), samples, plan.spacing, drain=9, jitter=jitter)
        assert np.array_equal(words, expected)
    assert clocks[0] == (plan.ratio - 1) * plan.spacing + plan.latency


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [((0, 4, 4, 8), "order"), ((3, 0, 4, 8), "ratio"), ((7, 512, 7, 20), "70-bit")],
)
def test_impossible_filters_are_refused(arguments, cause):
    with pytest.raises(DesignError, match=cause):
        Cic(*arguments)


@pytest.mark.parametrize(
    ("samples", "cause"),
    [([15, 16], "exceed 5"), ([-17], "exceed 5"), ([0.5], "integers"), ([[1], [2]], "one channel")],
)
def test_the_model_refuses_what_the_port_cannot_take(samples, cause):
    model = Cic(np.int64(1), np.int64(2), 5, 6).model()
    assert model.process([-16, -16, 15, 15]).tolist() == [-32, 30]
    with pytest.raises(InputError, match=cause):
        model.process(samples)


@pytest.mark.parametrize(
    ("coding", "bits", "ratio", "gain"),
    [("pdm", 1, 64, 2**15), ("pdm", 1, 100, 10**6 / 32), ("unsigned", 4, 100, 10**6 / 256)],
)
def test_an_unsigned_or_one_bit_input(coding, bits, ratio, gain):
    plan, rng = Cic(3, ratio, bits, 16, coding=coding), np.random.default_rng(0)
    ends = np.repeat([(1 << bits) - 1, 0], 5 * ratio)
    samples = np.concatenate([rng.integers(0, 1 << bits, 20 * ratio), ends])
    levels = 2 * samples - 1 if coding == "pdm" else samples - 8
    for _ in range(3):
        levels = np.convolve(levels, np.ones(ratio) / ratio)
    exact = np.minimum(gain * levels[ratio - 3 :: ratio][:30], 2**15 - 1)
    assert plan.gain == gain
    assert np.abs(plan.model().process(samples) - exact).max() <= plan.error_bound
    with pytest.raises(InputError, match="unsigned bits"):
        plan.model().process(np.array([-1]))
