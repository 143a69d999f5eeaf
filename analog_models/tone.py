"""A sine wave from a coupled-form oscillator, which needs no table and does not decay.

x += e y,  y -= e x,  with e = 2 sin(π f / rate)
"""

import math
from typing import NamedTuple

import numpy as np
from amaranth.hdl import Cat, Module, Mux, Signal, signed
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import Out
from numpy.typing import NDArray

from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.analog_models.loadables import Loadables, Loads
from neuroadc.base.kernel import inline, kernel

_GUARD = 16
_PITCH_BITS, _STATE_BITS = 32, INPUT_BITS + _GUARD
#: The first state's place in the table of bits.
_START_AT = 64
#: Clocks that `ToneGenerator` needs for each word.
TONE_CLOCKS = 2 * (_PITCH_BITS + 1) + 1


class ToneWords(NamedTuple):
    """The generator's registers. It gives `offset` plus a sine that starts at zero, rising."""

    tone_pitch: int
    tone_start: int
    tone_offset: int

    @classmethod
    def of(cls, frequency: float, amplitude: float, offset: int = 0) -> "ToneWords":
        """For `frequency` as a fraction of the word rate, under 1/2, and `amplitude` in LSBs."""
        pitch = min(round(math.sin(math.pi * frequency) * 2**_PITCH_BITS), 2**_PITCH_BITS - 1)
        return cls(pitch, round(amplitude * math.cos(math.pi * frequency) * 2**_GUARD), offset)

    def loads(self) -> Loads:
        """The values for `tone_registers`."""
        pitch = [self.tone_pitch >> bit & 1 for bit in range(_START_AT)]
        start = [self.tone_start >> bit & 1 for bit in range(_STATE_BITS)]
        return {"tone_bits": pitch + start, "tone_offset": self.tone_offset}


def tone_registers(loadables: Loadables) -> tuple[Signal, Signal, Signal]:
    """A table's index and its data, and the offset.

    The pitch and the first state are read a bit at a time, so a RAM holds them for no logic.
    """
    return (
        *loadables.table("tone_bits", 1, _START_AT + _STATE_BITS, common=True),
        loadables.register("tone_offset", signed(INPUT_BITS), common=True),
    )


class ToneGenerator(wiring.Component):
    """Gives `words`, one for each `TONE_CLOCKS` at most, with one bit-serial multiplier."""

    def __init__(self, registers: tuple[Signal, Signal, Signal]) -> None:
        self._index, self._bit, self._offset = registers
        super().__init__({"words": Out(stream.Signature(signed(INPUT_BITS)))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # The two states trade places after each product, so one datapath updates both.
        target, factor = (Signal(signed(_STATE_BITS), name=name) for name in ("target", "factor"))
        product = Signal(signed(len(target) + 1))
        # The table answers a clock late, so `ahead` names the next bit.
        ahead, second = Signal(range(_START_AT)), Signal()
        m.d.comb += self._index.eq(ahead)
        m.d.comb += self.words.payload.eq((target >> _GUARD) + self._offset)
        with m.FSM():
            with m.State("START"):
                m.d.comb += self._index.eq(Cat(ahead, 1))
                m.d.sync += [factor.eq(Cat(factor[1:], self._bit)), ahead.eq(ahead + 1)]
                with m.If(ahead == _STATE_BITS):
                    m.d.sync += ahead.eq(0)
                    m.next = "OFFER"
            with m.State("OFFER"):
                m.d.comb += self.words.valid.eq(1)
                with m.If(self.words.ready):
                    m.d.sync += ahead.eq(1)
                    m.next = "MULTIPLY"
            with m.State("MULTIPLY"):
                partial = Mux(self._bit, factor, 0)
                m.d.sync += [product.eq((product >> 1) + partial), ahead.eq(ahead + 1)]
                with m.If(ahead == _PITCH_BITS):
                    m.d.sync += ahead.eq(0)
                    m.next = "ADD"
            with m.State("ADD"):
                m.d.sync += [
                    factor.eq(target + (product ^ Mux(second, -1, 0))),
                    target.eq(factor),
                    product.eq(0),
                    second.eq(~second),
                ]
                with m.If(second):
                    m.next = "OFFER"
                with m.Else():
                    m.d.sync += ahead.eq(1)
                    m.next = "MULTIPLY"
        return m


class ToneModel:
    """Model of `ToneGenerator`."""

    def __init__(self, words: ToneWords) -> None:
        self._words = words
        self._state = np.array([0, words.tone_start], dtype=np.int64)

    def take(self, count: int) -> NDArray[np.int64]:
        """The next `count` words."""
        out = np.empty(count, dtype=np.int64)
        _oscillate(self._state, self._words.tone_pitch, self._words.tone_offset, out)
        return out


@inline
def _times(pitch: int, value: int) -> int:
    """floor(pitch * value / 2 ** 31), in two parts that each fit 64 bits."""
    return (pitch * (value >> 20) + (pitch * (value & 0xFFFFF) >> 20)) >> (_PITCH_BITS - 21)


@kernel
def _oscillate(state: NDArray[np.int64], pitch: int, offset: int, out: NDArray[np.int64]) -> None:
    x, y = state
    for n in range(len(out)):
        out[n] = (x >> _GUARD) + offset
        x += _times(pitch, y)
        y += ~_times(pitch, x)
    state[0], state[1] = x, y
