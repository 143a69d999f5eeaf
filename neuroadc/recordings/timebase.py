"""The sample rate that a column of times shows, and whether it is even."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

#: How far a step may differ from the mean, if rounding does not explain it.
_JITTER = 0.02


class _Step(NamedTuple):
    size: float
    place: int
    end: float


class Timebase:
    """Takes finite times block by block, and keeps only what judges them.

    Times are even if each step is within 2% of the mean, or within the rounding of its digits, and
    no step or time is half a sample out.
    """

    #: Set by `rate`.
    even = True

    def __init__(self) -> None:
        self._count = 0
        self._first = self._last = 0.0
        self._shortest, self._longest = _Step(math.inf, 0, 0), _Step(-math.inf, 0, 0)
        # Every `_stride`th time with its place, thinned as the file goes on.
        self._stride = 1
        self._marks = np.empty((0, 3))

    def add(self, times: NDArray[Any], places: NDArray[Any]) -> None:
        """`places` say where each time stands in the file."""
        times = times.astype(np.float64)
        if not self._count:
            self._first = float(times[0])
        steps = np.diff(times, prepend=self._last)
        if len(steps) > (skip := 0 if self._count else 1):
            low, high = (
                _Step(float(steps[i]), int(places[i]), float(times[i]))
                for i in (skip + steps[skip:].argmin(), skip + steps[skip:].argmax())
            )
            self._shortest, self._longest = min(self._shortest, low), max(self._longest, high)
        index = self._count + np.arange(len(times))
        marks = np.column_stack([index, times - self._first, places])[index % self._stride == 0]
        self._marks = np.concatenate([self._marks, marks])
        while len(self._marks) > 4096:
            self._marks, self._stride = self._marks[::2], 2 * self._stride
        self._count += len(times)
        self._last = float(times[-1])

    def late_start(self, seconds: float) -> tuple[str, ...]:
        """A note if the times, in units of `seconds`, start a second or more from zero."""
        if abs(start := self._first * seconds) < 1:
            return ()
        return (f"the file's times start at {start:.10g} s; ours count from its first sample",)

    def rate(self, seconds: float | None, place: Callable[[int], str]) -> tuple[float | None, str]:
        """The rate in Hz, or None and the reason. `seconds` is the times' unit, if it is stated."""
        if self._count < 2:
            return None, "one time gives no sample rate"
        span = self._last - self._first
        step = span / (self._count - 1)
        if fault := self._fault(step, place):
            self.even = False
            return None, (
                f"its time column is uneven: {fault}. Mend it, or to take the samples as evenly "
                "spaced"
            )
        if seconds is None and step >= 0.999:
            return None, (
                f"its time column has no unit, and steps of {step:.6g} may be seconds, "
                "milliseconds or samples. Name the unit, as in 'time (ms)', or else"
            )
        # The roundest rate, or period, that the rounding of the times allows.
        rate = 1 / step / (seconds or 1.0)
        largest = max(abs(self._first), abs(self._last))
        noise = max(self._longest.size - self._shortest.size, 4 * math.ulp(largest))
        for digits in range(15):
            for rounded in (float(f"{rate:.{digits}e}"), 1 / float(f"{1 / rate:.{digits}e}")):
                if abs(rounded - rate) <= rate * noise / span:
                    return float(f"{rounded:.14e}"), ""
        return rate, ""

    def _fault(self, step: float, place: Callable[[int], str]) -> str:
        if self._shortest.size <= 0:
            where = place(self._shortest.place)
            return f"it repeats or goes back at {where} (too few digits, or joined recordings?)"
        if not 1e-15 < step < 1e15:
            return f"it steps by {step:.6g} on average"
        # In a few rows, coarse rounding and a missing row look alike.
        most = step * min(0.49, self._count / 50)
        for worst in sorted([self._longest, self._shortest], key=lambda s: -abs(s.size - step)):
            allowed = max(_JITTER * step, 1.01 * _rounding(worst))
            if abs(worst.size - step) > min(allowed, most):
                return (
                    f"it steps by {worst.size:.6g} at {place(worst.place)}, and by {step:.6g} on "
                    "average"
                )
        index, times, places = self._marks.T
        drift = np.abs(times / step - index)
        if drift.max() > 0.5:
            where = place(int(places[drift.argmax()]))
            return f"by {where} it is {drift.max():.3g} samples from a steady rate"
        return ""


def _rounding(step: _Step) -> float:
    """The last digit of the times at the two ends of `step`, in decimal or in float32."""
    ends = np.array([step.end - step.size, step.end])
    if np.abs(ends).max() < 1e30 and (ends.astype(np.float32) == ends).all():
        binary = float(np.spacing(np.float32(np.abs(ends).max())))
    else:
        binary = 0.0
    coarsest = math.floor(math.log10(step.size) + 1e-6)
    for digit in (10.0**coarsest, 10.0 ** (coarsest - 1)):
        slack = max(1e-6 * digit, 4 * math.ulp(step.end))
        if np.abs(ends - digit * np.round(ends / digit)).max() <= slack:
            return max(digit, binary)
    return binary
