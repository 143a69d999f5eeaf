"""What the instrument sees of a lane, whether its analog half is emulated or real."""

from amaranth.hdl import Cat, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.boards.gateware.registers import WRITE
from neuroadc.frontends.frontend import Frontend
from neuroadc.frontends.setup import Setup


def lane_ports(frontend: Frontend, slots: int) -> dict[str, wiring.Member]:
    """A lane steps the channel numbered `slot` in each clock with `advance`, or clears it.

    In that clock it consumes `word` if `need` is high, and `output` is a new word if `emit` is.
    Only an `active` channel is fed and captured.
    """
    spec, setups = frontend.spec, (Setup(frontend, raw=raw) for raw in (True, False))
    return {
        "write": In(WRITE),
        "strobe": In(1),
        "clear": In(1),
        "advance": In(1),
        "slot": In(range(slots)),
        "next_slot": In(range(slots)),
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
