"""Any ΔΣ loop, against loops that are written apart, linear theory and PyDSM."""

import warnings

import numpy as np
import pytest
from numba import njit
from scipy import io, signal
from stepped_channel import differences

import neuroadc
from neuroadc.base.errors import DesignError
from neuroadc.frontends.design import Design, frontend_of, parse_design
from neuroadc.runs.stream import Stream, stimulus_of

slow, exhaustive = pytest.mark.slow, pytest.mark.exhaustive
RATE, COUNT = 1e6, 1 << 16
SECOND_ORDER = [[1, 0, 1, -1], [1, 1, 1, -2], [0, 1, 0, 0]]
CASCADE = {
    "levels": [5, 5],
    "abcd": [
        [1, 0, 0, 1, -1, 0],
        [1, 1, 0, 1, -2, 0],
        [0, 1, 1, 0, -1, -1],
        [0, 1, 0, 0, 0, 0],
        [0, 0, 1, 0, 0, 0],
    ],
    "recombine": [[0, 1], [1, -2, 1]],
}
#: Two inverting integrators with ideal op-amps: x1' = (u - v) / 2 and x2' = x1 / 2 - 3 v / 4.
ACTIVE_RC = """Second order
R1 in s1 200k
R2 dacn s1 200k
C1 s1 o1 10p
E1 o1 0 0 s1 1e7
R3 o1 s2 200k
R4 dac s2 {400k/3}
C2 s2 out 10p
E2 out 0 0 s2 1e7
E3 dacn 0 dac 0 -1
"""


def loop(**keys):
    keys = {
        name: np.asarray(value).tolist() if isinstance(value, np.ndarray | np.generic) else value
        for name, value in keys.items()
    }
    return Design("loop", "delta-sigma", {"rate": RATE, "osr": 32, "full_scale": 1, **keys})


def sndr(codes, osr, cycles):
    """Of a tone with so many cycles in the last `COUNT` codes, by a plain Hann spectrum."""
    power = np.abs(np.fft.rfft(codes[-COUNT:] * signal.get_window("hann", COUNT))) ** 2
    tone = power[cycles - 2 : cycles + 3].sum()
    power[cycles - 2 : cycles + 3] = 0
    return 10 * np.log10(tone / power[3 : int(COUNT / 2 / osr)].sum())


def ours(design, amplitude=0.5, cycles=37, engine="model", seed=0):
    tone = neuroadc.tone(cycles * RATE / COUNT, amplitude).with_duration((COUNT + 2048) / RATE)
    result = neuroadc.run(design, tone, raw=True, engine=engine, seed=seed)
    assert not result.flags.any()
    return sndr(result.codes[:, 0], design["osr"], cycles)


def sine(amplitude, cycles=37):
    return amplitude * np.sin(2 * np.pi * cycles * np.arange(COUNT + 2048) / COUNT)


