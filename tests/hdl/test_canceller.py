import numpy as np
import pytest
import stimulation
from amaranth.hdl import Cat, Module, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from scipy import special
from stage_bench import in_blocks, needs_icarus, simulate, simulate_from_x
from stimulation import (
    BITS,
    MICROVOLT,
    RATE,
    band_db,
    cancel,
    detect,
    neural,
    noise,
    pulse_train,
    suppression_db,
)

from neuroadc.base.errors import DesignError, InputError
from neuroadc.hdl.canceller import Canceller, CancellerSettings
from neuroadc.hdl.canceller.machine import When
from neuroadc.hdl.canceller.program import assemble


def found(codes, times):
    """How many of the spikes at `times` are detected, and how many detections are of nothing."""
    detections = detect(codes)
    hits = int((np.abs(detections[:, None] - times).min(axis=0) < 3).sum())
    return hits, len(detections) - hits


@pytest.mark.slow
@pytest.mark.parametrize("row", [0, 1], ids=["ecog", "lfp"])
@pytest.mark.parametrize("given", [129.159, 130.0])
def test_real_deep_brain_stimulation(shared_data, row, given):
    signal = stimulation.recording(shared_data, row) + 100e3 * MICROVOLT
    out, model = cancel(signal, given)
    before, after = signal[20 * RATE :], out[20 * RATE :]
    for hertz in 129.159 * np.arange(1, 4):
        assert band_db(before, after, hertz - 1, hertz + 1) > 55
    assert abs(band_db(before, after, 4, 40)) < 0.2
    assert model.refinement * given == pytest.approx(129.159, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("true", "given", "shape"),
    [
        (130.0, 130.0, {}),
        (130.0, 130.0, {"width": 200e-6}),
        (129.159, 130.0, {}),
        (125.0, 130.0, {}),
        (130.4, 130.0, {}),
        (136.0, 130.0, {"microvolts": -50e3, "second_phase": 0.0}),
    ],
)
def test_spikes_under_100_mv_pulses(true, given, shape):
    brain, times = neural(25)
    brain, artifact = brain + noise(25), pulse_train(25, true, **shape)
    out, _ = cancel(brain + artifact, given)
    late, times = slice(15 * RATE, None), times[times > 15 * RATE] - 15 * RATE
    assert suppression_db(artifact[late], out[late], brain[late]) > 55
    hits, false = found(out[late], times)
    assert hits >= 0.99 * found(brain[late], times)[0] > 150
    assert false <= 0.05 * hits


