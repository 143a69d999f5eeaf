"""Refusing at once what cannot fit, and telling how far a long build has come."""

import json
import re
import threading

import pytest
from amaranth.hdl import Fragment

import neuroadc
from neuroadc.boards.flow import bitstream
from neuroadc.boards.flow.layout import plan_layout
from neuroadc.boards.flow.room import Room, block_rams
from neuroadc.boards.flow.watching import placed, routed, watched
from neuroadc.boards.gateware.lane_ports import Layout
from neuroadc.boards.table import BOARDS
from neuroadc.frontends.design import frontend_of


@pytest.mark.parametrize(
    ("width", "depth", "family", "count"),
    [
        (16, 256, "ice40", 1),
        (600, 8, "ice40", 38),
        (8, 4, "ice40", 0),
        (8, 16384, "ecp5", 8),
        (360, 100, "ecp5", 10),
        (600, 16, "ecp5", 0),
    ],
)
def test_block_rams_follow_the_data_sheets(width, depth, family, count):
    assert block_rams(width, depth, family) == count


class StartedError(Exception):
    pass


@pytest.mark.slow
def test_too_many_channels_are_refused_before_any_tool_runs(monkeypatch, tmp_path):
    def start(instrument, *_, **__):
        Fragment.get(instrument, None)
        raise StartedError

    monkeypatch.setattr(bitstream, "place_and_route", start)
    design = neuroadc.load_design("ct-delta-sigma")
    (tmp_path / "top.bin").write_text("an earlier build")
    with pytest.raises(neuroadc.NeuroadcError, match=r"does not fit.* block rams of 30") as error:
        neuroadc.build(design.replace(channels=8), "icebreaker", out=tmp_path)
    report = json.loads((tmp_path / "report.json").read_text())
    assert (report["fits"], report["estimated"]) == (False, True)
    assert not (tmp_path / "top.bin").exists()
    # Each channel's state is about 900 flip-flops, and one channel leaves room for 1400.
    assert re.search(r"holds about (\d+) channel", str(error.value))[1] == "2"
    with pytest.raises(StartedError):
        neuroadc.build(design.replace(channels=2), "icebreaker", out=tmp_path)


@pytest.mark.slow
def test_a_plan_takes_fewer_lanes_and_a_faster_clock_where_more_lanes_would_not_fit():
    """A `tracking-ecog` lane's state alone takes 15 block RAMs, and its tables as many."""
    frontend = frontend_of(neuroadc.load_design("tracking-ecog").replace(channels=512))
    board = BOARDS["ulx3s-85f"]
    room, layout = Room(frontend, board), plan_layout(frontend, board)
    assert (
        max(room.fullness(layout).values()) <= 1 < room.fullness(Layout(25e6, 14, 37))["block_rams"]
    )
    assert layout.clock in board.pipelined_clocks


def test_placing_is_told_as_a_fraction():
    line = "Info: overlap: COMB={}%, FF=52.9%, RAM=46.2%, MUL=28.2%\n"
    assert placed("Info: Packing IOs..\n") is None
    assert placed(line.format(98.0) + line.format(75.0)) == 0.25


def test_routing_is_told_as_a_fraction():
    table = "Info:       1000 |      206        793 |  206   793 | {:9d}|       2.38       2.38|\n"
    rounds = "Info:     iter=1 wires=393450 overused={} overuse=30379 archfail=NA\n"
    assert routed("Info: iter=0 steplen=0.587339 a=1.000000\n") is None
    assert routed(table.format(2000) + table.format(500)) == 0.75
    assert routed(rounds.format(9999) + rounds.format(99)) == pytest.approx(0.5)
    told, heard = [], threading.Event()
    with watched(lambda: rounds.format(0), lambda *step: (told.append(step), heard.set()), 0.001):
        assert heard.wait(60)
    assert told[0] == ("Routing", 1)
