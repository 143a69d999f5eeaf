"""Paced runs, on a clock of the test's own; stimulation on command; and LSL on 127.0.0.1."""

import itertools
import json
import os
import signal
import subprocess
import sys
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from command_line import HUNG, finish, started, wait_for_samples
from in_process import answer, refusal

import neuroadc
from neuroadc.runs import pacing
from neuroadc.runs.stream import stimulus_of

DESIGN = "tracking-ecog"  # 800 samples a second, from 2400 words
TONE = neuroadc.tone("11Hz", "20mV")


@pytest.fixture
def clock(monkeypatch):
    """Time passes only in `sleep`."""
    clock = SimpleNamespace(now=100.0)
    clock.perf_counter = lambda: clock.now
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    monkeypatch.setattr(pacing, "time", clock)
    return clock


def codes_of(blocks):
    return np.concatenate([block.codes for block in blocks])


def words_of(design, source, size=1000):
    stimulus = stimulus_of(neuroadc.Stream(design, source))
    return np.concatenate(list(stimulus.blocks(size))) * stimulus.setup.frontend.spec.input_lsbs


@pytest.mark.parametrize("source", [TONE, neuroadc.scene("stimulation")], ids=["tone", "scene"])
def test_each_block_comes_at_its_time_with_the_codes_of_an_unpaced_run(clock, source):
    source, blocks = source.with_duration("0.5s"), []
    with neuroadc.Stream(DESIGN, source, realtime=True, seed=2) as stream:
        for block in stream:
            blocks.append(block)
            assert len(block.codes) == 4
            assert clock.now == pytest.approx(100 + (block.start + 4) / 800)
    np.testing.assert_array_equal(codes_of(blocks), neuroadc.run(DESIGN, source, seed=2).codes)
    assert stream.summary()["slips"] == 0


def test_a_stalled_reader_is_a_slip_with_its_place_and_a_short_delay_is_made_up(clock):
    slips = []
    with neuroadc.Stream(DESIGN, TONE.with_duration("1s"), realtime=True) as stream:
        for block in stream:
            slips += block.slips
            clock.sleep({100: 0.015, 400: 0.305}.get(block.start, 0))
    assert slips == [(404, pytest.approx(0.3))]
    assert clock.now == pytest.approx(101.3)
    summary = stream.summary()
    assert (summary["samples"], summary["slips"], summary["slip_places"][0]["sample"]) == (
        800,
        1,
        404,
    )
    assert "sample 404 (0.505 s), by 300 ms" in summary["notes"][-1]


@pytest.mark.slow
def test_a_run_with_no_duration_goes_on_in_constant_memory(clock):
    design = neuroadc.load_design(DESIGN).replace(cancel="60Hz")
    source, sizes = neuroadc.scene("stimulation", rate=60).with_stimulation(), []
    try:
        with neuroadc.Stream(design, source, realtime=True, block="100ms") as stream:
            for number, _ in enumerate(itertools.islice(stream, 650)):
                stream.stimulate()
                if number == 50:
                    tracemalloc.start()
                sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()  # only now: Python crashes if another thread allocates meanwhile
    assert stream.summary()["duration"] == 65
    # The 30 s between these hold 288 kB of words.
    assert min(sizes[500:]) - min(sizes[200:350]) < 100_000


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_ends_an_endless_run_with_a_complete_file(tmp_path):
    tone = ("--tone", "1kHz", "--amplitude", "10mV")
    with started(
        "run", "delta-delta-sigma", *tone, "--realtime", "--out", tmp_path / "o.npz"
    ) as run:
        wait_for_samples(run, tmp_path)
        run.send_signal(signal.SIGINT)
        assert finish(run)[0] == 0
    kept = neuroadc.load_result(tmp_path / "o.npz")
    source = neuroadc.tone("1kHz", "10mV").with_duration(len(kept.codes) / kept.rate)
    assert kept.complete
    np.testing.assert_array_equal(kept.codes, neuroadc.run("delta-delta-sigma", source).codes)


def test_a_fault_in_the_input_reaches_a_paced_reader_after_the_samples_before_it(clock):
    volts, blocks = np.r_[np.zeros(150_000), np.full(1000, 1e3)], []
    with pytest.raises(neuroadc.NeuroadcError, match="check --scale"):
        with neuroadc.Stream(DESIGN, neuroadc.array(volts, 2400), realtime=True, block=1) as stream:
            blocks.extend(stream)
    assert len(blocks) > 20


