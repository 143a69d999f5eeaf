"""The digit weights: checking those that a design gives, and finding them from a tone.

To see the digits through an ordinary run, the weights are loaded as the place values of a number
in which each stage is one balanced digit. A code then tells every stage's decision.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import DesignError, InputError
from neuroadc.frontends.pipeline.parameters import PipelineParameters
from neuroadc.frontends.sine_fit import nearest_sine
from neuroadc.hdl.pipeline import PipelinePlan, Weights

#: With these, rounding a weight adds about 1% to the quantization noise.
_USUAL_FRACTION_BITS = 4
#: The fewest times that each digit of the first stage must occur.
_FEWEST_HITS = 32


def loaded_weights(p: PipelineParameters) -> Weights:
    """The design's weights, in codes."""
    plan, unit = p.plan, 1 << p.fraction_bits
    if not p.weights:
        return plan.nominal_weights
    if not p.fraction_bits:
        raise DesignError("`weights` need `fraction_bits` above 0; set that, or weights = []")
    if tuple(map(len, p.weights)) != plan.comparators:
        raise DesignError(
            f"these `stages` need `weights` as lists of {list(plan.comparators)} values; set "
            "weights = [], and calibrate again"
        )
    weights = [[round(weight * unit) for weight in stage] for stage in p.weights]
    for index, stage in enumerate(weights):
        if max(map(abs, stage)) >= (most := 1 << plan.weight_shape(index).width - 1):
            raise DesignError(f"stage {index + 1}'s `weights` must be under ±{most // unit} LSB")
    return weights


def fraction_bits_needed(p: PipelineParameters) -> int:
    """The design's, or enough for good weights; and enough for a code to tell all digits."""
    patterns = math.prod(2 * gain - 1 for gain in p.plan.gains)
    return max(p.fraction_bits or _USUAL_FRACTION_BITS, patterns.bit_length() - p.plan.bits)


def _places(plan: PipelinePlan) -> list[int]:
    return [math.prod(2 * gain - 1 for gain in plan.gains[n + 1 :]) for n in range(len(plan))]


def telling_weights(plan: PipelinePlan) -> list[list[float]]:
    """The weights, in LSB, under which no two patterns of digits have the same code."""
    unit = 1 << plan.fraction_bits
    return [[d * place / unit for d in plan.digits(i)] for i, place in enumerate(_places(plan))]


def _columns(plan: PipelinePlan, codes: NDArray[np.int64]) -> Iterator[NDArray[np.bool_]]:
    """For each weight, the samples that it went into."""
    for index, place in enumerate(_places(plan)):
        digits = (codes + place // 2) // place
        codes = codes - digits * place
        yield from (digits == digit for digit in plan.digits(index))


def fit_weights(
    plan: PipelinePlan, codes: NDArray[np.int64], phases: NDArray[np.float64]
) -> list[list[float]]:
    """The weights, in LSB, that bring the digits nearest to a sine, by least squares.

    `codes` were taken under `telling_weights`, at these `phases` of the sine in radians. Its
    amplitude, delay and offset are fitted, so the converter keeps its overall gain. A digit that
    never occurred keeps its nominal weight.
    """
    # A code is a pattern of digits, so all sums over the samples can be taken code by code.
    patterns, which, hits = np.unique(codes, return_inverse=True, return_counts=True)
    used = np.column_stack(list(_columns(plan, patterns))).astype(np.float64)
    if (hits @ used)[: plan.comparators[0]].min() < _FEWEST_HITS:
        raise InputError(
            "the tone does not reach every level of the first stage; calibrate with a tone in "
            "the pass band, of about full scale"
        )
    nominal = np.concatenate(plan.nominal_weights)
    plain = (used @ nominal)[which]
    sine = nearest_sine(plain, phases)
    root = np.sqrt(hits)
    errors = np.bincount(which, sine - plain) / hits
    system = np.column_stack([used, np.ones(len(used))]) * root[:, None]
    weights = np.rint(nominal + np.linalg.lstsq(system, errors * root)[0][:-1])
    stages = np.split(weights / (1 << plan.fraction_bits), np.cumsum(plan.comparators)[:-1])
    return [stage.tolist() for stage in stages]
