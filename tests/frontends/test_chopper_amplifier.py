"""The chopper amplifier, against circuit theory and the paper's equations."""

import numpy as np
import pytest
from amaranth.hdl import Module
from open_loop import probed
from stepped_channel import differences

import neuroadc
import neuroadc.frontends.chopper_amplifier.control
from neuroadc.analog_models import noise
from neuroadc.analog_models.noise import TAPS
from neuroadc.base.errors import DesignError
from neuroadc.frontends.design import frontend_of
from neuroadc.frontends.setup import Setup
from neuroadc.hdl.chopper_clocks import ChopperClocks
from neuroadc.measurement import band_noise, tone_amplitude, two_tone
from neuroadc.papers.experiments import Bench, experiments_of

PRESETS = ("ccia-delta-sigma", "chopper-amp")
SHORTED = neuroadc.tone("1kHz", 0)


def ideal(preset="chopper-amp", **keys):
    return neuroadc.load_design(preset).ideal().replace(amplifier=keys)


def response(design, frequency, seconds):
    """The complex gain, on the time axis that the result claims."""
    result = neuroadc.run(design, neuroadc.tone(frequency, "10mV").with_duration(seconds))
    late = result.times > seconds / 2
    angle = 2 * np.pi * frequency * result.times[late]
    basis = np.column_stack((np.sin(angle), np.cos(angle), angle**0, angle, angle**2))
    sine, cosine, *_ = np.linalg.lstsq(basis, result.volts[late, 0], rcond=None)[0]
    return (sine + 1j * cosine) / 10e-3


def probe(design, source, name):
    return neuroadc.trace(design, source)[name] * design.facts[f"{name}_lsb"]


@pytest.mark.parametrize(
    ("preset", "keys", "corner"),
    [
        ("ccia-delta-sigma", {}, 12e3),
        ("chopper-amp", {}, 5e3),
        ("chopper-amp", {"gain": "38dB", "bandwidth": "1kHz"}, 1e3),
    ],
)
def test_the_band_is_one_pole_in_size_and_in_phase(preset, keys, corner):
    for frequency in (300, 3000):
        expected = 1 / (1 + 1j * frequency / corner)
        assert response(ideal(preset, **keys), frequency, 0.04) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("code", [0, 4, 15])
def test_the_servo_is_an_integrator_behind_a_pole_that_the_width_code_sets(code):
    first, second = (code * 0.5e-9 * rate / 350e3 for rate in (23437.5, 23437.5 / 32))  # siemens
    s = 2j * np.pi * 3
    loop = 2 * first / (first + second + s * 6e-12) * second / (s * 12e-12)
    found = response(ideal(electrode_resistance=0, width_code=code), 3, 2)
    assert found == pytest.approx(1 / (1 + loop), abs=0.002)


@pytest.mark.parametrize(("resistance", "frequency"), [(200e6, 10), (5e6, 50), (200e6, 100)])
def test_the_electrode_and_the_bare_chopper_are_a_divider(resistance, frequency):
    chopper = 1 / (2 * 1e-12 * 23437.5)
    electrode = 1 / (1 / resistance + 2j * np.pi * frequency * 1e-9)
    design = ideal(aux_path=False, width_code=0, electrode_resistance=resistance)
    expected = chopper / (chopper + electrode) / (1 + 1j * frequency / 5e3)
    assert response(design, frequency, 0.6) == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize(
    ("keys", "share"),
    [
        ({"chopping": False}, 0),
        ({"aux_path": False}, 1),
        ({"storage_assist": False, "aux_chopping": False}, 0.01 + np.exp(-2)),
        ({"aux_chopping": False}, 0.01 + np.exp(-2) / 9),
        ({}, 0.01 + np.exp(-2) / 9 + 15e-3 / 4),
    ],
)
def test_the_electrode_current_follows_equation_7(keys, share):
    two_time_constants = 2 * 32 * 23437.5 / (2 * np.pi)
    design = ideal(electrode_resistance=0, buffer_gain=40, buffer_bandwidth=two_time_constants)
    source = SHORTED.with_offset("40mV").with_duration("5ms")
    charge = probe(design.replace(amplifier=keys), source, "electrode_charge")[-640:]
    assert charge.mean() * 375e3 == pytest.approx(share * 40e-3 * 2e-12 * 23437.5, 0.005, 1e-18)


