"""The one shape that every filter after the modulator has."""

from typing import Protocol

import numpy as np
from amaranth.hdl import signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from numpy.typing import NDArray

Samples = NDArray[np.int64]


def stage_ports(input_bits: int, output_bits: int) -> dict[str, wiring.Member]:
    """A stage's ports. A word is taken, or given, in each clock in which its strobe is high."""
    return {
        "data_in": In(signed(input_bits)),
        "valid_in": In(1),
        "data_out": Out(signed(output_bits)),
        "valid_out": Out(1),
    }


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
