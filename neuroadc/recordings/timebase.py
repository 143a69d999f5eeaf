"""The sample rate that a column of times shows, and whether it is even."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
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
    no step or time is half a sample out. Times with too few digits to tell the samples apart are
    even if each is a steady clock's, rounded.
    """

    #: Set by `rate`.
    even = True

    def __init__(self) -> None:
        self.count = 0
        self.first = self.last = 0.0
        #: Steps of zero, and the shortest of the others.
        self.repeats, self.finest = 0, math.inf
        # The time that is spent in steps of each size, by quarter octaves.
        self._spent: Counter[int] = Counter()
        self._steps: Counter[int] = Counter()
        self._shortest, self._longest = _Step(math.inf, 0, 0), _Step(-math.inf, 0, 0)
        # Every `_stride`th time with its place, thinned as the file goes on.
        self._stride = 1
        self._marks = np.empty((0, 3))

    def add(self, times: NDArray[Any], places: NDArray[Any]) -> None:
        """`places` say where each time stands in the file."""
        times = times.astype(np.float64)
        if not self.count:
            self.first = float(times[0])
        steps = np.diff(times, prepend=self.last)
        if len(steps) > (skip := 0 if self.count else 1):
            low, high = (
                _Step(float(steps[i]), int(places[i]), float(times[i]))
                for i in (skip + steps[skip:].argmin(), skip + steps[skip:].argmax())
            )
            self._shortest, self._longest = min(self._shortest, low), max(self._longest, high)
            rising = steps[skip:][steps[skip:] > 0]
            self.repeats += int(np.count_nonzero(steps[skip:] == 0))
            self.finest = min(self.finest, rising.min(initial=math.inf))
            sizes = np.rint(4 * np.log2(rising))
            for size in np.unique(sizes).tolist():
                self._spent[size] += rising[sizes == size].sum()
                self._steps[size] += int(np.count_nonzero(sizes == size))
        index = self.count + np.arange(len(times))
        marks = np.column_stack([index, times, places])[index % self._stride == 0]
        self._marks = np.concatenate([self._marks, marks])
        while len(self._marks) > 4096:
            self._marks, self._stride = self._marks[::2], 2 * self._stride
        self.count += len(times)
        self.last = float(times[-1])

    @property
    def rises(self) -> bool:
        """Whether the times move on, and never go back."""
        return self._shortest.size >= 0 and 0 < self.last - self.first < 1e18

    @property
    def longest(self) -> float:
        return self._longest.size

    def usual_step(self) -> float:
        """The length of step in which half of the time has passed, counting from the shortest."""
        sizes = sorted(self._spent)
        passed = np.cumsum([self._spent[size] for size in sizes])
        size = sizes[int(np.searchsorted(passed, passed[-1] / 2))]
        return self._spent[size] / self._steps[size]

    def grain(self) -> float | None:
        """The shortest step, if all times are whole multiples of it from the first."""
        times, step = self._marks[:, 1] - self.first, self.finest
        # Refined over ever longer spans, since one step has few digits.
        for reach in (8.0**power for power in range(1, 12)):
            near = times[(times > 0) & (times <= reach * step)]
            if len(near):
                step = float(near.max() / max(np.rint(near.max() / step), 1))
        return step if np.abs(times / step - np.rint(times / step)).max() < 0.1 else None

    def late_start(self, seconds: float) -> tuple[str, ...]:
        """A note if the times, in units of `seconds`, start a second or more from zero."""
        if abs(start := self.first * seconds) < 1:
            return ()
        return (f"the file's times start at {start:.10g} s; ours count from its first sample",)

    def rate(self, seconds: float | None, place: Callable[[int], str]) -> tuple[float | None, str]:
        """The rate in Hz, or None and the reason. `seconds` is the times' unit, if it is stated."""
        if self.count < 2:
            return None, "one time gives no sample rate"
        span = self.last - self.first
        step = span / (self.count - 1)
        largest = max(abs(self.first), abs(self.last))
        noise = max(self._longest.size - self._shortest.size, 4 * math.ulp(largest))
        if fault := self._fault(step, place):
            if (line := self._rounded_line(step)) is None:
                self.even = False
                return None, (
                    f"its time column is uneven: {fault}. Mend it, or to take the samples as "
                    "evenly spaced"
                )
            step, noise = line
        if seconds is None and step >= 0.999:
            return None, (
                f"its time column has no unit, and steps of {step:.6g} may be seconds, "
                "milliseconds or samples. Name the unit, as in 'time (ms)', or else"
            )
        return roundest(1 / step / (seconds or 1.0), noise / span), ""

    def _rounded_line(self, step: float) -> tuple[float, float] | None:
        """The step of a steady clock that the times round, and the doubt in its whole span."""
        if not self.rises or self.count < 100 or not 1e-15 < step < 1e15:
            return None
        index, times, _ = self._marks.T
        digit, since = _last_digits(times), times - self.first
        # With a step of one digit, rounding and a missing row look alike.
        if digit.max() < 0.45 * step or abs(digit.max() / step - 1) < 0.15:
            return None
        slack = np.maximum(digit, step / 10)
        line = np.polyfit(index, since, 1, w=1 / slack)
        if (np.abs(since - np.polyval(line, index)) > 0.6 * slack).any():
            return None
        return (float(line[0]), digit.max() / 10) if digit.max() < step * self.count / 30 else None

    def _fault(self, step: float, place: Callable[[int], str]) -> str:
        if self._shortest.size <= 0:
            where = place(self._shortest.place)
            return f"it repeats or goes back at {where} (too few digits, or joined recordings?)"
        if not 1e-15 < step < 1e15:
            return f"it steps by {step:.6g} on average"
        # In a few rows, coarse rounding and a missing row look alike.
        most = step * min(0.49, self.count / 50)
        for worst in sorted([self._longest, self._shortest], key=lambda s: -abs(s.size - step)):
            allowed = max(_JITTER * step, 1.01 * _rounding(worst))
            if abs(worst.size - step) > min(allowed, most):
                return (
                    f"it steps by {worst.size:.6g} at {place(worst.place)}, and by {step:.6g} on "
                    "average"
                )
        index, times, places = self._marks.T
        drift = np.abs((times - self.first) / step - index)
        if drift.max() > 0.5:
            where = place(int(places[drift.argmax()]))
            return f"by {where} it is {drift.max():.3g} samples from a steady rate"
        return ""


def roundest(rate: float, doubt: float) -> float:
    """The roundest rate, or that of the roundest period, within this share of `rate`."""
    for digits in range(15):
        for rounded in (float(f"{rate:.{digits}e}"), 1 / float(f"{1 / rate:.{digits}e}")):
            if abs(rounded - rate) <= rate * doubt:
                return float(f"{rounded:.14e}")
    return rate


def _last_digits(times: NDArray[np.float64]) -> NDArray[np.float64]:
    """The worth of each time's last digit, where all have as many decimals or as many digits."""

    def coarsest(digits: Iterable[NDArray[np.float64]]) -> NDArray[np.float64]:
        slack = 4 * np.spacing(np.abs(times))
        whole = (d for d in digits if (np.abs(times - d * np.rint(times / d)) <= slack).all())
        return next(whole, np.zeros(len(times)))

    leading = 10 ** np.floor(np.log10(np.maximum(np.abs(times), 1e-30)))
    decimals = (np.full(len(times), 10.0**-places) for places in range(16))
    return np.maximum(coarsest(decimals), coarsest(leading / 10**n for n in range(12)))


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
