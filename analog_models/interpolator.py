"""From the stimulus stream's rate to the modulator's: a quadratic B-spline."""

import numpy as np
from amaranth.hdl import Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from numpy.typing import ArrayLike, NDArray

from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.base.kernel import kernel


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


class InterpolatorModel:
    """Model of `Interpolator`; a ratio of one stands for `direct`."""

    def __init__(self, ratio: int) -> None:
        self._ratio = ratio
        self._state = np.zeros(5, dtype=np.int64)

    def process(self, words: NDArray[np.int32], samples: NDArray[np.int32]) -> None:
        """Fill `samples` with the `ratio` samples that go with each word."""
        _interpolate(words, self._ratio, self._state, samples)


@kernel
def _interpolate(
    words: NDArray[np.int32], ratio: int, state: NDArray[np.int64], samples: NDArray[np.int32]
) -> None:
    last, slope, bend, speed, place = state
    shift = 2 * int(np.log2(ratio) + 0.5)
    for index in range(len(words)):
        word = words[index]
        if ratio == 1:
            samples[index] = last
        else:
            # The new word's second difference first acts one sample into its interval.
            out = samples[index * ratio : (index + 1) * ratio]
            out[0] = place >> shift
            place, speed = place + speed, speed + bend
            bend, slope = word - last - slope, word - last
            for n in range(1, ratio):
                out[n] = place >> shift
                place, speed = place + speed, speed + bend
        last = word
    state[0], state[1], state[2], state[3], state[4] = last, slope, bend, speed, place
