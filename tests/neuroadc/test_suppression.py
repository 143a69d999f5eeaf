"""What a run says of its canceller."""

import numpy as np
import pytest

import neuroadc
from neuroadc.frontends.design import frontend_of
from neuroadc.frontends.setup import Setup
from neuroadc.runs.suppression import Suppression

DESIGN = neuroadc.load_design("tracking-ecog").replace(cancel=130)


def artifact(seconds, rate, frequency=127.3):
    times = np.arange(round(seconds * rate))[:, None] / rate
    return times, 0.1 * np.sin(2 * np.pi * frequency * times)


@pytest.mark.parametrize("preset", ["tracking-ecog", "delta-delta-sigma"])
def test_a_known_suppression_is_measured_in_each_channel(preset):
    setup = Setup(frontend_of(neuroadc.load_design(preset).replace(cancel=130)), channels=(0, 1, 2))
    judge, period = Suppression(setup, ("a", "b", "c")), 128 / 130
    before = artifact(6, setup.word_rate)[1] * [1, 1, 0] / setup.frontend.spec.input_lsbs[0]
    times, after = artifact(6, setup.rate)
    after = after * np.where(times < 2 * period, 1, [0.01, 0.5, 0]) / setup.lsb
    for words, codes in zip(np.array_split(before, 7), np.array_split(after, 7), strict=True):
        judge.watch(np.rint(words[..., None]).astype(np.int32))
        judge.add(neuroadc.Block(np.rint(codes).astype(np.int32), np.zeros(codes.shape, np.uint8)))
    a, b, c = judge.channels
    assert a["frequency"] == pytest.approx(127.3, abs=0.02)
    assert (a["suppression_db"], b["suppression_db"]) == pytest.approx((40, 6.02), abs=0.1)
    assert (a["cancelled_from"], b["cancelled_from"]) == (pytest.approx(2 * period), None)
    assert c["frequency"] is None
    assert "is not cancelled: in its worst channel, b, it ends 6 dB lower" in judge.notes()[0]


@pytest.mark.parametrize(
    ("seconds", "given", "said"),
    [
        (6, 127.3, "and is cancelled from"),
        (6, 100, "no artifact within 5% of 100 Hz"),
        (0.5, 127.3, "too short"),
    ],
)
def test_a_run_says_how_it_went(seconds, given, said):
    volts = artifact(seconds, 2e3)[1]
    volts += np.random.default_rng(0).normal(0, 1e-4, volts.shape)
    result = neuroadc.run(DESIGN.replace(cancel=given), neuroadc.array(volts, 2e3))
    assert said in result.notes[-1]


@pytest.mark.parametrize("stop", [6.2, 6.5, 6.7])
def test_the_end_of_the_stimulation_does_not_spoil_the_verdict(stop):
    times, volts = artifact(8, 2e3)
    source = neuroadc.array(volts * (times < stop), 2e3)
    assert "and is cancelled from" in neuroadc.run(DESIGN.replace(cancel=127.3), source).notes[-1]


@pytest.mark.parametrize(
    ("preset", "hertz", "volts"),
    [("bandpass-pipeline", 134, 3e-4), ("pipeline", 130, 2e-4), ("tracking-ecog", 170, 1e-2)],
    ids=["outside the band", "under a code", "at another frequency"],
)
def test_what_the_canceller_never_met_is_not_judged(preset, hertz, volts):
    design = neuroadc.load_design(preset).replace(cancel=130)
    result = neuroadc.run(design, neuroadc.tone(hertz, volts).with_duration(3))
    assert "effect is not measured" in result.notes[-1]
