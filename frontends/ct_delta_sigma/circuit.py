"""The continuous-time ΔΣ's analog core.

While the SAR converts one sample, the filter makes the next. It is the chain of discrete
integrators that has the continuous filter's samples: see `ntf`. With any other timing it is
a `ContinuousFilter`.
"""

import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from neuroadc.analog_models import noise
from neuroadc.analog_models.circuit import Circuit
from neuroadc.analog_models.dac import WEIGHT_BITS, dac_level, switching_error, unit_dac
from neuroadc.analog_models.fixed import FRACTION_BITS
from neuroadc.analog_models.signals import ZERO, Signal, constant, counted, times
from neuroadc.frontends.ct_delta_sigma.continuous import ContinuousFilter
from neuroadc.frontends.ct_delta_sigma.plan import Plan
from neuroadc.hdl.words import Word, as_word, packed

#: The phases that lower the cubic term, in a period in which they have pulsed.
_TECHNIQUES = ("degenerate", "shield", "assist")
#: The jitter's noise, of 6 bits, is shifted up by this to make a factor.
_JITTER_SHIFT = 8


def _term(
    name: str, factor: ArrayLike, signal: Signal, when: Word | None = None, shift: int = 0
) -> Signal:
    """A 16-bit factor, for an operand that the multiplier takes `shift` bits up."""
    return times(factor, signal, when, name, fraction=FRACTION_BITS - shift, bits=16, common=True)


def describe(
    c: Circuit,
    plan: Plan,
    continuous: ContinuousFilter | None,
    source: Signal | None = None,
    spoilt: Word | int = 0,
) -> None:
    """The converter of the input, or of an amplifier's `source`, which may have been `spoilt`."""
    p, bits, chain = plan.p, plan.bits, plan.loop.chain
    word, sample, trial = partial(c.pin, rounded=False), c.wire("sample"), c.wire("trial")
    level = unit_dac(c, c.wire("select"), p.step, p.mismatch)
    levels = _sar_levels(c, p.quantizer_bits, p.sar_mismatch) * p.step
    generator = noise.Generator(c, "adc_noise")

    sum_lsb, area = p.step / 2**plan.sum_bits, continuous.pulse.area if continuous else 1.0
    last_level = dac_level(c, "last_level", p.elements, p.step)
    total = c.state("sum", lsb=sum_lsb, bits=bits + 2, rounded=False)
    # After a saturation the integrators are cleared for two periods, while the DAC catches up.
    # So too in the first, before the back-end has selected anything.
    hit, earlier, clearing = c.latch("hit"), c.latch("hit_earlier"), c.latch("clearing", initial=1)
    started, direct_on, running = c.latch("started"), c.latch("direct_on"), np.array([1.0, 0.0])
    pulsed = packed(c.pulsed(c.wire(name), sample) | c.wire(name) for name in _TECHNIQUES)

    with c.on(sample, "filter"):
        u = c.input() if source is None else source
        random = generator.draw()
        thermal, comparator, jitter = (noise.white(random, n) for n in range(3))
        signal = word(u, plan.range / 2 ** (bits - 1))
        share = word(u._scaled(1 / plan.range), 2.0**-FRACTION_BITS)
        cube = word(
            word(signal * share, plan.range / 2 ** (bits - 1), bits) * share,
            plan.range / 2 ** (bits - 1),
            bits,
        )
        # A late edge loses charge in proportion to the DAC's step. A short pulse has two edges
        # of its whole height, and a smooth one has none.
        stepped, late = level - last_level, p.jitter * p.rate
        if area < 1:
            stepped, late = level, late * math.sqrt(2) / area * (p.dac_pulse in ("rz", "hrz"))
        edge_lsb = p.step * 2.0 ** (FRACTION_BITS - WEIGHT_BITS - plan.level_shift - _JITTER_SHIFT)
        edge = word(stepped * word(jitter, 2.0**-_JITTER_SHIFT), edge_lsb, bits)
        rms = noise.thermal_rms(p.thermal_noise, p.rate)
        errors = [
            _term("thermal_noise", rms / noise.WHITE_SIGMA, thermal, None, plan.thermal_shift),
            _term("cubic", _cubics(plan), cube, pulsed),
            _term("jitter", [0, -late / noise.WHITE_SIGMA], edge, started),
            -switching_error(c, c.wire("select"), p.step, p.isi, area),
        ]
        if continuous:
            new, weighted = continuous.step(c, sum(errors, u), level, clearing)
        else:
            error = _term("order", running, u - level, clearing, plan.error_shift)
            new, weighted = _chain(c, plan, sum(errors, error), clearing)
        rms = p.comparator_noise * p.step
        summed = [
            _term("comparator_noise", rms / noise.WHITE_SIGMA, comparator, None, plan.sum_bits - 2),
            _term("out_of_band_gain", 1 + chain.direct * running, signal, clearing),
            weighted,
        ]
        c.set(total, sum(summed, ZERO))
        c.set(last_level, level.during(started))
        c.set(hit, c._saturated(*new))
        for latch, value in (
            (earlier, hit),
            (clearing, hit | earlier),
            (started, 1),
            (direct_on, ~(clearing & started)),
        ):
            c.set(latch, value)

    # The direct path makes up for the loop's delay, from the code that the SAR still shows.
    fraction = 15 - p.quantizer_bits
    held = c.state(
        "held", lsb=p.step / 2**fraction, bits=bits - plan.sum_bits + fraction, rounded=False
    )
    c._flag = c.latch("saturated")
    with c.on(sample, "hold"):
        code = counted(2 * trial - p.elements)._scaled(p.step / 2).during(direct_on)
        direct = _term("out_of_band_gain", -chain.direct, code, None, plan.sum_bits + 2)
        c.probe("held", c.set(held, word(total + direct, sum_lsb)))
        c.set(c._flag, hit | as_word(spoilt))

    threshold, ready = (
        c.state("threshold", lsb=p.step / 2**fraction, bits=16),
        c.before(c.wire("compare")),
    )
    with c.on(1, "array"):
        c.set(threshold, constant(levels, trial, "sar_mismatch", bits=16, common=False))
    c.drive("ready", ready)
    c.drive("decision", ready & (held >= threshold))


