"""The cascaded integrator-comb decimator, with pruned registers."""

import operator
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise

import numpy as np
from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In
from numba.cpython.unsafe.tuple import tuple_setitem
from numpy.typing import NDArray

from neuroadc.base.errors import DesignError, InputError
from neuroadc.base.kernel import kernel
from neuroadc.hdl.fir import clamp
from neuroadc.hdl.stage import Samples, checked_samples, stage_ports
from neuroadc.hdl.words import Word, leaf, wrap

MAX_REGISTER_BITS = 63
_LONGEST_CARRY = 32  # bits that an iCE40UP5K adds at over 62 MHz


@dataclass(frozen=True)
class Cic:
    """A CIC decimator: `order` moving sums of `ratio` inputs, kept once in `ratio`.

    Output `k` is `gain` times the weighted mean of inputs `(k + 1 - order) * ratio` to
    `(k + 1) * ratio - order`, to within `error_bound`, which is under one code for every input.
    So an output that is exactly an integer comes out exactly, and full scale cannot wrap.

    Low bits are dropped between stages after Hogenauer, but by each truncation's worst case and not
    by its variance: with a quiet modulator in front, those errors are slow sawtooths and not white.
    They have no DC part, and the output is rounded half to even.

    `spacing` is the least number of clocks from one input to the next. It changes no output.

    `coding` says how an input reads. It is `signed`; `unsigned`, with the middle code as zero; or
    `pdm`, one bit that stands for +1 or -1. The output is always signed. A PDM stream gets its
    whole range, so a stream of ones may saturate it.
    """

    order: int
    ratio: int
    input_bits: int
    output_bits: int
    _: KW_ONLY
    spacing: int = 1
    coding: str = "signed"

    def __post_init__(self) -> None:
        least = {"order": 1, "ratio": 1, "input_bits": 1, "output_bits": 2, "spacing": 1}
        for name, limit in least.items():
            object.__setattr__(self, name, operator.index(getattr(self, name)))
            if getattr(self, name) < limit:
                raise DesignError(
                    f"a CIC's {name} must be at least {limit}, not {getattr(self, name)}"
                )
        if self.coding not in ("signed", "unsigned", "pdm"):
            raise DesignError(f"a CIC's coding is signed, unsigned or pdm, not {self.coding!r}")
        if self.coding != "signed" and (self.coding == "pdm") != (self.input_bits == 1):
            raise DesignError(
                f"a CIC's coding cannot be {self.coding} with input_bits={self.input_bits}: pdm is "
                "for one bit, and unsigned for more"
            )
        if max(self.register_bits, self.output_bits) > MAX_REGISTER_BITS:
            raise DesignError(
                f"a CIC of order {self.order} and ratio {self.ratio} on {self.input_bits} bits "
                f"needs {max(self.register_bits, self.output_bits)}-bit registers, and "
                f"{MAX_REGISTER_BITS} is the most: lower the order, the ratio or the widths"
            )

    @property
    def headroom(self) -> int:
        """The bit that a PDM stream's +1 needs, at both ends of the filter."""
        return int(self.coding == "pdm")

    @property
    def shift(self) -> int:
        """Low bits of the exact sum that the output leaves off: the fewest that fit any input."""
        growth = self.ratio**self.order
        shift = self.input_bits + (growth - 1).bit_length() - self.output_bits
        highest_sum = ((1 << self.input_bits + self.headroom - 1) - 1) * growth
        highest_code = (1 << self.output_bits + self.headroom - 1) - 1
        return shift + (shift > 0 and highest_sum > highest_code << shift)

    @property
    def register_bits(self) -> int:
        """Width of the first integrator. All registers share its top bit, and wrap there."""
        return self.output_bits + self.headroom + self.shift

    @property
    def gain(self) -> float:
        """Output codes for each input code, at DC: `ratio**order / 2**shift`."""
        return self.ratio**self.order / 2.0**self.shift

    @property
    def delay(self) -> float:
        """Output `k` is centred on input `k * ratio - delay`."""
        return self.order * (self.ratio + 1) / 2 - self.ratio

    @property
    def settling(self) -> int:
        """Outputs after reset that still show the empty filter."""
        return self.order - 1

    @property
    def pruned(self) -> tuple[int, ...]:
        """Low bits of the exact sum that each integrator lacks, and last, that the combs lack."""
        budget = (1 << max(self.shift, 0)) - 1
        bits = [(budget // (self.order * peak) + 1).bit_length() - 1 for peak in self._peak_gains]
        return (0, *(min(bits[stage:]) for stage in range(len(bits))), *[0] * (self.order == 1))

    @property
    def _peak_gains(self) -> list[int]:
        """Bounds on the sum of |impulse response| from each truncation to the output."""
        if self.order == 1:
            return []  # with no comb behind it, a truncation would be a bias
        integrators = [2**n * self.ratio ** (self.order - n) for n in range(1, self.order)]
        return [*integrators, 2 ** (self.order - 1)]

    @property
    def error_bound(self) -> float:
        """The most, in output codes, by which an output differs from the exact convolution."""
        if self.shift <= 0:
            return 0.0
        spans = zip(self.pruned[1:], self._peak_gains, strict=False)
        return 0.5 + sum(((1 << bits) - 1) * peak for bits, peak in spans) / 2 ** (self.shift + 1)

    @property
    def shares_combs(self) -> bool:
        """Whether the combs take turns on one subtractor: where there is time, and it saves."""
        return self.order >= 4 and self.ratio * self.spacing >= self.order

    @property
    def split(self) -> int:
        """The bit at which a register cuts the integrators' carry chains; 0 if they are short."""
        return self.pruned[-2] if self.register_bits > _LONGEST_CARRY else 0

    @property
    def latency(self) -> int:
        """Clocks from the `valid_in` that completes an output to its `valid_out`."""
        return self.order + self.shares_combs + (self.split > 0)

    def response(self, frequency: NDArray[np.float64]) -> NDArray[np.float64]:
        """The amplitude response over `gain`, at frequencies in cycles per input, 0 to 1/2."""
        return (np.sinc(frequency * self.ratio) / np.sinc(frequency)) ** self.order

    def gateware(self) -> "CicGateware":
        """A new component with `stage_ports`."""
        return CicGateware(self)

    def model(self) -> "CicModel":
        """A new model, in its reset state."""
        return CicModel(self)

    def _integrated(self, term: Word) -> tuple[dict[Word, tuple[int, Word]], Word]:
        """For a kernel: integrators of 32 or 64 bits, and the last one's next value."""
        registers = {}
        for lacks, next_lacks in pairwise(self.pruned[: self.order + 1]):
            width = 32 if self.register_bits - lacks <= 32 else 64
            total = leaf("integrator", width, True)
            registers[total] = 0, wrap(total + term, width, True)
            term = total >> next_lacks - lacks
        return registers, registers[total][1]

    def _combed(self, total: Word) -> tuple[dict[Word, tuple[int, Word]], Word]:
        """For a kernel: the combs, and their output, from every `ratio`-th of `_integrated`."""
        registers, lacks = {}, self.pruned[-1]
        for comb in range(self.order):  # the first stands for the last integrator's restart
            past = leaf("past", total.bits, True)
            registers[past] = 0, total
            total = wrap(total - past, total.bits, True)
            total >>= 0 if comb else lacks - self.pruned[self.order - 1]
        if (shift := self.shift - lacks) > 0:
            total += (1 << shift - 1) - 1 + (total >> shift & 1)
        total = wrap(total, self.register_bits - lacks, True)
        return registers, total >> shift if shift > 0 else total << -shift


class CicGateware(wiring.Component):
    """The gateware of a `Cic`. The last integrator restarts at each output, which saves a comb.

    Each comb keeps its past input inverted, and the last one less half an output code. Negating
    and rounding then take no logic of their own. The 1 that completes the negation is `primed`, so
    that these registers can start at zero: an iCE40 spends an inverter on each bit that does not.
    """

    def __init__(self, plan: Cic, channels: int = 1) -> None:
        """With more `channels`, `data_in` has a word for each, and they take turns on the combs.

        Their outputs then come in consecutive clocks, and a clock must be left between rounds.
        """
        self.plan, self._channels = plan, channels
        self._fraction_bits = max(plan.shift, 0) - plan.pruned[-1]
        self._half = (1 << self._fraction_bits) >> 1
        ports = stage_ports(plan.input_bits, plan.output_bits)
        if channels > 1 or plan.coding != "signed":
            ports["data_in"] = In(channels * plan.input_bits)
        super().__init__(ports)

    def elaborate(self, platform: object) -> Module:
        m, plan = Module(), self.plan
        totals, ready = self._integrators(m)
        if self._channels > 1:
            total, ready = self._combs(m, *self._in_turn(m, totals, ready))
        else:
            combs = self._shared_combs if plan.shares_combs else self._combs
            total, ready = combs(m, totals[0], ready)

        fraction, whole = total[: self._fraction_bits], total[self._fraction_bits :]
        if self._fraction_bits:
            whole = Cat(whole[0] & fraction.any(), whole[1:])  # a tie goes to the even code
        code = Cat(Const(0, max(-plan.shift, 0)), whole)
        m.d.comb += [
            self.data_out.eq(clamp(code.as_signed(), plan.output_bits) if plan.headroom else code),
            self.valid_out.eq(ready),
        ]
        return m

    def _inputs(self) -> dict[str, Value]:
        """Each channel's input as a signed number, by the prefix of its registers' names."""
        bits, inputs = self.plan.input_bits, {}
        for channel in range(self._channels):
            word = self.data_in[channel * bits :][:bits]
            if self.plan.coding != "signed":
                word = Cat(Const(1) if self.plan.headroom else word[:-1], ~word[-1])
            inputs[f"ch{channel}_" * (self._channels > 1)] = word.as_signed()
        return inputs

    def _integrators(self, m: Module) -> tuple[list[Value], Value]:
        plan, valid = self.plan, self.valid_in
        if plan.split:
            valid = Signal()
            m.d.sync += valid.eq(self.valid_in)
        count = Signal(range(plan.ratio))
        last, first, ready = Signal(init=plan.ratio == 1), Signal(), Signal()
        m.d.sync += ready.eq(valid & last)
        with m.If(valid):
            m.d.sync += [
                count.eq(Mux(last, 0, count + 1)),
                last.eq(count == max(plan.ratio - 2, 0)),
                first.eq(last),
            ]
        return [self._chain(m, *each, valid, first) for each in self._inputs().items()], ready

    def _chain(self, m: Module, prefix: str, word: Value, valid: Value, first: Value) -> Value:
        plan, split, term = self.plan, self.plan.split, word
        carries: list[Value | int] = [0] * plan.order
        if split:
            term = Signal.like(word >> split, name=f"{prefix}high_in")
            m.d.sync += term.eq(word >> split)
            carries[:-1] = self._low_halves(m, prefix, word)
        with m.If(valid):
            for stage, (lacks, next_lacks) in enumerate(pairwise(plan.pruned)):
                lacks, next_lacks = max(lacks, split), max(next_lacks, split)
                init, name = self._half if plan.order == 1 else 0, f"{prefix}integrator{stage}"
                total = Signal(plan.register_bits - lacks, init=init, name=name)
                if stage < plan.order - 1:
                    m.d.sync += total.eq(total + term + carries[stage])
                else:
                    m.d.sync += total.eq(Mux(first, term + init if init else term, total + term))
                term = total[next_lacks - lacks :]
        return term

    def _low_halves(self, m: Module, prefix: str, word: Value) -> list[Value]:
        """The integrators' bits below `split`, a clock ahead of the rest. Gives their carries."""
        plan, carries = self.plan, []
        term = Signal(plan.split, name=f"{prefix}term")
        m.d.comb += term.eq(word)
        for stage, (lacks, next_lacks) in enumerate(pairwise(plan.pruned[:-1])):
            total = Signal(plan.split - lacks, name=f"{prefix}integrator{stage}_low")
            carries.append(Signal(name=f"{prefix}integrator{stage}_carry"))
            with m.If(self.valid_in):
                m.d.sync += Cat(total, carries[-1]).eq(total + term)
            term = total[next_lacks - lacks :]
        return carries

    def _in_turn(self, m: Module, totals: list[Value], ready: Value) -> tuple[Value, Value]:
        """The first of `totals` at once, and another in each of the next clocks."""
        queue = [Signal(len(totals[0]), name=f"queue{n}") for n in range(1, len(totals))]
        left = Signal(range(len(totals)))
        with m.If(ready):
            m.d.sync += [Cat(queue).eq(Cat(totals[1:])), left.eq(len(queue))]
        with m.Elif(left != 0):
            m.d.sync += [
                *(ahead.eq(behind) for ahead, behind in pairwise(queue)),
                left.eq(left - 1),
            ]
        total, due = Signal(len(totals[0])), Signal()
        m.d.comb += [total.eq(Mux(ready, totals[0], queue[0])), due.eq(ready | (left != 0))]
        return total, due

    def _pasts(self, width: int) -> list[Signal]:
        inits = [0] * (self.plan.order - 2) + [self._half] * (self.plan.order > 1)
        return [Signal(width, init=init, name=f"past{comb}") for comb, init in enumerate(inits)]

    def _combs(self, m: Module, total: Value, ready: Value) -> tuple[Value, Value]:
        pasts = self._pasts(len(total))
        for comb, past in enumerate(pasts):
            difference = Signal(len(total), name=f"comb{comb}")
            done, primed = Signal(name=f"comb{comb}_done"), Signal(name=f"comb{comb}_primed")
            line = [
                past,
                *(Signal.like(past, name_suffix=f"_{n}") for n in range(1, self._channels)),
            ]
            m.d.sync += done.eq(ready)
            with m.If(ready):
                m.d.sync += [
                    difference.eq(total + past + primed),
                    *(ahead.eq(behind) for ahead, behind in pairwise(line)),
                    line[-1].eq(~(total - self._half) if past is pasts[-1] else ~total),
                ]
            with m.If(done & ~ready if self._channels > 1 else ready):
                m.d.sync += primed.eq(1)
            total, ready = difference, done
        return total, ready

    def _shared_combs(self, m: Module, total: Value, ready: Value) -> tuple[Value, Value]:
        ring = self._pasts(len(total))
        difference = Signal(len(total))
        turn = Signal(len(ring) + 1)  # one bit for each comb, then one for the result
        busy, primed = Signal(), Signal()
        m.d.sync += [
            turn.eq(Cat(ready, turn)),
            busy.eq(ready | busy & ~turn[-2]),
            primed.eq(primed | turn[-2]),
        ]
        with m.If(ready):
            m.d.sync += difference.eq(total)
        with m.Elif(busy):
            m.d.sync += difference.eq(difference + ring[0] + primed)
        with m.If(busy):
            m.d.sync += [ahead.eq(behind) for ahead, behind in pairwise(ring)]
            m.d.sync += ring[-1].eq(~(difference + Mux(turn[-2], -self._half, 0)))
        return difference, turn[-1]


class CicModel:
    """The bit-exact model of a `Cic`."""

    def __init__(self, plan: Cic) -> None:
        self._plan = plan
        self._drops = tuple(np.diff(plan.pruned[: plan.order + 1]).tolist())
        self._shift = plan.shift - plan.pruned[-1]
        self._width = plan.register_bits - plan.pruned[-1]
        self._state = ((0,) * plan.order, (0,) * plan.order)
        self._taken = 0

    def process(self, samples: Samples) -> Samples:
        """The outputs that `samples` complete."""
        samples = self._signed(samples)
        ratio, taken = self._plan.ratio, self._taken
        count, self._taken = divmod(taken + len(samples), ratio)
        out = np.empty(count, dtype=np.int64)
        sums, pasts = self._state
        self._state = _decimate(
            samples, out, sums, pasts, taken, self._drops, self._shift, self._width, ratio
        )
        return (
            np.minimum(out, (1 << self._plan.output_bits - 1) - 1) if self._plan.headroom else out
        )

    def _signed(self, samples: Samples) -> Samples:
        bits = self._plan.input_bits
        if self._plan.coding == "signed":
            return checked_samples(samples, bits)
        words = checked_samples(samples, MAX_REGISTER_BITS)
        if (words >> bits).any():
            raise InputError(
                f"samples from {words.min()} to {words.max()} exceed {bits} unsigned bits"
            )
        return 2 * words - 1 if self._plan.headroom else words - (1 << bits - 1)


_Words = tuple[int, ...]


@kernel
def _decimate(
    samples: Samples,
    out: Samples,
    sums: _Words,
    pasts: _Words,
    taken: int,
    drops: _Words,
    shift: int,
    width: int,
    ratio: int,
) -> tuple[_Words, _Words]:
    """Tuples make the order known to the compiler, which then keeps each sum in a register."""
    last, given = len(sums) - 1, np.uint64(0)
    for index in range(len(samples)):
        term = samples[index]
        for stage in range(len(sums)):
            total = sums[stage]
            sums, term = tuple_setitem(sums, stage, total + term), total >> (drops[stage] & 63)
        taken += 1
        if taken == ratio:
            word = sums[last] >> drops[last]
            sums, taken = tuple_setitem(sums, last, 0), 0
            for stage in range(last):  # only the low `width` bits mean anything
                word, pasts = word - pasts[stage], tuple_setitem(pasts, stage, word)
            if shift > 0:
                word += (1 << shift - 1) - 1 + (word >> shift & 1)
            word = word << 64 - width >> 64 - width
            out[given] = word >> shift if shift > 0 else word << -shift
            given += np.uint64(1)
    return sums, pasts
