"""Which front end suits a recording. Outputs with known faults check the scores."""

import numpy as np
import pytest
from in_process import answer, call, refusal
from scipy import signal
from synthetic_runs import make_result

import neuroadc
from neuroadc.comparison.original import take_original
from neuroadc.comparison.scoring import score

RATE, RNG = 20e3, np.random.default_rng(0)
TIMES = np.arange(40_000) / RATE
SPIKE_TIMES = 0.05 + 0.0473 * np.arange(40)


def neural(times):
    """A field potential of 100 µV rms, and spikes of 300 µV."""
    spikes = sum(np.exp(-(((times - at) / 2e-4) ** 2)) for at in SPIKE_TIMES)
    return 1e-4 * np.sqrt(2) * np.sin(2 * np.pi * 31 * times) - 3e-4 * spikes


FLOOR = signal.sosfiltfilt(
    signal.butter(8, 4e3, fs=RATE, output="sos"), RNG.normal(0, 5e-6, len(TIMES))
)
VOLTS = neural(TIMES) + FLOOR
ORIGINAL = take_original(neuroadc.array(VOLTS, RATE), "10Hz:5kHz")


def scored(volts, **fields):
    design = neuroadc.load_design("delta-delta-sigma")
    return score(design, [make_result(volts, **{"lsb": 1e-7, **fields})], ORIGINAL)


def test_the_spikes_and_the_band_are_found():
    np.testing.assert_allclose(ORIGINAL.spikes[0] / RATE, SPIKE_TIMES, atol=1e-4)
    low, high = take_original(neuroadc.array(VOLTS, RATE), None).band
    assert 10 < low < 31 < 3e3 <= high < 5e3
    assert take_original(neuroadc.array(FLOOR, RATE), None).spikes == []


def test_added_noise_is_measured_in_the_band():
    found = scored(VOLTS + RNG.normal(0, 1e-5, len(TIMES)))
    # Half of white noise's power is in the band.
    assert (found.error, found.noise) == pytest.approx((1e-5 / np.sqrt(2),) * 2, rel=0.04)
    assert found.signal == pytest.approx(VOLTS.std(), rel=0.02)
    assert (found.spikes_kept, found.clipped, found.bits_per_second) == (1, 0, 16 * RATE)
    assert found.suits


def test_a_delay_and_another_rate_are_no_error():
    times = np.arange(62_500) / 31_250 - 1.234e-3 - 3e-5
    found = scored(neural(times), rate=31_250, latency=1.234e-3)
    assert found.error == pytest.approx(FLOOR.std(), rel=0.05)


def test_each_fault_is_named():
    assert scored(0.7 * VOLTS).error / scored(VOLTS).signal == pytest.approx(0.3, rel=0.01)
    slow = scored(signal.sosfiltfilt(signal.butter(4, 200, fs=RATE, output="sos"), VOLTS))
    assert (slow.spikes_kept, slow.suits) == (0, False)
    fast = scored(signal.sosfiltfilt(signal.butter(4, 200, "high", fs=RATE, output="sos"), VOLTS))
    assert "filters out" in fast.why(ORIGINAL)
    clipped = scored(VOLTS, bits=12)
    assert clipped.clipped == pytest.approx(np.mean(np.abs(VOLTS) > 204.8e-6), rel=0.02)
    assert "clip" in clipped.why(ORIGINAL)
    assert "one code is 1 mV" in scored(VOLTS, lsb=1e-3).why(ORIGINAL)
    assert "of noise" in scored(VOLTS + RNG.normal(0, 1e-4, len(TIMES))).why(ORIGINAL)


@pytest.mark.slow
def test_the_command_ranks_designs_and_writes_a_page(tmp_path):
    np.savez(file := tmp_path / "a.npz", volts=VOLTS, rate=RATE, labels=["<b>tip</b>"])
    designs, page = ("pipeline", "tracking-ecog", "delta-delta-sigma"), tmp_path / "a.html"
    found = answer("compare", file, *designs, "--report", page)
    assert [row["design"] for row in found["designs"]] == list(designs[::-1])
    assert [row["suits"] for row in found["designs"]] == [True, False, False]
    assert (found["best"], found["spikes"]) == ("delta-delta-sigma", 40)
    assert found["designs"][2]["bits_per_second"] == 8 * 16e3
    assert found["verdict"] in page.read_text(encoding="utf-8")
    assert "<b>tip" not in page.read_text(encoding="utf-8")
    assert "None suits" in call("compare", file, "pipeline", "--duration", "0.5s")[1]
    assert "half the recording's rate" in refusal("compare", file, "--band", "1:11kHz")
    assert "check --scale" in refusal("compare", file, "pipeline", "--scale", "1MV")


@pytest.mark.exhaustive
def test_every_preset_takes_the_starling_s_spikes(shared_data):
    source = neuroadc.recording(shared_data / "spikes-starling/st11_1_2_A8_1.wav", scale="0.1uV")
    found = neuroadc.compare(source)
    assert {row["design"] for row in found["designs"]} == set(neuroadc.presets())
    assert found["designs"][0]["spikes_kept"] > 0.95