def test_the_buffer_offset_follows_equations_5_and_6():
    design, source = ideal(buffer_offset="5mV", buffer_gain="100dB"), SHORTED.with_duration("50ms")
    stopped = design.replace(amplifier={"aux_chopping": False, "buffer_bandwidth": "10MHz"})
    gain = 2 * 200e6 * 1e-12 * 23437.5
    assert probe(stopped, source, "pin")[1000:] == pytest.approx(gain * 5e-3, rel=0.005)
    ripple = probe(design, source, "pin")[1000:]
    assert abs(ripple.mean()) < 2e-6
    expected = 5e-3 * 4 / np.pi**2 * 1e-3 * 4
    assert tone_amplitude(ripple, 23437.5 / 4, 375e3) == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("engine", ["model", "float"])
def test_a_run_starts_settled_within_the_offset_range_and_says_when_it_is_beyond(engine):
    def run(design, offset):
        return neuroadc.run(design, SHORTED.with_offset(offset).with_duration(0.3), engine=engine)

    for offset in (0.1, -0.1):
        result = run(ideal("ccia-delta-sigma"), offset)
        assert np.abs(result.volts[result.times > 5e-3]).max() < 6e-6
        assert not result.flags.any()
    result = run(ideal("ccia-delta-sigma", electrode_resistance=0), 0.15)
    assert result.volts[-1, 0] == pytest.approx(0.15 - 0.11, rel=0.001)
    assert result.saturations > 0


def test_a_large_tone_starts_without_a_flag_and_one_beyond_the_swing_is_clipped():
    design = ideal("ccia-delta-sigma", swing="0.5V")
    for frequency in (400, 1000, 4500):
        source = neuroadc.tone(frequency, "125mV").with_duration("10ms")
        assert not neuroadc.run("ccia-delta-sigma", source).flags.any()
    result = neuroadc.run(design, neuroadc.tone(100, "100mV").with_duration("30ms"))
    assert result.volts.max() == pytest.approx(0.5 / 10 ** (17.9 / 20), rel=0.01)
    assert result.saturations > 0


def test_flicker_noise_comes_back_when_the_chopping_stops():
    design, source = ideal(flicker_noise="5uV/rtHz"), SHORTED.with_duration("2s")
    chopped, stopped = (
        band_noise(neuroadc.run(design.replace(amplifier={"chopping": on}), source), band=(10, 500))
        for on in (True, False)
    )
    assert stopped == pytest.approx(5e-6 * np.sqrt(np.log(500 / 10)), rel=0.1)
    # Enz and Temes: what is left is white, at 0.85 of the flicker density at the chopping clock.
    # Ours has about half that power, since the generator's slow octaves all have a null there.
    assert 0.6 < chopped / (5e-6 * np.sqrt(0.85 * 490 / 23437.5)) < 1


@pytest.mark.parametrize(("frequency", "corner"), [(101, None), (1003, None), (1003, 1500)])
def test_the_third_harmonic_is_a_quarter_of_the_cubic_and_rises_above_its_corner(frequency, corner):
    design = ideal("ccia-delta-sigma", cubic="1%", distortion_corner=corner)
    source = neuroadc.tone(frequency, design.full_scale / 2).with_duration(0.2)
    shape = np.hypot(1, 3 * frequency / (corner or np.inf)) / np.hypot(1, 3 * frequency / 12e3)
    expected = design.full_scale / 2 * 0.01 / 2**2 / 4 * shape
    found = tone_amplitude(neuroadc.run(design, source), 3 * frequency)
    assert found == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("on", [False, True])
def test_the_common_mode_that_is_not_cancelled_modulates_the_gain(on):
    design = ideal("ccia-delta-sigma", common_mode_slope=0.1, cancellation_error="2%", cmrr="60dB")
    source = neuroadc.tone(200, "20mV").with_common_mode(900, "300mV").with_duration(0.2)
    result = neuroadc.run(design.replace(amplifier={"cancellation": on}), source)
    residue = 0.3 * abs(1 - on * 0.98 / (1 + 1j * 900 / 30e3))
    assert tone_amplitude(result, 700) == pytest.approx(20e-3 * 0.1 * residue / 2, rel=0.02)
    assert tone_amplitude(result, 900) == pytest.approx(0.3e-3, rel=0.02)


def test_common_mode_beyond_the_cancellation_saturates_it_and_distorts():
    source = neuroadc.tone(1000, "1mV").with_tone(900, "40mV").with_duration(0.2)
    within, beyond = (
        neuroadc.run("ccia-delta-sigma", source.with_common_mode(900, size))
        for size in ("700mVpp", "1.1Vpp")
    )
    assert within.saturations == 0 < beyond.saturations
    assert two_tone(within, 1000, 900).sir_db > two_tone(beyond, 1000, 900).sir_db + 15


