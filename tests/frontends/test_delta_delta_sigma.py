"""The Δ-ΔΣ readout against its paper, and against what its structure must give."""

import numpy as np
import pytest
from scipy import signal
from scipy.io import wavfile

import neuroadc

CHIP = neuroadc.load_design("delta-delta-sigma")
IDEAL = CHIP.ideal()
LSB = 6e-3


def raw_sndr(design, **options):
    source = neuroadc.tone("1kHz", "20mVpp").with_duration("50ms")
    return neuroadc.measure(neuroadc.run(design, source, raw=True, **options)).sndr_db


@pytest.mark.parametrize("engine", ["model", "float"])
def test_ideal_sqnr(engine):
    assert raw_sndr(IDEAL, engine=engine) >= 100


@pytest.mark.parametrize("seed", range(3))
def test_element_matching_removes_mismatch(seed):
    mismatched = IDEAL.replace(mismatch="1%")
    assert raw_sndr(mismatched.replace(dem="off"), seed=seed) < 75
    assert raw_sndr(mismatched.replace(dem="dwa"), seed=seed) > 95
    assert raw_sndr(mismatched.replace(dem="tree"), seed=seed) > 95


@pytest.mark.slow
def test_noise_is_the_chips():
    result = neuroadc.run(CHIP, neuroadc.tone("1kHz", 0).with_duration("9s"))
    assert neuroadc.band_noise(result, band=(300, 10e3)) == pytest.approx(5.53e-6, rel=0.1)
    assert neuroadc.band_noise(result, band=(0.5, 1e3)) == pytest.approx(2.88e-6, rel=0.1)


def test_chopping_moves_flicker_out_of_the_band():
    design, shorted = IDEAL.replace(chopped_flicker="4uV/rtHz"), neuroadc.tone("1kHz", 0)
    on, off = (
        neuroadc.band_noise(
            neuroadc.run(design.replace(chopping=c), shorted, raw=True), band=(100, 2e3)
        )
        for c in (True, False)
    )
    assert off == pytest.approx(4e-6 * np.sqrt(np.log(20)), rel=0.15)
    assert on < off / 5


@pytest.mark.parametrize("offset", [-70e-3, 70e-3])
def test_it_tracks_the_offset(offset):
    source = neuroadc.tone("1kHz", "20mVpp").with_offset(offset).with_duration("50ms")
    for design, tolerance in ((IDEAL, 0.001), (CHIP, 0.06)):  # the chip's curve bends it by 4%
        result = neuroadc.run(design, source)
        assert result.overloads == 0
        assert neuroadc.measure(result).dc == pytest.approx(offset, rel=tolerance)


@pytest.mark.parametrize("engine", ["model", "float"])
@pytest.mark.parametrize("sign", [1, -1])
def test_it_recovers_from_an_abrupt_step_within_10_us(engine, sign):
    volts = sign * np.repeat([-55e-3, 55e-3], 2048)
    result = neuroadc.run(CHIP, neuroadc.array(volts, 10.24e6), raw=True, engine=engine)
    after = result.volts[result.times > 200e-6 + 10e-6, 0]
    assert np.abs(after - sign * 55e-3).max() < 3 * LSB
    assert after[:64].mean() == pytest.approx(after[-1024:].mean(), abs=LSB / 8)
    assert result.overloads == 0


@pytest.mark.parametrize("remove_offset", [False, True])
@pytest.mark.parametrize("excess", [0.12, -0.3])
def test_after_an_overload_it_returns_to_the_right_value(excess, remove_offset):
    volts = np.repeat([30e-3, excess, 30e-3], 20_480)
    design = IDEAL.replace(remove_offset=remove_offset)
    result = neuroadc.run(design, neuroadc.array(volts, 10.24e6))
    flagged = result.times[result.flags[:, 0] & neuroadc.OVERLOAD > 0]
    assert (flagged.min(), flagged.max()) == pytest.approx((2e-3, 4e-3), abs=0.1e-3)
    assert result.volts[-1, 0] == pytest.approx(result.volts[30, 0], abs=2 * result.info.lsb)
    assert remove_offset or result.volts[-1, 0] == pytest.approx(30e-3, abs=2 * result.info.lsb)


def test_resetting_the_output_accumulator_removes_the_offset_to_within_its_steps():
    source = neuroadc.tone("1kHz", "2mV").with_offset("-65mV").with_duration("50ms")
    found = neuroadc.measure(neuroadc.run(IDEAL.replace(remove_offset=True), source))
    assert abs(found.dc) <= 2 * LSB
    assert found.amplitude == pytest.approx(2e-3 * np.sinc(1 / 20) ** 3, rel=0.005)


def test_gain_is_the_cics_and_latency_is_as_stated():
    result = neuroadc.run(IDEAL, neuroadc.tone("7kHz", "50mV").with_duration("10ms"))
    expected = 50e-3 * np.sinc(7 / 20) ** 3 * np.sin(2 * np.pi * 7e3 * result.times)
    assert np.abs(result.volts[:, 0] - expected)[20:].max() < 3 * result.info.lsb


def test_a_real_recordings_spikes_come_out_at_their_size(shared_data):
    path = shared_data / "spikes-starling" / "st11_1_2_A8_1.wav"
    rate, counts = wavfile.read(path)
    source = neuroadc.recording(path, scale="0.1uV").with_offset("40mV").with_duration("2s")
    result = neuroadc.run(CHIP, source)
    fine = signal.resample_poly(counts[: 3 * rate] * 0.1e-6, 16, 1)
    expected = np.interp(result.times, np.arange(len(fine)) / (16 * rate), fine)[100:]
    found = result.volts[100:, 0] - (result.volts[100:, 0] - expected).mean()
    spikes = expected > 150e-6
    assert spikes.sum() > 10
    assert found[spikes].mean() == pytest.approx(expected[spikes].mean(), rel=0.1)
    assert np.std(found - expected) < 10e-6
