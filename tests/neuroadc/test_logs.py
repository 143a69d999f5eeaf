"""Logs of hobby amplifiers, files of interrupted recorders, and events."""

from datetime import date, datetime, time, timedelta

import edfio
import numpy as np
import pytest
from in_process import answer, call
from scipy.io import wavfile
from synthetic_runs import make_result

import neuroadc
from neuroadc.recordings import open_recording, open_writer
from neuroadc.result import Event

K = np.arange(600)
EEG = np.round(np.random.default_rng(0).normal(0, 50, (600, 16)), 2)
UNIX = 1.7e9 + K // 6 * 0.024  # six samples arrive at a time


def table(form, count, times=UNIX, separator=", "):
    """`form` takes the counter, the channels, the time in seconds and in ms, and the date."""
    return "".join(
        form.format(
            k % 256,
            separator.join(map(str, EEG[k, :count])),
            t,
            round(t * 1e3),
            datetime(2020, 1, 1) + timedelta(seconds=t - times[0] + 1e-3),
        )
        + "\n"
        for k, t in enumerate(times)
    )


def read(path, skip=0, **options):
    recording = open_recording(path, **options).after(skip)
    return recording, np.concatenate(list(recording.blocks()))


OPENBCI = "%OpenBCI Raw EEG Data\n%Number of channels = 2\n%Sample Rate = 250 Hz\n"
OLD = "%OpenBCI Raw EEG Data\n%\n%Sample Rate = 250.0 Hz\n%First Column = SampleIndex\n"
NAMES = "Sample Index, EXG Channel 0, EXG Channel 1, Accel Channel 0, Other, Analog Channel 0, "
MUSE, EMOTIV = 500 + K / 256, 1.7e9 + K / 128
#: The text, the channels and the rate.
LOGS = {
    "OpenBCI": (
        f"{OPENBCI}{NAMES}Timestamp, Marker Channel, Timestamp (Formatted)\n"
        + table("{0}.0, {1}, 0.04, 192.0, 0.0, {2:.3f}, 0.0, {4}", 2),
        *(2, 250),
    ),
    "OpenBCI, no names": (OPENBCI + table("{0}, {1}, 0.040, {3}", 2), 2, 250),
    "OpenBCI, no count": (OLD + table("{0}, {1}, 0.0, 0.1, 0.9, {4:%H:%M:%S.%f}", 8), 8, 250),
    "OpenBCI, aux now and then": (
        OLD + table("{0}, {1}", 8).replace("\n", ", 1, 2, 3\n", 9),
        8,
        250,
    ),
    "BrainFlow": (table("{0}.0\t{1}\t{2:f}\t0.0", 2, separator="\t"), 2, 250),
    "BrainFlow, Cyton": (
        table("{0}\t{1}" + 13 * "\t0.5" + "\t{2:f}\t0", 8, separator="\t"),
        8,
        250,
    ),
    "BrainFlow, Ganglion": (
        table("{0},{1}" + 8 * ",0.5" + ",{2:f},0", 4, 1.7e9 + K // 2 / 100),
        *(4, 200),
    ),
    "Muse": (
        "timestamps,TP9,AF7,Right AUX,Marker0\n" + table("{2:.3f},{1},7.5,0", 2, MUSE),
        2,
        256,
    ),
    "Muse, Mind Monitor": (
        "TimeStamp,Delta_TP9,RAW_TP9,RAW_AF7,Gyro_X,HSI_TP9,Elements\n"
        + table("{4},0.5,{1},0.1,1.0", 2, MUSE).replace(
            "\n", "\n2020-01-01 00:00:00.0,,,,,,/blink\n", 3
        ),
        *(2, 256),
    ),
    "Emotiv": (
        "title:demo, headset type:EPOCX, sampling rate:eeg_128;mot_32, samples:600\n"
        "Timestamp,EEG.Counter,EEG.Interpolated,EEG.AF3,EEG.F7,MarkerValueInt,CQ.AF3,POW.AF3.Alpha\n"
        + table("{2:f},{0},0,{1},,4,", 2, EMOTIV).replace("4,\n", "4,1.5\n", 1),
        *(2, 128),
    ),
    "Emotiv, names in the title": (
        "title:a, recorded:01.01.17 12.00.00, sampling:128, subject:b, "
        "labels:COUNTER INTERPOLATED AF3 F7 GYROX MARKER, chan:6, units:emotiv\n"
        + table("{0}, 0, {1}, 1650, 0", 2),
        *(2, 128),
    ),
    "a rate with no unit": ("# Sampling rate: 250\nC3 (uV)\n" + table("{1}", 1), 1, 250),
    "anyone's": (
        "# fs = 250 Hz\npacket,timestamp,C3 (uV),accX\n" + table("{0},{3},{1},0.1", 1),
        *(1, 250),
    ),
}


@pytest.mark.parametrize("name", LOGS)
def test_a_log_gives_its_electrodes_alone(tmp_path, name):
    text, count, rate = LOGS[name]
    (path := tmp_path / "a.txt").write_text(text)
    recording, volts = read(path)
    assert recording.rate == rate
    assert np.array_equal(volts, EEG[:, :count] * 1e-6)
    assert recording.notes


def test_lost_samples_are_noted_and_what_is_left_out_can_be_named(tmp_path):
    rows = LOGS["OpenBCI"][0].splitlines(keepends=True)
    (path := tmp_path / "a.txt").write_text("".join(rows[:100] + rows[200:]))
    assert "some may be lost" in answer("info", path)["notes"][0]
    assert "'Accel Channel 0': a motion sensor" in call("info", path)[1]
    assert set(read(path, channels=["Accel Channel 0"], scale=1)[1].flat) == {0.04}


def test_a_slow_first_column_and_a_ramp_of_codes_stay_data(tmp_path):
    slow = np.sin(np.arange(3000) / 700)
    np.savetxt(path := tmp_path / "a.csv", np.column_stack([slow, -slow]), "%.9f", ",")
    assert read(path, rate=1, scale=1)[1].shape == (3000, 2)
    path.write_text("t (ms),code\n" + "".join(f"{k},{k}\n" for k in K))
    assert np.array_equal(read(path, scale=1)[1][:, 0], K)


SINE = 100 * np.sin(2 * np.pi * 10 * np.arange(1000) / 250)


def edf(path, *others, **fields):
    signals = [edfio.EdfSignal(SINE, 250, label=n, physical_dimension="uV") for n in ("C3", "C4")]
    edfio.Edf([*signals, *others], **fields).write(path)
    return path


def patch(path, *pairs):
    data = path.read_bytes()
    for old, new in pairs:
        assert old in data
        data = data.replace(old, new, 1)
    path.write_bytes(data)
    return path


@pytest.mark.parametrize(
    ("stated", "cut", "kept"), [(4, 300, 750), (3, 0, 1000), (0, 0, 1000), (-1, 0, 1000)]
)
def test_an_interrupted_edf_is_read_as_far_as_it_goes(tmp_path, stated, cut, kept):
    path = patch(edf(tmp_path / "a.edf"), (b"4       1   ", b"%-8d1   " % stated))
    path.write_bytes(path.read_bytes()[: -cut or None])
    recording, volts = read(path)
    np.testing.assert_allclose(volts[:, 0], SINE[:kept] * 1e-6, atol=1e-8)
    assert "as far as it goes" in recording.notes[0]


@pytest.mark.parametrize(
    ("stated", "cut", "kept"), [(4000, 1001, 1499), (0, 0, 2000), (1000, 0, 2000)]
)
def test_an_interrupted_wav_is_read_as_far_as_it_goes(tmp_path, stated, cut, kept):
    counts = np.rint(np.tile(SINE, 2)).astype("<i2")
    wavfile.write(path := tmp_path / "a.wav", 2000, counts)
    data = path.read_bytes()
    sizes = [size.to_bytes(4, "little") for size in (36 + stated, stated)]
    path.write_bytes(data[:4] + sizes[0] + data[8:40] + sizes[1] + data[44 : -cut or None])
    recording, x = read(path, scale=1)
    assert np.array_equal(x[:, 0], counts[:kept])
    assert "as far as it goes" in recording.notes[0]


def test_chunks_after_the_samples_of_a_wav_are_not_samples(tmp_path):
    wavfile.write(path := tmp_path / "a.wav", 2000, np.ones(100, "<i2"))
    path.write_bytes(path.read_bytes() + b"LIST\x0c\0\0\0INFOICMT\0\0\0\0")
    assert (read(path, scale=1)[0].samples, read(path, scale=1)[0].notes) == (100, ())


def test_any_span_within_one_part_of_a_paused_edf_is_read(tmp_path):
    path = edf(tmp_path / "a.edf", annotations=[edfio.EdfAnnotation(0.5, None, "early")])
    patch(
        path, (b"EDF+C", b"EDF+D"), (b"+2\x14\x14", b"+8\x14\x14"), (b"+3\x14\x14", b"+9\x14\x14")
    )
    for skip, first, stop in ((0, 0, 500), (1.02, 255, 500), (5, 500, 1000), (8.5, 625, 1000)):
        np.testing.assert_allclose(read(path, skip)[1][:, 0], SINE[first:stop] * 1e-6, atol=1e-8)
    assert "--skip 8s reads the next" in read(path)[0].notes[0]
    assert (len(read(path)[0].events()), read(path, 8)[0].events()) == (1, ())
    assert answer("info", path)["parts"] == [{"onset": t, "samples": 500} for t in (0, 8)]


def test_mixed_rates_and_a_dummy_leave_the_electrodes(tmp_path):
    path = edf(
        tmp_path / "a.edf",
        edfio.EdfSignal(np.arange(4.0), 1, label="SpO2", physical_dimension="%"),
        edfio.EdfSignal(SINE[:100], 25, label="Resp", physical_dimension="mV"),
        edfio.EdfSignal(SINE, 250, label="-", physical_range=(-777, 777)),
    )
    found = answer("info", patch(path, (b"-777", b"777 ")))
    assert (found["labels"], found["rate"], found["units"]) == (["C3", "C4"], 250, ["uV", "uV"])
    reasons = ["not a voltage", "sampled at 25 Hz", "no gain in the header"]
    assert [each["why"] for each in found["left_out"]] == reasons


def test_a_headset_s_edf_has_counters_and_sensors_too(tmp_path):
    names = ("COUNTER", "INTERPOLATED", "AF3", "GYROX", "CQ_AF3")
    signals = [edfio.EdfSignal(SINE, 250, label=name, physical_dimension="uV") for name in names]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    assert answer("info", tmp_path / "a.edf")["labels"] == ["AF3"]


@pytest.fixture
def annotated(tmp_path):
    marks = [edfio.EdfAnnotation(1, None, "cue"), edfio.EdfAnnotation(2.5, 0.5, "move")]
    recording = edfio.Recording(startdate=date(2020, 1, 1))
    return edf(tmp_path / "a.edf", annotations=marks, recording=recording, starttime=time(12))


@pytest.mark.slow
@pytest.mark.parametrize("skip", [0, 0.5])
def test_events_and_the_start_pass_to_the_output(annotated, tmp_path, skip):
    out = tmp_path / "o.bdf"
    found = answer("run", "tracking-ecog", "--input", annotated, "--skip", skip, "--out", out)
    back = edfio.read_bdf(out)
    assert (back.startdate, back.starttime) == (date(2020, 1, 1), time(12, 0, 0, int(skip * 1e6)))
    marks = [(a.onset - found["latency"] + skip, a.duration, a.text) for a in back.annotations]
    assert marks[:2] == [(pytest.approx(1), None, "cue"), (pytest.approx(2.5), 0.5, "move")]


def test_every_format_keeps_events_or_says_that_it_cannot(tmp_path):
    events = tuple(Event(0.01, 0.0, f"süß {n}\x14") for n in range(40))
    start = datetime(2031, 5, 6, 7, 8, 9, 250_000)
    result = make_result(np.zeros(999), events=events, start=start, latency=1e-3)
    for suffix in ("npz", "edf"):
        neuroadc.save_result(result, path := tmp_path / f"a.{suffix}")
        back = open_recording(path)
        assert (back.start, len(back.events())) == (start, 40)
        assert back.events()[0] == (pytest.approx(0.011), 0, "süß 0")
    assert neuroadc.load_result(tmp_path / "a.npz").info == result.info
    assert "cannot hold the input's events" in open_writer(tmp_path / "a.wav", result.info).notes[0]


@pytest.mark.slow
def test_an_input_under_one_code_is_noted(annotated):
    source = neuroadc.recording(annotated)
    assert "under one code" in neuroadc.run("pipeline", source).notes[-1]
    assert not neuroadc.run("tracking-ecog", source).notes
