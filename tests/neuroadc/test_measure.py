import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from synthetic_runs import make_result

from neuroadc.base.errors import InputError
from neuroadc.measurement import RecordTooShort, band_noise, measure, spectrum, tone_amplitude

WINDOWS = ["auto", "rectangular", "tukey", "hann", "hamming", "blackman", "blackman-harris"]
WINDOWS += ["flat-top", "kaiser"]


def sine(cycles, length, peak=1.0, phase=0.7):
    return peak * np.sin(2 * np.pi * cycles * np.arange(length) / length + phase)


def white(length, rms, seed=0):
    noise = np.random.default_rng(seed).normal(size=length)
    return noise * rms / noise.std()


def shaped(length, density, seed=0):
    """Noise whose one-sided density at 1 S/s is `density(f)`, cut from a longer record."""
    frequencies = np.fft.rfftfreq(2 * length)[1:]
    lines = np.fft.rfft(np.random.default_rng(seed).normal(size=2 * length))
    return np.fft.irfft(lines * np.append(0, np.sqrt(density(frequencies) / 2)))[:length]


def db(ratio):
    return 20 * np.log10(ratio)


@pytest.mark.parametrize("sndr", [20, 50, 90, 130])
@pytest.mark.parametrize("cycles", [4, 4.6, 127, 127.5, 1024, 2711.31, 4092.4])
def test_known_sndr_with_dc(sndr, cycles):
    noise = 10 ** (-sndr / 20) / np.sqrt(2)
    found = measure(30 + sine(cycles, 8192) + white(8192, noise), 8192)
    assert found.sndr_db == pytest.approx(sndr, abs=0.1)
    assert found.enob == pytest.approx((sndr - 1.76) / 6.02, abs=0.03)
    assert found.frequency == pytest.approx(cycles, abs=0.01)
    assert found.amplitude == pytest.approx(1, abs=noise)
    assert found.dc == pytest.approx(30, abs=noise)
    assert found.noise_density == pytest.approx(noise / 64, rel=0.02)


@pytest.mark.parametrize("window", WINDOWS)
def test_window_changes_neither_sndr_nor_density(window):
    noise = white(30011, 1e-6 / np.sqrt(2))
    samples = 2 + sine(1234.56, 30011) + noise
    assert measure(samples, "1kHz", window=window).sndr_db == pytest.approx(120, abs=0.3)
    frequencies, density = spectrum(2 + noise, "1kHz", window=window)
    assert frequencies[-1] == pytest.approx(500)
    assert density.mean() == pytest.approx(0.5e-12 / 500, rel=0.06)
    assert spectrum(samples, 1000, window=window)[1].sum() * frequencies[1] == pytest.approx(
        0.5, rel=1e-3
    )


def test_aliased_harmonics():
    n, f = 10000, 3100.3
    samples = sine(f, n) + sine(2 * f, n, 1e-3) + sine(3 * f, n, 2e-3, 2) + sine(7 * f, n, 5e-4)
    found = measure(samples + white(n, 1e-5), n)
    levels = {h.order: (h.frequency, h.level_dbc) for h in found.harmonics}
    assert levels[2] == pytest.approx((n - 2 * f, -60), abs=0.02)
    assert levels[3] == pytest.approx((n - 3 * f, db(2e-3)), abs=0.02)
    assert levels[7] == pytest.approx((7 * f - 2 * n, db(5e-4)), abs=0.02)
    assert found.thd_db == pytest.approx(10 * np.log10(5.25e-6), abs=0.02)
    assert found.sndr_db == pytest.approx(-10 * np.log10(5.25e-6 + 2e-10), abs=0.02)
    assert found.snr_db == pytest.approx(-10 * np.log10(2e-10), abs=0.05)
    assert found.sfdr_db == pytest.approx(-db(2e-3), abs=0.02)
    few = measure(samples, n, harmonics=3)
    assert few.snr_db == pytest.approx(-db(5e-4), abs=0.02)
    assert measure(samples, n, band=(2000, 3500), harmonics=3).thd_db is None


def test_spur_counts_as_noise_and_stays_out_of_the_harmonics():
    n = 8192
    samples = sine(300.2, n) + sine(900.6, n, 1e-6) + sine(930.5, n, 1e-3) + white(n, 1e-8)
    found = measure(samples, n)
    assert found.sfdr_db == pytest.approx(60, abs=0.05)
    assert found.spur_frequency == pytest.approx(930.5, abs=0.1)
    assert found.snr_db == pytest.approx(60, abs=0.05)
    assert found.thd_db == pytest.approx(-120, abs=0.1)


@pytest.mark.parametrize("bits", [8, 14])
def test_ideal_quantizer_has_its_own_bits_at_any_level(bits):
    volts = sine(1001.37, 20000, 0.4)
    found = measure(make_result(volts, bits=bits, lsb=2.0 ** (1 - bits)))
    assert found.enob_full_scale == pytest.approx(bits, abs=0.05)
    assert found.enob == pytest.approx(bits + np.log2(0.4), abs=0.05)
    assert found.amplitude_dbfs == pytest.approx(db(0.4), abs=0.02)


