"""One thermal and one flicker source, for a core with no room for `noise`'s 64-bit generator.

The sums are those of `noise`. Their 24 random bits a sample come from a linear-feedback shift
register that leaps by as many places, which takes one look-up table for each of its bits.
"""

import numpy as np
from amaranth.hdl import Cat, Module, Signal
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from neuroadc.analog_models.noise import Noise, NoiseSources
from neuroadc.base.kernel import kernel

#: Each new bit is the sum of those that came this many places before; the polynomial is primitive.
TAPS = (56, 55, 35, 34)
_WIDTH, _LEAP = TAPS[0], 24
_START = 0x9E3779B97F4A7C


class LeanNoiseSources(NoiseSources):
    """As `NoiseSources`, for a plan of one source of each kind that is not `scaled`."""

    def elaborate(self, platform: object) -> Module:
        m = Module()
        assert not self._plan.scaled
        (thermal,), (flicker,) = self._plan.thermal, self._plan.flicker
        word = Signal(_WIDTH, init=_START)
        a, b, c, d = (word[_WIDTH - tap :][:_LEAP] for tap in TAPS)
        with m.If(self.step):
            m.d.sync += word.eq(Cat(word[_LEAP:] ^ self._seed, a ^ b ^ c ^ d))
        a, b, c, d = (word.word_select(field, 4) for field in range(4))
        m.d.comb += getattr(self, thermal).eq((a + b) + (c + d) - 30)
        m.d.comb += getattr(self, flicker).eq(self._flicker(m, word[16:_LEAP])[flicker])
        return m


class LeanNoiseModel:
    """Model of `LeanNoiseSources`. With `exact`, the same draws at their levels, in float."""

    def __init__(self, noise: Noise, *, exact: bool = False) -> None:
        plan = noise.plan
        self._state = np.array([_START, 0, 0, noise.seed], dtype=np.int64)
        self._held = np.zeros(plan.octaves, dtype=np.int64)
        gains = [[plan.exact_gain(source, noise.levels[source])] for source in plan.sources]
        self._gains = np.array(gains) if exact else None

    def take(self, count: int) -> NDArray[np.int32] | NDArray[np.float64]:
        """The next `count` samples: a row of thermal noise, and a row of flicker noise."""
        values = np.empty((2, count), dtype=np.int32)
        _draw(self._state, self._held, values)
        return values if self._gains is None else values * self._gains


@kernel
def _draw(state: NDArray[np.int64], held: NDArray[np.int64], values: NDArray[np.int32]) -> None:
    word, total, count, seed = state
    top = 1 << len(held) - 1
    for n in range(values.shape[1]):
        pairs = (word & 0x0F0F) + (word >> 4 & 0x0F0F)
        values[0, n], values[1, n] = (pairs & 0xFF) + (pairs >> 8) - 30, total
        count += 1
        octave, fresh = trailing_zeros(count | top), (word >> 16 & 0xFF ^ 0x80) - 0x80
        total += fresh - held[octave]
        held[octave] = fresh
        new = 0
        for tap in TAPS:
            new ^= word >> _WIDTH - tap
        word = word >> _LEAP ^ seed | (new & (1 << _LEAP) - 1) << _WIDTH - _LEAP
    state[:3] = word, total, count
