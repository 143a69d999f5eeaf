"""A ΔΣ loop from its specification: the noise transfer function, the filter, and its swings.

Everything here is in quantizer steps and sample periods.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from neuroadc.base.errors import DesignError

Floats = NDArray[np.float64]

_RESPONSE_SAMPLES = 4096


def spread_zeros(order: int, osr: float) -> Floats:
    """The angles of the pairs of NTF zeros that leave least noise in the band, lowest first."""
    roots = np.polynomial.legendre.leggauss(order)[0]
    return roots[order - order // 2 :] * math.pi / osr


def synthesize_poles(
    order: int, out_of_band_gain: float, numerator: float | None = None
) -> NDArray[np.complex128]:
    """The poles of the maximally flat high-pass NTF with all zeros at DC and this gain at fs/2.

    With s = |1 - z|², its magnitude squared is proportional to sⁿ / (sⁿ + rⁿ); r is bisected.
    For other zeros, `numerator` is the size of their polynomial at fs/2.
    """
    if not 1 < out_of_band_gain <= 2**order:
        raise DesignError(
            f"an NTF of order {order} has an `out_of_band_gain` above 1 and up to {2**order}, "
            f"not {out_of_band_gain:g}"
        )
    turns = np.exp(1j * np.pi * (2 * np.arange(order) + 1) / order)
    low, high = -30.0, 40.0
    for _ in range(64):
        middle = (low + high) / 2
        centre = 1 - math.exp(middle) * turns / 2
        roots = centre + np.sqrt(centre**2 - 1) * np.array([[1], [-1]])
        poles = 1 / np.take_along_axis(roots, np.abs(roots).argmax(axis=0)[None], axis=0)[0]
        too_high = (numerator or 2**order) / abs(np.prod(1 + poles)) > out_of_band_gain
        low, high = (low, middle) if too_high else (middle, high)
    return poles


@dataclass(frozen=True, eq=False)
class LoopFilter:
    """x' = `a` x + `b` (u - d) and y = `c` x + u + `direct` (u - v); d and v are the last code."""

    a: Floats
    b: Floats
    c: Floats
    direct: float

    def swings(self, amplitude: float, osr: float) -> Floats:
        """The most that each state reaches, on any sine to twice the band and any rounding."""
        order = len(self.b)
        row = np.append(self.c, -self.direct)
        closed = np.vstack([np.column_stack([self.a, -self.b]), row])
        response = np.eye(order + 1)[:, order:]  # the error enters with the code
        power = closed
        while response.shape[1] < _RESPONSE_SAMPLES:
            response, power = np.hstack([response, power @ response]), power @ power
        points = np.exp(1j * np.pi * np.linspace(0, 2, 17) / osr)[:, None, None]
        drive = np.append(self.b, 1 + self.direct)[:, None]
        signal = np.abs(np.linalg.solve(points * np.eye(order + 1) - closed, drive)).max(axis=0)
        return (np.abs(response).sum(axis=1) / 2 + amplitude * signal[:, 0])[:order]


@dataclass(frozen=True)
class Loop:
    """A feed-forward (CIFF) loop whose DAC is a whole period late, made up for by a direct path."""

    order: int
    osr: float
    out_of_band_gain: float
    levels: int

    @cached_property
    def poles(self) -> NDArray[np.complex128]:
        """Of the NTF."""
        return synthesize_poles(self.order, self.out_of_band_gain)

    def ntf(self, frequency: NDArray[np.floating]) -> NDArray[np.complex128]:
        """The NTF at frequencies in cycles per sample."""
        z = np.exp(2j * np.pi * frequency)[..., None]
        return np.prod((z - 1) / (z - self.poles), axis=-1)

    @cached_property
    def stable_amplitude(self) -> float:
        """The peak of a slow input, in steps, up to which the quantizer can never overload."""
        impulse = np.fft.irfft(self.ntf(np.fft.rfftfreq(_RESPONSE_SAMPLES)))
        return float(self.levels - np.abs(impulse[1:]).sum()) / 2

    @cached_property
    def noise(self) -> float:
        """The rms of white quantization error that is left in the band, in steps."""
        band = (np.arange(256) + 0.5) / 256 / (2 * self.osr)
        return math.sqrt(np.mean(np.abs(self.ntf(band)) ** 2) / (12 * self.osr))

    @cached_property
    def chain(self) -> LoopFilter:
        """The loop as a chain of delaying integrators, which is the fixed-point form."""
        # z (1 / NTF - 1) = direct + sum of c[i] / (z - 1) ** (i + 1): expand in powers of z - 1.
        denominator = Polynomial(Polynomial.fromroots(self.poles - 1).coef.real[:-1])
        terms = (Polynomial([1, 1]) * denominator).coef[::-1].astype(np.float64)
        steps = np.eye(self.order) + np.eye(self.order, k=-1)
        return LoopFilter(steps, np.eye(self.order)[0], terms[1:], float(terms[0]))

    def continuous(self, leak: float = 0.0, kick: Floats | None = None) -> LoopFilter:
        """The same loop of continuous integrators, 1 / (s T), sampled exactly.

        Each leaks at the rate `leak`. The feed-forward weights are those for none. `kick` is
        what one pulse of the DAC leaves in each, if that does not fill its period.
        """
        chain, (a, b) = self.chain, _sampled(self.order, 0.0)
        basis = _reach(a, b if kick is None else kick) @ np.linalg.inv(_reach(chain.a, chain.b))
        return LoopFilter(*_sampled(self.order, leak), chain.c @ np.linalg.inv(basis), chain.direct)


def _sampled(order: int, leak: float) -> tuple[Floats, Floats]:
    """The exponential of the integrator chain with a held input before it, by its series."""
    rates = np.eye(order + 1, k=-1) - leak * np.diag([0, *[1] * order])
    total = term = np.eye(order + 1)
    for power in range(1, 24):
        term = term @ rates / power
        total = total + term
    return np.ascontiguousarray(total[1:, 1:]), total[1:, 0].copy()


def _reach(a: Floats, b: Floats) -> Floats:
    return np.column_stack([np.linalg.matrix_power(a, power) @ b for power in range(len(b))])
