"""The Δ-ΔΣ chip's analog core: a second-order Gm-C loop with distributed feedback.

    C1 dx1/dt = Gm1 (u - idac1) - I2 v        v: +1 if x2 >= 0 at the clock edge, else -1
    C2 dx2/dt = Gm2 x1          - I3 v

All currents are constant over a period, so both integrals are exact. Each state's LSB is pinned
so that its integrator's gain is one, which needs no multiplier.
"""

from functools import partial
from typing import Any

import numpy as np

from neuroadc.analog_models import noise
from neuroadc.analog_models.circuit import Circuit
from neuroadc.analog_models.dac import dac_level, switching_error, unit_dac
from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.analog_models.signals import Signal, constant, pinned
from neuroadc.frontends.delta_delta_sigma.parameters import TIMER_BITS, DeltaDeltaSigmaParameters
from neuroadc.hdl.words import differ

#: Samples that the input takes to reach the first integrator.
INPUT_DELAY = 2
#: Beyond this many full scales the polynomial is continued as a straight line.
_CURVED_RANGE = 1.25


def describe(c: Circuit, p: DeltaDeltaSigmaParameters) -> None:
    """The core also pulls `zero`, as the system round the chip would."""
    lsb, (gain1, gain2), bits = p.input_lsb, p.integrator_gains, INPUT_BITS + 1
    word = partial(c.pin, rounded=False)
    idac1 = unit_dac(c, c.wire("select"), p.lsb, p.mismatch, "idac1")
    gm1_error = partial(_gm1_error, p, 1 + c._draw(p.gain_spread))
    generator = noise.Generator(c, "noise")

    level = dac_level(c, "level", p.elements, p.lsb)
    arriving, arrived = (c.state(n, lsb=lsb, bits=bits + 1) for n in ("arriving", "arrived"))
    x1 = c.state("x1", p.swing, lsb=lsb * gain1, bits=bits, rounded=False)
    x2 = c.state("x2", p.swing, lsb=lsb * gain1 * gain2, bits=bits, rounded=False)
    timer, saturated, up = c.latch("timer", TIMER_BITS), c.latch("saturated"), x2 >= 0
    zero = differ(timer, c._setting("zero_samples", p.zero_samples, TIMER_BITS))
    c.drive("decision", up)
    c.drive("zero", zero)
    c._flag = saturated

    def pull(name: str, volts: float, lsb: float) -> Signal:
        return word(constant(volts, name=name, bits=bits), lsb).chopped(up)

    with c.on(c.wire("sample") if p.samples_on_a_wire else 1, "sample"):
        random, element = generator.draw(), p.lsb / lsb
        chopped, plain = noise.flicker(c, random[48:])
        thermal = noise.white_term(
            noise.white(random),
            noise.thermal_rms(p.thermal_noise, p.rate),
            element,
            "thermal_noise",
        )
        chopped = noise.flicker_term(chopped, p.chopped_flicker, element / 16, "chopped_flicker")
        plain = noise.flicker_term(plain, p.flicker_noise, element / 256, "flicker_noise")

        # Thermal noise comes before the curve, where it also dithers the table's steps.
        noisy = word(c.input() + thermal, lsb, INPUT_BITS)
        error = c.curve(noisy, gm1_error, "the bend of `quadratic`, `cubic` and `gain_spread`")
        c.set(arriving, noisy + pinned(error, lsb=lsb, bits=INPUT_BITS, rounded=False))
        flicker = word(plain + word(chopped, lsb).chopped(c.wire("chop")), lsb)
        c.set(arrived, arriving + flicker - switching_error(c, c.wire("select"), p.lsb, p.isi))
        c.set(level, idac1)

        rise = word(arrived + pull("idac2", p.idac2 * p.lsb, lsb) - level, lsb)._scaled(gain1)
        idac3 = pull("idac3", p.idac3 * p.lsb * p.gm1 / (p.c2 * p.rate), lsb * gain1 * gain2)
        coasting = word(x2 + x1._scaled(gain2) + idac3, lsb * gain1 * gain2)
        new1, new2 = c.set(x1, x1 + rise), c.set(x2, coasting + rise._scaled(gain2) / 2)
        c.set(saturated, c._saturated(new1, new2))
        c.set(timer, timer + zero)
        probes = {"decision": up, "select": c.wire("select"), "chop": c.wire("chop")}
        for name, value in {**probes, "x1": new1, "x2": new2}.items():
            c.probe(name, value)


def _gm1_error(p: DeltaDeltaSigmaParameters, gain: float, volts: Any) -> Any:
    """What the first transconductor adds to its input."""
    x = volts / p.full_scale
    edge = np.clip(x, -_CURVED_RANGE, _CURVED_RANGE)
    curved = edge * edge * (p.quadratic + p.cubic * edge)
    beyond = (x - edge) * edge * (2 * p.quadratic + 3 * p.cubic * edge)
    return gain * (x + curved + beyond) * p.full_scale - volts
