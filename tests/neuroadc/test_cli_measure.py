import numpy as np
import pytest
from in_process import answer, call, refusal
from synthetic_runs import make_result

from neuroadc import save_result

RATE = 20e3
TIMES = np.arange(8192) / RATE
NOISE = np.random.default_rng(0).standard_normal(len(TIMES))


def sine(frequency, amplitude):
    return amplitude * np.sin(2 * np.pi * frequency * TIMES)


@pytest.fixture
def saved(tmp_path):
    def save(samples):
        np.save(tmp_path / "capture.npy", samples)
        return tmp_path / "capture.npy"

    return save


def test_published_capture_needs_no_rate_and_no_scale(shared_data):
    found = answer("measure", shared_data / "sine-simulated" / "sinewave_noise_200uV.csv")
    assert found["sndr_db"] == pytest.approx(64.82, abs=0.1)
    assert {"snr_db", "sfdr_db", "thd_db", "enob"} <= set(found)
    assert (found["rate"], found["unit"], found["band"]) == (None, None, [0, 0.5])


def test_band_rate_scale_and_channels(saved):
    file = saved(np.column_stack([sine(1003, 1000) + NOISE, sine(1003, 100) + NOISE]))
    options = ("--rate", "20kHz", "--scale", "1uV", "--band", "0:2.5kHz")
    found = answer("measure", file, *options)
    # A quarter of the band holds half the noise's rms.
    expected = [20 * np.log10(peak / np.sqrt(2) / 0.5) for peak in (1000, 100)]
    assert [each["sndr_db"] for each in found["channels"]] == pytest.approx(expected, abs=0.4)
    assert found["amplitude"] == pytest.approx(1e-3, rel=1e-3)
    second = answer("measure", file, *options, "--channel", "1")
    assert second["sndr_db"] == found["channels"][1]["sndr_db"]
    assert len(call("measure", file, *options)[1].splitlines()) == 3


@pytest.mark.parametrize("suffix", ["npz", "wav", "edf", "csv"])
def test_start_up_of_our_results_is_left_out_in_every_format(tmp_path, suffix):
    volts = (0.04 + sine(1003, 0.01) + 1e-5 * NOISE) * -np.expm1(-TIMES / 1e-4)
    save_result(make_result(volts, settling=2e-3), file := tmp_path / f"run.{suffix}")
    expected = 20 * np.log10(0.01 / np.sqrt(2) / np.hypot(1e-5, 4e-6 / np.sqrt(12)))
    found = answer("measure", file, "--window", "rectangular")
    assert found["sndr_db"] == pytest.approx(expected, abs=0.2)
    assert 0.405 < found["duration"] < 0.409
    assert answer("measure", file, "--skip", "0")["duration"] == len(TIMES) / RATE
    part = answer("measure", file, "--skip", "100ms", "--duration", "200ms")
    assert part["duration"] == pytest.approx(0.2)


def test_a_glitch_after_the_start_is_not_taken_for_start_up(saved):
    samples = sine(1003, 1000) + NOISE
    samples[300] += 500
    expected = 10 * np.log10(1000**2 / 2 / (1 + 500**2 / len(samples)))
    assert answer("measure", saved(samples))["sndr_db"] == pytest.approx(expected, abs=0.2)


def test_noise_counts_the_tone_too(saved):
    found = answer("measure", saved(sine(1003, 4) + NOISE), "--noise")
    assert found["noise_rms"] == pytest.approx(3, rel=0.02)
    assert found["sndr_db"] is None


def test_two_tones(saved):
    file = saved(sine(1000, 1) + sine(900, 40) + sine(1800, 0.01) + 1e-4 * NOISE)
    options = ("--rate", "20kHz", "--tone", "1kHz", "--interferer", "900Hz")
    assert answer("measure", file, *options)["sir_db"] == pytest.approx(40, abs=0.1)
    assert "40.00 dB" in call("measure", file, *options)[1]


@pytest.mark.parametrize("lsb", [1, 3.125e-3])
def test_linearity_from_codes_or_volts(saved, tmp_path, lsb):
    edges = np.arange(-15, 16.0)
    edges[20] += 0.4
    file = saved((np.searchsorted(edges, sine(1003.7, 16.5)) - 16) * lsb)
    found = answer("measure", file, "--linearity", "sine", "--plot", tmp_path / "dnl.png")
    assert found["max_dnl"] == pytest.approx(0.4, abs=0.05)
    assert found["codes"][np.argmax(found["dnl"])] == 4
    assert (tmp_path / "dnl.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--band 300Hz:10kHz", "give --rate"),
        ("--rate 20kHz --band 0.1Hz:1kHz", "at least 40 s"),
        ("--rate 20kHz --skip 1s", "leaves nothing"),
        ("--skip 1ms", "no sample rate"),
        ("--interferer 900Hz", "--tone"),
        ("--noise --tone 1kHz", "--tone does not go with --noise"),
        ("--linearity sine", "on no grid"),
        ("--plot figure.jpg", ".png"),
        ("--channel 3", "no channel 3"),
    ],
)
def test_refusals(saved, options, words):
    assert words in refusal("measure", saved(sine(1003, 1) + 1e-3 * NOISE), *options.split())


def test_a_result_keeps_its_own_rate_and_reports_overload(tmp_path):
    save_result(make_result(sine(1003, 0.2)), file := tmp_path / "run.npz")
    assert "its own rate" in refusal("measure", file, "--rate", "10kHz")
    assert "out of range" in answer("measure", file)["notes"][0]
