"""Sharing one datapath between channels by time, for any gateware.

`TimeShared` rewrites an elaborated design so that `slots` copies of its state take turns, one
clock each. Registers become a delay line in RAM, and each RAM gains a slot number in its address.
State that cannot differ between channels, such as counters and sequencers, is found by following
the data, and is kept once. The blocks themselves know nothing of this.

This is the one module that reads Amaranth's intermediate form, which is why Amaranth's minor
version is pinned.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from amaranth.hdl import (
    Cat,
    Elaboratable,
    Fragment,
    MemoryInstance,
    Module,
    Mux,
    Shape,
    Signal,
    Value,
)
from amaranth.hdl._ast import Assign, SignalDict, SignalSet, Switch
from amaranth.hdl._xfrm import ValueTransformer
from amaranth.lib.memory import Memory

#: Up to this many channels in a lane, their state fits an ECP5's look-up tables.
SHALLOW = 16
#: The attribute of the registers that a lane keeps once. Every lane has their twins.
LOCAL = "lane_local"


def delayed(m: Module, value: Value, clocks: int, advance: Value) -> Value:
    """`value` as it was `clocks` clocks ago, counting only those with `advance`. No reset."""
    if clocks <= 2:
        for _ in range(clocks):
            stage = Signal(value.shape(), reset_less=True)
            with m.If(advance):
                m.d.sync += stage.eq(value)
            value = stage
        return value
    if clocks > SHALLOW:  # a block RAM is slow and far away, so a register follows it
        return delayed(m, _delayed_in_ram(m, value, clocks - 1, advance), 1, advance)
    return _delayed_in_ram(m, value, clocks, advance)


def _delayed_in_ram(m: Module, value: Value, clocks: int, advance: Value) -> Value:
    line = Memory(shape=value.shape(), depth=clocks, init=[], attrs={"no_rw_check": 1})
    m.submodules += line
    put, get = line.write_port(), line.read_port()
    newest, oldest = Signal(range(clocks)), Signal(range(clocks), init=1)
    with m.If(advance):
        m.d.sync += [newest.eq(oldest), oldest.eq(Mux(oldest == clocks - 1, 0, oldest + 1))]
    m.d.comb += [put.addr.eq(newest), put.data.eq(value), put.en.eq(advance)]
    m.d.comb += [get.addr.eq(oldest), get.en.eq(advance)]
    return get.data


class TimeShared(Elaboratable):
    """`design` for `slots` channels. Its ports belong to the channel numbered `slot`.

    `slot` must count round with each `advance`. `varying` lists the inputs that can differ between
    channels; the others must hold still for a whole round. `alike` lists outputs that no such input
    may affect. `design` must bring its own reset, and be held in it for a whole round.
    """

    def __init__(
        self,
        design: Any,
        slots: int,
        slot: Value,
        advance: Value,
        *,
        varying: Iterable[Signal],
        alike: Iterable[Signal],
    ) -> None:
        self._design, self._slots, self._slot, self._advance = design, slots, slot, advance
        self._inputs, self._alike = list(varying), list(alike)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.datapath = top = Fragment.get(self._design, platform)
        fragments = list(_walk(top))
        varying = _reached_from(self._inputs, fragments)
        for signal in self._alike:
            assert signal not in varying, f"{signal.name} can differ between channels"
        following = SignalDict()
        for fragment in fragments:
            _open_registers(fragment, following)
            for entry in list(fragment.subfragments):
                if isinstance(entry[0], MemoryInstance):
                    fragment.subfragments.remove(entry)
                    self._share_memory(m, entry[0])

        own = [signal for signal in following if signal in varying]
        if own:
            state = Cat(following[signal] for signal in own)
            m.d.comb += Cat(own).eq(delayed(m, state, self._slots, self._advance))
        for signal in following:
            if signal not in varying:
                held = Signal.like(signal, attrs={LOCAL: 1})
                m.d.comb += signal.eq(held)
                with m.If(self._advance & (self._slot == self._slots - 1)):
                    m.d.sync += held.eq(following[signal])
        return m

    def _share_memory(self, m: Module, old: Any) -> None:
        shape, depth = old._data.shape, old._data.depth
        bits = (depth - 1).bit_length()
        if old._write_ports:
            new = Memory(shape=shape, depth=self._slots << bits, init=[], attrs=old._attrs)
        else:
            new = Memory(shape=shape, depth=depth, init=old._data.init)
        m.submodules += new
        for port in old._write_ports:
            assert len(port._en) == 1, "write granularity is not supported"
            put = new.write_port()
            m.d.comb += [
                put.addr.eq(Cat(port._addr, self._slot)),
                put.en.eq(port._en & self._advance),
            ]
            m.d.comb += Value.cast(put.data).eq(port._data)
        for port in old._read_ports:
            assert port._domain == "sync" and not port._transparent_for, "reads must be plain"
            get = new.read_port()
            m.d.comb += [get.addr.eq(Cat(port._addr, self._slot)), get.en.eq(self._advance)]
            data = Value.cast(get.data)
            if not _always(port._en):  # a port that is not enabled keeps its channel's last word
                was_read = delayed(m, port._en, 1, self._advance)
                data = Mux(was_read, data, delayed(m, port._data, 1, self._advance))
            m.d.comb += port._data.eq(delayed(m, data, self._slots - 1, self._advance))


def ram_shapes(design: Any) -> list[tuple[int, int]]:
    """The width and depth of each memory in `design`, once for each of its read ports."""
    return [
        (Shape.cast(fragment._data.shape).width, fragment._data.depth)
        for fragment in _walk(Fragment.get(design, None))
        if isinstance(fragment, MemoryInstance)
        for _ in fragment._read_ports
    ]


def _always(enable: Value) -> bool:
    return not enable._rhs_signals()


def _walk(fragment: Fragment) -> Iterator[Fragment]:
    yield fragment
    for child, *_ in fragment.subfragments:
        yield from _walk(child)


def _assignments(statements: Sequence[Any], tests: tuple[Value, ...] = ()) -> Iterator[Any]:
    """Each assignment, with the values that decide whether it is made."""
    for statement in statements:
        if isinstance(statement, Switch):
            for _, body, _ in statement.cases:
                yield from _assignments(body, (*tests, statement.test))
        else:
            yield statement, tests


def _reached_from(inputs: Iterable[Signal], fragments: Sequence[Fragment]) -> SignalSet:
    """Every signal that `inputs`, or a RAM, can ever affect."""
    affects = SignalDict()
    pending = list(inputs)

    def link(sources: Iterable[Value], target: Value) -> None:
        for source in sources:
            for signal in source._rhs_signals():
                affects.setdefault(signal, []).extend(target._lhs_signals())

    for fragment in fragments:
        if isinstance(fragment, MemoryInstance):
            for port in fragment._read_ports:
                link((port._addr, port._en), port._data)
                pending += port._data._lhs_signals() if fragment._write_ports else []
        for statements in fragment.statements.values():
            for assignment, tests in _assignments(statements):
                # An index on the left, as in `x.bit_select(i, 1).eq(y)`, is read too.
                indices = assignment.lhs._rhs_signals() - assignment.lhs._lhs_signals()
                link((assignment.rhs, *tests, *indices), assignment.lhs)
    reached = SignalSet()
    while pending:
        if (signal := pending.pop()) not in reached:
            reached.add(signal)
            pending += affects.get(signal, [])
    return reached


class _Redirect(ValueTransformer):
    """Points an assignment's left side at the signals that hold the registers' next values."""

    def __init__(self, following: SignalDict) -> None:
        self._following = following

    def on_Signal(self, value: Signal) -> Value:
        return self._following[value]

    def on_Part(self, value: Any) -> Value:
        return type(value)(self.on_value(value.value), value.offset, value.width, value.stride)

    def on_SwitchValue(self, value: Any) -> Value:
        return type(value)(value.test, [(key, self.on_value(part)) for key, part in value.cases])


def _open_registers(fragment: Fragment, following: SignalDict) -> None:
    """Turn each register into logic that gives its next value, entered in `following`."""
    assert set(fragment.statements) <= {"comb", "sync"}, "only the sync domain can be shared"
    clocked = fragment.statements.pop("sync", None)
    if not clocked:
        return
    for signal in clocked._lhs_signals():
        following[signal] = Signal(signal.shape(), name=f"{signal.name}_next")
        fragment.add_statements("comb", following[signal].eq(signal))
    redirect = _Redirect(following)

    def rewrite(statement: Any) -> Any:
        if isinstance(statement, Switch):
            cases = [(keys, [rewrite(s) for s in body], at) for keys, body, at in statement.cases]
            return Switch(statement.test, cases)
        return Assign(redirect.on_value(statement.lhs), statement.rhs)

    fragment.add_statements("comb", [rewrite(statement) for statement in clocked])
