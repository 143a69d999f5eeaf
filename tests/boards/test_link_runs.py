"""Whole runs of the instrument, through the driver, on a line with faults."""

from collections import Counter

import numpy as np
import pytest
from faulty_line import FaultyLine

import neuroadc
from neuroadc.base.errors import LinkError
from neuroadc.base.progress import silent
from neuroadc.boards.host import connection
from neuroadc.frontends.design import frontend_of
from neuroadc.recordings import open_writer
from neuroadc.runs import engines
from neuroadc.sim.virtual_board import compiled as virtual_board

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("repeatable_link")]

DESIGN = "delta-delta-sigma"
GENERATED = neuroadc.tone("3kHz", "20mV").with_duration("1ms")
STREAMED = GENERATED.with_tone("700Hz", "5mV").with_offset("30mV")


@pytest.fixture(scope="module")
def new_board():
    """Makes boards without elaborating the instrument again for each."""
    with pytest.MonkeyPatch.context() as patch:
        real = virtual_board.VirtualBoard
        patch.setattr(virtual_board, "VirtualBoard", lambda *arguments: arguments)
        arguments = engines.virtual_board(frontend_of(neuroadc.load_design(DESIGN)), None, silent)
    return lambda **options: real(*arguments, **options)


@pytest.fixture
def plug_in(monkeypatch):
    return lambda line: monkeypatch.setattr(engines, "direct_board", lambda *_: line)


@pytest.mark.parametrize("wanted", [20, pytest.param(1000, marks=pytest.mark.exhaustive)])
def test_faults_and_baud_error_change_no_sample(new_board, plug_in, wanted):
    faults, seed = Counter(), 0
    while faults.total() < wanted or seed < 2:
        seed += 1
        board = new_board(baud_error=(0, 0.02, -0.02)[seed % 3])
        plug_in(line := FaultyLine(board, seed, spacing=1000, rubbish=100))
        # Raw codes outrun the link and fill the board's ring; a streamed input starves it.
        raw = bool(seed % 2)
        source = GENERATED.with_duration("1.2ms") if raw else STREAMED.with_duration("8ms")
        with neuroadc.Stream(DESIGN, source, engine="rtl", seed=seed, raw=raw) as stream:
            blocks = list(stream)
        model = neuroadc.run(DESIGN, source, seed=seed, raw=raw)
        np.testing.assert_array_equal(np.concatenate([b.codes for b in blocks]), model.codes)
        np.testing.assert_array_equal(np.concatenate([b.flags for b in blocks]), model.flags)
        assert stream.summary()["retransmissions"] > 0
        assert stream.summary()["stalls"] > 0
        faults += line.faults
    print(f"{faults.total()} faults in {seed} runs")


class Dead:
    def send(self, data):
        pass

    def receive(self, wait=True):
        return b""

    def close(self):
        pass


@pytest.mark.parametrize("mishap", ["reset", "power cut", "noise"])
def test_a_mishap_in_mid_run_leaves_an_error_and_true_samples(
    new_board, plug_in, mishap, tmp_path, monkeypatch
):
    monkeypatch.setattr(connection, "SILENCE", 0.3)
    plug_in(line := FaultyLine(new_board(), kinds=["flip"]))
    source = GENERATED.with_duration("5ms")
    stream = neuroadc.Stream(DESIGN, source, engine="rtl", raw=True)
    message = "damages nearly every frame" if mishap == "noise" else "stopped answering"
    with pytest.raises(LinkError, match=message):
        with open_writer(tmp_path / "out.npz", stream.info) as writer, stream:
            for number, block in enumerate(stream):
                writer.write(block)
                if number == 3 and mishap == "noise":
                    line.spacing = 5
                elif number == 3:
                    line.board.close()
                    line.board = new_board() if mishap == "reset" else Dead()
    kept, model = neuroadc.load_result(writer.kept), neuroadc.run(DESIGN, source, raw=True)
    assert not kept.complete
    assert 0 < len(kept.codes) < len(model.codes)
    np.testing.assert_array_equal(kept.codes, model.codes[: len(kept.codes)])
