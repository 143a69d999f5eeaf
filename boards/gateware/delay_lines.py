"""Delays of many clocks, in flip-flops, look-up tables or block RAM as their length suits."""

from collections.abc import Sequence
from typing import NamedTuple

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib.memory import Memory

#: The depth of an ECP5's look-up tables as RAM.
SHALLOW = 16
#: A delay of up to this many clocks is smallest in flip-flops.
IN_FLIP_FLOPS = 3


class Delay(NamedTuple):
    """`late` is to be `value`, so many `clocks` later; or its initial value after `clear`."""

    value: Value
    late: Signal
    clocks: int
    clear: Value | None = None


def registered(m: Module, value: Value, clocks: int = 1, when: Value | int = 1) -> Value:
    """`value` after so many flip-flops, which have no reset."""
    for _ in range(clocks):
        stage = Signal(Value.cast(value).shape(), name="late", reset_less=True)
        with m.If(when):
            m.d.sync += stage.eq(value)
        value = stage
    return value


def add_delays(m: Module, delays: Sequence[Delay], advance: Value) -> None:
    """Only clocks with `advance` count. Delays of about one length share a RAM."""
    waiting = list(delays)
    while (longest := max((each.clocks for each in waiting), default=0)) > IN_FLIP_FLOPS:
        least = max(longest - SHALLOW, SHALLOW + 2) if longest > SHALLOW + 1 else longest
        group = [each for each in waiting if each.clocks >= least]
        waiting = [each for each in waiting if each.clocks < least]
        clocks = min(each.clocks for each in group) - 1
        line, place = _in_ram(m, Cat(each.value for each in group), clocks, advance), 0
        for each in group:
            part, place = line[place : place + len(each.value)], place + len(each.value)
            part = part.as_signed() if each.value.shape().signed else part
            waiting.append(each._replace(value=part, clocks=each.clocks - clocks))
    for value, late, clocks, clear in waiting:
        value = registered(m, value, clocks - 1, advance)
        with m.If(advance):
            m.d.sync += late.eq(value if clear is None else Mux(clear, late.init, value))


def _in_ram(m: Module, value: Value, clocks: int, advance: Value) -> Value:
    if deep := clocks > SHALLOW:  # a block RAM is far away, so the way there gets a clock
        value, clocks = registered(m, value, 1, advance), clocks - 1
    m.submodules += (
        line := Memory(
            shape=len(value), depth=clocks, init=[], attrs={"no_rw_check": 1} if deep else {}
        )
    )
    put, get = line.write_port(), line.read_port(domain="sync" if deep else "comb")
    oldest = Signal(range(clocks), init=int(deep), reset_less=True)
    with m.If(advance):
        m.d.sync += oldest.eq(Mux(oldest == clocks - 1, 0, oldest + 1))
    m.d.comb += [put.addr.eq(registered(m, oldest, deep, advance)), get.addr.eq(oldest)]
    m.d.comb += [put.data.eq(value), put.en.eq(advance)]
    if deep:
        m.d.comb += get.en.eq(advance)
    return get.data
