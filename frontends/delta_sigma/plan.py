"""From the keys to the loop, its recombination, and an incremental converter's decimator."""

import math

import numpy as np

from neuroadc.analog_models.ntf import Floats
from neuroadc.base.errors import DesignError
from neuroadc.frontends.delta_sigma.filters import loop_filter
from neuroadc.frontends.delta_sigma.layout import layout_of
from neuroadc.frontends.delta_sigma.loop import Loop
from neuroadc.frontends.delta_sigma.parameters import MOST_TAPS, DeltaSigmaParameters
from neuroadc.hdl.incremental import Incremental
from neuroadc.hdl.recombiner import raw_bits

_MOST_RAW_BITS = 24


class Plan:
    """All but its `layout` is the same with any flaws."""

    def __init__(self, p: DeltaSigmaParameters) -> None:
        if p.incremental and (p.osr % 1 or p.osr < 2 or p.decimation not in (None, p.osr)):
            raise DesignError(
                "an incremental converter decimates by `osr`, which must be a whole number from 2"
            )
        self.p, self.filter = p, loop_filter(p)
        #: The samples of a conversion, or 0 if the loop is never reset.
        self.period = int(p.osr) * p.incremental
        #: The recombination's taps as integers, and the value that stands for 1 among them.
        self.taps, self.tap_unit = _whole_taps(p)
        taps = np.array(self.taps) / self.tap_unit
        with np.errstate(all="ignore"):  # an unstable loop overflows before it is refused
            self.loop = Loop(self.filter.abcd(), p.levels, taps, p.osr, p.overload_run, self.period)
        self.raw_bits = raw_bits(p.levels, self.taps)
        self.layout = layout_of(p, self.filter, self.loop)
        #: The rms of the quantization noise in the band, or in a conversion, at the input.
        self.noise = self._noise()

    def incremental(self, output_bits: int) -> Incremental:
        """The matched decimator, with weights so fine that their rounding is lost in the noise."""
        weights, gain = self._matched()
        error = self.noise * abs(gain) * self.tap_unit / np.abs(weights).sum()
        bits = math.log2(8 * math.sqrt(len(weights) / 12) / error) + self.raw_bits
        total = 2 ** min(max(math.ceil(bits), output_bits), 61 - self.raw_bits) - len(weights)
        whole = np.rint(weights * (total / np.abs(weights).sum())).astype(np.int64)
        reach = np.convolve(weights, self.loop.linear.impulses(self.period)[:, 0])[: self.period]
        return Incremental(
            tuple(whole[::-1].tolist()),
            self.raw_bits,
            output_bits,
            settled=gain / weights.sum() / self.loop.signal_gain,
            centre=float(np.arange(self.period) @ reach[::-1] / gain + self.loop.delay),
        )

    def _matched(self) -> tuple[Floats, float]:
        """Weights that undo the NTF, the last code's first, and what they make of a DC input."""
        responses, weights = self.loop.linear.impulses(2 * self.period), np.zeros(self.period)
        shaped = responses[np.argmax(np.abs(responses[:, -1]) > 1e-9) :, -1][: self.period]
        with np.errstate(all="ignore"):
            for n in range(self.period):
                weights[n] = ((n == 0) - weights[:n] @ shaped[n:0:-1]) / shaped[0]
            gain = float(weights[::-1] @ np.cumsum(responses[: self.period, 0]))
            share = gain / self.loop.signal_gain / np.abs(weights).sum()
        if not abs(share) > 1e-3 or share * weights.sum() <= 0:
            raise DesignError(
                "no decimator matches this loop in `osr` samples; raise `osr`, or put the NTF's "
                "zeros at DC"
            )
        return weights * np.sign(share), gain * np.sign(share)

    def _noise(self) -> float:
        loop = self.loop
        if not self.period:
            return math.sqrt(loop.noise_density(loop.band).mean() / self.p.osr) / abs(
                loop.signal_gain
            )
        weights, gain = self._matched()
        errors = loop.linear.impulses(self.period)[:, 1:].T
        powers = [np.sum(np.convolve(weights, shaped)[: self.period] ** 2) for shaped in errors]
        return float(math.sqrt(powers @ loop.errors) / abs(gain))


def _whole_taps(p: DeltaSigmaParameters) -> tuple[list[list[int]], int]:
    rows = p.recombine or ((1.0,),)
    if len(rows) != len(p.levels) or not all(0 < len(row) <= MOST_TAPS for row in rows):
        raise DesignError(
            f"`recombine` needs a list of 1 to {MOST_TAPS} taps for each of the {len(p.levels)} "
            "quantizer(s) in `levels`"
        )
    taps = np.array([np.pad(row, (0, max(map(len, rows)) - len(row))) for row in rows])
    most = np.abs(taps).sum(axis=1) @ np.subtract(p.levels, 1)
    if not 2.0**-_MOST_RAW_BITS < most < 2 ** (_MOST_RAW_BITS - 2):
        raise DesignError(f"`recombine` must give raw codes of 1 to {_MOST_RAW_BITS} bits")
    unit = 1
    while (taps * unit % 1).any() and most * unit < 2 ** (_MOST_RAW_BITS - 2):
        unit *= 2
    # Rounding the running sums keeps a zero at DC exactly there.
    whole = np.diff(np.rint(np.cumsum(taps * unit, axis=1)), prepend=0)
    return whole.astype(np.int64).tolist(), unit
