"""Wang et al., "A Compact Chopper Stabilized Δ-ΔΣ Neural Readout IC", section IV."""

import numpy as np

from neuroadc.measurement import band_noise, measure, spectrum, tone_amplitude
from neuroadc.papers.chips import (
    DERIVED,
    PREDICTED,
    Bench,
    Unmeasurable,
    Values,
    at_least,
    at_most,
    calibrated,
    experiment,
    near,
)
from neuroadc.papers.chips.electrode_experiments import input_impedance
from neuroadc.result import OVERLOAD, Result
from neuroadc.signals.sources import scene, tone


@experiment(
    near(
        "Noise shaping before decimation",
        40,
        "dB/decade",
        PREDICTED,
        note="Input grounded; from 1/50 to 1/12 of the sampling rate, less the white floor",
    )
)
def noise_shaping(bench: Bench) -> Values:
    rate = bench.design.modulator_rate
    source = tone(rate / 10_000, 0).with_duration(2**19 / rate)
    frequencies, density = spectrum(bench.run(source, raw=True))
    edges = np.geomspace(rate / 50, rate / 12, 11)
    # Medians pass over the clocks' tones.
    parts = np.split(density, np.searchsorted(frequencies, edges))
    levels = np.array([np.median(part) for part in parts[1:-1]])
    levels -= np.median(density[frequencies < rate / 250])
    if min(levels) <= 0:
        raise Unmeasurable("the output does not move")
    yield np.polyfit(np.log10(edges[1:]), 10 * np.log10(levels), 1)[0]


@experiment(
    near(
        "Largest slope tracked",
        60,
        "mV/µs",
        DERIVED,
        note="The output's slope from 10% to 90% of an abrupt 110 mV step",
    )
)
def slope(bench: Bench) -> Values:
    result = bench.run(scene("step", start="100us").with_duration("200us"), raw=True)
    volts = result.volts[result.times > 99e-6, 0]
    if volts[0] > -44e-3 or volts.max() < 44e-3:
        raise Unmeasurable("the output does not follow the step")
    begin, end = np.argmax(volts > -44e-3), np.argmax(volts >= 44e-3)
    yield (volts[end] - volts[begin]) * 1e3 / ((end - begin) / result.rate * 1e6)


@experiment(
    at_least(
        "Offset tolerated with 20 mVpp, either sign",
        70,
        "mV",
        PREDICTED,
        note="The largest that neither overloads nor costs 3 dB of SNR",
    )
)
def offset_tolerated(bench: Bench) -> Values:
    def snr(offset: float) -> float:
        result = bench.run(tone("1.03kHz", "20mVpp").with_offset(offset).with_duration("50ms"))
        return -np.inf if _overloads(result) else measure(result).snr_db or 0

    least = snr(0) - 3
    if least == -np.inf:
        raise Unmeasurable("the loop overloads with no offset")
    good, bad = 0.0, bench.design.full_scale
    for _ in range(7):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if min(snr(middle), snr(-middle)) > least else (good, middle)
    yield good * 1e3


@experiment(
    at_most(
        "110 mVpp pulses on 10 mVpp: samples out of range",
        0,
        "samples",
        PREDICTED,
        note="Abrupt edges, at which the integrators reach their swing for a few clocks",
    ),
    near(
        "110 mVpp pulses on 10 mVpp: tone between edges",
        10,
        "mVpp",
        PREDICTED,
        note="The worst of nine plateaus",
    ),
)
def pulses(bench: Bench) -> Values:
    result = bench.run(scene("step").with_tone("1kHz", "10mVpp").with_duration("52ms"))
    yield result.overloads
    # The scene has an edge every 5 ms from 2.5 ms on: take four cycles from each plateau.
    times, volts = result.times, result.volts[:, 0]
    plateaus = [(times >= start) & (times < start + 4e-3) for start in np.arange(3e-3, 45e-3, 5e-3)]
    found = np.array([tone_amplitude(volts[part], "1kHz", result.rate) for part in plateaus]) * 2e3
    yield found[np.argmax(np.abs(found - 10))]


