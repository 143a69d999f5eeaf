"""The digital blocks of a pipelined ADC: stage decoders, time alignment, digit correction.

Stages are numbered from 1. A stage of residue gain G has 2G - 2 comparators and gives a digit from
1 - G to G - 1. Odd stages sample in the first phase and amplify in the second; even stages the
other way round.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from amaranth.hdl import Cat, Module, Mux, Shape, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from numpy.typing import NDArray

from neuroadc.base.errors import DesignError
from neuroadc.hdl.flash import FlashDecoder, check_comparators, flash_step
from neuroadc.hdl.models import Block, modelled
from neuroadc.hdl.words import choose, clamp, differ

MAX_BITS = 14
MAX_FRACTION_BITS = 8
_GAINS = {1.5: 2, 2.5: 4}

Integers = NDArray[np.int64]
#: For each stage, the weight of each digit but zero, from the lowest digit up.
Weights = Sequence[Sequence[int]]


class PipelinePlan:
    """A list of 1.5-bit and 2.5-bit stages, and the codes that it makes.

    With no `fraction_bits`, each digit has its power-of-two weight. With some, the weights are
    inputs, and they and the code have that many bits below the converter's LSB.
    """

    def __init__(self, stages: Sequence[float], fraction_bits: int = 0) -> None:
        if len(stages) < 2 or any(stage not in _GAINS for stage in stages):
            raise DesignError(
                f"`stages` must list two or more of 1.5 and 2.5, like [2.5, 1.5, 1.5], not "
                f"{list(stages)}"
            )
        if not 0 <= fraction_bits <= MAX_FRACTION_BITS:
            raise DesignError(f"`fraction_bits` is 0 to {MAX_FRACTION_BITS}, not {fraction_bits}")
        self.fraction_bits = fraction_bits
        self.gains = tuple(_GAINS[stage] for stage in stages)
        #: How many stages have 2.5 bits, and how many 1.5.
        self.wide, self.narrow = self.gains.count(4), self.gains.count(2)
        #: The converter's resolution; it has 2 ** bits - 1 codes.
        self.bits = math.prod(self.gains).bit_length()
        if self.bits > MAX_BITS:
            raise DesignError(
                f"these `stages` make {self.bits} bits, and the most is {MAX_BITS}; drop some"
            )
        self.code_bits = self.bits + fraction_bits
        self.comparators = tuple(2 * gain - 2 for gain in self.gains)
        #: Codes for each step of a stage's digit.
        self.steps = tuple(
            math.prod(self.gains[index + 1 :]) << fraction_bits for index in range(len(stages))
        )
        #: Whole samples from taking the input to giving its code.
        self.delay = len(stages) // 2

    def __len__(self) -> int:
        return len(self.gains)

    def digit_ports(self, name: str) -> dict[str, Shape]:
        """A port's name and shape for each stage's digit."""
        return {f"{name}{n}": signed(gain.bit_length()) for n, gain in enumerate(self.gains, 1)}

    def digits(self, index: int) -> list[int]:
        """The digits of `gains[index]` that have a weight."""
        return [digit for digit in range(1 - self.gains[index], self.gains[index]) if digit]

    @property
    def nominal_weights(self) -> Weights:
        """The weights that suit perfect stages."""
        return [[digit * step for digit in self.digits(i)] for i, step in enumerate(self.steps)]

    def weight_shape(self, index: int) -> Shape:
        """A stage's weights can be at least twice its largest nominal one."""
        return signed((self.gains[index] * self.steps[index]).bit_length() + 1)

    def weight_name(self, index: int, digit: int) -> str:
        """The port for one weight, like `weight1_minus3`."""
        return f"weight{index + 1}_{'plus' if digit > 0 else 'minus'}{abs(digit)}"

    def weight_ports(self) -> dict[str, Shape]:
        """The name and shape of each weight's port; there are none without `fraction_bits`."""
        stages = range(len(self) if self.fraction_bits else 0)
        return {
            self.weight_name(i, d): self.weight_shape(i) for i in stages for d in self.digits(i)
        }

    def weight_values(self, weights: Weights) -> dict[str, int]:
        """The value for each of `weight_ports`."""
        flat = [weight for stage in weights for weight in stage]
        return dict(zip(self.weight_ports(), flat, strict=False))


