import json
import subprocess
import sys

import numpy as np
import pytest
from amaranth.hdl import Module

import neuroadc
import neuroadc.frontends.pipeline.control
from neuroadc import OVERLOAD, SATURATED, NeuroadcError, load_design, measure, run, tone
from neuroadc.analog_models.mdac import circuit_lines
from neuroadc.hdl.pipeline import DigitAligner
from neuroadc.runs.calibration import calibrate

ADC, AMPLIFIED = load_design("pipeline"), load_design("bandpass-pipeline")
FULL = tone("218Hz", "398mV")
LSB = 0.4 / 128


def sndr(design, source=FULL, **options):
    return measure(run(design, source, **options)).sndr_db


def circuit(design, frequencies):
    """The amplifier's complex gain, from its keys."""
    f, gain = 1j * np.asarray(frequencies), 1
    for stage in ("bp1", "bp2"):
        flat, low, high = (design[f"{stage}.{key}"] for key in ("gain", "low", "high"))
        gain = gain * 10 ** (flat / 20) * f / (f + low) * high / (f + high)
    return gain


def test_the_ideal_converter_gives_255_plain_codes_and_8_bits():
    result = run(ADC.ideal(), FULL)
    assert measure(result).sndr_db == pytest.approx(49.9, abs=0.3)
    assert (result.info.bits, result.info.lsb) == (8, LSB)
    assert np.unique(result.codes).tolist() == list(range(-127, 128))
    np.testing.assert_array_equal(run(ADC.ideal(), FULL, raw=True).codes, result.codes)


@pytest.mark.parametrize("stages", [ADC["stages"], [1.5, 2.5, 2.5], [2.5] * 5 + [1.5] * 2], ids=str)
@pytest.mark.parametrize("engine", ["float", "model"])
def test_any_ideal_stages_round_the_input_at_the_stated_time(stages, engine):
    result = run(ADC.ideal().replace(stages=stages), tone("3011Hz", "390mV"), engine=engine)
    error = result.volts[:, 0] - 0.39 * np.sin(2 * np.pi * 3011 * result.times)
    assert result.info.bits == sum(int(bits) for bits in stages) + 1
    assert np.abs(error[result.times >= 0]).max() < 0.52 * result.info.lsb


def test_the_preset_has_the_published_sndr_and_linearity():
    assert sndr(ADC) == pytest.approx(49.64, abs=1.5)
    assert sndr(ADC, tone("2100.3Hz", "398mV")) == pytest.approx(48.22, abs=1.5)
    for seed in range(3):
        found = neuroadc.linearity(run(ADC, tone(218.37, 0.41).with_duration(4), seed=seed))
        assert len(found.codes) == 253
        assert 0.1 < found.max_inl < 0.5 and found.max_dnl < 0.5


def test_the_measured_lines_are_those_of_the_tables():
    design = ADC.ideal().replace(measured_lines=True)
    assert sndr(design) == pytest.approx(47.7, abs=0.3)
    trace = neuroadc.trace(design, FULL)
    first, second = (trace[name] * LSB / 128 for name in ("held1", "held2"))
    top = first[:-1] > 0.25
    np.testing.assert_allclose(second[1:][top], 3.96 * first[:-1][top] - 1.186, atol=1e-4)


def test_a_stage_follows_charge_conservation():
    sampling, feedback, opamp, volts = 1.02, 0.99, 300, 0.6
    slope, intercept = circuit_lines(np.array([sampling, feedback]), opamp, 4.0)[0b01]
    settled = (slope * volts + intercept) / (1 - np.exp(-4))
    ground = -settled / opamp
    charge = sampling * (1 - ground) + feedback * (settled - ground)
    assert charge == pytest.approx((sampling + feedback) * volts)


@pytest.mark.parametrize(("key", "referred"), [("mdac25", 1), ("mdac15", np.sqrt(1 / 12))])
def test_a_stages_noise_is_divided_by_the_gain_before_it(key, referred):
    found = measure(run(ADC.ideal().replace({f"{key}.noise": "8mV"}), tone("218Hz", "350mV")))
    assert found.noise_rms == pytest.approx(np.hypot(8e-3 * referred, LSB / 12**0.5), rel=0.04)


def test_offsets_inside_the_redundancy_change_no_code_and_larger_ones_do():
    perfect = run(ADC.ideal(), FULL).codes
    for keys in (
        {"comparator_shift": 0.048},
        {"comparator_shift": -0.048},
        {"comparator_offset": 0.015},
    ):
        np.testing.assert_array_equal(run(ADC.ideal().replace(keys), FULL).codes, perfect)
    assert (run(ADC.ideal().replace(comparator_shift="52mV"), FULL).codes != perfect).any()
    assert sndr(ADC.ideal().replace(comparator_shift="70mV")) < 40
    assert (run(ADC.ideal().replace(last_offset="15mV"), FULL).codes != perfect).any()


