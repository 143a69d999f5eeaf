from dataclasses import replace

import numpy as np
import pytest
from in_process import answer, refusal
from synthetic_runs import make_result

from neuroadc import load_design
from neuroadc.demonstration.scoring import score
from neuroadc.frontends.design import paper_presets
from neuroadc.signals.scenes import SCENES

SCENE = SCENES["stimulation"]
TIMES = np.arange(40_000) / 20e3
PULSES = SCENE.offset + SCENE.amplitude * SCENE.pulses(TIMES)


def scored(volts, **fields):
    return score("", load_design("delta-delta-sigma"), make_result(volts, **fields), SCENE, 0.1)


def test_a_perfect_recorder_shows_all_but_the_spikes_under_pulses():
    take = scored(PULSES + SCENE.neural(TIMES))
    assert [good for _, good in take.verdicts] == [True] * 3
    assert take.spikes_between == 1 and take.spikes_near < 0.7 and take.lfp_error < 0.02
    assert scored(SCENE.neural(TIMES)).spikes_near == 1


def test_what_is_not_there_is_not_seen():
    take = scored(PULSES + replace(SCENE, spikes=0).neural(TIMES))
    assert (take.spikes_between, take.lfp_error < 0.05) == (0, True)
    assert scored(PULSES).lfp_error == pytest.approx(1, abs=0.02)
    noise = np.random.default_rng(0).normal(0, 1e-3, len(TIMES))
    assert scored(PULSES + SCENE.neural(TIMES) + noise).spikes == 0
    assert scored(PULSES + SCENE.neural(TIMES), bits=15).verdicts[0] == ("overloads", False)


def test_refusals_come_before_the_work(tmp_path):
    assert ".html" in refusal("demo", "--out", tmp_path / "demo.png")
    assert "does not exist" in refusal("demo", "--out", tmp_path / "no" / "demo.html")


@pytest.mark.slow
def test_demo(tmp_path):
    found = answer("demo", "--out", page := tmp_path / "demo.html")
    *chips, cancelled = found["designs"]
    assert sorted(chip["design"] for chip in chips) == sorted(paper_presets())
    for chip in chips:
        design = load_design(chip["design"])
        assert chip["overloaded"] > 0 or design.full_scale > SCENE.amplitude
        assert chip["spikes_seen"] < 0.1 or design.band[1] > 1e3
    assert cancelled["spikes_seen_near_pulses"] > 0.9 and cancelled["lfp_error"] < 0.1
    text = page.read_text(encoding="utf-8")
    assert all(name in text for name in paper_presets()) and "Under the artifact" in text
    assert (tmp_path / "demo.png").stat().st_size < 200_000
