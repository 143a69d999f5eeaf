"""The decimators of many channels, with their arithmetic shared where that is smaller."""

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from neuroadc.hdl.cic import Cic, CicGateware
from neuroadc.hdl.decimator import Decimator
from neuroadc.hdl.fir import FirGateware
from neuroadc.hdl.stage import Stage


class Aligner(wiring.Component):
    """Holds each channel's word until all have one, and then gives them with one `valid_out`.

    A channel that falls a whole word behind does not hold up the rest: its last word is given
    again, marked `stale`. Each port has a field for each channel, channel 0 in the low bits.
    """

    def __init__(self, channels: int, bits: int) -> None:
        self._bits = bits
        super().__init__(
            {
                "data_in": In(channels * bits),
                "valid_in": In(channels),
                "data_out": Out(channels * bits),
                "stale": Out(channels),
                "valid_out": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, fresh = Module(), Signal.like(self.valid_in)
        m.d.comb += [
            self.valid_out.eq(fresh.all() | (fresh & self.valid_in).any()),
            self.stale.eq(~fresh),
        ]
        m.d.sync += fresh.eq(Mux(self.valid_out, 0, fresh) | self.valid_in)
        for channel, valid in enumerate(self.valid_in):
            field = slice(channel * self._bits, (channel + 1) * self._bits)
            with m.If(valid):
                m.d.sync += self.data_out[field].eq(self.data_in[field])
        return m


def lanes_for(stage: Stage, channels: int, spacing: int, spare: int) -> list[int]:
    """How many of `channels` share each decimator, if inputs come `spacing` clocks apart.

    After a round of outputs, `spare` clocks are left before the next.
    """
    cic, clocks = (
        stage.cic if isinstance(stage, Decimator) else stage,
        stage.ratio * spacing - spare,
    )
    most = 1
    if isinstance(cic, Cic):
        most = min(cic.ratio * spacing - spacing, clocks)
        if isinstance(stage, Decimator):
            most = min(most, (clocks - 1) // (stage.fir.clocks - 1))
        else:
            # In words, an adder or a register being one: a channel's own combs, or its place in
            # the queue and its share of one set.
            combs = 2 * (cic.order - 1)
            size = min(most, channels)
            most = size if size * 1.5 + combs < size * (3 if cic.shares_combs else combs) else 1
    count = -(-channels // max(most, 1))
    return [(channels + lane) // count for lane in range(count)]


class DecimatorBank(wiring.Component):
    """`stage` for the channels of all `lanes`, whose inputs come together.

    The channels of a lane share the CIC's counter and combs, and the FIR filter's multiplier, taps
    and accumulator. Each gets the codes that `stage` alone would give, with its bit of `valid_out`.
    """

    def __init__(self, stage: Stage, lanes: list[int]) -> None:
        self._stage, self._lanes, channels = stage, lanes, sum(lanes)
        super().__init__(
            {
                "data_in": In(channels * stage.input_bits),
                "valid_in": In(1),
                "data_out": Out(channels * stage.output_bits),
                "valid_out": Out(channels),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, stage = Module(), self._stage
        words: list[Value] = []
        valids: list[Value] = []
        for number, size in enumerate(self._lanes):
            data = self.data_in[len(words) * stage.input_bits :][: size * stage.input_bits]
            valid = self.valid_in
            for name, part in self._parts(size).items():
                m.submodules[f"{name}{number}"] = part
                m.d.comb += [part.data_in.eq(data), part.valid_in.eq(valid)]
                data, valid = part.data_out, part.valid_out
            words += [data] * size
            if size > 1:
                turn = Signal(range(size), name=f"turn{number}")
                with m.If(valid):
                    m.d.sync += turn.eq(Mux(turn == size - 1, 0, turn + 1))
            valids += [valid & (turn == n) for n in range(size)] if size > 1 else [valid]
        m.d.comb += [self.data_out.eq(Cat(words)), self.valid_out.eq(Cat(valids))]
        return m

    def _parts(self, size: int) -> dict[str, wiring.Component]:
        stage = self._stage
        if size > 1 and isinstance(stage, Decimator):
            return {"cic": CicGateware(stage.cic, size), "fir": FirGateware(stage.fir, size)}
        if size > 1 and isinstance(stage, Cic):
            return {"cic": CicGateware(stage, size)}
        return {"decimator": stage.gateware()}
