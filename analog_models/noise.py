"""White and flicker noise, from seeded integer generators.

Each draw, a random word is cut into fields. A white source sums four 4-bit fields, which is
Gaussian-like and ends at 3.25 σ. A flicker source sums one random byte for each octave, the byte of
octave `k` being redrawn in every 2 ** (k + 1) draws (Voss and McCartney).

The functions here act in the circuit's current block.
"""

import math
from typing import Any

from neuroadc.analog_models.program import Load, lookup
from neuroadc.analog_models.signals import Signal, counted, times
from neuroadc.hdl.words import Word, choose, compute, wrap

#: The rms of `white`, and the density of `flicker` at 1 Hz. Held values of variance σ², one for
#: each octave, sum to a density of σ² / (f ln 2).
WHITE_SIGMA = math.sqrt(4 * (16**2 - 1) / 12)
FLICKER_DENSITY = math.sqrt((256**2 - 1) / 12 / math.log(2))
#: Each new bit of a `lean` generator is the sum of those that came this many places before.
TAPS = (56, 55, 35, 34)
_LEAP = 24
_START = 0x9E3779B97F4A7C15
#: Flicker noise rises down to about this frequency, and is flat below.
_FLICKER_FLOOR_HZ = 0.02


def thermal_rms(density: float, rate: float) -> float:
    """One sample's rms, for white noise of this one-sided density (per √Hz)."""
    return density * math.sqrt(rate / 2)


class Generator:
    """64 random bits a draw, by xorshift; or if `lean`, 24 from a shift register half the size.

    Folding the seed into every step picks a place in the generator's one cycle.
    """

    def __init__(self, circuit: Any, name: str, *, lean: bool = False) -> None:
        self._circuit, self._lean, self._seed = circuit, lean, circuit._seed(name)
        bits = TAPS[0] if lean else 64
        self._word = circuit.latch(name, bits, _START >> 64 - bits)

    def draw(self) -> Word:
        """The next random word."""
        word = self._circuit._current("noise is drawn").writes.get(self._word, self._word)
        if self._lean:
            a, b, c, d = (word >> TAPS[0] - tap for tap in TAPS)
            new = word >> _LEAP ^ self._seed | wrap(a ^ b ^ c ^ d, _LEAP) << TAPS[0] - _LEAP
        else:
            new = wrap(word ^ word << 13, 64)
            new ^= new >> 7
            new = new ^ self._seed ^ new << 17
        self._circuit.set(self._word, new)
        return word


def white(word: Word, source: int = 0) -> Signal:
    """White noise of `WHITE_SIGMA`, from one of the 16-bit fields of `word`."""
    a, b, c, d = (word >> 16 * source + place & 15 for place in range(0, 16, 4))
    return counted((a + b) + (c + d) - 30)


def flicker(circuit: Any, fresh: Word, name: str = "flicker") -> list[Signal]:
    """Flicker noise of `FLICKER_DENSITY`, from each byte of the random word `fresh`."""
    octaves = min(max(math.ceil(math.log2(circuit.rate / _FLICKER_FLOOR_HZ)) - 1, 2), 32)
    bits = (octaves - 1).bit_length()
    held = Load(f"{name}_bytes", 1 << bits, 0, fresh.high, None)
    # Draw n renews the octave given by the trailing zeros of n + 1. `count` runs a draw ahead, so
    # that the old bytes are read in time. RAM starts unknown: a first visit takes them as zero.
    count = circuit.latch(f"{name}_count", octaves - 1, 2 % (1 << octaves - 1))
    octave, old = circuit.latch(f"{name}_octave", bits), circuit.latch(f"{name}_old", fresh.bits)
    visited = circuit.latch(f"{name}_visited", octaves.bit_length())
    upcoming, first = compute("trailing_zeros", count | 1 << octaves - 1), octave.equals(visited)
    circuit.set(count, count + 1)
    circuit.set(octave, upcoming)
    circuit.set(old, lookup(held, upcoming))
    circuit.set(visited, visited + first)
    circuit._event.stores.append((held, octave, fresh))
    totals, before = [], choose(first, 0, old)
    for place in range(0, fresh.bits, 8):
        total = circuit._register(f"{name}_sum", 8 + bits, signed=True)
        circuit.set(total, total + (wrap(fresh >> place, 8, True) - wrap(before >> place, 8, True)))
        totals.append(counted(total))
    return totals


def white_term(unit: Signal, rms: float, most: float, name: str) -> Signal:
    """`white` at this level, by a 15-bit factor that can reach `most` LSBs rms of its sum."""
    return _term(unit, rms / WHITE_SIGMA, most / WHITE_SIGMA, name)


def flicker_term(unit: Signal, density: float, most: float, name: str) -> Signal:
    """The same for `flicker`."""
    return _term(unit, density / FLICKER_DENSITY, most / FLICKER_DENSITY, name)


def _term(unit: Signal, factor: float, most: float, name: str) -> Signal:
    fraction = max(0, 15 - math.ceil(math.log2(most)))
    return times(factor, unit, name=name, fraction=fraction, bits=16, common=True)


class Allocator:
    """Deals out the random bits of one block, from as many generators as that takes."""

    def __init__(self, circuit: Any) -> None:
        self._circuit, self._left = circuit, 0

    def white(self) -> Signal:
        """A new source of white noise."""
        return white(self._take(16))

    def flicker(self) -> Signal:
        """A new source of flicker noise."""
        return flicker(self._circuit, self._take(8))[0]

    def _take(self, bits: int) -> Word:
        if self._left < bits:
            self._word, self._left = Generator(self._circuit, "noise").draw(), 64
        self._left -= bits
        return self._word[self._left : self._left + bits]
