"""The amplifier in fixed point: its scales, and the factors of its circuit."""

import math

import numpy as np
from numpy.typing import NDArray

from neuroadc.analog_models.fixed import FRACTION_BITS, INPUT_BITS, INPUT_LIMIT
from neuroadc.analog_models.noise import FLICKER_DENSITY, WHITE_SIGMA, thermal_rms
from neuroadc.base.errors import DesignError
from neuroadc.frontends.chopper_amplifier import physics
from neuroadc.frontends.chopper_amplifier.parameters import WIDTH_BITS, Amplifier, ChopperParameters

#: Width of every state: what two 16-bit multipliers take, less the input's two spare bits.
BITS = 30
#: The common mode's range in volts.
COMMON_RANGE = 1.0
#: The noise is shifted up by these. An operand with a very small factor loses `FINE_BITS` first.
THERMAL_SHIFT, FLICKER_SHIFT, FINE_BITS = 14, 7, 7
#: The electrode leaks once in this many samples, in steps too large to be rounded away.
BEAT = 8
#: A run starts with the input held off, while the stimulus and the slow states rise. The input
#: then fades in, since a step would saturate the converter. This is its share in each stage.
FADE = (0.0, 0.0, 0.0, 0.0, 0.25, 0.5, 0.75, 1.0)
STAGES_OFF = FADE.count(0.0)
#: The largest factor.
LARGEST = 1.999
_FINE = 1 << FINE_BITS

Coefficients = dict[str, NDArray[np.float64] | float]


def input_range(a: Amplifier) -> float:
    """The stimulus word's range in volts. Beyond its limit the amplifier is saturated anyway."""
    return (a.offset_range + a.input_swing) * (1 << (INPUT_BITS - 1)) / INPUT_LIMIT


def repeats(a: Amplifier) -> int:
    """Terms into which the gain is split, where it is more than a factor holds."""
    return math.ceil(max(input_range(a) / 2, a.offset_range) / a.input_swing / LARGEST)


def _states(conditions: int) -> list[NDArray[np.int64]]:
    """Each condition's value in each entry of a coefficient."""
    return [np.arange(1 << conditions) >> bit & 1 for bit in range(conditions)]


def _rounded(value: NDArray[np.float64] | float) -> NDArray[np.float64]:
    return np.round(np.multiply(value, 1 << FRACTION_BITS)) / (1 << FRACTION_BITS)


