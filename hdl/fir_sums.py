"""A decimating FIR filter that keeps its unfinished sums in place of its inputs."""

from amaranth.hdl import Cat, Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.memory import Memory

from neuroadc.hdl.fir import Fir, clamp
from neuroadc.hdl.stage import stage_ports


class SummingFir(wiring.Component):
    """Gives the outputs of `FirGateware`, sooner, from a RAM with a word for each `ratio` taps.

    Each input is added to every sum that it is part of, one in each clock. The last input of an
    output also moves the other sums up a place.
    """

    def __init__(self, plan: Fir) -> None:
        self.plan = plan
        super().__init__(stage_ports(plan.input_bits, plan.output_bits))

    def elaborate(self, platform: object) -> Module:
        m, plan, ratio = Module(), self.plan, self.plan.ratio
        count = -(-len(plan.taps) // ratio)
        index, phase = Signal(range(count)), Signal(range(ratio), init=ratio - 1)
        padded = plan.taps + (0,) * (ratio << len(index))
        order = (n * ratio + ratio - 1 - p for p in range(ratio) for n in range(1 << len(index)))
        rom = [padded[n] for n in order]
        m.submodules.taps = taps = Memory(shape=signed(plan.tap_bits), depth=len(rom), init=rom)
        m.submodules.sums = sums = Memory(
            shape=signed(plan.sum_bits), depth=count, init=[], attrs={"no_rw_check": 1}
        )
        write, read, tap = sums.write_port(), sums.read_port(), taps.read_port()

        sample, place = Signal.like(self.data_in), Signal.like(index)
        busy, adding, fresh, primed = Signal(), Signal(), Signal(), Signal()
        ends, last = index == count - 1, phase == ratio - 1
        # RAM starts unknown, so the first input starts every sum.
        m.d.sync += [adding.eq(busy), place.eq(index), fresh.eq(~primed | ends & (phase == 0))]
        with m.If(self.valid_in):
            m.d.sync += [sample.eq(self.data_in), busy.eq(1), phase.eq(Mux(last, 0, phase + 1))]
        with m.Elif(busy):
            m.d.sync += [
                index.eq(Mux(ends, 0, index + 1)),
                busy.eq(~ends),
                primed.eq(primed | ends),
            ]

        total = Signal(signed(plan.sum_bits))
        m.d.comb += [
            read.addr.eq(index),
            tap.addr.eq(Cat(index, phase)),
            total.eq(Mux(fresh, plan.half, read.data) + sample * tap.data),
            write.addr.eq(place - last),
            write.data.eq(total),
            write.en.eq(adding & ~self.valid_out),
            self.valid_out.eq(adding & last & (place == 0)),
            self.data_out.eq(clamp(total.shift_right(plan.shift), plan.output_bits)),
        ]
        return m