def test_it_records_deep_brain_stimulation_on_an_offset_under_common_mode(shared_data):
    volts = np.load(shared_data / "dbs-ecog-lfp" / "ecog_lfp_data.npy")[0, :3000] * 1e-3
    source = neuroadc.array(volts, "1kHz")
    clean = neuroadc.run(ideal("ccia-delta-sigma"), source)
    result = neuroadc.run(
        "ccia-delta-sigma", source.with_offset("100mV").with_common_mode("130Hz", "700mVpp")
    )
    assert not result.flags.any()
    assert clean.volts.std() == pytest.approx(volts.std(), rel=0.05)
    leak = 0.35 / np.sqrt(2) * 10 ** (-78 / 20)
    assert (result.volts - clean.volts).std() == pytest.approx(np.hypot(leak, 6.35e-6), rel=0.1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"chop_ratio": 17}, "chop_ratio` must be even"),
        ({"servo_ratio": 24}, "servo_ratio` must be a power of two"),
        ({"swing": "5V"}, "swing"),
        ({"bandwidth": "1MHz"}, "bandwidth"),
        ({"width_code": 16}, "width_code"),
        ({"width_step": "1ps"}, "servo is too slow"),
        ({"servo_gain": 100}, "servo_gain"),
        ({"electrode_capacitance": "1pF"}, "electrode_capacitance"),
        ({"electrode_resistance": "100GOhm"}, "electrode_resistance"),
        ({"cancellation_range": "50mV"}, "cancellation_range"),
        ({"thermal_noise": "1mV/rtHz"}, "thermal_noise"),
        ({"cubic": 50}, "distortion"),
    ],
)
def test_what_the_emulator_cannot_hold_is_refused(keys, message):
    with pytest.raises(DesignError, match=message):
        neuroadc.load_design("chopper-amp").replace(amplifier=keys)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_12_mhz_clock_is_enough(preset):
    assert neuroadc.load_design(preset).facts["system_clock"] < 12e6


def test_the_clocks_are_the_chips_and_never_overlap():
    phases = ChopperClocks(256, 32).phases  # from 12 MHz
    at = {name: phase.at(np.arange(32 * 512)) for name, phase in phases.items()}
    rises = {name: np.count_nonzero(high & ~np.roll(high, 1)) for name, high in at.items()}
    assert (rises["amp_chop"], rises["precharge"], rises["aux_chop"]) == (32, 64, 8)
    assert (rises["servo_fast"], rises["servo_slow"]) == (32, 1)
    assert at["precharge"].mean() == 1 / 16
    assert at["precharge"][at["aux_assist"]].all()
    for one, other in (("amp_chop", "amp_chop_bar"), ("precharge", "electrode_on")):
        assert not any((at[one] & np.roll(at[other], shift)).any() for shift in (-1, 0, 1))


def test_the_noise_register_has_the_longest_period():
    def power_of_x(exponent):
        value, polynomial = 1, 1 + sum(1 << tap for tap in TAPS)
        for bit in f"{exponent:b}":
            value = int("0".join(f"{value:b}"), 2) << int(bit)
            while value >> TAPS[0]:
                value ^= polynomial << value.bit_length() - 1 - TAPS[0]
        return value

    period, primes = 2**56 - 1, (3, 5, 17, 29, 43, 113, 127, 15790321)
    assert np.prod(primes, dtype=object) == period
    assert power_of_x(period) == 1
    assert all(power_of_x(period // prime) != 1 for prime in primes)


def test_the_thermal_noise_is_white_and_each_seed_has_its_own():
    def lean(c, u):
        return {"white": noise.white(noise.Generator(c, "n", lean=True).draw()) / noise.WHITE_SIGMA}

    count = 1 << 18
    one, other = (probed(lean, np.zeros(count), seed=seed)["white"] for seed in (1, 2))
    assert one.std() == pytest.approx(1, rel=0.01)
    products = [one, one * other, *(one * np.roll(one, lag) for lag in range(1, 12))]
    assert np.abs(np.mean(products, axis=1)).max() < 4 / np.sqrt(count)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "missed"),
    [
        (
            "ccia-delta-sigma",
            ["Dynamic range, 1 to 200 Hz", "THD of the amplifier alone, 200 mVpp"],
        ),
        (
            "chopper-amp",
            ["Ripple at the electrode, buffers chopped", "Noise, 1 to 200 Hz, buffers unchopped"],
        ),
    ],
)
def test_the_published_figures_are_met_but_for_the_known_misses(preset, missed):
    bench = Bench(neuroadc.load_design(preset))
    rows = [row for experiment in experiments_of(preset) for row in experiment.rows(bench)]
    assert len(rows) > 10
    assert {row.figure for row in rows if not row.ok} == {"PSRR", *missed}


