"""Measurements that both chopper amplifiers' papers make."""

from typing import Any

import numpy as np

from neuroadc.measurement import band_noise, tone_amplitude, two_tone
from neuroadc.papers.chips import Bench, Unmeasurable
from neuroadc.signals.sources import Source, array, tone

#: Bisections for a figure that is a limit.
_STEPS = 8


def amplifier(bench: Bench, **keys: Any) -> Bench:
    """`bench` with some of the amplifier's keys changed."""
    return bench.replace(amplifier=keys)


def driven(bench: Bench) -> Bench:
    """`bench` on an ideal source, with no electrode between."""
    return amplifier(bench, electrode_resistance=0)


def settled(bench: Bench, source: Source, periods: int) -> dict[str, np.ndarray]:
    """The chopper's probes in volts and coulombs, over whole periods of the buffers' chopper."""
    design, samples = bench.design, 4 * bench.design["amplifier.chop_ratio"] * periods
    probes = bench.trace(source.with_duration(2e-3 + samples / design.modulator_rate))
    facts = design.facts
    return {n: v[-samples:] * facts[f"{n}_lsb"] for n, v in probes.items() if f"{n}_lsb" in facts}


def gain_db(bench: Bench) -> float:
    """From the electrodes to the converter's input, at 100 Hz."""
    amplitude = bench.design.full_scale / 10
    volts = settled(bench, tone(100, amplitude), 500)["adc_input"]
    return 20 * np.log10(tone_amplitude(volts, 100, bench.design.modulator_rate) / amplitude)


def low_pass_corner(bench: Bench) -> float:
    """Where the amplifier's output is 3 dB under its level at 100 Hz, by bisection."""
    rate, amplitude = bench.design.modulator_rate, bench.design.full_scale / 10
    level, low, high = 10 ** (gain_db(bench) / 20) * amplitude / np.sqrt(2), 2e3, rate / 8
    for _ in range(_STEPS):
        middle = np.sqrt(low * high)
        volts = settled(bench, tone(middle, amplitude), 64)["adc_input"]
        low, high = (middle, high) if tone_amplitude(volts, middle, rate) > level else (low, middle)
    return np.sqrt(low * high)


def high_pass_corner(bench: Bench) -> float:
    """From the decay of a step at the output, which is 1 / (2π corner) seconds long."""
    # The run starts settled on the mean of its first second.
    step = np.repeat(
        [0, min(bench.design.full_scale, bench.design["amplifier.offset_range"]) / 2], 100
    )
    result = driven(bench).run(array(step, 95))
    late = (result.times > 1.3) & (result.times < 1.9)
    if result.volts[late, 0].min() <= 0:
        raise Unmeasurable("a step has died away within a second")
    return -np.polyfit(result.times[late], np.log(result.volts[late, 0]), 1)[0] / (2 * np.pi)


def input_impedance(bench: Bench) -> float:
    """In ohms: the change of the input's DC voltage over that of the electrode's mean current."""
    high, low = (settled(bench, tone(100, 0).with_offset(v), 16) for v in (0.04, -0.04))
    volts, coulombs = (high[n].mean() - low[n].mean() for n in ("pin", "electrode_charge"))
    if coulombs <= 0:
        raise Unmeasurable("the electrode gives no current")
    return volts / (coulombs * bench.design.modulator_rate)


def offset_removed(bench: Bench) -> float:
    """The largest offset, of either sign, that leaves under 100 µV at the output."""

    def left(offset: float) -> float:
        result = driven(bench).run(tone(100, 0).with_offset(offset).with_duration("20ms"))
        return abs(result.volts[result.times > 5e-3].mean())

    good, bad = 0.0, bench.design["amplifier.offset_range"] + bench.design.full_scale
    for _ in range(_STEPS):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if max(left(middle), left(-middle)) < 1e-4 else (good, middle)
    return good


def noise(bench: Bench, *bands: tuple[float, float]) -> list[float]:
    """In µV, in each band, with the input shorted."""
    result = driven(bench).run(tone("1kHz", 0).with_duration("8s"))
    return [band_noise(result, band=band) * 1e6 for band in bands]


def rejection(bench: Bench) -> float:
    """The least CMRR in dB, at both ends of the band and in its middle."""

    def at(frequency: float) -> float:
        source = tone(frequency, 0).with_common_mode(frequency, 0.3).with_duration(1)
        return 20 * np.log10(0.3 / tone_amplitude(driven(bench).run(source), frequency))

    return min(map(at, (11, 211, 4903)))


def interference(
    bench: Bench, tones: tuple[str, str], common_mode: float, frequency: float = 900
) -> float:
    """The papers' two-tone test: the first of `tones` at 1 kHz, over what the second makes of it.

    The interferer comes with `common_mode` volts peak to peak, at its own frequency.
    """
    source = tone(1000, tones[0]).with_tone(frequency, tones[1])
    source = source.with_common_mode(frequency, common_mode / 2)
    return two_tone(driven(bench).run(source), 1000, frequency).sir_db
