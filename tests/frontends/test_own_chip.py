"""A chip in one page of Python, as its author meets it."""

import json
import pickle
import shutil
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from in_process import answer, call, refusal
from open_loop import design_of
from stepped_channel import differences

import neuroadc
from neuroadc.boards.gateware.lane import describe
from neuroadc.frontends.design import frontend_of
from neuroadc.frontends.setup import Setup

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_chip.py"
TONE = neuroadc.tone("1kHz", "300mV").with_duration("0.5s")


@pytest.fixture
def chip(tmp_path):
    return Path(shutil.copy(EXAMPLE, tmp_path))


def changed(chip, old, new):
    """The file with that change, and the line of it."""
    text = chip.read_text(encoding="utf-8")
    assert old in text
    chip.write_text(text.replace(old, new), encoding="utf-8")
    return f"line {text[: text.index(old)].count(chr(10)) + 1}"


def test_the_example_is_one_page_with_no_word_in_it():
    text = EXAMPLE.read_text(encoding="utf-8")
    assert len(text.splitlines()) <= 120
    assert not any(word in text for word in ("numba", "<<", ">>", "bits=", "pin("))


def test_it_has_the_noise_that_theory_gives_a_second_order_loop():
    design = neuroadc.load_design(EXAMPLE).ideal()
    shaped = 0.125**2 / 12 * np.pi**4 / (5 * 64**5)
    found = neuroadc.measure(neuroadc.run(design, TONE, raw=True)).sndr_db
    assert found == pytest.approx(10 * np.log10(0.3**2 / 2 / shaped), abs=2)
    noisy = neuroadc.run(design.replace(thermal_noise="2uV/rtHz"), TONE)
    assert neuroadc.measure(noisy).noise_rms == pytest.approx(2e-6 * np.sqrt(2e3), rel=0.06)


def test_float_follows_the_model_and_matching_helps():
    design = neuroadc.load_design(EXAMPLE)
    model, exact, unmatched = (
        neuroadc.measure(neuroadc.run(one, TONE, engine=engine)).sndr_db
        for one, engine in (
            (design, "model"),
            (design, "float"),
            (design.replace(dem="off"), "model"),
        )
    )
    assert exact == pytest.approx(model, abs=0.5)
    assert model > unmatched + 15


@pytest.mark.slow
def test_the_gateware_is_bit_exact_and_one_bitstream_runs_every_die():
    design = neuroadc.load_design(EXAMPLE)
    words = (np.linspace(0, 7e6, 120) * np.sin(np.arange(120) / 9))[:, None].astype(np.int32)
    assert differences(Setup(frontend_of(design), 3, direct=True), words) == {}
    others = (design.ideal(), design.replace(mismatch="3%", thermal_noise="1uV/rtHz", dem="off"))
    assert {describe(frontend_of(one))[0] for one in others} == {describe(frontend_of(design))[0]}


@pytest.mark.slow
def test_the_commands_take_the_file(chip, tmp_path):
    assert (
        answer("sweep", chip, "--dies", 2, "--amplitude", "300mV", "--duration", "0.1s")["dies"]
        == 2
    )
    checked = answer("cosim", chip, "--simulator", "icarus", "--duration", "1ms")
    assert checked["passed"]
    assert Path(answer("export", chip, "--out", tmp_path / "rtl")["verilog"]).exists()
    assert [s["name"] for s in answer("designs", chip, "--explain")["states"]] in (
        ["x1", "x2"],
        ["x2", "x1"],
    )
    assert "the input reaches it" in call("designs", chip, "--explain")[1]


@pytest.mark.exhaustive
def test_it_runs_on_the_virtual_board_and_builds(chip, tmp_path):
    model, rtl = (
        neuroadc.run(chip, TONE.with_duration("30ms"), engine=e) for e in ("model", "rtl")
    )
    np.testing.assert_array_equal(rtl.codes, model.codes)
    report = neuroadc.build(chip, "icebreaker", out=tmp_path / "build")
    assert report["timing_met"]
    assert report["realtime_factor"] >= 1


