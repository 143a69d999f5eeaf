"""Benches for the blocks of a pipelined ADC.

`wide` 2.5-bit stages are followed by `narrow` 1.5-bit stages.
"""

import numpy as np
from numpy.typing import NDArray

from neuroadc.hdl.pipeline import (
    DigitAligner,
    DigitAlignerModel,
    DigitCorrector,
    PipelinePlan,
    StageDecoder,
    correct_digits,
    decode_stage,
)
from neuroadc.sim.benches.bench import Bench, Series

_SAMPLES = 200


def _plan(wide: int, narrow: int, fraction_bits: int = 0) -> PipelinePlan:
    return PipelinePlan([2.5] * wide + [1.5] * narrow, fraction_bits)


def _digits(plan: PipelinePlan) -> NDArray[np.int64]:
    """Stages × samples: both ends of the range, then random digits."""
    top = np.array(plan.gains)[:, None] - 1
    random = np.random.default_rng(plan.bits).integers(-top, top + 1, (len(plan), _SAMPLES - 2))
    return np.hstack([top, -top, random])


def stage_decoder(bits: float = 2.5) -> Bench:
    """A 1.5-bit or 2.5-bit stage's decoder, on every pattern of its comparators."""
    gain = PipelinePlan([bits, bits]).gains[0]
    patterns = list(range(1 << 2 * gain - 2))
    digits, switches = zip(*(decode_stage(pattern, gain) for pattern in patterns), strict=True)
    idle = [0] * len(patterns)
    return Bench(
        lambda: StageDecoder(gain),
        {"decisions": Series(2 * patterns), "amplify": Series([*idle, 1])},
        {"digit": Series(2 * digits), "switches": Series([*idle, *switches])},
        2 * len(patterns),
    )


def digit_aligner(wide: int = 1, narrow: int = 5) -> Bench:
    """Time alignment of the stages' digits, which are wrong in every clock but their own."""
    plan = _plan(wide, narrow)
    digits, tick = _digits(plan), np.arange(4 * _SAMPLES) % 4
    drives = {"even": Series(tick == 0), "odd": Series(tick == 2)}
    for number, row in enumerate(np.repeat(digits, 4, axis=1), 1):
        drives[f"digit{number}"] = Series(np.where(tick == 2 * (number % 2), row, row == 0))
    aligned = DigitAlignerModel(plan).process(digits)
    checks = {f"aligned{n}": Series(row, "valid") for n, row in enumerate(aligned, 1)}
    return Bench(lambda: DigitAligner(plan), drives, checks, len(tick))


def digit_corrector(wide: int = 1, narrow: int = 5, fraction_bits: int = 4) -> Bench:
    """Redundant-digit correction; with `fraction_bits`, under weights up to 30% too large."""
    plan = _plan(wide, narrow, fraction_bits)
    digits, weights, rng = _digits(plan), plan.nominal_weights, np.random.default_rng(plan.bits)
    if fraction_bits:
        weights = [[round(weight * rng.uniform(1, 1.3)) for weight in stage] for stage in weights]
    codes, overloads = correct_digits(plan, digits, weights)
    drives = {
        "valid_in": Series([1] * _SAMPLES + [0]),
        **{f"digit{n}": Series(row) for n, row in enumerate(digits, 1)},
        **{name: Series([value]) for name, value in plan.weight_values(weights).items()},
    }
    checks = {"code": Series(codes, "valid_out"), "overload": Series(overloads, "valid_out")}
    return Bench(lambda: DigitCorrector(plan), drives, checks, _SAMPLES + DigitCorrector.latency)


BENCHES = {
    "stage-decoder": stage_decoder,
    "digit-aligner": digit_aligner,
    "digit-corrector": digit_corrector,
}
