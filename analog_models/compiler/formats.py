"""How large each signal of a circuit can be, and how finely it must be resolved.

A rounding error counts as it would at the input. So a signal's LSB is the noise floor times the
gain with which the input reaches it, and is never a larger share of its range than the floor is
of full scale.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from neuroadc.analog_models.signals import Signal

#: An LSB is at most this share of the floor, so that each rounding is 23 dB under it.
MARGIN = 1 / 4


class Formats:
    """For `signals`, each after its arguments. `writes` has the values that each state is given."""

    def __init__(
        self,
        signals: Sequence[Signal],
        writes: Mapping[Signal, list[Signal]],
        input_ranges: Sequence[float],
        full_scale: float,
        floor: float,
    ) -> None:
        self._writes, self._ranges = writes, input_ranges
        self._full_scale, self._floor = full_scale, floor
        #: The most that each can be, in volts, on the nominal die.
        self.peaks: dict[Signal, float] = {}
        for signal in signals:
            self.peaks[signal] = self._peak(signal)
        self._gains = dict.fromkeys(signals, 0.0)
        for _ in range(len(writes) + 1):
            before = dict(self._gains)
            for signal in signals:
                self._gains[signal] = min(self._gain(signal), self.peaks[signal] / full_scale)
            if before == self._gains:
                break

    def share(self, signal: Signal) -> float:
        """What one volt at the input counts for in `signal`."""
        return self._gains[signal] or self.peaks[signal] / self._full_scale or 1.0

    def lsb(self, signal: Signal) -> float:
        """The coarsest power of two, in volts, that resolves `signal`."""
        return 2.0 ** math.floor(math.log2(MARGIN * self._floor * self.share(signal)))

    def room(self, signal: Signal) -> float:
        """How large a term of `signal` may get, if the nominal die has none of it."""
        return self.peaks[signal] or self._full_scale

    def _peak(self, signal: Signal) -> float:
        kind, value, pin = signal._kind, signal._value, signal._pin
        args = [self.peaks[arg] for arg in signal._args]
        if kind in ("state", "limited"):
            return float(value or (pin.lsb or 0) * 2 ** ((pin.bits or 0) - 1))
        if kind == "input":
            return self._ranges[value]
        if kind == "count" and signal._wire is not None:
            return max(-signal._wire.low, signal._wire.high)
        if kind == "dac":
            return float(np.abs(value).sum() / 2)
        if kind == "curve":
            return float(np.abs(value(np.linspace(-args[0], args[0], 1025))).max())
        if kind in ("constant", "gain", "ratio", "scaled"):
            return float(np.abs(value).max()) * math.prod(args)
        if kind == "product":
            return math.prod(args)
        return sum(args) if kind == "sum" else max(args, default=0.0)

    def _gain(self, signal: Signal) -> float:
        kind, args = signal._kind, signal._args
        gains = [self._gains[arg] for arg in self._writes.get(signal, args)]
        if kind == "input":
            return 1.0
        if kind in ("gain", "ratio", "scaled"):
            return float(np.abs(signal._value).max()) * gains[0]
        if kind == "product":
            return max(gains[0] * self.peaks[args[1]], gains[1] * self.peaks[args[0]])
        if kind == "curve":
            return gains[0] * self.peaks[signal] / (self.peaks[args[0]] or 1)
        return max(gains, default=0.0)
