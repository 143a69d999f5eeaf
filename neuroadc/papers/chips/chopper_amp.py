"""Chandrakumar and Marković, "An 80-mVpp Linear-Input Range ... Chopper Amplifier", section V."""

import numpy as np

from neuroadc.measurement import measure, tone_amplitude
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
    not_modelled,
)
from neuroadc.papers.chips import chopper_experiments as shared
from neuroadc.papers.chips.chopper_experiments import amplifier, driven
from neuroadc.signals.sources import tone

_TONES = "1mV", "40mV"


@experiment(
    near("Mid-band gain", 25.7, "dB", calibrated("amplifier.gain"), 0.2),
    near("Low-pass corner", 5, "kHz", calibrated("amplifier.bandwidth")),
    near("High-pass corner, with 2 ns pulses", 0.12, "Hz", calibrated("amplifier.width_step")),
    near("High-pass corner, with 5.5 ns pulses", 0.3, "Hz", calibrated("amplifier.width_step")),
    at_least("Offset removed, either sign", 50, "mV", calibrated("amplifier.offset_range")),
)
def response(bench: Bench) -> Values:
    yield shared.gain_db(bench)
    yield shared.low_pass_corner(bench) / 1e3
    for code in (4, 11):
        yield shared.high_pass_corner(amplifier(bench, width_code=code))
    yield shared.offset_removed(bench) * 1e3


@experiment(
    near(
        "Duty-cycled resistance, anti-alias filter",
        3,
        "GΩ",
        DERIVED,
        note="The voltage across it over the current into its capacitor, under a 3 Hz tone",
    ),
    near(
        "Duty-cycled resistance, integrator",
        90,
        "GΩ",
        DERIVED,
        note="Likewise. The paper rounds: 32 times 3 GΩ is 96",
    ),
)
def resistances(bench: Bench) -> Values:
    design = bench.design
    found = shared.settled(bench.ideal(), tone(3, design.full_scale / 2), 400)
    output, smoothed, servo = (found[name] for name in ("adc_input", "servo_filter", "servo"))
    second = servo * design["amplifier.servo_capacitance"]
    first = smoothed * design["amplifier.alias_capacitance"] + second
    for volts, coulombs in ((output - smoothed, first), (smoothed, second)):
        if np.ptp(coulombs) == 0:
            raise Unmeasurable("the servo does not move")
        yield np.polyfit(coulombs, np.cumsum(volts) / design.modulator_rate, 1)[0] / 1e9


@experiment(
    near(
        "Input impedance, no auxiliary path",
        21,
        "MΩ",
        PREDICTED,
        note="The input's DC voltage over the emulated electrode's mean current",
    ),
    near("Input impedance, with it", 600, "MΩ", calibrated("amplifier.buffer_bandwidth")),
    near("Input impedance, with assist as well", 1.6, "GΩ", calibrated("amplifier.buffer_gain")),
)
def impedance(bench: Bench) -> Values:
    yield shared.input_impedance(amplifier(bench, aux_path=False)) / 1e6
    yield shared.input_impedance(amplifier(bench, storage_assist=False)) / 1e6
    yield shared.input_impedance(bench) / 1e9


@experiment(
    near(
        "Buffer offset's gain to the electrode, its chopper off",
        10,
        "V/V",
        PREDICTED,
        2,
        note="Equation 5 gives 10 at 25 kHz and 9.4 at 23.44 kHz. It leaves out the input "
        "impedance, whose load on the electrode takes off another tenth",
    ),
    at_most(
        "Buffer offset's gain to the electrode, its chopper on",
        0.01,
        "V/V",
        PREDICTED,
        note="The paper finds none; the limit is ours",
    ),
)
def buffer_offset(bench: Bench) -> Values:
    for chopped in (False, True):
        offset = amplifier(bench, buffer_offset="5mV", aux_chopping=chopped)
        # Five time constants of the electrode, so that the start's own estimate is forgotten.
        yield abs(shared.settled(offset, tone(100, 0), 6000)["pin"][-6400:].mean()) / 5e-3


@experiment(
    near("Noise, 1 to 200 Hz", 1.8, "µV", calibrated("amplifier.servo_noise")),
    near("Noise, 200 Hz to 5 kHz", 5.3, "µV", calibrated("amplifier.thermal_noise")),
)
def noise(bench: Bench) -> Values:
    yield from shared.noise(bench, (1, 200), (200, 5000))


@experiment(near("THD at 80 mVpp, 1 kHz", -76, "dB", calibrated("amplifier.cubic")))
def distortion(bench: Bench) -> Values:
    yield measure(driven(bench).run(tone("1.003kHz", "80mVpp"))).thd_db


@experiment(
    near(
        "Signal to interferer, no common mode",
        44,
        "dB",
        DERIVED,
        note="1 mV at 1 kHz, over the distortion from 40 mV at 900 Hz",
    ),
    near(
        "With 650 mVpp at 900 Hz, cancellation off",
        7,
        "dB",
        calibrated("amplifier.common_mode_square"),
    ),
    near("With 650 mVpp at 900 Hz, cancellation on", 38, "dB", DERIVED),
    near(
        "With 650 mVpp at 110 Hz, cancellation off",
        19.3,
        "dB",
        calibrated("amplifier.distortion_corner"),
    ),
    near(
        "With 650 mVpp at 110 Hz, cancellation on", 40.5, "dB", calibrated("amplifier.input_slope")
    ),
)
def common_mode(bench: Bench) -> Values:
    uncancelled = amplifier(bench, cancellation=False)
    yield shared.interference(bench, _TONES, 0)
    yield shared.interference(uncancelled, _TONES, 0.65)
    yield shared.interference(bench, _TONES, 0.65)
    yield shared.interference(uncancelled, _TONES, 0.65, 110)
    yield shared.interference(bench, _TONES, 0.65, 110)


@experiment(near("Least CMRR in the band", 78, "dB", calibrated("amplifier.cmrr")))
def rejection(bench: Bench) -> Values:
    yield shared.rejection(bench)


@experiment(
    near(
        "Offset at the electrode, buffers unchopped",
        45,
        "mV",
        calibrated("amplifier.buffer_offset"),
    ),
    near(
        "Ripple at the electrode, buffers chopped",
        5.4,
        "µV",
        DERIVED,
        note="The peak at 5.86 kHz. The paper's own equation 6 gives 8.1 µV for 5 mV of offset, "
        "and it does not say whether its figure is a peak or an rms",
    ),
    near(
        "Noise, 1 to 200 Hz, buffers unchopped",
        4.5,
        "µV",
        DERIVED,
        note="The buffers' flicker noise, which makes the difference, is not modelled",
    ),
)
def auxiliary_chopping(bench: Bench) -> Values:
    rate, stopped = bench.design.modulator_rate, amplifier(bench, aux_chopping=False)
    yield abs(shared.settled(stopped, tone(100, 0), 100)["pin"].mean()) * 1e3
    pin = shared.settled(bench, tone(100, 0), 100)["pin"]
    yield tone_amplitude(pin, bench.design.facts["chopping_rate"] / 4, rate) * 1e6
    yield shared.noise(stopped, (1, 200))[0]


supply = not_modelled(at_least("PSRR", 76, "dB", PREDICTED, note="there is no supply"))
