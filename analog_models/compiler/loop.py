"""A program and its back-end, in a closed loop, as one sample's worth of arithmetic.

The clocks of a sample are written out one after another. What is the same in each sample, such as
the phases and the steps of a SAR, is worked out here, so that only the data is left to the kernel.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from neuroadc.analog_models.circuit import mistake
from neuroadc.analog_models.compiler.rotation import as_run, run_level
from neuroadc.analog_models.flags import OVERLOAD, SATURATED
from neuroadc.analog_models.program import Load, Program, Step, expanded, lookup
from neuroadc.base.errors import DesignError
from neuroadc.hdl.models import Netlist
from neuroadc.hdl.words import (
    Word,
    as_word,
    choose,
    counted_on,
    cycle,
    leaf,
    node,
    rebuilt,
    rewritten,
    walk,
    wrap,
)

_ZERO = as_word(0)
#: Stands for an input word after it has been taken.
_TAKEN = leaf("taken", 1)


@dataclass
class Sample:
    """One sample's clocks, in terms of the registers at their start."""

    #: Each register's first value and its next.
    registers: dict[Word, tuple[int, Word]] = field(default_factory=dict)
    #: A RAM, and when, where and what is written to it.
    stores: list[tuple[Load, Word, Word, Word]] = field(default_factory=list)
    raw: Word = _ZERO
    flags: Word = _ZERO
    #: How many raw codes it gives, and how many inputs it takes. Each should be one.
    codes: Word = _ZERO
    takes: Word = _ZERO
    #: For each probe, a strobe and a value for each clock in which it may be read.
    probes: dict[str, list[tuple[Word, Word]]] = field(default_factory=dict)
    #: For each clock, the steps that may act in it.
    acting: list[list[Step]] = field(default_factory=list)


