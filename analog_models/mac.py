"""A slow analog circuit's difference equations, run on one multiplier, a product in each clock.

A `Program` is a list of saturating sums of products, worked through once for each sample.
Variables and coefficients live in RAM, so an equation costs clocks rather than logic. A
coefficient can depend on the chip's clock phases, which is how switches are modelled.

The term in slot `s` reads its conditions in clock `s` of the pass, and its inputs in clock
`s + 1`. A sum whose last term is in slot `s` is an output from clock `s + LATENCY`.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from amaranth.hdl import Cat, Const, Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out
from numpy.typing import ArrayLike, NDArray

from analog_models.loadables import Loadables
from neuroadc_base.errors import DesignError
from neuroadc_base.kernel import inline

#: A factor has 16 bits, this many of them fraction: it spans -2 to 2.
FRACTION_BITS = 14
FACTOR_BITS = 16
#: A `fine` term's operand loses this many bits first, for coefficients that are very small.
FINE_BITS = 7
LATENCY = 4


class Term(NamedTuple):
    """`operand` times `factor`, rounded down, or to the nearest in a `rounded` program.

    The operand is an input, or a variable: this pass's value if its sum came earlier, else the
    last pass's, which is zero in the first. The factor is an input, or else a coefficient.
    """

    operand: str
    factor: str
    #: One-bit inputs; the coefficient has a value for each of their states, the first being bit 0.
    when: tuple[str, ...] = ()
    #: The first clock of the pass in which its inputs are valid.
    valid_from: int = 0
    fine: bool = False
    #: Take the last pass's value of the variable whose sum has just ended, before it is stored.
    stale: bool = False


class Sum(NamedTuple):
    """A variable's new value. If it is an `analog` state, its saturation is reported."""

    variable: str
    terms: Sequence[Term]
    analog: bool = False


class Slot(NamedTuple):
    """A term, at its place in the pass."""

    index: int
    term: Term
    of: Sum
    last: bool


class Program:
    """`sums`, in order, on variables of `bits`. `inputs` gives each signed input's width."""

    def __init__(
        self, bits: int, inputs: Mapping[str, int], sums: Sequence[Sum], *, rounded: bool = False
    ) -> None:
        self.bits, self.inputs, self.rounded = bits, dict(inputs), rounded
        self.slots: list[Slot] = []
        #: The slot of each variable's last term.
        self.finished: dict[str, int] = {}
        for one in sums:
            assert one.variable not in self.finished, "a variable has one sum"
            for position, term in enumerate(one.terms):
                ready = self.finished.get(term.operand, -LATENCY) + LATENCY
                after = self.slots[-1].index + 1 if self.slots else 0
                index = max(after, 0 if term.stale else ready, term.valid_from - 1)
                assert not term.stale or index < ready - 1, "the old value is gone by then"
                self.slots.append(Slot(index, term, one, position == len(one.terms) - 1))
            self.finished[one.variable] = self.slots[-1].index
        #: The fewest clocks for a pass: all slots, and time for each value that the next needs.
        self.clocks = max(
            self.slots[-1].index + 1,
            *(
                self.finished[s.term.operand] + LATENCY - s.index
                for s in self.slots
                if self.is_old(s)
            ),
            LATENCY,
        )
        #: Where each coefficient's values start in the table; those with most come first.
        self.addresses: dict[str, int] = {}
        self._sizes = {
            term.factor: 1 << len(term.when)
            for _, term, _, _ in self.slots
            if term.factor not in self.inputs
        }
        self.depth = 0
        for name, size in sorted(self._sizes.items(), key=lambda item: -item[1]):
            self.addresses[name], self.depth = self.depth, self.depth + size

    def is_old(self, slot: Slot) -> bool:
        """Whether `slot` reads a variable as the last pass left it."""
        return slot.term.stale or self.finished.get(slot.term.operand, -1) >= slot.index

    def table(self, coefficients: Mapping[str, ArrayLike]) -> NDArray[np.int64]:
        """The loadable table: each coefficient rounded, at its place in `addresses`."""
        table = np.zeros(self.depth, dtype=np.int64)
        for name, at in self.addresses.items():
            table[at : at + self._sizes[name]] = to_factor(coefficients[name], name)
        return table


def to_factor(value: ArrayLike, name: str) -> NDArray[np.int64]:
    """A coefficient as the multiplier takes it. `name` is for the message if it does not fit."""
    words = np.round(np.asarray(value, dtype=np.float64) * (1 << FRACTION_BITS))
    if not (excess := np.abs(words).max() / (1 << (FACTOR_BITS - 1))) < 1:
        raise DesignError(
            f"`{name}` is {excess:.3g} times the most that the emulator holds; lower it"
        )
    return words.astype(np.int64)


