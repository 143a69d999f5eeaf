"""An instrument on a board's clocks and pins."""

from typing import Any

from amaranth.hdl import Elaboratable, Module
from amaranth.lib import io

from neuroadc.boards.flow.headers import connect_pins, hold_high
from neuroadc.boards.gateware.clocking import add_clocks
from neuroadc.boards.gateware.copies import definitions
from neuroadc.boards.gateware.lane_ports import Layout
from neuroadc.boards.table import Board

Pins = dict[str, str] | None


class Top(Elaboratable):
    """`pins` gives the header pin of each of the instrument's own."""

    def __init__(self, instrument: Any, board: Board, layout: Layout, pins: Pins) -> None:
        self._instrument, self._board, self._layout, self._pins = instrument, board, layout, pins

    def elaborate(self, platform: Any) -> Module:
        m, on_usb = Module(), self._layout.link == "usb"
        add_clocks(m, platform, self._board.family, self._layout.clock, on_usb)
        hold_high(m, platform, self._board)
        m.submodules.instrument = instrument = self._instrument
        for name, text in definitions(getattr(instrument, "parts", {})).items():
            platform.add_file(name, text)
        m.submodules.led = led = io.Buffer("o", platform.request("led", 0, dir="-"))
        m.d.comb += led.o.eq(instrument.running)
        if on_usb:
            socket = platform.request("usb", 0, dir="-")
            m.submodules.pullup = pullup = io.Buffer("o", socket.pullup)
            m.d.comb += pullup.o.eq(instrument.usb.pullup)
            for name in ("d_p", "d_n"):
                m.submodules[name] = pad = io.Buffer("io", getattr(socket, name))
                wire = getattr(instrument.usb, name)
                m.d.comb += [wire.i.eq(pad.i), pad.o.eq(wire.o), pad.oe.eq(wire.oe)]
        else:
            uart = platform.request("uart", 0, dir="-")
            m.submodules.rx = rx = io.Buffer("i", uart.rx)
            m.submodules.tx = tx = io.Buffer("o", uart.tx)
            m.d.comb += [instrument.rx.eq(rx.i), tx.o.eq(instrument.tx)]
        if self._pins:
            connect_pins(m, platform, self._board, instrument.pins, self._pins)
        return m
