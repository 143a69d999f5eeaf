"""The one shape that every filter after the modulator has."""

from typing import Protocol

import numpy as np
from amaranth.hdl import signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from numpy.typing import ArrayLike, NDArray

from neuroadc.base.errors import InputError
from neuroadc.base.kernel import kernel

Samples = NDArray[np.int64]


def stage_ports(input_bits: int, output_bits: int) -> dict[str, wiring.Member]:
    """A stage's ports. A word is taken, or given, in each clock in which its strobe is high."""
    return {
        "data_in": In(signed(input_bits)),
        "valid_in": In(1),
        "data_out": Out(signed(output_bits)),
        "valid_out": Out(1),
    }


def checked_samples(samples: ArrayLike, bits: int) -> Samples:
    """`samples` for a model, which like the gateware would wrap what does not fit `bits`."""
    words = np.asarray(samples)
    if words.ndim != 1 or (words.size and words.dtype.kind not in "iu"):
        raise InputError(
            f"a model takes one channel of integers, not {words.dtype} of the shape {words.shape}"
        )
    words = np.ascontiguousarray(words, dtype=np.int64)
    if _used_bits(words) >> bits - 1:
        raise InputError(f"samples from {words.min()} to {words.max()} exceed {bits} signed bits")
    return words


@kernel
def _used_bits(words: Samples) -> int:
    used = 0
    for index in range(len(words)):
        used |= words[index] ^ words[index] >> 63
    return used


class StageModel(Protocol):
    """The bit-exact model of a stage. It keeps its state, so block size changes nothing."""

    def process(self, samples: Samples) -> Samples:
        """The outputs for `samples`: number `k` comes with input `(k + 1) * ratio - 1`."""


class Stage(Protocol):
    """The plan of a filter: its figures, its gateware and its model."""

    @property
    def input_bits(self) -> int:
        """Width of the signed input."""

    @property
    def output_bits(self) -> int:
        """Width of the signed output."""

    @property
    def ratio(self) -> int:
        """Inputs for each output."""

    @property
    def gain(self) -> float:
        """Output codes for each input code, at DC."""

    @property
    def delay(self) -> float:
        """Output `k` is centred on input `k * ratio - delay`."""

    @property
    def settling(self) -> int:
        """Outputs after reset that still show the empty filter."""

    def gateware(self) -> wiring.Component:
        """A new component with `stage_ports`. Output `k` is out before output `k + 1` is due."""

    def model(self) -> StageModel:
        """A new model, in its reset state."""
