"""A step that takes several clocks: its sequencer, its shared multipliers and its serial DACs.

Sums and coefficients live in RAM, so an equation costs clocks rather than logic.
"""

import math
import operator
from collections import defaultdict
from collections.abc import Container, Sequence
from typing import Any

import numpy as np
from amaranth.hdl import Cat, Const, Mux, Signal, Value, signed
from amaranth.lib.memory import Memory

from neuroadc.analog_models.compiler.logic import Parts, Scope, is_whole_bits, plain_name
from neuroadc.analog_models.compiler.step_plan import (
    DEPTH,
    Job,
    StepPlan,
    is_coefficient,
    signed_bits,
)
from neuroadc.analog_models.fixed import limited
from neuroadc.analog_models.program import Load, Term, dac_table
from neuroadc.hdl.words import Word, as_word, leaf, rewritten, span, tree, wrap


class Sequencer:
    """Counts the times of a step from its `start`. The next run may begin at time `period`."""

    def __init__(self, parts: Parts, name: str, start: Value, period: int) -> None:
        self._m, self._name, self._period = parts.m, name, period
        self.start, self.time = start, Signal(range(period + 1), name=f"{name}_time")
        self._following = Signal.like(self.time, name=f"{name}_following")
        resting = (self.time == 0) | (self.time == period)
        self._m.d.comb += self._following.eq(Mux(start, 1, Mux(resting, 0, self.time + 1)))
        self._m.d.sync += self.time.eq(self._following)
        self._tail: list[Value] = [self.time == period]
        self._fields: list[tuple[Signal, dict[int, int]]] = []

    def at(self, time: int) -> Value:
        """High at that time."""
        if time <= self._period:
            return self.time == time
        while len(self._tail) <= time - self._period:
            self._m.d.sync += (later := Signal(name=f"{self._name}_tail")).eq(self._tail[-1])
            self._tail.append(later)
        return self._tail[time - self._period]

    def until(self, time: int) -> Value:
        """High from time 1 to that time."""
        beyond = Cat(self.at(t) for t in range(self._period + 1, time + 1)).any()
        return Cat(self.time == t for t in range(1, min(time, self._period) + 1)).any() | beyond

    def field(self, name: str, values: dict[int, int]) -> Signal:
        """These values at these times, and zero at all others. They stand in a ROM."""
        signal = Signal(range(max(values.values(), default=0) + 1), name=f"{self._name}_{name}")
        self._fields.append((signal, values))
        return signal

    def finish(self) -> None:
        """Make the ROM, once every field has been asked for."""
        m, words, place = self._m, [0] * (self._period + 1), 0
        for signal, values in self._fields:
            for time, value in values.items():
                if time <= self._period:
                    words[time] |= value << place
            place += len(signal)
        if not place:
            return
        style = {"ram_style": "block"} if len(words) > 8 else {}
        rom = Memory(shape=place, depth=len(words), init=words, attrs=style)
        m.submodules[f"{self._name}_schedule"] = rom
        port, begun, place = rom.read_port(), Signal(name=f"{self._name}_begun"), 0
        m.d.comb += port.addr.eq(self._following)
        m.d.sync += begun.eq(1)  # the ROM's word is unknown in the first clock
        for signal, values in self._fields:
            value = port.data[place : place + len(signal)]
            value = value & begun if len(signal) == 1 else value
            for time in (time for time in values if time > self._period):
                value |= Mux(self.at(time), values[time], 0)
            m.d.comb += signal.eq(value)
            place += len(signal)


def serial_dac(parts: Parts, word: Word, select: Value, clocks: int, steps: Sequencer) -> Signal:
    """The sum of the elements that `select` has at the start, four to a table in each clock."""
    m, weights = parts.m, word.data
    each = 4 * math.ceil(weights.size / (4 * clocks))
    left, total = Signal(weights.size, name="selects"), Signal(signed(word.bits), name="level")
    group = steps.time[: (clocks - 1).bit_length()]
    sums = []
    for first in range(0, each, 4):
        # The group of time t stands at t, as far as the counter's low bits tell.
        firsts = (
            min(first + each * ((t - 1) % (1 << len(group))), weights.size)
            for t in range(1 << len(group))
        )
        table = joined(f"{weights.name}_{first}", [dac_table(weights, at, 4) for at in firsts])
        sums.append(parts.read(table, Cat((left | Const(0, each))[first : first + 4], group)))
    adding = Signal(name="adding")
    m.d.sync += [left.eq(Mux(steps.start, select, left >> each)), adding.eq(steps.until(clocks))]
    with m.If(steps.start):
        m.d.sync += total.eq(0)
    with m.Elif(adding):
        m.d.sync += total.eq(total + tree(operator.add, sums))
    return total


