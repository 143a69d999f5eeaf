"""Chandrakumar's dissertation, chapters 6 and 8: the chopper amplifier and the converter."""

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
from neuroadc.papers.chips import chopper_experiments as shared
from neuroadc.papers.chips.chopper_experiments import amplifier, driven
from neuroadc.signals.sources import tone

_LFP_RANGE = "Likewise. The dissertation's own 200 mVpp over its 1.8 µV is 91.9 dB"
_TONES = "2mV", "100mV"


@experiment(
    near("Mid-band gain", 17.9, "dB", calibrated("amplifier.gain"), 0.2),
    near("Low-pass corner", 12, "kHz", calibrated("amplifier.bandwidth")),
    near("High-pass corner", 0.1, "Hz", calibrated("amplifier.width_code")),
    at_least("Offset removed, either sign", 100, "mV", calibrated("amplifier.offset_range")),
)
def response(bench: Bench) -> Values:
    yield shared.gain_db(bench)
    yield shared.low_pass_corner(bench) / 1e3
    yield shared.high_pass_corner(bench)
    yield shared.offset_removed(bench) * 1e3


@experiment(
    near("Noise, 1 Hz to 5 kHz", 6.35, "µV", calibrated("amplifier.thermal_noise")),
    near("Noise, 1 to 200 Hz", 1.8, "µV", calibrated("amplifier.servo_noise")),
)
def noise(bench: Bench) -> Values:
    yield from shared.noise(bench, (1, 5000), (1, 200))


@experiment(
    near("THD at 200 mVpp, 1 kHz", -81, "dB", calibrated("amplifier.distortion_corner")),
    near("Peak SNDR, 1 Hz to 5 kHz", 78, "dB", DERIVED, note="At 200 mVpp and 1 kHz"),
    near(
        "Peak SNDR, 1 to 200 Hz",
        86,
        "dB",
        calibrated("amplifier.cubic"),
        note="At 200 mVpp and 53 Hz, whose third harmonic is in the band",
    ),
    near("SNR at 200 mVpp, 1 kHz", 81, "dB", DERIVED),
    near("SFDR at 200 mVpp, 1 kHz", 82, "dBc", DERIVED),
    near("Dynamic range, 1 Hz to 5 kHz", 81, "dB", DERIVED, note="200 mVpp over the noise"),
    near("Dynamic range, 1 to 200 Hz", 90, "dB", DERIVED, note=_LFP_RANGE),
)
def distortion(bench: Bench) -> Values:
    fast, slow = (
        measure(driven(bench).run(tone(frequency, "200mVpp").with_duration(seconds)), band=(1, top))
        for frequency, seconds, top in ((1003, 5, 5000), (53, 8, 200))
    )
    yield fast.thd_db
    yield fast.sndr_db
    yield slow.sndr_db
    yield fast.snr_db
    yield fast.sfdr_db
    for rms in shared.noise(bench, (1, 5000), (1, 200)):
        yield 20 * np.log10(0.1e6 / np.sqrt(2) / rms)


@experiment(
    near("The converter's share of the noise", 1.54, "µV", DERIVED),
    near(
        "THD of the amplifier alone, 200 mVpp",
        -85,
        "dB",
        DERIVED,
        note="The preset's amplifier is fitted to all of the front end's distortion, since our "
        "converter adds none",
    ),
)
def parts(bench: Bench) -> Values:
    quiet = amplifier(driven(bench), thermal_noise=0, flicker_noise=0, servo_noise=0)
    yield band_noise(quiet.run(tone("1kHz", 0).with_duration("4.1s")), band=(1, 5000)) * 1e6
    volts = shared.settled(quiet, tone("1.003kHz", "200mVpp"), 500)["adc_input"]
    yield measure(volts, bench.design.modulator_rate, band=(0, 5000)).thd_db


@experiment(
    near(
        "Signal to interferer under 650 mVpp, cancellation off",
        6.6,
        "dB",
        calibrated("amplifier.common_mode_square"),
        note="2 mV at 1 kHz, over the distortion from 100 mV and the common mode, both at 900 Hz",
    ),
    near(
        "Signal to interferer under 650 mVpp, cancellation on",
        42.8,
        "dB",
        calibrated("amplifier.common_mode_slope"),
    ),
    near("Signal to interferer lost to 700 mVpp, cancellation on", 6, "dB", DERIVED),
)
def common_mode(bench: Bench) -> Values:
    yield shared.interference(amplifier(bench, cancellation=False), _TONES, 0.65)
    yield shared.interference(bench, _TONES, 0.65)
    yield shared.interference(bench, _TONES, 0) - shared.interference(bench, _TONES, 0.7)


@experiment(near("Least CMRR in the band", 78, "dB", calibrated("amplifier.cmrr")))
def rejection(bench: Bench) -> Values:
    yield shared.rejection(bench)


supply = not_modelled(at_least("PSRR", 76, "dB", PREDICTED, note="there is no supply"))


@experiment(
    near(
        "DC input impedance",
        1.52,
        "GΩ",
        calibrated("amplifier.buffer_gain"),
        note="The input's DC voltage over the emulated electrode's mean current",
    ),
    near("DC input impedance, no auxiliary path", 20, "MΩ", PREDICTED, note="A 76th of 1.52 GΩ"),
    near(
        "DC input impedance, no assist",
        569,
        "MΩ",
        calibrated("amplifier.buffer_bandwidth"),
        note="1.52 GΩ over 2.67",
    ),
)
def impedance(bench: Bench) -> Values:
    yield shared.input_impedance(bench) / 1e9
    yield shared.input_impedance(amplifier(bench, aux_path=False)) / 1e6
    yield shared.input_impedance(amplifier(bench, storage_assist=False)) / 1e6
