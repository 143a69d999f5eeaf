import subprocess
import sys

import numpy as np
import pytest
from scipy import signal
from stage_bench import in_blocks, needs_icarus, simulate, simulate_from_x

from neuroadc.base.errors import DesignError
from neuroadc.hdl.decimator import default_ratio, design_decimator, output_bits_for
from neuroadc.hdl.fir import Fir, FirModel
from neuroadc.hdl.fir_sums import SummingFir

SPIKES = {
    "rate": 400e3,
    "ratio": 32,
    "band": 5e3,
    "input_bits": 7,
    "output_bits": 20,
    "modulator_order": 3,
    "ripple_db": 0.05,
    "rejection_db": 80.0,
    "spacing": 10,
}
ECOG = SPIKES | {"rate": 153.6e3, "band": 300.0, "input_bits": 4, "modulator_order": 2}
REQUESTS = {
    "spikes": SPIKES,
    "spikes, few clocks": SPIKES | {"spacing": 3},
    "spikes, strict": SPIKES | {"ripple_db": 0.002, "rejection_db": 110.0, "spacing": None},
    "ecog by 192": ECOG | {"ratio": 192, "spacing": 4},
    "ecog by 128": ECOG | {"ratio": 128, "spacing": 4},
    "prime ratio": SPIKES | {"ratio": 13},
    "ratio 100": ECOG | {"ratio": 100},
    "narrow band": SPIKES | {"band": 20.0},
    "no decimation": SPIKES | {"ratio": 1},
}


def generated(order, osr):
    return SPIKES | {
        "band": 200e3 / osr,
        "ratio": default_ratio(osr),
        "modulator_order": order,
        "output_bits": output_bits_for(min(140, 20 + (20 * order + 10) * np.log10(osr / 2)), 0.5),
        "spacing": 8,
    }


def gain_db(plan, frequency):
    """The response by SciPy, from the integer taps, at frequencies in cycles per input."""
    boxcar = signal.freqz(np.ones(plan.cic.ratio) / plan.cic.ratio, worN=frequency, fs=1)[1]
    taps = np.array(plan.fir.taps) / sum(plan.fir.taps)
    fir = signal.freqz(taps, worN=frequency * plan.cic.ratio, fs=1)[1]
    return 20 * np.log10(np.abs(boxcar**plan.cic.order * fir) + 1e-300)


