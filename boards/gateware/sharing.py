"""Sharing one datapath between channels by time, for any gateware.

The channels take turns, one clock each. Each register becomes a delay of a round, which `Retiming`
spreads through the logic, and each RAM gains a slot number in its address. What cannot differ
between channels is kept once. The blocks themselves know nothing of this.
"""

from typing import NamedTuple

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib.memory import Memory

from neuroadc.analog_models.compiler.logic import OPERATORS, shape_of
from neuroadc.analog_models.loadables import Loadable
from neuroadc.boards.gateware.datapath import Datapath, is_own, rows_of
from neuroadc.boards.gateware.delay_lines import Delay, add_delays, registered
from neuroadc.boards.gateware.registers import Read
from neuroadc.boards.gateware.retiming import Retiming, latency
from neuroadc.boards.gateware.slow_state import Resting
from neuroadc.hdl.flat import Ram
from neuroadc.hdl.words import Word, leaf


class Turns(NamedTuple):
    """Each clock with `advance` ends a turn, and `last` marks the last turn of a round.

    A round with `clear` resets every channel.
    """

    advance: Value
    last: Value
    clear: Value


class TimeShared:
    """Adds `path` to `m`, pipelined for `clock`. A `Bank` is to answer its `reads`."""

    def __init__(self, m: Module, path: Datapath, turns: Turns, clock: float) -> None:
        self._m, self._path, self._turns = m, path, turns
        self.reads: dict[Loadable, Read] = {}
        self._clear = leaf("clear", 1)
        self._stages = {**Retiming(path).stages(clock), self._clear: 0}
        self._values: dict[Word, Value] = {**path.inputs, self._clear: turns.clear}
        self._taps: dict[Word, dict[int, Signal]] = {}
        self._slots: dict[int, Signal] = {}
        self._ends: dict[int, Signal] = {}
        self._memories: dict[Ram, Memory] = {}
        for word in path.words:
            if word not in self._values:
                self._values[word] = self._made(word)
        m.d.comb += [signal.eq(self._values[word]) for word, signal in path.outputs.items()]
        for ram in path.flat.rams:
            self._write(ram)
        self._delay()

    def _made(self, word: Word) -> Value:
        m = self._m
        if word.op == "const":
            return Const(word.data, shape_of(word))
        if word.op == "leaf":
            first = self._path.flat.initial[word]
            return Signal(shape_of(word), name=word.data, init=first, reset_less=True)
        stage = self._stages.get(word, 0) - latency(word)
        args = [self._at(arg, stage) for arg in word.args]
        if word.op == "port":
            return args[0]
        if word.op == "read":
            return self._read(word.data, Cat(args), stage)
        value = Signal(shape_of(word), name=word.op, reset_less=True)
        slow = word in self._path.steady and word.op in ("add", "sub", "mul", "lt")
        m.d["sync" if slow else "comb"] += value.eq(OPERATORS[word.op](*args))
        return value

    def _at(self, word: Word, stage: int) -> Value:
        """`word`, for the channel that has come to that stage."""
        if word in self._path.steady or stage == self._stages[word]:
            return self._values[word]
        taps = self._taps.setdefault(word, {})
        if stage not in taps:
            taps[stage] = Signal(shape_of(word), name=f"{word.op}_late", reset_less=True)
        return taps[stage]

    def _slot(self, stage: int) -> Signal:
        """The number of that channel. Each stage counts for itself, and so has it close by."""
        m, slots, turns = self._m, self._path.slots, self._turns
        if (stage := stage % slots) not in self._slots:
            first = -stage % slots
            slot = Signal(range(slots), name=f"slot_{stage}", init=first, reset_less=True)
            with m.If(turns.advance):
                m.d.sync += slot.eq(Mux(turns.last, first, Mux(slot == slots - 1, 0, slot + 1)))
            self._slots[stage] = slot
        return self._slots[stage]

    def _ending(self, stage: int) -> Value:
        """High as the last channel leaves that stage."""
        m, slots, advance = self._m, self._path.slots, self._turns.advance
        if (stage := stage % slots) not in self._ends:
            last = Signal(name=f"last_{stage}", init=-stage % slots == slots - 1, reset_less=True)
            with m.If(advance):
                m.d.sync += last.eq(self._slot(0) == (stage - 2) % slots)
            self._ends[stage] = last
        return self._ends[stage] & advance

    def _address(self, ram: Ram, index: Value, stage: int) -> Value:
        place = Signal(range(ram.depth), name="place")
        self._m.d.comb += place.eq(index)
        return Cat(place, self._slot(stage)) if is_own(ram) else place

    def _read(self, ram: Ram, index: Value, stage: int) -> Value:
        m, address = self._m, self._address(ram, index, stage)
        if ram.source:
            self.reads[ram.source] = Read(address, Signal(ram.shape, name=ram.source.name))
            return self.reads[ram.source].data
        if ram not in self._memories:
            depth, rows = rows_of(ram, self._path.slots), rows_of(ram, 1)
            content = (
                (ram.content + [0] * (rows - ram.depth)) * (depth // rows) if ram.content else []
            )
            self._memories[ram] = Memory(
                shape=ram.shape, depth=depth, init=content, attrs=ram.attrs
            )
            m.submodules += self._memories[ram]
        if isinstance(ram, Resting):
            get = self._memories[ram].read_port(domain="comb")
            m.d.comb += get.addr.eq(address)
            return registered(
                m, Mux(index, Const(ram.first, ram.shape), get.data), 1, self._turns.advance
            )
        get = self._memories[ram].read_port()
        m.d.comb += [get.addr.eq(address), get.en.eq(self._turns.advance)]
        return get.data

    def _write(self, ram: Ram) -> None:
        for when, index, value in ram.writes:
            put, values = self._memories[ram].write_port(), self._values
            self._m.d.comb += [
                put.addr.eq(self._address(ram, values[index], self._stages[when])),
                put.data.eq(values[value]),
                put.en.eq(values[when] & self._turns.advance),
            ]

    def _delay(self) -> None:
        """Drive each register from its next value a round before, and then each tap."""
        m, stages, slots = self._m, self._stages, self._path.slots
        delays: list[Delay] = []
        for register, source in self._path.flat.registers.items():
            late, stage = self._values[register], stages[register] + slots
            assert isinstance(late, Signal)
            clear = self._at(self._clear, stage - 1) if register in self._path.flat.reset else None
            if source in self._path.varying:
                delays.append(Delay(self._values[source], late, stage - stages[source], clear))
                continue
            value = self._at(source, max(stage - slots, stages.get(source, 0)))
            with m.If(self._ending(stage)):
                m.d.sync += late.eq(value if clear is None else Mux(clear, late.init, value))
        for word, taps in self._taps.items():
            before, value = stages[word], self._values[word]
            for stage, late in sorted(taps.items()):
                if word in self._path.varying:
                    delays.append(Delay(value, late, stage - before))
                else:
                    self._hold(value, before, late, stage)
                before, value = stage, late
        add_delays(m, delays, self._turns.advance)

    def _hold(self, value: Value, before: int, late: Signal, stage: int) -> None:
        """What all channels share lasts a round, so one register can delay it by that much."""
        m, slots, advance = self._m, self._path.slots, self._turns.advance
        while stage - before > slots:
            before += slots
            value = registered(m, value, 1, self._ending(before))
        with m.If(advance if stage == before + 1 else self._ending(stage)):
            m.d.sync += late.eq(value)