@pytest.mark.parametrize(
    ("rate", "top", "tone", "seconds", "rise_db", "sndr"),
    [
        (10.24e6, 10e3, 1000, 0.02, 100, 110),
        (10.24e6, 10e3, 1013.7, 0.02, 150, 110),
        (400e3, 5e3, 1000, 0.05, 110, 115),
        (153.6e3, 300, 37.5, 0.7, 100, 112),
    ],
)
def test_shaped_noise_stays_out_of_the_band(rate, top, tone, seconds, rise_db, sndr):
    """The in-band noise is a set of small sines, so its power is known, not just its mean."""
    n, bins = round(rate * seconds), round(top * seconds)
    rms = 10 ** (-sndr / 20) / np.sqrt(2)
    inside = sum(sine(bins * share, n, rms / np.sqrt(2)) for share in (0.25, 0.45, 0.67, 0.85))
    edge = 1.1 * top / rate
    order = rise_db / -db(np.pi * edge)

    def density(f):
        return (f > edge) * rms**2 / edge * (np.sin(np.pi * f) / (np.pi * edge)) ** (2 * order)

    outside = shaped(n, density)
    samples = 0.3 + sine(tone * seconds, n) + inside + outside
    assert measure(samples, rate, band=(0, top)).sndr_db == pytest.approx(sndr, abs=0.3)


def test_a_window_that_would_leak_is_refused():
    samples = sine(100.3, 8192) + sine(1500.5, 8192) + white(8192, 1e-5)
    assert measure(samples, 8192, band=(0, 1024)).noise_rms == pytest.approx(5e-6, rel=0.05)
    with pytest.raises(InputError, match="would leak"):
        measure(samples, 8192, band=(0, 1024), window="rectangular")


def test_third_order_noise_shaping_meets_its_formula():
    osr, n = 40, 400_000
    noise = np.diff(np.random.default_rng(1).uniform(-0.5, 0.5, n + 3), 3)
    found = measure(sine(1000.3, n, 25) + noise, "400kHz", band="0:5kHz")
    expected = np.pi**6 / (12 * 7 * osr**7)
    assert found.sndr_db == pytest.approx(10 * np.log10(25**2 / 2 / expected), abs=0.3)


@pytest.mark.slow
def test_noise_under_crowded_harmonics_is_put_back():
    records = [sine(4.3, 512) + white(512, 1e-3, seed) for seed in range(60)]
    powers = [measure(record, 512, band=(0, 40)).noise_rms ** 2 for record in records]
    assert np.mean(powers) == pytest.approx(1e-6 * 40 / 256, rel=0.08)


def test_result_drops_start_up_and_seeks_the_tone_in_its_band():
    n = 8000
    volts = sine(400.5, n, 1e-3) + sine(3200.2, n, 0.1) + white(n, 2e-6)
    volts[:200] += 0.5
    both = np.column_stack([0 * volts, volts])
    result = make_result(both, bits=24, lsb=1e-7, settling=0.01, band=(0.1, 5e3), labels=("a", "b"))
    found = measure(result, channel="b")
    assert found.frequency == pytest.approx(400.5 * 20e3 / n, abs=0.01)
    assert found.noise_rms == pytest.approx(2e-6 / np.sqrt(2), rel=0.05)
    assert (found.band, found.duration) == ((0, 5e3), pytest.approx(0.39))
    assert measure(result).noise_rms == 0


@pytest.mark.parametrize("snr", [0, -10])
def test_named_tone_under_the_noise(snr):
    n = 60000
    samples = sine(777.7, n, np.sqrt(2) * 10 ** (snr / 20)) + white(n, 1)
    assert measure(samples, n, tone="777.7Hz").sndr_db == pytest.approx(snr, abs=0.3)


def test_named_tone_may_be_slightly_off_or_aliased():
    samples = sine(1004.2, 8192) + white(8192, 1e-5 / np.sqrt(2))
    for tone in ("1kHz", 8192 - 1004.2):
        assert measure(samples, 8192, tone=tone).sndr_db == pytest.approx(100, abs=0.1)


@pytest.mark.parametrize("slope", [0, 1, 2])
def test_noise_alone_has_no_tone(slope):
    for seed in range(15):
        samples = shaped(1024, lambda f: f**-slope, seed)
        found = measure(samples, 1)
        assert (found.sndr_db, found.frequency, found.harmonics) == (None, None, ())
        assert found.noise_rms == pytest.approx(samples.std(), rel=0.05)


@pytest.mark.parametrize(
    "samples", [np.zeros(99), np.full(99, 0.1), sine(25, 100), np.arange(99), np.eye(99)[40]]
)
@pytest.mark.parametrize("tone", [None, 0.25])
@pytest.mark.filterwarnings("error")
def test_degenerate_records_give_strict_json(samples, tone):
    fields = measure(samples, 1, tone=tone, harmonics=3).as_dict()
    assert json.loads(json.dumps(fields, allow_nan=False)) == fields


