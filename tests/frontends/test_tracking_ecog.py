import numpy as np
import pytest
from amaranth.hdl import Module
from open_loop import traced

import neuroadc
import neuroadc.frontends.tracking_ecog.control
from neuroadc import NeuroadcError, measure, run, tone
from neuroadc.hdl.dac_register import DacRegister

CHIP = neuroadc.load_design("tracking-ecog")
RATE, ELEMENT = 153_600, 301.37e-3 / 5
TONE = tone("37.5Hz", "240mV")
SHORTED = tone("37.5Hz", 0)
MODES = ["high-pass", "low-pass"]
ENGINES = ["model", pytest.param("float", marks=pytest.mark.slow)]


def raw_sndr(design, seed=0):
    return measure(run(design, TONE.with_duration(0.5), raw=True, seed=seed)).sndr_db


def test_the_ideal_loop_reaches_105_db():
    assert raw_sndr(CHIP.ideal()) >= 105


@pytest.mark.parametrize("seed", range(3))
def test_matching_recovers_what_one_percent_of_mismatch_costs(seed):
    die = CHIP.ideal().replace(mismatch="1%")
    assert raw_sndr(die.replace(dem="off"), seed) < 65
    for settings in ({"dem": "tree"}, {"dem": "tree", "dither": True}, {"dem": "dwa"}):
        assert raw_sndr(die.replace(**settings), seed) > 100


def test_the_preset_has_the_chips_sndr_and_noise():
    result = run(CHIP, TONE.with_duration(3))
    found = measure(result)
    assert found.sndr_db == pytest.approx(88.1, abs=1.5)
    assert found.noise_rms == pytest.approx(5.23e-6, rel=0.1)
    assert result.overloads == result.saturations == 0


def test_low_pass_mode_shows_the_flicker_noise_that_chopping_removed():
    def noise(mode, seed):
        return measure(run(CHIP.replace(mode=mode), SHORTED.with_duration(3.41), seed=seed))

    assert noise("high-pass", 0).noise_rms == pytest.approx(5.23e-6, rel=0.1)
    low = np.mean([noise("low-pass", seed).noise_rms for seed in range(4)])
    assert low == pytest.approx(19.32e-6, rel=0.1)


def test_chopping_removes_the_amplifiers_offset():
    design = CHIP.ideal().replace(amplifier_offset="5mV")
    high, low = (measure(run(design.replace(mode=m), TONE.with_duration(0.3))).dc for m in MODES)
    assert abs(low) > 1e-3
    assert abs(high) < 1e-6


@pytest.mark.parametrize("sign", [-1, 1])
def test_the_filter_has_the_papers_transfer_function(sign):
    design = CHIP.ideal().replace(mode="high-pass" if sign < 0 else "low-pass", swing="3V")
    found = traced(design, 0.1 * np.sin(np.arange(200) / 17) + 0.003, exact=True)
    y = np.r_[found["amplifier"], 0]
    stage = np.r_[0, 0.6 * float(sign) ** np.arange(1, len(y))]  # A's impulse response
    first = np.convolve(stage, y)[: len(y)]
    x = (np.convolve(stage, first)[: len(y)] + 2 * first + sign * np.r_[0, y[:-1]])[1:]
    np.testing.assert_allclose(found["x1"], first[1:], atol=1e-12)
    highs = (0.8 * x[:, None] >= (np.arange(4) - 1.5) * ELEMENT).sum(axis=1)
    np.testing.assert_array_equal(found["decisions"], (1 << highs) - 1)
    assert np.ptp(highs) > 1


def test_the_dac_and_the_filter_carry_the_signal_at_half_the_rate():
    source = SHORTED.with_offset("200mV").with_duration(0.02)
    trace = {name: values[1024:] for name, values in neuroadc.trace(CHIP, source).items()}
    carrier = 1 - 2 * trace["chop"]
    assert (carrier[1:] == -carrier[:-1]).all()
    level = ((trace["dac"][:, None] >> np.arange(10) & 1).sum(axis=1) - 5) * ELEMENT
    assert np.mean(level * carrier) == pytest.approx(0.2, abs=1e-3)
    assert abs(np.mean(level)) < ELEMENT / 4
    # A pole at fs/2: each sample of the first stage is minus the last, less the amplifier's output.
    assert np.abs(trace["x1"][1:] + trace["x1"][:-1] + trace["amplifier"][1:]).max() <= 1


@pytest.mark.parametrize("engine", ENGINES)
def test_the_cubic_term_gives_the_third_harmonic_of_theory(engine):
    design = CHIP.ideal().replace(cubic="0.4%")
    found = measure(run(design, TONE.with_duration(0.5), engine=engine))
    assert found.sfdr_db == pytest.approx(-20 * np.log10(0.004 / 4 * (240 / 301.37) ** 2), abs=0.1)
    assert found.spur_frequency == pytest.approx(112.5, abs=0.1)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("mode", MODES)
