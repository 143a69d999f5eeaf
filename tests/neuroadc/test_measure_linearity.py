import json

import numpy as np
import pytest
from synthetic_runs import make_result

from neuroadc.base.errors import InputError
from neuroadc.measurement import RecordTooShort, linearity, two_tone


def converter():
    """The 255 transitions of a bowed 8-bit converter in which code 100 is missing."""
    levels = np.arange(255.0)
    levels += 0.8 * np.sin(levels * np.pi / 254) + np.random.default_rng(0).uniform(-0.2, 0.2, 255)
    levels[100] = levels[99]
    return (levels - levels[0]) * 254 / (levels[-1] - levels[0])


def sine(cycles, length=60000):
    return 125 + 135 * np.sin(2 * np.pi * cycles * np.arange(length) / length + 1)


@pytest.mark.parametrize(
    ("stimulus", "wave"),
    [("sine", sine(1009)), ("sine", sine(12.3)), ("ramp", np.linspace(-9, 270, 60000))],
)
def test_histogram_finds_the_transitions(stimulus, wave):
    levels = converter()
    codes = np.searchsorted(levels, wave) - 128
    found = linearity(make_result(codes, bits=8, lsb=1.0), stimulus=stimulus)
    np.testing.assert_array_equal(found.codes, np.arange(-127, 127))
    # A count is off by 0.4 rms at each of 25 passes, in 140 hits: 0.014 LSB rms.
    np.testing.assert_allclose(found.dnl, np.diff(levels) - 1, atol=0.05)
    np.testing.assert_allclose(found.inl, levels[:-1] - np.arange(254), atol=0.05)
    assert found.missing_codes == (100 - 128,)
    assert json.loads(json.dumps(found.as_dict(), allow_nan=False))["max_dnl"] == found.max_dnl


@pytest.mark.parametrize(
    ("wave", "stimulus", "message"),
    [
        (sine(101, 4000), "sine", "at least 1[0-9]{4} samples"),
        (sine(3750), "sine", "same few phases"),
        (np.linspace(-9, 270, 60000), "sine", "do not follow a sine"),
        (sine(1009), "ramp", "not a ramp"),
        (np.zeros(99), "sine", "fewer than four codes"),
        (sine(1009), "noise", "sine or ramp"),
    ],
)
def test_histogram_refuses_what_would_mislead(wave, stimulus, message):
    with pytest.raises(InputError, match=message):
        linearity(np.searchsorted(converter(), wave), stimulus=stimulus)


def test_histogram_refuses_volts():
    with pytest.raises(InputError, match="integer codes"):
        linearity(sine(1009))


def tones(seconds, interferer=900.0, clock=1.0):
    phase = 2 * np.pi * clock * np.arange(round(seconds * 20e3)) / 20e3
    return 1e-3 * np.sin(1000 * phase), 0.04 * np.sin(interferer * phase + 1)


@pytest.mark.parametrize(("seconds", "clock"), [(0.04, 1), (0.1037, 1), (0.5, 1.003)])
def test_two_tone_through_a_cubic(seconds, clock):
    volts, a, b, k = sum(tones(seconds, clock=clock)), 1e-3, 0.04, 0.4
    noise = np.random.default_rng(0).normal(0, 1e-8, len(volts))
    found = two_tone(volts + k * volts**3 + noise, "1kHz", "900Hz", "20kHz", band="0:5kHz")
    expected = {(0, 3): b**3 / 4, (1, 2): 0.75 * a * b * b, (1, -2): 0.75 * a * b * b}
    expected |= {(2, 1): 0.75 * a * a * b, (2, -1): 0.75 * a * a * b}
    levels = {(p.m, p.n): p.amplitude / k for p in found.products[:5]}
    assert levels == pytest.approx(expected, abs=1e-8)
    signal = a + k * (0.75 * a**3 + 1.5 * a * b * b)
    total = k * np.linalg.norm(list(expected.values()))
    assert found.sir_db == pytest.approx(20 * np.log10(signal / total), abs=0.01)
    assert found.sir_largest_db == pytest.approx(20 * np.log10(signal / (k * b**3 / 4)), abs=0.01)
    assert json.loads(json.dumps(found.as_dict(), allow_nan=False)) == found.as_dict()


@pytest.mark.slow
def test_two_tone_with_an_unseen_interferer_and_noise():
    signal, common = tones(0.2)
    mixed = signal + signal * common / 2  # two sidebands of 10 µV
    noises = np.random.default_rng(0).normal(0, 5e-5, (20, len(mixed)))
    ratios = [two_tone(mixed + noise, 1000, 900, 20e3).sir_db for noise in noises]
    assert np.mean(ratios) == pytest.approx(40 - 10 * np.log10(2), abs=0.6)


def test_two_tone_refusals():
    with pytest.raises(RecordTooShort, match="at least 40 ms"):
        two_tone(sum(tones(0.02)), 1000, 900, 20e3)
    with pytest.raises(InputError, match="falls on the signal"):
        two_tone(sum(tones(0.1, 500)), 1000, 500, 20e3)
