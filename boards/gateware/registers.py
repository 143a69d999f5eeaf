"""The register map, and the bank that holds the loaded values. Both follow from `Loadables`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In

from neuroadc.analog_models.loadables import Loadable, Loadables, Loads
from neuroadc.boards.gateware.delay_lines import SHALLOW
from neuroadc.boards.protocol import ALL_LANES, INSTRUMENT, VALUE_BYTES, write_record

#: A write as the gateware sees it: the bytes of `protocol.write_record`.
WRITE = data.StructLayout({"lane": 8, "slot": 8, "address": 16, "value": 8 * VALUE_BYTES})


def _index_bits(item: Loadable) -> int:
    return (item.depth - 1).bit_length()


def register_map(loadables: Loadables) -> Iterator[tuple[int, Loadable]]:
    """Each loadable with its address. The largest come first, so each is aligned to its size."""
    address = 0
    for item in sorted(loadables.items, key=_index_bits, reverse=True):
        assert len(item.data) <= 8 * VALUE_BYTES
        yield address, item
        address += 1 << _index_bits(item)


def write_records(loadables: Loadables, loads: Loads, lane: int, slot: int = 0) -> bytes:
    """The writes that put `loads` in one slot, or for `ALL_LANES` in the common loadables."""
    return b"".join(
        write_record(lane, slot, address + offset, value)
        for address, item in register_map(loadables)
        if lane == INSTRUMENT or item.common == (lane == ALL_LANES)
        for offset, value in enumerate(item.entries(loads))
    )


class Preset(NamedTuple):
    """What a `Bank` holds from power-up, for each slot. While `alone`, `settings` overrule it."""

    loads: Sequence[Loads]
    settings: Mapping[str, Value]
    alone: Value


class Read(NamedTuple):
    """A loadable's RAM gives `data` a clock after `address`: its index, and above it a slot."""

    address: Value
    data: Signal


class Bank(wiring.Component):
    """Drives the loadables that are written for `lane`. Only clocks with `advance` count.

    If several `slots` take turns, their `reads` stand for all but the common registers.
    """

    def __init__(
        self,
        loadables: Loadables,
        lane: int,
        preset: Preset | None = None,
        slots: int = 1,
        reads: Mapping[Loadable, Read] | None = None,
    ) -> None:
        self._loadables, self._lane, self._slots, self._preset = loadables, lane, slots, preset
        tables = {i: Read(i.index, i.data) for i in loadables.items if i.index is not None}
        self._reads = tables if reads is None else reads
        super().__init__({"write": In(WRITE), "strobe": In(1), "advance": In(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        items = list(register_map(self._loadables))
        address_bits = (items[-1][0] + items[-1][1].depth - 1).bit_length()
        for address, item in items:
            lane = ALL_LANES if item.common and self._lane != INSTRUMENT else self._lane
            bits = _index_bits(item)
            chosen = self.write.address[bits:address_bits] == address >> bits
            strobe = self.strobe & (self.write.lane == lane) & chosen
            if item.index is None and (item.common or self._slots == 1):
                # Every run loads every register, so none needs a reset.
                first = (self._content(item, 1) or [0])[0]
                held = Signal.like(item.data, reset_less=True, init=first)
                value: Value = held
                if self._preset and item.name in self._preset.settings:
                    value = Mux(self._preset.alone, self._preset.settings[item.name], held)
                m.d.comb += item.data.eq(value)
                with m.If(strobe):
                    m.d.sync += held.eq(self.write.value)
            elif item in self._reads:
                self._in_memory(m, item, strobe)
        return m

    def _content(self, item: Loadable, copies: int) -> list[int]:
        """What `item` holds from power-up, as it lies in memory."""
        padding = [0] * ((1 << _index_bits(item)) - item.depth)
        each = self._preset.loads[:copies] if self._preset else ()
        return [value for loads in each for value in item.entries(loads) + padding]

    def _in_memory(self, m: Module, item: Loadable, strobe: Value) -> None:
        bits, copies = _index_bits(item), 1 if item.common else self._slots
        # A run never reads what is being written, which spares the logic for that case.
        content = [value % (1 << len(item.data)) for value in self._content(item, copies)]
        attrs: dict[str, int | str] = {"no_rw_check": 1}
        if item.index is None and copies > SHALLOW:  # a block RAM would be nearly empty
            attrs["ram_style"] = "distributed"
        memory = Memory(shape=len(item.data), depth=copies << bits, init=content, attrs=attrs)
        m.submodules[item.name] = memory
        put, get = memory.write_port(), memory.read_port()
        m.d.comb += [
            put.addr.eq(Cat(self.write.address[:bits], self.write.slot)),
            put.data.eq(self.write.value),
            put.en.eq(strobe),
            get.addr.eq(self._reads[item].address),
            get.en.eq(self.advance),
            self._reads[item].data.eq(get.data),
        ]
