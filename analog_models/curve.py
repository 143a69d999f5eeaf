"""A static nonlinearity of any shape, as a loadable piecewise-linear curve."""

from collections.abc import Callable

import numpy as np
from amaranth.hdl import Module, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from numpy.typing import NDArray

from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.analog_models.loadables import Loadables
from neuroadc.base.errors import DesignError
from neuroadc.base.kernel import inline

_SEGMENTS = 256
_SEGMENT_BITS = INPUT_BITS - 8


def curve_table(
    error: Callable[[NDArray[np.float64]], NDArray[np.float64]], keys: str
) -> NDArray[np.int32]:
    """For each segment, the error at its start and its rise across the segment.

    `error` maps an input word to what the curve adds to it. `keys` names the design keys that
    shape it, for the message if it is too steep. Rows are in the order of the word's top byte.
    """
    starts = np.arange(_SEGMENTS).astype(np.int8).astype(np.float64) * (1 << _SEGMENT_BITS)
    low, high = np.round(error(starts)), np.round(error(starts + (1 << _SEGMENT_BITS)))
    if np.abs(high - low).max() >= 1 << (_SEGMENT_BITS - 1):
        raise DesignError(f"{keys} change the gain by more than 50%, the emulator's limit")
    return np.stack([low, high - low], axis=1).astype(np.int32)


def curve_loads(name: str, table: NDArray[np.int32]) -> dict[str, NDArray[np.int32]]:
    """The values for a `Curve` of this name."""
    return {f"{name}_start": table[:, 0], f"{name}_rise": table[:, 1]}


class Curve(wiring.Component):
    """`bent` is `word` plus the curve's error there, two clocks later, and zero until then."""

    def __init__(self, loadables: Loadables, name: str) -> None:
        self._start = loadables.table(f"{name}_start", signed(INPUT_BITS), _SEGMENTS)
        self._rise = loadables.table(f"{name}_rise", signed(_SEGMENT_BITS), _SEGMENTS)
        super().__init__({"word": In(signed(INPUT_BITS)), "bent": Out(signed(INPUT_BITS + 1))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        (start_index, start), (rise_index, rise) = self._start, self._rise
        word, ready = Signal.like(self.word), Signal()
        m.d.comb += [index.eq(self.word[_SEGMENT_BITS:]) for index in (start_index, rise_index)]
        m.d.sync += [word.eq(self.word), ready.eq(1)]
        with m.If(ready):
            along = word[1:_SEGMENT_BITS]
            m.d.sync += self.bent.eq(word + start + (rise * along >> len(along)))
        return m


@inline
def bend(word: int, table: NDArray[np.int32]) -> int:
    """Model of `Curve`, without its delay."""
    segment = np.uint8(word >> _SEGMENT_BITS)
    along = (word & ((1 << _SEGMENT_BITS) - 1)) >> 1
    return word + table[segment, 0] + (table[segment, 1] * along >> (_SEGMENT_BITS - 1))