class AmplifierPlan:
    """Only `coefficients` depends on a flaw.

    Each analog state saturates at the end of its word. `adc_lsb` is the volts per LSB of the
    converter's input, and `interpolation` the samples for each word of the stimulus.
    """

    def __init__(self, p: ChopperParameters, adc_lsb: float, interpolation: int) -> None:
        self.p, a = p, p.amplifier
        self.input_range, self.repeats = input_range(a), repeats(a)
        #: The range of the converter's input word, referred to the amplifier's input.
        self.output_range = adc_lsb * 2 ** (INPUT_BITS - 1) / a.ratio
        #: Samples in each stage of `FADE`; a power of two.
        self.stage = max(_FINE // STAGES_OFF, interpolation)
        self._check()

    def coefficients(self, level: float) -> Coefficients:
        """The circuit's factors by name, for a run that starts settled on `level` volts."""
        p, a = self.p, self.p.amplifier
        running = np.array([1.0, 0.0])  # the second value holds while starting
        gain = _rounded(self.input_range / 2 / a.input_swing / self.repeats)
        removed = _rounded(a.offset_range / a.input_swing / self.repeats)
        electrode, pin = self._electrode(level)
        settled = np.clip(pin * 2 * gain / removed, -1, 1)
        fast, slow = _states(2 + WIDTH_BITS)[:2]
        share = _rounded(physics.pulse_share(p, np.arange(1 << WIDTH_BITS)))
        step = physics.servo_step(p, np.arange(1 << WIDTH_BITS)) * a.input_swing / a.offset_range
        follow = _rounded(physics.cancellation_step(p))
        reach = a.cancellation_range / COMMON_RANGE
        return {
            "follower_keep": 1 - follow,
            "follower_in": follow / reach,
            "cancelled": np.array([0.0, (a.cancellation_error - 1) * reach]),
            "gain": gain * np.array(FADE),
            "offset_range": -removed * np.array(FADE),
            "amplifier.cmrr": a.leakage * COMMON_RANGE / a.input_swing * running,
            "alias_keep": (1 - fast * share.repeat(4)) * (1 - slow * share.repeat(4)),
            "alias_in": np.outer(share, [0, 1]).ravel(),
            "amplifier.servo_gain": np.outer(step * _FINE, [0, 1]).ravel(),
            "servo_keep": running,
            "servo_start": np.array([0.0, np.clip(2 * settled, -1.9999, 1.9999)]),
            **electrode,
            **self._output(),
        }

    def _electrode(self, level: float) -> tuple[Coefficients, float]:
        """Its coefficients, and the settled input behind it as a share of the input's range."""
        p = self.p
        edge, precharged, assisted, aux_edge, starting = _states(5)
        # `pin` has twice the scale of `charge`, and `one` has half its range.
        drawn = _rounded(physics.drawn(p, edge, precharged, assisted, aux_edge) / 2) * (
            1 - starting
        )
        edge, precharged, aux, starting = _states(4)
        pushed = _rounded(physics.pushed(p, edge, precharged, aux) * 2 / self.input_range)
        rise, kept = physics.electrode(p, BEAT)
        rise, keep = float(_rounded(rise * _FINE)), float(_rounded(kept))
        leak = float(_rounded((kept - keep) * _FINE))

        # The balance of the coefficients as rounded, so that nothing is left to settle.
        e, share = physics.events(p), level / self.input_range
        drop = physics.settled_drop(
            share,
            2 * drawn[e.edge | e.precharged << 1 | e.assisted << 2 | e.aux_edge << 3].mean(),
            pushed[e.edge | e.precharged << 1 | e.aux << 2].mean() / 2,
            rise / _FINE,
            (1 - keep - leak / _FINE) / BEAT,
        )
        # While starting, a steady charge brings the electrode there.
        drop = min(max(drop, -0.99), 0.99)
        filling = math.copysign(math.ceil(abs(drop) * 2 ** (FRACTION_BITS + 1)), drop)
        filling /= 1 << FRACTION_BITS
        pace = 2 * drop / filling * _FINE / (STAGES_OFF * self.stage) if drop else 0.0
        return {
            "drawn": drawn,
            "pushed": np.where(starting, filling, -pushed),
            "rise": -np.array([rise, pace]),
            "drop_keep": np.array([1.0, keep, 1.0, 1.0]),
            "drop_leak": np.array([0.0, leak, 0.0, 0.0]),
        }, share - drop

    def _output(self) -> Coefficients:
        p, a = self.p, self.p.amplifier
        step = float(_rounded(physics.low_pass_step(p)))
        through = step * a.input_swing / self.output_range
        per_volt = step * 2 ** (BITS - 1) / self.output_range
        white = thermal_rms(a.thermal_noise, p.rate) / WHITE_SIGMA
        flicker = per_volt / FLICKER_DENSITY / 2**FLICKER_SHIFT
        # The gain's error fills its word when all three of its parts are at their largest.
        parts = {
            "cubic": a.cubic * (a.swing / p.full_scale) ** 2,
            "slope": a.common_mode_slope * COMMON_RANGE,
            "curve": a.common_mode_square * COMMON_RANGE**2,
        }
        most = sum(map(abs, parts.values()))
        before = float(_rounded(through * most * physics.distortion_lead(p)))
        if (excess := (before + through * most) / LARGEST) > 1:
            raise DesignError(
                f"the amplifier's distortion is {excess:.3g} times the most that the emulator "
                "holds; raise `amplifier.distortion_corner`, or lower `amplifier.cubic`, "
                "`amplifier.common_mode_slope` and `amplifier.common_mode_square`"
            )
        return {
            **{name: part / (most or 1) for name, part in parts.items()},
            "distortion": before + through * most,
            "distortion_before": -before,
            "amplifier.input_slope": through * a.input_slope * COMMON_RANGE * _FINE,
            "output_keep": 1 - step,
            "amplifier.swing": through,
            "amplifier.thermal_noise": white * per_volt / 2**THERMAL_SHIFT,
            "amplifier.flicker_noise": flicker
            * (a.servo_noise + a.flicker_noise * (not a.modulates) * np.array([-1, 1])),
        }

    def _check(self) -> None:
        """Refuse what a coefficient would not hold, or would hold too coarsely."""
        p, a = self.p, self.p.amplifier
        rise, kept = physics.electrode(p, BEAT)
        share = float(physics.pulse_share(p, a.width_code))
        step = float(physics.servo_step(p, a.width_code)) * a.input_swing / a.offset_range
        widest = (1 << WIDTH_BITS) - 1
        fastest = float(physics.servo_step(p, widest)) * a.input_swing / a.offset_range
        unit = 2.0**-FRACTION_BITS
        rules = {
            "`amplifier.chop_ratio` must be even, so that both phases are equally long": (
                a.chop_ratio % 2 == 0
            ),
            "`amplifier.servo_ratio` must be a power of two": a.servo_ratio.bit_count() == 1,
            "`amplifier.swing` must be from a quarter to twice the converter's `full_scale`": (
                0.25 <= a.swing / p.full_scale <= 2
            ),
            "`amplifier.bandwidth` must be from 1/1000 to 1/8 of the `rate`": (
                1e-3 <= a.bandwidth / p.rate <= 1 / 8
            ),
            "`amplifier.ripple_corner` must be from 10 Hz to a quarter of the chopping rate": (
                a.ripple_corner is None or 10 <= a.ripple_corner <= p.chopping_rate / 4
            ),
            "`amplifier.offset_range` must be from 1/50 to 30 times the input that saturates the "
            f"amplifier, {a.input_swing:.3g} V": 0.02 <= a.offset_range / a.input_swing <= 30,
            "`amplifier.electrode_capacitance` must be from 65 to 100000 times "
            "`amplifier.input_capacitance`": not rise or 1e-5 <= rise <= 1 / 65,
            "the electrode's time constant is too long for the emulator; lower "
            "`amplifier.electrode_resistance`": (1 - kept) * _FINE >= 8 * unit,
            "`amplifier.buffer_capacitance` must be under `amplifier.input_capacitance`": (
                a.buffer_capacitance < a.input_capacitance
            ),
            "the servo is too slow for the emulator; raise `amplifier.width_step` or "
            "`amplifier.servo_gain`, or slow it with `amplifier.servo_ratio` instead": (
                not a.width_code or min(share, step * _FINE) >= 2 * unit
            ),
            "the servo is too fast for the emulator; lower `amplifier.servo_gain`, or raise "
            "`amplifier.gain` or `amplifier.offset_range`": fastest * _FINE < LARGEST,
            "the cancellation is too fast for the emulator; lower "
            "`amplifier.cancellation_bandwidth`, or raise `amplifier.cancellation_range`": (
                physics.cancellation_step(p) * COMMON_RANGE / a.cancellation_range < LARGEST
            ),
        }
        for message, holds in rules.items():
            if not holds:
                raise DesignError(message)
