"""A slow analog circuit's difference equations, run on one multiplier, a product in each clock.

A `Program` is a list of saturating sums of products, worked through once for each sample.
Variables and coefficients live in RAM, so an equation costs clocks rather than logic. A
coefficient can depend on the chip's clock phases, which is how switches are modelled.

The term in slot `s` reads its conditions in clock `s` of the pass, and its inputs in clock
`s + 1`. A sum whose last term is in slot `s` is an output from clock `s + LATENCY`.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np
from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out
from numpy.typing import ArrayLike, NDArray

from neuroadc.analog_models.loadables import Loadables
from neuroadc.base.errors import DesignError
from neuroadc.base.kernel import inline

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

    at: int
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
                after = self.slots[-1].at + 1 if self.slots else 0
                index = max(after, 0 if term.stale else ready, term.valid_from - 1)
                if index == 0 and term.operand in inputs and term.factor not in inputs:
                    index = 1  # no coefficient can be looked up in the first clock after reset
                assert not term.stale or index < ready - 1, "the old value is gone by then"
                self.slots.append(Slot(index, term, one, position == len(one.terms) - 1))
            self.finished[one.variable] = self.slots[-1].at
        #: The fewest clocks for a pass: all slots, and time for each value that the next needs.
        self.clocks = max(
            self.slots[-1].at + 1,
            *(self.finished[s.term.operand] + LATENCY - s.at for s in self.slots if self.is_old(s)),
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
        return slot.term.stale or self.finished.get(slot.term.operand, -1) >= slot.at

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
        m.submodules.variables = ram = Memory(
            shape=signed(bits),
            depth=len(program.finished),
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

        now = self._sequence(m)
        # The ROM's word is unknown in the first clock, until `begun`. `wrapped` rises as the second
        # pass begins, and `again` as its first operand is chosen.
        begun, wrapped, again, live = Signal(), Signal(), Signal(), Signal()
        m.d.sync += [begun.eq(1), again.eq(wrapped)]
        with m.If(self.clock == self._clocks - 1):
            m.d.sync += wrapped.eq(1)
        m.d.comb += live.eq(again | begun & ~now["old"])

        conditions = {slot.term.when for slot in program.slots if slot.term.when}
        index: Value = now["coefficient"]
        for when in sorted(conditions):
            index |= Mux(now["_".join(("when", *when))], Cat(getattr(self, c) for c in when), 0)
        m.d.comb += [read.addr.eq(now["read"]), table_index.eq(index)]

        # Both are zero in an empty slot.
        operands, factors = {}, {}
        for term in (slot.term for slot in program.slots):
            value = getattr(self, term.operand) if term.operand in program.inputs else read.data
            gain = getattr(self, term.factor) if term.factor in program.inputs else coefficient
            operand_field, factor_field = self._sources(term)
            operands[operand_field] = value >> FINE_BITS if term.fine else value
            factors[factor_field] = gain
        for target, sources in ((operand, operands), (factor, factors)):
            chosen = (Mux(now[field] & live, value, 0) for field, value in sources.items())
            m.d.comb += target.eq(reduce(or_, chosen))

        closing, hit = Signal(), Signal()
        m.d.comb += closing.eq(now["closing"] & begun)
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
        m.d.comb += [write.addr.eq(now["write"]), write.data.eq(limited), write.en.eq(closing)]
        for name in self._outputs:
            with m.If(closing & (now["write"] == list(program.finished).index(name))):
                m.d.sync += getattr(self, name).eq(limited)
        with m.If(self.clock == LATENCY - 2):
            m.d.sync += [self.saturated.eq(hit | now["analog"] & over), hit.eq(0)]
        with m.Elif(now["analog"] & over):
            m.d.sync += hit.eq(1)
        return m

    def _sources(self, term: Term) -> tuple[str, str]:
        """The fields of the schedule that choose `term`'s operand and its factor."""
        operand, factor = (n if n in self._program.inputs else "ram" for n in term[:2])
        return f"{'fine' if term.fine else 'operand'}_{operand}", f"factor_{factor}"

    def _sequence(self, m: Module) -> dict[str, Signal]:
        """Count the clocks, and look up what happens in each in a ROM, which takes no logic."""
        program, clocks, variables = self._program, self._clocks, list(self._program.finished)
        words: list[dict[str, int]] = [{} for _ in range(clocks)]
        for slot in program.slots:
            term = slot.term
            fetch, multiply, store = (words[(slot.at + n) % clocks] for n in (0, 1, LATENCY - 1))
            fetch["read"] = variables.index(term.operand) if term.operand in variables else 0
            fetch["coefficient"] = program.addresses.get(term.factor, 0)
            if term.when:
                fetch["_".join(("when", *term.when))] = 1
            multiply.update(dict.fromkeys(self._sources(term), 1))
            multiply["old"] = program.is_old(slot)
            if slot.last:
                store.update(closing=1, analog=slot.of.analog)
                store["write"] = variables.index(slot.of.variable)
        names = dict.fromkeys(name for word in words for name in word)
        widths = {n: max(max(w.get(n, 0) for w in words).bit_length(), 1) for n in names}
        layout = data.StructLayout(widths)
        m.submodules.schedule = rom = Memory(
            shape=layout.size,
            depth=clocks,
            init=[layout.const(word).as_bits() for word in words],
            attrs={"ram_style": "block"},
        )
        port, now = rom.read_port(), {name: Signal(n, name=name) for name, n in widths.items()}
        m.d.comb += port.addr.eq(Mux(self.clock == clocks - 1, 0, self.clock + 1))
        m.d.comb += Cat(now.values()).eq(port.data)
        m.d.sync += self.clock.eq(port.addr)
        return now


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
