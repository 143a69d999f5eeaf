"""Chandrakumar, "Implantable Neural Recording Front-Ends", chapter 7: the converter alone."""

import numpy as np

from neuroadc.measurement import band_noise, measure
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
from neuroadc.signals.sources import tone

#: 1.9 dB under full scale.
_TONE = tone("1kHz", "884mV")
_SHORT = _TONE.with_duration("0.1s")


def _dies(bench: Bench, count: int) -> np.ndarray:
    """The raw SNDR of so many dies, and below it their SFDR."""
    found = [measure(bench.die(index).run(_SHORT, raw=True)) for index in range(count)]
    return np.array([[one.sndr_db, one.sfdr_db] for one in found], dtype=float).T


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
            _dies(bench.ideal().replace(mismatch=bench.design["mismatch"], dem=dem), 20)[0]
        )


@experiment(
    at_least(
        "Worst SNDR of 100 dies",
        97.4,
        "dB",
        PREDICTED,
        note="Mismatch, comparator noise, jitter and finite gain; no thermal noise",
    ),
    at_least("Worst SFDR of 100 dies", 98.7, "dBc", PREDICTED, note="Likewise"),
)
def worst_die(bench: Bench) -> Values:
    yield from _dies(bench.replace(thermal_noise=0), 100).min(axis=1)


@experiment(near("Noise, 0.1 Hz to 5 kHz", 12, "µV", calibrated("thermal_noise")))
def noise(bench: Bench) -> Values:
    yield band_noise(bench.run(tone("1kHz", 0).with_duration("41s")), band=(0.1, 5e3)) * 1e6


@experiment(
    near("Peak SNDR at −1.9 dBFS", 93.5, "dB", DERIVED, note="Given the noise"),
    near(
        "Dynamic range",
        96.5,
        "dB",
        DERIVED,
        note="Given the noise: from full scale down to an SNR of 0 dB, extrapolated from −60 dBFS",
    ),
)
def dynamic(bench: Bench) -> Values:
    yield measure(bench.run(_TONE)).sndr_db
    snr = measure(bench.run(tone("1kHz", bench.design.full_scale / 1000)), tone=1e3).snr_db
    yield None if snr is None else snr + 60


@experiment(
    near("SNDR with no degeneration", 91.2, "dB", calibrated("degeneration_cubic")),
    near("SNDR with no dead band", 74.2, "dB", calibrated("dead_band_cubic")),
    near("SNDR with no reference assist", 49.2, "dB", calibrated("reference_cubic")),
    near("SNDR with none of the three", 47.2, "dB", calibrated("glitch_cubic")),
)
def linearisation(bench: Bench) -> Values:
    switches = ("degeneration", "dead_band", "reference_assist")
    for off in (*([switch] for switch in switches), switches):
        yield measure(bench.replace(dict.fromkeys(off, False)).run(_TONE)).sndr_db


@experiment(
    at_least(
        "Least peak SNDR, 10 Hz to a third of the band",
        93.5,
        "dB",
        DERIVED,
        note="At 10 Hz, 100 Hz and 1.6 kHz",
    )
)
def across_the_band(bench: Bench) -> Values:
    sources = (tone(frequency, "884mV").with_duration("2s") for frequency in (10, 100, 1603))
    yield min(measure(bench.run(source)).sndr_db or 0 for source in sources)


beyond_the_model = not_modelled(
    at_least(
        "Attenuation of aliases from around the sampling rate",
        34,
        "dB",
        PREDICTED,
        note="the input is constant within a period",
    ),
    near("Idle tones", 253, "Hz", PREDICTED, note="the dissertation does not know their source"),
)
