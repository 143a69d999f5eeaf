"""The four usual forms of a loop filter, in the delta-sigma toolbox's coefficients."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from neuroadc.analog_models.ntf import Floats, spread_zeros, synthesize_poles
from neuroadc.base.errors import DesignError
from neuroadc.frontends.delta_sigma.parameters import MOST_STATES, DeltaSigmaParameters


class Coefficients(NamedTuple):
    """Feedback or feed-forward weights; resonators; the input's weights; gains between stages."""

    a: Floats
    g: Floats
    b: Floats
    c: Floats


def slopes(form: str, given: Coefficients) -> Floats:
    """An ABCD matrix whose state rows give what enters each integrator."""
    a, g, b, c = given
    order = len(a)
    matrix = np.zeros((order + 1, order + 2))
    matrix[:, order] = b
    for first, gain in zip(range(order % 2, order, 2), g, strict=True):
        matrix[first, first + 1] = -gain
    if form.endswith("FB"):
        matrix[1:, :order] += np.diag(c)
        matrix[:order, -1] = -a
    else:
        matrix[1:order, : order - 1] += np.diag(c[1:])
        matrix[0, -1], matrix[order, :order] = -c[0], a
    return matrix


def discrete(form: str, given: Coefficients, leak: float = 0.0) -> Floats:
    """The ABCD matrix. In a CR form, every second integrator has no delay."""
    matrix, order = slopes(form, given), len(given.a)
    kept = (1 - leak) * np.eye(order + 1, order + 2)
    kept[order] = 0
    for index in {"CRFB": range(order % 2, order, 2), "CRFF": range(1, order, 2)}.get(form, ()):
        readers, matrix[:, index] = matrix[:, index].copy(), 0
        matrix += np.outer(readers, matrix[index] + kept[index])
    return matrix + kept


def given_coefficients(p: DeltaSigmaParameters, area: float) -> Coefficients:
    """The design's own, with the usual values for those that it leaves out."""
    order = len(p.a)
    if order > MOST_STATES or p.order not in (None, order):
        raise DesignError(
            f"`a` has {order} values; it takes `order` of them, {MOST_STATES} at most"
        )
    for name, size in (("g", order // 2), ("b", order + 1), ("c", order)):
        if (count := len(getattr(p, name))) not in (0, size, *[1] * (name == "b")):
            raise DesignError(f"a form of order {order} has {size} values in `{name}`, not {count}")
    a, c = np.array(p.a), np.array(p.c or [1.0] * order)
    b = np.pad(p.b, (0, order + 1 - len(p.b))) if p.b else _usual_inputs(p, a, c, area)
    return Coefficients(a, np.array(p.g or [0.0] * (order // 2)), b, c)


def synthesized(
    p: DeltaSigmaParameters, area: float, matrix_of: Callable[[Coefficients], Floats]
) -> Coefficients:
    """Those that give the design's NTF, if `matrix_of` makes the sampled loop from them."""
    if p.order is None or p.g or p.b or p.c:
        raise DesignError("a `form` needs its `order`, or else `a` with any of `g`, `b` and `c`")
    order = p.order
    angles = spread_zeros(order, p.osr) if p.spread_zeros else np.zeros(order // 2)
    on_circle = not p.continuous and str(p.form).startswith("CR")
    g, ones = 2 - 2 * np.cos(angles) if on_circle else angles**2, np.ones(order)
    # The gain from the DAC to the quantizer is linear in `a`, and must be 1 - 1 / NTF.
    units = [matrix_of(Coefficients(a, g, np.zeros(order + 1), ones)) for a in np.eye(order)]
    zeros = np.linalg.eigvals(units[0][:order, :order])
    poles = synthesize_poles(order, p.out_of_band_gain, float(abs(np.prod(1 + zeros))))
    radius = max(np.abs(1 - poles).mean(), 2 * np.abs(1 - zeros).max())
    z = 1 + radius * np.exp(1j * np.pi * (np.arange(4 * order) + 0.5) / (2 * order))
    wanted = 1 - np.prod((z[:, None] - poles) / (z[:, None] - zeros), axis=1)
    gains = np.transpose([_gains(matrix, z)[:, 1] for matrix in units])
    scale = np.abs(gains).max(axis=0)
    a = np.linalg.lstsq(gains / scale, wanted)[0].real / scale
    found = Coefficients(a, g, _usual_inputs(p, a, ones, area), ones)
    signal, feedback = _gains(matrix_of(found), np.array([1 + 1e-7]))[0]
    return found._replace(b=found.b * (1 - feedback) / signal) if p.continuous else found


def _usual_inputs(p: DeltaSigmaParameters, a: Floats, c: Floats, area: float) -> Floats:
    """An STF of 1; but a continuous feedback form takes its input once, and so filters aliases."""
    b = np.zeros(len(a) + 1)
    if str(p.form).endswith("FF"):
        b[0], b[-1] = c[0] * area, 1
    elif p.continuous:
        b[0] = a[0] * area
    else:
        b[:-1], b[-1] = a, 1
    return b


def _gains(abcd: Floats, z: np.ndarray) -> np.ndarray:
    """From the input and from the DAC to the quantizer, at each `z`."""
    size = len(abcd) - 1
    states = np.linalg.solve(
        z[:, None, None] * np.eye(size) - abcd[:size, :size], abcd[None, :size, size:]
    )
    return np.asarray(abcd[size, :size] @ states + abcd[size, size:])
