"""The commands `designs` and `run`, and the public names, as a user meets them."""

import importlib
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from in_process import answer, call, refusal
from scipy.io import wavfile

import neuroadc

CHIP = "delta-delta-sigma"
TONE = ("--tone", "1kHz", "--amplitude", "20mVpp", "--duration", "10ms")


def test_designs_lists_the_presets_and_prints_files_that_load(tmp_path):
    names = list(answer("designs")["designs"])
    assert len(names) == 11
    for name in names:
        for flags in ((), ("--keys",)):
            (tmp_path / "copy.toml").write_text(call("designs", name, *flags)[1], encoding="utf-8")
            copy = neuroadc.load_design(tmp_path / "copy.toml")
            assert copy.to_toml() == neuroadc.load_design(name).to_toml()
    assert answer("designs", CHIP, "--facts")["output_rate"] == 20e3


def test_a_result_holds_the_promised_keys(tmp_path):
    out = tmp_path / "x.npz"
    summary = answer(
        "run", CHIP, *TONE, "--ideal", "--set", "mismatch=2%", "--seed", 9, "--out", out
    )
    assert (summary["samples"], summary["overloads"], summary["stalls"]) == (200, 0, 0)
    with np.load(out) as file:
        assert (file["codes"].shape, file["codes"].dtype.kind) == ((200, 1), "i")
        assert (file["rate"], file["seed"], file["format_version"]) == (20e3, 9, 1)
        design = tomllib.loads(str(file["design"]))
        assert (design["mismatch"], design["thermal_noise"]) == ("2%", 0)
        expected = 10e-3 * np.sin(2e3 * np.pi * (np.arange(200) / 20e3 - file["latency"]))
        np.testing.assert_allclose(file["volts"][10:, 0], expected[10:], atol=0.15e-3)


def test_an_overload_is_reported(tmp_path):
    loud = ("--tone", "1kHz", "--amplitude", "150mV", "--duration", "10ms")
    status, out, errors = call("run", CHIP, *loud, "--out", tmp_path / "x.npz")
    assert status == 0 and "warning: overload" in errors
    # The sine is beyond 96 mV for 56% of the time, and a sample spans a twentieth of a cycle.
    assert 112 <= int(out.splitlines()[1].split()[0]) <= 112 + 2 * 20


def test_a_files_channels_become_the_designs(tmp_path):
    wavfile.write(tmp_path / "in.wav", 20_000, np.tile(np.int16([1000, -2000, 3000]), (400, 1)))
    source = (
        "--input",
        tmp_path / "in.wav",
        "--scale",
        "10uV",
        "--ideal",
        "--out",
        tmp_path / "x.npz",
    )
    for flags, millivolts in (
        ((), [10, -20, 30]),
        (("--channel", 2), [30]),
        (("--channel", 1, "--set", "channels=2"), [-20, -20]),
        (("--set", "channels=8", "--capture", "1,6-7"), [10, -20, 30]),
    ):
        answer("run", CHIP, *source, *flags)
        found = neuroadc.load_result(tmp_path / "x.npz").volts[-1]
        np.testing.assert_allclose(found, np.array(millivolts) * 1e-3, atol=20e-6)
    assert "has 3 channels and the run has 2" in refusal(
        "run", CHIP, *source, "--set", "channels=2"
    )
    assert "named twice" in refusal("run", CHIP, *source[:4], "--out", tmp_path / "in.wav")


