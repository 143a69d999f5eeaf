"""Thermal and flicker noise, from one seeded integer generator.

Each sample, a 64-bit xorshift word is cut into fields. A thermal source sums four 4-bit fields,
which is white and Gaussian-like (it ends at 3.25 σ). A flicker source sums one random byte per
octave, the byte of octave `k` being redrawn every 2 ** (k + 1) samples (Voss and McCartney).
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from amaranth.hdl import Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from neuroadc.analog_models.loadables import Loadables
from neuroadc.base.errors import DesignError
from neuroadc.base.kernel import kernel

_START = 0x9E3779B97F4A7C15
_GAIN_BITS = 15
_THERMAL_SIGMA = math.sqrt(4 * (16**2 - 1) / 12)
_BYTE_SIGMA = math.sqrt((256**2 - 1) / 12)
#: Flicker noise rises down to about this frequency, and is flat below.
_FLICKER_FLOOR_HZ = 0.02


def thermal_rms(density: float, rate: float) -> float:
    """One sample's rms, for white noise of this one-sided density (per √Hz)."""
    return density * math.sqrt(rate / 2)


@dataclass(frozen=True)
class NoisePlan:
    """The noise sources of one core. Each name maps to the largest level it can be loaded with.

    Levels are in the LSBs of the word that the noise is added to. A thermal source's level is one
    sample's rms. A flicker source's is its density at 1 Hz, per √Hz.
    """

    name: str
    rate: float
    thermal: Mapping[str, float]
    flicker: Mapping[str, float]
    #: False gives the bare sums, for a core that applies `exact_gain` itself.
    scaled: bool = True

    def __post_init__(self) -> None:
        assert 16 * len(self.thermal) + 8 * len(self.flicker) <= 64 and len(self.flicker) <= 4

    @property
    def sources(self) -> list[str]:
        """Thermal sources first: the order of `NoiseModel`'s rows."""
        return [*self.thermal, *self.flicker]

    @property
    def octaves(self) -> int:
        """How many bytes a flicker source sums."""
        return min(max(math.ceil(math.log2(self.rate / _FLICKER_FLOOR_HZ)) - 1, 2), 32)

    def exact_gain(self, source: str, level: float) -> float:
        """What the sum of random fields is multiplied by."""
        if source in self.thermal:
            return level / _THERMAL_SIGMA
        # Held values of variance σ², one per octave, sum to a density of σ² / (f ln 2).
        return level * math.sqrt(math.log(2)) / _BYTE_SIGMA

    def shift(self, source: str) -> int:
        """Fraction bits of the source's gain register."""
        if not self.scaled:
            return 0
        ceiling = self.exact_gain(source, {**self.thermal, **self.flicker}[source])
        return max(0, _GAIN_BITS - math.ceil(math.log2(ceiling)))

    def draw(self, rng: np.random.Generator, levels: Mapping[str, float]) -> "Noise":
        """One die's noise, at these levels."""
        return Noise(self, int(rng.integers(1 << 32)), dict(levels))


@dataclass(frozen=True)
class Noise:
    """A plan with a seed and a level for each source."""

    plan: NoisePlan
    seed: int
    levels: Mapping[str, float]

    def gain(self, source: str) -> int:
        """The source's gain register."""
        if not self.plan.scaled:
            return 1
        exact = self.plan.exact_gain(source, self.levels[source]) * (1 << self.plan.shift(source))
        if round(exact) >= 1 << _GAIN_BITS:
            raise DesignError(
                f"`{source}` is {exact / (1 << _GAIN_BITS):.3g} times the most noise that the "
                "emulator can make there; lower it"
            )
        return round(exact)

    @property
    def loads(self) -> dict[str, int]:
        """The values for this plan's `NoiseSources`."""
        gains = {source: self.gain(source) for source in self.plan.sources if self.plan.scaled}
        return {f"{self.plan.name}_seed": self.seed, **gains}


