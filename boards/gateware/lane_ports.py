"""What the instrument sees of its lanes, whether their analog half is emulated or real."""

from dataclasses import dataclass

from amaranth.hdl import Cat, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.boards.gateware.delay_lines import SHALLOW
from neuroadc.boards.gateware.registers import WRITE
from neuroadc.frontends.frontend import Frontend
from neuroadc.frontends.setup import Setup

#: The fastest clock in which a lane can be asked whether to step, and then be told to.
_WITHIN_REACH = 40e6


@dataclass(frozen=True)
class Layout:
    """How channels are laid out: channel `slot * lanes + lane` runs on `lane`, in turn `slot`."""

    clock: float
    lanes: int = 1
    slots: int = 1
    #: "uart" or "usb".
    link: str = "uart"

    @property
    def distance(self) -> int:
        """The clocks that signals get for their way to the lanes, and again for the way back."""
        return 2 if self.lanes > 1 or (self.slots > 1 and self.clock > _WITHIN_REACH) else 0

    @property
    def is_deep(self) -> bool:
        """Whether a lane has so many channels that their state needs block RAM."""
        return self.slots > SHALLOW + 1


def lane_ports(frontend: Frontend) -> dict[str, wiring.Member]:
    """A lane steps its next channel in each clock with `advance`, or clears it.

    In that clock it consumes `word` if `need` is high, and `output` is a new word if `emit` is.
    Only an `active` channel is fed and captured.
    """
    spec, setups = frontend.spec, (Setup(frontend, raw=raw) for raw in (True, False))
    return {
        "write": In(WRITE),
        "strobe": In(1),
        "clear": In(1),
        "advance": In(1),
        "last_slot": In(1),
        "raw": In(1),
        "word": In(INPUT_BITS * len(spec.input_lsbs)),
        "need": Out(1),
        "emit": Out(1),
        "active": Out(1),
        "output": Out(signed(max(setup.bits + setup.flag_bits for setup in setups))),
    }


def output_word(code: Value, flags: Value) -> Value:
    """A code with its flags, as the link carries it."""
    return Cat(flags, code).as_signed()


def output_bytes(setup: Setup) -> int:
    """The bytes that such a word takes."""
    return (setup.bits + setup.flag_bits + 7) // 8
