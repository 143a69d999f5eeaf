"""What a calibration tone really was, from the codes that it gave."""

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import InputError


def nearest_sine(plain: NDArray[np.float64], phases: NDArray[np.float64]) -> NDArray[np.float64]:
    """The sine, with an offset, that is nearest to the uncorrected codes at these phases."""
    basis = np.column_stack([np.sin(phases), np.cos(phases), np.ones(len(phases))])
    sine: NDArray[np.float64] = basis @ np.linalg.lstsq(basis, plain)[0]
    if np.std(plain - sine) > 0.25 * np.std(sine):
        raise InputError(
            "the output is too far from a sine to calibrate with; look at a run of the same tone"
        )
    return sine
