"""The second-order Gm-C loop filter with distributed feedback, and its comparator.

    C1 dx1/dt = Gm1 (u - d) - I2 v        u: input; d: the outer DAC, input-referred
    C2 dx2/dt = Gm2 x1      - I3 v        v: +1 if x2 >= 0 at the clock edge, else -1

All currents are constant over a clock period, so both integrals are exact. Both outputs are
limited to the amplifiers' swing at each clock edge.
"""

from dataclasses import dataclass
from typing import NamedTuple

from amaranth.hdl import Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from neuroadc.analog_models.fixed import limit, limited
from neuroadc.analog_models.loadables import Loadables
from neuroadc.base.kernel import inline


class GmC(NamedTuple):
    """The circuit's values, in SI units."""

    period: float
    gm1: float
    c1: float
    gm2: float
    c2: float
    i2: float
    i3: float
    swing: float


@inline
def exact_gmc_step(
    x1: float, x2: float, error: float, v: float, circuit: GmC
) -> tuple[float, float, bool]:
    """The physical filter over one period, for `error` = u - d in volts: x1, x2, saturated."""
    rise = (circuit.gm1 * error - circuit.i2 * v) * circuit.period / circuit.c1
    x2 += (circuit.gm2 * (x1 + rise / 2) - circuit.i3 * v) * circuit.period / circuit.c2
    x1 += rise
    swing = circuit.swing
    return min(max(x1, -swing), swing), min(max(x2, -swing), swing), max(abs(x1), abs(x2)) > swing


class GmCWords(NamedTuple):
    """The filter with each state scaled so that its integrator's gain is one: no multiplier."""

    feedback1: int
    feedback2: int
    swing1: int
    swing2: int


@dataclass(frozen=True)
class GmCScale:
    """Word lengths: the input's LSB in volts, and the widths that hold the largest swing."""

    lsb: float
    bits: int

    def words(self, circuit: GmC) -> GmCWords:
        """The fixed-point form of `circuit`."""
        volts1 = self.lsb * circuit.gm1 * circuit.period / circuit.c1
        volts2 = volts1 * circuit.gm2 * circuit.period / circuit.c2
        return GmCWords(
            feedback1=round(circuit.i2 * circuit.period / circuit.c1 / volts1),
            feedback2=round(circuit.i3 * circuit.period / circuit.c2 / volts2),
            swing1=round(circuit.swing / volts1),
            swing2=round(circuit.swing / volts2),
        )


class GmCFilter(wiring.Component):
    """One period of the filter in every clock. `decision` and `saturated` come from registers."""

    def __init__(self, loadables: Loadables, scale: GmCScale, error_bits: int) -> None:
        self._words = {
            name: loadables.register(name, scale.bits - 1, common=True) for name in GmCWords._fields
        }
        super().__init__(
            {
                "error": In(signed(error_bits)),
                "x1": Out(signed(scale.bits)),
                "x2": Out(signed(scale.bits)),
                "decision": Out(1),
                "saturated": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        words = self._words
        up = ~self.x2[-1]
        # A one's complement stands for the negative feedback, which saves two adders.
        pull1, pull2 = (Signal.like(self.x1, name=f"pull{index}") for index in (1, 2))
        m.d.comb += [
            pull1.eq(words["feedback1"] ^ Mux(up, -1, 0)),
            pull2.eq(words["feedback2"] ^ Mux(up, -1, 0)),
        ]
        rise = self.error + pull1
        x1, hit1 = limited(m, self.x1 + rise, words["swing1"], "x1")
        x2, hit2 = limited(m, (self.x2 + self.x1 + pull2) + (rise >> 1), words["swing2"], "x2")
        m.d.sync += [self.x1.eq(x1), self.x2.eq(x2), self.saturated.eq(hit1 | hit2)]
        m.d.comb += self.decision.eq(up)
        return m


@inline
def gmc_step(x1: int, x2: int, error: int, words: GmCWords) -> tuple[int, int, bool]:
    """Model of `GmCFilter`: the next x1 and x2, and whether either saturated."""
    flip = ~(x2 >> 63)
    rise = error + (words.feedback1 ^ flip)
    x1, x2 = x1 + rise, x2 + x1 + (words.feedback2 ^ flip) + (rise >> 1)
    if x1 ^ x1 >> 63 > words.swing1 or x2 ^ x2 >> 63 > words.swing2:  # rare, so a branch is fastest
        return limit(x1, words.swing1), limit(x2, words.swing2), True
    return x1, x2, False
