"""The electrodes before every front end, against the divider that they make."""

import numpy as np
import pytest

import neuroadc
from neuroadc import load_design, run, tone
from neuroadc.base.errors import DesignError
from neuroadc.frontends.parameters import Electrode
from neuroadc.measurement import band_noise, tone_amplitude
from neuroadc.runs.stream import Stream, stimulus_of
from neuroadc.signals.electrode import Electrodes

KEYS = {
    "series_resistance": 1e5,
    "resistance": 2e7,
    "capacitance": 2e-10,
    "input_resistance": 1e8,
    "input_capacitance": 1e-10,
    "temperature": 0,
}


def impedance(frequency):
    return 1e5 + 1 / (1 / 2e7 + 2j * np.pi * frequency * 2e-10)


def divider(frequency, size=1):
    return 1 / (1 + size * impedance(frequency) * (1e-8 + 2j * np.pi * frequency * 1e-10))


def behind(preset="ct-delta-sigma", **keys):
    return load_design(preset).ideal().replace(electrode={**KEYS, **keys})


@pytest.mark.slow
@pytest.mark.parametrize("preset", neuroadc.presets())
def test_every_front_end_loses_what_the_divider_takes(preset):
    design = behind(preset)
    frequency, plain = design.band[1] / 7.3, load_design(preset).ideal()
    plain = plain.replace({k: 0 for k in plain if k == "amplifier.electrode_resistance"})
    source = tone(frequency, design.full_scale / 2).with_duration(30 / frequency + 0.02)
    found, whole = (tone_amplitude(run(one, source), frequency) for one in (design, plain))
    assert found / whole == pytest.approx(abs(divider(frequency)), rel=0.01)


def test_an_offset_starts_settled_behind_the_two_resistances():
    volts = run(behind(), tone(100, 0).with_offset(0.5).with_duration("20ms")).volts[-200:]
    np.testing.assert_allclose(volts, 0.5 * abs(divider(0)), rtol=1e-4)


def test_the_chopper_amplifier_loads_it_with_its_own_input():
    design = load_design("ccia-delta-sigma").ideal()
    design = design.replace({"electrode.series_resistance": 2e7, "amplifier.aux_path": False})
    found = tone_amplitude(run(design, tone(100, "10mV").with_duration(0.1)), 100)
    assert found == pytest.approx(0.01 / (1 + 2e7 * 2 * 25e3 * 1e-12), rel=0.01)


def test_imbalance_turns_mains_into_signal():
    source = tone(50, 0).with_common_mode(50, "1V").with_duration(0.4)
    found = tone_amplitude(run(behind(imbalance="10%"), source), 50)
    assert found == pytest.approx(abs(divider(50) - divider(50, 1.1)), rel=0.01)
    assert np.abs(run(behind(), source).volts[100:]).max() < 2e-5


@pytest.mark.parametrize("on_call", [False, True])
def test_imbalance_turns_a_stimulations_common_mode_into_signal(on_call):
    def words(design, differential, common):
        sizes = {"amplitude": differential, "common_mode": common}
        source = neuroadc.scene("stimulation", start="5ms", **sizes)
        if on_call:
            source = tone(50, 0).with_stimulation(times=[5e-3], **sizes)
        blocks = stimulus_of(Stream(design, source.with_duration("30ms"))).blocks(1 << 16)
        return next(blocks)[:, 0, 0]

    plain = load_design("ct-delta-sigma")
    keys = {"series_resistance": 1e6, "input_resistance": 1e8, "imbalance": 1, "temperature": 0}
    design, leak = plain.replace(electrode=keys), 1 / 1.01 - 1 / 1.02
    found = words(design, 0, 0.5) - words(design, 0, 1e-9)
    expected = words(plain, 0.5 * leak, 0) - words(plain, 1e-9, 0)
    assert np.abs(expected).max() > 500
    np.testing.assert_allclose(found, expected, atol=4)


def test_the_noise_is_that_of_the_real_part_of_what_the_inputs_see():
    design = behind(temperature=310, input_resistance="unset")
    result, f = run(design, tone(50, 0).with_duration(4)), np.linspace(10, 300, 1000)
    seen = 1 / (1 / impedance(f) + 2j * np.pi * f * 1e-10)
    expected = np.sqrt(np.trapezoid(2 * 4 * 1.380649e-23 * 310 * seen.real, f))
    assert band_noise(result, band=(10, 300)) == pytest.approx(expected, rel=0.08)


def test_the_offset_is_a_random_walk_of_each_channels_own_whatever_the_blocks():
    def walked(size, channels):
        electrodes = Electrodes(Electrode(drift="1mV"), 100, [0] * len(channels), 7, channels)
        parts = [electrodes(np.zeros((size, len(channels), 2))) for _ in range(400 // size)]
        return np.concatenate(parts)[..., 0]

    many = walked(400, range(500))
    assert many[[99, 399]].std(axis=1) == pytest.approx([1e-3, 2e-3], rel=0.1)
    assert np.array_equal(walked(25, [3])[:, 0], many[:, 3])


def test_a_board_is_sent_the_words_and_does_not_make_the_tone_itself():
    assert stimulus_of(Stream(behind(), tone(50, 0.1))).generated is None


def test_a_capacitor_alone_is_refused():
    with pytest.raises(DesignError, match="needs the `resistance`"):
        load_design("pipeline").replace({"electrode.capacitance": "1nF"})
