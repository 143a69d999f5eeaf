"""From the keys to the loop, and to the word formats that its codes were released with."""

import math

import numpy as np

from neuroadc.analog_models.dac import WEIGHT_BITS
from neuroadc.analog_models.fixed import FRACTION_BITS, INPUT_BITS
from neuroadc.analog_models.ntf import Loop
from neuroadc.base.errors import DesignError
from neuroadc.frontends.ct_delta_sigma.parameters import CtParameters

#: The back-end samples in this clock of the period.
SAMPLE_CLOCK = 1
#: The converter reports an overload from this many end codes in a row.
OVERLOAD_RUN = 8
#: An integrator saturates at this many times the most that it needs.
HEADROOM = 2.0
#: Rounding in the emulator stays this far below the quantization noise.
_MARGIN = 10 ** (-20 / 20)
_MOST_BITS = 32


class Plan:
    """Each state is scaled to saturate at the end of a `bits`-wide word.

    A sample has at least `clocks`, unless `clocks_per_sample` is set.
    """

    def __init__(self, p: CtParameters, clocks: int = 0) -> None:
        self.p = p
        self.loop = loop = Loop(p.order, p.osr, p.out_of_band_gain, p.elements + 1)
        if loop.stable_amplitude < 0.1 * p.elements / 2:
            raise DesignError(
                f"a loop of order {p.order} with an `out_of_band_gain` of {p.out_of_band_gain:g} "
                f"can overload a {p.quantizer_bits}-bit quantizer with its own noise, and go "
                "unstable; lower that gain, or raise `quantizer_bits`"
            )
        #: Fraction bits of a step in the stimulus word, which spans twice the full scale.
        self.input_bits = INPUT_BITS - 1 - p.quantizer_bits
        self._scale_states()
        #: That word's range in volts.
        self.range = p.step * (1 << p.quantizer_bits)
        usual = max(clocks, 16 + (p.quantizer_bits == 6), 9 + 3 * p.order)
        # The code must be final, and its selects made, before the next sample.
        least = 2 * p.quantizer_bits + 2
        self.clocks = p.clocks(usual, least, f"a SAR of {p.quantizer_bits} bits needs")

    def _scale_states(self) -> None:
        p, loop = self.p, self.loop
        swings = HEADROOM * loop.chain.swings(p.elements / 2, p.osr)
        # The first integrator's rounding adds to the input, from about five products a sample.
        finest = _MARGIN * loop.noise * math.sqrt(p.osr * 12 / 5)
        #: Bits by which the error is shifted up before it is integrated.
        self.error_shift = max(math.ceil(-math.log2(finest)) - self.input_bits, 0)
        fraction = self.input_bits + self.error_shift
        self.bits = max(math.ceil(math.log2(swings[0]) + 1e-6), 3) + fraction + 1
        if (excess := self.bits - _MOST_BITS) > 0:
            self.bits, self.error_shift = _MOST_BITS, self.error_shift - excess
            fraction -= excess
        wanted = 2 ** (self.bits - 1) / swings
        gains = wanted / np.append(2.0**fraction, wanted[:-1])
        # The weights are made from the gains as rounded, so that the NTF stays as designed.
        gains = np.round(np.minimum(gains, 1.99) * 2**FRACTION_BITS) / 2**FRACTION_BITS
        if gains.min() == 0:
            raise DesignError("`out_of_band_gain` is too near 1 for the emulator's coefficients")
        #: Each state's LSBs for a step of the quantizer.
        self.per_step = 2.0**fraction * np.cumprod(gains)

        #: Fraction bits of a step in the operand `signal`, and in the quantizer's input.
        self.signal_bits = self.bits - 1 - p.quantizer_bits
        largest = max(
            *np.abs(loop.chain.c) / self.per_step, (1 + loop.chain.direct) / 2**self.signal_bits
        )
        self.sum_bits = min(math.floor(math.log2(1.99 / largest)), self.signal_bits)
        if self.sum_bits < 15 - p.quantizer_bits:
            raise DesignError(
                "this loop's weights are too large to emulate; lower `out_of_band_gain`"
            )
        # Shifts that bring each operand's usual coefficient into the multiplier's range.
        self.thermal_shift = fraction - 13 + p.quantizer_bits
        self.level_shift = self.bits - 1 - WEIGHT_BITS - p.quantizer_bits
