"""Channels that share a datapath by time give the codes of channels that do not."""

import numpy as np
import pytest

import neuroadc
import neuroadc.runs.engines
from neuroadc.base.errors import DesignError
from neuroadc.boards.flow.layout import plan_layout, realtime_factor
from neuroadc.boards.gateware.instrument import Instrument
from neuroadc.boards.gateware.lane_ports import Layout
from neuroadc.boards.table import BOARDS
from neuroadc.frontends.design import frontend_of
from neuroadc.sim.virtual_board.compiled import VirtualBoard, compile_instrument
from neuroadc.sim.virtual_board.direct import DirectBoard


@pytest.fixture
def on_layout(monkeypatch):
    """Makes the `rtl` engine use a given layout, and gives the list of boards that it opens.

    With `line` they are whole instruments, compiled by Yosys.
    """

    def use(design, layout, line):
        frontend, boards = frontend_of(design), []
        library = line and compile_instrument(Instrument(frontend, layout))

        def open_board(*_):
            boards.append(
                VirtualBoard(library, layout.clock) if line else DirectBoard(frontend, layout)
            )
            return boards[-1]

        monkeypatch.setattr(neuroadc.runs.engines, "direct_board", open_board)
        return boards

    return use


def inputs(design, channels, outputs):
    """A different tone on a different offset for each channel."""
    rate = 8 * design.band[1]
    times = np.arange(round(outputs * rate / design.facts["output_rate"]))[:, None] / rate
    order = np.arange(channels)
    waves = np.sin(2 * np.pi * times * design.band[1] / (2 + order)) + (order - 1) / channels
    return 0.3 * design.full_scale * waves, rate


def assert_same(design, source, **options):
    model, rtl = (neuroadc.run(design, source, engine=e, **options) for e in ("model", "rtl"))
    np.testing.assert_array_equal(rtl.codes, model.codes)
    np.testing.assert_array_equal(rtl.flags, model.flags)
    return rtl


CANCELLING = {"cancel": "900Hz", "canceller_depth": 64}
SLOW, EXHAUSTIVE = pytest.mark.slow, pytest.mark.exhaustive
CASES = [
    pytest.param(
        "ct-delta-sigma", {"channels": 5, **CANCELLING}, Layout(12e6, 2, 3), True, marks=SLOW
    ),
    pytest.param("delta-delta-sigma", {"channels": 3}, Layout(25e6, 3, 1), False, marks=SLOW),
    pytest.param("tracking-ecog", {"channels": 35}, Layout(60e6, 2, 18), False, marks=SLOW),
    *(
        pytest.param(preset, {"channels": layout.slots, **keys}, layout, False, marks=EXHAUSTIVE)
        for preset in neuroadc.presets()
        for keys, layout in (({}, Layout(40e6, 1, 5)), ({"canceller": True}, Layout(80e6, 1, 18)))
    ),
]


@pytest.mark.parametrize(("chip", "keys", "layout", "line"), CASES)
def test_shared_channels_are_bit_exact_and_apart(on_layout, chip, keys, layout, line):
    design = neuroadc.load_design(chip).replace(keys)
    boards = on_layout(design, layout, line)
    volts, rate = inputs(design, design.channels, 80)
    quiet = assert_same(design, neuroadc.array(volts, rate), seed=3)
    assert len({column.tobytes() for column in quiet.codes.T}) == design.channels

    # Overloading one channel changes no code of another.
    volts[:, 1] *= 5
    loud = assert_same(design, neuroadc.array(volts, rate), seed=3)
    assert (loud.codes != quiet.codes).any(axis=0).tolist() == [
        c == 1 for c in range(design.channels)
    ]

    # A subset, from the board's own generator, is those channels of the whole.
    tone = neuroadc.tone(design.band[1] / 3, design.full_scale / 2)
    short = tone.with_duration(300 / design.modulator_rate)
    subset = assert_same(design, short, capture=[0, design.channels - 1], raw=True)
    np.testing.assert_array_equal(
        subset.codes, neuroadc.run(design, short, raw=True).codes[:, [0, -1]]
    )

    # The speed that a build reports is the speed at which the gateware runs.
    if line:
        for outputs in (100, 500):
            neuroadc.run(design, tone.with_duration(outputs / quiet.rate), engine="rtl")
        measured = 400 / quiet.rate / ((boards[-1].clocks - boards[-2].clocks) / layout.clock)
        assert measured == pytest.approx(realtime_factor(frontend_of(design), layout), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "channels", "outputs"),
    [("delta-delta-sigma", 48, 20), ("ct-delta-sigma", 128, 30), ("tracking-ecog", 512, 18)],
)
def test_the_largest_layouts_at_real_time_are_bit_exact(preset, channels, outputs):
    design = neuroadc.load_design(preset).replace(channels=channels)
    layout = plan_layout(frontend_of(design), BOARDS["ulx3s-85f"])
    assert realtime_factor(frontend_of(design), layout) >= 1
    assert neuroadc.runs.engines._layout(frontend_of(design), None) == layout
    tone = neuroadc.tone(design.band[1] / 3, design.full_scale / 2)
    short = tone.with_duration(outputs / design.facts["output_rate"])
    codes = assert_same(design, short, capture=[0, channels // 2 + 1, channels - 1]).codes
    assert len({column.tobytes() for column in codes.T}) == 3


def test_channels_have_their_own_dies_and_do_not_depend_on_their_number():
    source = neuroadc.tone("1kHz", "10mV").with_duration("5ms")
    design = neuroadc.load_design("delta-delta-sigma")
    two, five = (neuroadc.run(design.replace(channels=n), source).codes for n in (2, 5))
    np.testing.assert_array_equal(five[:, :2], two)
    assert len({column.tobytes() for column in five.T}) == 5


@pytest.mark.parametrize(
    ("preset", "channels", "board"),
    [
        ("delta-delta-sigma", 1, "icebreaker"),
        ("delta-delta-sigma", 16, "ulx3s-85f"),
        ("ct-delta-sigma", 64, "ulx3s-85f"),
        ("tracking-ecog", 256, "ulx3s-85f"),
    ],
)
def test_the_planned_layout_has_the_clocks_for_real_time(preset, channels, board):
    design = neuroadc.load_design(preset).replace(channels=channels)
    layout = plan_layout(frontend_of(design), BOARDS[board])
    assert layout.lanes * layout.slots >= channels
    assert layout.clock >= layout.slots * design.facts["system_clock"]


def test_more_lanes_than_channels_are_refused():
    frontend = frontend_of(neuroadc.load_design("delta-delta-sigma").replace(channels=3))
    with pytest.raises(DesignError, match="1 to 3 lanes, not 4"):
        plan_layout(frontend, BOARDS["ulx3s-85f"], lanes=4)
