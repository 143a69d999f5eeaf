"""A UART, 8N1, for any clock of at least four times the baud rate."""

from fractions import Fraction

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from neuroadc.base.errors import DesignError
from neuroadc.boards.gateware.link import LINE


def _bit_period(clock: float, baud: int) -> Fraction:
    period = (Fraction(clock) / baud).limit_denominator(32)
    if period < 4:
        raise DesignError(f"{baud} baud needs a clock of at least {4 * baud} Hz, not {clock:.0f}")
    return period


def _bit_timer(m: Module, period: Fraction, idle: Value, head_start: int = 0) -> Value:
    """High once in every `period` clocks, counted from the end of `idle`."""
    whole, step = period.numerator, period.denominator
    phase = Signal(range(whole))
    tick = phase >= whole - step
    m.d.sync += phase.eq(Mux(idle, head_start, Mux(tick, phase + step - whole, phase + step)))
    return tick & ~idle


class UartReceiver(wiring.Component):
    """Gives each byte for one clock. A byte with no stop bit is dropped."""

    def __init__(self, clock: float, baud: int) -> None:
        self._period = _bit_period(clock, baud)
        super().__init__(
            {"line": In(1, init=1), "bytes": Out(stream.Signature(8, always_ready=True))}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        line, left = Signal(init=1), Signal(range(11))
        m.submodules.synchroniser = FFSynchronizer(self.line, line, init=1)
        whole, step = self._period.numerator, self._period.denominator
        # The start is seen up to a clock late, so aim that much before the middle of each bit.
        tick = _bit_timer(m, self._period, left == 0, head_start=whole - (whole // 2 - step))
        m.d.sync += self.bytes.valid.eq(tick & (left == 1) & line)
        with m.If((left == 0) & ~line):
            m.d.sync += left.eq(10)
        with m.If(tick):
            m.d.sync += left.eq(Mux((left == 10) & line, 0, left - 1))  # a glitch is no start
            with m.If(left != 1):
                m.d.sync += self.bytes.payload.eq(Cat(self.bytes.payload[1:], line))
        return m


class UartTransmitter(wiring.Component):
    """Sends bytes back to back."""

    def __init__(self, clock: float, baud: int) -> None:
        self._period = _bit_period(clock, baud)
        super().__init__({"bytes": In(stream.Signature(8)), "line": Out(1, init=1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        shift, left = Signal(8), Signal(range(10))
        tick = _bit_timer(m, self._period, Const(0))
        m.d.comb += self.bytes.ready.eq(tick & (left == 0))
        with m.If(self.bytes.ready & self.bytes.valid):
            m.d.sync += [self.line.eq(0), shift.eq(self.bytes.payload), left.eq(9)]
        with m.Elif(tick & (left != 0)):
            m.d.sync += [Cat(self.line, shift).eq(Cat(shift, 1)), left.eq(left - 1)]
        return m


class Uart(wiring.Component):
    """Both ways: a link's `LINE` on the pins `rx` and `tx`."""

    def __init__(self, clock: float, baud: int) -> None:
        self._receiver, self._transmitter = UartReceiver(clock, baud), UartTransmitter(clock, baud)
        super().__init__({**LINE, "rx": In(1, init=1), "tx": Out(1, init=1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.receiver = receiver = self._receiver
        m.submodules.transmitter = transmitter = self._transmitter
        wiring.connect(m, receiver.bytes, wiring.flipped(self.received))
        wiring.connect(m, wiring.flipped(self.sending), transmitter.bytes)
        m.d.comb += [receiver.line.eq(self.rx), self.tx.eq(transmitter.line)]
        return m
