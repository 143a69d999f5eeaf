"""The decimator of an incremental converter: one weighted sum for each conversion."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from amaranth.hdl import Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.memory import Memory

from neuroadc.base.errors import DesignError
from neuroadc.hdl.stage import Samples, checked_samples, stage_ports


@dataclass(frozen=True)
class Incremental:
    """Output `k` is the sum of `weights` times inputs `k * ratio` on, less `shift` bits, rounded.

    It starts afresh for each output, and cannot wrap. Inputs come at least three clocks apart.

    A loop that starts from reset takes a while to follow its input. So `settled` is the share of
    the weights' sum that a steady input gets, and `centre` the input on which an output is centred.
    """

    weights: tuple[int, ...]
    input_bits: int
    output_bits: int
    _: KW_ONLY
    settled: float = 1.0
    centre: float = 0.0

    settling = 0

    def __post_init__(self) -> None:
        if len(self.weights) < 2 or min(self.input_bits, self.output_bits) < 2:
            raise DesignError("an incremental decimator needs 2 weights and 2 bits, or more")
        if self.sum_bits > 63:
            raise DesignError(f"its sum needs {self.sum_bits} bits, and 63 is the most")

    @property
    def ratio(self) -> int:
        """Inputs for each output."""
        return len(self.weights)

    @property
    def shift(self) -> int:
        """The fewest low bits to drop, for any sum to fit the output."""
        most, shift = sum(map(abs, self.weights)) << self.input_bits - 1, 0
        while most + (1 << shift >> 1) >> shift >= 1 << self.output_bits - 1:
            shift += 1
        return shift

    @property
    def sum_bits(self) -> int:
        """Width of the accumulator."""
        return self.output_bits + self.shift

    @property
    def gain(self) -> float:
        """Output codes for each input code, at DC."""
        return self.settled * sum(self.weights) / 2.0**self.shift

    @property
    def delay(self) -> float:
        """Output `k` is centred on input `k * ratio - delay`."""
        return -self.centre

    def gateware(self) -> "IncrementalGateware":
        """A new component with `stage_ports`."""
        return IncrementalGateware(self)

    def model(self) -> "IncrementalModel":
        """A new model, in its reset state."""
        return IncrementalModel(self)


class IncrementalGateware(wiring.Component):
    """The gateware of an `Incremental`: a ROM, a multiplier and an accumulator."""

    def __init__(self, plan: Incremental) -> None:
        self.plan = plan
        super().__init__(stage_ports(plan.input_bits, plan.output_bits))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan, half = self.plan, 1 << self.plan.shift >> 1
        shape = signed(max(map(abs, plan.weights)).bit_length() + 1)
        m.submodules.weights = rom = Memory(shape=shape, depth=plan.ratio, init=plan.weights)
        weight, index = rom.read_port(), Signal(range(plan.ratio))
        sample, total = Signal.like(self.data_in), Signal(signed(plan.sum_bits))
        product, taken, multiplied = Signal(signed(shape.width + len(sample))), Signal(), Signal()
        m.d.comb += [weight.addr.eq(index), self.data_out.eq(total[plan.shift :])]
        m.d.sync += [taken.eq(self.valid_in), multiplied.eq(taken), self.valid_out.eq(0)]
        with m.If(self.valid_in):
            m.d.sync += [
                sample.eq(self.data_in),
                index.eq(Mux(index == plan.ratio - 1, 0, index + 1)),
            ]
        with m.If(taken):
            m.d.sync += product.eq(sample * weight.data)
        with m.If(multiplied):
            m.d.sync += [
                total.eq(Mux(index == 1, half, total) + product),
                self.valid_out.eq(index == 0),
            ]
        return m


class IncrementalModel:
    """The bit-exact model of an `Incremental`."""

    def __init__(self, plan: Incremental) -> None:
        self._plan, self._weights = plan, np.array(plan.weights, np.int64)
        self._shift, self._waiting = plan.shift, np.empty(0, np.int64)

    def process(self, samples: Samples) -> Samples:
        """The outputs that `samples` complete."""
        joined = np.concatenate([self._waiting, checked_samples(samples, self._plan.input_bits)])
        whole, self._waiting = np.split(joined, [len(joined) - len(joined) % self._plan.ratio])
        sums = whole.reshape(-1, self._plan.ratio) @ self._weights
        return sums + (1 << self._shift >> 1) >> self._shift
