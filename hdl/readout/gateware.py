"""The readout as one component: framer, FIFO, register file and SPI target."""

from amaranth.hdl import Cat, ClockDomain, DomainRenamer, Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from neuroadc.hdl.readout.crossing import FrameFifo
from neuroadc.hdl.readout.layout import COUNTER_BITS, FLAG_BITS, ReadoutMap
from neuroadc.hdl.readout.registers import RegisterFile, settings_port
from neuroadc.hdl.readout.target import SpiTarget, stored_bits

#: The pins, each with its description.
PINS = {
    "sclk": (In(1), "SPI clock, mode 0 or 3. It may stop, and is unrelated to `clk`."),
    "cs_n": (
        In(1, init=1),
        "SPI select, active low. On a shared bus it also enables `miso`'s pad.",
    ),
    "mosi": (In(1), "From the controller. Read at the rising edge of `sclk`."),
    "miso": (Out(1), "To the controller. Changes at the falling edge of `sclk`."),
    "data_ready": (Out(1), "A frame is waiting. Falls within four clocks of the last one's read."),
}


class Readout(wiring.Component):
    """Codes in on the chip's clock, frames out on an SPI controller's.

    Each `valid` takes the `code` and `flags` of the next channel, from channel 0 up. The clock
    after a frame's last channel must have no `valid`. A frame that finds the FIFO full is lost
    whole, but counted, and the next one that is kept says so.

    Hold whatever makes the codes in reset while `running` is low: only then do the `settings`
    change. Only the chip's reset empties the FIFO, and it needs no `sclk` to do so.
    """

    def __init__(self, plan: ReadoutMap) -> None:
        self.plan = plan
        super().__init__(
            {
                "code": In(signed(plan.code_bits)),
                "flags": In(FLAG_BITS),
                "valid": In(1),
                "running": Out(1),
                "settings": settings_port(plan),
                **{name: member for name, (member, _) in PINS.items()},
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, plan = Module(), self.plan
        m.submodules.fifo = fifo = FrameFifo(stored_bits(plan), plan.channels + 1, plan.depth)
        m.submodules.registers = registers = RegisterFile(plan)
        m.submodules.target = DomainRenamer("transfer")(target := SpiTarget(plan))
        self._clocks(m)
        self._framer(m, fifo)
        m.d.falling += self.miso.eq(target.out)
        m.d.comb += [
            target.mosi.eq(self.mosi),
            target.available.eq(fifo.available),
            target.more.eq(fifo.more),
            target.stored.eq(fifo.read_data),
            target.read_data.eq(registers.read_data),
            fifo.read_index.eq(target.index),
            fifo.pop.eq(target.pop),
            registers.read_address.eq(target.read_address),
            registers.write.eq(target.write),
            registers.write_address.eq(target.write_address),
            registers.write_data.eq(target.write_data),
            self.running.eq(registers.running),
            self.data_ready.eq(fifo.waiting),
        ]
        wiring.connect(m, registers.settings, wiring.flipped(self.settings))
        return m

    def _clocks(self, m: Module) -> None:
        """`sclk` stops between transfers, so its resets are asynchronous."""
        starting = Signal(init=1)  # the chip's reset, free of glitches
        m.d.sync += starting.eq(0)
        m.domains.spi = spi = ClockDomain(async_reset=True, local=True)
        m.domains.transfer = transfer = ClockDomain(async_reset=True, local=True)
        m.domains.falling = falling = ClockDomain(async_reset=True, local=True, clk_edge="neg")
        m.d.comb += [domain.clk.eq(self.sclk) for domain in (spi, transfer, falling)]
        m.d.comb += [
            spi.rst.eq(starting),
            transfer.rst.eq(starting | self.cs_n),
            falling.rst.eq(transfer.rst),
        ]

    def _framer(self, m: Module, fifo: FrameFifo) -> None:
        """Writes the channels' words as they come, then the head, which commits the frame."""
        channels = self.plan.channels
        index = Signal(range(channels + 1), init=1)
        counter = Signal(COUNTER_BITS)
        overrun = Signal()
        had_room = Signal()
        closing = Signal()
        keep = Signal()
        m.d.comb += [
            closing.eq(index == 0),
            keep.eq(Mux(index == 1, fifo.room, had_room) & self.running),
            fifo.write.eq(keep & (self.valid | closing)),
            fifo.write_index.eq(index),
            fifo.write_data.eq(Mux(closing, Cat(counter, overrun), Cat(self.flags, self.code))),
            fifo.commit.eq(keep & closing),
        ]
        with m.If(~self.running):
            m.d.sync += [index.eq(1), counter.eq(0), overrun.eq(0)]
        with m.Elif(closing):
            m.d.sync += [index.eq(1), counter.eq(counter + 1), overrun.eq(~keep)]
        with m.Elif(self.valid):
            m.d.sync += [index.eq(Mux(index == channels, 0, index + 1)), had_room.eq(keep)]
