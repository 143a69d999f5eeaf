"""An adaptive canceller of stimulation artifacts, for after the decimator."""

import math
from dataclasses import KW_ONLY, dataclass

from neuroadc.base.errors import DesignError, InputError
from neuroadc.hdl.canceller.arithmetic import KNOTS_PER_SAMPLE, ONE, SAMPLE_BITS, ram_words
from neuroadc.hdl.canceller.machine import REGISTERS, CancellerGateware
from neuroadc.hdl.canceller.model import CancellerModel
from neuroadc.hdl.canceller.program import assemble

_DEPTHS = tuple(64 << n for n in range(8))
_SPARED = 32  # of the depth: the longest period, in samples, is the rest
_FASTEST = 1 / 4  # cycles per sample
_TRIGGERED_WINDOW = 7 / 8  # of the period: the rest shows the baseline, which keeps DC out


def _check_depth(depth: int) -> None:
    if depth not in _DEPTHS:
        raise DesignError(
            f"the canceller's depth must be a power of two from {_DEPTHS[0]} to {_DEPTHS[-1]}, "
            f"not {depth}"
        )


@dataclass(frozen=True)
class CancellerSettings:
    """How a `Canceller` runs: pulses at `frequency` Hz, in samples at `rate`. No frequency is off.

    | `triggered` | `refine` | The phase |
    | --- | --- | --- |
    | no | yes | runs at `frequency`, which may be 5% wrong, and locks to the artifact |
    | no | no | runs at exactly `frequency` |
    | yes | yes | locks to periodic triggers roughly, and to the artifact finely |
    | yes | no | restarts at each trigger: any pattern, up to `frequency`, on the sample clock |

    `adaptation` is the part of the remaining artifact that each pulse teaches the template.
    `depth` is that of the `Canceller`.
    """

    frequency: float | None = None
    rate: float = 1.0
    _: KW_ONLY
    refine: bool = True
    triggered: bool = False
    adaptation: float = 1 / 32
    depth: int = 512

    def __post_init__(self) -> None:
        _check_depth(self.depth)
        if not 1 / 1024 <= self.adaptation <= 1 / 4:
            raise InputError(f"the adaptation must be from 1/1024 to 1/4, not {self.adaptation:g}")
        if self.frequency is None:
            return
        if not 0 < self.frequency <= _FASTEST * self.rate < math.inf:
            raise InputError(
                f"cannot cancel {self.frequency:g} Hz at {self.rate:g} S/s: the frequency must be "
                f"above 0 and at most {_FASTEST * self.rate:g} Hz"
            )
        lowest = self.rate / (self.depth - _SPARED)
        if self.frequency < lowest and not self._restarts:
            raise InputError(
                f"cannot cancel {self.frequency:g} Hz at {self.rate:g} S/s: a depth of "
                f"{self.depth} spans periods down to {lowest:.4g} Hz. Use a "
                "deeper canceller, a lower sample rate, or a trigger with no refinement"
            )

    @property
    def _restarts(self) -> bool:
        return self.triggered and not self.refine

    def ports(self) -> dict[str, int]:
        """The value of each of the gateware's settings."""
        step, knots, adaptation = 0.0, 0, 0.0
        if self.frequency is not None:
            step = self.frequency / self.rate
            most = min(self.depth - _SPARED, ram_words(self.depth) - REGISTERS)
            if self._restarts:
                step = min(max(step / _TRIGGERED_WINDOW, 2 / most), _FASTEST)
            knots = min(most, math.floor(KNOTS_PER_SAMPLE / step))
            adaptation = self.adaptation / (knots * step)
        return {
            "enable": int(self.frequency is not None),
            "triggered": int(self.triggered),
            "refine": int(self.refine),
            "phase_step": round(step * 2**32),
            "knots": knots,
            "adaptation": round(adaptation * ONE),
            # The two DC blockers lead in phase, so a harmonic that aliases to near DC would grow.
            # This is three times the damping that holds it, by the linearised loop gains.
            "damping": math.ceil(0.04 * step**2 * self.adaptation * ONE),
        }


@dataclass(frozen=True)
class Canceller:
    """Subtracts a learnt template, indexed by the phase of stimulation. The output saturates.

    Besides `stage_ports`, the gateware has an input for each of `CancellerSettings.ports()`, and
    `trigger`, which it reads with `valid_in`. While `enable` is low, samples pass unchanged, and
    only then may the other settings change. When it rises, learning starts afresh. The output
    `unsure`, read with `valid_out`, marks a sample that may hold an artifact, or a false one.

    `depth` is the number of 32-bit words of RAM, of which the template has all but 48. Under 256,
    the RAM has twice as many, and the template `depth - 32`.
    """

    bits: int
    _: KW_ONLY
    depth: int = 512

    ratio = 1
    gain = 1.0
    delay = 0.0
    settling = 0

    def __post_init__(self) -> None:
        _check_depth(self.depth)
        if not 2 <= self.bits <= SAMPLE_BITS:
            raise DesignError(f"the canceller takes 2 to {SAMPLE_BITS} bits, not {self.bits}")

    @property
    def input_bits(self) -> int:
        """Width of the signed input."""
        return self.bits

    @property
    def output_bits(self) -> int:
        """Width of the signed output."""
        return self.bits

    @property
    def clocks(self) -> int:
        """The least number of clocks from one sample to the next. The output comes within them."""
        return assemble(self.depth).clocks

    def gateware(self) -> CancellerGateware:
        """A new component."""
        return CancellerGateware(self.bits, self.depth, assemble(self.depth).words)

    def model(self, settings: CancellerSettings | None = None) -> CancellerModel:
        """A new model, in its reset state. With no settings it is off."""
        settings = settings or CancellerSettings()
        if settings.frequency is not None and settings.depth != self.depth:
            raise DesignError(
                f"settings for a depth of {settings.depth} do not suit a canceller of {self.depth}"
            )
        return CancellerModel(self.bits, self.depth, settings.ports())