def test_triggers_come_from_a_file(tmp_path):
    (tmp_path / "pulses.csv").write_text(
        "time\n" + "\n".join(f"{0.05 + n / 100:.2f}" for n in range(90))
    )
    scene = ("--scene", "stimulation", "--scene-set", "rate=100Hz", "--duration", "0.9s")
    answer(
        "run",
        "ct-delta-sigma",
        *scene,
        "--cancel",
        100,
        "--triggers",
        tmp_path / "pulses.csv",
        "--set",
        "cancel_refine=false",
        "--out",
        tmp_path / "x.npz",
    )
    volts = neuroadc.load_result(tmp_path / "x.npz").volts[:, 0]
    assert np.ptp(volts[-500:]) < 0.2 * np.ptp(volts[500:1000])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("ct-deltasigma", *TONE), "Did you mean"),
        ((CHIP,), "give one source"),
        ((CHIP, "--tone", "1kHz"), "needs one --amplitude"),
        ((CHIP, "--tone", "1kV", "--amplitude", "1mV"), "wrong unit"),
        ((CHIP, "--tone", "1kHz", "--amplitude", "10"), "is its unit missing"),
        ((CHIP, "--tone", "6MHz", "--amplitude", "1mV"), "half the sampling rate"),
        ((CHIP, *TONE, "--duration", "1us"), "shorter than one output sample"),
        ((CHIP, *TONE, "--scale", "1uV"), "--scale goes with --input"),
        ((CHIP, *TONE, "--engine", "fpga"), "the engines are"),
        ((CHIP, *TONE, "--port", "x"), "--port goes with --engine board"),
        ((CHIP, *TONE, "--capture", "3"), "from 0 to 0"),
        ((CHIP, *TONE, "--seed", "-1"), "the seed must be"),
        ((CHIP, *TONE, "--common-mode", "1V"), "AMPLITUDE@FREQUENCY"),
        ((CHIP, *TONE, "--cancel", "9kHz"), "cannot cancel"),
        ((CHIP, "--scene", "storm"), "the scenes are"),
        ((CHIP, "--scene", "step", "--scene-set", "width=1s"), "must fit their period"),
    ],
)
def test_a_mistake_gets_one_message_and_no_file(arguments, cause, tmp_path):
    assert cause in refusal("run", *arguments, "--out", tmp_path / "x.npz")
    assert not list(tmp_path.iterdir())


def test_a_scene_is_what_its_settings_say():
    quiet = {"lfp": 0, "spikes": 0, "background": 0, "offset": "5mV", "start": "1ms"}
    source = neuroadc.scene(shape="asymmetric", amplitude="40mV", rate=200, width="300us", **quiet)
    result = neuroadc.run(neuroadc.load_design(CHIP).ideal(), source.with_duration("12ms"))
    at = np.array([0.5, 1.15, 1.9, 3, 6.15, 6.9]) * 1e-3
    found = np.interp(at, result.times, result.volts[:, 0])
    np.testing.assert_allclose(found, np.array([5, 45, -5, 5, 45, -5]) * 1e-3, atol=0.5e-3)


@pytest.mark.parametrize("package", ["neuroadc", "neuroadc.hdl", "neuroadc.sim"])
def test_every_public_name_exists_and_is_documented(package):
    module = importlib.import_module(package)
    for name in module.__all__:
        value = getattr(module, name)
        assert isinstance(value, int) or (callable(value) and value.__doc__), name


def test_help_cuts_no_summary_short_and_doubles_no_bracket():
    commands = call("--help")[1].partition("Commands:")[2]
    assert "virtual-board" in commands
    assert "..." not in commands
    for command in ("compare", "designs", "export", "reproduce"):
        assert "[[" not in call(command, "--help")[1]


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from neuroadc.cli import main; sys.argv[1:] = ['--help']\n"
        "try: main()\n"
        "finally: print(sorted({'numpy', 'amaranth', 'pydantic', 'rich'} & set(sys.modules)))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.splitlines()[-1] == "[]"


@pytest.mark.parametrize("preset", ["ct-delta-sigma", "tracking-ecog", CHIP])
def test_flags_stand_on_the_samples_that_show_the_overload(preset):
    design = neuroadc.load_design(preset)
    rate = design.facts["output_rate"]
    volts = 1.3 * design.full_scale * np.exp(-(((np.arange(400) - 200) / 12) ** 2))
    result = neuroadc.run(design, neuroadc.array(volts, rate))
    flagged = result.times[result.flags[:, 0] & neuroadc.OVERLOAD > 0] * rate
    assert (flagged.min() + flagged.max()) / 2 == pytest.approx(200, abs=1)


def test_an_input_that_had_to_be_limited_is_an_overload_and_is_noted():
    source = neuroadc.tone("1kHz", "300uV").with_offset("450mV").with_duration("20ms")
    result = neuroadc.run("bandpass-pipeline", source)
    assert (result.flags[result.times > 0] & neuroadc.OVERLOAD).all()
    assert "the input was limited to" in result.notes[0]


def test_mistakes_in_python_are_named():
    for mistake, cause in (
        (lambda: neuroadc.run(CHIP, np.zeros(9)), "make one with neuroadc.tone"),
        (lambda: neuroadc.array(np.zeros((4, 900)), 1e3), "looks transposed"),
        (lambda: neuroadc.run(CHIP, neuroadc.scene().with_triggers([0.1])), "go with --cancel"),
        (lambda: neuroadc.load_design(CHIP).replace(swing="1mV"), "cannot work"),
    ):
        with pytest.raises(neuroadc.NeuroadcError, match=cause):
            mistake()


