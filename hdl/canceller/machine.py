"""The canceller's datapath: an accumulator, one 16-bit multiplier and one RAM, run from a ROM."""

from collections.abc import Sequence
from enum import IntEnum

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from neuroadc.hdl.canceller.arithmetic import SAMPLE_BITS, ram_words
from neuroadc.hdl.fir import clamp
from neuroadc.hdl.stage import stage_ports

REGISTERS = 48  # the RAM's last words
PAGE = 64  # the addresses in a ROM word: those under the registers' mean the knot at the index
ROM_WORDS = 512


class Operand(IntEnum):
    """What the accumulator adds. A product of the RAM's word and the factor takes both halves."""

    NONE = 0
    BUS = 1
    HIGH_PRODUCT = 2
    LOW_PRODUCT = 3


class Source(IntEnum):
    """What drives the bus."""

    RAM = 0
    SAMPLE = 1
    PHASE_STEP = 2
    KNOTS = 3
    ADAPTATION = 4
    DAMPING = 5
    CORNER = 6  # the phase step, as a factor
    CONSTANT = 7


class Transfer(IntEnum):
    """What else a word does. A position is an index, and the way to the next knot as a factor."""

    NONE = 0
    OUTPUT = 1
    DOUBT = 2  # marks the next output as unsure
    FACTOR_FROM_BUS = 4  # its top half
    FACTOR_FROM_SUM = 5  # saturated
    SEEK = 6  # the sum is a position: the index goes there
    AIM = 7  # the sum is a position: a walk will end there


class When(IntEnum):
    """The condition of a jump. Its lowest bit negates it."""

    NEVER = 0
    ALWAYS = 1
    NEGATIVE = 2
    NOT_NEGATIVE = 3
    ARRIVED = 4
    NOT_ARRIVED = 5
    PENDING = 6
    IDLE = 7
    ENABLED = 8
    DISABLED = 9
    TRIGGERED = 10
    NOT_TRIGGERED = 11
    REFINING = 12
    NOT_REFINING = 13
    TRIGGER = 14
    NO_TRIGGER = 15
    SET = 16  # the word that the RAM shows is negative
    CLEAR = 17
    RESTARTING = 18  # triggered, and not refining
    NOT_RESTARTING = 19


_ACCESS = data.StructLayout({"enable": 1, "address": range(PAGE)})
#: One clock's work. Every field sees the registers as they were before that clock.
WORD = data.StructLayout(
    {
        "restart": 1,  # the sum takes the operand in place of adding it
        "subtract": 1,
        "rectify": 1,  # the operand is complemented if the RAM's word is negative
        "operand": 2,
        "source": 3,
        "transfer": 3,
        "read": _ACCESS,
        "write": _ACCESS,
        "advance": 1,
        "when": 5,
        "target": range(ROM_WORDS),
        "constant": 16,  # the top half of a word for the bus
    }
)


