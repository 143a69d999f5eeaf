"""A die is data: the registers and tables that gateware reads and a run loads.

A block asks `Loadables` for what it needs, by name. The die gives values under the same names,
and the same values drive the model. The register map follows from these requests alone.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from amaranth.hdl import Elaboratable, Module, Shape, ShapeLike, Signal
from amaranth.lib.memory import Memory

from neuroadc.base.errors import DesignError

#: An integer for each register, an array of integers for each table.
Loads = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Loadable:
    """A register, or a table of `depth` entries.

    A table's `data` is the entry that `index` named in the previous clock; in the first clock
    after reset it is undefined. A `common` loadable is the same for all channels.
    """

    name: str
    data: Signal
    common: bool
    index: Signal | None = None
    depth: int = 1

    def entries(self, loads: Loads) -> list[int]:
        """This loadable's values in `loads`, checked against its shape."""
        values = [int(value) for value in np.atleast_1d(loads[self.name])]
        assert len(values) == self.depth, f"{self.name} has {self.depth} entries"
        width, is_signed = len(self.data), self.data.shape().signed
        low = -(1 << (width - 1)) if is_signed else 0
        if min(values) < low or max(values) >= low + (1 << width):
            raise DesignError(
                f"the design makes {self.name} too large for the emulator's {width} bits; "
                "bring the keys that set it nearer to the preset's"
            )
        return values


@dataclass
class Loadables:
    """All that one piece of gateware has asked for. Ask in `__init__`, not in `elaborate`."""

    items: list[Loadable] = field(default_factory=list)

    def register(self, name: str, shape: ShapeLike, *, common: bool = False) -> Signal:
        """A signal that holds the loaded value for the whole run."""
        return self._add(Loadable(name, Signal(Shape.cast(shape), name=name), common)).data

    def table(
        self, name: str, shape: ShapeLike, depth: int, *, common: bool = False
    ) -> tuple[Signal, Signal]:
        """A table's index, to be driven, and its data, which follows one clock later."""
        index = Signal(range(depth), name=f"{name}_index")
        data = Signal(Shape.cast(shape), name=f"{name}_data")
        self._add(Loadable(name, data, common, index, depth))
        return index, data

    def _add(self, item: Loadable) -> Loadable:
        assert all(item.name != other.name for other in self.items), f"{item.name} is taken"
        self.items.append(item)
        return item


class Preloaded(Elaboratable):
    """Ties loadables to one die's values, for simulation with no link."""

    def __init__(self, loadables: Loadables, loads: Loads) -> None:
        self._values = [(item, item.entries(loads)) for item in loadables.items]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        for item, values in self._values:
            if item.index is None:
                m.d.comb += item.data.eq(values[0])
            else:
                rom = Memory(shape=item.data.shape(), depth=item.depth, init=values)
                m.submodules[item.name] = rom
                port = rom.read_port()
                m.d.comb += [port.addr.eq(item.index), item.data.eq(port.data)]
        return m
