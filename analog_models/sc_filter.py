"""A second-order feed-forward switched-capacitor loop filter, high-pass or low-pass.

    A(z) = s k z⁻¹ / (1 - s z⁻¹)        s = -1: poles at fs/2;  s = +1: poles at DC
    X(z) = (A² + 2 A + s z⁻¹) Y(z)

The last term is the tracking path: `y` sampled once more and turned to the next sample's polarity.
Both stages' outputs are limited to the amplifiers' swing.
"""

from typing import NamedTuple

from amaranth.hdl import Module, Mux, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from neuroadc.analog_models.fixed import limit, limited
from neuroadc.analog_models.loadables import Loadables
from neuroadc.base.kernel import inline

_WEIGHT_BITS = 15
_WEIGHT_FRACTION = 13


class ScFilter(NamedTuple):
    """The circuit: the capacitor ratio `k`, the sign `s`, and the swing in volts."""

    gain: float
    sign: float
    swing: float


@inline
def exact_sc_step(
    x1: float, x2: float, y: float, circuit: ScFilter
) -> tuple[float, float, float, bool]:
    """The physical filter over one period, in volts: both stages, the sum `x`, saturated."""
    x1, x2 = circuit.sign * (x1 + circuit.gain * y), circuit.sign * (x2 + circuit.gain * x1)
    saturated = max(abs(x1), abs(x2)) > circuit.swing
    x1 = min(max(x1, -circuit.swing), circuit.swing)
    x2 = min(max(x2, -circuit.swing), circuit.swing)
    return x1, x2, circuit.sign * y + 2 * x1 + x2, saturated


class ScWords(NamedTuple):
    """The filter with each stage scaled to a gain of one, and `x` divided by 2k.

    The stages then need no multiplier, so their poles are exact, and only the comparators see the
    rounding in x = s weight_y y + x1 + weight_x2 x2.
    """

    high_pass: int
    weight_y: int
    weight_x2: int
    swing1: int
    swing2: int

    @classmethod
    def of(cls, circuit: ScFilter, lsb: float) -> "ScWords":
        """The fixed-point form of `circuit`, for a `y` whose LSB is so many volts."""
        k, unit = circuit.gain, 1 << _WEIGHT_FRACTION
        return cls(
            high_pass=int(circuit.sign < 0),
            weight_y=round(unit / (2 * k)),
            weight_x2=round(unit * k / 2),
            swing1=round(circuit.swing / k / lsb),
            swing2=round(circuit.swing / k**2 / lsb),
        )


class ScFilterGateware(wiring.Component):
    """One period in two steps: the first stage with `first`, then the second with `second`.

    `y` is read, and `x` is valid, with `first`. `x` lacks `coarse` low bits. `x2` runs a sample
    ahead, before its factor s. `saturating` is high in a step whose stage hits its swing.
    """

    def __init__(self, loadables: Loadables, words: ScWords, y_bits: int, coarse: int) -> None:
        self._coarse = coarse
        bits1, bits2 = words.swing1.bit_length(), words.swing2.bit_length()
        widths = ScWords(1, _WEIGHT_BITS, _WEIGHT_BITS, bits1, bits2)
        self._words = {
            name: loadables.register(name, bits, common=True)
            for name, bits in widths._asdict().items()
        }
        super().__init__(
            {
                "first": In(1),
                "second": In(1),
                "y": In(signed(y_bits)),
                "x1": Out(signed(bits1 + 1)),
                "x2": Out(signed(bits2 + 1)),
                "x": Out(signed(max(bits2, y_bits) + 3 - coarse)),
                "saturating": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        words, coarse = self._words, self._coarse
        # A one's complement stands for s = -1. Its error is constant, so far from the band.
        flip = Mux(words["high_pass"], -1, 0)
        x1, hit1 = limited(m, self.x1 + self.y, words["swing1"], "x1")
        x2, hit2 = limited(m, (self.x2 ^ flip) + self.x1, words["swing2"], "x2")
        with m.If(self.first):
            m.d.sync += self.x1.eq(x1 ^ flip)
        with m.If(self.second):
            m.d.sync += self.x2.eq(x2)
        direct, late = (
            value[coarse:].as_signed() * words[weight] >> _WEIGHT_FRACTION
            for value, weight in ((self.y, "weight_y"), (self.x2, "weight_x2"))
        )
        m.d.comb += [
            self.x.eq((direct + late + (x1 >> coarse)) ^ flip),
            self.saturating.eq(self.first & hit1 | self.second & hit2),
        ]
        return m


@inline
def sc_step(
    x1: int, x2: int, y: int, words: ScWords, coarse: int
) -> tuple[int, int, int, bool, bool]:
    """Model of `ScFilterGateware`: the next x1 and x2, `x`, and whether each stage saturated."""
    flip = -words.high_pass
    first = limit(x1 + y, words.swing1)
    direct = (y >> coarse) * words.weight_y >> _WEIGHT_FRACTION
    late = (x2 >> coarse) * words.weight_x2 >> _WEIGHT_FRACTION
    wanted = (x2 ^ flip) + (first ^ flip)
    second = limit(wanted, words.swing2)
    x = (direct + late + (first >> coarse)) ^ flip
    return first ^ flip, second, x, first != x1 + y, second != wanted
