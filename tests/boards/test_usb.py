"""The whole instrument with its link on USB, reached on the wires D+ and D-."""

import struct
from contextlib import closing

import numpy as np
import pytest
from amaranth.hdl import DomainRenamer, EnableInserter, Module, Mux, Signal
from usb_host import CLOCK, FAULTS, UsbHost
from wired_board import Wired, compile_wired

import neuroadc
from neuroadc.boards import protocol
from neuroadc.boards.flow.layout import LINK_BYTES, link_factor, plan_layout
from neuroadc.boards.gateware.instrument import Instrument
from neuroadc.boards.gateware.lane_ports import Layout
from neuroadc.boards.table import BOARDS
from neuroadc.frontends.design import frontend_of
from neuroadc.frontends.setup import Setup
from neuroadc.runs import engines

pytestmark = pytest.mark.usefixtures("repeatable_link")

DESIGN = neuroadc.load_design("pipeline")
TONE = neuroadc.tone("700Hz", "0.3V")


class OnOneClock(Wired):
    """Every domain steps on the 48 MHz clock: `usb` on each fourth tick, and `sync` at 25 MHz."""

    def __init__(self, instrument):
        self._due, self._fourth, usb = Signal(), Signal(), instrument.usb
        gated = EnableInserter({"sync": self._due, "usb": self._fourth})(instrument)
        merged = DomainRenamer({"usb": "sync", "usb_io": "sync"})(gated)
        sensed = (usb.d_p.o, usb.d_n.o, usb.d_p.oe, usb.pullup & ~usb.d_p.oe)
        super().__init__(merged, instrument, (usb.d_p.i, usb.d_n.i), sensed)

    def elaborate(self, platform):
        m, phase, ticks = Module(), Signal(range(25)), Signal(2)
        m.submodules.wired = super().elaborate(platform)
        m.d.sync += [
            phase.eq(phase + Mux(phase >= 12, -12, 13)),
            self._due.eq(phase >= 12),
            ticks.eq(ticks + 1),
            self._fourth.eq(ticks == 0),
        ]
        return m


@pytest.fixture(scope="module")
def library():
    return compile_wired(
        OnOneClock(Instrument(frontend_of(DESIGN), Layout(25e6, link="usb"))), False
    )


@pytest.fixture
def host(library, monkeypatch):
    with closing(UsbHost(library)) as host:
        monkeypatch.setattr(host, "close", lambda: None)
        monkeypatch.setattr(engines, "direct_board", lambda *_: host)
        assert host.play([1] * 2000)[-1] & 8, "the pull-up on D+ announces the device"
        host.descriptors = host.enumerate()
        yield host
        monkeypatch.undo()


@pytest.mark.slow
def test_it_enumerates_as_a_serial_device_of_the_standard_class(host):
    device, *rest, serial = host.descriptors
    assert (
        *struct.unpack_from("<HH", device, 8),
        serial[2:].decode("utf-16-le"),
    ) == protocol.USB_DEVICE
    # Communications with the abstract control model, and its data interface.
    assert [tuple(d[5:7]) for d in rest if d[1] == 4] == [(2, 2), (10, 0)]
    assert sorted((d[2] >> 7, d[4]) for d in rest if d[1] == 5 and d[3] == 2) == [(0, 64), (1, 64)]


@pytest.mark.slow
def test_a_run_is_exact_with_packets_lost_and_repeated(host):
    host.risk = {"data": 0.1, "ack": 0.1, "drop": 0.03, "repeat": 0.03}
    source = TONE.with_tone("110Hz", "50mV").with_duration("0.08s")
    with neuroadc.Stream(DESIGN, source, engine="rtl", seed=4) as stream:
        codes = np.concatenate([block.codes for block in stream])
    np.testing.assert_array_equal(codes, neuroadc.run(DESIGN, source, seed=4).codes)
    assert set(+host.faults) == {(way, kind) for way in ("down", "up") for kind in FAULTS}
    assert stream.summary()["retransmissions"] > 0


@pytest.mark.slow
@pytest.mark.exhaustive
def test_the_device_can_send_as_fast_as_the_estimate(host):
    """On a bus that polls without pause. The ring is filled first, as this design is slower."""
    with neuroadc.Stream(DESIGN, TONE.with_duration("1s"), engine="rtl") as stream:
        blocks = iter(stream)
        next(blocks)
        for _ in range(8):  # some traffic, or the device would suspend
            host.play([1] * 100_000)
            host._in(3)
        started, size = host.clocks, 0
        while size < 8000:
            size += 2 * len(next(blocks).codes)
    print(f"{size / (host.clocks - started) * CLOCK:.0f} B/s")
    assert size / (host.clocks - started) * CLOCK > LINK_BYTES["usb"]


def test_the_figures_follow_the_link_and_count_its_overhead():
    frontend = frontend_of(neuroadc.load_design("delta-delta-sigma").replace(channels=16))
    assert plan_layout(frontend, BOARDS["ulx3s-85f"], link="usb").link == "usb"
    up, down = 16 * 20e3 * 2, 16 * 80e3 * 3
    for link, raw, both in (("uart", 300e3, down), ("usb", 1e6, up + down)):
        alone, streamed = (link_factor(Setup(frontend), 16, link, False, s) for s in (False, True))
        assert 0.9 * raw / up < alone < 256 / 268 * raw / up
        assert streamed == pytest.approx(alone * up / both)
