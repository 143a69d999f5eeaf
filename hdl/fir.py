"""A decimating FIR filter on one multiplier, with its delay line in RAM."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from numpy.typing import NDArray

from neuroadc.base.errors import DesignError
from neuroadc.base.kernel import kernel
from neuroadc.hdl.stage import Samples, stage_ports

#: The model takes its taps in whole vectors, and so many rows as stay in the first cache.
_TAPS_AT_ONCE, _ROWS_AT_ONCE = 16, 512


def clamp(value: Value, bits: int) -> Value:
    """Signed `value`, saturated to `bits` bits."""
    if len(value) <= bits:
        return value
    top, negative = value[bits - 1 :], value[-1]
    limit = Cat((~negative).replicate(bits - 1), negative)
    return Mux(top.all() | ~top.any(), value[:bits], limit).as_signed()


@dataclass(frozen=True)
class Fir:
    """Output `k` is `sum(taps[n] * x[(k + 1) * ratio - 1 - n]) / 2**shift`, rounded half up.

    The output saturates. The gateware takes one tap in each clock in which no input arrives, so
    inputs must be `spacing` clocks apart or more. `delay` supposes symmetric taps.
    """

    taps: tuple[int, ...] = field(repr=False)
    ratio: int
    input_bits: int
    output_bits: int
    _: KW_ONLY
    shift: int

    def __post_init__(self) -> None:
        if not any(self.taps) or self.ratio < 1 or self.input_bits < 1 or self.output_bits < 2:
            raise DesignError(
                "an FIR filter needs a tap that is not zero, a ratio of 1 or more, 1 bit in and "
                f"2 out; not {len(self.taps)} taps and {self}"
            )
        widest = max(self.sum_bits - min(self.shift, 0), self.output_bits)
        if widest > 63:
            raise DesignError(
                f"an FIR filter with {self.tap_bits}-bit taps on {self.input_bits} bits needs "
                f"{widest}-bit sums, and 63 is the most: use fewer bits"
            )

    @property
    def tap_bits(self) -> int:
        """Width of a signed tap."""
        return max(max(self.taps), ~min(self.taps)).bit_length() + 1

    @property
    def half(self) -> int:
        """Half an output code, which every sum starts from."""
        return 1 << self.shift - 1 if self.shift > 0 else 0

    @property
    def sum_bits(self) -> int:
        """Width of the accumulator, which no input can overflow."""
        return ((sum(map(abs, self.taps)) << self.input_bits - 1) + self.half).bit_length() + 1

    @property
    def gain(self) -> float:
        """Output codes for each input code, at DC."""
        return sum(self.taps) / 2.0**self.shift

    @property
    def delay(self) -> float:
        """Output `k` is centred on input `k * ratio - delay`."""
        return (len(self.taps) + 1) / 2 - self.ratio

    @property
    def settling(self) -> int:
        """Outputs after reset that still show the empty filter."""
        return (len(self.taps) - 1) // self.ratio

    @property
    def clocks(self) -> int:
        """The least number of clocks from one output to the next."""
        return len(self.taps) + self.ratio + 2

    @property
    def spacing(self) -> int:
        """The least number of clocks from one input to the next."""
        return -(-self.clocks // self.ratio)

    def response(self, frequency: NDArray[np.float64]) -> NDArray[np.float64]:
        """The magnitude response over `gain`, at frequencies in cycles per input."""
        taps = np.array(self.taps, dtype=np.float64)
        return np.abs(np.polyval(taps, np.exp(2j * np.pi * frequency)) / taps.sum())

    def gateware(self) -> "FirGateware":
        """A new component with `stage_ports`."""
        return FirGateware(self)

    def model(self) -> "FirModel":
        """A new model, in its reset state."""
        return FirModel(self)


class FirGateware(wiring.Component):
    """The gateware of a `Fir`. `data_out` means something only while `valid_out` is high.

    A sum starts at the oldest sample, ahead of the inputs that overwrite it, and skips the words
    not written since reset. The RAM is never read and written in one clock, which spares the bypass
    logic that a block RAM would need.
    """

    def __init__(self, plan: Fir, channels: int = 1) -> None:
        """With more `channels`, their words come and go in turn, and share all but the RAM's room.

        A round of outputs then takes `channels * (plan.clocks - 1) + 1` clocks.
        """
        self.plan, self._channels = plan, channels
        super().__init__(stage_ports(plan.input_bits, plan.output_bits))

    def elaborate(self, platform: object) -> Module:
        m, plan, channels = Module(), self.plan, self._channels
        length = len(plan.taps)
        # A channel that waits for its turn must not lose its oldest samples meanwhile.
        address_bits = max(length - 1 + plan.ratio * (channels > 1), 1).bit_length()
        m.submodules.line = line = Memory(
            shape=signed(plan.input_bits),
            depth=channels << address_bits,
            init=[],
            attrs={"no_rw_check": 1},
        )
        m.submodules.taps = taps = Memory(
            shape=signed(plan.tap_bits), depth=1 << address_bits, init=plan.taps[::-1]
        )
        write, sample, tap = line.write_port(), line.read_port(), taps.read_port()

        phase = Signal(range(plan.ratio))
        filled, unwritten = Signal(), Signal()
        head, cursor, index = Signal(address_bits), Signal(address_bits), Signal(address_bits)
        busy, adding, ending = Signal(), Signal(), Signal()
        reading = busy & ~self.valid_in
        m.d.comb += [
            write.addr.eq(head),
            write.data.eq(self.data_in),
            write.en.eq(self.valid_in),
            sample.addr.eq(cursor),
            sample.en.eq(reading),
            tap.addr.eq(index),
        ]

        oldest = head + Const(1 - length, signed(address_bits + 1))
        start = Cat(oldest[:address_bits], oldest[address_bits] & ~filled)
        whole: Value = self.valid_in  # each channel has its input
        if channels > 1:
            putting, summing = Signal(range(channels)), Signal(range(channels))
            whole = self.valid_in & (putting == channels - 1)
            m.d.comb += [write.addr.eq(Cat(head, putting)), sample.addr.eq(Cat(cursor, summing))]
            with m.If(self.valid_in):
                m.d.sync += putting.eq(Mux(whole, 0, putting + 1))

        with m.If(whole):
            m.d.sync += [head.eq(head + 1), filled.eq(filled | head.all()), phase.eq(phase + 1)]
            with m.If(phase == plan.ratio - 1):
                m.d.sync += [phase.eq(0), Cat(cursor, unwritten).eq(start), index.eq(0), busy.eq(1)]
        with m.Elif(reading if channels > 1 else busy):
            m.d.sync += [
                cursor.eq(cursor + 1),
                unwritten.eq(unwritten & ~cursor.all()),
                index.eq(index + 1),
                busy.eq(index != length - 1),
            ]
        m.d.sync += [
            adding.eq(reading & ~unwritten),
            ending.eq(reading & (index == length - 1)),
            self.valid_out.eq(ending),
        ]
        if channels > 1:
            again = Signal(len(start))
            with m.If(whole & (phase == plan.ratio - 1)):
                m.d.sync += [again.eq(start), summing.eq(0)]
            with m.Elif(ending & (summing != channels - 1)):
                m.d.sync += [Cat(cursor, unwritten).eq(again), index.eq(0), busy.eq(1)]
                m.d.sync += summing.eq(summing + 1)

        total = Signal(signed(plan.sum_bits), init=plan.half)
        with m.If(self.valid_out):
            m.d.sync += total.eq(plan.half)
        with m.Elif(adding):
            m.d.sync += total.eq(total + sample.data * tap.data)
        m.d.comb += self.data_out.eq(clamp(total.shift_right(plan.shift), plan.output_bits))
        return m


class FirModel:
    """The bit-exact model of a `Fir`, for one channel or for several side by side."""

    def __init__(self, plan: Fir, channels: int = 1) -> None:
        self._plan = plan
        # Processors multiply 32-bit words several at a time, and a remainder of taps one by one.
        self._word: Any = np.int32 if max(plan.tap_bits, plan.input_bits) <= 32 else np.int64
        padding = (0,) * (-len(plan.taps) % _TAPS_AT_ONCE)
        self._taps: NDArray[np.integer] = np.array(padding + plan.taps[::-1], dtype=self._word)
        self._history = np.zeros((channels, len(self._taps) - 1), dtype=self._word)
        self._taken = 0

    def process(self, samples: Samples) -> Samples:
        """The outputs that `samples` complete."""
        return self.process_columns(np.asarray(samples)[:, None])[:, 0]

    def process_columns(self, samples: NDArray[np.integer]) -> Samples:
        """The same for samples × channels."""
        plan, samples = self._plan, np.ascontiguousarray(samples, self._word)
        first = plan.ratio - 1 - self._taken
        count, self._taken = divmod(self._taken + len(samples), plan.ratio)
        outputs = np.empty((count, len(self._history)), np.int64)
        scaling = plan.half, plan.shift, 1 << plan.output_bits - 1
        _filter(samples, self._history, self._taps, first, plan.ratio, scaling, outputs)
        return outputs


@kernel
def _filter(
    samples: NDArray[np.integer],
    history: NDArray[np.integer],
    taps: NDArray[np.integer],
    first: int,
    ratio: int,
    scaling: tuple[int, int, int],
    outputs: Samples,
) -> None:
    (channels, kept), (half, shift, limit) = history.shape, scaling
    line, done = np.empty(kept + _ROWS_AT_ONCE, history.dtype), 0
    for start in range(0, len(samples), _ROWS_AT_ONCE):
        rows = samples[start : start + _ROWS_AT_ONCE]
        count = (len(rows) - first + ratio - 1) // ratio
        for channel in range(channels):
            past, fresh, last = history[channel], line[kept:], line[len(rows) :]
            for index in range(kept):
                line[index] = past[index]
            for index in range(len(rows)):
                fresh[index] = rows[index, channel]
            for index in range(kept):
                past[index] = last[index]
            for output in range(count):
                window, total = line[first + output * ratio :], np.int64(half)
                for index in range(len(taps)):
                    total += np.int64(window[index]) * np.int64(taps[index])
                total = total >> shift if shift > 0 else total << -shift
                outputs[done + output, channel] = np.minimum(np.maximum(total, -limit), limit - 1)
        first, done = first + count * ratio - len(rows), done + count
