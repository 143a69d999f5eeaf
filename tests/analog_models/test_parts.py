"""The shared analog parts against mathematics and SciPy."""

import numpy as np
import pytest
from open_loop import RATE, probed
from scipy import signal, stats

import neuroadc
from neuroadc.analog_models.compiler.machine_code import Kernel
from neuroadc.analog_models.interpolator import (
    Differences,
    interpolated,
    interpolator_delay,
    interpolator_gain,
)
from neuroadc.analog_models.tone import ToneModel, ToneWords
from neuroadc.hdl.words import counted_on, leaf


def noise(count, seed=0):
    def sources(c, u):
        return {"a": c.noise(1e-3), "b": c.noise(50e-6), "c": c.flicker(1e-3), "d": c.flicker(3e-4)}

    return 1e6 * np.array(list(probed(sources, np.zeros(count), seed=seed).values()))


def test_thermal_noise_is_white_gaussian_like_and_at_its_level():
    a, b, _, _ = noise(1 << 20)
    assert (a.std(), b.std()) == pytest.approx((1000, 50), rel=0.01)
    assert abs(a.mean()) < 5
    assert stats.kurtosis(a) == pytest.approx(-1.2 / 4, abs=0.03)  # of four uniform draws
    density = signal.welch(a, RATE, nperseg=128, detrend=False)[1][1:-1]
    np.testing.assert_allclose(density, 1000**2 / (RATE / 2), rtol=0.05)


@pytest.mark.slow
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
    def dac(c, u):
        select = c.latch("select", elements, 1)
        c.set(select, select << 1 | select[-1] ^ select[1])
        c.probe("select", select)
        return {"level": c.dac(select, 1 / elements, 0.05)}

    found = probed(dac, np.zeros(400))
    weights = (1 + 0.05 * np.random.default_rng([0, 0]).standard_normal(elements)) / elements
    exact = ((found["select"][:, None] >> np.arange(elements) & 1) - 0.5) @ weights
    np.testing.assert_allclose(found["level"], exact, atol=1e-6)


def test_a_weighted_dacs_largest_step_spreads_as_its_unit_elements_predict():
    def step(seed):
        c = neuroadc.Circuit({"trial": (6, True)}, RATE, np.random.default_rng(seed))
        weights = c.dac(c.wire("trial"), 2.0 ** np.arange(6), 0.01)._value
        return weights[5] - weights[:5].sum()

    steps = [step(seed) for seed in range(2000)]
    assert (np.mean(steps), np.std(steps)) == pytest.approx((1, 0.01 * np.sqrt(63)), rel=0.05)


@pytest.mark.parametrize("exact", [False, True])
def test_a_continuous_time_part_is_the_solution_of_its_equations(exact):
    a, b = RATE * np.array([[-0.3, -2.0], [1.5, -1e4]]), RATE * np.array([[0.8], [0.1]])

    def stiff(c, u):
        x, y = c.state("x", 2.0), c.state("y", 1e-3)
        slopes = {s: a[n, 0] * x + a[n, 1] * y + b[n, 0] * u for n, s in enumerate((x, y))}
        return dict(zip(("first", "second"), c.integrate(slopes), strict=True))

    volts = np.sign(np.sin(np.arange(200) / 5)) * 0.5
    found = probed(stiff, volts, exact=exact)
    held = signal.cont2discrete((a, b, np.eye(2), np.zeros((2, 1))), 1 / RATE)
    wanted = signal.dlsim(held, [*volts, 0])[1][1:]
    np.testing.assert_allclose(found["first"], wanted[:, 0], atol=2e-6)
    np.testing.assert_allclose(found["second"], wanted[:, 1], atol=2e-9)


@pytest.mark.parametrize("exact", [False, True])
def test_the_curve_follows_its_function(exact):
    volts = np.linspace(-1.7, 1.7, 2001)
    found = probed(lambda c, u: {"bent": c.curve(u, np.tanh)}, volts, exact=exact)
    chord = 0.77 * (4 / 256) ** 2 / 8  # the largest curvature times a piece squared, over eight
    assert np.abs(found["bent"] - np.tanh(volts)).max() < chord + 1e-6


@pytest.mark.parametrize("exact", [False, True])
def test_terms_hold_in_their_phases(exact):
    def switched(c, u):
        count = c.latch("count", 2)
        c.set(count, count + 1)
        return {
            "during": u.during(count[0]),
            "chopped": u.chopped(count[1]),
            "chosen": c.choose(count.equals(3), u * u, 0.25),
            "gained": c.gain([0.1, -0.2, 0.3, 0.0], u, count),
            "limited": c.limit(3 * u, 1.0),
        }

    u, n = np.linspace(-1, 1, 64), np.arange(64) % 4
    wanted = {
        "during": u * (n & 1),
        "chopped": np.where(n > 1, -u, u),
        "chosen": np.where(n == 3, u * u, 0.25),
        "gained": u * np.array([0.1, -0.2, 0.3, 0.0])[n],
        "limited": np.clip(3 * u, -1, 1),
    }
    for name, values in probed(switched, u, exact=exact).items():
        np.testing.assert_allclose(values, wanted[name], atol=1e-6, err_msg=name)


@pytest.mark.parametrize("ratio", [2, 16, 128])
def test_the_interpolator_is_three_boxcars(ratio):
    words = np.random.default_rng(ratio).integers(-(2**23), 2**23, 50).astype(np.int32)
    samples = np.empty(50 * ratio, np.int32)
    row, count = leaf("row", 32, True), leaf("count", ratio.bit_length() - 1)
    registers, sample = interpolated(row, ratio, 24)
    registers[count] = 0, counted_on(count)
    kernel = Kernel(registers, [], [row], [(sample, np.int32)], taken=count.equals(ratio - 1))
    rows = Differences(ratio, 1).process(words[:, None])
    kernel.run(kernel.start([]), len(samples), rows, samples)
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