class NoiseSources(wiring.Component):
    """A signed output for each source of `plan`, named after it; `step` draws the next sample."""

    def __init__(self, loadables: Loadables, plan: NoisePlan) -> None:
        self._plan = plan
        self._seed = loadables.register(f"{plan.name}_seed", 32)
        self._gains = {
            s: loadables.register(s, _GAIN_BITS, common=True) for s in plan.sources if plan.scaled
        }
        self._sum_bits = 8 + (plan.octaves - 1).bit_length()
        widths = {s: 6 if s in plan.thermal else self._sum_bits for s in plan.sources}
        growth = _GAIN_BITS if plan.scaled else 0
        outputs = {s: Out(signed(widths[s] + growth - plan.shift(s))) for s in plan.sources}
        super().__init__({"step": In(1), **outputs})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan = self._plan
        # Folding the seed into every step picks a place in the one cycle of 2 ** 64 - 1 words.
        word = Signal(64, init=_START)
        mixed, remixed = Signal(64), Signal(64)
        m.d.comb += [mixed.eq(word ^ word << 13), remixed.eq(mixed ^ mixed >> 7)]
        with m.If(self.step):
            m.d.sync += word.eq(remixed ^ remixed << 17 ^ self._seed)

        sums = {}
        for index, source in enumerate(plan.thermal):
            a, b, c, d = (word.word_select(4 * index + field, 4) for field in range(4))
            sums[source] = Signal(signed(6), name=f"{source}_sum")
            m.d.comb += sums[source].eq((a + b) + (c + d) - 30)
        if plan.flicker:
            sums.update(self._flicker(m, word[64 - 8 * len(plan.flicker) :]))
        for source, total in sums.items():
            scaled = total * self._gains[source] if plan.scaled else total
            m.d.comb += getattr(self, source).eq(scaled >> plan.shift(source))
        return m

    def _flicker(self, m: Module, fresh: Signal) -> dict[str, Signal]:
        octaves = self._plan.octaves
        m.submodules.held = held = Memory(
            shape=len(fresh), depth=octaves, init=[], attrs={"no_rw_check": 1}
        )
        write, read = held.write_port(), held.read_port()

        # Step n redraws the octave given by the trailing zeros of n + 1. `count` runs one step
        # ahead, so that the old bytes are read in time. RAM is not cleared between runs: an
        # octave's first visit takes its old value as zero.
        count = Signal(octaves - 1, init=2 % (1 << (octaves - 1)))
        octave, upcoming = Signal(range(octaves)), Signal(range(octaves))
        visited = Signal(range(octaves + 1))
        m.d.comb += upcoming.eq(octaves - 1)
        for bit in reversed(range(octaves - 1)):
            with m.If(count[bit]):
                m.d.comb += upcoming.eq(bit)
        m.d.comb += [
            read.addr.eq(Mux(self.step, upcoming, octave)),
            write.addr.eq(octave),
            write.data.eq(fresh),
            write.en.eq(self.step),
        ]
        first_visit = octave == visited
        with m.If(self.step):
            m.d.sync += [count.eq(count + 1), octave.eq(upcoming)]
            m.d.sync += visited.eq(visited + first_visit)

        totals = {}
        for index, source in enumerate(self._plan.flicker):
            total = totals[source] = Signal(signed(self._sum_bits), name=f"{source}_sum")
            old = Mux(first_visit, 0, read.data.word_select(index, 8))[:8].as_signed()
            with m.If(self.step):
                m.d.sync += total.eq(total + (fresh.word_select(index, 8).as_signed() - old))
        return totals


class NoiseModel:
    """Model of `NoiseSources`. With `exact`, the same draws in float, with no rounding."""

    def __init__(self, noise: Noise, *, exact: bool = False) -> None:
        plan = noise.plan
        self._draw = _drawer(len(plan.thermal), len(plan.flicker))
        # The flicker sources' bytes, offset by 128, are kept side by side in 16-bit lanes.
        self._held = np.full(plan.octaves, _MIDDLES, dtype=np.uint64)
        self._state = np.array([_START, self._held.sum(), 0, noise.seed], dtype=np.uint64)
        scales = [(1, 0) if exact else (noise.gain(s), plan.shift(s)) for s in plan.sources]
        self._scales = np.array(scales, dtype=np.int32)
        exact_gains = [[plan.exact_gain(s, noise.levels[s])] for s in plan.sources]
        self._exact_gains = np.array(exact_gains) if exact else None
        self._values = np.empty((len(scales), 0), dtype=np.int32)

    def take(self, count: int) -> NDArray:
        """The next `count` samples, one row for each source. The next call overwrites them."""
        if count != self._values.shape[1]:
            self._values = np.empty((len(self._scales), count), dtype=np.int32)
        self._draw(self._state, self._held, self._scales, self._values)
        return self._values if self._exact_gains is None else self._values * self._exact_gains


_CHUNK = 512
_MIDDLES = 0x0080_0080_0080_0080


@cache
def _drawer(thermals: int, flickers: int) -> Callable[..., None]:
    """The generator runs a sample at a time; the sources are then cut out in vectors."""

    @kernel
    def draw(
        state: NDArray[np.uint64],
        held: NDArray[np.uint64],
        scales: NDArray[np.int32],
        values: NDArray[np.int32],
    ) -> None:
        u, i = np.uint64, np.int32
        word, total, count, seed = state
        top, middle = u(1) << u(len(held) - 1), i(128 * len(held))
        words, totals = np.empty(_CHUNK, np.uint64), np.empty(_CHUNK, np.uint64)
        word_fields, total_fields = words.view(np.uint16), totals.view(np.uint16)
        for first in range(0, values.shape[1], _CHUNK):
            size = min(_CHUNK, values.shape[1] - first)
            for n in range(size):
                words[n] = word
                if flickers:
                    totals[n] = total
                    count += u(1)
                    octave = trailing_zeros(count | top)
                    fresh = word >> u(64 - 8 * flickers)
                    if flickers > 2:
                        fresh = (fresh | fresh << u(16)) & u(0x0000_FFFF_0000_FFFF)
                    fresh = (fresh | fresh << u(8)) & u(0x00FF_00FF_00FF_00FF) ^ u(_MIDDLES)
                    total += fresh - held[octave]
                    held[octave] = fresh
                word ^= word << u(13)
                word ^= word >> u(7)
                word = word ^ seed ^ word << u(17)
            for source in range(thermals):
                row, gain, shift = values[source, first:], scales[source, 0], scales[source, 1] & 31
                for n in range(size):
                    fields = word_fields[u(4 * n + source)]
                    pairs = i((fields & 0x0F0F) + (fields >> 4 & 0x0F0F))
                    row[n] = i(i((pairs & 0xFF) + (pairs >> 8) - 30) * gain) >> shift
            for lane in range(flickers):
                source = thermals + lane
                row, gain, shift = values[source, first:], scales[source, 0], scales[source, 1] & 31
                for n in range(size):
                    row[n] = i(i(total_fields[u(4 * n + lane)] - middle) * gain) >> shift
        state[0], state[1], state[2] = word, total, count

    return draw
