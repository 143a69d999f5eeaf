"""All the clocks of a chopper amplifier with an auxiliary path and a duty-cycled servo."""

from amaranth.hdl import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from neuroadc.base.errors import DesignError
from neuroadc.hdl.models import Block, modelled
from neuroadc.hdl.phases import Phase

#: Pre-charging takes one part in this many of a chopping phase.
PRECHARGE_RATIO = 16
#: Chopping periods in a period of the auxiliary path's own chopping.
AUX_RATIO = 4


class ChopperClocks(wiring.Component):
    """Divides the clock into chopping phases of `half_period` clocks each.

    `amp_chop` and `amp_chop_bar` take turns, as do `precharge` and `electrode_on`, with a clock
    between them. `precharge` begins each chopping phase, and `aux_assist` is its first quarter.
    `aux_chop` changes while the chopper is open. `servo_fast` is a trigger in each chopping
    period, and `servo_slow` comes with one in `servo_ratio` of them.

    Each output comes straight from a flip-flop. `phases` is the model: each output's `Phase`.
    """

    def __init__(self, half_period: int = 256, servo_ratio: int = 32) -> None:
        if half_period < 8:
            raise DesignError(f"a chopping phase needs at least 8 clocks, not {half_period}")
        if servo_ratio < AUX_RATIO or servo_ratio.bit_count() != 1:
            raise DesignError(f"`servo_ratio` must be a power of two from 4 up, not {servo_ratio}")
        half, period = half_period, 2 * half_period
        self.half_period, self.servo_ratio = half, servo_ratio
        precharge = max(round(half / PRECHARGE_RATIO), 2)
        self.phases = {
            "amp_chop": Phase(period, 2, half - 1),
            "amp_chop_bar": Phase(period, half + 2, half - 1),
            "precharge": Phase(half, 2, precharge),
            "electrode_on": Phase(half, precharge + 3, half - precharge - 2),
            "aux_assist": Phase(half, 2, max(precharge // 4, 1)),
            "aux_chop": Phase(AUX_RATIO * period, period + 1, AUX_RATIO * half),
            "servo_fast": Phase(period, 1, 1),
            "servo_slow": Phase(servo_ratio * period, 1, 1),
        }
        closed = ("amp_chop_bar", "electrode_on")
        super().__init__({name: Out(1, init=name in closed) for name in self.phases})

    def _model(self, block: Block) -> None:
        for name, phase in self.phases.items():
            block.phase(getattr(self, name), phase)

    @modelled
    def elaborate(self, platform: object) -> Module:
        m = Module()
        clock, turn = Signal(range(self.half_period)), Signal(range(2 * self.servo_ratio))
        last, opening = clock == self.half_period - 1, clock == 0
        m.d.sync += [
            clock.eq(Mux(last, 0, clock + 1)),
            turn.eq(turn + last),
            self.servo_fast.eq(opening & ~turn[0]),
            self.servo_slow.eq(opening & (turn == 0)),
            self.aux_chop.eq(turn[1] ^ turn[2]),
        ]
        with m.If(opening):
            m.d.sync += [self.amp_chop.eq(0), self.amp_chop_bar.eq(0), self.electrode_on.eq(0)]
        with m.Elif(clock == 1):
            m.d.sync += [self.amp_chop.eq(~turn[0]), self.amp_chop_bar.eq(turn[0])]
            m.d.sync += [self.precharge.eq(1), self.aux_assist.eq(1)]
        with m.Elif(~self.precharge):
            m.d.sync += self.electrode_on.eq(1)
        for name in ("precharge", "aux_assist"):
            with m.If(clock == 1 + self.phases[name].length):
                m.d.sync += getattr(self, name).eq(0)
        return m