def cosimulate(spoil=lambda: None, **keys):
    """A small converter and fast clocks, so that every event comes within a few hundred samples."""
    keys = {"chop_ratio": 6, "servo_ratio": 4, "width_code": 13, **keys}
    design = neuroadc.load_design("chopper-amp").replace(
        order=1, quantizer_bits=3, out_of_band_gain=1.5, decimation=4, jitter=0, amplifier=keys
    )
    source = neuroadc.tone("4kHz", 2 * design.full_scale).with_offset("-50mV")
    source = source.with_common_mode("3kHz", "600mV").with_duration(288 / 375e3)
    spoil()
    return neuroadc.cosim(design, source, simulator="icarus", seed=3)


@pytest.mark.slow
@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "keys",
    [
        {"gain": "36dB", "storage_assist": False, "cancellation": False},
        {"chopping": False, "electrode_resistance": 0},
        {"aux_path": False, "chop_ratio": 64},
        {"aux_chopping": False, "chop_ratio": 64},
    ],
)
def test_the_gateware_matches_the_model_beyond_the_presets(keys):
    assert cosimulate(**keys)["difference"] is None


class NoSlowTrigger(ChopperClocks):
    def elaborate(self, platform):
        m = Module()
        m.submodules.sound = sound = ChopperClocks(self.half_period, self.servo_ratio)
        for name in set(self.phases) - {"servo_slow"}:
            m.d.comb += getattr(self, name).eq(getattr(sound, name))
        return m


@pytest.mark.slow
def test_the_core_follows_the_back_ends_wires_so_a_lost_trigger_shows(monkeypatch):
    def spoil():
        control = neuroadc.frontends.chopper_amplifier.control
        monkeypatch.setattr(control, "ChopperClocks", NoSlowTrigger)

    difference = cosimulate(spoil, gain="36dB")["difference"]
    # The first slow pulse, of one in 24 samples, after the 128 in which the input is held off.
    assert (difference["signal"], difference["sample"]) == ("servo_filter", 6 * 24 + 1)


def test_the_opamps_offset_is_a_ripple_which_the_filter_takes_away():
    def ripple(**keys):
        volts = probe(ideal(offset="1mV", **keys), SHORTED.with_duration("10ms"), "adc_input")
        return tone_amplitude(volts[-1600:], 23437.5, 375e3)

    square = 4 / np.pi * 1e-3 * 10 ** (25.7 / 20)
    assert ripple() == pytest.approx(square / abs(1 + 23437.5j / 5e3), rel=0.03)
    assert ripple(ripple_corner="830Hz") < 1e-3 * ripple()


@pytest.mark.parametrize("frequency", [300, 3000])
def test_the_ripple_filter_blocks_the_signal_only_when_the_chopper_is_stopped(frequency):
    plain = 1 / (1 + 1j * frequency / 5e3)
    for chopping, expected in ((True, plain), (False, plain / (1 + 830 / (1j * frequency)))):
        design = ideal(ripple_corner="830Hz", chopping=chopping, electrode_resistance=0)
        assert response(design, frequency, 0.04) == pytest.approx(expected, rel=0.01)


def test_with_the_chopper_stopped_the_offset_shows_at_the_output():
    design = ideal(offset="1mV", chopping=False, width_code=0)
    assert neuroadc.run(design, SHORTED.with_duration("10ms")).volts[-20:].mean() == pytest.approx(
        1e-3, rel=0.01
    )


@pytest.mark.parametrize("frequency", [110, 900])
def test_the_inputs_own_slope_mixes_whatever_the_frequency_and_the_cancellation(frequency):
    source = neuroadc.tone(frequency, "40mV").with_common_mode(frequency, "0.3V")
    result = neuroadc.run(
        ideal(input_slope=0.01, electrode_resistance=0), source.with_duration(0.2)
    )
    expected = 0.04 * 0.3 * 0.01 / 2 / abs(1 + 2j * frequency / 5e3)
    assert tone_amplitude(result, 2 * frequency) == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
def test_the_gateware_of_a_modulating_amplifier_is_its_model():
    keys = {"offset": "2mV", "ripple_corner": "830Hz"}
    frontend = frontend_of(neuroadc.load_design("chopper-amp").replace(amplifier=keys))
    words = np.rint(1e6 * np.sin(np.arange(200)[:, None] / [9, 13])).astype(np.int32)
    assert differences(Setup(frontend, 1, direct=True), words) == {}
