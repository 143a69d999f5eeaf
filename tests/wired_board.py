"""A virtual board with more pins than its UART's, which a test drives clock by clock."""

import ctypes

import numpy as np
from amaranth.hdl import Cat, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from neuroadc.sim.virtual_board.compiled import VirtualBoard, compile_instrument

PLAY = """
// For each clock: sets the pins before its edge, and reads them. The UART runs on meanwhile.
EXPORT size_t harness_play(Harness *harness, size_t clocks, uint8_t *pins, uint8_t *out) {
    auto &top = harness->top;
    size_t count = 0;
    harness->one_pass &= !%d;
    for (size_t n = 0; n < clocks; n++) {
        top.p_drive.set(pins[n]);
        count += harness_run(harness, 1, out + count);
        pins[n] = top.p_sense.get<uint8_t>();
    }
    return count;
}
"""


class Wired(wiring.Component):
    """`inner`, with some of its inputs as the bits of `drive`, and outputs as those of `sense`."""

    def __init__(self, inner, uart, driven, sensed):
        self._parts = inner, uart, driven, sensed
        super().__init__({"rx": In(1, init=1), "tx": Out(1), "drive": In(8), "sense": Out(8)})

    def elaborate(self, platform):
        m, (inner, uart, driven, sensed) = Module(), self._parts
        m.submodules.inner = inner
        m.d.comb += [uart.rx.eq(self.rx), self.tx.eq(uart.tx)]
        m.d.comb += [Cat(driven).eq(self.drive), self.sense.eq(Cat(sensed))]
        return m


def compile_wired(top, other_clocks):
    return compile_instrument(top, more=PLAY % other_clocks)


class WiredBoard(VirtualBoard):
    """It runs only in `play`. What its UART sends meanwhile gathers in `heard`."""

    def __init__(self, library, clock):
        super().__init__(library, clock)
        pointer, size = ctypes.c_void_p, ctypes.c_size_t
        self._library.harness_play.argtypes = [pointer, size, pointer, ctypes.c_char_p]
        self._library.harness_play.restype = size
        self.heard = bytearray()

    def play(self, levels):
        """`sense` after each clock, for these values of `drive`."""
        pins = np.array(levels, dtype=np.uint8)
        out = ctypes.create_string_buffer(len(pins) + 1)
        count = self._library.harness_play(self._harness, len(pins), pins.ctypes.data, out)
        self.heard += out.raw[:count]
        self.clocks += len(pins)
        return pins
