import json
from contextlib import ExitStack, closing

import numpy as np
import pytest

import neuroadc
from neuroadc.boards.flow.bitstream import place_and_route
from neuroadc.boards.flow.layout import plan_layout
from neuroadc.boards.gateware.instrument import Instrument
from neuroadc.boards.table import find_board
from neuroadc.frontends.design import frontend_of
from neuroadc.runs.engines import Hardware
from neuroadc.runs.software import Software
from neuroadc.runs.stream import Stream, stimulus_of
from neuroadc.sim.virtual_board.netlist import netlist_board

pytestmark = pytest.mark.slow
exhaustive = pytest.mark.exhaustive

#: The preset whose bitstream CI builds anyway.
USUAL = "delta-delta-sigma"


def netlist_of(design, clock=None):
    """The file of the netlist for the iCEBreaker, and its clock."""
    frontend, board = frontend_of(design), find_board("icebreaker")
    layout = plan_layout(frontend, board, None, clock)
    folder = place_and_route(Instrument(frontend, layout), board, layout)
    return folder / "top.json", layout.clock


def codes_and_flags(design, source, netlist, **options):
    """What the host driver gets from the netlist after power-on, and what the model gives."""
    with ExitStack() as stack:
        port = stack.enter_context(closing(netlist_board(*netlist)))
        stimulus = stimulus_of(Stream(design, source, **options))
        engines = Hardware(stimulus, stack, port, ""), Software(stimulus, stack, exact=False)
        found, expected = (
            np.hstack([(block.codes, block.flags) for block in engine.blocks(lambda words: None)])
            for engine in engines
        )
    assert len(np.unique(expected[0])) > 4
    return found, expected


def two_tones(design, clocks=12_000):
    """They pass full scale together, and the host has to stream them."""
    (low, high), frontend = design.band, frontend_of(design)
    samples = max(clocks / frontend.emulator_clocks, 20 * frontend.ratio)
    source = neuroadc.tone(low + (high - low) / 3.3, 0.8 * design.full_scale)
    source = source.with_tone(low + (high - low) / 7.1, 0.5 * design.full_scale)
    return source.with_duration(samples / design.modulator_rate)


@pytest.mark.parametrize(
    ("preset", "clock"),
    [
        *(
            pytest.param(p, None, marks=() if p == USUAL else exhaustive)
            for p in neuroadc.presets()
        ),
        pytest.param(USUAL, 18e6, marks=exhaustive, id="behind a PLL"),
    ],
)
def test_the_netlist_gives_the_models_codes(preset, clock):
    design = neuroadc.load_design(preset)
    streamed = two_tones(design)
    generated = neuroadc.tone(sum(design.band) / 2, 0.7 * design.full_scale)
    generated = generated.with_duration(streamed._duration / 4)
    netlist = netlist_of(design, clock)
    np.testing.assert_array_equal(*codes_and_flags(design, streamed, netlist, seed=8))
    np.testing.assert_array_equal(*codes_and_flags(design, generated, netlist, seed=9, raw=True))


@exhaustive
def test_a_miswired_multiplier_changes_the_codes(tmp_path):
    design = neuroadc.load_design(USUAL)
    file, clock = netlist_of(design)
    netlist = json.loads(file.read_text())
    for cell in netlist["modules"]["top"]["cells"].values():
        if cell["type"] == "SB_MAC16":
            cell["connections"]["A"][7] = "0"
    (tmp_path / "top.json").write_text(json.dumps(netlist))
    found, expected = codes_and_flags(design, two_tones(design), (tmp_path / "top.json", clock))
    assert found.shape == expected.shape
    assert (found[0] != expected[0]).any()
