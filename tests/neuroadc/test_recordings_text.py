"""Tables as people, scopes and spreadsheets save them."""

import re

import numpy as np
import pytest

from neuroadc.base.errors import InputError
from neuroadc.recordings import open_recording

MICROVOLTS = np.random.default_rng(0).integers(-200_000, 200_000, (30, 2)) / 100
MICROVOLTS[3, 1] = 2.5  # its trailing zero shows that the format is fixed
HEADER = "time (s),Fp1 (µV),Fp2 (µV)\n"
ROWS = "".join(f"{k / 500:.3f},{a:.2f},{b:.2f}\n" for k, (a, b) in enumerate(MICROVOLTS))
CLEAN = HEADER + ROWS
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
PLAIN = {"rate": 1, "scale": 1}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "a.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        recording = open_recording(path, **options)
        x = np.concatenate(list(recording.blocks()))
        assert len(x) == recording.samples
        return recording, x

    return read


def each_line(template, text=CLEAN):
    return "".join(template.format(line, n=n) + "\n" for n, line in enumerate(text.splitlines()))


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "double spaced": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": each_line("  {}").replace(",", "   "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": each_line('"{}"', EUROPEAN).replace(";", '","'),
    "sep line": "sep=;\n" + EUROPEAN,
    "titles": "Session 12, rat 4\nGain,1000,\n\n" + CLEAN,
    "comments": "# " + HEADER + ROWS.replace("0.010,", "# marker\n0.010,"),
    "blank rows": "\n" + CLEAN.replace("0.010,", "\n,,\n0.010,") + ",,\n\n",
    "trailing delimiter": each_line("{},"),
    "spaces": CLEAN.replace(",", " , "),
    "u": CLEAN.replace("µ", "u"),
    "mu": CLEAN.replace("µ", "μ"),
    "minus": CLEAN.replace("-", "−"),
    "brackets": "t[s],Fp1[uV],Fp2 [ uV ]\n" + ROWS,
    "suffixes": "time_s,Fp1_uV,Fp2 in microvolts\n" + ROWS,
    "spaced unit": "Time/s,Fp1 U V,Fp2 (u V)\n" + ROWS,
    "units row": "Time,Fp1,Fp2\n(s),(uV),(uV)\n" + ROWS,
    "empty units row": HEADER + "s,-,-\n" + ROWS,
    "header of two lines": 'time (s),"Fp1\n(uV)",Fp2 (uV)\n' + ROWS,
    "units in cells": "t,Fp1,Fp2\n" + re.sub(r"(,[-.0-9]+)", r"\1 µV", ROWS),
    "grouping": re.sub(r"\b(\d)(\d{3}),", r"\1.\2,", EUROPEAN),
    "index": "," + HEADER + each_line("{n},{}", ROWS),
    "words and markers": HEADER.rstrip() + ",stage,Marker\n" + each_line("{},awake,0", ROWS),
    "rate in a title": "% Sample Rate = 500 Hz\n" + re.sub(r"(?m)^[^,]*,", "", CLEAN),
}


@pytest.mark.parametrize("name", SAME)
def test_an_ordinary_file_reads_like_a_clean_one(read, name):
    recording, x = read(SAME[name])
    assert (recording.rate, recording.labels) == (500, ("Fp1", "Fp2"))
    assert np.array_equal(x, MICROVOLTS * 1e-6)


def with_line(number, line):
    lines = CLEAN.splitlines(keepends=True)
    return "".join([*lines[: number - 1], line, *lines[number:]])


FAULTS = {
    "line 7, column 2 .'Fp1'. is 'NaN'": with_line(7, "0.010,NaN,1\n"),
    "line 2, column 3 .'Fp2'. is empty": with_line(2, "0.000,1,\n"),
    "line 2, column 1 .* 'abc', which is not a number": with_line(2, "abc,1,1\n"),
    "line 7, .* '1_0', which is not a number": with_line(7, "0.010,1_0,1\n"),
    "line 7, .* too large": with_line(7, "0.010,1e999,1\n"),
    "line 7, .* another unit": with_line(7, "0.010,1 s,1\n"),
    "line 7 has 4 cells": with_line(7, "0.010,1,1,1\n"),
    "line 7 has 2 cells": with_line(7, "0.010,1\n"),
    "quotation mark .* line 7": with_line(7, '0.010,1,"1\n'),
    "line 32, column 1 .* not a number": CLEAN + CLEAN,
    "uneven: it steps by 0.004 at line 7": with_line(7, ""),
    "uneven: it steps by 0.00.* at line [78]": with_line(7, "0.01031,1,1\n"),
    "uneven: it steps by .* at line [34]": "t (ms),a (V)\n0,1\n1,2\n3,3\n",
    "line 32, column 1 .* 'Total'": CLEAN + "Total,5,5\n",
    "uneven: it repeats or goes back at line 32": CLEAN + ROWS,
    "is empty": HEADER,
    "--scale": "time,v,EOG_V\n" + ROWS,
    "'mA' is not a voltage": CLEAN.replace("µV", "mA"),
    "no unit, and steps of 1 .*--rate": "time,a (V)\n0,1\n1,5\n2,3\n",
    "3 names on line 1, and 6 cells": CLEAN.replace(".", ","),
    "'12,5' on line 1 may be one number": "12,5\n13,25\n",
    "line 2 has '1,234', which is ambiguous": "a\tb\n1,234\t5\n12\t7\n",
    "line 2 has '1.234', which is ambiguous": "a\tb\n1.234\t5\n12\t7\n",
    "line 3 is empty, and with no time column": "1.5\n2.5\n\n3.5\n",
    "line 2, column 1 .* is empty": 'uV\n""\n2.5\n3.5\n',
    "line 1, column 1 .* not a number": "about 0.125\n2.5\n3.5\n",
    "more columns than rows": (",".join(["0.5", "1.5"] * 20) + "\n") * 2,
}


