"""From the keys to the loop, its word lengths, and the schedule of one sample."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from neuroadc.analog_models.dac import WEIGHT_BITS, serial_dac_clocks
from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.analog_models.mac import FACTOR_BITS, FRACTION_BITS, Program, Sum, Term, to_factor
from neuroadc.analog_models.noise import NoisePlan, thermal_rms
from neuroadc.analog_models.ntf import Loop
from neuroadc.analog_models.sar_array import threshold_bits
from neuroadc.base.errors import DesignError
from neuroadc.frontends.ct_delta_sigma.parameters import CtParameters

#: The back-end samples in this clock of the period.
SAMPLE_CLOCK = 1
#: The conditions of the cubic term's coefficient, from bit 0.
TECHNIQUES = ("degenerated", "shielded", "assisted")
#: The converter reports an overload from this many end codes in a row.
OVERLOAD_RUN = 8
#: An integrator saturates at this many times the most that it needs.
HEADROOM = 2.0
#: Rounding in the emulator stays this far below the quantization noise.
_MARGIN = 10 ** (-20 / 20)
_MOST_BITS = 32
_CLEARING = ("clearing",)
#: The jitter's sum, of 6 bits, is shifted up to make a factor.
JITTER_SHIFT = 8


class Plan:
    """All that the gateware and the models share. Only `coefficients` depends on a flaw.

    Each state is scaled to saturate at the end of a `bits`-wide word. `clocks` asks for a longer
    period than the converter needs.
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
        self.noise = NoisePlan(
            "adc_noise",
            p.rate,
            dict.fromkeys(("thermal_noise", "comparator_noise", "jitter"), 0.0),
            {},
            scaled=False,
        )
        #: The clock in which the code is final; the selects follow in the next.
        self.done_clock = SAMPLE_CLOCK + 2 * p.quantizer_bits + 1
        self.clocks = max(clocks, self.done_clock + 1, serial_dac_clocks(p.elements))
        while (program := self._program()).clocks > self.clocks:
            self.clocks += 1
        self.program = program

    @property
    def states(self) -> list[str]:
        """The integrators' names."""
        return [f"x{index + 1}" for index in range(self.p.order)]

    @property
    def techniques(self) -> int:
        """The state of `TECHNIQUES` that the design's switches give."""
        return self.p.degeneration | self.p.dead_band << 1 | self.p.reference_assist << 2

    def coefficients(self) -> dict[str, NDArray[np.float64] | float]:
        """The program's coefficients, from the design's values."""
        p, noise, per_step = self.p, self.noise, self._per_step
        thermal = noise.exact_gain("thermal_noise", thermal_rms(p.thermal_noise, p.rate) / p.step)
        comparator = noise.exact_gain("comparator_noise", p.comparator_noise)
        jitter = noise.exact_gain("jitter", p.jitter * p.rate)
        cubics = np.array([p.total_cubic(*(bool(n >> k & 1) for k in range(3))) for n in range(8)])
        # `cube` is (input / range) ** 3, in a word of `bits`.
        cube_steps = (1 << p.quantizer_bits) ** 3 / (p.elements / 2) ** 2 / 2 ** (self.bits - 1)
        cubics *= cube_steps * per_step[0]
        # Only a faulty back-end brings about the other states, so those need not be refused.
        cubics = np.where(np.arange(8) == self.techniques, cubics, np.clip(cubics, -1.99, 1.99))
        edge_unit = 2.0 ** (WEIGHT_BITS + self.level_shift + JITTER_SHIFT - FRACTION_BITS)
        weights = self.loop.chain.c * 2**self.sum_bits / per_step
        direct = self.loop.chain.direct
        running = np.array([1.0, 0.0])  # the second value holds while the loop is being cleared
        return {
            "integrator_gain": math.exp(-p.leak) * running,
            **{f"into_{x}": g * running for x, g in zip(self.states, self._gains, strict=True)},
            **{f"from_{x}": weight for x, weight in zip(self.states, weights, strict=True)},
            "direct": -direct * running * 2.0 ** (self.sum_bits - 1 - self.code_shift),
            "feed_in": (1 + direct * running) * 2.0 ** (self.sum_bits - self.signal_bits),
            "thermal_noise": thermal * per_step[0] / 2**self.thermal_shift,
            "comparator_noise": comparator * 2.0 ** (self.sum_bits - self.comparator_shift),
            "jitter": -jitter * per_step[0] / edge_unit,
            "cubic": cubics,
        }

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
        self._gains = to_factor(np.minimum(gains, 1.99), "order") / 2**FRACTION_BITS
        if self._gains.min() == 0:
            raise DesignError("`out_of_band_gain` is too near 1 for the emulator's coefficients")
        self._per_step = 2.0**fraction * np.cumprod(self._gains)

        #: Fraction bits of a step in the operand `signal`, and in the quantizer's input.
        self.signal_bits = self.bits - 1 - p.quantizer_bits
        largest = max(
            *np.abs(loop.chain.c) / self._per_step, (1 + loop.chain.direct) / 2**self.signal_bits
        )
        self.sum_bits = min(math.floor(math.log2(1.99 / largest)), self.signal_bits)
        if self.sum_bits < threshold_bits(p.quantizer_bits):
            raise DesignError(
                "this loop's weights are too large to emulate; lower `out_of_band_gain`"
            )
        # Shifts that bring each operand's usual coefficient into the multiplier's range.
        self.code_shift = self.sum_bits + 2
        self.comparator_shift = self.sum_bits - 2
        self.thermal_shift = fraction - 13 + p.quantizer_bits
        self.level_shift = self.bits - 1 - WEIGHT_BITS - p.quantizer_bits

    def _program(self) -> Program:
        p, bits, states = self.p, self.bits, self.states
        level_from = self.done_clock + 1 + serial_dac_clocks(p.elements) - self.clocks
        inputs = {
            "error": INPUT_BITS + 1 + self.error_shift,
            "signal": bits,
            "signal_factor": FACTOR_BITS,
            "rise": bits + 1,
            "edge_shift": FACTOR_BITS,
            "thermal": 6 + self.thermal_shift,
            "comparator": 6 + self.comparator_shift,
            "code": p.quantizer_bits + 1 + self.code_shift,
        }

        def kept(state: str) -> Term:
            return Term(state, "integrator_gain", _CLEARING)

        # Later integrators go first, since each takes the old value of the one before.
        later = [
            Sum(state, [kept(state), Term(before, f"into_{state}", _CLEARING)], analog=True)
            for before, state in pairwise(states)
        ]
        first = [
            kept("x1"),
            Term("error", "into_x1", _CLEARING, valid_from=level_from),
            Term("thermal", "thermal_noise"),
            Term("cube", "cubic", when=TECHNIQUES, valid_from=self.clocks // 6 + 5),
            Term("edge", "jitter"),
        ]
        summed = [
            Term("comparator", "comparator_noise"),
            Term("signal", "feed_in", _CLEARING),
            *(Term(state, f"from_{state}") for state in reversed(states)),
            Term("code", "direct", _CLEARING, valid_from=self.done_clock),
        ]
        sums = [
            Sum("square", [Term("signal", "signal_factor")]),
            *reversed(later),
            Sum("cube", [Term("square", "signal_factor")]),
            Sum("edge", [Term("rise", "edge_shift", valid_from=level_from)]),
            Sum("x1", first, analog=True),
            Sum("sum", summed),
        ]
        return Program(bits, inputs, sums)
