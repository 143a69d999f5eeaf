"""The sample rate that a column of times shows, and whether it is even."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Timebase:
    """Takes times block by block, and keeps only what judges them.

    Times are rounded when they are printed, so steps may differ. They are even if every step is
    within half a step of the mean, and every time within half a step of a straight line.
    """

    def __init__(self) -> None:
        self._count = 0
        self._first = self._last = 0.0
        self._shortest, self._longest = (np.inf, 0), (-np.inf, 0)
        # Every `_stride`th time with its place, thinned as the file goes on.
        self._stride = 1
        self._marks = np.empty((0, 3))

    def add(self, times: NDArray[Any], places: NDArray[Any]) -> None:
        """`places` say where each time stands in the file."""
        times = times.astype(np.float64)
        if not self._count:
            self._first = float(times[0])
        steps = np.diff(times, prepend=self._last)[0 if self._count else 1 :]
        if len(steps):
            ends = places[-len(steps) :]
            self._shortest = min(self._shortest, (float(steps.min()), int(ends[steps.argmin()])))
            self._longest = max(self._longest, (float(steps.max()), int(ends[steps.argmax()])))
        index = self._count + np.arange(len(times))
        marks = np.column_stack([index, times - self._first, places])[index % self._stride == 0]
        self._marks = np.concatenate([self._marks, marks])
        while len(self._marks) > 4096:
            self._marks, self._stride = self._marks[::2], 2 * self._stride
        self._count += len(times)
        self._last = float(times[-1])

    def rate(self, seconds: float | None, place: Callable[[int], str]) -> tuple[float | None, str]:
        """The rate in Hz, or None and the reason. `seconds` is the times' unit, if it is stated."""
        if self._count < 2:
            return None, "one time gives no sample rate"
        step = (self._last - self._first) / (self._count - 1)
        cure = "Mend it, or to take the samples as evenly spaced"
        if not np.isfinite(step) or not np.isfinite(self._marks).all():
            return None, f"its times are not all numbers. {cure}"
        if self._shortest[0] <= 0:
            return None, (
                f"its time column is uneven: it repeats or goes back at {place(self._shortest[1])}"
                f" (too few digits, or joined recordings?). {cure}"
            )
        worst, where = max(self._longest, self._shortest, key=lambda s: abs(s[0] - step))
        if abs(worst - step) > 0.49 * step:
            return None, (
                f"its time column is uneven: it steps by {worst:.6g} at {place(where)}, and by "
                f"{step:.6g} on average. {cure}"
            )
        index, times, places = self._marks.T
        error = np.abs(times - index * step)
        if error.max() > 0.5 * step:
            return None, (
                f"its time column is uneven: by {place(int(places[error.argmax()]))} it has drifted "
                f"{error.max() / step:.3g} samples from a steady rate. {cure}"
            )
        if seconds is None and step >= 0.999:
            return None, (
                f"its time column has no unit, and steps of {step:.6g} may be seconds, "
                "milliseconds or samples. Name the unit, as in 'time (ms)', or"
            ).removesuffix(", or") + ", or else"
        # The roundest rate, or step, that the rounding of the times allows.
        rate = 1 / (step * (seconds or 1.0))
        noise = max(self._longest[0] - self._shortest[0], 4 * np.spacing(abs(self._last)))
        slack = rate * max(noise / (self._last - self._first), 1e-14)
        for digits in range(17):
            for round_rate in (float(f"{rate:.{digits}e}"), 1 / float(f"{1 / rate:.{digits}e}")):
                if abs(round_rate - rate) <= slack:
                    nearest = float(f"{round_rate:.14e}")
                    return nearest, ""
        return rate, ""
