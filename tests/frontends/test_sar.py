"""The SAR converter, against the textbook's formulas."""

import numpy as np
import pytest
from stepped_channel import differences

import neuroadc
from neuroadc.base.errors import DesignError
from neuroadc.frontends.design import Design
from neuroadc.runs.stream import Stream, stimulus_of

slow, exhaustive = pytest.mark.slow, pytest.mark.exhaustive
RATE = 100e3


def sar(bits=12, **keys):
    return Design("sar", "sar", {"rate": RATE, "full_scale": 1.2, "bits": bits, **keys})


def measured(design, share=1.0, **options):
    tone = neuroadc.tone(RATE / 9.7312, share * design.full_scale).with_duration(0.3)
    return neuroadc.measure(neuroadc.run(design, tone, **options))


@slow
@pytest.mark.parametrize(
    "bits", [pytest.param(n, marks=[exhaustive] * (n not in (6, 16))) for n in range(6, 17)]
)
def test_an_ideal_one_has_six_decibels_a_bit(bits):
    for engine in ("float", "model"):
        found = measured(sar(bits), engine=engine)
        assert found.sndr_db == pytest.approx(6.02 * bits + 1.76, abs=0.3)


@slow
@pytest.mark.parametrize("keys", [{}, {"redundancy": 2}, {"capacitors": [26, 16, 9, 6, 3, 2, 1]}])
def test_an_ideal_one_rounds_down(keys):
    design = sar(6, **keys)
    tone = neuroadc.tone(137, 1.3).with_duration(0.02)
    lsb = stimulus_of(Stream(design, tone)).setup.frontend.spec.input_lsbs[0]
    wanted = neuroadc.trace(design, tone)["stimulus"] * lsb / (1.2 / 32)
    result = neuroadc.run(design, tone)
    assert np.abs(result.codes[:, 0] - np.clip(wanted - 0.5, -32, 31)).max() < 0.51
    assert result.flags[np.abs(wanted) > 32].all() and not result.flags[np.abs(wanted) < 30].any()


@slow
def test_dnl_over_dies_has_the_textbooks_spread():
    """The step into a code whose lowest k + 1 bits switch has σ √(2^(k+1) - 1)."""
    ramp = neuroadc.array(np.linspace(-1.3, 1.3, 1 << 14), RATE)
    result = neuroadc.run(sar(6, mismatch="2%", channels=200), ramp)
    inner = result.codes[200:-200].T
    widths = np.array([np.bincount(codes + 32, minlength=64)[1:-1] for codes in inner])
    dnl = widths / widths.mean(axis=1, keepdims=True) - 1
    for code, switched in ((31, 63), (15, 31), (7, 15)):
        assert dnl[:, code - 1].std() == pytest.approx(0.02 * np.sqrt(switched), rel=0.15)


@slow
@pytest.mark.parametrize(
    ("keys", "rms"),
    [
        ({"unit_capacitance": "0.004fF"}, np.sqrt(1.380649e-23 * 300 / (4096 * 4e-18))),
        ({"comparator_noise": "200uV"}, 200e-6),
    ],
)
def test_noise_adds_to_the_quantization(keys, rms):
    wanted = np.hypot(rms, 2.4 / 4096 / np.sqrt(12))
    assert measured(sar(**keys), 0.9).noise_rms == pytest.approx(wanted, rel=0.06)


@slow
def test_redundancy_forgives_incomplete_settling():
    plain, redundant = (sar(redundancy=n, tau=1 / RATE / (13 + n) / 3.5) for n in (0, 3))
    assert measured(plain).sndr_db < 62
    assert measured(redundant).sndr_db > 73


@slow
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=exhaustive)])
def test_calibration_wins_back_all_but_two_decibels(seed):
    design = sar(redundancy=2, mismatch="10%")
    assert measured(design, 0.99, seed=seed).sndr_db < 68
    assert measured(neuroadc.calibrate(design, seed=seed), 0.99, seed=seed).sndr_db > 72


@slow
def test_the_amplifier_has_its_corners_and_blocks_an_offset():
    design = neuroadc.load_design("lna-sar").ideal()
    for hertz in (100, 300, 1700, 9000):
        source = neuroadc.tone(hertz + 0.37, "500uV").with_offset("50mV").with_duration(0.5)
        found = neuroadc.measure(neuroadc.run(design, source))
        gain = hertz / np.hypot(hertz, 300) * 10e3 / np.hypot(hertz, 10e3) * 1.03
        assert found.amplitude == pytest.approx(500e-6 * gain, rel=0.03)
        assert abs(found.dc) < 3e-6


@slow
def test_the_gateware_is_bit_exact():
    flaws = {
        "mismatch": "3%",
        "tau": "300ns",
        "comparator_noise": "5mV",
        "comparator_offset": "9mV",
    }
    design = sar(8, redundancy=2, fraction_bits=3, unit_capacitance="1fF", **flaws)
    stimulus = stimulus_of(Stream(design, neuroadc.tone(3e3, 1.3).with_duration(40 / RATE), seed=2))
    assert differences(stimulus.setup, next(stimulus.blocks(1 << 10))[:, 0]) == {}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"capacitors": [8, 4, 2]}, "4 to 24 decisions"),
        ({"capacitors": [9, 4, 2, 1]}, "no code stands for"),
        ({"capacitors": [7, 4, 2, 1, 1], "redundancy": 1}, "not both"),
        ({"capacitors": [7, 4, 2, 1]}, "set fraction_bits"),
        ({"weights": [8, 4, 2, 1]}, "need `fraction_bits`"),
        ({"weights": [9, 4, 2, 1], "fraction_bits": 2}, "sum to under 16"),
        ({"clocks_per_sample": 6}, "4 decisions need at least 10"),
        ({"amplifier.gain": 10, "amplifier.low": "20kHz"}, "`amplifier.low` must be under"),
    ],
)
def test_a_wrong_one_gets_one_message(keys, message):
    with pytest.raises(DesignError, match=message):
        sar(4, **keys)
