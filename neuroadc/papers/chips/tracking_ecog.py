"""Ivanisevic et al., "A 14-ENOB Delta-Sigma-Based Readout Architecture", section IV."""

import numpy as np

from neuroadc.measurement import band_noise, measure
from neuroadc.papers.chips import CALIBRATED, PREDICTED, Bench, Values, at_least, experiment, near
from neuroadc.signals.sources import tone

_TONE = tone("37.5Hz", "240mV")
#: Eight records of 65536 samples, as in the paper. The length sets how much flicker noise is seen.
_SHORTED = tone("37.5Hz", 0).with_duration("3.41s")


def _noise(bench: Bench) -> float:
    return band_noise(bench.run(_SHORTED), band=bench.design.band) * 1e6


def _sndr(bench: Bench, duration: str) -> float:
    return measure(bench.run(_TONE.with_duration(duration))).sndr_db or 0


@experiment(
    near("Noise in 300 Hz, high-pass mode", 5.23, "µV", CALIBRATED, note="Input shorted"),
    near(
        "Noise in 300 Hz, low-pass mode",
        19.32,
        "µV",
        CALIBRATED,
        note="The same noise sources; mean of ten dies, 3.41 s each",
    ),
    at_least(
        "Flicker noise reduced by chopping",
        3,
        "times",
        PREDICTED,
        note="Low-pass over high-pass mode, with no thermal noise; the paper's figure includes it",
    ),
)
def noise(bench: Bench) -> Values:
    high, low = bench.replace(mode="high-pass"), bench.replace(mode="low-pass")
    yield _noise(high)
    yield np.mean([_noise(low.die(index)) for index in range(10)]).item()
    yield _noise(low.replace(thermal_noise=0)) / _noise(high.replace(thermal_noise=0))


@experiment(
    near(
        "SNDR at 240 mV, 37.5 Hz, DEM off",
        68.47,
        "dB",
        CALIBRATED,
        note="Median of 64 dies, which spread by 4 dB; ten chips gave 70.86 ± 3.44",
    )
)
def dem_off(bench: Bench) -> Values:
    plain = bench.replace(dem="off")
    yield np.median([_sndr(plain.die(index), "0.3s") for index in range(64)]).item()


@experiment(
    near(
        "SNDR at 240 mV, 37.5 Hz, DEM on",
        88.1,
        "dB",
        PREDICTED,
        note="Given the noise and the SFDR",
    ),
    near("SFDR at 240 mV, 37.5 Hz, DEM on", 94.98, "dBc", CALIBRATED),
)
def dem_on(bench: Bench) -> Values:
    found = measure(bench.run(_TONE))
    yield found.sndr_db
    yield found.sfdr_db


@experiment(
    near(
        "Dynamic range",
        92,
        "dB",
        PREDICTED,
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
