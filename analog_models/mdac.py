"""The multiplying DAC of a pipeline stage, as the straight lines that its switches choose from.

Voltages are in units of Vref. A stage of gain G has G capacitors, which all sample the input. The
last then goes round the opamp. Bit `j` of the switch word ties capacitor `j` to +Vref, and bit
`G - 1 + j` ties it to -Vref.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

#: For each switch word, a slope and an intercept: residue = slope × input + intercept.
Lines = NDArray[np.float64]


def thresholds(gain: int) -> NDArray[np.float64]:
    """Where a stage's comparators should trip: ±1/4, or ±1/8, ±3/8 and ±5/8."""
    return (np.arange(1 - gain, gain - 1) + 0.5) / gain


def _ties(gain: int) -> NDArray[np.int64]:
    """Switch words × DAC capacitors: +1, 0 or -1."""
    bits = np.arange(1 << 2 * gain - 2)[:, None] >> np.arange(2 * gain - 2) & 1
    return bits[:, : gain - 1] - bits[:, gain - 1 :]


def circuit_lines(capacitors: NDArray[np.float64], opamp_gain: float, settling: float) -> Lines:
    """The lines that charge conservation gives, after `settling` time constants from zero.

    residue = (ΣC × input - Σ tie × C) / Cf × (1 - exp(-settling)) / (1 + ΣC / (Cf × opamp_gain))
    """
    ratios = capacitors / capacitors[-1]
    reached = (1 - math.exp(-settling)) / (1 + ratios.sum() / opamp_gain)
    levels = _ties(len(ratios)) @ ratios[:-1]
    return reached * np.column_stack([np.full(len(levels), ratios.sum()), -levels])


def measured_lines(slopes: Sequence[float], intercepts: Sequence[float]) -> Lines:
    """The lines of a stage that was measured at each digit, from the lowest up."""
    gain = (len(slopes) + 1) // 2
    return np.column_stack([slopes, intercepts])[_ties(gain).sum(axis=1) + gain - 1]
