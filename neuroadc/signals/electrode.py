"""The electrodes between a source and a front end. See docs/electrode.md.

They are linear and outside the chip, so they act on the stimulus, which every engine shares.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike, NDArray

from neuroadc.frontends.parameters import Electrode

Volts = NDArray[np.float64]

_BOLTZMANN = 1.380649e-23
#: Keeps the electrodes' noise apart from the die's, which has the same seed and channel.
_NOISE_STREAM = 1


class _Filter:
    """(1 + s `zero`) / `below`(s) by the bilinear transform, for each column.

    `below` has real roots. It starts settled on `level`.
    """

    def __init__(self, zero: float, below: Polynomial, rate: float, level: Volts) -> None:
        # The time constants sum to b and multiply to a; this form keeps the smaller one exact.
        one, b, a = np.pad(below.coef, (0, 3))[:3] / [1, below.coef[0], below.coef[0]]
        slow = (b + math.sqrt(max(b * b - 4 * a, 0))) / 2
        pairs = 2 * rate * np.array([[zero, slow], [0, a / slow if slow else 0]])
        rows = [[1 + z, 1 - z, 0, 1 + p, 1 - p, 0] for z, p in pairs]
        self._sections, self._gain = np.array(rows) / (1 + pairs[:, 1:]), 1 / one
        self._state = np.zeros((2, 2, len(level)))
        self._state[:, 0] = (1 - self._sections[:, :1]) * level

    def __call__(self, volts: Volts) -> Volts:
        from scipy.signal import sosfilt

        passed, self._state = sosfilt(self._sections, volts, axis=0, zi=self._state)
        return np.asarray(passed * self._gain)


class _Lead:
    """One electrode, of `size` times the keys' impedance, and the input that it drives."""

    def __init__(self, keys: Electrode, size: float, rate: float, level: Volts) -> None:
        series, parallel = size * keys.series_resistance, size * keys.resistance
        tau = keys.resistance * keys.capacitance
        load = Polynomial([1 / (keys.input_resistance or math.inf), keys.input_capacitance])
        below = Polynomial([1, tau]) + Polynomial([series + parallel, series * tau]) * load
        self._through = _Filter(tau, below, rate, level)
        self._shunted = _Filter(0, below, rate, 0 * level)
        ohms = np.array([series, parallel])
        self._rms = np.sqrt(4 * _BOLTZMANN * keys.temperature * ohms * rate / 2)

    def __call__(self, volts: Volts, draws: Volts) -> Volts:
        """`draws` has a unit normal for each of its two resistors."""
        series, parallel = np.moveaxis(draws * self._rms, -1, 0)
        return self._through(volts + series) + self._shunted(parallel)


class Electrodes:
    """Both electrodes of each of `channels`, settled on its differential input `levels`."""

    def __init__(
        self,
        keys: Electrode,
        rate: float,
        levels: ArrayLike,
        seed: int = 0,
        channels: Sequence[int] = (0,),
    ) -> None:
        half = np.array(levels) / 2
        self._leads = _Lead(keys, 1, rate, half), _Lead(keys, 1 + keys.imbalance, rate, -half)
        self._rngs = [np.random.default_rng([seed, c, _NOISE_STREAM]) for c in channels]
        self._step, self._offset = keys.drift / math.sqrt(rate), np.zeros((1, len(channels)))

    def __call__(self, volts: Volts) -> Volts:
        """The next samples × channels × (differential, common mode), as the inputs see them."""
        draws = np.stack([rng.standard_normal((len(volts), 5)) for rng in self._rngs], axis=1)
        walk = np.cumsum(np.concatenate([self._offset, self._step * draws[..., 4]]), axis=0)
        self._offset, half = walk[-1:], (volts[..., 0] + walk[1:]) / 2
        plus = self._leads[0](volts[..., 1] + half, draws[..., :2])
        minus = self._leads[1](volts[..., 1] - half, draws[..., 2:4])
        return np.stack([plus - minus, (plus + minus) / 2], axis=-1)


def without_noise(keys: Electrode, rate: float, volts: Volts) -> Volts:
    """What becomes of samples × (differential, common mode) that start from rest."""
    quiet = keys.model_copy(update={"temperature": 0.0, "drift": 0.0})
    return Electrodes(quiet, rate, [0.0])(volts[:, None])[:, 0]


def dc_gain(keys: Electrode) -> float:
    """The share of a steady differential voltage that reaches the inputs."""
    ohms = (keys.series_resistance + keys.resistance) * np.array([1, 1 + keys.imbalance])
    return float(np.mean(1 / (1 + ohms / (keys.input_resistance or math.inf))))
