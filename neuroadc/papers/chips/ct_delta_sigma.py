"""Chandrakumar, "Implantable Neural Recording Front-Ends", chapter 7: the converter alone."""

import numpy as np

from neuroadc.measurement import band_noise, measure
from neuroadc.papers.chips import CALIBRATED, PREDICTED, Bench, Values, at_least, experiment, near
from neuroadc.signals.sources import tone

#: 1.9 dB under full scale.
_TONE = tone("1kHz", "884mV")
_SHORT = _TONE.with_duration("0.1s")


def _dies(bench: Bench, count: int) -> list[float]:
    """The raw SNDR of so many dies."""
    found = (measure(bench.die(index).run(_SHORT, raw=True)).sndr_db for index in range(count))
    return [np.nan if sndr is None else sndr for sndr in found]


@experiment(at_least("Ideal SQNR at −1.9 dBFS, 1 kHz", 112, "dB", PREDICTED))
def ideal(bench: Bench) -> Values:
    yield measure(bench.ideal().run(_TONE, raw=True)).sndr_db


@experiment(
    near("SNDR with mismatch, DWA off", 62, "dB", PREDICTED, 4, note="Median of 20 dies"),
    at_least("SNDR with mismatch, DWA on", 101.5, "dB", PREDICTED, note="Median of 20 dies"),
)
def mismatch(bench: Bench) -> Values:
    for dem in ("off", "dwa"):
        yield np.median(
            _dies(bench.ideal().replace(mismatch=bench.design["mismatch"], dem=dem), 20)
        )


@experiment(
    at_least(
        "Worst SNDR of 100 dies",
        97.4,
        "dB",
        PREDICTED,
        note="Mismatch, comparator noise, jitter and finite gain; no thermal noise",
    )
)
def worst_die(bench: Bench) -> Values:
    yield np.min(_dies(bench.replace(thermal_noise=0), 100))


@experiment(near("Noise, 0.1 Hz to 5 kHz", 12, "µV", CALIBRATED))
def noise(bench: Bench) -> Values:
    yield band_noise(bench.run(tone("1kHz", 0).with_duration("41s")), band=(0.1, 5e3)) * 1e6


@experiment(
    near("Peak SNDR at −1.9 dBFS", 93.5, "dB", PREDICTED, note="Given the noise"),
    near(
        "Dynamic range",
        96.5,
        "dB",
        PREDICTED,
        note="Given the noise: from full scale down to an SNR of 0 dB, extrapolated from −60 dBFS",
    ),
)
def dynamic(bench: Bench) -> Values:
    yield measure(bench.run(_TONE)).sndr_db
    snr = measure(bench.run(tone("1kHz", bench.design.full_scale / 1000)), tone=1e3).snr_db
    yield None if snr is None else snr + 60


@experiment(
    near("SNDR with no degeneration", 91.2, "dB", CALIBRATED),
    near("SNDR with no dead band", 74.2, "dB", CALIBRATED),
    near("SNDR with no reference assist", 49.2, "dB", CALIBRATED),
    near("SNDR with none of the three", 47.2, "dB", CALIBRATED),
)
def linearisation(bench: Bench) -> Values:
    switches = ("degeneration", "dead_band", "reference_assist")
    for off in (*([switch] for switch in switches), switches):
        yield measure(bench.replace(dict.fromkeys(off, False)).run(_TONE)).sndr_db
