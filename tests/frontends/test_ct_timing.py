"""The continuous-time loop's timing, against one that is integrated in small steps."""

import numba
import numpy as np
import pytest
from stepped_channel import differences

from neuroadc import load_design, measure, run, tone
from neuroadc.base.errors import DesignError
from neuroadc.frontends.design import frontend_of
from neuroadc.frontends.setup import Setup
from neuroadc.measurement import spectrum

pytestmark = pytest.mark.slow

STEPS, COUNT, RATE = 200, 40_000, 400e3
TONE = tone("1.003kHz", "500mV").with_duration(COUNT / RATE)


def converter(**keys):
    return load_design("ct-delta-sigma").ideal().replace(**keys)


@numba.njit
def stepped(weights, direct, pulse, lag, speed):
    """Volts of each code. `pulse` is the DAC's current in each step after a code's sample."""
    step, h, codes = 2.2 / 63, 1 / STEPS, np.zeros(COUNT + 4)
    inner, outer = np.zeros(3), np.zeros(3)
    for n in range(4, COUNT + 4):
        u = 0.5 * np.sin(2 * np.pi * 1003 / RATE * n)
        y = (weights * outer).sum() + u + direct * (u - codes[n - 1])
        codes[n] = min(max(np.floor(y / step) + 0.5, -31.5), 31.5) * step
        u = 0.5 * np.sin(2 * np.pi * 1003 / RATE * (n + 1))
        for k in range(STEPS):
            slope = u
            for age in range(4):
                slope -= codes[n - age] * pulse[age * STEPS + k]
            for i in range(3):
                start, was = outer[i], inner[i]
                inner[i] += h * speed * slope
                share = h / (lag + h / 2) if lag else 0.0
                outer[i] = start + share * ((was + inner[i]) / 2 - start) if lag else inner[i]
                slope = (start + outer[i]) / 2
    return codes[404:]


def figures(volts):
    """The SNDR, and the noise in dB in three bands above the signal's."""
    f, density = spectrum(volts, RATE)
    bands = [density[(f > a) & (f < b)].mean() for a, b in ((1e4, 3e4), (3e4, 1e5), (1e5, 2e5))]
    return [measure(volts, RATE, band=(0, 5e3)).sndr_db, *10 * np.log10(bands)]


def reference(design, start=0.0, end=1.0, bandwidth=np.inf, speed=1.0):
    middles = (np.arange(4 * STEPS) + 0.5) / STEPS - 1
    pulse = ((middles > start) & (middles < end)) / (end - start)
    weights, direct = np.array(design.facts["feed_forward"]), design.facts["direct_path"]
    return figures(stepped(weights, direct, pulse, RATE / (2 * np.pi * bandwidth), speed))


@pytest.mark.parametrize(
    ("keys", "timing"),
    [
        ({"loop_delay": 0.1}, {"start": 0.1, "end": 1.1}),
        ({"dac_pulse": "rz"}, {"end": 0.5}),
        ({"dac_pulse": "hrz", "loop_delay": 0.03}, {"start": 0.53, "end": 1.03}),
        ({"integrator_bandwidth": "600kHz"}, {"bandwidth": 600e3}),
    ],
)
def test_the_noise_is_that_of_a_finely_stepped_loop(keys, timing):
    design = converter(**keys)
    found, expected = (
        figures(run(design, TONE, raw=True).volts[400:, 0]),
        reference(design, **timing),
    )
    assert found == pytest.approx(expected, abs=1.5)
    assert found[2:] == pytest.approx(expected[2:], abs=0.5)  # where timing shows most
    # The same weights with plain timing give another loop, so the effect is really there.
    assert reference(design)[1:] != pytest.approx(expected[1:], abs=1)


@pytest.mark.parametrize("pulse", ["rz", "hrz", "exponential", "cosine"])
def test_the_weights_keep_the_ntf_whatever_the_pulse(pulse):
    found, plain = (
        np.array(d.facts["ntf_poles"]) for d in (converter(dac_pulse=pulse), converter())
    )
    np.testing.assert_allclose(found[np.hypot(*found.T) > 1e-4], plain, atol=1e-6)


def test_slower_integrators_let_more_noise_into_the_band():
    """Three integrators that are 1% slower pass 3% more, so a σ of 4% is one of 1.04 dB."""
    design = converter(rc_spread="4%")
    runs = (run(design, TONE, raw=True, seed=n).volts[400:, 0] for n in range(24))
    assert np.std([figures(volts)[0] for volts in runs], ddof=1) == pytest.approx(1.04, abs=0.35)


def test_a_late_pulse_does_not_shift_the_time_axis():
    result = run(converter(loop_delay=0.03, dac_pulse="hrz"), TONE.with_duration("20ms"))
    wanted = 0.5 * np.sin(2 * np.pi * 1003 * result.times)
    assert np.abs(result.volts[:, 0] - wanted)[100:].max() < 1e-3  # 0.28 of a sample is 2.2 mV


def test_a_delay_at_which_the_stepped_loop_oscillates_is_refused():
    with pytest.raises(DesignError, match=r"unstable.*`loop_delay`"):
        converter(loop_delay=0.15)
    assert reference(converter(), 0.15, 1.15)[-1] > reference(converter())[-1] + 20


@pytest.mark.parametrize("preset", ["ct-delta-sigma", "ccia-delta-sigma"])
def test_all_engines_agree_with_every_effect_on(preset):
    design = load_design(preset).replace(
        dac_pulse="rz", loop_delay=0.05, integrator_bandwidth="2MHz", rc_spread="3%", isi="0.1%"
    )
    source = tone("1.003kHz", design.full_scale / 2).with_duration("0.2s")
    model, exact = (measure(run(design, source, engine=e)).sndr_db for e in ("model", "float"))
    assert model == pytest.approx(exact, abs=0.5) and model > 70
    frontend = frontend_of(design)
    phases = np.arange(40)[:, None] / [9, 13][: len(frontend.spec.input_lsbs)]
    words = np.rint(1e6 * np.sin(phases)).astype(np.int32)
    assert differences(Setup(frontend, 1, direct=True), words) == {}
