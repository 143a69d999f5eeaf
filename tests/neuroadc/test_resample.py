import math
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

from neuroadc.base.errors import InputError
from neuroadc.signals.resampler import Resampler

RATES = [
    (20e3, 80e3),
    (512, 16e3),
    (24414.0625, 80e3),
    (15999, 16e3),
    (16001, 16e3),
    (44100, 16e3),
    (1e6, 16e3),
]


def resample(x, rate_in, rate_out, cuts=(), **options):
    x = x.reshape(len(x), -1)
    resampler = Resampler(rate_in, rate_out, x.shape[1], **{"band": rate_out / 8, **options})
    return np.concatenate([*map(resampler.process, np.split(x, cuts)), resampler.finish()])


def tones(frequencies, rate, samples):
    return np.sin(2 * np.pi * np.outer(np.arange(samples) / rate, frequencies) + 1)


def middle(x):
    return x[len(x) // 3 : -len(x) // 3]


@pytest.mark.parametrize(("rate_in", "rate_out"), RATES)
def test_output_is_the_input_at_its_own_times(rate_in, rate_out):
    """One bound on the difference holds gain, phase and images to -120 dB."""
    lower = min(rate_in, rate_out)
    frequencies = lower / 2 * np.array([0.003, 0.5, 0.9, 0.995 if rate_in < rate_out else 0.99])
    samples = int(3000 * rate_in / lower)
    y = resample(tones(frequencies, rate_in, samples), rate_in, rate_out)
    assert len(y) == round(samples * rate_out / rate_in)
    assert np.abs(middle(y - tones(frequencies, rate_out, len(y)))).max() < 1e-6


@pytest.mark.parametrize("rate_in", [17e3, 44100, 250e3, 1e6])
def test_nothing_above_the_new_nyquist_frequency_aliases(rate_in):
    folding = [f for f in (rate_in / 4 - 7900, rate_in / 4 + 100) if f > 8e3]
    frequencies = [8e3, 8001, 8020, 8400, *folding, 0.499 * rate_in]
    y = resample(tones(frequencies, rate_in, int(rate_in / 5)), rate_in, 16e3)
    assert np.abs(middle(y)).max() < 1e-6


def test_output_passes_through_the_samples_of_white_noise():
    x = np.random.default_rng(0).normal(size=(3000, 1))
    assert np.abs(resample(x, 1e3, 5e3)[::5] - x).max() < 1e-4


@pytest.mark.parametrize(("rate_in", "rate_out"), RATES)
def test_block_sizes_change_no_bit(rate_in, rate_out):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(int(9000 * max(1, rate_in / rate_out)), 2))
    whole = resample(x, rate_in, rate_out)
    cuts = np.sort([0, 1, 1, 2, 511, 512, len(x) - 1, *rng.integers(len(x), size=40)])
    assert np.array_equal(resample(x, rate_in, rate_out, cuts), whole)
    pieces = list(Resampler(rate_in, rate_out, 2, band=1).stream(np.split(x, cuts), 777))
    assert max(map(len, pieces)) <= 777
    assert np.array_equal(np.concatenate(pieces), whole)
    assert np.array_equal(resample(x[:, 1], rate_in, rate_out), whole[:, 1:])


@pytest.mark.parametrize(("rate_in", "rate_out"), [*RATES, (1, 80)])
@pytest.mark.parametrize("samples", [1, 2, 70, 700])
def test_a_constant_is_exact_to_both_ends(rate_in, rate_out, samples):
    y = resample(np.full(samples, 0.0147), rate_in, rate_out)
    assert len(y) == round(samples * rate_out / rate_in)
    assert (y == 0.0147).all()


@pytest.mark.parametrize(("rate_in", "rate_out"), RATES)
def test_an_offset_a_drift_and_a_tone_do_not_ring_at_the_ends(rate_in, rate_out):
    lower = min(rate_in, rate_out)

    def signal(rate, samples):
        t = np.arange(samples) / rate * lower
        return 100 + t / 1000 + np.sin(0.2 * t + 1)

    y = resample(signal(rate_in, int(1500 * rate_in / lower)), rate_in, rate_out)[:, 0]
    assert np.abs(y - signal(rate_out, len(y))).max() < 1e-3


def test_the_extension_of_rough_signals_stays_near_their_range():
    rng = np.random.default_rng(2)
    for samples in (3, 5, 9, 30, 100, 600):
        n = np.arange(samples)
        shapes = [n == 0, n == n[-1], n > n[-3], (-1.0) ** n, n / samples, (n / samples) ** 9]
        x = np.column_stack([*shapes, *rng.uniform(-1, 1, (10, samples))])
        assert np.abs(resample(x, 1, 4)).max() < 2.5


@pytest.mark.parametrize("rate_in", [20e3, 80e3, 1e6])
@pytest.mark.parametrize("band", [500, 9e3])
def test_droop_is_undone_to_the_band_edge(rate_in, band):
    def droop(f):
        return np.sinc(f / 80e3) ** 3

    frequencies = band * np.array([0.1, 0.7, 1])
    x = tones(frequencies, rate_in, int(rate_in * 0.15))
    y = resample(x, rate_in, 80e3, band=band, droop=droop) * droop(frequencies)
    error = np.abs(middle(y - tones(frequencies, 80e3, len(y)))).max()
    assert 20 * math.log10(1 + error) < 1e-4


def test_droop_may_take_one_frequency_at_a_time():
    y = resample(tones([100], 1e3, 3000), 1e3, 1e3, band=200, droop=lambda f: math.cos(f / 200))
    assert np.abs(middle(y * math.cos(0.5) - tones([100], 1e3, 3000))).max() < 1e-4


def test_equal_rates_pass_through():
    x = np.random.default_rng(3).normal(size=(100, 2))
    assert np.array_equal(resample(x, 512, 512, [7]), x)


def test_a_huge_ratio_streams_in_small_blocks():
    stream = Resampler(1, 80e3, 1, band=1e4).stream([tones([0.01], 1, 8192)])
    y = np.concatenate([next(stream), next(stream)])
    assert np.abs(y - tones([0.01], 80e3, 2 << 16)).max() < 1e-5


@pytest.mark.slow
def test_time_does_not_drift_in_three_hours():
    rate_in, rate_out, period = 1000 / 3, 512.0, 7
    block = tones([1 / period], 1, period * 10_000)
    resampler = Resampler(rate_in, rate_out, 1, band=100)
    given = 0
    for _ in range(53):
        y = resampler.process(block)
        given += len(y)
    assert given > 3 * 3600 * rate_out
    turns = [k * Fraction(rate_in) / 512 / period % 1 for k in range(given - 50, given)]
    assert np.abs(y[-50:, 0] - np.sin(2 * np.pi * np.array(turns, float) + 1)).max() < 1e-6


def test_misuse_is_refused():
    with pytest.raises(InputError, match="positive"):
        Resampler(0, 1, 1, band=1)
    resampler = Resampler(1, 2, 2, band=1)
    with pytest.raises(ValueError, match="2 channels"):
        resampler.process(np.zeros(4))
    assert resampler.finish().shape == (0, 2)
    with pytest.raises(ValueError, match="finished"):
        resampler.process(np.zeros((4, 2)))


@pytest.mark.slow
def test_start_up_imports_no_signal_processing():
    code = (
        "import sys, neuroadc.signals.resampler, neuroadc.recordings;"
        "sys.exit(any(m in sys.modules for m in ('scipy.signal', 'scipy.io', 'soundfile')))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
