"""The instrument: all that goes into a bitstream, behind its pins."""

from typing import Any

from amaranth.hdl import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from neuroadc.base.extras import require
from neuroadc.boards.gateware.emulator import Emulator
from neuroadc.boards.gateware.lane_ports import Layout
from neuroadc.boards.gateware.link import Link
from neuroadc.boards.gateware.stand_in import BuiltIn, StandIn
from neuroadc.boards.gateware.uart import Uart
from neuroadc.boards.protocol import BAUD
from neuroadc.frontends.frontend import Frontend


class Instrument(wiring.Component):
    """The link and the emulator behind it, which with `built_in` stands in for the chip.

    The link is on `rx` and `tx`, or else on the pins of `usb`. `running` is for an LED. `pins` is
    None, or the wires that go to a header. `parts` are to be defined beside it.
    """

    def __init__(self, frontend: Frontend, layout: Layout, built_in: BuiltIn | None = None) -> None:
        self.usb: Any = None
        if layout.link == "usb":
            require("luna", "usb", "--link usb")
            from neuroadc.boards.gateware.usb import UsbSerial

            self.usb = UsbSerial(layout.clock)
        self._line = self.usb or Uart(layout.clock, BAUD)
        self._emulator = StandIn(built_in, layout) if built_in else Emulator(frontend, layout)
        self._distant = layout.distance > 0
        self.pins, self.parts = self._emulator.pins, self._emulator.parts
        super().__init__({"rx": In(1, init=1), "tx": Out(1, init=1), "running": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.link = link = Link(self._line)
        m.submodules.emulator = emulator = self._emulator
        wiring.connect(m, link.down, emulator.down)
        if self._distant:  # the way from many lanes to the link's RAM is too long for one clock
            m.d.comb += emulator.up.ready.eq(link.up.ready)
            with m.If(link.up.ready | link.restart):
                m.d.sync += link.up.valid.eq(emulator.up.valid & ~link.restart)
                m.d.sync += link.up.payload.eq(emulator.up.payload)
        else:
            wiring.connect(m, emulator.up, link.up)
        if not self.usb:
            m.d.comb += [self._line.rx.eq(self.rx), self.tx.eq(self._line.tx)]
        m.d.comb += [
            link.stalls.eq(emulator.stalls),
            emulator.restart.eq(link.restart),
            emulator.full.eq(link.full),
            self.running.eq(emulator.running),
        ]
        return m
