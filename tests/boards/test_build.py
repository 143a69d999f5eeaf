import json
import subprocess
import sys

import pytest

import neuroadc
from neuroadc.boards.flow import bitstream

#: What each family's configuration logic looks for at the start of a bitstream.
PREAMBLES = {"icebreaker": b"\x7e\xaa\x99\x7e", "ulx3s-85f": b"\xff\xff\xbd\xb3"}


def build_bitstream(*arguments, folder):
    command = [sys.executable, "-m", "build_bitstream", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=folder, check=False)


@pytest.mark.slow
@pytest.mark.parametrize("board", PREAMBLES)
def test_a_bitstream_meets_timing_at_real_time_and_is_cached(board, tmp_path):
    first = build_bitstream("delta-delta-sigma", "--board", board, "--json", folder=tmp_path)
    assert first.returncode == 0, first.stderr
    folder, report = tmp_path / "build" / f"delta-delta-sigma-{board}", json.loads(first.stdout)
    assert report == json.loads((folder / "report.json").read_text())
    assert report["timing_met"] and report["fmax_mhz"] >= report["clock_mhz"] >= 10.24
    assert 1 <= report["realtime_factor"] <= report["clock_mhz"] / 10.24
    assert report["link_realtime_factor"] == pytest.approx(300e3 / (2 * 20e3), rel=0.1)
    assert PREAMBLES[board] in (folder / report["bitstream"]).read_bytes()[:256]
    assert "Max frequency" in (folder / "nextpnr.log").read_text()

    other_die = ("--ideal", "--set", "dem=tree", "--out", "again")
    second = build_bitstream("delta-delta-sigma", "--board", board, *other_die, folder=tmp_path)
    assert second.returncode == 0 and "Placing" not in second.stderr
    assert json.loads((tmp_path / "again" / "report.json").read_text()) == report


def fake_tools(monkeypatch, tmp_path, *, cells, ns):
    """Stands in for place-and-route, with these logic cells and a slowest path of `ns`."""
    folder = tmp_path / "routed"
    folder.mkdir()
    (folder / "top.tim").write_text(f"Info: ICESTORM_LC: {cells}/ 5280 {cells // 53}%\n")
    fmax = {"clk": {"achieved": 1e3 / ns, "constraint": 12}}
    (folder / "timing.json").write_text(json.dumps({"fmax": fmax}))
    for name in ("top.rpt", "top.bin"):
        (folder / name).write_text("new")
    monkeypatch.setattr(bitstream, "place_and_route", lambda *_, **__: folder)
    monkeypatch.setattr(bitstream, "Instrument", lambda *_: type("Top", (), {"pins": None}))
    monkeypatch.setattr(bitstream, "describe", lambda *_: (b"hash", None))


@pytest.mark.parametrize(
    ("cells", "ns", "reason"),
    [
        (6000, 50, "6000 logic cells of 5280. Reduce `channels`"),
        (4000, 100, "reaches 10.0 MHz and is clocked at 12 MHz. Reduce"),
    ],
)
def test_a_failed_build_says_why_and_leaves_no_bitstream(monkeypatch, tmp_path, cells, ns, reason):
    fake_tools(monkeypatch, tmp_path, cells=cells, ns=ns)
    (tmp_path / "top.bin").write_text("old")
    with pytest.raises(neuroadc.NeuroadcError, match=reason):
        neuroadc.build("delta-delta-sigma", "icebreaker", out=tmp_path)
    assert not (tmp_path / "top.bin").exists()
    assert json.loads((tmp_path / "report.json").read_text())["timing_met"] is False


@pytest.mark.parametrize(
    ("reached", "placements"),
    [([12], 1), ([11.9, 11, 12.1], 3), ([11] * 5, 5), ([9], 1)],
)
def test_only_a_near_miss_is_placed_afresh(monkeypatch, tmp_path, reached, placements):
    ran = []
    monkeypatch.setattr(bitstream, "run_tool", lambda command, *_: ran.append(tuple(command)))
    monkeypatch.setattr(bitstream, "reached_mhz", lambda *_: {"system": reached[len(ran) - 2]})
    bitstream._run_tools(
        [["yosys"], ["nextpnr"], ["pack"]], tmp_path, {"system": 12e6}, lambda *_: None
    )
    assert len(set(ran[1:-1])) == len(ran) - 2 == placements
    assert ran[-1] == ("yowasp-pack",)


def test_program_calls_the_loader_or_says_how_to_get_it(monkeypatch, tmp_path):
    fake_tools(monkeypatch, tmp_path, cells=4000, ns=30)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(neuroadc.NeuroadcError, match="apt install openfpgaloader"):
        neuroadc.build("delta-delta-sigma", "icebreaker", out=tmp_path, program=True)
    loader = tmp_path / "openFPGALoader"
    loader.write_text('#!/bin/sh\necho "$@"\n')
    loader.chmod(0o755)
    neuroadc.build("delta-delta-sigma", "icebreaker", out=tmp_path, program=True)
    log = tmp_path / "openFPGALoader.log"
    assert log.read_text() == "-b ice40_generic --write-flash --verify top.bin\n"
    (tmp_path / "routed" / "top.bit").write_text("new")
    for how, flags in (("program", ""), ("flash", " --write-flash --verify")):
        neuroadc.build("tracking-ecog", "ulx3s-25f", out=tmp_path, **{how: True})
        assert log.read_text() == f"-b ulx3s{flags} top.bit\n"
    for said in ("Wait for CDONE FAIL", "Fail", "Verification failed at 0x100"):
        loader.write_text(f"#!/bin/sh\necho Erasing; echo {said}\n")
        with pytest.raises(neuroadc.NeuroadcError, match=f"not loaded: it said '{said}'.*cable"):
            neuroadc.build("delta-delta-sigma", "icebreaker", out=tmp_path, program=True)
