"""Channels that share a datapath by time give the codes of channels that do not."""

import numpy as np
import pytest
from amaranth.hdl import Fragment, Module, Signal
from amaranth.sim import Simulator

import neuroadc
import neuroadc.runs.engines
from neuroadc.base.errors import DesignError
from neuroadc.boards.flow.layout import plan_layout, realtime_factor
from neuroadc.boards.gateware.emulator import Layout
from neuroadc.boards.gateware.instrument import Instrument
from neuroadc.boards.gateware.lane import Lane
from neuroadc.boards.gateware.sharing import SHALLOW, TimeShared, delayed
from neuroadc.boards.table import BOARDS
from neuroadc.frontends.design import frontend_of
from neuroadc.sim.virtual_board.compiled import VirtualBoard, compile_instrument


@pytest.fixture
def on_layout(monkeypatch):
    """Makes the `rtl` engine use a given layout, and gives the list of boards that it opens."""

    def use(design, layout):
        library, boards = compile_instrument(Instrument(frontend_of(design), layout)), []

        def open_board(*_):
            boards.append(VirtualBoard(library, layout.clock))
            return boards[-1]

        monkeypatch.setattr(neuroadc.runs.engines, "virtual_board", open_board)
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


CASES = [
    pytest.param(
        "ct-delta-sigma",
        {"channels": 5, "cancel": "900Hz", "canceller_depth": 64},
        2,
        3,
        marks=pytest.mark.slow,
    ),
    *(
        pytest.param(preset, {"channels": channels}, lanes, slots, marks=pytest.mark.exhaustive)
        for preset, channels, lanes, slots in (
            ("delta-delta-sigma", 4, 2, 2),
            ("tracking-ecog", 35, 2, 18),
            ("ccia-delta-sigma", 4, 1, 4),
            ("bandpass-pipeline", 3, 1, 3),
        )
    ),
]


@pytest.mark.parametrize(("preset", "keys", "lanes", "slots"), CASES)
def test_shared_channels_are_bit_exact_and_apart(on_layout, preset, keys, lanes, slots):
    design = neuroadc.load_design(preset).replace(keys)
    layout = Layout(12e6, lanes, slots)
    boards = on_layout(design, layout)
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
    if preset == "ct-delta-sigma":
        for outputs in (100, 500):
            neuroadc.run(design, tone.with_duration(outputs / quiet.rate), engine="rtl")
        measured = 400 / quiet.rate / ((boards[-1].clocks - boards[-2].clocks) / layout.clock)
        assert measured == pytest.approx(realtime_factor(frontend_of(design), layout), rel=0.1)


@pytest.mark.parametrize("clocks", [0, 1, 2, 3, SHALLOW, SHALLOW + 1, SHALLOW + 2, 52])
def test_a_delay_line_of_each_kind_counts_only_the_clocks_that_advance(clocks):
    m, value, advance = Module(), Signal(8), Signal()
    m.d.sync += Signal().eq(advance)  # a line of no length has no clock of its own
    late, rng = delayed(m, value, clocks, advance), np.random.default_rng(clocks)

    async def bench(context):
        taken = [0] * clocks
        for word, moves in zip(rng.integers(256, size=300), rng.random(300) < 0.7, strict=True):
            context.set(value, int(word))
            context.set(advance, bool(moves))
            assert context.get(late) == [*taken, word][-1 - clocks]
            await context.tick()
            taken += [word] * int(moves)

    simulator = Simulator(m)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()


@pytest.mark.parametrize("preset", neuroadc.presets())
def test_no_data_can_put_a_channel_out_of_step(preset):
    """A shared lane follows the data through the gateware, and refuses if it reaches a strobe."""
    frontend = frontend_of(neuroadc.load_design(preset).replace(canceller=True))
    assert Fragment.get(Lane(frontend, slots=2), None).subfragments


def test_a_strobe_that_follows_the_data_is_refused():
    m, word, strobe = Module(), Signal(4), Signal()
    m.d.sync += strobe.eq(word == 3)
    with pytest.raises(AssertionError, match="strobe can differ"):
        Fragment.get(TimeShared(m, 2, Signal(), Signal(), varying=[word], alike=[strobe]), None)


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
