"""The tracking ΔΣ chip's analog core: an amplifier inside the loop, a filter and a flash.

    y[n] = (1 - r) e[n] + r y[n - 1]     e: the chopped input less the DAC;  r = exp(-Ts / τ)
    A(z) = s k z⁻¹ / (1 - s z⁻¹)         s = -1: poles at fs/2;  s = +1: poles at DC
    X(z) = (A² + 2 A + s z⁻¹) Y(z)       the last term is the tracking path

Each state's LSB is pinned so that its gain is one. The filter's poles are then exact, and only the
comparators see its products' rounding.
"""

from functools import partial

import numpy as np

from neuroadc.analog_models import noise
from neuroadc.analog_models.circuit import Circuit
from neuroadc.analog_models.dac import dac_level, switching_error, unit_dac
from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.analog_models.signals import Signal, constant, pinned, times
from neuroadc.frontends.tracking_ecog.parameters import TrackingEcogParameters
from neuroadc.hdl.words import packed

#: The width of a multiplier's operands.
_BITS = 16


def describe(c: Circuit, p: TrackingEcogParameters) -> None:
    """`x2` runs a sample ahead of the circuit's second stage, before its factor s."""
    word, k, half = partial(c.pin, rounded=False), p.stage_gain, p.elements // 2
    compare, sampling, select = c.wire("compare"), c.wire("sampling"), c.wire("dac")
    # Two halves need tables a quarter the size of one whole, and each channel has its own.
    dacs = [unit_dac(c, part, p.lsb, p.mismatch) for part in (select[:half], select[half:])]
    offset = constant(
        c._draw(p.amplifier_offset), name="amplifier_offset", bits=p.fraction, common=False
    )
    ladder = (np.arange(p.comparators) - (p.comparators - 1) / 2) * p.lsb
    ladder += c._draw(p.comparator_offset, p.comparators)
    generator, high_pass = noise.Generator(c, "noise"), c._setting("high_pass", p.high_pass)

    lsb = p.loop_lsb * (1 - p.memory)
    dropped = max(round(p.amplifier_swing / lsb).bit_length() + 1 - _BITS, 0)
    y = c.state("amplifier_swing", p.amplifier_swing, lsb=lsb, bits=_BITS + dropped, rounded=False)
    x1 = c.state("x1", lsb=lsb * k, bits=round(p.swing / (lsb * k)).bit_length() + 1, rounded=False)
    x2 = c.state("x2", p.swing, lsb=lsb * k**2, rounded=False)
    level = dac_level(c, "level", p.elements, p.lsb)
    early = c.state("early", lsb=p.loop_lsb, bits=p.fraction + 1, rounded=False)
    power = c.state("power", lsb=2.0 ** (1 - _BITS), bits=_BITS, rounded=False)
    hits = [c.latch(f"{name}_saturated") for name in ("x1", "x2", "amplifier")]
    c._flag = hits[0] | hits[1] | hits[2]

    def weighted(state: Signal, lsb: float) -> Signal:
        return times(
            p.flash_gain,
            word(state, lsb * 2**p.coarse),
            None,
            "stage_gain",
            fraction=13,
            bits=_BITS,
        )

    first = pinned(c.limit(x1 + y._scaled(k), p.swing, "swing"), lsb=lsb * k, rounded=False)
    x = weighted(y, lsb) + weighted(x2, lsb * k**2) + first._scaled(2 * p.flash_gain)
    x = word(x, p.flash_lsb).chopped(high_pass)
    threshold = partial(constant, name="comparator_offset", bits=p.threshold_bits, common=False)
    decisions = packed(x >= threshold(volts) for volts in ladder)
    c.drive("decisions", decisions)

    with c.on(compare):
        c.probe("amplifier", y)
        c.probe("x1", c.set(x1, first.chopped(high_pass)))
        c.probe("decisions", decisions)
        c.set(hits[0], c._saturated(first))
    with c.on(sampling):
        c.probe("x2", second := c.set(x2, x2.chopped(high_pass) + x1._scaled(k)))
        c.probe("dac", select)
        c.probe("chop", c.wire("chop"))
        c.set(hits[1], c._saturated(second))
        c.set(level, dacs[0] + dacs[1])

    # One multiplier squares the input in the first phase, and cubes it in the second.
    span = p.input_lsb * 2 ** (INPUT_BITS - 1)
    share = word(c._input()._scaled(1 / span), 2.0 ** (1 - _BITS))
    with c.on(compare | sampling, "cube"):
        c.set(power, c.choose(compare, share, power) * share)

    with c.on(c.wire("tracking")):
        random, element = generator.draw(), p.lsb / p.loop_lsb
        thermal = noise.white_term(
            noise.white(random),
            noise.thermal_rms(p.thermal_noise, p.rate),
            element / 16,
            "thermal_noise",
        )
        (flicker,) = noise.flicker(c, random[56:])
        flicker = noise.flicker_term(flicker, p.flicker_noise, element / 256, "flicker_noise")
        cubic = times(
            p.cubic * span**3 / p.full_scale**2, power, None, "cubic", fraction=15, bits=_BITS
        )
        bent = word(c.input() + word(cubic, 16 * p.input_lsb), p.input_lsb)
        # The one's complement also undoes the half LSB that rounding down took.
        error = word(bent, p.loop_lsb).chopped(c.wire("chop")) + word(early + flicker, p.loop_lsb)
        kept = times(
            p.memory,
            word(y, lsb * 2**dropped),
            None,
            "amplifier_tau",
            fraction=15 - dropped,
            bits=_BITS,
        )
        error -= switching_error(c, select, p.lsb, p.isi)
        new = c.set(y, word(error - level, p.loop_lsb)._scaled(1 - p.memory) + kept)
        c.set(hits[2], c._saturated(new))
        c.set(early, offset + thermal)
