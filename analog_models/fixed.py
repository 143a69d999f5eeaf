"""The word formats that all emulators share, and an amplifier's limit."""

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value

from neuroadc.base.kernel import inline

#: Width of a stimulus word. Each architecture says how many volts its LSB is.
INPUT_BITS = 24
#: Of each input's word, the differential one's and the common mode's, these top bits are used.
USED_BITS = (INPUT_BITS, 16)
#: Stimulus words stay within this, which leaves room to add noise without a wrap.
INPUT_LIMIT = 7 << (INPUT_BITS - 4)
#: The presets' 16-bit factors have this many fraction bits: they span -2 to 2.
FRACTION_BITS = 14


def limited(
    m: Module, value: Value, swing: Value, name: str = "sum", *, whole_bits: bool = False
) -> tuple[Value, Value]:
    """`value` held from -`swing` - 1 to `swing`, and whether it was held.

    With `whole_bits` the swing is one less than a power of two, which needs no comparator.
    """
    wanted, over = (
        Signal(max(len(value), len(swing)) + 1, name=f"{name}_wanted"),
        Signal(name=f"{name}_over"),
    )
    sign = wanted[-1]
    size = wanted[:-1] ^ sign.replicate(len(wanted) - 1)  # one comparator serves both signs
    m.d.comb += wanted.eq(value)
    if whole_bits:
        m.d.comb += over.eq((size & ~Cat(swing, Const(0, len(size) - len(swing)))).any())
    else:
        m.d.comb += over.eq(size > swing)
    edge = Cat(swing ^ sign.replicate(len(swing)), sign)
    return Mux(over, edge, wanted[: len(edge)]).as_signed(), over


@inline
def limit(value: int, swing: int) -> int:
    """Model of `limited`."""
    return min(max(value, ~swing), swing)