@pytest.mark.parametrize("frequency", [130.0, 125.0, 125.1])  # harmonics alias to 20, 0 and 10 Hz
@pytest.mark.parametrize("refine", [True, False])
def test_no_harm_with_no_artifact(frequency, refine):
    brain, times = neural(16)
    brain = np.rint(brain + noise(16) - 100e3 * MICROVOLT)
    out, model = cancel(brain, frequency, refine=refine)
    assert not model.unsure[RATE // 2 :].any()
    assert (out - brain).std() < brain.std() / 64  # the gain is 1 to within half the adaptation
    assert abs((out - brain).mean()) < 0.5
    for band in [(1, 4), (4, 40), (300, 5000)]:
        assert abs(band_db(brain, out, *band)) < 0.2
    assert found(out, times) == found(brain, times)


@pytest.mark.slow
def test_stimulation_that_starts_late_and_changes_frequency():
    quiet = noise(30)
    artifact = np.concatenate([np.zeros(10 * RATE), pulse_train(10, 129), pulse_train(10, 133.3)])
    out, _ = cancel(quiet + artifact, 130)
    for second in (19, 29):
        last = slice(second * RATE, (second + 1) * RATE)
        assert suppression_db(artifact[last], out[last], quiet[last]) > 55


def test_irregular_triggers_on_the_sample_clock():
    brain = neural(10)[0] + noise(10) + 50e3 * MICROVOLT
    triggers = np.zeros(len(brain), dtype=bool)
    starts = np.cumsum(np.random.default_rng(0).integers(96, 200, 2000))
    triggers[starts[starts < len(brain)]] = True
    pulse = pulse_train(60 / RATE, 130, second_phase=-0.5)
    artifact = np.convolve(triggers, pulse)[: len(brain)]
    out, _ = cancel(brain + artifact, 130, triggers, triggered=True, refine=False)
    late = slice(8 * RATE, None)
    assert suppression_db(artifact[late], out[late], brain[late]) > 45


def test_periodic_triggers_find_an_artifact_that_is_not_the_highest_peak():
    cycles = np.arange(15 * RATE) * 127.3 / RATE
    triggers = np.diff(np.floor(cycles), prepend=0) > 0
    signal = 20 * noise(15) + stimulation.pulses(cycles, 127.3, microvolts=200)
    _, model = cancel(signal, 130, triggers, triggered=True)
    assert model.refinement * 130 == pytest.approx(127.3, abs=0.01)


@pytest.mark.slow
def test_rounding_does_not_keep_moving_the_templates_mean():
    """A steady drift would double it from the first stretch to the second, and in weeks wrap it."""
    samples = np.rint(noise(200)).astype(np.int64)
    _, model = cancel(samples, 3000, refine=False, adaptation=1 / 4)
    mean = model._template.mean()
    model.process(samples)
    assert model._template.mean() == pytest.approx(mean, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("period", [4.17, 13 / 3, 16 / 3, 5.12])
def test_harmonics_that_alias_to_near_dc_do_not_grow(period):
    samples = np.rint(10 * noise(160)).astype(np.int64)
    out, _ = cancel(samples, RATE / period, refine=False, adaptation=1 / 4)
    assert out[-RATE:].std() < 1.3 * samples.std()


def test_output_saturates():
    """Noise keeps the alarm off, so it goes on subtracting when the wave turns over."""
    limit, wave = 1 << BITS - 1, np.sin(2 * np.pi * 125 * np.arange(5 * RATE) / RATE)
    learnt = 0.7 * wave + np.random.default_rng(0).uniform(-0.29, 0.29, len(wave))
    out, _ = cancel((limit - 1) * np.concatenate([learnt, -wave[:100]]), 125, refine=False)
    expected = np.clip(-1.7 * limit * wave[:100], -limit, limit - 1)
    assert np.abs(out[-100:] - expected).max() < 0.1 * limit
    assert (out[-100:].min(), out[-100:].max()) == (-limit, limit - 1)


def scene(bits, length, period):
    """A peaky periodic artifact and noise, then rail-to-rail noise; and triggers, some missed."""
    rng, limit = np.random.default_rng(4), 1 << bits - 1
    cycles = np.arange(length) / period
    wave = np.exp(np.cos(2 * np.pi * cycles)) / 8 + rng.normal(0, 1e-3, length)
    wave[-length // 10 :] = rng.choice([-1, 1], length // 10)
    triggers = (np.diff(np.floor(cycles), prepend=0) > 0) & (rng.random(length) < 0.9)
    return np.clip(np.rint(wave * limit), -limit, limit - 1).astype(np.int64), triggers


MODES = {
    "refined": {},
    "exact": {"refine": False},
    "locked to triggers": {"triggered": True},
    "restarted by triggers": {"triggered": True, "refine": False},
}


def small(mode, bits=20, depth=64):
    settings = CancellerSettings(1, 6, adaptation=1 / 4, depth=depth, **MODES[mode])
    return Canceller(bits, depth=depth), settings


@pytest.mark.parametrize("mode", MODES)
def test_block_size_changes_nothing(mode):
    plan, settings = small(mode)
    samples, triggers = scene(20, 4000, 5.8)
    whole = plan.model(settings).process(samples, triggers)
    assert np.array_equal(in_blocks(plan.model(settings), samples, triggers), whole)
    assert not np.array_equal(whole, samples)


def run_gateware(plan, settings, samples, triggers):
    return simulate(
        plan.gateware(),
        samples,
        plan.clocks,
        drain=0,
        rubbish=True,
        held=settings.ports(),
        per_sample={"trigger": triggers},
    )


@pytest.mark.slow
def test_gateware_matches_model_and_a_broken_program_does_not(monkeypatch):
    plan, settings = small("refined")
    samples, triggers = scene(20, 60, 5.8)
    expected = plan.model(settings).process(samples, triggers)
    words, clocks = run_gateware(plan, settings, samples, triggers)
    assert np.array_equal(words, expected)
    assert np.array_equal(clocks // plan.clocks, np.arange(len(samples)))

    walk = [word for word in assemble(plan.depth).words if word.get("when") is When.NOT_ARRIVED][-1]
    monkeypatch.setitem(walk, "write", {})
    assert not np.array_equal(run_gateware(plan, settings, samples, triggers)[0], words)


@pytest.mark.slow
@needs_icarus
@pytest.mark.parametrize("mode", MODES)
def test_a_full_template_keeps_to_the_stated_clocks_from_its_first_sample(tmp_path, mode):
    plan, settings = Canceller(20, depth=256), CancellerSettings(1, 45, depth=256, **MODES[mode])
    assert settings.ports()["knots"] > 190
    samples, triggers = scene(20, 270, 44.3)
    inputs = {"data_in": samples, "trigger": triggers, **settings.ports()}
    words = simulate_from_x(plan.gateware(), tmp_path, plan.clocks, inputs)
    assert np.array_equal(words, plan.model(settings).process(samples, triggers))
    assert not np.array_equal(words, samples)


def test_off_passes_samples_unchanged():
    plan, (samples, triggers) = Canceller(29, depth=64), scene(29, 10, 5.8)
    assert np.array_equal(run_gateware(plan, CancellerSettings(), samples, triggers)[0], samples)
    assert np.array_equal(plan.model().process(samples), samples)


class Marked(wiring.Component):
    """A canceller whose output has `unsure` below it."""

    def __init__(self, plan):
        self.inner = plan.gateware()
        members = {**self.inner.signature.members, "data_out": Out(signed(plan.bits + 1))}
        super().__init__({name: port for name, port in members.items() if name != "unsure"})

    def elaborate(self, platform):
        m = Module()
        m.submodules.inner = inner = self.inner
        for name, port in self.signature.members.items():
            if port.flow is In:
                m.d.comb += getattr(inner, name).eq(getattr(self, name))
        m.d.comb += self.data_out.eq(Cat(inner.unsure, inner.data_out))
        m.d.comb += self.valid_out.eq(inner.valid_out)
        return m


def eventful(bits, period, steady):
    """Pulses that point down, pause, jump, grow, fade and change shape; then rail-to-rail noise."""
    rng, limit, parts = np.random.default_rng(4), 1 << bits - 1, []
    story = [(steady, -1, 2), (6, 0, 2), (16, -1, 2), (14, -1, 2), (16, -1.3, 2), (12, -0.2, 2)]
    for periods, size, sharpness in [*story, (16, -1, 2), (52, -1, 0.7)]:
        cycles = rng.random() + np.arange(round(periods * period)) / period
        wave = size / 2 * np.exp(sharpness * (np.cos(2 * np.pi * cycles) - 1))
        wave -= size / 2 * special.i0e(sharpness)  # its mean
        parts.append((wave, (np.diff(np.floor(cycles + 0.5), prepend=0) > 0) & (size != 0)))
    parts.append((rng.choice([-1, 1], 40), rng.random(40) < 0.3))
    wave, triggers = map(np.concatenate, zip(*parts, strict=True))
    wave = wave + rng.normal(0, 1e-4, len(wave))
    return np.clip(np.rint(wave * limit), -limit, limit - 1).astype(np.int64), triggers


@pytest.mark.slow
@needs_icarus
@pytest.mark.parametrize(
    ("mode", "bits", "depth", "period", "steady"),
    [
        ("refined", 20, 64, 5.8, 330),  # through a whole search, and on to the fine loop
        pytest.param("exact", 8, 512, 6, 180, marks=pytest.mark.exhaustive),
        pytest.param("locked to triggers", 29, 64, 6, 140, marks=pytest.mark.exhaustive),
        pytest.param("restarted by triggers", 14, 128, 6, 140, marks=pytest.mark.exhaustive),
    ],
)
def test_verilog_matches_model_from_unknown_ram(tmp_path, mode, bits, depth, period, steady):
    plan, settings = small(mode, bits, depth)
    samples, triggers = eventful(bits, period, steady)
    inputs = {"data_in": samples, "trigger": triggers, **settings.ports()}
    words = simulate_from_x(Marked(plan), tmp_path, plan.clocks, inputs)
    model = plan.model(settings)
    assert np.array_equal(words >> 1, model.process(samples, triggers))
    assert np.array_equal(words & 1, model.unsure)
    locked = round(steady * period)
    assert (words[locked - 12 : locked] >> 1).std() < 0.1 * samples[:locked].std()
    assert not model.unsure[locked - 12 : locked].any() and model.unsure[locked:].any()


@pytest.mark.slow
@needs_icarus
def test_enabling_again_starts_afresh_with_new_settings(tmp_path):
    plan, first = small("refined")
    second = CancellerSettings(1, 4.5, refine=False, depth=64)
    samples, triggers = scene(20, 200, 5.8)
    runs = [first.ports(), first.ports() | {"enable": 0}, CancellerSettings().ports()]
    runs += [second.ports()]
    inputs = {name: np.repeat([run[name] for run in runs], [90, 2, 8, 100]) for name in runs[0]}
    inputs |= {"data_in": samples, "trigger": triggers}
    words = simulate_from_x(plan.gateware(), tmp_path, plan.clocks, inputs)
    assert np.array_equal(words[90:100], samples[90:100])
    assert np.array_equal(words[100:], plan.model(second).process(samples[100:]))


@pytest.mark.parametrize(
    ("attempt", "error", "cause"),
    [
        (lambda: Canceller(30), DesignError, "2 to 29 bits"),
        (lambda: Canceller(20, depth=500), DesignError, "power of two"),
        (lambda: Canceller(20, depth=64).model(CancellerSettings(1, 9)), DesignError, "depth"),
        (lambda: CancellerSettings(6000, RATE), InputError, "at most 3125 Hz"),
        (lambda: CancellerSettings(float("nan"), RATE), InputError, "above 0"),
        (lambda: CancellerSettings(10, RATE), InputError, "down to 26.04 Hz"),
        (lambda: CancellerSettings(130, RATE, adaptation=2), InputError, "adaptation"),
        (lambda: Canceller(20).model().process([1, 2], [True]), InputError, "1 triggers for 2"),
    ],
)
def test_mistakes_are_refused(attempt, error, cause):
    with pytest.raises(error, match=cause):
        attempt()
