"""The digit weights: checking those that a design gives, and finding them from a tone.

To see the decisions through an ordinary run, the weights are loaded as powers of two.
"""

import numpy as np
from numpy.typing import NDArray

from neuroadc.analog_models.ntf import Floats
from neuroadc.base.errors import DesignError, InputError
from neuroadc.frontends.sar.parameters import SarParameters
from neuroadc.frontends.sine_fit import nearest_sine

#: With these, rounding the weights adds about 3% to the quantization noise.
_USUAL_FRACTION_BITS = 4


def loaded_weights(p: SarParameters) -> list[int]:
    """The design's weights, in codes."""
    if p.weights and not p.fraction_bits:
        raise DesignError("`weights` need `fraction_bits` above 0; set that, or weights = []")
    if not p.fraction_bits and (np.round(p.nominal_weights, 6) % 1).any():
        raise DesignError(
            f"these `capacitors` are not whole LSBs; set fraction_bits = {_USUAL_FRACTION_BITS}"
        )
    if len(p.weights) not in (0, p.steps):
        raise DesignError(f"`weights` needs {p.steps} values; set it to [], and calibrate again")
    weights = _whole(np.array(p.weights or p.nominal_weights) * (1 << p.fraction_bits))
    if min(weights) < 0 or sum(weights) >= 1 << p.bits + p.fraction_bits:
        raise DesignError(f"`weights` must be 0 or more, and sum to under {1 << p.bits}")
    return weights


def fraction_bits_needed(p: SarParameters) -> int:
    """The design's, or enough for good weights; and enough for a code to tell all decisions."""
    return max(p.fraction_bits or _USUAL_FRACTION_BITS, p.steps - p.bits)


def telling_weights(p: SarParameters) -> list[float]:
    """The weights, in LSB, under which each decision is one bit of the code."""
    return [2.0 ** (place - fraction_bits_needed(p)) for place in reversed(range(p.steps))]


def fit_weights(p: SarParameters, codes: NDArray[np.int64], phases: Floats) -> list[float]:
    """The weights, in LSB, that bring the decisions nearest to a sine, by least squares.

    `codes` were taken under `telling_weights`, at these `phases` of the sine in radians.
    """
    fraction, nominal = fraction_bits_needed(p), p.nominal_weights
    patterns = codes + (1 << p.bits + fraction - 1)
    decisions = (patterns[:, None] >> np.arange(p.steps)[::-1] & 1).astype(float)
    plain = decisions @ nominal
    if np.ptp(plain) < 0.75 * (1 << p.bits):
        raise InputError(
            "the tone does not reach most of the range; calibrate with a tone in the pass band, of "
            "about full scale"
        )
    sine = nearest_sine(plain, phases)
    system = np.column_stack([decisions, np.ones(len(codes))])
    weights = np.maximum(nominal + np.linalg.lstsq(system, sine - plain)[0][:-1], 0)
    weights *= nominal.sum() / weights.sum()
    return [weight / (1 << fraction) for weight in _whole(weights * (1 << fraction))]


def _whole(weights: Floats) -> list[int]:
    """Rounded, without rounding their sum up."""
    whole = np.rint(weights).astype(np.int64)
    whole[0] -= max(whole.sum() - round(weights.sum()), 0)
    return list(whole.tolist())
