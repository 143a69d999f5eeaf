"""An amplifier inside a ΔΣ loop: unit gain, one pole, finite swing.

    y[n] = limit((1 - r) e[n] + r y[n - 1]),    r = exp(-Ts / τ)

`e` is the input less the DAC, with the amplifier's own offset and noise. The fixed-point form keeps
y / (1 - r), which leaves no multiplier between the DAC and the output; what follows is scaled
to match.
"""

from typing import NamedTuple

from amaranth.hdl import Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from neuroadc.analog_models.fixed import limited
from neuroadc.analog_models.loadables import Loadables
from neuroadc.base.kernel import inline

_OPERAND_BITS = 16
_MEMORY_BITS = 15


class AmplifierWords(NamedTuple):
    """`r` and the swing, in fixed point."""

    amplifier_memory: int
    amplifier_swing: int

    @classmethod
    def of(cls, memory: float, swing: float) -> "AmplifierWords":
        """For `r` = `memory`, and a swing in the input's LSBs."""
        return cls(round(memory * (1 << _MEMORY_BITS)), round(swing / (1 - memory)))

    @property
    def bits(self) -> int:
        """Width of the output."""
        return max(self.amplifier_swing.bit_length() + 1, _OPERAND_BITS)

    @property
    def dropped(self) -> int:
        """Low bits of the output that the multiplier does not see."""
        return self.bits - _OPERAND_BITS


@inline
def exact_amplifier_step(y: float, error: float, memory: float, swing: float) -> tuple[float, bool]:
    """The physical amplifier over one period, in volts: its output, and whether it saturated."""
    wanted = error + memory * (y - error)
    return min(max(wanted, -swing), swing), abs(wanted) > swing


class LoopAmplifier(wiring.Component):
    """Sums one term of its input in each of four clocks; `phase` has a bit for each.

    It reads `flicker` in phase 0, `signal` in phase 2, and `dac` and `thermal` in phase 3, at whose
    end `output` changes and in which `saturating` can be high. The thermal noise and the offset
    read then belong to the next sample. `bits` is the width of the four inputs.
    """

    def __init__(
        self, loadables: Loadables, words: AmplifierWords, bits: int, offset_bits: int
    ) -> None:
        self._dropped, self._sum_bits = words.dropped, max(bits, words.bits) + 1
        self._memory = loadables.register("amplifier_memory", _MEMORY_BITS, common=True)
        self._swing = loadables.register("amplifier_swing", words.bits - 1, common=True)
        self._offset = loadables.register("amplifier_offset", signed(offset_bits))
        super().__init__(
            {
                "phase": In(4),
                **{name: In(signed(bits)) for name in ("signal", "dac", "thermal", "flicker")},
                "output": Out(signed(words.bits)),
                "saturating": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        phase, total = self.phase, Signal(signed(self._sum_bits))
        left_over = Signal.like(self.output)
        top = self.output[self._dropped :].as_signed()
        m.d.comb += left_over.eq(top * self._memory >> _MEMORY_BITS - self._dropped)
        term = Mux(
            phase[0] | phase[1],
            Mux(phase[0], self.flicker, left_over),
            Mux(phase[2], self.signal, self.thermal),
        )
        m.d.sync += total.eq(Mux(phase[3], self._offset, total) + term)
        output, hit = limited(m, total - self.dac, self._swing, "amplifier")
        m.d.comb += self.saturating.eq(hit & phase[3])
        with m.If(phase[3]):
            m.d.sync += self.output.eq(output)
        return m


@inline
def amplifier_sum(output: int, error: int, words: AmplifierWords, dropped: int) -> int:
    """Model of `LoopAmplifier`: its next output, before the limit."""
    return error + ((output >> dropped) * words.amplifier_memory >> (_MEMORY_BITS - dropped))