def test_the_artifact_is_a_pulse_and_then_an_exponential_on_both_inputs():
    shape = {"amplitude": "40mV", "common_mode": "0.3V", "tail": "20%", "recovery": "3ms"}
    source = neuroadc.tone(100, 0).with_duration("30ms").with_stimulation([0.002, 0.006], **shape)
    volts = words_of("ccia-delta-sigma", source, size=7)[:, 0]
    middles = (np.arange(len(volts)) + 0.5) / 25e3
    wanted = sum(
        np.select([t < 0, t < 200e-6, t < 400e-6], [0, 1, -1], 0.2 * np.exp(-(t - 400e-6) / 3e-3))
        for t in (middles - 0.002, middles - 0.006)
    )
    np.testing.assert_allclose(volts, np.outer(wanted, [0.04, 0.3]), atol=1e-6)


def loop_closed(design, source, **options):
    """Stimulates as the signal rises through 10 mV. Gives the blocks and the pulses' times."""
    blocks, asked, above = [], [], False
    with neuroadc.Stream(design, source.with_stimulation(amplitude="-30mV"), **options) as stream:
        for block in stream:
            blocks.append(block)
            was_above, above = above, block.codes[-1, 0] * stream.info.lsb > 0.01
            if above and not was_above:
                asked.append(stream.stimulate())
    return blocks, asked


@pytest.mark.parametrize(
    "engine", ["model", pytest.param("rtl", marks=[pytest.mark.slow, pytest.mark.exhaustive])]
)
def test_a_closed_loop_replays_bit_for_bit(engine):
    source = TONE.with_duration("0.5s")
    blocks, asked = loop_closed(DESIGN, source, engine=engine)
    fired = [onset for block in blocks for onset in block.stimulations]
    assert len(fired) >= 4 and fired == asked[: len(fired)]
    # The sine passes half its peak after a twelfth of a cycle. A board is 0.1 s ahead.
    delay = fired[0] - 1 / 11 / 12 - 0.0088 - (engine == "rtl") * 0.105
    assert 0 < delay < 0.012
    replay = neuroadc.run(DESIGN, source.with_stimulation(fired, amplitude="-30mV"))
    np.testing.assert_array_equal(codes_of(blocks), replay.codes)
    assert replay.stimulations == tuple(fired)
    assert np.abs(replay.volts - neuroadc.run(DESIGN, source).volts).max() > 1e-3


def test_a_pulse_waits_for_its_delay_and_for_the_one_before():
    with neuroadc.Stream("delta-delta-sigma", TONE.with_stimulation()) as stream:
        next(iter(stream))
        # 400 µs of pulse, and one word of 12.5 µs.
        times = [stream.stimulate(), stream.stimulate(), stream.stimulate("3ms")]
    assert times == pytest.approx([5e-3, 5.4125e-3, 8e-3])


@pytest.mark.slow
def test_pulses_trigger_the_canceller():
    rng = np.random.default_rng(0)
    times = 0.01 + np.cumsum(rng.uniform(0.009, 0.011, 190))  # no rhythm to lock to
    source = neuroadc.tone(100, 0).with_duration("2s").with_stimulation(times, recovery="0.5ms")
    design = neuroadc.load_design("delta-delta-sigma").replace(cancel_refine=False)
    plain, cancelled = (
        neuroadc.run(design.replace(cancel=cancel), source).volts[30_000:38_000]
        for cancel in (None, 90)
    )
    assert cancelled.std() < plain.std() / 3


def test_a_loop_repeats_and_a_scene_has_no_step_at_the_seam():
    ramp = neuroadc.array(np.arange(1000) * 1e-5, 2400).with_loop("0.25s").with_duration("1s")
    words = words_of(DESIGN, ramp, size=77)[:, 0, 0]
    np.testing.assert_array_equal(words, np.tile(words[:600], 4))
    assert words[300] == pytest.approx(3e-3, rel=1e-3)
    scene = neuroadc.scene("neural", spikes=0, background=0, offset=0, lfp="5mV")
    whole = words_of("delta-delta-sigma", scene.with_duration("60ms"))[:, 0, 0]
    looped = words_of("delta-delta-sigma", scene.with_loop("50ms").with_duration("60ms"))[:, 0, 0]
    np.testing.assert_array_equal(looped[:3400], whole[:3400])
    assert np.abs(np.diff(looped)).max() < abs(whole[4000] - whole[0]) / 20


