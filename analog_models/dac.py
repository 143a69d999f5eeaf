"""DACs of unit elements: their switching error, and the presets' released word format."""

from neuroadc.analog_models.circuit import Circuit
from neuroadc.analog_models.signals import ZERO, Signal, counted, pinned, times
from neuroadc.hdl.words import Word, ones

#: A nominal element weighs 2 ** WEIGHT_BITS, which lets eight of them fill a 16-bit table.
WEIGHT_BITS = 12


def switching_error(c: Circuit, select: Word, step: float, isi: float, area: float = 1.0) -> Signal:
    """What a DAC gives beyond its level in this period: `isi` of `step` for each bit that rose.

    Call it in the block that takes the DAC's level. With no `isi` it adds nothing to the circuit.
    A pulse whose `area` is under a period's returns to zero, so every selected element turns on.
    """
    if not isi:
        return ZERO
    if area < 1:
        return times(isi * step / area, counted(ones(select)), name="isi")
    before = c.latch("select_before", select.bits)
    c.set(before, select)
    return times(isi * step, counted(ones(select & ~before)), name="isi")


def unit_dac(c: Circuit, select: Word, step: float, mismatch: float, name: str = "dac") -> Signal:
    """An element of `step` volts for each bit of `select`. One can be twice its size."""
    lsb = step / (1 << WEIGHT_BITS)
    return pinned(c.dac(select, step, mismatch, name), lsb=lsb, bits=WEIGHT_BITS + 2)


def dac_level(c: Circuit, name: str, elements: int, step: float) -> Signal:
    """A state that holds the output of such DACs, with `elements` in all."""
    bits = (elements - 1).bit_length() + WEIGHT_BITS + 1
    return c.state(name, lsb=step / (1 << WEIGHT_BITS), bits=bits)
