"""The amplifier's physics: what each switching event does, and when the events come."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from neuroadc.frontends.chopper_amplifier.parameters import ChopperParameters
from neuroadc.hdl.chopper_clocks import AUX_RATIO, PRECHARGE_RATIO

Bits = NDArray[np.int64]
Floats = NDArray[np.float64]


class Events(NamedTuple):
    """What the back-end's phases did in the sample before, as 0 or 1 for each sample."""

    #: The chopper's position, and whether it has just changed.
    chop: Bits
    edge: Bits
    precharged: Bits
    assisted: Bits
    #: The same for the auxiliary path's chopper.
    aux: Bits
    aux_edge: Bits
    #: A pulse of each duty-cycled resistor.
    fast: Bits
    slow: Bits


def events(p: ChopperParameters) -> Events:
    """One whole period of them, from sample 0."""
    a, period = p.amplifier, p.amplifier.chop_ratio
    n = np.arange(period * a.servo_ratio) - 1
    chop = (n % period < period // 2) | (not a.chopping)
    edge = chop != np.roll(chop, 1)
    precharged = edge & a.aux_path
    aux = (n // period - 1) % AUX_RATIO < AUX_RATIO // 2
    aux &= a.chopping and a.aux_path and a.aux_chopping
    found = (chop, edge, precharged, precharged & a.storage_assist, aux, aux != np.roll(aux, 1))
    pulses = (n % period == 0, n % (period * a.servo_ratio) == 0)
    return Events(*(bits.astype(np.int64) for bits in (*found, *pulses)))


def drawn(
    p: ChopperParameters, edge: Bits, precharged: Bits, assisted: Bits, aux_edge: Bits
) -> Floats:
    """The charge that the electrode gives, in input capacitors charged to the input voltage.

    Each chopping edge reverses those capacitors, and the electrode makes up what the buffers
    leave undone. The buffers' own chopper reverses their gates.
    """
    a = p.amplifier
    seconds = 1 / (2 * p.chopping_rate * PRECHARGE_RATIO)
    shared = a.input_capacitance / (a.input_capacitance + assisted * a.storage_capacitance)
    unsettled = shared * math.exp(-2 * math.pi * a.buffer_bandwidth * seconds)
    left = np.where(precharged, np.minimum(10 ** (-a.buffer_gain / 20) + unsettled, 1), 1)
    gates = a.buffer_capacitance / a.input_capacitance
    return np.asarray(edge * left + aux_edge * gates, dtype=np.float64)


def input_resistance(p: ChopperParameters) -> float | None:
    """The input's voltage over its mean current; None if it draws none."""
    e = events(p)
    farads = p.amplifier.input_capacitance * drawn(p, e.edge, e.precharged, e.assisted, e.aux_edge)
    return 1 / float(farads.mean() * p.rate) if farads.any() else None


def pushed(p: ChopperParameters, edge: Bits, precharged: Bits, aux: Bits) -> Floats:
    """The charge that the buffers' offset pushes into the electrode, in volts on a capacitor."""
    return p.amplifier.buffer_offset * edge * precharged * (1.0 - 2 * aux)


def pulse_share(p: ChopperParameters, width_code: Bits | int) -> Floats:
    """How far one pulse brings the anti-alias capacitor to the other end of a resistor."""
    a = p.amplifier
    return -np.expm1(-a.width_step * width_code / (a.servo_resistance * a.alias_capacitance))


def servo_step(p: ChopperParameters, width_code: Bits | int) -> Floats:
    """What a slow pulse adds to the offset that is removed, for each volt behind the filter."""
    a = p.amplifier
    return pulse_share(p, width_code) * a.servo_gain * a.alias_capacitance / a.servo_capacitance


def electrode(p: ChopperParameters, samples: int) -> tuple[float, float]:
    """Its rise for each volt of charge, and the share of its voltage left after `samples`."""
    a = p.amplifier
    if not (tau := a.electrode_resistance * a.electrode_capacitance):
        return 0.0, 0.0
    return a.input_capacitance / a.electrode_capacitance, math.exp(-samples / p.rate / tau)


def settled_drop(level: float, draw: float, push: float, rise: float, loss: float) -> float:
    """The electrode's voltage at which it loses what it gains. All but `level` are per sample."""
    return rise * (draw * level - push) / (loss + rise * draw) if rise else 0.0


def low_pass_step(p: ChopperParameters) -> float:
    """How far the output settles in a sample."""
    return -math.expm1(-2 * math.pi * p.amplifier.bandwidth / p.rate)


def cancellation_step(p: ChopperParameters) -> float:
    """The same for the cancellation, such that its delay, which makes the residue, is exact."""
    return 1 / (1 + p.rate / (2 * math.pi * p.amplifier.cancellation_bandwidth))


def distortion_lead(p: ChopperParameters) -> float:
    """Samples of its own slope that add to the distortion, since the loop gain falls."""
    corner = p.amplifier.distortion_corner
    return 0.0 if corner is None else p.rate / (2 * math.pi * corner)