@pytest.mark.parametrize(("preset", "hertz"), [(CHIP, 1000), ("tracking-ecog", 200)])
def test_a_faint_tone_on_an_offset_is_made_loud(preset, hertz, tmp_path):
    tone = ("--tone", hertz, "--amplitude", "200uV", "--offset", "40mV", "--duration", "0.5s")
    answer("run", preset, *tone, "--listen", tmp_path / "x.wav")
    rate, sound = wavfile.read(tmp_path / "x.wav")
    assert np.abs(np.fft.rfft(sound)).argmax() * rate / len(sound) == pytest.approx(hertz, abs=3)
    assert sound.std() > 10_000


def test_a_loud_start_leaves_the_rest_audible(tmp_path):
    times = np.arange(10_000) / 2e3
    np.save(tmp_path / "in.npy", np.where(times < 1, 100, 0.1) * np.sin(2 * np.pi * 200 * times))
    source = ("--input", tmp_path / "in.npy", "--rate", "2kHz", "--scale", "1mV")
    answer("run", "tracking-ecog", *source, "--listen", tmp_path / "x.wav")
    rate, sound = wavfile.read(tmp_path / "x.wav")
    assert min(sound[: rate // 2].std(), sound[2 * rate :].std()) > 5000
    assert np.abs(sound.astype(int)).max() <= 30_000


def test_dbfs_means_the_designs_range_in_run_and_in_measure(tmp_path):
    tone = ("--tone", "37.5Hz", "--amplitude", "-6dBFS", "--duration", "1s")
    answer("run", "tracking-ecog", *tone, "--out", tmp_path / "x.npz")
    found, design = answer("measure", tmp_path / "x.npz"), neuroadc.load_design("tracking-ecog")
    assert found["amplitude"] == pytest.approx(design.full_scale * 10 ** (-6 / 20), rel=0.02)
    assert found["amplitude_dbfs"] == pytest.approx(-6, abs=0.2)


def test_a_result_keeps_its_notes_design_and_release(tmp_path):
    np.save(tmp_path / "in.npy", np.zeros(100))
    source = (
        "--input",
        tmp_path / "in.npy",
        "--rate",
        "1kHz",
        "--scale",
        "1mV",
        "--duration",
        "9s",
    )
    keys = ("--set", "integrator_gain=unset")
    summary = answer("run", "ct-delta-sigma", *keys, *source, "--out", tmp_path / "x.npz")
    result = neuroadc.load_result(tmp_path / "x.npz")
    assert list(result.notes) == summary["notes"] == ["the input ends after 100 ms"]
    assert result.design == neuroadc.load_design("ct-delta-sigma").replace(integrator_gain=None)
    assert call("--version")[1].split() == ["neuroadc", result.info.version]
    neuroadc.save_result(result, tmp_path / "x.wav")
    with pytest.raises(neuroadc.NeuroadcError, match="only an NPZ"):
        neuroadc.load_result(tmp_path / "x.wav")


def test_a_run_can_start_within_a_recording(tmp_path):
    volts = np.random.default_rng(0).normal(0, 1e-3, 70_000)
    np.savez(tmp_path / "in.npz", volts=volts, rate=1e3)
    source = ("--input", tmp_path / "in.npz", "--out", tmp_path / "x.npz")
    answer("run", "tracking-ecog", *source, "--skip", "68s")
    expected = neuroadc.run("tracking-ecog", neuroadc.array(volts[68_000:], 1e3)).codes
    np.testing.assert_array_equal(neuroadc.load_result(tmp_path / "x.npz").codes, expected)
    assert "under 70 s" in refusal("run", "tracking-ecog", *source, "--skip", "70s")


def test_a_tables_own_numbering_and_clock_are_not_mistaken_for_ours(tmp_path):
    rows = "".join(f"{100 + n / 1000},0,0\n" for n in range(200))
    (tmp_path / "in.csv").write_text(f"time (s),1 (uV),2 (uV)\n{rows}")
    run = ("run", "tracking-ecog", "--input", tmp_path / "in.csv", "--out", tmp_path / "x.npz")
    assert "start at 100 s" in answer(*run)["notes"][0]
    assert "twice" in refusal(*run, "--channel", "1", "--channel", "0")
    (tmp_path / "ms.txt").write_text("0\n8\n16\n")
    notes = answer(*run, "--cancel", "125Hz", "--triggers", tmp_path / "ms.txt")["notes"]
    assert any(note.startswith("1 of 3 triggers") for note in notes)