def test_a_result_opens_without_the_file_and_never_runs_it(chip, tmp_path):
    design = neuroadc.load_design(chip).replace(mismatch="2%")
    assert pickle.loads(pickle.dumps(design)) == design
    neuroadc.save_result(neuroadc.run(design, TONE), tmp_path / "r.npz")
    chip.write_text("raise SystemError('this must not run')")
    stored = neuroadc.load_result(tmp_path / "r.npz").design
    assert (stored["mismatch"], stored.band, stored.channels) == (0.02, (0, 2e3), 1)
    assert answer("measure", tmp_path / "r.npz")["sndr_db"] > 70
    (tmp_path / "kept.toml").write_text(stored.to_toml(), encoding="utf-8")
    assert "name own_chip.py itself" in refusal("export", tmp_path / "kept.toml", "--out", tmp_path)
    (tmp_path / "sly.toml").write_text(f"architecture = {json.dumps(str(chip))}")
    assert "there is no architecture" in refusal("designs", tmp_path / "sly.toml")


def test_a_package_adds_an_architecture(chip, tmp_path, monkeypatch):
    (info := tmp_path / "theirs-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: theirs\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[neuroadc.architectures]\ngmc = own_chip:GmcConverter\n"
    )
    (tmp_path / "mine.toml").write_text('architecture = "gmc"\nmismatch = "0.5%"\n')
    monkeypatch.syspath_prepend(tmp_path)
    assert neuroadc.load_design("gmc")["mismatch"] == 0.01
    assert neuroadc.load_design(tmp_path / "mine.toml")["mismatch"] == 0.005
    del sys.modules["own_chip"]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('c.state("x2", self.swing)', 'c.state("second")', "the state `second` needs a swing"),
        ('c.wire("select")', 'c.wire("selects")', "nothing drives the wire `selects`"),
        ('c.state("x2", self.swing)', 'c.state("x2", 1e9)', "`x2` needs a word of 4"),
        ("speed * (x1 - 1.5 * dac)", "x1 * x2", "not linear in `x"),
        ('c.drive("decisions"', 'c.drive("decision"', "has no input `decision`"),
    ],
)
def test_a_wrong_circuit_gets_one_message_with_its_name_and_line(chip, old, new, said):
    line = changed(chip, old, new)
    message = refusal("run", chip)
    assert f"own_chip.py, {line}: " in message
    assert said in message


def test_an_algebraic_loop_is_named(chip):
    latched = textwrap.indent('with c.on(c.wire("compare")):\n', " " * 8)
    changed(chip, latched, "        if True:\n")
    line = changed(
        chip,
        'c.drive("decisions", c.compare(x2,',
        'c.drive("decisions", c.compare(x2.chopped(c.wire("select")[0]),',
    )
    message = refusal("run", chip)
    assert f"{line}: an algebraic loop, " in message
    assert "`decisions`" in message
    assert "`select`" in message


def test_a_back_end_input_that_nothing_drives_is_named(chip):
    changed(chip, '{"matching": self.dem == "dwa"}', "{}")
    assert "nothing drives the back-end's input `matching`" in refusal("run", chip)


@pytest.mark.parametrize(
    "old", ["ELEMENTS = 8", "step = self.converter().lsb", "m = Module()", "return Logic("]
)
def test_an_exception_shows_the_users_traceback_alone(chip, old):
    line = changed(chip, old, f"1 / 0; {old}")
    message = refusal("run", chip)
    assert f'own_chip.py", {line}' in message
    assert "ZeroDivisionError" in message
    assert all("own_chip.py" in row for row in message.splitlines() if "File " in row)


def test_a_circuit_that_does_not_sample_once_in_each_sample_is_refused():
    def twice(c):
        with c.on(c.wire("b")):
            c.drive("said", c.input() >= 0)

    with pytest.raises(neuroadc.NeuroadcError, match=r"again after sampling|once in a sample"):
        neuroadc.run(design_of(twice), neuroadc.tone(100, 0.5))
