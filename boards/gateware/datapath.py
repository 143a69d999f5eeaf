"""A design that channels are to share: which of its words differ between them, and which do not."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from amaranth.hdl import Signal

from neuroadc.analog_models.loadables import Loadable
from neuroadc.boards.gateware.delay_lines import IN_FLIP_FLOPS, SHALLOW
from neuroadc.boards.gateware.logic_costs import port, prepared
from neuroadc.boards.gateware.slow_state import rested
from neuroadc.hdl.flat import Flat, Ram
from neuroadc.hdl.words import Word

#: Nanoseconds that are left to the logic after an output.
_AFTER_OUTPUTS = 4.0


class Ports(NamedTuple):
    """A design's connections. They belong to the channel whose turn it is."""

    #: The inputs that differ between channels, and those that hold for a whole run.
    varying: Collection[Signal]
    steady: Collection[Signal] = ()
    #: No channel's own data may reach the outputs that are `alike`.
    outputs: Sequence[Signal] = ()
    alike: Sequence[Signal] = ()
    loadables: Collection[Loadable] = ()


class Datapath:
    """`design` as words, for `slots` channels.

    `varying` words differ between channels; they are found by following the data. `steady` ones
    hold for a whole run. The rest, such as counters and sequencers, change with each round.
    """

    def __init__(self, design: Any, ports: Ports, slots: int) -> None:
        self.flat, self.slots = Flat(design), slots
        flat, shown = self.flat, [*ports.alike, *ports.outputs]
        held = [item.data for item in ports.loadables if not self._looked_up(item)]
        #: The signal of each input.
        self.inputs = {
            flat.word(signal): signal for signal in (*ports.varying, *ports.steady, *held)
        }
        self.given = {flat.word(signal) for signal in ports.varying}
        results = flat.keep(self.inputs, shown)
        if IN_FLIP_FLOPS < slots <= SHALLOW:
            results = rested(flat, results, self._reached(flat.words(results)))
        results = [port(word, _AFTER_OUTPUTS) for word in prepared(flat, results)]
        #: The signal of each output.
        self.outputs = dict(zip(results, shown, strict=True))
        #: Each is after its arguments.
        self.words = flat.words(results)
        self.varying = self._reached(self.words)
        for word in results[: len(ports.alike)]:
            assert word not in self.varying, (
                f"{self.outputs[word].name} can differ between channels"
            )
        self.steady = set(self.inputs) - self.given
        for word in self.words:
            if word.op not in ("leaf", "read", "port") and self.steady.issuperset(word.args):
                self.steady.add(word)

    def _looked_up(self, item: Loadable) -> bool:
        """Make a RAM of a loadable, unless it is one value for all."""
        if item.common and item.index is None:
            return False
        flat, ram = self.flat, Ram(item.data.shape(), item.depth, source=item)
        address = () if item.index is None else (flat.delayed(flat.word(item.index)),)
        flat.wires[flat.word(item.data)] = ram.read(*address)
        return True

    def _reached(self, words: list[Word]) -> set[Word]:
        """Every word that a channel's own input or RAM can ever affect."""
        reached = self.given | {word for word in words if word.op == "read" and is_own(word.data)}
        size = 0
        while size != len(reached):
            size = len(reached)
            for word in words:
                if not reached.isdisjoint((*word.args, self.flat.registers.get(word))):
                    reached.add(word)
        return reached


def is_own(ram: Ram) -> bool:
    """Whether each channel has a content of its own."""
    return not ram.source.common if ram.source else bool(ram.writes)


def rows_of(ram: Ram, slots: int) -> int:
    """The depth that `ram` has when so many channels share it."""
    return (slots if is_own(ram) else 1) << (ram.depth - 1).bit_length()
