"""DNL and INL by the histogram method of IEEE 1241."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import InputError
from neuroadc.measurement.analysis import Analyser
from neuroadc.measurement.record import Data, Floats, RecordTooShort, column, load
from neuroadc.measurement.sines import synthesize

# Samples that an ideal code must get where the stimulus moves fastest.
_MIN_HITS = 32
# The widest step, in LSB, that the sine's sampled values may leave between them.
_MAX_GAP = 0.25
# IEEE 1241 calls a code missing at or below this DNL.
_MISSING = -0.9


@dataclass(frozen=True, kw_only=True, eq=False)
class Linearity:
    """What `linearity` found, in LSB of the mean code width."""

    #: Every code between the lowest and the highest seen, whose own widths are unknown.
    codes: NDArray[np.int64]
    dnl: Floats
    #: At each code's lower transition, against the line through the first and last transitions.
    inl: Floats
    #: The largest magnitudes.
    max_dnl: float
    max_inl: float
    missing_codes: tuple[int, ...]
    #: One standard deviation of a mid-scale DNL value if samples fall at random; less if not.
    dnl_uncertainty: float

    def as_dict(self) -> dict[str, Any]:
        """The fields as strict JSON values."""
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}


def linearity(data: Data, *, stimulus: str = "sine", channel: int | str = 0) -> Linearity:
    """DNL and INL from the codes of a `sine` or a `ramp` that slightly overdrives the range."""
    if stimulus not in ("sine", "ramp"):
        raise InputError(f"the stimulus is sine or ramp, not {stimulus!r}")
    values = column(data, channel).astype(np.float64)
    if np.any(values != np.rint(values)):
        raise InputError("DNL and INL need integer codes, not volts; divide by the LSB and round")
    span = int(np.ptp(values)) - 1 if len(values) else 0
    if span < 2:
        raise InputError("the record spans fewer than four codes; drive the whole input range")
    lowest = int(values.min())
    codes = values - lowest
    inner = (codes > 0) & (codes <= span)
    per_hit = span * (math.pi / 2 if stimulus == "sine" else 1)
    hits = np.count_nonzero(inner) / per_hit
    if hits < _MIN_HITS:
        needed = math.ceil(_MIN_HITS * per_hit / max(float(inner.mean()), 0.1))
        raise RecordTooShort(
            f"the record is too short for DNL and INL over {span + 2} codes: it must hold at"
            f" least {needed} samples after any start-up, and it holds {len(codes)}"
        )
    below = np.cumsum(np.bincount(codes.astype(np.int64)))[:-1]
    if stimulus == "sine":
        transitions = _sine_transitions(codes, inner, below)
    else:
        _refuse_sine(codes, inner, span)
        transitions = below.astype(np.float64)
    levels = (transitions - transitions[0]) * (span / (transitions[-1] - transitions[0]))
    dnl, inl = np.diff(levels) - 1, levels[:-1] - np.arange(span)
    names = np.arange(lowest + 1, lowest + 1 + span, dtype=np.int64)
    return Linearity(
        codes=names,
        dnl=dnl,
        inl=inl,
        max_dnl=float(np.abs(dnl).max()),
        max_inl=float(np.abs(inl).max()),
        missing_codes=tuple(names[dnl <= _MISSING].tolist()),
        dnl_uncertainty=1 / math.sqrt(hits),
    )


def _fitted_sine(codes: Floats, inner: NDArray[np.bool_]) -> tuple[Floats, float] | None:
    """The sine behind the codes, in LSB, and the rms of what it leaves of the unclipped ones."""
    analyser = Analyser(load(codes, 1.0, 0))
    fit = analyser.locate(analyser.survey(), 0, 0.5)
    if fit is None:
        return None
    sine = synthesize(len(codes), fit.frequencies, fit.amplitudes)
    x, y = sine[inner] - sine[inner].mean(), codes[inner] - codes[inner].mean()
    if not x @ y > 0:
        return None
    gain = (x @ y) / (x @ x)
    return sine * gain, float(np.std(y - gain * x))


def _sine_transitions(codes: Floats, inner: NDArray[np.bool_], below: NDArray[np.int64]) -> Floats:
    """Each transition is the sine's value that as many samples lie below as lie below the code.

    With evenly spread phases this is the standard's -cos(π·below/total). Using the phases really
    sampled also makes it right for a record that ends in mid-cycle.
    """
    found = _fitted_sine(codes, inner)
    if found is None or found[1] > 0.5 + 0.02 * len(below):
        raise InputError(
            "the codes do not follow a sine of several cycles; record one, or choose the"
            " stimulus ramp"
        )
    ordered = np.sort(found[0])
    gap = float(np.diff(ordered[below[0] - 1 : below[-1] + 1]).max())
    if gap > _MAX_GAP:
        raise InputError(
            f"the sine is sampled at the same few phases, {gap:.2g} LSB apart, so codes would seem"
            " to be missing; choose a frequency that is no simple fraction of the rate"
        )
    return (ordered[below - 1] + ordered[below]) / 2


def _refuse_sine(codes: Floats, inner: NDArray[np.bool_], span: int) -> None:
    """A sine read as a ramp gives a bowed INL that is not there."""
    found = _fitted_sine(codes, inner) if span >= 62 else None
    if found is None or found[1] > 0.01 * span:
        return
    # Clipped hard enough, a triangle fits a sine too; but it does not dwell near its ends.
    counts = np.histogram(codes[inner], 8)[0]
    if min(counts[0], counts[-1]) > 1.3 * counts[3:5].mean():
        raise InputError("the codes follow a sine, not a ramp; choose the stimulus sine")
