"""From the keys to the loop, its recombination, and the terms and ranges of its circuit."""

import math

import numpy as np

from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.analog_models.ntf import Floats
from neuroadc.base.errors import DesignError
from neuroadc.frontends.delta_sigma.filters import loop_filter
from neuroadc.frontends.delta_sigma.loop import Loop
from neuroadc.frontends.delta_sigma.parameters import MOST_TAPS, DeltaSigmaParameters
from neuroadc.hdl.incremental import Incremental
from neuroadc.hdl.recombiner import raw_bits

#: A state saturates at this many times the most that it needs, or up to twice that.
_HEADROOM = 2.0
#: A term that never reaches this share of its sum is left out.
_NEGLIGIBLE = 1e-10
#: Dies that are drawn, with twice the spread, to see how large each coefficient can get.
_TRIAL_DIES = 12
_MOST_RAW_BITS = 24
#: The states' roundings have this much less power than the quantization noise, in the band.
_MARGIN = 200.0
#: The limits of a state's LSB, as shares of its peak.
_FINEST, _COARSEST = 2.0**-32, 2.0**-12


class Plan:
    """All but `rooms` and `swings` is the same with any flaws."""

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
        self.states = len(self.loop.abcd) - len(p.levels)
        #: What each state keeps of itself by wiring alone: all of it, or none.
        self.kept = np.zeros_like(self.loop.abcd)
        np.fill_diagonal(self.kept[: self.states], np.diag(self.loop.abcd)[: self.states] > 0.5)
        peaks = self.loop.peaks * p.unit
        self._peaks = np.where(peaks > 1e-12 * p.full_scale, peaks, p.full_scale)
        self.swings = self._swings()
        #: Which coefficients are terms, and the most that each can be on any die.
        self.terms, self.rooms = self._terms()
        #: The volts that each state and each quantizer's input is rounded to.
        self.lsbs = self._lsbs()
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

    def _lsbs(self) -> list[float]:
        """The compiler sees only the open loop. The closed one shapes most roundings away."""
        p, loop, size = self.p, self.loop, self.states
        gains = np.mean(np.abs(loop.linear.response(loop.band, states=True)) ** 2, axis=0)
        stimulus = (loop.full_scale * loop.signal_gain * 2.0**-INPUT_BITS) ** 2
        allowed = max(loop.noise_density(loop.band).mean(), stimulus) / _MARGIN / size
        roundings = np.count_nonzero(np.abs(loop.abcd[:size]) > 1e-9, axis=1) + 1
        lsbs = p.unit * np.sqrt(12 * allowed / roundings / (gains + 1e-300))
        peaks, seen = np.split(self._peaks, [size])
        lsbs = np.append(np.clip(lsbs, peaks * _FINEST, peaks * _COARSEST), seen * _COARSEST / 4)
        return list((2 ** np.floor(np.log2(lsbs))).tolist())

    def _swings(self) -> Floats:
        """In volts. One that is found fills its word."""
        p, own, peaks = self.p, len(self.filter.names), self._peaks[: self.states]
        swings = 0.99 * 2 ** np.ceil(np.log2(_HEADROOM * peaks))
        if len(p.swing) not in (0, 1, own):
            raise DesignError(f"`swing` takes one value, or one for each of the {own} states")
        if p.swing:
            # A synthesized form stands for one that is scaled to peak at the full scale.
            swings[:own] = p.swing * (peaks[:own] / p.full_scale if p.form and not p.a else 1)
        return np.asarray(swings)

    def _terms(self) -> tuple[Floats, Floats]:
        p, loop, rng = self.p, self.loop, np.random.default_rng(0)
        ideal = np.abs(loop.abcd - self.kept)
        dies = [
            self.filter.abcd(lambda sigma, size: rng.normal(0, 2 * sigma, size), p.leak)
            for _ in range(_TRIAL_DIES if p.coefficient_error or p.rc_spread else 1)
        ]
        largest = np.abs(np.array([loop.abcd, *dies]) - self.kept).max(axis=0)
        operands = [*loop.peaks[: self.states], loop.full_scale, *np.subtract(p.levels, 1)]
        terms = largest * operands > _NEGLIGIBLE * loop.peaks[:, None]
        own = np.arange(len(self.filter.names))
        terms[own, own] |= self.kept[own, own] > 0  # for a leak
        # With the same room as the flawless design, one bitstream runs both.
        usual = np.where(self.kept > 0, np.maximum(2 * ideal, 1 / 16), 2 * ideal)
        return terms, np.maximum(usual, largest)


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
