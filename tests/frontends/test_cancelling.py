"""The artifact canceller behind a whole front end."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import signal

import neuroadc
from neuroadc.signals.scenes import SCENES, Scene

CHIP = "ccia-delta-sigma"
STIMULATION = 129.159


def band_power(result, low, high, after):
    volts = result.volts[result.times > after]
    hertz, density = signal.welch(volts, result.rate, nperseg=round(8 * result.rate), axis=0)
    return density[(hertz >= low) & (hertz <= high)].sum(axis=0)


def spikes(result, after):
    """The samples at which the spike band dips below five times its noise."""
    high_pass = signal.butter(2, 300, "highpass", fs=result.rate, output="sos")
    band = signal.sosfiltfilt(high_pass, result.volts[result.times > after, 0])
    return signal.find_peaks(-band, 5 * np.median(np.abs(band)) / 0.6745, distance=12)[0]


@pytest.mark.slow
def test_deep_brain_stimulation_is_removed_from_a_real_recording(shared_data):
    path = shared_data / "dbs-ecog-lfp" / "ecog_lfp_data.npy"
    source = neuroadc.recording(path, rate="1kHz", scale="1mV")
    design = neuroadc.load_design(CHIP)
    before = neuroadc.run(design, source)
    for given, least in ((STIMULATION, 45), (130, 35)):
        after = neuroadc.run(design.replace(cancel=given), source)

        def change(low, high, after=after):
            return 10 * np.log10(
                band_power(after, low, high, 20) / band_power(before, low, high, 20)
            )

        for harmonic in STIMULATION * np.arange(1, 4):
            assert (change(harmonic - 1, harmonic + 1) <= -least).all()
        assert np.abs(change(4, 40)).max() < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"cancel_trigger": True}])
def test_spikes_are_recovered_from_under_pulses(keys):
    assert (SCENES["stimulation"].amplitude, SCENES["stimulation"].spikes) == (50e-3, 100e-6)
    design, pulsed = neuroadc.load_design(CHIP), neuroadc.scene("stimulation").with_duration(16)
    clean = neuroadc.run(design, neuroadc.scene("neural").with_duration(16))
    buried = neuroadc.run(design, pulsed)
    recovered = neuroadc.run(design.replace(keys, cancel="130Hz"), pulsed)
    artifact, left = ((r.volts - clean.volts)[clean.times > 8].std() for r in (buried, recovered))
    assert 20 * np.log10(artifact / left) >= 50
    wanted, found = spikes(clean, 8), spikes(recovered, 8)
    assert len(wanted) > 250
    assert (np.abs(wanted[:, None] - found).min(axis=1) <= 2).mean() >= 0.95
    assert len(found) <= 1.05 * len(wanted)


FINE = 100e3  # samples a second of the inputs below
TIMES = np.arange(round(14 * FINE)) / FINE
BURSTS = [(0.05, 8), (8.8031, 10.0031), (10.80047, 12.00047), (12.80611, 13.999)]


def pulses(rate, spans):
    """40 mV biphasic pulses, 200 µs a phase, in each (start, stop)."""
    volts = np.zeros(len(TIMES))
    for start, stop in spans:
        whole = np.floor((stop - start) * rate)
        inside = (start - 1e-3 < TIMES) & (start + (whole - 0.3) / rate > TIMES)
        volts[inside] = 40e-3 * Scene(rate=rate, start=start).pulses(TIMES[inside])
    return volts


@pytest.fixture(scope="module")
def trial():
    """Gives the artifact and what is left of it, both against the same run with no pulses."""
    brain, design = Scene().neural(TIMES), neuroadc.load_design(CHIP)
    cancelling = design.replace(cancel="130Hz")
    clean = neuroadc.run(design, neuroadc.array(brain, FINE)).volts

    def run(volts):
        source = neuroadc.array(brain + volts, FINE)
        buried, result = (neuroadc.run(d, source) for d in (design, cancelling))
        return result, buried.volts - clean, result.volts - clean

    return run


def rms(result, volts, start, stop):
    return np.sqrt(np.mean(volts[(result.times >= start) & (result.times < stop)] ** 2))


@pytest.mark.slow
@pytest.mark.parametrize(
    "rate",  # 125 Hz is a whole number of samples, so each burst shows a part of the pulse unseen
    [124.8, 125, 135.2]
    + [pytest.param(rate, marks=pytest.mark.exhaustive) for rate in (127.3, 130, 130.89, 132.1)],
)
def test_bursts_are_cancelled_and_leave_no_ghost(trial, rate):
    result, artifact, left = trial(pulses(rate, BURSTS))
    for (_, ended), (start, stop) in pairwise(BURSTS):
        ratio = rms(result, artifact, start + 0.15, stop) / rms(result, left, start + 0.15, stop)
        ghost = rms(result, left, ended + 0.03, start - 0.002)
        print(f"{20 * np.log10(ratio):.1f} dB, after a pause with {ghost * 1e6:.1f} µV")
        assert 20 * np.log10(ratio) >= 40 and ghost < 50e-6
    unsure, late = result.flags[:, 0] & neuroadc.UNSURE > 0, result.times > 5
    assert unsure[late].mean() < 0.07
    passed_over = np.convolve(unsure, np.ones(13), "same") > 0  # and half a millisecond around
    assert np.abs(left[late & ~passed_over]).max() < (2e-3 if rate == 125 else 0.5e-3)
    assert "and is cancelled from" in result.notes[-1]


@pytest.mark.slow
def test_a_step_in_amplitude_is_followed(trial):
    sizes = np.select([TIMES < 8, TIMES < 10], [1, 1.2], 0.96)
    result, artifact, left = trial(pulses(127.3, [(0.05, 14)]) * sizes)
    for step in (8, 10):
        starts = step + np.arange(0, 1.9, 0.02)
        ratios = [
            rms(result, artifact, t, t + 0.02) / rms(result, left, t, t + 0.02) for t in starts
        ]
        back = starts[np.flatnonzero(np.array(ratios) < 100)[-1] + 1] - step
        print(f"over 40 dB again from {back:.2f} s")
        assert 0 < back <= 0.15


@pytest.mark.slow
def test_a_recording_with_a_pause_has_no_relapse_and_no_ghost():
    times = np.arange(18_000) / 1e3
    cycles = 130 * times + 0.37 * (times >= 12)
    wave = sum(2e-3 / k * np.cos(2 * np.pi * k * cycles + k**2) for k in (1, 2, 3))
    brain = 100e-6 * np.sin(2 * np.pi * 10 * times)
    design = neuroadc.load_design(CHIP)
    clean = neuroadc.run(design, neuroadc.array(brain, 1e3))
    source = neuroadc.array(brain + wave * ((times < 8) | (times >= 12)), 1e3)
    result = neuroadc.run(design.replace(cancel=130), source)
    left = result.volts - clean.volts
    learning = np.array([rms(result, left, t, t + 0.2) for t in np.arange(0, 7.7, 0.2)])
    assert (learning < 1.2 * np.minimum.accumulate(learning) + 2e-6).all()
    assert max(learning[-1], rms(result, left, 8.03, 11.97), rms(result, left, 12.2, 17.9)) < 15e-6


def test_with_no_artifact_it_does_no_harm():
    design, source = neuroadc.load_design(CHIP), neuroadc.scene("neural").with_duration(9)
    plain, cancelled = (neuroadc.run(d, source) for d in (design, design.replace(cancel="130Hz")))
    for band in ((1, 4), (4, 40), (300, 5000)):
        ratio = band_power(cancelled, *band, 0) / band_power(plain, *band, 0)
        assert abs(10 * np.log10(ratio)) < 0.2
    assert len(spikes(cancelled, 1)) == pytest.approx(len(spikes(plain, 1)), rel=0.02)


@pytest.mark.parametrize("preset", neuroadc.presets())
def test_any_design_can_have_one_and_idle_it_changes_nothing(preset):
    design = neuroadc.load_design(preset)
    source = neuroadc.tone(design.band[1] / 3, design.full_scale / 2).with_duration("20ms")
    idle = neuroadc.run(design.replace(canceller=True), source)
    np.testing.assert_array_equal(idle.codes, neuroadc.run(design, source).codes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "period"),
    [
        ("tracking-ecog", 96),  # samples, which fills the template
        *(
            pytest.param(preset, period, marks=pytest.mark.exhaustive)
            for preset, period in ((CHIP, 20), ("delta-delta-sigma", 154), ("pipeline", 40))
        ),
    ],
)
def test_it_is_bit_exact_on_the_virtual_board(preset, period):
    design = neuroadc.load_design(preset)
    rate = design.facts["output_rate"]
    shape = {"amplitude": design.full_scale / 2, "width": 3 / rate, "edge": 2 / rate, "start": 0}
    pulses = neuroadc.scene(rate=rate / period / 1.015, **shape)
    source = pulses.with_duration((400 + 6 * period) / rate)
    for keys in ({}, {"cancel_trigger": True, "cancel_refine": False}):
        cancelling = design.replace(keys, cancel=rate / period, cancel_step=1 / 4)
        model, rtl = (neuroadc.run(cancelling, source, engine=e) for e in ("model", "rtl"))
        assert (model.codes != neuroadc.run(design, source).codes).sum() > 30
        np.testing.assert_array_equal(rtl.codes, model.codes)
        np.testing.assert_array_equal(rtl.flags, model.flags)
        assert (rtl.flags[:256] & neuroadc.UNSURE).all()  # while it clears its 512 words
        assert rtl.unsure == np.count_nonzero(rtl.flags > 3)


def test_a_trigger_needs_its_times():
    design = neuroadc.load_design(CHIP).replace(cancel=130, cancel_trigger=True)
    with pytest.raises(neuroadc.NeuroadcError, match="--triggers FILE"):
        neuroadc.run(design, neuroadc.tone(130, "1mV"))


@pytest.mark.parametrize(
    ("preset", "keys"), [("delta-delta-sigma", {"osr": 256}), ("tracking-ecog", {"decimation": 64})]
)
def test_a_design_with_few_clocks_for_each_code_is_given_enough(preset, keys):
    plain = neuroadc.load_design(preset).replace(keys)
    design, source = (
        plain.replace(canceller=True),
        neuroadc.tone("100Hz", "20mV").with_duration("20ms"),
    )
    assert design.facts["system_clock"] > plain.facts["system_clock"]
    np.testing.assert_array_equal(
        neuroadc.run(design, source).codes, neuroadc.run(plain, source).codes
    )