def test_flags_come_with_the_sample_that_caused_them():
    volts = np.zeros(40)
    volts[[10, 20, 30]] = 0.41, -0.5, 0.39
    result = run(ADC.ideal(), neuroadc.array(volts, "16kHz"))
    flags = dict(zip(np.rint(result.times * 16e3), result.flags[:, 0], strict=True))
    flagged = {sample: flag for sample, flag in flags.items() if flag}
    # 410 mV is amplified to a residue of 440, 480, 560, then 720 mV; the swing is 600 mV.
    assert flagged == {10: OVERLOAD | SATURATED, 20: OVERLOAD | SATURATED}


@pytest.mark.parametrize(
    ("design", "source"),
    [
        (ADC.ideal().replace(gain_error="3%"), FULL),
        (ADC.replace(gain_error="3%"), FULL),
        (ADC.replace(gain_error="-3%"), tone("5003Hz", "385mV")),
        (ADC.ideal().replace(mismatch="2%", stages=[1.5] * 11), tone("1003Hz", "380mV")),
    ],
    ids=["ideal", "preset", "excess gain", "mismatch at 12 bits"],
)
def test_calibration_gains_five_decibels_on_another_tone_and_keeps_the_gain(design, source):
    before, after = (measure(run(d, source, seed=3)) for d in (design, calibrate(design, seed=3)))
    assert after.sndr_db > before.sndr_db + 5
    assert after.amplitude == pytest.approx(before.amplitude, rel=0.01)


def test_a_calibration_used_on_another_die_says_so():
    found, source = calibrate(ADC, seed=3), tone("218Hz", "398mV").with_duration("10ms")
    assert run(found, source, seed=3).notes == ()
    assert "calibrated for the die of --seed 3" in run(found, source, seed=4).notes[0]


def test_calibration_sees_through_the_amplifiers_noise():
    design = AMPLIFIED.replace(gain_error="3%")
    quiet, source = {"amplifier.noise": 0}, tone("2003Hz", "450uV")
    best = sndr(calibrate(design.replace(quiet)), source)
    assert best > sndr(design.replace(quiet), source) + 4
    assert sndr(calibrate(design).replace(quiet), source) > best - 1.5


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        ("delta-delta-sigma", {}, "nothing to calibrate.*pipeline"),
        (ADC, {"amplitude": "100mV"}, "every level"),
        (ADC, {"frequency": "1kHz"}, "too few phases"),
        (ADC, {"duration": "10ms"}, "lengthen"),
    ],
)
def test_a_calibration_that_cannot_work_is_refused(design, options, message):
    with pytest.raises(NeuroadcError, match=message):
        calibrate(design, **options)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"weights": [[1]]}, "need `fraction_bits`"),
        ({"weights": [[1]], "fraction_bits": 4}, r"lists of \[6, 2, 2, 2, 2, 2\]"),
        ({"stages": [1.5, 1.5], "weights": [[-2, 2], [-1, 9]], "fraction_bits": 4}, "stage 2"),
        ({"mdac15.slopes": [2, 2]}, "3 values each"),
        ({"measured_lines": True, "mdac15.intercepts": [398, 0, -393]}, "unit missing"),
        ({"vref": "100mV"}, "`swing`"),
        ({"bp1.low": "20kHz"}, "`bp1.low`"),
        ({"bp2.low": "0.01Hz"}, "lowest corner"),
        ({"amplifier.input_range": 100}, "input_range"),
    ],
)
def test_impossible_designs_are_refused(keys, message):
    with pytest.raises(NeuroadcError, match=message):
        AMPLIFIED.replace(keys)


def test_the_amplifier_has_the_published_gain_and_corners():
    gains = abs(circuit(AMPLIFIED, [710, 2500, 8260]))
    np.testing.assert_allclose(20 * np.log10(gains), [55.39, 58.4, 55.39], atol=0.02)
    assert run(AMPLIFIED, tone(2500, 0)).info.lsb == pytest.approx(LSB / gains[1], rel=1e-3)


@pytest.mark.parametrize("engine", ["float", "model"])
@pytest.mark.parametrize("keys", [{}, {"bp1.low": 1, "bp2.low": 1, "bp2.gain": 20}], ids=str)
def test_the_sampled_amplifier_follows_the_circuit_on_an_offset(engine, keys):
    design = AMPLIFIED.ideal().replace(keys)
    for frequency, decibels in ((203, 0.1), (710, 0.1), (2503, 0.1), (5003, 0.25), (7503, 0.25)):
        source = tone(frequency, 0.9 * design.full_scale).with_offset("-100mV")
        result = run(design, source, engine=engine)
        codes = neuroadc.tone_amplitude(result, frequency) / result.info.lsb
        gain = codes * LSB / (0.9 * design.full_scale)
        assert abs(20 * np.log10(gain / abs(circuit(design, frequency)))) < decibels
        assert result.saturations == 0


def test_the_amplifier_starts_settled_and_recovers_from_a_step_that_saturates_it():
    result = run(AMPLIFIED.ideal(), neuroadc.array(np.full(400, 0.1), "16kHz"))
    assert not result.codes.any()
    volts = np.repeat([0, 0.1, 0], [800, 800, 800]) - 0.1 / 3
    result = run(AMPLIFIED.ideal(), neuroadc.array(volts, "16kHz"))
    assert result.flags[805, 0] == SATURATED | OVERLOAD
    assert not result.codes[1100:1600].any()