def test_the_loop_locks_again_after_steps_and_overload(mode, engine):
    hold = 256
    steps = np.random.default_rng(2).uniform(-0.26, 0.26, 100)
    levels = np.r_[0.24, -0.24, 0.4, -0.24, -0.4, 0.24, 0.4, 0, 0.4, -0.4, 0.1, steps]
    source = neuroadc.array(np.repeat(levels, hold), RATE)
    result = run(CHIP.replace(mode=mode), source, raw=True, engine=engine)
    volts, flags = result.volts.reshape(-1, hold), result.flags.reshape(-1, hold)
    inside = np.abs(levels) < 0.3
    assert np.abs(np.diff(result.codes[:, 0])).max() == 2
    assert (flags[1] & neuroadc.SATURATED).any()
    assert (flags[~inside, 20:] & neuroadc.OVERLOAD).all()
    assert (volts[~inside, 20:] * np.sign(levels[~inside, None]) > 0.3).all()
    assert not flags[inside, 20:].any()
    means = np.average(volts[inside, 20:], axis=1, weights=np.hanning(hold - 20))
    # Mismatch makes a gain error, and in low-pass mode the amplifier's offset shows.
    np.testing.assert_allclose(means, levels[inside], atol=2e-3)


def test_the_stated_latency_is_right_to_a_tenth_of_a_modulator_sample():
    result = run(CHIP.ideal(), tone("200Hz", "200mV").with_duration(0.3))
    settled = result.times > result.info.settling
    turned = result.volts[settled, 0] * np.exp(-2j * np.pi * 200 * result.times[settled])
    phase = np.angle(1j * np.average(turned, weights=np.hanning(len(turned))))
    assert abs(phase) / (2 * np.pi * 200) < 0.1 / RATE


def test_human_ecog_on_200_mv_comes_out_within_the_noise(shared_data):
    path = shared_data / "ecog-human-m1" / "sample_data_1.npy"
    result = run(CHIP, neuroadc.recording(path, rate="1kHz", scale="1uV").with_offset("200mV"))
    # The recording at the output's instants, by its Fourier series: 10 s hold 8000 of them.
    lines = np.fft.rfft(np.load(path) * 1e-6)[:4001] * 0.8
    lines *= np.exp(-2j * np.pi * np.arange(4001) / 10 * result.info.latency)
    expected, volts = np.fft.irfft(lines)[80:-80], result.volts[80:-80, 0]
    assert volts.mean() - expected.mean() == pytest.approx(0.2, rel=0.003)
    assert expected.std() > 150e-6
    assert neuroadc.band_noise(volts - expected, 800, band=(0, 300)) < 1.1 * 5.23e-6
    assert result.overloads == 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"elements": 9}, "even number of elements"),
        ({"comparators": 3}, "even number of comparators"),
        ({"amplifier_tau": "1ms"}, "`amplifier_tau` can be at most"),
        ({"swing": "1mV"}, "`swing` must be from"),
        ({"amplifier_offset": "10V"}, "lower `amplifier_offset`"),
        ({"comparator_offset": "10V"}, "lower `comparator_offset`"),
        ({"thermal_noise": "1mV/rtHz"}, "`thermal_noise` is"),
    ],
)
def test_impossible_designs_are_refused(settings, message):
    with pytest.raises(NeuroadcError, match=message):
        run(CHIP.replace(**settings), SHORTED.with_duration(0.01))


def rough_cosim(design):
    """Steps, overload and saturation in every clock of a short run."""
    levels = np.repeat([0.1, -0.8, 1.3, 0, -1.3, 0.8], 64) * design.full_scale
    return neuroadc.cosim(design, neuroadc.array(levels, RATE), simulator="icarus", seed=3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"mode": "low-pass", "dither": True, "comparator_offset": "30mV", "amplifier_tau": "3us"},
        {"elements": 16, "comparators": 6, "osr": 64, "dem": "dwa", "cubic": "0.5%", "swing": 2},
    ],
)
def test_the_gateware_is_bit_exact_away_from_the_preset(settings):
    assert rough_cosim(CHIP.replace(**settings))["difference"] is None


class UnchoppedBit(DacRegister):
    def elaborate(self, platform):
        m = Module()
        with m.If(self.load):
            m.d.sync += self.held.eq(self.select)
        m.d.comb += self.dac.eq(self.held ^ self.chop.replicate(self.elements - 1))
        return m


@pytest.mark.slow
def test_an_element_that_misses_the_chopper_fails_the_closed_loop(monkeypatch):
    monkeypatch.setattr(neuroadc.frontends.tracking_ecog.control, "DacRegister", UnchoppedBit)
    difference = rough_cosim(CHIP)["difference"]
    assert (difference["signal"], difference["sample"]) == ("dac", 0)