class StageDecoder(wiring.Component):
    """A stage's comparators to its digit and its DAC's switches. Combinational.

    The low half of `switches` ties each DAC capacitor to +Vref, and the high half to -Vref. As
    many are on as the digit says, and only while `amplify` is high.
    """

    def __init__(self, gain: int = 2) -> None:
        self._capacitors = gain - 1
        check_comparators(2 * self._capacitors)
        super().__init__(
            {
                "decisions": In(2 * self._capacitors),
                "amplify": In(1),
                "digit": Out(signed(gain.bit_length())),
                "switches": Out(2 * self._capacitors),
            }
        )

    def _model(self, block: Block) -> None:
        block[self.digit], switches = decode_stage(block[self.decisions], self._capacitors + 1)
        block[self.switches] = choose(block[self.amplify], switches, 0)

    @modelled
    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.flash = flash = FlashDecoder(2 * self._capacitors)
        plus = Cat(self.digit > n for n in range(self._capacitors))
        minus = Cat(self.digit < -n for n in range(self._capacitors))
        m.d.comb += [
            flash.decisions.eq(self.decisions),
            self.digit.eq(flash.step),
            self.switches.eq(Mux(self.amplify, Cat(plus, minus), 0)),
        ]
        return m


def decode_stage(decisions: Any, gain: int) -> tuple[Any, Any]:
    """Model of `StageDecoder` while it amplifies: the digit and the switches."""
    digit = flash_step(decisions, False, 2 * gain - 2)
    return digit, (1 << clamp(digit, 0, gain)) - 1 | (1 << clamp(-digit, 0, gain)) - 1 << gain - 1


