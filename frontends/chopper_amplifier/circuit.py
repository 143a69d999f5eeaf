"""The amplifier as a circuit. While the converter takes one sample of it, it makes the next.

Each signal is a share of its own range, at whose end it saturates; `plan` scales the factors so.
"""

import math
from functools import partial

from neuroadc.analog_models import noise
from neuroadc.analog_models.circuit import Circuit
from neuroadc.analog_models.fixed import FRACTION_BITS, INPUT_BITS, USED_BITS
from neuroadc.analog_models.signals import ZERO, Signal, counted, times
from neuroadc.frontends.chopper_amplifier.plan import (
    BEAT,
    BITS,
    COMMON_RANGE,
    FADE,
    FINE_BITS,
    FLICKER_SHIFT,
    STAGES_OFF,
    THERMAL_SHIFT,
    AmplifierPlan,
)
from neuroadc.hdl.words import Word, as_word, differ, packed

_LSB = 2.0 ** (1 - BITS)
_WORD_LSB = 2.0 ** (1 - INPUT_BITS)
_PULSES = ("precharge", "aux_assist", "servo_fast", "servo_slow")


def output(c: Circuit, plan: AmplifierPlan) -> tuple[Signal, Signal, Word]:
    """The output's state, the converter's input in volts, and whether a state has saturated."""
    state = c.state("output", lsb=_LSB, bits=BITS)
    volts = c.pin(state, _WORD_LSB, rounded=False)._scaled(
        plan.output_range * plan.p.amplifier.ratio
    )
    return state, volts, c.latch("amplifier_saturated")