def test_the_command_writes_the_pulses_that_it_replays(tmp_path):
    (tmp_path / "in.txt").write_text("0.1\n200ms\n")
    options = ("run", DESIGN, "--scene", "neural", "--duration", "0.3s", "--artifact", "tail=50%")
    for given, name in (("in.txt", "a"), ("a.txt", "b")):
        files = ("--out", tmp_path / f"{name}.npz", "--pulses", tmp_path / f"{name}.txt")
        assert answer(*options, "--stimulate", tmp_path / given, *files)["stimulations"] == 2
    first, second = (neuroadc.load_result(tmp_path / f"{name}.npz") for name in "ab")
    np.testing.assert_array_equal(first.codes, second.codes)
    assert np.abs(first.times[first.volts.argmax()] - np.array([0.1, 0.2])).min() < 0.003


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        (("--stimulate", "pin"), "only a board has"),
        (("--artifact", "tail=1%"), "goes with --stimulate"),
        (("--stimulate", "pin", "--artifact", "pin=1"), "no setting 'pin'"),
        (("--stimulate", "pin", "--artifact", "recovery=0s"), "`recovery` above 0"),
        (("--stimulate", "close.txt"), "at 0.100417 s comes before the last one is over"),
        (("--stimulate", "close.txt", "--pulses", "close.txt"), "close.txt"),
        (("--loop", "1us"), "a loop can be from"),
        (("--lsl", " "), "the stream's name"),
    ],
)
def test_bad_options_are_named(options, reason, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "close.txt").write_text("0.1\n0.1004\n")
    assert reason in refusal("run", DESIGN, "--scene", "neural", "--out", "o.npz", *options)
    assert os.listdir() == ["close.txt"]


def test_pulses_after_the_end_are_noted():
    result = neuroadc.run(DESIGN, TONE.with_duration("0.1s").with_stimulation([0.05, 50]))
    assert result.stimulations == (0.05,)
    assert "1 of 2 pulses come after" in result.notes[0]


def test_stimulate_needs_a_source_that_takes_it():
    with pytest.raises(neuroadc.NeuroadcError, match="with_stimulation"):
        neuroadc.Stream(DESIGN, TONE).stimulate()


def test_a_missing_pylsl_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pylsl", None)
    assert "neuroadc[lsl]" in refusal("run", DESIGN, "--scene", "neural", "--lsl", "x")


#: No multicast and no broadcast: every query goes to 127.0.0.1.
LOOPBACK = """
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
Interfaces = {{127.0.0.1}}
MachineAddresses = {{127.0.0.1}}
AddressesOverride = {{127.0.0.1}}
TTLOverride = 0
[lab]
KnownPeers = {{127.0.0.1}}
SessionID = test-{0}
"""
BOTH_ENDS = """
import json, neuroadc, pylsl
design = neuroadc.load_design("tracking-ecog").replace(channels=16)
source = neuroadc.scene("neural").with_duration("0.5s").with_stimulation([0.25])
with neuroadc.Stream(design, source, lsl="a <b> & c") as stream:
    found = [pylsl.resolve_byprop("type", kind, timeout=60)[0] for kind in ("EEG", "Markers")]
    samples, events = (pylsl.StreamInlet(info) for info in found)
    for inlet in (samples, events):
        inlet.open_stream(60)
    info = samples.info(60)
    list(stream)
    rows = [samples.pull_sample(60) for _ in range(400)]
    while (event := events.pull_sample(60))[0] == ["slip"]:
        pass
print(json.dumps([info.name(), info.nominal_srate(), info.get_channel_labels(),
    info.get_channel_units(), rows, event]))
"""


@pytest.mark.slow
def test_an_lsl_inlet_receives_16_channels_exactly(tmp_path):
    (settings := tmp_path / "lsl_api.cfg").write_text(LOOPBACK.format(os.getpid()))
    env = {**os.environ, "LSLAPICFG": str(settings)}
    said = subprocess.check_output([sys.executable, "-c", BOTH_ENDS], env=env, timeout=HUNG)
    name, rate, labels, units, rows, event = json.loads(said)
    source = neuroadc.scene("neural").with_duration("0.5s").with_stimulation([0.25])
    model = neuroadc.run(neuroadc.load_design(DESIGN).replace(channels=16), source)
    assert (name, rate, units) == ("a <b> & c", 800, ["microvolts"] * 16)
    assert labels == [f"ch{n}" for n in range(16)]
    microvolts, stamps = (np.array(column) for column in zip(*rows, strict=True))
    np.testing.assert_array_equal(np.rint(microvolts * 1e-6 / model.info.lsb), model.codes)
    assert np.median(np.diff(stamps)) == pytest.approx(1 / 800, rel=0.01)
    assert event[0] == ["stimulation"]
    assert event[1] - stamps[200] == pytest.approx(0.25 - model.times[200], abs=1e-6)
