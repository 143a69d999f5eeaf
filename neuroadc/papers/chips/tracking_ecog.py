"""Ivanisevic et al., "A 14-ENOB Delta-Sigma-Based Readout Architecture", section IV."""

import numpy as np

from neuroadc.measurement import band_noise, measure, tone_amplitude
from neuroadc.papers.chips import (
    DERIVED,
    PREDICTED,
    Bench,
    Values,
    at_least,
    calibrated,
    experiment,
    near,
    not_modelled,
)
from neuroadc.papers.chips.electrode_experiments import input_impedance
from neuroadc.signals.sources import tone

_TONE = tone("37.5Hz", "240mV")
#: Eight records of 65536 samples, as in the paper. The length sets how much flicker noise is seen.
_SHORTED = tone("37.5Hz", 0).with_duration("3.41s")
_TEN = "The mean of ten chips, within their standard deviation"


def _noise(bench: Bench) -> float:
    return band_noise(bench.run(_SHORTED), band=bench.design.band) * 1e6


def _sndr(bench: Bench, duration: str) -> float:
    return measure(bench.run(_TONE.with_duration(duration))).sndr_db or 0


@experiment(
    near(
        "Noise in 300 Hz, high-pass mode",
        5.23,
        "µV",
        calibrated("thermal_noise"),
        note="Input shorted",
    ),
    near(
        "Noise in 300 Hz, low-pass mode",
        19.32,
        "µV",
        calibrated("flicker_noise"),
        note="The same noise sources; mean of ten dies, 3.41 s each",
    ),
    at_least(
        "Flicker noise reduced by chopping",
        3,
        "times",
        DERIVED,
        note="All the noise in low-pass mode, over that in high-pass mode",
    ),
)
def noise(bench: Bench) -> Values:
    high, low = bench.replace(mode="high-pass"), bench.replace(mode="low-pass")
    yield (chopped := _noise(high))
    yield (plain := np.mean([_noise(low.die(index)) for index in range(10)]).item())
    yield plain / chopped


@experiment(
    near(
        "SNDR at 240 mV, 37.5 Hz, DEM off",
        68.47,
        "dB",
        calibrated("mismatch"),
        note="Median of 64 dies, which spread by 4 dB; ten chips gave 70.86 ± 3.44",
    ),
    near("SFDR at 240 mV, 37.5 Hz, DEM off", 73.66, "dBc", DERIVED, 4.05, note=_TEN),
    near("Spread of the SNDR between chips, DEM off", 3.44, "dB", PREDICTED, note="One σ"),
)
def dem_off(bench: Bench) -> Values:
    plain = bench.replace(dem="off")
    found = [measure(plain.die(index).run(_TONE.with_duration("0.3s"))) for index in range(64)]
    sndrs, sfdrs = np.array([[one.sndr_db, one.sfdr_db] for one in found], dtype=float).T
    yield from (np.median(sndrs), sfdrs.mean(), sndrs.std(ddof=1))


@experiment(
    near(
        "SNDR at 240 mV, 37.5 Hz, DEM on",
        88.1,
        "dB",
        DERIVED,
        note="Given the noise and the SFDR",
    ),
    near("SFDR at 240 mV, 37.5 Hz, DEM on", 94.98, "dBc", calibrated("cubic")),
    near("SNR at 240 mV, 37.5 Hz, DEM on", 89, "dB", DERIVED),
)
def dem_on(bench: Bench) -> Values:
    found = measure(bench.run(_TONE))
    yield found.sndr_db
    yield found.sfdr_db
    yield found.snr_db


@experiment(
    near(
        "Dynamic range",
        92,
        "dB",
        DERIVED,
        note="Given the noise: from full scale to an SNR of 0 dB, extrapolated from -60 dBFS",
    )
)
def dynamic_range(bench: Bench) -> Values:
    source = tone("37.5Hz", bench.design.full_scale / 1000).with_duration("4s")
    snr = measure(bench.run(source), tone="37.5Hz").snr_db
    yield None if snr is None else snr + 60


@experiment(
    at_least(
        "Mismatch tolerated with DEM",
        1,
        "%",
        PREDICTED,
        note="The largest of 0.25, 0.5, 1 ... 16% that costs none of three dies 0.5 dB of SNDR",
    )
)
def mismatch_tolerated(bench: Bench) -> Values:
    def sndrs(percent: float) -> np.ndarray:
        changed = bench.replace(mismatch=percent / 100)
        return np.array([_sndr(changed.die(index), "1s") for index in range(3)])

    matched, tolerated = sndrs(0), 0.0
    for percent in (0.25, 0.5, 1, 2, 4, 8, 16):
        if (matched - sndrs(percent)).max() > 0.5:
            break
        tolerated = percent
    yield tolerated


@experiment(
    near("Input impedance at 57.5 Hz", 94, "MΩ", calibrated("electrode.input_capacitance")),
    near(
        "Rejection with electrodes 1.2 kΩ apart",
        97.8,
        "dB",
        DERIVED,
        note="Their imbalance alone, which the paper finds to equal the chip's own CMRR",
    ),
)
def electrodes(bench: Bench) -> Values:
    yield input_impedance(bench, 57.5) / 1e6
    apart = bench.replace(electrode={"series_resistance": 1.2e3, "imbalance": 1}, thermal_noise=0)
    source = tone(57.5, 0).with_common_mode(57.5, "127mV").with_duration("4s")
    yield 20 * np.log10(0.127 / tone_amplitude(apart.run(source), 57.5))


beyond_the_model = not_modelled(
    near("CMRR at 57.5 Hz", 97.8, "dB", PREDICTED, note="the amplifier sees no common mode"),
    near("PSRR at 57.5 Hz", 100.24, "dB", PREDICTED, note="there is no supply"),
    near("Offset in high-pass mode", 25.85, "µV", PREDICTED, note="the choppers inject no charge"),
)
