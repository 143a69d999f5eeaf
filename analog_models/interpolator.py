"""From the stimulus stream's rate to the modulator's: a quadratic B-spline."""

import numpy as np
from amaranth.hdl import Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from numpy.typing import ArrayLike, NDArray

from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.hdl.words import Word, leaf, wrap


def interpolator_gain(frequency: ArrayLike, ratio: int) -> NDArray[np.float64]:
    """The gain at `frequency`, given as a fraction of the stream's rate."""
    fraction = np.asarray(frequency, dtype=np.float64)
    return (np.sinc(fraction) / np.sinc(fraction / ratio)) ** 3


def interpolator_delay(ratio: int) -> float:
    """Modulator samples from a word's own instant to the centre of its response."""
    return 1 if ratio == 1 else 1.5 * (ratio - 1) + 3


class Interpolator(wiring.Component):
    """Three boxcars of `ratio` samples, a power of two, with a gain of exactly one.

    `take` moves `sample` on. When `need` is high with it, `word` is consumed. With `direct`, or a
    ratio of one, every sample is a word, one `take` later.
    """

    def __init__(self, ratio: int, bits: int = INPUT_BITS) -> None:
        assert ratio.bit_count() == 1
        self._shift = ratio.bit_length() - 1
        super().__init__(
            {
                "word": In(signed(bits)),
                "direct": In(1),
                "take": In(1),
                "need": Out(1),
                "sample": Out(signed(bits)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        last, phase = Signal.like(self.word), Signal(self._shift)
        m.d.comb += self.need.eq(self.take & (self.direct | (phase == 0)))
        with m.If(self.need):
            m.d.sync += last.eq(self.word)
        if self._shift == 0:
            m.d.comb += self.sample.eq(last)
            return m

        bits = len(last)
        slope, bend = Signal(signed(bits + 1)), Signal(signed(bits + 2))
        speed = Signal(signed(bits + 1 + self._shift))
        place = Signal(signed(bits + 2 * self._shift))
        new_slope = self.word - last
        with m.If(self.need):
            m.d.sync += [slope.eq(new_slope), bend.eq(new_slope - slope)]
        with m.If(self.take):
            m.d.sync += [phase.eq(phase + 1), speed.eq(speed + bend), place.eq(place + speed)]
        m.d.comb += self.sample.eq(Mux(self.direct, last, place >> 2 * self._shift))
        return m


def interpolated(row: Word, ratio: int, bits: int) -> tuple[dict[Word, tuple[int, Word]], Word]:
    """Model of `Interpolator`: its registers, and its sample.

    `row` holds one of `Differences` for `ratio` samples. A ratio of one stands for `direct`.
    """
    if ratio == 1:
        return {}, wrap(row, bits, True)
    late = leaf("bend", row.bits, True)
    shift = 2 * (ratio.bit_length() - 1)
    width = 32 if bits + shift <= 32 else 64
    speed, place = leaf("speed", width, True), leaf("place", width, True)
    registers = {
        late: (0, row),
        speed: (0, wrap(speed + late, width, True)),
        place: (0, wrap(place + speed, width, True)),
    }
    return registers, wrap(place >> shift, bits, True)


class Differences:
    """Turns words into the rows of `interpolated`: second differences, or the words before."""

    def __init__(self, ratio: int, lanes: int) -> None:
        self._direct, self._last = ratio == 1, np.zeros((2, lanes), np.int32)

    def process(self, words: NDArray[np.int32]) -> NDArray[np.int32]:
        """A row for each of `words`, which are samples × lanes."""
        line = np.concatenate([self._last, words])
        self._last = line[-2:].copy()
        return np.ascontiguousarray(line[1:-1] if self._direct else np.diff(line, 2, axis=0))