class DigitAligner(wiring.Component):
    """Delays each stage's digit until the last stage has decided on the same sample.

    `digitN` is read in the clock with `odd` or `even`, as N is; the two strobes take turns. A
    sample's digits come half a period apart. `valid` follows the last stage's strobe by one clock,
    with every `alignedN`.
    """

    def __init__(self, plan: PipelinePlan) -> None:
        self._count = len(plan)
        super().__init__(
            {
                "odd": In(1),
                "even": In(1),
                **{name: In(shape) for name, shape in plan.digit_ports("digit").items()},
                **{name: Out(shape) for name, shape in plan.digit_ports("aligned").items()},
                "valid": Out(1),
            }
        )

    def _model(self, block: Block) -> None:
        strobes = block[self.even], block[self.odd]
        for number in range(1, self._count + 1):
            # A digit waits for each of its stage's later turns that come before the last stage's.
            digit = getattr(self, f"digit{number}")
            line = [digit, *(Signal.like(digit) for _ in range(number, self._count, 2))]
            for before, after in itertools.pairwise(line):
                block.store(after, block[before], strobes[number % 2])
            block.store(
                getattr(self, f"aligned{number}"), block[line[-1]], strobes[self._count % 2]
            )
        block.store(self.valid, strobes[self._count % 2])

    @modelled
    def elaborate(self, platform: object) -> Module:
        m = Module()
        strobes = (self.even, self.odd)
        last = strobes[self._count % 2]
        for number in range(1, self._count + 1):
            digit = getattr(self, f"digit{number}")
            for place in range((self._count - number + 1) // 2):
                held = Signal.like(digit, name=f"digit{number}_held{place}")
                with m.If(strobes[number % 2]):
                    m.d.sync += held.eq(digit)
                digit = held
            with m.If(last):
                m.d.sync += getattr(self, f"aligned{number}").eq(digit)
        m.d.sync += self.valid.eq(last)
        return m


class DigitAlignerModel:
    """Model of `DigitAligner`, for periods that each have `even` and then `odd`."""

    def __init__(self, plan: PipelinePlan) -> None:
        self._past = np.zeros((len(plan), plan.delay), dtype=np.int64)

    def process(self, digits: Integers) -> Integers:
        """The aligned digits of each period, from those read in it. Both are stages × periods."""
        joined, count = np.hstack([self._past, digits]), digits.shape[1]
        self._past = joined[:, count:].copy()
        # Stage N's digit for a sample is read N // 2 periods after the sample was taken.
        return np.stack([row[n // 2 :][:count] for n, row in enumerate(joined, 1)])


class DigitCorrector(wiring.Component):
    """`code` is the sum of the weights of every `digitN`, two clocks after `valid_in`.

    Neighbouring stages overlap by a bit, so a later digit makes up for an early one that is off by
    one. The sum is held within the symmetric range of `code`. `overload` says that it was, or that
    every digit is at the same end of its range.
    """

    latency = 2

    def __init__(self, plan: PipelinePlan) -> None:
        self.plan = plan
        inputs = {**plan.digit_ports("digit"), **plan.weight_ports()}
        super().__init__(
            {
                "valid_in": In(1),
                **{name: In(shape) for name, shape in inputs.items()},
                "code": Out(signed(plan.code_bits)),
                "overload": Out(1),
                "valid_out": Out(1),
            }
        )

    def _model(self, block: Block) -> None:
        plan, top = self.plan, (1 << self.plan.code_bits - 1) - 1
        total: Any = 0
        plain: Any = 0
        for index, name in enumerate(plan.digit_ports("digit")):
            digit = block[getattr(self, name)]
            plain = plain * plan.gains[index] + digit
            for value in plan.digits(index) if plan.fraction_bits else ():
                total += digit.equals(value) * block[getattr(self, plan.weight_name(index, value))]
        code = clamp(total if plan.fraction_bits else plain, -top, top)
        end = (1 << plan.bits - 1) - 1
        overload = (
            (plain >= end) | (plain <= -end) | (differ(code, total) if plan.fraction_bits else 0)
        )
        for port, value in ((self.code, code), (self.overload, overload)):
            block.store(first := Signal.like(port), value, block[self.valid_in])
            block.store(port, block[first])
        block.store(summed := Signal(), block[self.valid_in])
        block.store(self.valid_out, block[summed])

    @modelled
    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan = self.plan
        digits = [getattr(self, name) for name in plan.digit_ports("digit")]
        terms = [self._weight(m, index, digit) for index, digit in enumerate(digits)]
        while len(terms) > 1:
            terms = [sum(terms[n + 1 : n + 2], terms[n]) for n in range(0, len(terms), 2)]
        ends = [
            Cat(d == sign * (gain - 1) for d, gain in zip(digits, plan.gains, strict=True)).all()
            for sign in (1, -1)
        ]
        total, at_end, summed = Signal(terms[0].shape()), Signal(), Signal()
        m.d.sync += [summed.eq(self.valid_in), self.valid_out.eq(summed)]
        with m.If(self.valid_in):
            m.d.sync += [total.eq(terms[0]), at_end.eq(Cat(ends).any())]
        m.d.sync += [self.code.eq(total), self.overload.eq(at_end)]
        if plan.fraction_bits:
            top = (1 << plan.code_bits - 1) - 1
            with m.If((total > top) | (total < -top)):
                m.d.sync += [self.code.eq(Mux(total < 0, -top, top)), self.overload.eq(1)]
        return m

    def _weight(self, m: Module, index: int, digit: Signal) -> Signal:
        plan = self.plan
        weight = Signal(plan.weight_shape(index), name=f"term{index + 1}")
        if not plan.fraction_bits:
            m.d.comb += weight.eq(digit << plan.steps[index].bit_length() - 1)
            return weight
        with m.Switch(digit):
            for value in plan.digits(index):
                with m.Case(value):
                    m.d.comb += weight.eq(getattr(self, plan.weight_name(index, value)))
        return weight


def correct_digits(
    plan: PipelinePlan, digits: Integers, weights: Weights
) -> tuple[Integers, NDArray[np.bool_]]:
    """Model of `DigitCorrector`: the codes and overloads for `digits`, stages × samples."""
    total, plain = np.zeros((2, digits.shape[1]), dtype=np.int64)
    for row, gain, stage in zip(digits, plan.gains, weights, strict=True):
        total += np.array([*stage[: gain - 1], 0, *stage[gain - 1 :]])[row + (gain - 1)]
        plain = plain * gain + row
    top = (1 << plan.code_bits - 1) - 1
    at_end = np.abs(plain) == (1 << plan.bits - 1) - 1
    return np.clip(total, -top, top), at_end | (np.abs(total) > top)
