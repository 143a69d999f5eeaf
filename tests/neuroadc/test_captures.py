"""Captures from simulators, scopes and logic analysers, as `measure` reads them."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from in_process import answer, refusal
from scipy.io import savemat

from neuroadc.recordings import open_recording, rows

N = 2048
K = np.arange(N)
NOISE = np.random.default_rng(0).standard_normal(N)
CODES = np.rint(2000 * np.sin(2 * np.pi * 67 * K / N + 0.4) + NOISE / 2).astype(int)
OFFSET, TWOS = CODES + 2048, CODES % 4096
VOLTS = np.round(np.sin(2 * np.pi * 1003 * K / 50e3) * 125) / 125
TIMES = -0.02 + K / 50e3


def lines(form, *columns):
    return "".join(form.format(*row) + "\n" for row in zip(*columns, strict=True))


def samples(path, **options):
    recording = open_recording(path, need_volts=False, need_rate=False, **options)
    return recording, np.concatenate(list(recording.blocks()))


@pytest.fixture
def saved(tmp_path):
    def save(content, name="a.csv"):
        (path := tmp_path / name).write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return path

    return save


def following(found, flag):
    """The words of the advice that a note or a refusal gives about `flag`."""
    text = found if isinstance(found, str) else " ".join(found["notes"])
    return re.search(rf"{flag} [\w-]+", text)[0].split()


SIDE = ["Record Length,2048,", "Sample Interval,2e-05,", "Vertical Units,V,", *[",,"] * (N - 3)]
LVM = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nDecimal_Separator\t,\n***End_of_Header***\t\n\t\n"
    "Channels\t1\t\nSamples\t2048\t\nY_Unit_Label\tVolts\t\nX0\t0,0E+0\t\nDelta_X\t2,000000E-5\t\n"
    "***End_of_Header***\t\t\nX_Value\tCH1\tComment\n"
)
SCOPES = {
    "Siglent, settings beside": "Points,2048,,Source,CH1\nStep,CH1:0.00002,,Second,Volt\n"
    + lines("{},,{:.8f},{:.5f},", ["Unit,CH1:V", "Range,CH1:0.50", *[","] * (N - 2)], TIMES, VOLTS),
    "Siglent, settings above": "Record Length,Analog:2048\nSample Interval,CH1:2.0E-05\n"
    "Vertical Units,CH1:V,\nSource,CH1\nSecond,Value\n" + lines("{:.9E},{:.6E}", TIMES, VOLTS),
    "Rigol": "CH1,CH2,Start,Increment,\nVolt,Volt,-2.00000e-02,2.00000e-05\n"
    + lines("{:.3e},{:.3e},", VOLTS, -VOLTS),
    "Rigol, numbered": "X,CH1,Start,Increment,\nSequence,Volt,-2.00000e-02,2.00000e-05\n"
    + lines("{},{:.3e},", K, VOLTS),
    "Rigol, t0": "CH1V,t0 = -2.000000e-02, tInc = 2.000000e-05,\n" + lines("{:.6e},,", VOLTS),
    "Keysight": "x-axis,1\nsecond,Volt\n-2.00E-02,\n" + lines("{:.2E},{:+.3E}", TIMES, VOLTS),
    "Tektronix TDS": lines("{},{:15.12f},{:10.5f},", SIDE, TIMES, VOLTS),
    "Tektronix MDO": "Model,MDO4014B\n\nSample Interval,2e-05\nRecord Length,2048\n"
    "Vertical Units,V\n,\nLabel,\nTIME,CH1\n" + lines("{:.7e},{}", TIMES, VOLTS),
    "LeCroy": "LECROYWR640Zi,12345,Waveform\nSegments,1,SegmentSize,2048\n"
    "Segment,TrigTime,TimeSinceSegment1\n#1,01-Jan-2020 12:00:00,0\nTime,Ampl\n"
    + lines("{:.7g},{}", TIMES, VOLTS),
    "Rohde & Schwarz": "in s,C1 in V\n" + lines("{:.6E},{:.4E}", TIMES, VOLTS),
    "PicoScope": "Time,Channel A\n(ms),(V)\n\n" + lines("{:.8f},{:.8f}", 1e3 * TIMES, VOLTS),
    "WaveForms": "#Digilent WaveForms Oscilloscope Acquisition\n#Sample rate: 50000Hz\n"
    "#Samples: 2048\n\nTime (s),Channel 1 (V)\n" + lines("{},{}", TIMES, VOLTS),
    "LabVIEW": LVM + lines("{:f}\t{:f}", TIMES, VOLTS).replace(".", ","),
    "LabVIEW, no times": LVM + lines("\t{:f}", VOLTS).replace(".", ",").replace("\n", "\tgo\n", 1),
}


@pytest.mark.parametrize("name", SCOPES)
def test_scopes_give_volts_and_their_rate(saved, name):
    recording, x = samples(saved(SCOPES[name]))
    assert (recording.rate, recording.in_volts) == (50e3, True)
    np.testing.assert_allclose(x[:, 0], VOLTS, atol=1e-12)


ILA = "Sample in Buffer,Sample in Window,TRIGGER,valid,code[11:0]\n"
ILA += "Radix - UNSIGNED,UNSIGNED,UNSIGNED,HEX,"
VCD = "$timescale 1ns $end\n$scope module top $end\n$var wire 1 ! clk $end\n"
VCD += "$var wire 12 # code [11:0] $end\n$upscope $end\n$enddefinitions $end\n"
WORDS = {
    "binary.csv": (ILA + "BINARY\n" + lines("{0},{0},0,1,{1:012b}", K, OFFSET), OFFSET),
    "hex.csv": (ILA + "HEX\n" + lines("{0},{0},0,1,{1:03x}", K, OFFSET), OFFSET),
    "signed.csv": (ILA + "SIGNED\n" + lines("{0},{0},0,1,{1}", K, CODES), CODES),
    "writememb.txt": ("// 0x00000000\n" + lines("{:012b}", OFFSET), OFFSET),
    "writememh.txt": ("// 0x00000000\n" + lines("{:03x}", TWOS) + "xxx\n" * 9, CODES),
    "unpadded.txt": ("x\n" + lines("{:b}", TWOS), CODES),
    "verilog.mem": ("@0\n" + lines("12'h{:03X}", TWOS), CODES),
    "analyser.csv": ("Time [s],Value\n" + lines("{:.5f},0x{:04X}", K / 1e5, OFFSET), OFFSET),
    "named.txt": ("adc\n" + lines("{:03x}", OFFSET), OFFSET),
    "row.csv": (",".join(map(str, CODES)), CODES),
    "column.lvm": (lines("\t{:f}", CODES), CODES),
    "falling.vcd": (VCD + lines("#{0}0000\n0!\nb{1:b} #\n#{0}5000\n1!", K, OFFSET), OFFSET),
    "rising.vcd": (
        VCD
        + "#0\n0!\nbx #\n"
        + lines("#{0}5000\n1!\nb{1:b} #\n#{0}9000\n0!", range(N + 1), [*TWOS, 0]),
        CODES,
    ),
}


@pytest.mark.parametrize("name", WORDS)
def test_words_are_the_codes(saved, name):
    text, codes = WORDS[name]
    recording, x = samples(saved(text, name))
    assert np.array_equal(x, codes[:, None])
    assert recording.rate == (1e5 if "vcd" in name or "analyser" in name else 1)


def test_the_codes_measure_as_their_spectrum_says(saved, tmp_path):
    power = np.abs(np.fft.rfft(CODES)[1:]) ** 2
    savemat(tmp_path / "a.mat", {"dout": CODES, "fs": 1e5})
    found = answer("measure", tmp_path / "a.mat")
    assert found["sndr_db"] == pytest.approx(
        10 * np.log10(power[66] / (power.sum() - power[66])), abs=0.05
    )
    assert found["frequency"] == pytest.approx(67e5 / N)


def test_the_user_can_overrule_a_radix_and_a_sign(saved):
    assert samples(saved("10\n11\n100\n101\n110\n"))[1][-1] == 6
    assert samples(saved("10\n11\n100\n101\n110\n"), radix="dec")[1][-1] == 110
    assert samples(saved("10\n19\n"), radix="hex")[1][-1] == 25
    assert np.array_equal(samples(saved(lines("{:03x}", TWOS)), signed=0)[1][:, 0], TWOS)
    late = saved("0900\n" * 600 + "0a00\n")
    assert samples(late, radix=following(refusal("info", late), "--radix")[1])[1][-1] == 2560
    assert "no word of 8 bits" in refusal("measure", saved(lines("{}", TWOS)), "--signed", 8)


@pytest.mark.parametrize("cycles", [3, 67, 1021])
def test_a_sign_is_judged_rightly_at_any_frequency(saved, cycles):
    codes = np.rint(2040 * np.sin(2 * np.pi * cycles * K / N)).astype(int)
    for words, expected in ((codes + 2048, codes + 2048), (codes % 4096, codes)):
        assert np.array_equal(samples(saved(lines("{:03x}", words)))[1][:, 0], expected)


def bit_columns(words, order, high=1):
    bits = (words[:, None] >> np.array(order)) & 1
    levels = bits * high + (high != 1) * 0.05 * np.resize(NOISE, bits.shape)
    return ",".join(f"D{n}" for n in order) + "\n" + lines(",".join(["{:g}"] * 12), *levels.T)


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        ("code\n" + lines("{}", TWOS), "--signed"),
        (bit_columns(OFFSET, range(11, -1, -1)), "--bits"),
        (bit_columns(TWOS, range(12), high=1.8), "--bits"),
        ("code\n" + lines("{}", np.repeat(CODES, 8)[3:]), "--every"),
    ],
    ids=["two's complement", "bits", "bits in volts", "held"],
)
def test_following_the_note_gives_the_codes(saved, text, flag):
    right = answer("measure", saved(lines("{}", CODES), "plain.csv"))
    wrong = answer("measure", saved(text))
    found = answer("measure", saved(text), *following(wrong, flag))
    assert (wrong["sndr_db"] or 0) < 30
    assert found["sndr_db"] == pytest.approx(right["sndr_db"], abs=0.02)
    assert found["amplitude"] == pytest.approx(2000, rel=1e-3)


def test_a_hold_of_no_whole_length_is_noted_and_a_ramp_is_not(saved):
    uneven = answer("measure", saved(lines("{}", CODES[(np.arange(9000) / 4.5).astype(int)])))
    assert "about 4.5 times" in uneven["notes"][0]
    ramp = answer("measure", saved(lines("{}", np.arange(6400) // 100)), "--linearity", "ramp")
    assert "stands" not in str(ramp["notes"])


def test_a_logic_analyser_s_bits_are_taken_at_its_clock(saved):
    words = np.repeat(OFFSET, 4)
    bits = (words[:, None] >> np.arange(12)) & 1
    table = np.column_stack([np.arange(4 * N) // 2 % 2, bits])
    names = ", ".join(["CLK", *(f"D{n}" for n in range(12))])
    title = f"; CSV generated by libsigrok\n; Channels (13/16): {names}\n; Samplerate: 4 MHz\n"
    path = saved(title + ",".join(["logic"] * 13) + "\n" + lines(",".join(["{}"] * 13), *table.T))
    recording, x = samples(path, clock="clk", bits="lsb-first")
    assert recording.rate == 1e6
    assert np.array_equal(x[:, 0], OFFSET)


def test_a_one_bit_stream_as_lines_and_packed(saved):
    # A first-order modulator: each bit is the carry of a running sum.
    total = np.floor(
        np.cumsum(0.5 + 0.25 * np.sin(2 * np.pi * 61 * np.arange(1 << 14) / (1 << 14)))
    )
    bits = np.diff(total, prepend=0).astype(np.uint8)
    text, packed = saved(lines("{}", bits), "a.txt"), saved(np.packbits(bits).tobytes(), "a.bin")
    assert "--band" in answer("measure", text)["notes"][-1]
    band = ("--rate", "1.024MHz", "--band", "0:8kHz")
    found = answer(
        "measure", packed, *re.search("--dtype bit", refusal("measure", packed))[0].split(), *band
    )
    assert found["amplitude"] == pytest.approx(0.25, rel=0.01)
    assert found["sndr_db"] == answer("measure", text, *band)["sndr_db"]
    assert np.array_equal(samples(saved("".join(map(str, bits)), "b.txt"))[1][:, 0], bits)
    recording = open_recording(packed, dtype="bit", rate=1, scale=1).after(13)
    assert np.array_equal(np.concatenate(list(recording.blocks()))[:, 0], bits[13:])


@pytest.mark.parametrize("cycles", [1, 3, 511])
def test_coherent_records_of_few_cycles(saved, cycles):
    codes = np.rint(500 * np.sin(2 * np.pi * cycles * K[:1024] / 1024 + 0.3) + NOISE[:1024] / 5)
    power = np.abs(np.fft.rfft(codes)) ** 2 * np.append(np.ones(512), 0.5)
    expected = 10 * np.log10(power[cycles] / (power[1:].sum() - power[cycles]))
    assert answer("measure", saved(lines("{}", codes)))["sndr_db"] == pytest.approx(
        expected, abs=0.1
    )


def test_too_short_a_record_is_counted_in_samples_if_it_has_no_rate(saved):
    message = refusal("measure", saved(lines("{}", np.sin(2 * np.pi * 2.5 * K / N))))
    assert "at least 3280 samples, and it has 2048" in message


def test_rows_of_changes_are_held(saved):
    codes = np.rint(30 * np.sin(2 * np.pi * 0.0123 * K)).astype(int)
    changes = np.flatnonzero(np.diff(codes, prepend=99))
    recording, x = samples(
        path := saved("time (us),code\n" + lines("{},{}", changes, codes[changes]))
    )
    assert recording.rate == 1e6
    assert np.array_equal(x[:, 0], codes[: changes[-1] + 1])
    assert np.array_equal(samples(path, times="even")[1][:, 0], codes[changes])


def test_unclear_times_are_refused_with_each_reading(saved):
    times = np.cumsum(np.random.default_rng(1).uniform(0.5, 1.5, N)) / 1e3
    path = saved("t (s),x (V)\n" + lines("{},{}", times, np.sin(2 * np.pi * 20 * times)))
    assert re.search("--times hold.*--times interpolate.*--rate", refusal("measure", path))
    assert answer("measure", path, "--times", "interpolate")["sndr_db"] > 100


@pytest.mark.parametrize("times", [K + NOISE / 20, np.delete(np.arange(N + 99), np.s_[500:599])])
def test_the_advised_rate_is_the_rate(saved, times):
    path = saved("t (ms),x (V)\n" + lines("{},{}", times, VOLTS))
    assert (
        answer(
            "measure", path, *following(refusal("measure", path).rpartition("like")[2], "--rate")
        )["rate"]
        == 1e3
    )


# Steps that grow from a picosecond and then wander, under a tone with a third at -60 dB.
STEPS = np.append(1e-12 * 2.0 ** np.arange(26), np.random.default_rng(2).uniform(4e-5, 1e-4, 600))
SPICE_TIMES = np.append(0, np.cumsum(STEPS))
TONE = np.sin(2e3 * np.pi * SPICE_TIMES) + 1e-3 * np.sin(6e3 * np.pi * SPICE_TIMES)


COUNT = len(TONE)


def raw(kind, flags="real", points=COUNT):
    return (
        f"Title: tone\nDate: today\nPlotname: Transient Analysis\nFlags: {flags}\n"
        f"No. Variables: 3\nNo. Points: {points}\nVariables:\n\t0\ttime\ttime\n"
        f"\t1\ti(v1)\tcurrent\n\t2\tv(out)\tvoltage\n{kind}:\n"
    )


POINTS = np.column_stack([SPICE_TIMES, -TONE / 50, TONE])
SINGLE = np.array(list(map(tuple, POINTS * [-1, 1, 1])), "<f8,<f4,<f4")
SPICE = {
    "wrdata.txt": lines(" {0:.8e} {1: .8e}  {0:.8e} {1: .8e} ", SPICE_TIMES, TONE),
    "named.txt": "time\tV(out)\tI(R1)\n" + lines("{:.15e}\t{:e}\t0", SPICE_TIMES, TONE),
    "pairs.csv": "/out X,/out Y\n" + lines("{:.9g},{:.9g}", SPICE_TIMES, TONE),
    "viva.vcsv": ";Version, 1, 0\n;/out\n;X, Y\n;Re, Re\n;time, V\n;s, V\n"
    + lines("{:.9g},{:.9g}", SPICE_TIMES, TONE),
    "binary.raw": raw("Binary").encode() + POINTS.tobytes(),
    "stopped.raw": raw("Binary", points=0).encode() + POINTS.tobytes()[:-5],
    "stepped.raw": raw("Binary", points=2 * len(TONE)).encode() + 2 * POINTS.tobytes(),
    "text.raw": raw("Values") + lines(" {}\t{}\n\t{}\n\t{}\n", range(len(TONE)), *POINTS.T),
    "ltspice.raw": raw("Binary", "real forward").encode("utf-16-le") + SINGLE.tobytes(),
    "fast.raw": raw("Binary", "real FastAccess").encode("utf-16-le")
    + b"".join(SINGLE[name].tobytes() for name in SINGLE.dtype.names),
}


@pytest.mark.parametrize("name", SPICE)
def test_a_simulator_s_steps_are_fitted_at_their_own_times(saved, name):
    found = answer("measure", saved(SPICE[name], name))
    assert found["sndr_db"] == pytest.approx(60, abs=0.02)
    assert (found["frequency"], found["amplitude"]) == pytest.approx((1e3, 1), rel=1e-5)
    assert answer("measure", saved(SPICE[name], name), "--rate", "100kHz")[
        "sndr_db"
    ] == pytest.approx(60, abs=0.02)


@pytest.mark.parametrize("hold", [False, True])
def test_a_grid_does_not_depend_on_the_blocks(hold):
    def grid(size):
        starts = range(0, len(TONE), size)
        blocks = ((SPICE_TIMES[n : n + size] * 3e4, TONE[n : n + size, None]) for n in starts)
        return np.concatenate(list(rows.regridded(blocks, 1200, hold)))

    np.testing.assert_allclose(grid(7), grid(9999), rtol=0, atol=1e-12)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_all_that_ngspice_writes(tmp_path):
    (tmp_path / "a.cir").write_text(
        "cubic\nV1 in 0 SIN(0 1 1k)\nB1 out 0 V=V(in)+0.004*V(in)*V(in)*V(in)\n"
        "V2 clk 0 PULSE(0 1 0 1u 1u 24u 50u)\n.control\nop\nwrite a.raw\nset appendwrite\n"
        "tran 20u 10m\nwrite a.raw\nwrdata a.txt out in\nprint v(out) > b.txt\n"
        "set filetype=ascii\nwrite b.raw\n.endc\n.end\n"
    )
    subprocess.run(["ngspice", "-b", "a.cir"], cwd=tmp_path, capture_output=True, check=False)
    # The cube of a sine is 3/4 of the sine, less 1/4 of its third harmonic.
    for arguments in ("a.raw", "b.raw", "a.raw --clock clk", "a.txt", "b.txt"):
        name, *more = arguments.split()
        found = answer(
            "measure", tmp_path / name, *more, "--channel", "out" if "raw" in name else 0
        )
        assert found["sndr_db"] == pytest.approx(20 * np.log10(1.003 / 0.001), abs=0.1), arguments
