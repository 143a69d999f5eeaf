"""The dissertation's measurements of both amplifier stages together, section 4.1.3."""

import numpy as np

from neuroadc.measurement import band_noise, tone_amplitude
from neuroadc.papers.chips import CALIBRATED, Bench, Unmeasurable, Values, experiment, near
from neuroadc.signals.sources import tone


def _gain_db(bench: Bench, frequency: float) -> float:
    """From the electrodes to the converter's input, whose range is ±vref."""
    amplitude = 0.9 * bench.design.full_scale
    result = bench.run(tone(frequency, amplitude))
    codes = tone_amplitude(result, frequency) / result.info.lsb
    return 20 * np.log10(codes * bench.design["vref"] / 2 ** (result.info.bits - 1) / amplitude)


def _corner(bench: Bench, level: float, inside: float, outside: float) -> float:
    """The frequency between the two at which the gain falls to `level`, by bisection."""
    if _gain_db(bench, outside) > level:
        raise Unmeasurable(f"the gain is still within 3 dB at {outside:.0f} Hz")
    for _ in range(10):
        middle = np.sqrt(inside * outside)
        inside, outside = (middle, outside) if _gain_db(bench, middle) > level else (inside, middle)
    return np.sqrt(inside * outside)


@experiment(
    near("Mid-band gain", 58.4, "dB", CALIBRATED, 0.5),
    near("Lower corner", 710, "Hz", CALIBRATED),
    near(
        "Upper corner",
        8.26,
        "kHz",
        CALIBRATED,
        note="It is above the Nyquist frequency, so an ideal converter samples at 256 kS/s for it",
    ),
)
def response(bench: Bench) -> Values:
    frequencies = np.geomspace(1003, 5003, 9)
    gains = [_gain_db(bench, frequency) for frequency in frequencies]
    centre, half_power = frequencies[np.argmax(gains)], 10 * np.log10(2)
    yield max(gains)
    yield _corner(bench, max(gains) - half_power, centre, 101)
    fast = bench.ideal().replace(rate="256kHz")
    yield _corner(fast, _gain_db(fast, centre) - half_power, centre, 40_003) / 1e3


@experiment(
    near(
        "Noise, 100 Hz to 100 kHz",
        20.7,
        "µV",
        CALIBRATED,
        note="The output from 100 Hz to half the rate, into which sampling folds the rest",
    )
)
def noise(bench: Bench) -> Values:
    result = bench.run(tone("1kHz", 0).with_duration("4s"))
    yield band_noise(result, band=(100, result.rate / 2)) * 1e6