def test_the_amplifiers_noise_is_the_circuits_folded_by_sampling():
    result = run(AMPLIFIED, tone(1000, 0).with_duration(4))
    assert neuroadc.band_noise(result, band=(100, 8000)) == pytest.approx(20.7e-6, rel=0.02)
    for low, high in ((700, 2000), (2000, 5000), (5000, 8000)):
        aliases = np.add.outer(16e3 * np.arange(-20, 21), np.linspace(low, high, 200))
        power = (abs(circuit(AMPLIFIED, aliases)) ** 2).sum(axis=0).mean() * (high - low)
        expected = AMPLIFIED["amplifier.noise"] * np.sqrt(power) / 10 ** (58.4 / 20)
        assert neuroadc.band_noise(result, band=(low, high)) == pytest.approx(expected, rel=0.05)


def test_it_records_spikes_as_the_circuit_would(shared_data):
    import soundfile

    path, scale = shared_data / "spikes-starling" / "st11_1_2_A8_1.wav", 0.1e-6
    source = neuroadc.recording(path, scale=scale).with_offset("80mV")
    clean, noisy = (run(design, source) for design in (AMPLIFIED.ideal(), AMPLIFIED))
    # The recording, through the circuit and on to 16 kS/s in the frequency domain.
    spectrum = np.fft.rfft(soundfile.read(path, dtype="int16")[0] * scale)
    spectrum = spectrum[: len(clean.codes) // 2 + 1]
    f = np.linspace(0, 8000, len(spectrum))
    delayed = spectrum * circuit(AMPLIFIED, f) * np.exp(-2j * np.pi * f * clean.info.latency)
    expected = np.fft.irfft(delayed)[200:] * 0.8 / LSB
    assert np.std(clean.codes[200:, 0] - expected) < 0.1 * np.std(expected)
    spikes = abs(expected) > 40
    assert spikes.sum() > 20 and noisy.overloads == noisy.saturations == 0
    assert np.corrcoef(noisy.codes[200:, 0][spikes], expected[spikes])[0, 1] > 0.98


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        ADC.replace(
            stages=[1.5, 2.5, 1.5],
            comparator_offset="80mV",
            mismatch="2%",
            fraction_bits=2,
            weights=[[-8.5, 9], [-6, -4.25, -2, 2.25, 4, 6.5], [-1, 0.75]],
        ),
        pytest.param(ADC.replace(stages=[1.5, 1.5]), marks=pytest.mark.exhaustive),
        pytest.param(
            AMPLIFIED.replace({"bp1.low": 2, "bp1.swing": "10mV", "stages": [2.5, 2.5]}),
            marks=pytest.mark.exhaustive,
        ),
    ],
    ids=["odd count, bubbles, weights", "shortest", "slow pole, saturating"],
)
def test_other_structures_match_their_model_in_icarus(design):
    source = tone("1703Hz", 1.3 * design.full_scale).with_offset(design.full_scale / 4)
    assert neuroadc.cosim(design, source.with_duration("4ms"), simulator="icarus")["passed"]


class EarlyAligner(DigitAligner):
    """Gives the first stage's digit with no delay."""

    def __init__(self, plan):
        super().__init__(plan)
        self.sound = DigitAligner(plan)

    def elaborate(self, platform):
        m = Module()
        m.submodules.sound = self.sound
        for name in self.signature.members:
            outer, inner = getattr(self, name), getattr(self.sound, name)
            m.d.comb += (
                outer.eq(inner) if name.startswith(("aligned", "valid")) else inner.eq(outer)
            )
        m.d.comb += self.aligned1.eq(self.digit1)
        return m


@pytest.mark.slow
def test_a_fault_in_the_back_end_shows_in_the_closed_loop(monkeypatch):
    monkeypatch.setattr(neuroadc.frontends.pipeline.control, "DigitAligner", EarlyAligner)
    result = neuroadc.cosim(ADC, tone("1703Hz", "390mV").with_duration("2ms"), simulator="icarus")
    assert result["difference"]["signal"] == "raw"


@pytest.mark.slow
@pytest.mark.exhaustive
def test_calibration_on_the_virtual_board_finds_the_models_weights():
    design = ADC.replace(gain_error="3%")
    found = [calibrate(design, duration="0.15s", engine=e)["weights"] for e in ("model", "rtl")]
    assert found[0] == found[1]


@pytest.mark.slow
def test_the_command_writes_a_design_that_runs(tmp_path):
    out = tmp_path / "calibrated.toml"
    command = ["calibrate", "pipeline", "--set", "gain_error=3%", "--seed", "2", "--json"]
    printed = subprocess.check_output([sys.executable, "-m", "neuroadc", *command, "--out", out])
    figures = json.loads(printed)
    assert figures["sndr_db"] > figures["sndr_before_db"] + 5
    assert sndr(out, seed=2) > sndr(ADC.replace(gain_error="3%"), seed=2) + 5
