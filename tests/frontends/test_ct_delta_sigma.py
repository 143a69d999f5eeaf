"""The continuous-time ΔΣ: the chip's figures, and the generator behind it."""

import numpy as np
import pytest
from scipy import integrate, signal

import neuroadc
from neuroadc.analog_models.ntf import Loop, synthesize_poles

CHIP = neuroadc.load_design("ct-delta-sigma")
IDEAL = CHIP.ideal()
TONE = neuroadc.tone("1kHz", "884mV").with_duration("0.1s")

DESIGNS = {
    "second": "order = 2\nquantizer_bits = 4\nosr = 64\nout_of_band_gain = 2.5",
    "fourth": "order = 4\nquantizer_bits = 5\nosr = 32\nout_of_band_gain = 2.0",
}


def sndr(design, source=TONE, raw=True, **options):
    return neuroadc.measure(neuroadc.run(design, source, raw=raw, **options)).sndr_db


@pytest.fixture(params=DESIGNS)
def written(request, tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(f'architecture = "ct-delta-sigma"\n{DESIGNS[request.param]}\n')
    return neuroadc.load_design(path)


@pytest.mark.parametrize("engine", ["model", "float"])
def test_ideal_sqnr(engine):
    assert sndr(IDEAL, engine=engine) >= 112


@pytest.mark.slow
def test_mismatch_over_twenty_dies():
    off, dwa = (
        np.median([sndr(IDEAL.replace(mismatch="1%", dem=dem), seed=seed) for seed in range(20)])
        for dem in ("off", "dwa")
    )
    assert off == pytest.approx(62, abs=4)
    assert dwa >= 101


def test_the_preset_has_the_chips_sndr_and_loses_little_in_decimation():
    source = TONE.with_duration("1s")
    raw = sndr(CHIP, source)
    assert raw == pytest.approx(93.5, abs=1)
    assert sndr(CHIP, source, raw=False) == pytest.approx(raw, abs=0.5)


@pytest.mark.parametrize("frequency", [50, 1000, 2500, 4000])
def test_decimated_it_is_flat_and_its_latency_is_as_stated(frequency):
    result = neuroadc.run(CHIP, neuroadc.tone(frequency, 0.5).with_duration("0.1s"))
    settled = result.times > result.info.settling
    expected = 0.5 * np.sin(2 * np.pi * frequency * result.times[settled])
    assert np.abs(result.volts[settled, 0] - expected).max() < 0.5 * (10 ** (0.1 / 20) - 1)


def test_jitter_gives_the_noise_that_the_dacs_steps_predict():
    jitter = 2e-9
    result = neuroadc.run(IDEAL.replace(jitter=jitter), TONE.with_duration("0.5s"), raw=True)
    white = np.std(np.diff(result.volts[200:, 0])) * jitter * 400e3
    assert neuroadc.measure(result).noise_rms == pytest.approx(white / np.sqrt(40), rel=0.1)


def test_finite_gain_costs_sqnr():
    assert sndr(IDEAL.replace(integrator_gain="20dB")) < sndr(IDEAL) - 10


@pytest.mark.parametrize("engine", ["model", "float"])
def test_it_locks_again_after_an_overload_and_a_full_scale_step(engine):
    levels = np.repeat([0, 3, 0.5, -1.05, 1.0], 1000)
    result = neuroadc.run(CHIP, neuroadc.array(levels, 400e3), raw=True, engine=engine)
    means = result.volts[:, 0].reshape(5, 1000)[:, 50:-5].mean(axis=1)
    np.testing.assert_allclose(means, [0, 1.1, 0.5, -1.05, 1.0], atol=0.005)
    overloaded = (result.flags[:, 0] & neuroadc.OVERLOAD).reshape(5, 1000)[:, 50:-5]
    assert overloaded.all(axis=1).tolist() == overloaded.any(axis=1).tolist() == [0, 1, 0, 0, 0]


@pytest.mark.parametrize("order", [2, 3, 4, 5])
@pytest.mark.parametrize("gain", [1.5, 2.5])
def test_poles_agree_with_pydsm(order, gain):
    delsig = pytest.importorskip("pydsm.delsig")
    theirs = delsig.synthesizeNTF(order, 40, 0, gain)[1]
    np.testing.assert_allclose(np.poly(synthesize_poles(order, gain)), np.poly(theirs), atol=1e-6)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
def test_the_continuous_loop_sampled_by_scipy_has_the_ntf(order):
    loop = Loop(order, 32, 1.8, 32)
    ours = loop.continuous()
    chain = (np.eye(order, k=-1), np.eye(order)[:, :1], ours.c[None], [[0]])
    numerator, denominator = signal.ss2tf(*signal.cont2discrete(chain, 1)[:4])
    z = np.exp(2j * np.pi * np.linspace(0.02, 0.5, 25))
    gain = (np.polyval(numerator[0], z) / np.polyval(denominator, z) + ours.direct) / z
    ntf = np.polyval(np.poly([1] * order), z) / np.polyval(np.poly(loop.poles), z)
    np.testing.assert_allclose(1 / (1 + gain), ntf, rtol=1e-6)
    assert abs(ntf[-1]) == pytest.approx(1.8)


def test_a_design_written_as_toml_reaches_its_predicted_sqnr(written):
    facts, step = written.facts, 2 * 1.1 / (2 ** written["quantizer_bits"] - 1)
    poles = [complex(*pole) for pole in facts["ntf_poles"]]

    def power(w):
        return abs(signal.freqz_zpk([1] * len(poles), poles, 1, [w])[1][0]) ** 2

    noise = step**2 / 12 * integrate.quad(power, 0, np.pi / written["osr"], epsabs=0)[0] / np.pi
    predicted = 10 * np.log10(facts["stable_amplitude"] ** 2 / 2 / noise)
    assert facts["predicted_sqnr_db"] == pytest.approx(predicted, abs=0.1)
    source = neuroadc.tone(written.band[1] / 5.3, facts["stable_amplitude"])
    assert sndr(written, source) == pytest.approx(predicted, abs=3)
    assert sndr(written, source, raw=False) == pytest.approx(predicted, abs=3)


@pytest.mark.slow
def test_a_design_written_as_toml_is_bit_exact(written):
    design = written.replace(mismatch="1%", jitter="1ns", sar_mismatch="15%", cubic="0.1%")
    source = neuroadc.tone("2kHz", "1.2V").with_duration("10ms")
    model, rtl = (neuroadc.run(design, source, engine=e) for e in ("model", "rtl"))
    assert model.overloads and model.saturations
    np.testing.assert_array_equal(rtl.codes, model.codes)
    np.testing.assert_array_equal(rtl.flags, model.flags)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"order": 1}, "order 1 .* up to 2"),
        ({"order": 5, "quantizer_bits": 2, "out_of_band_gain": 4}, "go unstable"),
        ({"order": 6}, "less than or equal to 5"),
        ({"decimation": 40}, "too few for a band"),
        ({"jitter": "1us"}, "`jitter` is .* times the most"),
    ],
)
def test_an_impossible_design_is_refused_with_the_reason(keys, reason):
    with pytest.raises(neuroadc.NeuroadcError, match=reason):
        CHIP.replace(keys)
