"""The shared analog parts against mathematics and SciPy."""

import numpy as np
import pytest
from scipy import integrate, signal, stats

from neuroadc.analog_models.curve import bend, curve_table
from neuroadc.analog_models.dac import WEIGHT_BITS, dac_level, dac_tables, matched_level, run_sums
from neuroadc.analog_models.gmc import GmC, exact_gmc_step
from neuroadc.analog_models.interpolator import (
    InterpolatorModel,
    interpolator_delay,
    interpolator_gain,
)
from neuroadc.analog_models.noise import NoiseModel, NoisePlan
from neuroadc.analog_models.sar_array import draw_thresholds
from neuroadc.analog_models.tone import ToneModel, ToneWords
from neuroadc.hdl.tree_dem import tree_state

RATE = 1e4
PLAN = NoisePlan("noise", RATE, {"a": 1e4, "b": 1e4}, {"c": 1e4, "d": 1e4})


def noise(count, seed=0):
    drawn = PLAN.draw(np.random.default_rng(seed), {"a": 1000, "b": 50, "c": 1000, "d": 300})
    return NoiseModel(drawn).take(count).astype(float)


def test_thermal_noise_is_white_gaussian_like_and_at_its_level():
    a, b, _, _ = noise(1 << 20)
    assert (a.std(), b.std()) == pytest.approx((1000, 50), rel=0.01)
    assert abs(a.mean()) < 5
    assert stats.kurtosis(a) == pytest.approx(-1.2 / 4, abs=0.03)  # of four uniform draws
    density = signal.welch(a, RATE, nperseg=128, detrend=False)[1][1:-1]
    np.testing.assert_allclose(density, 1000**2 / (RATE / 2), rtol=0.05)


def test_flicker_noise_falls_as_one_over_f_from_its_level():
    for row, level in zip(noise(1 << 22)[2:], (1000, 300), strict=True):
        hertz, density = signal.welch(row, RATE, nperseg=1 << 16)
        for low in (1, 10, 100):
            decade = (hertz >= low) & (hertz < 10 * low)
            assert (density * hertz)[decade].mean() == pytest.approx(level**2, rel=0.15)


def test_sources_and_seeds_are_independent():
    rows = np.diff(np.vstack([noise(1 << 18), noise(1 << 18, seed=1)]))
    assert np.abs(np.corrcoef(rows) - np.eye(8)).max() < 0.01


@pytest.mark.parametrize("elements", [3, 10, 32, 63])
def test_the_dac_sums_the_elements_that_are_selected(elements):
    rng = np.random.default_rng(elements)
    weights = 1 + 0.05 * rng.standard_normal(elements)
    tables, sums, tree, pointer = dac_tables(weights), run_sums(weights), tree_state(elements), 0
    for dem in rng.integers(0, 4, 300).tolist():
        code, pointer = int(rng.integers(elements + 1)), pointer * (dem == 1)
        select, pointer, level = matched_level(code, dem, pointer, elements, tree, tables, sums)
        exact = weights @ (np.array([select >> n & 1 for n in range(elements)]) - 0.5)
        assert level == dac_level(select, tables)
        assert abs(level - exact * 2**WEIGHT_BITS) <= elements / 4 + 0.5


def test_a_period_of_the_gm_c_filter_is_the_solution_of_its_equations():
    circuit = GmC(1 / 10.24e6, 29e-6, 230e-15, 1e-6, 100e-15, 696e-9, 522e-9, 10.0)

    def slopes(_, x):
        return [(29e-6 * 4e-3 + 696e-9) / 230e-15, (1e-6 * x[0] + 522e-9) / 100e-15]

    solved = integrate.solve_ivp(slopes, (0, circuit.period), [0.2, -0.3], rtol=1e-10).y[:, -1]
    assert exact_gmc_step(0.2, -0.3, 4e-3, -1.0, circuit)[:2] == pytest.approx(solved, rel=1e-8)
    assert exact_gmc_step(0.2, -0.3, 4e-3, -1.0, circuit._replace(swing=0.4))[::2] == (0.4, True)


def test_the_curve_follows_its_function():
    def error(words):
        return 0.1 * words**3 / 2**46

    table, words = curve_table(error, ""), np.random.default_rng(0).integers(-(2**23), 2**23, 500)
    chord = 0.6 / 2**23 * 2**32 / 8  # the curvature times a segment squared, over eight
    assert max(abs(bend(w, table) - w - error(float(w))) for w in words.tolist()) < chord + 3


@pytest.mark.parametrize("ratio", [2, 16, 128])
def test_the_interpolator_is_three_boxcars(ratio):
    words = np.random.default_rng(ratio).integers(-(2**23), 2**23, 50).astype(np.int32)
    samples = np.empty(50 * ratio, np.int32)
    InterpolatorModel(ratio).process(words, samples)
    taps = np.r_[0, 0, 0, np.convolve(np.convolve(np.ones(ratio), np.ones(ratio)), np.ones(ratio))]
    np.testing.assert_array_equal(
        samples, signal.upfirdn(taps, words, ratio)[: 50 * ratio] // ratio**2
    )
    assert interpolator_delay(ratio) == np.average(np.arange(len(taps)), weights=taps)
    response = abs(signal.freqz(taps, worN=[0.2 / ratio], fs=1)[1][0]) / ratio**3
    assert interpolator_gain(0.2, ratio) == pytest.approx(response)


@pytest.mark.parametrize("frequency", [1e-4, 0.0123, 0.45])
def test_the_tone_is_a_sine_to_its_last_bits(frequency):
    words = ToneWords.of(frequency, 7e6, offset=1000)
    made = np.arcsin(words.tone_pitch / 2**32) / np.pi
    assert made == pytest.approx(frequency, abs=1e-9)
    expected = 1000 + 7e6 * np.sin(2 * np.pi * made * np.arange(200_000))
    assert np.abs(ToneModel(words).take(200_000) - expected).max() < 2


def test_the_sar_arrays_largest_step_spreads_as_its_unit_capacitors_predict():
    rng = np.random.default_rng(0)
    steps = [np.diff(draw_thresholds(rng, 6, 0.01))[31] for _ in range(2000)]
    assert (np.mean(steps), np.std(steps)) == pytest.approx((1, 0.01 * np.sqrt(63)), rel=0.05)