@pytest.mark.parametrize("message", FAULTS)
def test_each_fault_has_its_message(read, message):
    with pytest.raises(InputError, match=message):
        read(FAULTS[message])


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("0,05\n-1,5\n2\n", {}, [[0.05], [-1.5], [2]]),
        ("12,5\n13,25\n", {"file_channels": 1}, [[12.5], [13.25]]),
        ("12,5\n13,25\n", {"file_channels": 2}, [[12, 5], [13, 25]]),
        ("a,b\n12,5\n13,25\n", {}, [[12, 5], [13, 25]]),
        ("12,5\n13,-25\n", {}, [[12, 5], [13, -25]]),
        ("x (mV)\n12,5\n13,25\n", {}, [[12.5], [13.25]]),
        ("1.5\n\n2.5\n\n3.5\n\n", {}, [[1.5], [2.5], [3.5]]),
        (",0,1\n0,1.5,2\n1,2.5,3\n", {}, [[1.5, 2], [2.5, 3]]),
        ("1 mV\n500 uV\n", {}, [[1], [0.5]]),
        ("a,b\n1.5,NaN\n2.5,3\n", {"channels": ["a"]}, [[1.5], [2.5]]),
    ],
)
def test_small_tables(read, text, options, expected):
    assert read(text, **PLAIN, **options)[1].tolist() == expected


@pytest.mark.parametrize(
    ("rate", "unit", "per_second", "form", "start"),
    [
        (30e3, "s", 1, ".6f", 0),
        (512, "ms", 1e3, ".1f", -100),
        (24414.0625, "us", 1e6, ".2f", 0),
        (1e3, "s", 1, ".6f", 1.7e9),
        (1e6 / 3, "s", 1, ".17g", 0),
    ],
)
def test_rounded_times_give_the_true_rate(read, rate, unit, per_second, form, start):
    times = start + np.arange(2000) / rate * per_second
    text = f"t ({unit}),x (V)\n" + "".join(f"{t:{form}},0.5\n" for t in times)
    assert read(text)[0].rate == pytest.approx(rate, rel=1e-14)


@pytest.mark.parametrize("end", [CLEAN.rindex(","), CLEAN.rindex(",") + 1, -2])
def test_a_last_line_that_was_cut_is_left_out(read, end):
    recording, x = read(CLEAN[:end])
    assert np.array_equal(x, MICROVOLTS[:-1] * 1e-6)
    assert "line 31 is not whole" in recording.notes[0]


def test_what_is_no_voltage_is_left_out_unless_named(read):
    text = CLEAN.replace("2 (µV", "2 (mA")
    recording, _ = read(text)
    assert (recording.labels, recording.left_out) == (("Fp1",), (("Fp2 (mA)", "not a voltage"),))
    assert np.array_equal(read(text, channels=[1], scale=1)[1], MICROVOLTS[:, 1:])


def test_a_rate_that_changes_is_uneven(read):
    times = np.cumsum([1.0] * 200 + [1.02] * 200)
    with pytest.raises(InputError, match=r"uneven: by line 20.* from a steady rate"):
        read("t (ms),x (V)\n" + "".join(f"{t},0.5\n" for t in times))


def test_what_is_assumed_is_noted(read):
    recording, x = read(ROWS, scale=1)
    assert recording.rate == 500
    assert np.array_equal(x, MICROVOLTS)
    assert "taken as time" in recording.notes[0]
    assert "taken as seconds" in recording.notes[1]
    assert read(ROWS, file_channels=3, **PLAIN)[1].shape == (30, 3)
    assert "uneven" in read(with_line(7, ""), rate=500)[0].notes[0]
    assert "replaces the 500 Hz" in read(CLEAN, rate=250)[0].notes[0]


def test_a_fault_deep_in_a_long_file_is_found_on_opening(tmp_path):
    (tmp_path / "a.csv").write_text("0.123456789012345678\n" * 14_000 + "nan\n0.5\n")
    with pytest.raises(InputError, match="line 14001,"):
        open_recording(tmp_path / "a.csv", **PLAIN)