def joined(name: str, loads: Sequence[Load]) -> Load:
    """One table of `loads` in a row, each taking up a power of two of entries."""
    sizes = [1 << (load.size - 1).bit_length() for load in loads]

    def values(die: Any) -> Any:
        rows = (load.values(die) for load in loads if load.values)
        return np.concatenate([np.resize(row, n) for row, n in zip(rows, sizes, strict=True)])

    low, high = min(load.low for load in loads), max(load.high for load in loads)
    return Load(name, sum(sizes), low, high, values, all(load.common for load in loads))


def _size(job: Job) -> int:
    return job.total.bits


class Multiplier:
    """Works through the jobs of one unit. `result` and `over` hold for a job as it is done."""

    def __init__(self, parts: Parts, plan: StepPlan, unit: int, steps: Sequencer) -> None:
        self._parts, self._plan, self._unit, self._steps = parts, plan, unit, steps
        self._name = f"{plain_name(plan.step.name)}_{unit}"
        self.jobs = [job for job in plan.jobs.values() if job.unit == unit]
        self._slots = [slot for job in self.jobs for slot in job.slots]
        self.result = Signal(signed(max(signed_bits(job.result) for job in self.jobs)))
        self.over = Signal()

    def build(self, scope: Scope) -> None:
        """Add its logic, which takes all that is not in its RAM from `scope`."""
        m, steps = self._parts.m, self._steps
        closing = steps.field("closing", {job.done: 1 for job in self.jobs})
        terms = self._from_ram(scope, closing)
        direct = {t + 1: terms[t].word for t, term in self._slots if not term.multiplies}
        forms = self._forms([term for _, term in self._slots if term.multiplies])
        operands, shifts, width = {}, defaultdict[tuple[int, bool], list[int]](list), 1
        stored = {t for t, term in self._slots if self._plan.variable(term.operand, self._unit)}
        for time, term in self._slots:
            if term.multiplies:
                form = forms[term.shift, term.rounded, term.operand]
                operands[time] = terms[time].operand << form[0] - term.shift
                width = max(width, signed_bits(term.operand) + form[0] - term.shift)
                shifts[form].append(time + 1)
        operand = Signal(signed(width), name=f"{self._name}_operand")
        m.d.comb += operand.eq(self._fed("operand", operands, stored, scope))
        factor = self._factor(scope)
        exact = Signal(signed(width + len(factor)), name=f"{self._name}_exact")
        m.d.comb += exact.eq(operand * factor)

        products, halves = [self._chosen("direct", direct, scope)], []
        for (shift, rounded), times in shifts.items():
            used = 1 if len(shifts) == 1 else steps.field("form", dict.fromkeys(times, 1))
            products.append(Mux(used, exact.shift_right(shift), 0))
            if rounded and 0 < shift <= len(exact):  # the highest bit that is dropped is a carry
                halves.append(exact[shift - 1] & used)
        bits = max(signed_bits(term.word) for _, term in self._slots)
        product, half = Signal(signed(bits + 1), name=f"{self._name}_product"), Signal()
        total = Signal(
            signed(max(signed_bits(job.total) for job in self.jobs)), name=f"{self._name}_total"
        )
        starts = {j.slots[0].time + DEPTH - 1: j.start for j in self.jobs if j.start is not None}
        so_far = Mux(closing, 0, total) | self._chosen("start", starts, scope)
        m.d.sync += [product.eq(tree(operator.or_, products)), half.eq(Cat(halves).any())]
        carried = Cat(Const(1), so_far).as_signed() + Cat(half, product).as_signed() >> 1
        m.d.sync += total.eq(carried if halves else so_far + product)
        self._limit(total, scope)

    def _forms(self, terms: list[Term]) -> dict[tuple[int, bool, Word], tuple[int, bool]]:
        """For each term, the shift after the multiplier; its operand is raised to suit."""
        room = 16 * math.ceil(max((signed_bits(term.operand) for term in terms), default=0) / 16)
        forms: list[tuple[int, bool]] = []
        found = {}
        for operand, _, shift, rounded in sorted(terms, key=lambda term: -term.shift):
            fitting = (
                f for f in forms if f[1] == rounded and signed_bits(operand) + f[0] - shift <= room
            )
            found[shift, rounded, operand] = form = next(fitting, (max(shift, 0), rounded))
            forms.append(form)
        return found

    def _chosen(self, name: str, words: dict[int, Word], scope: Scope) -> Value:
        """Each word at its time, and zero at all others."""
        times = defaultdict[Word, dict[int, int]](dict)
        for time, word in words.items():
            times[word][time] = 1
        arms = (Mux(self._steps.field(name, when), scope(word), 0) for word, when in times.items())
        return Value.cast(tree(operator.or_, arms))

    def _fed(
        self, name: str, words: dict[int, Word], stored: Container[int], scope: Scope
    ) -> Value:
        """Each word in the clock after its slot. At the times in `stored` it comes from a RAM.

        The way through the multiplier is the longest. So where an adder would lead to it, all that
        is steady a clock earlier is chosen then, into a register that those cells have anyway.
        """
        plan = self._plan
        early = {
            t: word for t, word in words.items() if t not in stored and plan.is_steady(word, t)
        }
        if not any(map(plan.adds, early.values())):
            early = {}
        late = self._chosen(name, {t + 1: w for t, w in words.items() if t not in early}, scope)
        if not early:
            return late
        chosen = self._chosen(f"{name}_early", early, scope)
        ahead = Signal(chosen.shape(), name=f"{self._name}_{name}_ahead")
        self._parts.m.d.sync += ahead.eq(chosen)
        return ahead | late

    def _from_ram(self, scope: Scope, closing: Value) -> dict[int, Term]:
        """Each slot's term, with the RAM's output for an operand that is kept there.

        A state has two places, which take turns, so that its old value lasts through the step.
        """
        m, steps, terms = self._parts.m, self._steps, dict(self._slots)
        found = {
            t: v for t, term in self._slots if (v := self._plan.variable(term.operand, self._unit))
        }
        kept: list[Job] = list(dict.fromkeys(job for _, job in found.values()))
        if not kept:
            return terms
        word = leaf("variable", max(signed_bits(job.result) for job in kept), True)
        m.submodules[f"{self._name}_variables"] = ram = Memory(
            shape=signed(word.bits),
            depth=2 << len(kept).bit_length(),
            init=[],
            attrs={"ram_style": "block", "no_rw_check": 1},
        )
        write, read = ram.write_port(), ram.read_port()
        turns, runs, blank = Signal(DEPTH + 1, name="turns"), Signal(2, name="runs"), Signal()
        old = steps.field("old", {t: 1 for t, (base, _) in found.items() if base.op == "leaf"})
        with m.If(steps.start):
            m.d.sync += runs.eq(Cat(1, runs[0]))
        # RAM starts unknown, so the first run takes old values as zero.
        m.d.sync += [turns.eq(Cat(turns[0] ^ steps.start, turns)), blank.eq(old & ~runs[1])]
        reading = steps.field("read", {t: kept.index(job) + 1 for t, (_, job) in found.items()})
        writing = steps.field("write", {job.done: n for n, job in enumerate(kept, 1)})
        m.d.comb += [read.addr.eq(Cat(turns[0] ^ old, reading)), write.data.eq(self.result)]
        m.d.comb += [write.addr.eq(Cat(turns[DEPTH], writing)), write.en.eq(closing)]
        scope.known[word] = Mux(blank, 0, read.data)
        for time, (base, _) in found.items():
            operand = rewritten(terms[time].operand, lambda same: same, {base: word})
            terms[time] = terms[time]._replace(operand=operand)
        return terms

    def _factor(self, scope: Scope) -> Signal:
        factors = {time: term.factor for time, term in self._slots if term.multiplies}
        bits = max(map(signed_bits, factors.values()), default=1)
        tabled = {time: word for time, word in factors.items() if is_coefficient(word)}
        if tabled:
            loads = sorted(dict.fromkeys(w.data for w in tabled.values()), key=lambda x: -x.size)
            sizes = [1 << (load.size - 1).bit_length() for load in loads]
            starts = {t: sum(sizes[: loads.index(word.data)]) for t, word in tabled.items()}
            indices = {time: word.args[0] for time, word in tabled.items() if word.args}
            address = self._steps.field("factor", starts) | self._chosen("when", indices, scope)
            entry = leaf("coefficient", bits, True)
            scope.known[entry] = self._parts.read(joined(f"{self._name}_factors", loads), address)
            factors |= dict.fromkeys(tabled, entry)
        factor = Signal(signed(bits), name=f"{self._name}_factor")
        self._parts.m.d.comb += factor.eq(self._fed("times", factors, tabled, scope))
        return factor

    def _limit(self, whole: Signal, scope: Scope) -> None:
        m, word = self._parts.m, leaf("total", len(whole), True)
        scope.known[word] = whole
        # Each shift takes only the bits that its own sums can have.
        bits = {job.drop: signed_bits(job.total) for job in sorted(self.jobs, key=_size)}
        totals = {job.done: wrap(word, bits[job.drop], True) >> job.drop for job in self.jobs}
        drops = any(job.drop for job in self.jobs)
        total = self._chosen("drop", totals, scope) if drops else whole
        if all(job.swing is None for job in self.jobs):
            m.d.comb += self.result.eq(total)
            return
        unlimited = as_word(span(len(self.result), True)[1])
        swings = {job.done: unlimited if job.swing is None else job.swing for job in self.jobs}
        (first, *others) = distinct = dict.fromkeys(swings.values())
        swing = self._chosen("swing", swings, scope) if others else scope(first)
        held, over = limited(m, total, swing, whole_bits=all(map(is_whole_bits, distinct)))
        m.d.comb += [self.result.eq(held), self.over.eq(over)]