class CancellerGateware(wiring.Component):
    """Runs `words` from the first. `data_out` and `unsure` are read with `valid_out`."""

    def __init__(self, bits: int, depth: int, words: Sequence[dict[str, object]]) -> None:
        self.bits, self.depth, self._words = bits, depth, words
        super().__init__(
            {
                **stage_ports(bits, bits),
                "trigger": In(1),
                "enable": In(1),
                "triggered": In(1),
                "refine": In(1),
                "phase_step": In(31),
                "knots": In(range(depth)),
                "adaptation": In(15),
                "damping": In(5),
                "unsure": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.rom = rom = Memory(shape=WORD, depth=ROM_WORDS, init=self._words)
        m.submodules.ram = ram = Memory(
            shape=signed(32), depth=ram_words(self.depth), init=[], attrs={"no_rw_check": 1}
        )
        fetch, read, write = rom.read_port(), ram.read_port(), ram.write_port()

        sample, trigger, pending = Signal.like(self.data_in), Signal(), Signal()
        total, factor = Signal(signed(32)), Signal(signed(16))
        index, goal = Signal.like(read.addr), Signal.like(read.addr)
        following, running = Signal(range(ROM_WORDS)), Signal()  # the ROM starts a clock late

        word = fetch.data
        tests = Cat(
            *(0, total[-1], index == goal, pending),
            *(self.enable, self.triggered, self.refine, trigger),
            *(read.data[-1], self.triggered & ~self.refine),
        )
        jump = running & (tests.bit_select(word.when[1:], 1) ^ word.when[0])
        m.d.comb += fetch.addr.eq(Mux(jump, word.target, following))
        m.d.sync += [following.eq(fetch.addr + 1), running.eq(1)]

        last_page = Const(ram.depth // PAGE - 1)
        for port, access in ((read, word.read), (write, word.write)):
            register = access.address[4:].any()
            m.d.comb += port.addr.eq(Mux(register, Cat(access.address, last_page), index))
            m.d.comb += port.en.eq(running & access.enable)
        m.d.comb += write.data.eq(total)

        bus = self._bus(m, word, read.data, sample)
        spare = SAMPLE_BITS - len(sample)
        m.d.comb += self.data_out.eq(clamp(total.shift_right(spare), len(sample)))
        with m.If(running):
            self._accumulate(m, word, total, bus, read.data, factor)
            with m.If(word.advance):
                onward = (index + 1)[: len(index)]
                m.d.sync += index.eq(Mux(onward == self.knots, 0, onward))
            knot, part = total[-len(index) :], total[: -len(index)][-15:]
            with m.Switch(word.transfer):
                with m.Case(Transfer.OUTPUT):
                    m.d.comb += self.valid_out.eq(1)
                    m.d.sync += [pending.eq(0), self.unsure.eq(0)]
                with m.Case(Transfer.DOUBT):
                    m.d.sync += self.unsure.eq(1)
                with m.Case(Transfer.FACTOR_FROM_BUS):
                    m.d.sync += factor.eq(bus[16:])
                with m.Case(Transfer.FACTOR_FROM_SUM):
                    m.d.sync += factor.eq(clamp(total, 16))
                with m.Case(Transfer.SEEK):
                    m.d.sync += [factor.eq(part), index.eq(knot)]
                with m.Case(Transfer.AIM):
                    m.d.sync += [factor.eq(part), goal.eq(knot)]
        with m.If(self.valid_in):
            m.d.sync += [sample.eq(self.data_in), trigger.eq(self.trigger), pending.eq(1)]
        return m

    def _bus(self, m: Module, word: data.View, stored: Value, sample: Value) -> Value:
        spare = SAMPLE_BITS - len(sample)
        values = [
            stored,
            Cat(Const((1 << spare) >> 1, spare), sample).as_signed(),  # with the output's rounding
            self.phase_step,
            self.knots.shift_left(31 - exact_log2(ram_words(self.depth))),
            self.adaptation.shift_left(16),
            self.damping.shift_left(16),
            self.phase_step[17:].shift_left(16),
            word.constant.shift_left(16),
        ]
        bus = Signal(signed(32))
        with m.Switch(word.source):
            for code, value in enumerate(values):
                with m.Case(code):
                    m.d.comb += bus.eq(value)
        return bus

    def _accumulate(
        self, m: Module, word: data.View, total: Signal, bus: Value, stored: Value, factor: Value
    ) -> None:
        low = word.operand[0]
        half, product, operand = Signal(signed(16)), Signal(signed(32)), Signal(signed(32))
        m.d.comb += [half.eq(Mux(low, stored[1:16], stored[16:])), product.eq(half * factor)]
        with m.Switch(word.operand):
            with m.Case(Operand.BUS):
                m.d.comb += operand.eq(bus)
            with m.Case(Operand.HIGH_PRODUCT):
                m.d.comb += operand.eq(product.shift_left(1))
            with m.Case(Operand.LOW_PRODUCT):
                m.d.comb += operand.eq(product.shift_right(14))
        term = operand ^ (word.subtract | word.rectify & stored[-1]).replicate(32)
        m.d.sync += total.eq(Mux(word.restart, term, total + term + word.subtract))
