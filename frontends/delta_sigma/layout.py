"""A loop's matrix as a circuit: its terms, and each state's swing and resolution."""

from contextlib import suppress

import numpy as np

from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.analog_models.ntf import Floats
from neuroadc.base.errors import DesignError
from neuroadc.frontends.delta_sigma.filters import Draw, LoopFilter, nominal
from neuroadc.frontends.delta_sigma.loop import Loop
from neuroadc.frontends.delta_sigma.parameters import DeltaSigmaParameters

#: A state saturates at this many times the most that it needs, or up to twice that.
_HEADROOM = 2.0
#: A term that never reaches this share of its sum is left out.
_NEGLIGIBLE = 1e-10
#: Dies that are drawn, with twice the spread, to see how large each coefficient can get.
_TRIAL_DIES = 12
#: The states' roundings have this much less power than the quantization noise, in the band.
_MARGIN = 200.0
#: The limits of a state's LSB, as shares of its peak.
_FINEST, _COARSEST = 2.0**-32, 2.0**-12
#: With a state wider than this, a better basis is looked for.
_WIDE_BITS = 28
_MOST_VALUES = 800


class Layout:
    """Of `loop`, whose states are `basis` times the ones here, if that is given."""

    def __init__(
        self, p: DeltaSigmaParameters, source: LoopFilter, loop: Loop, basis: Floats | None = None
    ) -> None:
        self._p, self._filter, self._basis = p, source, basis
        self._loop = loop = loop if basis is None else loop.like(self.abcd())
        self.states = len(loop.abcd) - len(p.levels)
        #: What each state keeps of itself by wiring alone: all of it, or none.
        self.kept = np.zeros_like(loop.abcd)
        np.fill_diagonal(self.kept[: self.states], np.diag(loop.abcd)[: self.states] > 0.5)
        peaks = loop.peaks * p.unit
        self._peaks = np.where(peaks > 1e-12 * p.full_scale, peaks, p.full_scale)
        self.swings = self._swings()
        #: Which coefficients are terms, and the most that each can be on any die.
        self.terms, self.rooms = self._terms()
        #: The volts that each state and each quantizer's input is rounded to.
        self.lsbs = self._lsbs()
        #: The width of the widest state.
        self.bits = float(np.log2(self._peaks / self.lsbs).max()) + 2

    def abcd(self, draw: Draw = nominal, leak: float = 0.0) -> Floats:
        """One die's matrix."""
        matrix, size = self._filter.abcd(draw, leak).copy(), len(self._filter.names)
        if self._basis is not None:
            matrix[:size] = self._basis.T @ matrix[:size]
            matrix[:, :size] = matrix[:, :size] @ self._basis
        return matrix

    def _lsbs(self) -> list[float]:
        """The compiler sees only the open loop. The closed one shapes most roundings away."""
        p, loop, size = self._p, self._loop, self.states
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
        p, own, peaks = self._p, len(self._filter.names), self._peaks[: self.states]
        swings = 0.99 * 2 ** np.ceil(np.log2(_HEADROOM * peaks))
        if len(p.swing) not in (0, 1, own):
            raise DesignError(f"`swing` takes one value, or one for each of the {own} states")
        if p.swing:
            # A synthesized form stands for one that is scaled to peak at the full scale.
            swings[:own] = p.swing * (peaks[:own] / p.full_scale if p.form and not p.a else 1)
        return np.asarray(swings)

    def _terms(self) -> tuple[Floats, Floats]:
        p, loop, rng = self._p, self._loop, np.random.default_rng(0)
        ideal = np.abs(loop.abcd - self.kept)
        dies = [
            self.abcd(lambda sigma, size: rng.normal(0, 2 * sigma, size), p.leak)
            for _ in range(_TRIAL_DIES if p.coefficient_error or p.rc_spread else 1)
        ]
        largest = np.abs(np.array([loop.abcd, *dies]) - self.kept).max(axis=0)
        operands = [*loop.peaks[: self.states], loop.full_scale, *np.subtract(p.levels, 1)]
        terms = largest * operands > _NEGLIGIBLE * loop.peaks[:, None]
        own = np.arange(len(self._filter.names))
        terms[own, own] |= self.kept[own, own] > 0  # for a leak
        # With the same room as the flawless design, one bitstream runs both.
        usual = np.where(self.kept > 0, np.maximum(2 * ideal, 1 / 16), 2 * ideal)
        return terms, np.maximum(usual, largest)


def layout_of(p: DeltaSigmaParameters, source: LoopFilter, loop: Loop) -> Layout:
    """In the design's own states, unless a matrix's are differences of large, like values.

    A companion form's are. The same loop in Schur's basis is a chain, which needs narrower words.
    """
    found, size = Layout(p, source, loop), len(source.names)
    if found.bits > _WIDE_BITS and p.abcd and not p.swing:
        from scipy.linalg import schur

        with suppress(DesignError):
            other = Layout(p, source, loop, schur(loop.abcd[:size, :size])[1])
            found = other if other.bits < found.bits - 2 else found
    if (count := found.terms.sum() + sum(p.levels)) > _MOST_VALUES:
        raise DesignError(
            f"the loop has {count} coefficients and levels; {_MOST_VALUES} is the most"
        )
    return found
