"""`neuroadc selftest`, on virtual boards with faults put in."""

import json

import pytest
from faulty_line import FaultyLine
from in_process import call, refusal

import neuroadc
from neuroadc.base.progress import silent
from neuroadc.boards.host.driver import Driver
from neuroadc.frontends.design import frontend_of
from neuroadc.runs import engines

pytestmark = pytest.mark.usefixtures("repeatable_link")

DESIGN = "delta-delta-sigma"


@pytest.fixture
def selftest(tmp_path, monkeypatch):
    """Gives the exit status, the checks that failed by name, and what was printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, line=None):
        if line:
            board = engines.virtual_board(frontend_of(neuroadc.load_design(DESIGN)), None, silent)
            port = line(board)
            port.now = getattr(port, "now", board.now)
            monkeypatch.setattr(engines, "virtual_board", lambda *_: port)
        status, out, _ = call("selftest", *(arguments or (DESIGN, "--engine", "rtl")))
        report = json.loads((tmp_path / "neuroadc-selftest.json").read_text())
        assert report["passed"] == (status == 0) and len(report["checks"]) == 5
        return status, {c["name"]: c for c in report["checks"] if not c["passed"]}, out

    return run


@pytest.mark.slow
def test_a_good_board_passes(selftest):
    status, failed, out = selftest()
    assert (status, failed) == (0, {})
    assert "all 200 codes" in out and "All passed" in out


@pytest.mark.slow
def test_a_wrong_bitstream_is_to_be_rebuilt(selftest):
    status, failed, out = selftest("pipeline", "--engine", "rtl", line=lambda board: board)
    assert (status, list(failed)) == (1, ["identity", "link rate", "link errors", "codes"])
    assert "built from another design" in failed["identity"]["found"]
    assert "To do: rebuild it: python -m build_bitstream pipeline" in out


@pytest.mark.slow
def test_a_noisy_link_needs_another_cable_though_its_codes_are_right(selftest):
    status, failed, _ = selftest(line=lambda board: FaultyLine(board, 1, 8000, kinds=["flip"]))
    assert status == 1 and set(failed) - {"link rate"} == {"link errors"}
    assert "shielded cable" in failed["link errors"]["advice"]


@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_slow_link_is_told_of_the_latency_timer(selftest):
    def slow(board):
        line = FaultyLine(board)
        line.now, line.low_latency = lambda: 2 * board.now(), False
        return line

    status, failed, _ = selftest(line=slow)
    assert (status, list(failed)) == (1, ["link rate"])
    assert "latency timer" in failed["link rate"]["advice"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("times", "advice"),
    [(9, "rebuild it with this"), pytest.param(1, "lower --clock", marks=pytest.mark.exhaustive)],
)
def test_one_wrong_code_is_found(selftest, monkeypatch, times, advice):
    real, left = Driver.run, [times]

    def run(self, stimulus, count, *more, **options):
        start = 0
        for codes, flags in real(self, stimulus, count, *more, **options):
            if count == 100 and start <= 61 < start + len(codes) and left[0]:
                codes[61 - start] ^= 1
                left[0] -= 1
            start += len(codes)
            yield codes, flags

    monkeypatch.setattr(Driver, "run", run)
    status, failed, _ = selftest()
    assert (status, list(failed)) == (1, ["codes"])
    assert "1 of 100 differ" in failed["codes"]["found"]
    assert "sample 61 of channel 0" in failed["codes"]["found"]
    assert advice in failed["codes"]["advice"]


def test_a_missing_port_is_a_failure_with_a_report(selftest, tmp_path):
    status, failed, out = selftest(DESIGN, "--port", tmp_path / "ttyUSB9")
    assert status == 1 and len(failed) == 5
    assert "To do: is the board plugged in?" in out


def test_only_engines_with_a_link_can_be_tested(tmp_path):
    options = ("--engine", "model", "--out", tmp_path / "r.json")
    assert "--engine board or rtl" in refusal("selftest", DESIGN, *options)