@pytest.mark.parametrize(("low", "seconds"), [(0.5, 8), (0.1, 40)])
def test_flicker_noise_down_to_a_low_edge(low, seconds):
    rate = 100
    records = [5 + shaped(rate * seconds, lambda f: 1 / f, seed) for seed in range(60)]
    powers = [band_noise(record, rate, band=(low, 20)) ** 2 for record in records]
    assert np.mean(powers) == pytest.approx(np.log(20 / low), rel=0.06)
    with pytest.raises(RecordTooShort, match=f"at least {seconds} s"):
        band_noise(records[0][:-1], rate, band=(low, 20))


def test_band_noise_beside_a_tone_120_db_larger():
    samples = sine(100.4, 40000, 1e6) + white(40000, 1)
    assert band_noise(samples, "40kHz", band="300:10.3k") == pytest.approx(0.5**0.5, rel=0.03)
    with pytest.raises(RecordTooShort, match="out of the band"):
        band_noise(samples, "40kHz", band="103:10k")


@pytest.mark.parametrize("cycles", [4, 5.5, 333.3, 49990])
def test_tone_amplitude_beside_a_larger_tone(cycles):
    n = 100_000
    samples = 1 + sine(cycles, n, 1e-4) + sine(2500.5, n)
    assert tone_amplitude(samples, cycles, n) == pytest.approx(1e-4, rel=1e-5)


@pytest.mark.parametrize("tone", [None, 37.5])
def test_a_short_record_is_told_a_length_that_works(tone):
    def run(seconds):
        phase = 2 * np.pi * 37.5 * np.arange(round(seconds * 20e3)) / 20e3
        volts = 0.01 * np.sin(phase) + 3e-4 * np.sin(3 * phase)
        return measure(make_result(volts, settling=0.02, band=(0, 300)), tone=tone)

    with pytest.raises(RecordTooShort, match=r"tone at .* at least .* of start-up") as refusal:
        run(0.08)
    seconds = pickle.loads(pickle.dumps(refusal.value)).seconds
    assert seconds == pytest.approx(0.02 + 4 / 37.5, rel=0.02)
    assert run(seconds).thd_db == pytest.approx(db(0.03), abs=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rate": None}, "rate is not known"),
        ({"rate": 0}, "above zero"),
        ({"band": "100"}, "both edges"),
        ({"band": (200, 100)}, "must rise"),
        ({"band": "0:1kHz"}, "nothing above 500 Hz"),
        ({"band": "0:100", "tone": 200}, "outside the band"),
        ({"tone": 500}, "half the rate"),
        ({"channel": 1}, "no channel 1"),
        ({"window": "square"}, "no window"),
        ({"harmonics": 0}, "highest order"),
        ({"data": []}, "too short"),
        ({"data": ["a"] * 99}, "real numbers"),
        ({"data": np.zeros((2, 99))}, "transpose"),
        ({"data": [0.0, np.nan] * 99}, "sample 1 is nan"),
        ({"data": make_result(np.zeros(99))}, "rate is 20 kHz"),
        ({"data": make_result(np.zeros(99), settling=1), "rate": None}, "too short"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        measure(**{"data": sine(50, 1000), "rate": 1000, **arguments})


def test_published_capture(shared_data):
    samples = np.loadtxt(shared_data / "sine-simulated" / "sinewave_noise_200uV.csv")
    assert measure(samples, 1).sndr_db == pytest.approx(64.82, abs=0.1)
    # The published figure was taken under a Hann window.
    assert measure(samples, 1, window="hann").sndr_db == pytest.approx(64.82, abs=0.02)


@pytest.mark.slow
def test_agrees_with_adctoolbox():
    toolbox = pytest.importorskip("adctoolbox")
    tone = sine(1021, 16384, 0.49)
    samples = tone + 2e-3 * tone**2 + 8e-3 * tone**3 + white(16384, 1e-4)
    theirs, ours = toolbox.analyze_spectrum(samples, create_plot=False), measure(samples, 1)
    for figure in ("sndr", "snr", "sfdr", "thd"):
        assert getattr(ours, f"{figure}_db") == pytest.approx(theirs[f"{figure}_dbc"], abs=0.3)


@pytest.mark.slow
def test_measuring_imports_no_scipy():
    code = (
        "import sys, numpy; from neuroadc.measurement import measure;"
        "measure(numpy.sin(numpy.arange(999)), 1); sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("place", [30, 1000, 10_000, 19_500])
def test_a_burst_counts_wherever_it_lies(place):
    samples = sine(1003, 20_000, 10e-3) + white(20_000, 7e-6)
    samples[place] += 20e-3
    noise = np.sqrt(7e-6**2 + 20e-3**2 / 20_000)
    assert measure(samples, 20e3).sndr_db == pytest.approx(db(10e-3 / np.sqrt(2) / noise), abs=0.1)
