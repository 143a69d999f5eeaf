"""A weak third-order nonlinearity, by one multiplier in three clocks and no table."""

from amaranth.hdl import Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.analog_models.loadables import Loadables
from neuroadc.base.kernel import inline

_BITS = 16
#: The term is counted in units of 2 ** _UNIT stimulus LSBs, so it can reach 1/16 of the range.
_UNIT = 4


def cubic_word(cubic: float, full_scale: float) -> int:
    """The load for `cubic * x³`, with x and the term in units of `full_scale` stimulus LSBs."""
    span = 1 << INPUT_BITS - 1
    return round(cubic * span**3 / full_scale**2 / (1 << _UNIT))


class SerialCubic(wiring.Component):
    """`bent` is `word` plus its cubic term, in the third clock after `start`.

    `word` must hold still from `start` until then, and `finish` must come two clocks after `start`.
    """

    def __init__(self, loadables: Loadables, name: str) -> None:
        self._coefficient = loadables.register(name, signed(_BITS), common=True)
        super().__init__(
            {
                "word": In(signed(INPUT_BITS)),
                "start": In(1),
                "finish": In(1),
                "bent": Out(signed(INPUT_BITS + 1)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        x, power = self.word[-_BITS:].as_signed(), Signal(signed(_BITS))
        product = Mux(self.start, x, power) * Mux(self.finish, self._coefficient, x)
        m.d.sync += power.eq(product >> _BITS - 1)
        m.d.comb += self.bent.eq(self.word + (power << _UNIT))
        return m


@inline
def cubed(word: int, coefficient: int) -> int:
    """Model of `SerialCubic`."""
    x = word >> (INPUT_BITS - _BITS)
    cube = (x * x >> (_BITS - 1)) * x >> (_BITS - 1)
    return word + (cube * coefficient >> (_BITS - 1) << _UNIT)