class MacEngine(wiring.Component):
    """Runs `program` once in every `clocks`. Its inputs and conditions are ports, by name.

    Each of `outputs` is a variable that is also a port. `clock` counts through the pass.
    `saturated` tells of the last whole pass, from clock `LATENCY - 1` on. The coefficients are
    the loadable table `name`.
    """

    def __init__(
        self,
        loadables: Loadables,
        name: str,
        program: Program,
        clocks: int,
        outputs: Sequence[str],
        *,
        common: bool = True,
    ) -> None:
        assert clocks >= program.clocks
        self._program, self._clocks, self._outputs = program, clocks, outputs
        self._table = loadables.table(name, signed(FACTOR_BITS), program.depth, common=common)
        super().__init__(
            {
                **{port: In(signed(bits)) for port, bits in program.inputs.items()},
                **{port: In(1) for slot in program.slots for port in slot.term.when},
                **{port: Out(signed(program.bits)) for port in outputs},
                "clock": Out(range(clocks)),
                "saturated": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        program, bits = self._program, self._program.bits
        variables = {name: index for index, name in enumerate(program.finished)}
        m.submodules.variables = ram = Memory(
            shape=signed(bits),
            depth=len(variables),
            init=[],
            attrs={"ram_style": "block", "no_rw_check": 1},
        )
        write, read = ram.write_port(), ram.read_port()
        table_index, coefficient = self._table
        used = {slot.term.operand for slot in program.slots}
        operand_bits = max(bits, *(b for port, b in program.inputs.items() if port in used))
        operand, factor = Signal(signed(operand_bits)), Signal(signed(FACTOR_BITS))
        longest = max(len(slot.of.terms) for slot in program.slots)
        product = Signal(signed(operand_bits + FACTOR_BITS - FRACTION_BITS))
        total = Signal(signed(len(product) + (longest - 1).bit_length()))

        # `wrapped` rises as the second pass begins, and `again` as its first operand is chosen.
        wrapped, again = Signal(), Signal()
        closing, analog, hit = Signal(), Signal(), Signal()
        m.d.sync += self.clock.eq(Mux(self.clock == self._clocks - 1, 0, self.clock + 1))
        with m.If(self.clock == self._clocks - 1):
            m.d.sync += wrapped.eq(1)
        m.d.sync += again.eq(wrapped)

        with m.Switch(self.clock):
            for index, term, _, _ in program.slots:
                with m.Case(index):
                    m.d.comb += read.addr.eq(variables.get(term.operand, 0))
                    if term.factor in program.addresses:
                        state = Cat(getattr(self, condition) for condition in term.when)
                        m.d.comb += table_index.eq(program.addresses[term.factor] | state)

        self._choose_operands(m, operand, factor, read.data, coefficient, wrapped, again)
        exact, so_far = operand * factor, Mux(closing, 0, total)
        m.d.sync += product.eq(exact >> FRACTION_BITS)
        if program.rounded:  # the highest bit that was dropped is the adder's carry
            half = Signal()
            m.d.sync += half.eq(exact[FRACTION_BITS - 1])
            m.d.sync += total.eq(Cat(Const(1), so_far) + Cat(half, product).as_signed() >> 1)
        else:
            m.d.sync += total.eq(so_far + product)

        spare = total[bits - 1 :]
        over = spare.any() & ~spare.all()
        limited = Mux(over, Cat((~total[-1]).replicate(bits - 1), total[-1]), total[:bits])
        m.d.comb += [write.data.eq(limited), write.en.eq(closing)]
        with m.Switch(self.clock):
            for index, _, of, _ in (slot for slot in program.slots if slot.last):
                with m.Case((index + LATENCY - 1) % self._clocks):
                    m.d.comb += [closing.eq(1), analog.eq(of.analog)]
                    m.d.comb += write.addr.eq(variables[of.variable])
                    if of.variable in self._outputs:
                        m.d.sync += getattr(self, of.variable).eq(limited)
        with m.If(self.clock == LATENCY - 2):
            m.d.sync += [self.saturated.eq(hit | analog & over), hit.eq(0)]
        with m.Elif(analog & over):
            m.d.sync += hit.eq(1)
        return m

    def _choose_operands(
        self,
        m: Module,
        operand: Signal,
        factor: Signal,
        variable: Signal,
        coefficient: Signal,
        wrapped: Signal,
        again: Signal,
    ) -> None:
        """Route each slot's sources to the multiplier; both are zero in an empty slot."""
        program = self._program
        operands: dict[tuple[str, bool], Signal] = {}
        factors: dict[str, Signal] = {}
        with m.Switch(self.clock):
            for slot in program.slots:
                term = slot.term
                source = (term.operand if term.operand in program.inputs else "", term.fine)
                gain = term.factor if term.factor in program.inputs else ""
                live = wrapped if slot.index + 1 == self._clocks else 1  # not before its first turn
                with m.Case((slot.index + 1) % self._clocks):
                    use = operands.setdefault(source, Signal(name="use_operand"))
                    m.d.comb += use.eq(again if program.is_old(slot) else live)
                    m.d.comb += factors.setdefault(gain, Signal(name="use_factor")).eq(live)
        chosen = 0
        for (port, fine), use in operands.items():
            value = getattr(self, port) if port else variable
            chosen |= Mux(use, value >> FINE_BITS if fine else value, 0)
        m.d.comb += operand.eq(chosen)
        chosen = 0
        for port, use in factors.items():
            chosen |= Mux(use, getattr(self, port) if port else coefficient, 0)
        m.d.comb += factor.eq(chosen)


@inline
def times(operand: int, factor: int) -> int:
    """Model of one `Term`; shift a `fine` one's operand right by `FINE_BITS` first."""
    return operand * factor >> FRACTION_BITS


@inline
def times_rounded(operand: int, factor: int) -> int:
    """As `times`, in a `rounded` program."""
    return operand * factor + (1 << (FRACTION_BITS - 1)) >> FRACTION_BITS


@inline
def saturate(total: int, bits: int) -> int:
    """Model of the end of a `Sum`."""
    top = (1 << (bits - 1)) - 1
    return min(max(total, ~top), top)
