"""The amplifier's equations for the one-multiplier engine, and the words that they work on."""

import math

from neuroadc.analog_models.fixed import INPUT_BITS, INPUT_LIMIT, USED_BITS
from neuroadc.analog_models.mac import FACTOR_BITS, FRACTION_BITS, Program, Sum, Term
from neuroadc.frontends.chopper_amplifier.parameters import WIDTH_BITS, Amplifier

#: Width of every variable: what two 16-bit multipliers take, less the input's two spare bits.
BITS = 30
#: Bits that a variable has below a stimulus word's, and below a factor's.
WORD_SHIFT = BITS - INPUT_BITS
FACTOR_SHIFT = BITS - 1 - FRACTION_BITS
#: The operand of a constant term: half a variable's range.
ONE = 1 << (BITS - 2)
#: The operand `pin` is the input behind the electrode, shifted up by this.
PIN_SHIFT = WORD_SHIFT + 1
#: The common mode's range in volts, and the bits of it that count.
COMMON_RANGE = 1.0
COMMON_BITS = USED_BITS[1]
THERMAL_SHIFT, FLICKER_SHIFT = 14, 7
#: The electrode leaks once in this many samples, in steps too large to be rounded away.
BEAT = 8
WIDTH = tuple(f"width_{bit}" for bit in range(WIDTH_BITS))
#: A run starts with the input held off, while the stimulus and the slow states rise. The input
#: then fades in, since a step would saturate the converter. This is its share in each stage.
FADE = (0.0, 0.0, 0.0, 0.0, 0.25, 0.5, 0.75, 1.0)
STAGE = ("stage_0", "stage_1", "stage_2")
STAGES_OFF = FADE.count(0.0)
#: The largest coefficient.
LARGEST = 1.999


def input_range(a: Amplifier) -> float:
    """The stimulus word's range in volts. Beyond its limit the amplifier is saturated anyway."""
    return (a.offset_range + a.input_swing) * (1 << (INPUT_BITS - 1)) / INPUT_LIMIT


def repeats(a: Amplifier) -> int:
    """Terms into which the gain is split, where it is more than a coefficient holds."""
    return math.ceil(max(input_range(a) / 2, a.offset_range) / a.input_swing / LARGEST)


def program(a: Amplifier) -> Program:
    """The equations, in an order that leaves no slot idle and has `output` ready as a pass ends.

    `drop` is the voltage that the electrode adds, and `pin` the input plus that. `follower` is the
    common mode that is cancelled, and `residue` what reaches the opamp. `smoothed` is the voltage
    behind the servo's anti-alias filter. Each is scaled to saturate at the end of its word.
    """
    start = ("starting",)
    follower = [Term("follower", "follower_keep"), Term("common", "follower_in")]
    amplified = [
        *[Term("servo", "offset_range", STAGE)] * repeats(a),
        Term("common", "amplifier.cmrr", start),
        *[Term("pin", "gain", STAGE)] * repeats(a),
    ]
    residue = [Term("common", "unity"), Term("follower", "cancelled", ("cancelling",))]
    smoothed = [
        Term("smoothed", "alias_keep", ("fast", "slow", *WIDTH)),
        Term("amplified", "alias_in", ("fast", *WIDTH)),
    ]
    charge = [
        Term("one", "pushed", ("edge", "precharged", "aux", *start)),
        Term("pin", "drawn", ("edge", "precharged", "assisted", "aux_edge", *start)),
    ]
    gain_error = [
        Term("residue", "slope"),
        Term("square", "cubic"),
        Term("residue_square", "curve"),
    ]
    servo = [
        Term("servo", "servo_keep", start),
        Term("one", "servo_start", start),
        Term("smoothed", "amplifier.servo_gain", ("slow", *WIDTH), fine=True),
    ]
    output = [
        Term("distortion", "distortion_before", stale=True),
        Term("output", "output_keep"),
        Term("amplified", "amplifier.swing"),
        Term("white", "amplifier.thermal_noise"),
        Term("flicker", "amplifier.flicker_noise", ("chop",)),
        Term("distortion", "distortion"),
    ]
    drop = [
        Term("drop", "drop_keep", ("beat", *start)),
        Term("drop", "drop_leak", ("beat", *start), fine=True),
        Term("charge", "rise", start, fine=True),
    ]
    sums = [
        Sum("follower", follower, analog=True),
        Sum("amplified", amplified, analog=True),
        Sum("residue", residue),
        Sum("smoothed", smoothed),
        Sum("square", [Term("amplified", "amplified_factor")]),
        Sum("residue_square", [Term("residue", "residue_factor")]),
        Sum("charge", charge),
        Sum("gain_error", gain_error),
        Sum("servo", servo, analog=True),
        Sum("distortion", [Term("gain_error", "amplified_factor")]),
        Sum("output", output),
        Sum("drop", drop, analog=True),
    ]
    inputs = {
        "pin": INPUT_BITS + 1 + PIN_SHIFT,
        "common": BITS,
        "one": BITS,
        "white": 6 + THERMAL_SHIFT,
        "flicker": 13 + FLICKER_SHIFT,
        "amplified_factor": FACTOR_BITS,
        "residue_factor": FACTOR_BITS,
    }
    return Program(BITS, inputs, sums, rounded=True)