def describe(c: Circuit, plan: AmplifierPlan, out: Signal, saturated: Word) -> None:
    """`drop` is what the electrode adds to the input, and `follower` the cancelled common mode.

    `residue` is the common mode at the opamp, and `smoothed` the servo's anti-alias filter.
    """
    a, factors, sample = plan.p.amplifier, plan.coefficients(c.level), c.wire("sample")
    generator = noise.Generator(c, "amplifier_noise", lean=True)
    word, down = partial(c.pin, lsb=_LSB, bits=BITS), partial(c.pin, rounded=False)
    names = ("follower", "smoothed", "servo", "distortion", "drop")
    follower, smoothed, servo, distortion, drop = (c.state(n, lsb=_LSB, bits=BITS) for n in names)

    def term(name: str, signal: Signal, *when: Word, shift: int = 0) -> Signal:
        """For an operand that the multiplier takes `shift` bits up. `when` is lowest first."""
        index = packed(word[bit] for word in when for bit in range(word.bits)) if when else None
        return times(factors[name], signal, index, name, fraction=FRACTION_BITS - shift, bits=16)

    def fine(signal: Signal) -> Signal:
        return down(signal, _LSB * 2**FINE_BITS)._scaled(2.0**-FINE_BITS)

    def factor(signal: Signal) -> Signal:
        return down(signal, 2.0**-FRACTION_BITS)

    # What the back-end's phases did in the sample before.
    precharged, assisted, fast, slow = (c.pulsed(c.wire(name), sample) for name in _PULSES)
    chop, aux, width = (
        c.before(c.wire("amp_chop")),
        c.before(c.wire("aux_chop")),
        c.wire("servo_width"),
    )
    was_chop, was_aux, hit = c.latch("was_chop"), c.latch("was_aux"), c.latch("amplifier_hit")
    count, stage = c.latch("count", plan.stage.bit_length() - 1), c.latch("stage", 3)
    edge, aux_edge = chop ^ was_chop, aux ^ was_aux
    starting, beat = stage < STAGES_OFF, (count & BEAT - 1).equals(1)

    with c.on(sample, "amplifier"):
        random, half = generator.draw(), counted(as_word(1))._scaled(0.5)
        white = noise.white(random)._scaled(_LSB * 2**THERMAL_SHIFT)
        (octaves,) = noise.flicker(c, random[16:24])
        flicker = octaves._scaled(_LSB * 2**FLICKER_SHIFT)
        at_pin = down(c.input()._scaled(1 / plan.input_range) + drop, _WORD_LSB)
        common = down(c.input(1)._scaled(1 / COMMON_RANGE), 2.0 ** (1 - USED_BITS[1]))
        from_pin = partial(term, shift=BITS - INPUT_BITS + 1)
        from_common, from_half = (
            partial(term, shift=BITS - USED_BITS[1]),
            partial(term, shift=BITS - 2),
        )

        followed = c.set(
            follower, term("follower_keep", follower) + from_common("follower_in", common)
        )
        residue = word(common + term("cancelled", followed, c.wire("cm_cancel")))
        gained = (
            from_pin("gain", at_pin._scaled(2), stage) + term("offset_range", servo, stage)
            for _ in range(plan.repeats)
        )
        amplified = word(sum(gained, ZERO) + from_common("amplifier.cmrr", common, starting))
        limited = [amplified]
        if a.modulates:
            amplified = word(_between_choppers(c, plan, amplified, chop, octaves))
            limited.append(amplified)

        alias = term("alias_keep", smoothed, fast, slow, width) + term(
            "alias_in", amplified, fast, width
        )
        filtered = c.set(smoothed, alias)
        step = term("amplifier.servo_gain", fine(filtered), slow, width)
        removed = c.set(
            servo,
            term("servo_keep", servo, starting) + from_half("servo_start", half, starting) + step,
        )

        drawn = from_pin("drawn", at_pin._scaled(2), edge, precharged, assisted, aux_edge, starting)
        charge = word(drawn + from_half("pushed", half, edge, precharged, aux, starting))
        left = term("drop_keep", drop, beat, starting) + term(
            "drop_leak", fine(drop), beat, starting
        )
        dropped = c.set(drop, left + term("rise", fine(charge), starting))

        square, residue_square = (
            word(amplified * factor(amplified)),
            word(residue * factor(residue)),
        )
        # A design that has only `input_slope` spends this term's product on that.
        slope = ZERO if a.has_input_slope and not a.common_mode_slope else term("slope", residue)
        gain_error = word(slope + term("cubic", square) + term("curve", residue_square))
        flat = (
            term("amplifier.input_slope", fine(word(common * factor(amplified))))
            if a.has_input_slope
            else ZERO
        )
        bent = c.set(distortion, gain_error * factor(amplified))
        c.set(
            out,
            term("output_keep", out)
            + term("amplifier.swing", amplified)
            + flat
            + term("distortion", bent)
            + term("distortion_before", distortion)
            + term("amplifier.thermal_noise", white, shift=THERMAL_SHIFT)
            + term("amplifier.flicker_noise", flicker, chop, shift=FLICKER_SHIFT),
        )

        # The flag waits a sample, so that the converter need not wait for the last of these.
        c.set(hit, c._saturated(followed, *limited, removed, dropped))
        c.set(saturated, hit)
        c.set(was_chop, chop)
        c.set(was_aux, aux)
        c.set(count, count + 1)
        c.set(stage, stage + (count.equals(count.high) & differ(stage, len(FADE) - 1)))
        probes = {
            "pin": at_pin,
            "electrode_charge": charge,
            "servo_filter": filtered,
            "servo": removed,
        }
        for name, value in {**probes, "adc_input": down(out, _WORD_LSB)}.items():
            c.probe(name, value)


def _between_choppers(
    c: Circuit, plan: AmplifierPlan, signal: Signal, chop: Word, flicker: Signal
) -> Signal:
    """`signal` chopped up, with the opamp's offset and noise, high-passed, and chopped down."""
    a = plan.p.amplifier
    hiss = flicker * (a.flicker_noise / noise.FLICKER_DENSITY / a.input_swing)
    crossed = ~chop
    carried = c.pin(signal.chopped(crossed) + a.offset / a.input_swing + hiss, _LSB)
    if a.ripple_corner:
        # The bilinear form, whose gain at the chopping frequency is right.
        share = 1 / (1 + plan.p.rate / (math.pi * a.ripple_corner))
        blocked = c.state("blocked", lsb=_LSB, bits=BITS + 1)
        taken = c.pin(share * (carried - blocked), _LSB)
        c.set(blocked, blocked + 2 * taken)
        carried = carried - blocked - taken
    return carried.chopped(crossed)