@experiment(
    near("Noise, 300 Hz to 10 kHz", 5.53, "µV", calibrated("thermal_noise")),
    near("Noise, 0.5 Hz to 1 kHz", 2.88, "µV", calibrated("flicker_noise")),
)
def noise(bench: Bench) -> Values:
    result = bench.run(tone("1kHz", 0).with_duration("8.1s"))
    yield band_noise(result, band=(300, min(10e3, result.rate / 2))) * 1e6
    yield band_noise(result, band="0.5Hz:1kHz") * 1e6


@experiment(
    near("Peak SNR, at 148 mVpp", 77, "dB", DERIVED),
    near("THD at 148 mVpp, 1 kHz", 1.5, "%", calibrated("quadratic")),
    at_most("THD at 80 mVpp, 1 kHz", 1, "%", DERIVED),
    at_most("THD at 10 mVpp, 1 kHz", -50, "dB", DERIVED),
)
def distortion(bench: Bench) -> Values:
    large, medium, small = (
        measure(bench.run(tone("1.003kHz", size))) for size in ("148mVpp", "80mVpp", "10mVpp")
    )
    yield large.snr_db
    for found in (large, medium):
        yield None if found.thd_db is None else 100 * 10 ** (found.thd_db / 20)
    yield small.thd_db


@experiment(near("SNDR, 20 mVpp on a 40 mV offset", 59.5, "dB", calibrated("cubic")))
def sndr_on_offset(bench: Bench) -> Values:
    yield measure(bench.run(tone("1.003kHz", "20mVpp").with_offset("40mV"))).sndr_db


@experiment(
    near(
        "Gain spread over 16 channels",
        0.73,
        "%",
        calibrated("gain_spread"),
        note="The rms over 16 chips, since one chip's spread scatters by 18%",
    )
)
def gain_spread(bench: Bench) -> Values:
    source, variances = tone("1kHz", "10mVpp").with_duration("6ms"), []
    for chip in range(16):
        result = bench.die(chip).run_channels(source, 16)
        gains = np.array([tone_amplitude(result, "1kHz", channel=c) for c in range(16)])
        variances.append(np.var(gains / gains.mean(), ddof=1))
    yield 100 * np.sqrt(np.mean(variances))


@experiment(
    at_most(
        "Worst THD at 20 mVpp, on offsets to ±70 mV",
        0.44,
        "%",
        DERIVED,
        note="Our curve is fitted at 148 mVpp and on +40 mV alone, and bends more at −70 mV",
    )
)
def distortion_on_offsets(bench: Bench) -> Values:
    source = tone("1.003kHz", "20mVpp").with_duration("50ms")
    found = (measure(bench.run(source.with_offset(v))).thd_db for v in np.linspace(-0.07, 0.07, 5))
    yield 100 * 10 ** (max(thd or 0 for thd in found) / 20)


@experiment(
    at_most(
        "Swing at Gm2's input and output",
        600,
        "mVpp",
        DERIVED,
        note="It follows from our choice of IDAC2's unit; docs/delta-delta-sigma.md has a reading "
        "of the paper that meets it",
    )
)
def swing(bench: Bench) -> Values:
    found, facts = bench.trace(tone("1kHz", "20mVpp").with_duration("3ms")), bench.design.facts
    yield 1e3 * max(
        np.ptp(found[x][len(found[x]) // 3 :]) * facts[f"{x}_lsb"] for x in ("x1", "x2")
    )


@experiment(near("Input impedance at 10 Hz", 663, "MΩ", calibrated("electrode.input_capacitance")))
def impedance(bench: Bench) -> Values:
    yield input_impedance(bench, 10) / 1e6


def _overloads(result: Result) -> bool:
    """Whether the input was out of range after start-up."""
    return bool((result.flags[int(result.info.settling * result.rate) + 1 :] & OVERLOAD).any())
