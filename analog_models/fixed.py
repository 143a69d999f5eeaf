"""Fixed-point arithmetic that the emulators share, as gateware and as model."""

from amaranth.hdl import Cat, Module, Mux, Signal, Value, signed

from neuroadc.base.kernel import inline

#: Width of a stimulus word. Each architecture says how many volts its LSB is.
INPUT_BITS = 24
#: Of each input's word, the differential one's and the common mode's, these top bits are used.
USED_BITS = (INPUT_BITS, 16)
#: Stimulus words stay within this, which leaves room to add noise without a wrap.
INPUT_LIMIT = 7 << (INPUT_BITS - 4)


def limited(m: Module, value: Value, swing: Value, name: str) -> tuple[Signal, Signal]:
    """`value` held within ±`swing` (unsigned), as an amplifier would, and whether it was held."""
    wanted = Signal(value.shape(), name=f"{name}_wanted")
    result = Signal(signed(len(swing) + 1), name=f"{name}_limited")
    hit = Signal(name=f"{name}_hit")
    # One comparator serves both signs: the range is -swing - 1 to swing, symmetric about -1/2.
    sign = wanted[-1]
    m.d.comb += [
        wanted.eq(value),
        hit.eq((wanted[:-1] ^ sign.replicate(len(wanted) - 1)) > swing),
        result.eq(Mux(hit, Cat(swing ^ sign.replicate(len(swing)), sign), wanted)),
    ]
    return result, hit


@inline
def limit(value: int, swing: int) -> int:
    """Model of `limited`."""
    return min(max(value, ~swing), swing)