def plain_loop(abcd, levels, inputs):
    """Each quantizer's codes, for a matrix with no path from one to another."""
    abcd, tops = np.array(abcd, float), np.array(levels) - 1
    order, codes = len(abcd) - len(levels), np.zeros((len(inputs), len(levels)))
    values = np.zeros(abcd.shape[1])
    for n, values[order] in enumerate(inputs):
        seen = abcd[order:] @ values
        codes[n] = values[order + 1 :] = np.clip(2 * ((seen + tops + 1) // 2) - tops, -tops, tops)
        values[:order] = abcd[:order] @ values
    return codes


def pairs(roots):
    return np.array(roots) @ [1, 1j]


@slow
def test_a_cascade_gives_the_very_codes_of_a_plain_loop():
    design = loop(**CASCADE)
    tone = neuroadc.tone(3571, 0.6).with_duration(2000 / RATE)
    stimulus = stimulus_of(Stream(design, tone, raw=True))
    inputs = neuroadc.trace(design, tone)["stimulus"] * stimulus.setup.frontend.spec.input_lsbs[0]
    first, second = plain_loop(CASCADE["abcd"], [5, 5], 4 * inputs).T
    wanted = signal.lfilter([0, 1], 1, first) + signal.lfilter([1, -2, 1], 1, second)
    np.testing.assert_array_equal(
        neuroadc.run(design, tone, raw=True, engine="float").codes[:, 0], wanted
    )


@slow
@pytest.mark.parametrize("engine", ["float", "model"])
def test_a_second_order_loop_has_the_textbooks_sqnr(engine):
    theory = 10 * np.log10((0.5 * 16) ** 2 / 2 / (np.pi**4 / 5 / 32**5 / 3))
    assert ours(loop(levels=17, abcd=SECOND_ORDER), engine=engine) == pytest.approx(theory, abs=0.7)


@slow
@pytest.mark.parametrize("decibels", [40, *(pytest.param(db, marks=exhaustive) for db in (30, 50))])
def test_finite_gain_leaks_a_cascades_first_stage(decibels):
    """With poles at p, the first error is left times (z - p)² less what is cancelled."""
    z, p = np.exp(2j * np.pi * np.linspace(0, 1 / 64, 500)), 1 - 10 ** (-decibels / 20)
    first = (z - p) ** 2 / ((z - p) ** 2 + 2 * (z - p) + 1)
    second_signal, second_noise = 1 / (z - p + 1), (z - p) / (z - p + 1)
    leaked = first / z - (1 - 1 / z) ** 2 * second_signal
    power = np.mean(np.abs(leaked) ** 2 + np.abs((1 - 1 / z) ** 2 * second_noise) ** 2) / 3 / 32
    found = ours(loop(**CASCADE | {"levels": [17, 17]}, integrator_gain=decibels))
    assert found == pytest.approx(10 * np.log10(8**2 / 2 / power), abs=1)


@pytest.mark.parametrize("form", ["CIFB", "CIFF", "CRFB", "CRFF"])
@pytest.mark.parametrize("order", [1, 4, 5])
@pytest.mark.parametrize("pulse", [None, "nrz", "rz"])
def test_a_synthesized_form_has_the_ntf_that_was_asked_for(form, order, pulse):
    time = {"continuous": True, "dac_pulse": pulse} if pulse else {}
    facts = loop(levels=9, form=form, order=order, spread_zeros=True, **time).facts
    numerator, denominator = facts["ntf"].values()
    assert abs(np.polyval(numerator, -1) / np.polyval(denominator, -1)) == pytest.approx(1.5, 1e-4)
    # Schreier's table of optimal zeros, as shares of the band.
    zeros = {1: [0], 4: [0.340, 0.340, 0.861, 0.861], 5: [0, 0.539, 0.539, 0.906, 0.906]}[order]
    found = [abs(np.angle(zero)) for zero in pairs(facts["ntf_zeros"]) if abs(zero) > 0.5]
    assert sorted(found) == pytest.approx(np.array(zeros) * np.pi / 32, abs=4e-4)
    assert facts["signal_gain"] == 1


@pytest.fixture
def pydsm():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield pytest.importorskip("pydsm.delsig")


@pytest.mark.parametrize("form", ["CIFB", "CIFF", "CRFB", "CRFF"])
@pytest.mark.parametrize("order", [3, 4])
def test_a_forms_coefficients_mean_what_they_do_in_the_toolbox(form, order):
    """Each form's difference equations, written out. A CR form's marked states have no delay."""
    facts = loop(levels=9, form=form, order=order, spread_zeros=True).facts
    scales = np.cumprod(c := np.array([0.9, 1.1, 0.8, 1.2][:order]))
    a = facts["a"] / scales if form.endswith("FF") else facts["a"] * scales / c / scales[-1]
    g, b = np.array(facts["g"]), np.linspace(0.3, 0.1, order + 1)
    abcd = np.array(loop(levels=9, form=form, a=a, g=g, b=b, c=c).facts["sampled_abcd"])
    *x, u, v = given = np.random.default_rng(0).normal(size=order + 2)
    early = {"CRFB": range(order % 2, order, 2), "CRFF": range(1, order, 2)}.get(form, ())
    seen, new = list(x), list(x)
    for n in sorted(range(order), key=lambda n: n not in early):
        new[n] += b[n] * u
        if form.endswith("FB"):
            new[n] += -a[n] * v + (c[n - 1] * seen[n - 1] if n else 0)
        else:
            new[n] += c[n] * (seen[n - 1] if n else -v)
        if n % 2 == order % 2:
            new[n] -= g[n // 2] * seen[n + 1]
        seen[n] = new[n] if n in early else x[n]
    y = b[-1] * u + (c[-1] * seen[-1] if form.endswith("FB") else a @ seen)
    assert abcd @ given == pytest.approx([*new, y])


def random_loop(seed):
    """A stable loop, with its states scaled at random."""
    rng = np.random.default_rng(seed)
    order, levels = seed % 6 + 1, int(rng.choice([2, 2, 3, 4, 5, 9, 16, 33]))
    gain = rng.uniform(1.3, 1.5 if levels < 5 or order == 1 else 2.0)
    keys = {"levels": levels, "osr": int(rng.choice([16, 24, 32, 64][: 4 if order < 5 else 3]))}
    form = {"form": str(rng.choice(["CIFB", "CIFF", "CRFB", "CRFF"])), "order": order}
    facts = loop(**keys, **form, out_of_band_gain=gain, spread_zeros=rng.random() < 0.5).facts
    scales = 10 ** rng.uniform(-2, 2, order)
    abcd = (
        np.array(facts["sampled_abcd"]) * np.append(scales, 1)[:, None] / np.append(scales, [1, 1])
    )
    return loop(**keys, abcd=abcd), abcd, min(0.5, 0.7 * facts["stable_amplitude"])


@slow
@pytest.mark.parametrize(
    "seed", [pytest.param(n, marks=[exhaustive] * (n not in (2, 5))) for n in range(50)]
)
def test_a_random_loop_agrees_with_pydsm(pydsm, seed):
    design, abcd, amplitude = random_loop(seed)
    (levels,) = design["levels"]
    codes = pydsm.simulateDSM(sine(amplitude * (levels - 1)), abcd, levels)[0]
    assert ours(design, amplitude) == pytest.approx(sndr(codes, design["osr"], 37), abs=2)


@slow
def test_a_companion_form_of_high_order_keeps_its_noise_shaping():
    chain = loop(levels=17, form="CRFB", order=7, osr=16, out_of_band_gain=2.5, spread_zeros=True)
    numerator, denominator = np.array(list(chain.facts["ntf"].values()))
    a, b, c, _ = signal.tf2ss((numerator - denominator)[1:], numerator)
    abcd = np.block([[a, -b, b], [c, np.array([[1, 0]])]])
    assert ours(loop(levels=17, osr=16, abcd=abcd)) == pytest.approx(ours(chain), abs=1)


def test_a_comparator_makes_up_the_gain_that_a_passive_filter_lacks():
    design = loop(levels=2, netlist="*\nE1 n 0 dac 0 -1\nR1 in out 1k\nR2 n out 2k\nC1 out 0 1u")
    assert design.full_scale == pytest.approx(0.5, rel=1e-3)


@njit
def stepped(inputs, levels, weights, pulse, lag, slower):
    """x1' = k1 (u - d) and x2' = k2 x1 - k3 d, in fine steps, each behind a pole at 1 / `lag`."""
    steps, top, codes = len(pulse) // 3, levels - 1, np.zeros(len(inputs) + 2)
    x1 = x2 = y1 = y2 = 0.0
    follow = 1 - np.exp(-1 / (steps * lag)) if lag else 1.0
    for n in range(2, len(codes) - 1):
        codes[n] = min(max(2 * np.floor((y2 + top + 1) / 2) - top, -top), top)
        for k in range(steps):
            u = inputs[n - 2] + (inputs[n - 1] - inputs[n - 2]) * (k + 0.5) / steps
            d = codes[n] * pulse[k] + codes[n - 1] * pulse[k + steps]
            d += codes[n - 2] * pulse[k + 2 * steps]
            x1 += (weights[0] * u - weights[1] * d) / steps / slower
            x2 += (weights[2] * y1 - weights[3] * d) / steps / slower
            y1, y2 = y1 + follow * (x1 - y1), y2 + follow * (x2 - y2)
    return codes[2:-1]


def finely(design, weights, amplitude, lag=0.0, slower=1.0):
    t = (np.arange(600) + 0.5) / 200 - design["loop_delay"]
    shapes = {"nrz": 1, "rz": t < 0.5, "hrz": t > 0.5, "exponential": np.exp(-10 * np.abs(t))}
    pulse = {**shapes, "cosine": np.sin(np.pi * t) ** 2}[design["dac_pulse"]] * (abs(t - 0.5) < 0.5)
    (levels,) = design["levels"]
    inputs = sine(amplitude * (levels - 1))
    return sndr(stepped(inputs, levels, np.array(weights), pulse * 1.0, lag, slower), 32, 37)


EFFECTS = [
    {},
    {"loop_delay": 0.25},
    {"dac_pulse": "rz"},
    {"dac_pulse": "rz", "loop_delay": 0.6},
    {"dac_pulse": "hrz"},
    {"dac_pulse": "exponential"},
    {"dac_pulse": "cosine", "loop_delay": 0.1},
    {"integrator_bandwidth": 0.6 * RATE},
]


@slow
@pytest.mark.parametrize("kind", [pytest.param("form", marks=exhaustive), "netlist"])
@pytest.mark.parametrize("effect", EFFECTS, ids=str)
def test_continuous_time_agrees_with_fine_steps(kind, effect):
    lag = RATE / (2 * np.pi * effect.get("integrator_bandwidth", np.inf))
    if kind == "form":
        design = loop(levels=17, form="CIFB", order=2, continuous=True, **effect)
        (first, second), weight = design.facts["a"], design.facts["b"][0]
        weights, slower = [weight, first, 1, second], 1.0
    else:
        design, weights = loop(levels=17, netlist=ACTIVE_RC, **effect), [0.5, 0.5, 0.5, 0.75]
        # An op-amp's bandwidth also slows its integrator, by the sum of what it integrates.
        slower = 1 + 1.1 * lag
    amplitude = 0.5 * design.full_scale
    wanted = finely(design, weights, amplitude, lag / slower, slower)
    assert ours(design, amplitude) == pytest.approx(wanted, abs=1.5)


@pytest.mark.parametrize("effect", [*EFFECTS, {"loop_delay": 1.1, "dac_pulse": "rz"}], ids=str)
def test_the_sampled_loop_has_the_pulse_response_of_the_continuous_one(effect):
    """SQNR hardly shows a small delay, so hold the open loop itself against SciPy."""
    design = loop(levels=17, form="CIFB", a=[0.02, 0.2], continuous=True, **effect)
    lag, abcd = (
        RATE / (2 * np.pi * effect.get("integrator_bandwidth", np.inf)),
        np.array(design.facts["sampled_abcd"]),
    )
    stage = np.trim_zeros([lag, 1, 0], "f")
    system = np.polyadd([0.02], 0.2 * np.array(stage)), np.polymul(stage, stage)
    times = np.arange(5001) / 1000
    t = times + 0.0005 - design["loop_delay"]
    shapes = {"nrz": 1, "rz": t < 0.5, "hrz": t > 0.5, "exponential": np.exp(-10 * np.abs(t))}
    pulse = {**shapes, "cosine": np.sin(np.pi * t) ** 2}[design["dac_pulse"]] * (abs(t - 0.5) < 0.5)
    wanted = signal.lsim(system, pulse * 1.0, times, interp=False)[1][::1000]
    found = signal.dimpulse((abcd[:-1, :-2], abcd[:-1, -1:], abcd[-1:, :-2], 0, 1), n=6)[1][0]
    assert -found[:, 0] == pytest.approx(wanted, abs=1e-4)


@slow
@pytest.mark.parametrize(
    "filtered", [{"netlist": ACTIVE_RC}, {"form": "CIFB", "continuous": True, "a": [0.25, 0.75]}]
)
def test_rc_spread_slows_a_whole_die(filtered):
    design, moved = loop(levels=17, rc_spread="20%", **filtered), []
    for seed in range(4):
        rng = np.random.default_rng([seed, 0])
        rng.standard_normal(9 if "netlist" in filtered else 8)  # its coefficients' errors
        slower = 1 + 0.2 * rng.standard_normal()
        moved.append(wanted := finely(design, [0.5, 0.5, 0.5, 0.75], 0.5, slower=slower))
        assert ours(design, seed=seed) == pytest.approx(wanted, abs=1.5)
    assert np.ptp(moved) > 4


@slow
@pytest.mark.parametrize(
    ("keys", "noise"),
    [
        ({"thermal_noise": "1uV/rtHz"}, 1e-6 * np.sqrt(RATE / 64)),
        # A late edge moves a tone by its slope, and a return-to-zero pulse by two edges.
        ({"jitter": "100ns"}, 0.5 / 2**0.5 * 2 * np.pi * 37 * RATE / COUNT * 1e-7 / 32**0.5),
        ({"jitter": "1ns", "continuous": True, "dac_pulse": "rz"}, 0.5 * 2e-3 / 32**0.5),
    ],
)
def test_noise_is_as_its_formula_says(keys, noise):
    design = loop(levels=33, form="CRFB", order=4, out_of_band_gain=2, **keys)
    assert ours(design) == pytest.approx(20 * np.log10(0.5 / 2**0.5 / noise), abs=0.7)


@slow
@exhaustive
def test_each_flaw_costs_what_it_should():
    design = loop(levels=9, form="CIFB", order=3, out_of_band_gain=2, dem="off")
    ideal = ours(design)
    # Noise at the quantizer that equals its own error, step / √12, doubles the shaped noise.
    assert ideal - ours(design.replace(comparator_noise=0.25 / 12**0.5)) == pytest.approx(3, abs=1)
    unmatched = ours(design.replace(mismatch="1%"))
    for dem in ("dwa", "tree"):
        assert ours(design.replace(mismatch="1%", dem=dem)) > unmatched + 15
    assert ours(design.replace(isi="1%", dem="dwa")) < ours(design.replace(isi="1%")) - 6
    cascade = loop(**CASCADE)
    assert ours(cascade.replace(coefficient_error="10%"), seed=1) < ours(cascade) - 3


@slow
def test_each_threshold_has_its_own_offset():
    design = loop(levels=64, abcd=SECOND_ORDER, comparator_offset="4mV")
    found = neuroadc.trace(design, neuroadc.tone(997, 0.93).with_duration("30ms"))
    volts, codes = found["x2"] * frontend_of(design).plan.layout.lsbs[1], np.arange(-53, 55, 2)
    offsets = [volts[found["raw"] == code].min() - (code - 1) / 63 for code in codes]
    assert np.std(offsets) == pytest.approx(4e-3, rel=0.25)


@slow
def test_an_unstable_loop_is_flagged_with_its_time():
    design = loop(levels=2, form="CIFF", order=4)
    assert 0.5 < design.facts["stable_amplitude"] < 0.8
    volts = np.where(np.arange(4000) < 2000, 0.3, 0.95) * np.minimum(np.arange(4000) / 500, 1)
    with Stream(design, neuroadc.array(volts, 100e3)) as stream:
        list(stream)
    summary = stream.summary()
    assert summary["first_saturation"] == pytest.approx(0.02, abs=2e-4)
    assert any("unstable" in note and "ms" in note for note in summary["notes"])
    tone = neuroadc.tone("1kHz", 0.5).with_duration("5ms")
    assert not neuroadc.run(design, tone).flags.any()
    assert neuroadc.run(design.replace(swing="50mV"), tone).flags.any()


@slow
@pytest.mark.parametrize("keys", [{"levels": 2, "abcd": SECOND_ORDER}, CASCADE])
def test_an_incremental_converter_has_no_memory_and_its_orders_resolution(keys):
    design = loop(**keys, osr=64, incremental=True)
    levels = np.linspace(-0.6, 0.6, 41)
    held = neuroadc.array(np.repeat(levels, 256), RATE)
    result = neuroadc.run(design, held)
    assert result.rate == RATE / 64
    errors = result.volts[2::4, 0][: len(levels)] - levels
    # What is left in the last integrator, over the sum of the weights.
    bound = 4 / (64 * 63 / 2) if keys["levels"] == 2 else 0.5 / (63 * 62 * 61 / 6)
    assert bound / 20 < np.abs(errors).max() < bound
    backward = neuroadc.run(design, neuroadc.array(np.repeat(levels[::-1], 256), RATE))
    assert np.abs(backward.volts[2::4, 0][: len(levels)][::-1] - levels).max() < bound


@slow
@pytest.mark.parametrize("keys", [{"incremental": True}, {}, {"continuous": True}])
def test_the_output_is_the_input_at_its_stated_latency(keys):
    design = loop(levels=9, form="CIFB", a=[0.1, 0.5], b=[0.05], **keys)
    assert design.full_scale == pytest.approx(2)
    result = neuroadc.run(design, neuroadc.tone(1000, 1.0).with_duration("10ms"))
    late = result.times > 2e-3
    wanted = np.sin(2 * np.pi * 1000 * result.times[late])
    assert result.volts[late, 0] == pytest.approx(wanted, abs=0.015)


@slow
@pytest.mark.parametrize(
    "keys",
    [
        {"levels": 2, "netlist": ACTIVE_RC, "loop_delay": 0.2, "isi": 0.01, "rc_spread": 0.1},
        {**CASCADE, "incremental": True, "dem": "tree", "mismatch": 0.01, "osr": 16},
        # The second quantizer takes the first one's error in the same sample.
        {
            "levels": [3, 4],
            "abcd": [[1, 1, -1, 0], [1, 0, 0, 0], [2, 0, -2, 0]],
            "recombine": [[1], [0.5, -0.5]],
        },
    ],
)
def test_the_gateware_is_bit_exact(keys):
    design = loop(**keys, thermal_noise="1uV/rtHz", jitter="1ns", comparator_noise="1mV")
    stimulus = stimulus_of(
        Stream(design, neuroadc.tone(9e3, 1.3).with_duration(150 / RATE), seed=2)
    )
    assert differences(stimulus.setup, next(stimulus.blocks(1 << 10))[:, 0]) == {}


@pytest.mark.parametrize("name", ["m.npy", "m.mat", "m.csv", "semicolons.csv", "m.txt"])
def test_a_matrix_file_is_found_beside_the_design_and_kept(tmp_path, name):
    matrix, file = np.array(SECOND_ORDER) * [1, 1, 0.5, 1], tmp_path / name
    if name == "m.npy":
        np.save(file, matrix)
    elif name == "m.mat":
        io.savemat(file, {"ABCD": matrix, "other": np.eye(2), "osr": 32})
    elif name == "semicolons.csv":
        file.write_text("x1;x2;u;v\r\n1;0;0,5;-1\r\n1;1;0,5;-2\r\n0;1;0;0\r\n", "utf-8-sig")
    else:
        np.savetxt(file, matrix, delimiter="," if name == "m.csv" else "  ")
    keys = 'architecture = "delta-sigma"\nrate = 1e6\nosr = 32\nfull_scale = 1\nlevels = 2\n'
    (tmp_path / "loop.toml").write_text(f'{keys}abcd = "{name}"')
    design = neuroadc.load_design(tmp_path / "loop.toml")
    with pytest.raises(DesignError, match="stored design reads no files"):
        parse_design(f'{keys}abcd = "{file}"', "stored")
    file.unlink()
    assert (
        parse_design(design.to_toml(), "copy")
        == design.replace(osr=32)
        == loop(levels=2, abcd=matrix)
    )


def test_a_pickle_is_never_loaded(tmp_path):
    np.save(tmp_path / "m.npy", np.array([[print]]), allow_pickle=True)
    with pytest.raises(DesignError, match="cannot read a matrix"):
        loop(levels=2, abcd=str(tmp_path / "m.npy"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "one of `abcd`, `form` and `netlist`"),
        ({"abcd": SECOND_ORDER, "form": "cifb"}, "not abcd and form"),
        ({"abcd": [[1, 0, 1], [1, 1, 1], [0, 1, 0]]}, "wrong shape: 3 rows of 3"),
        ({"abcd": [[1, 1, -1], [1, 0]]}, "wrong shape: 2 rows of 2 or 3"),
        ({"abcd": [[1, 1, -1], [1, 0, -0.5]]}, "delay-free loop"),
        ({"abcd": [[1, 1, 1], [1, 0, 0]]}, r"NTF is unstable.*\|z\| = 2"),
        ({"abcd": [[1, 1, -3], [1, 0, 0]], "levels": 9}, "NTF is unstable"),
        ({"abcd": [[1, 1, 0], [1, 0, 0]]}, "the loop is open"),
        ({"abcd": [[1, 0, -1], [1, 0, 0]]}, "input does not reach"),
        ({"abcd": np.eye(50, 51)}, "49 states"),
        ({"abcd": "nowhere.csv"}, "no file nowhere.csv"),
        ({"form": "CIFB", "order": 5, "out_of_band_gain": 4}, "with 2 levels the loop is unstable"),
        ({"form": "CIFB"}, "needs its `order`"),
        ({"form": "CIFB", "a": [1, 2], "c": [1]}, "2 values in `c`"),
        ({"abcd": SECOND_ORDER, "loop_delay": 0.5}, "a key for continuous time"),
        ({"abcd": SECOND_ORDER, "swing": [1, 2, 3]}, "each of the 2 states"),
        ({**CASCADE, "recombine": []}, "`recombine` needs"),
        ({"netlist": ACTIVE_RC, "levels": 9, "loop_delay": 1.5}, "NTF is unstable"),
    ],
)
def test_a_wrong_loop_gets_one_message(keys, message):
    with pytest.raises(DesignError, match=message):
        loop(**{"levels": 2, **keys})