def check_promises(request):
    plan = design_decimator(**request)
    band = request["band"] / request["rate"]
    assert plan.ratio == request["ratio"]
    assert plan.spacing <= (request["spacing"] or plan.spacing)
    assert np.abs(gain_db(plan, np.linspace(0, band, 500))).max() <= request["ripple_db"]
    aliases = np.arange(1, plan.ratio // 2 + 1)[:, None] / plan.ratio
    aliases = (aliases + np.linspace(-band, band, 301)).ravel()
    assert np.all(gain_db(plan, aliases) <= -request["rejection_db"])
    nominal = 2.0 ** (plan.output_bits - plan.input_bits)
    assert plan.gain == pytest.approx(nominal, rel=3e-5 if plan.cic.ratio.bit_count() > 1 else 0)


@pytest.mark.parametrize("name", REQUESTS)
def test_response_against_scipy(name):
    check_promises(REQUESTS[name])


@pytest.mark.parametrize("order", range(1, 6))
@pytest.mark.slow
def test_any_order_and_osr(order):
    for osr in (8, 25, 64, 512):
        check_promises(generated(order, osr))


@pytest.mark.exhaustive
@pytest.mark.parametrize("order", range(1, 6))
def test_every_osr(order):
    for osr in [*range(8, 64), *range(64, 513, 4)]:
        check_promises(generated(order, osr))


@pytest.mark.slow
@pytest.mark.parametrize(("order", "osr"), [(1, 64), (2, 256), (3, 40), (4, 32), (5, 16)])
def test_shaped_noise_in_the_band_grows_by_under_0_3_db(order, osr):
    """Integer noise of transfer (1 - 1/z)**order: in the band, before and after."""
    request = generated(order, osr) | {"input_bits": 8, "output_bits": 28}
    plan = design_decimator(**request)
    white = np.random.default_rng(0).integers(-2, 3, 3000 * plan.ratio + order)
    codes = np.diff(white, order)
    out = plan.model().process(codes) / plan.gain

    def power(samples, rate):
        frequency, density = signal.periodogram(samples, rate, ("kaiser", 20), detrend=False)
        return density[frequency < request["band"]].sum()

    loss_db = 10 * np.log10(power(out, 400e3 / plan.ratio) / power(codes, 400e3))
    assert abs(loss_db) < 0.3


@pytest.mark.parametrize("name", ["spikes", "ecog by 192", "ratio 100"])
def test_a_tone_keeps_the_stated_gain_and_delay(name):
    plan = design_decimator(**REQUESTS[name] | {"input_bits": 16})
    frequency = np.array([0.8 * REQUESTS[name]["band"] / REQUESTS[name]["rate"]])
    tone = np.rint(3e4 * np.sin(2 * np.pi * frequency * np.arange(100 * plan.ratio)))
    out = in_blocks(plan.model(), tone.astype(np.int64))
    size = 3e4 * plan.gain * plan.response(frequency)
    expected = size * np.sin(2 * np.pi * frequency * (np.arange(100) * plan.ratio - plan.delay))
    assert np.abs(out - expected)[plan.settling :].max() < 1e-4 * size
    assert 20 * np.log10(size / 3e4 / plan.gain) == pytest.approx(gain_db(plan, frequency))


def test_a_full_scale_step_saturates_and_settles_exactly():
    plan = design_decimator(**SPIKES)
    high, low = plan.model().process(np.repeat([63, -64], 50 * 32)).reshape(2, 50)
    assert set(high[plan.settling :]) == {63 << 13} and high.max() == (1 << 19) - 1
    assert set(low[plan.settling :]) == {-64 << 13}
    assert high[plan.settling // 2 + 1 :].min() > 0 > low[plan.settling // 2 + 1 :].max()


FIRS = {
    "asymmetric": Fir((3, -20, 77, 127, -128, 5, 1), 3, 8, 8, shift=7),
    "a full RAM": Fir(tuple(range(-5, 11)), 4, 6, 9, shift=2),
    "one tap": Fir((-3,), 1, 5, 10, shift=-2),
    "shorter than the ratio": Fir((9, 1), 5, 36, 38, shift=0),
}


def extremes(plan, length):
    limit = 1 << plan.input_bits - 1
    noise = np.random.default_rng(0).integers(-limit, limit, length)
    return np.concatenate([noise, np.repeat([-limit, limit - 1], length // 2)])


@pytest.mark.parametrize("name", FIRS)
def test_fir_against_convolution(name):
    plan, samples = FIRS[name], extremes(FIRS[name], 100)
    sums = np.convolve(samples, plan.taps)[plan.ratio - 1 : len(samples) : plan.ratio]
    limit = 1 << plan.output_bits - 1
    expected = np.clip(np.floor(sums / 2.0**plan.shift + 0.5), -limit, limit - 1)
    assert np.array_equal(in_blocks(plan.model(), samples), expected)
    for jitter in (0, 3):
        words, _ = simulate(plan.gateware(), samples, plan.spacing, drain=30, jitter=jitter)
        assert np.array_equal(words, expected)
        summing = SummingFir(plan)
        words, _ = simulate(summing, samples, plan.spacing, drain=30, jitter=jitter, rubbish=True)
        assert np.array_equal(words, expected)


@pytest.mark.parametrize("name", FIRS)
def test_a_fir_model_takes_channels_side_by_side(name):
    plan, model = FIRS[name], FirModel(FIRS[name], channels=3)
    samples = extremes(plan, 3000).reshape(3, -1).T
    sums = np.transpose([np.convolve(column, plan.taps) for column in samples.T])
    sums, limit = sums[plan.ratio - 1 : len(samples) : plan.ratio], 1 << plan.output_bits - 1
    expected = np.clip(np.floor(sums / 2.0**plan.shift + 0.5), -limit, limit - 1)
    parts = np.split(samples, [0, 1, 514, 1999])
    assert np.array_equal(np.concatenate(list(map(model.process_columns, parts))), expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["spikes", "spikes, few clocks"])
def test_gateware_matches_model_at_its_least_spacing(name):
    plan = design_decimator(**REQUESTS[name])
    samples = extremes(plan, 22 * plan.ratio)
    period = plan.ratio * plan.spacing
    words, clocks = simulate(plan.gateware(), samples, plan.spacing, drain=period, rubbish=True)
    assert np.array_equal(words, plan.model().process(samples))
    assert np.all(clocks < (np.arange(len(clocks)) + 2) * period - plan.spacing)


@pytest.mark.slow
@needs_icarus
def test_verilog_matches_model_from_unknown_ram(tmp_path):
    plan = design_decimator(**SPIKES)
    samples = extremes(plan, 20 * plan.ratio + 15)
    words = simulate_from_x(plan.gateware(), tmp_path, plan.spacing, {"data_in": samples})
    assert np.array_equal(words, plan.model().process(samples))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"ratio": 40}, "10000 S/s, too few for a band of 5000 Hz"),
        ({"spacing": 1}, r"with 1 clocks for each input. One with \d+ taps needs \d"),
        ({"band": 6249.0}, "at most 1023 taps"),
        ({"rejection_db": 400.0}, "400 dB"),
        ({"ripple_db": 0.0}, "ripple_db must be above zero"),
        ({"band": float("nan")}, "band must be above zero"),
    ],
)
def test_impossible_requests_are_refused(change, cause):
    with pytest.raises(DesignError, match=cause):
        design_decimator(**SPIKES | change)


def test_helpers():
    assert [default_ratio(osr) for osr in (8, 40, 256, 512)] == [6, 32, 192, 384]
    bits = output_bits_for(100, level=0.5)
    rounding_db = 10 * np.log10((0.5 * 2 ** (bits - 1)) ** 2 / 2 * 12)
    assert 0.05 < 10 * np.log10(1 + 10 ** ((100 - rounding_db) / 10)) < 0.2


@pytest.mark.slow
def test_designing_needs_no_scipy_submodule():
    """numba imports the bare `scipy` package to read its version."""
    script = (
        f"import sys, hdl.decimator as d; d.design_decimator(**{SPIKES}); "
        "sys.exit(any(f'scipy.{name}' in sys.modules for name in ('signal', 'linalg', 'special')))"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
