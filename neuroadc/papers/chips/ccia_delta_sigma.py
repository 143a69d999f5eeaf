"""Chandrakumar's dissertation, chapter 8: the chopper amplifier and the converter together."""

from neuroadc.measurement import measure
from neuroadc.papers.chips import CALIBRATED, PREDICTED, Bench, Values, at_least, experiment, near
from neuroadc.papers.chips import chopper_experiments as shared
from neuroadc.papers.chips.chopper_experiments import amplifier, driven
from neuroadc.signals.sources import tone


@experiment(
    near("Mid-band gain", 17.9, "dB", CALIBRATED, 0.2),
    near("Low-pass corner", 12, "kHz", CALIBRATED),
    near("High-pass corner", 0.1, "Hz", CALIBRATED),
    at_least("Offset removed, either sign", 100, "mV", CALIBRATED),
)
def response(bench: Bench) -> Values:
    yield shared.gain_db(bench)
    yield shared.low_pass_corner(bench) / 1e3
    yield shared.high_pass_corner(bench)
    yield shared.offset_removed(bench) * 1e3


@experiment(
    near("Noise, 1 Hz to 5 kHz", 6.35, "µV", CALIBRATED),
    near("Noise, 1 to 200 Hz", 1.8, "µV", CALIBRATED),
)
def noise(bench: Bench) -> Values:
    yield from shared.noise(bench, (1, 5000), (1, 200))


@experiment(
    near("THD at 200 mVpp, 1 kHz", -81, "dB", CALIBRATED),
    near("Peak SNDR, 1 Hz to 5 kHz", 78, "dB", PREDICTED, note="At 200 mVpp and 1 kHz"),
    near(
        "Peak SNDR, 1 to 200 Hz",
        86,
        "dB",
        CALIBRATED,
        note="At 200 mVpp and 53 Hz, whose third harmonic is in the band",
    ),
)
def distortion(bench: Bench) -> Values:
    fast, slow = (
        measure(driven(bench).run(tone(frequency, "200mVpp").with_duration(seconds)), band=(1, top))
        for frequency, seconds, top in ((1003, 5, 5000), (53, 8, 200))
    )
    yield fast.thd_db
    yield fast.sndr_db
    yield slow.sndr_db


@experiment(
    near(
        "Signal to interferer under 650 mVpp, cancellation off",
        6.6,
        "dB",
        CALIBRATED,
        note="1 mV at 1 kHz, over the distortion from 40 mV and the common mode, both at 900 Hz",
    ),
    near("Signal to interferer under 650 mVpp, cancellation on", 42.8, "dB", CALIBRATED),
)
def common_mode(bench: Bench) -> Values:
    yield shared.interference(amplifier(bench, cancellation=False), 0.65)
    yield shared.interference(bench, 0.65)


@experiment(
    near(
        "DC input impedance",
        1.52,
        "GΩ",
        CALIBRATED,
        note="The input's DC voltage over the emulated electrode's mean current",
    )
)
def impedance(bench: Bench) -> Values:
    yield shared.input_impedance(bench) / 1e9
