"""The presets' DAC of unit elements, in the word format that their codes were released with."""

from neuroadc.analog_models.circuit import Circuit
from neuroadc.analog_models.signals import Signal, pinned
from neuroadc.hdl.words import Word

#: A nominal element weighs 2 ** WEIGHT_BITS, which lets eight of them fill a 16-bit table.
WEIGHT_BITS = 12


def unit_dac(c: Circuit, select: Word, step: float, mismatch: float, name: str = "dac") -> Signal:
    """An element of `step` volts for each bit of `select`. One can be twice its size."""
    lsb = step / (1 << WEIGHT_BITS)
    return pinned(c.dac(select, step, mismatch, name), lsb=lsb, bits=WEIGHT_BITS + 2)


def dac_level(c: Circuit, name: str, elements: int, step: float) -> Signal:
    """A state that holds the output of such DACs, with `elements` in all."""
    bits = (elements - 1).bit_length() + WEIGHT_BITS + 1
    return c.state(name, lsb=step / (1 << WEIGHT_BITS), bits=bits)