def _chain(c: Circuit, plan: Plan, error: Signal, clearing: Word) -> tuple[list[Signal], Signal]:
    """One period of the discrete integrators: their new values, and their weighted sum."""
    lsbs, running = plan.p.step / plan.per_step, np.array([1.0, 0.0])
    x = [c.state(f"x{n}", lsb=lsb, bits=plan.bits, rounded=False) for n, lsb in enumerate(lsbs, 1)]
    into = [error, *(_term("order", running, state, clearing) for state in x[:-1])]
    kept = math.exp(-plan.p.leak) * running
    new = [
        c.set(state, _term("integrator_gain", kept, state, clearing) + more)
        for state, more in zip(x, into, strict=True)
    ]
    weights = zip(plan.loop.chain.c, new, strict=True)
    return new, sum((_term("out_of_band_gain", *pair) for pair in weights), ZERO)


def _sar_levels(c: Circuit, bits: int, mismatch: float) -> NDArray[np.float64]:
    """The level for each trial code, in steps from mid-range.

    Each capacitor is made of unit ones, which differ by `mismatch`; one more unit terminates them.
    """
    units = np.append(2.0 ** np.arange(bits), 1)
    capacitors = units + c._draw(mismatch * np.sqrt(units), bits + 1)
    switched = np.arange(1 << bits)[:, None] >> np.arange(bits) & 1
    return (switched @ capacitors[:bits] / capacitors.sum() - 0.5) * (1 << bits)


def _cubics(plan: Plan) -> NDArray[np.float64]:
    """The cubic term's factor for each state of `_TECHNIQUES`."""
    p = plan.p
    cubics = np.array([p.total_cubic(*(bool(n >> k & 1) for k in range(3))) for n in range(8)])
    cubics *= (plan.range / p.full_scale) ** 2
    # Only a faulty back-end brings about the other states, so those need not be refused.
    most = 1.99 * 2 ** (plan.bits - 1) / (plan.per_step[0] * (1 << p.quantizer_bits))
    wanted = p.degeneration | p.dead_band << 1 | p.reference_assist << 2
    return np.where(np.arange(8) == wanted, cubics, np.clip(cubics, -most, most))
