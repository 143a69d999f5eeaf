"""The dissertation's measurements of its amplifier, section 4.1."""

import itertools

import numpy as np

from neuroadc.measurement import band_noise, measure, tone_amplitude
from neuroadc.papers.chips import (
    DERIVED,
    Bench,
    Unmeasurable,
    Values,
    calibrated,
    experiment,
    near,
)
from neuroadc.papers.chips.chopper_experiments import amplifier
from neuroadc.signals.sources import array, tone

_AS_LISTED = {"gain": "30dB", "low": "565Hz", "high": "11.8kHz"}
_IN_CASCADE = (
    "The preset's first stage is fitted to the cascade, whose gain and lower corner are not those "
    "of the two stages as measured alone"
)
_ONE_SOURCE = "Our only noise source is at the input, and is fitted to the cascade"
_NO_AMPLITUDE = "At 0.9 of the converter's range, since the dissertation gives no amplitude"


def _probed(bench: Bench, without: str = "") -> Bench:
    """With an ideal 12-bit converter at 256 kS/s, and `without` a stage."""
    ideal = bench.ideal().replace(amplifier={"noise": bench.design["amplifier.noise"]})
    keys = {without: {"gain": 0, "low": "10Hz", "high": "10MHz"}} if without else {}
    return ideal.replace(
        keys, rate="256kHz", stages=[2.5] * 5 + [1.5], amplifier={"input_range": "20mV"}
    )


def _gain_db(bench: Bench, frequency: float) -> float:
    """From the electrodes to the converter's input, whose range is ±vref."""
    amplitude = 0.9 * bench.design.full_scale
    result = bench.run(tone(frequency, amplitude))
    codes = tone_amplitude(result, frequency) / result.info.lsb
    return 20 * np.log10(codes * bench.design["vref"] / 2 ** (result.info.bits - 1) / amplitude)


def _band(bench: Bench) -> Values:
    """The gain at its peak in dB, the lower corner in Hz, and the upper in kHz."""
    frequencies = np.geomspace(1003, 5003, 9)
    gains = [_gain_db(bench, frequency) for frequency in frequencies]
    centre, level = frequencies[np.argmax(gains)], max(gains) - 10 * np.log10(2)
    yield max(gains)
    yield _corner(bench, level, centre, 101)
    yield _corner(bench, level, centre, 40_003) / 1e3


def _pulse_mv(bench: Bench, volts: float) -> float:
    """The output's peak for a pulse 1.5 ms wide, whose edges take 750 µs from 10% to 90%."""
    times = np.arange(25_600) / 256e3 - 0.09
    pulse = volts * np.clip(np.minimum(times, 2.4375e-3 - times) / 0.9375e-3, 0, 1)
    result = amplifier(bench, noise=0).run(array(pulse, 256e3))
    codes = result.codes[result.times > 0.085].max()
    return float(1e3 * codes * bench.design["vref"] / 2 ** (result.info.bits - 1))


def _sndr(bench: Bench) -> float | None:
    return measure(bench.run(tone("2.003kHz", 0.9 * bench.design.full_scale))).sndr_db


def _noise(bench: Bench) -> float:
    result = bench.run(tone("1kHz", 0).with_duration(64_000 / bench.design.modulator_rate))
    return band_noise(result, band=(100, min(100e3, result.rate / 2))) * 1e6


def _corner(bench: Bench, level: float, inside: float, outside: float) -> float:
    """The frequency between the two at which the gain falls to `level`, by bisection."""
    if _gain_db(bench, outside) > level:
        raise Unmeasurable(f"the gain is still within 3 dB at {outside:.0f} Hz")
    for _ in range(10):
        middle = np.sqrt(inside * outside)
        inside, outside = (middle, outside) if _gain_db(bench, middle) > level else (inside, middle)
    return np.sqrt(inside * outside)


@experiment(
    near("Mid-band gain", 58.4, "dB", calibrated("bp1.gain"), 0.5),
    near("Lower corner", 710, "Hz", calibrated("bp1.low")),
    near(
        "Upper corner",
        8.26,
        "kHz",
        calibrated("bp1.high"),
        note="It is above the Nyquist frequency, so an ideal converter samples at 256 kS/s for it",
    ),
)
def response(bench: Bench) -> Values:
    yield from itertools.islice(_band(bench), 2)
    *_, upper = _band(_probed(bench.ideal()))
    yield upper


@experiment(
    near(
        "Noise, 100 Hz to 100 kHz",
        20.7,
        "µV",
        calibrated("amplifier.noise"),
        note="The output from 100 Hz to half the rate, into which sampling folds the rest",
    )
)
def noise(bench: Bench) -> Values:
    yield _noise(bench)


@experiment(
    near(
        "SNDR of the amplifier",
        44.7,
        "dB",
        DERIVED,
        note=f"{_NO_AMPLITUDE}. Over its own 20.7 µV, 44.7 dB would need 4 V at the output",
    ),
    near(
        "Response to a 0.5 mV pulse",
        114,
        "mV",
        DERIVED,
        note="The dissertation's equation 4.3 fits it with one high-pass; the second stage's own "
        "takes off a further third",
    ),
    near(
        "Output for 200 µV at 1 kHz, in saline",
        227,
        "mV",
        DERIVED,
        note="That is a gain of 61 dB, above the dissertation's own peak of 58.4 dB",
    ),
)
def large_signals(bench: Bench) -> Values:
    yield _sndr(_probed(bench))
    yield _pulse_mv(_probed(bench), 0.5e-3)
    yield 0.2 * 10 ** (_gain_db(bench, 1003) / 20)


@experiment(
    near("First stage: gain", 30, "dB", DERIVED, 0.5, note=_IN_CASCADE),
    near("First stage: lower corner", 565, "Hz", DERIVED, note=_IN_CASCADE),
    near("First stage: upper corner", 11.8, "kHz", DERIVED),
    near("First stage: noise", 13.7, "µV", DERIVED, note=_ONE_SOURCE),
    near("First stage: SNDR", 46.5, "dB", DERIVED, note=f"{_NO_AMPLITUDE}; our stages are linear"),
    near("First stage: response to a 2 mV pulse", 20.4, "mV", DERIVED, note=_IN_CASCADE),
)
def first_stage(bench: Bench) -> Values:
    alone = _probed(bench, "bp2")
    yield from _band(amplifier(alone, noise=0))
    yield from (_noise(alone), _sndr(alone), _pulse_mv(alone, 2e-3))


@experiment(
    near("Second stage: gain", 30.2, "dB", DERIVED, 0.5),
    near("Second stage: lower corner", 202, "Hz", DERIVED),
    near("Second stage: upper corner", 10.9, "kHz", DERIVED),
    near("Second stage: noise", 62.9, "µV", DERIVED, note=_ONE_SOURCE),
    near("Second stage: SNDR", 45.2, "dB", DERIVED, note=f"{_NO_AMPLITUDE}; our stages are linear"),
)
def second_stage(bench: Bench) -> Values:
    alone = _probed(bench, "bp1")
    yield from _band(amplifier(alone, noise=0))
    yield from (_noise(alone), _sndr(alone))


@experiment(
    near(
        "Simulated cascade: gain",
        58.6,
        "dB",
        DERIVED,
        0.5,
        note="From both stages as measured alone; here the second does not load the first",
    ),
    near("Simulated cascade: lower corner", 560, "Hz", DERIVED),
    near("Simulated cascade: upper corner", 8, "kHz", DERIVED),
)
def as_listed(bench: Bench) -> Values:
    yield from _band(_probed(bench.ideal().replace(bp1=_AS_LISTED)))