class _Clock:
    """The values in one clock, each worked out only if it is needed."""

    def __init__(
        self, loop: "Loop", number: int, known: Mapping[Word, Word], sample: Sample
    ) -> None:
        self._loop, self._number, self._stores = loop, number, list(sample.stores)
        self._values = dict(known)
        self._open: dict[Word, None] = {}

    def __call__(self, word: Word) -> Word:
        if word not in self._values:
            self._values[word] = self._work_out(word)
        return self._values[word]

    def _work_out(self, word: Word) -> Word:
        if word.op == "leaf":
            return self._wire(word)
        if word.op == "phase":
            clocks, period = self._loop.clocks, word.data.period
            samples = np.arange(period // math.gcd(period, clocks))
            return cycle(word.data.at(samples * clocks + self._number).astype(int).tolist())
        if word.op in ("mux", "and") and (first := self(word.args[0])).op == "const":
            if word.op == "mux":
                return self(word.args[1 if first.data else 2])
            if not first.data:
                return first
        result = rebuilt(word, [self(arg) for arg in word.args])
        for ram, when, address, value in self._stores if word.op == "lookup" else ():
            if ram is word.data:
                result = choose(when & address.equals(self(word.args[0])), value, result)
        return result

    def _wire(self, word: Word) -> Word:
        if word in self._open:
            raise self._loop.circle(list(self._open)[list(self._open).index(word) :])
        if word not in self._loop.wires:  # nothing drives it
            return as_word(self._loop.initial.get(word, 0))
        self._open[word] = None
        value = self(self._loop.wires[word])
        del self._open[word]
        return value


class Loop:
    """`program` round `backend`, which has `clocks` for a sample and these `settings`."""

    def __init__(
        self, program: Program, backend: Netlist, settings: Mapping[str, int], clocks: int
    ) -> None:
        self._program, self._backend, self.clocks = program, backend, clocks
        self._done: dict[Word, Word] = {}
        self.initial = {**backend.initial, **program.registers}
        self.wires = dict(backend.wires)
        for name, word in program.wires.items():
            self.wires[word] = as_word(wrap(self._port(name), word.bits))
        driven = {**{n: as_word(int(v)) for n, v in settings.items()}, **program.outputs}
        for name, value in driven.items():
            port = self._port(name)
            self.wires[port] = as_word(wrap(self._plain(value), port.bits, port.signed))
        self._registers = dict(backend.registers)
        for step in program.steps:
            for register, value in step.writes.items():
                before = self._registers.get(register, register)
                self._registers[register] = self._plain(choose(step.when, value, before))

    def check(self) -> None:
        """Refuse a loop with no delay in it."""
        unknown = {word: word for word in (*self._registers, *self._program.inputs.values())}
        clock = _Clock(self, 0, unknown, Sample())
        for name in self._program.outputs:
            clock(self._port(name))

    def circle(self, words: list[Word]) -> DesignError:
        """The error for wires that each depend on the next within a clock."""
        names = [*dict.fromkeys(word.data for word in words)]
        path = " → ".join(f"`{name}`" for name in reversed([*names, names[0]]))
        text = f"an algebraic loop, {path}: latch one in `with circuit.on(...)` or in the back-end"
        lines = [self._program.lines[name] for name in names if name in self._program.lines]
        return mistake(text, lines[0]) if lines else DesignError(f"the back-end has {text}")

    def sample(self, *, traced: bool = False) -> Sample:
        """The loop's arithmetic, with its probes if `traced`."""
        probes = self._probes() if traced else {}
        fixed, live = self._classes([word for pair in probes.values() for word in pair])
        while True:  # a register that ends each sample as it began is a constant there
            sample, ends = self._unroll(fixed, live, probes)
            moved = {word for word in fixed if ends[word] is not as_word(self.initial[word])}
            if not moved:
                return self._finished(sample, ends)
            fixed -= moved

    def _port(self, name: str) -> Word:
        return self._backend.word(getattr(self._backend.top, name))

    def _plain(self, word: Word) -> Word:
        """In plain operations, but for the DACs, which wait until their selects are known."""
        return rewritten(word, lambda w: w if w.op == "elements" else expanded(w), self._done)

    def _probes(self) -> dict[str, tuple[Word, Word]]:
        backend, found = self._backend, dict[str, tuple[Word, Word]]()
        for step in self._program.steps:
            found |= {n: (self._plain(step.when), self._plain(v)) for n, v in step.probes.items()}
        for name, (value, strobe) in getattr(backend.top, "probes", {}).items():
            when = self._port("raw_valid") if strobe is None else backend.word(strobe)
            found[name] = when, backend.word(value)
        return found

    def _classes(self, probes: list[Word]) -> tuple[set[Word], list[Word]]:
        """The registers that no data reaches, and all those that matter."""
        program = self._program
        pending = [*map(self._port, ("raw", "raw_valid", "overload")), *probes]
        pending += [
            self._plain(word) for step in program.steps for word in (step.when, *step.roots())
        ]
        pending.append(self._plain(program.saturated))
        readers: dict[Word, list[Word]] = {word: [] for word in pending}
        for word in pending:
            source = self.wires.get(word, self._registers.get(word))
            for needed in word.args if source is None else (source,):
                if needed not in readers:
                    pending.append(needed)
                readers.setdefault(needed, []).append(word)
        loaded = "load", "lookup", "elements"
        data = [w for w in readers if w.op in loaded or w in program.inputs.values()]
        reached = set(data)
        for word in data:
            fresh = set(readers[word]) - reached
            data += fresh
            reached |= fresh
        live = [word for word in readers if word in self._registers]
        return {word for word in live if word not in reached and not word.real}, live

    def _unroll(
        self, fixed: set[Word], live: list[Word], probes: dict[str, tuple[Word, Word]]
    ) -> tuple[Sample, dict[Word, Word]]:
        program, sample = self._program, Sample(probes={name: [] for name in probes})
        values = {word: as_word(self.initial[word]) if word in fixed else word for word in live}
        inputs = {word: word for word in program.inputs.values()}
        for number in range(self.clocks):
            now = _Clock(self, number, values | inputs, sample)
            acting = {step: now(self._plain(step.when)) for step in program.steps}
            sample.acting.append([step for step, when in acting.items() if when is not _ZERO])
            for step in sample.acting[-1]:
                for ram, *words in step.stores:
                    address, value = (now(self._plain(word)) for word in words)
                    sample.stores.append((ram, acting[step], address, value))
                if step.takes:
                    sample.takes += acting[step]
                    inputs = dict.fromkeys(inputs, _TAKEN) if acting[step].low else inputs
            if (valid := now(self._port("raw_valid"))) is not _ZERO:
                saturated, overload = now(self._plain(program.saturated)), self._port("overload")
                flags = saturated * SATURATED | now(overload) * OVERLOAD
                first = 1 if sample.codes is _ZERO else valid
                sample.raw = choose(first, now(self._port("raw")), sample.raw)
                sample.flags = choose(first, flags, sample.flags)
                sample.codes += valid
            for name, (strobe, value) in probes.items():
                if now(strobe) is not _ZERO:
                    sample.probes[name].append((now(strobe), now(value)))
            values = {word: now(self._registers[word]) for word in live}
        return sample, values

    def _dac(self, word: Word, ends: dict[Word, Word]) -> Word:
        """A DAC's output. A register with a run of selects gives way to two for its bounds."""
        (select,), weights = word.args, word.data
        held = select in ends and not self.initial.get(select)
        if weights.real or not (run := as_run(ends[select] if held else select, weights.size)):
            return expanded(word)
        if held:
            registers = [Word("leaf", (), "run", 0, max(bound.high, 1)) for bound in run]
            ends.update(zip(registers, run, strict=True))
            run = registers[0], registers[1]
        level = run_level(weights, *run)
        return node("within", (level,), None, word.low, word.high)

    def _finished(self, sample: Sample, ends: dict[Word, Word]) -> Sample:
        """With each cycle as a table and a counter, and only the registers that are read."""
        counters: dict[int, Word] = {}
        done: dict[Word, Word] = {}

        def tabled(word: Word) -> Word:
            if word is _TAKEN:
                raise DesignError(
                    "the circuit reads its input again after sampling it; keep it in a state"
                )
            if word.op == "elements":
                return self._dac(word, ends)
            if word.op != "cycle":
                return word
            size, values = len(word.data), np.array(word.data)
            count = counters.setdefault(size, Word("leaf", (), "cycle", 0, size - 1))
            ends[count] = counted_on(count)
            return lookup(Load("cycle", size, word.low, word.high, lambda _: values, True), count)

        def final(word: Word) -> Word:
            pending.append(rewritten(word, tabled, done))
            return pending[-1]

        pending: list[Word] = []
        sample.raw, sample.flags = final(sample.raw), final(sample.flags)
        sample.codes, sample.takes = final(sample.codes), final(sample.takes)
        sample.stores = [(ram, final(w), final(at), final(v)) for ram, w, at, v in sample.stores]
        for pairs in sample.probes.values():
            pairs[:] = [(final(strobe), final(value)) for strobe, value in pairs]
        seen: set[Word] = set()
        for root in pending:
            for word in walk([root], seen):
                if word not in seen and word in ends:
                    sample.registers[word] = self.initial.get(word, 0), final(ends[word])
                seen.add(word)
        return sample
