"""Recorders' formats: our volts are the specification's, and the library's own."""

import os
import sys
import tracemalloc
from datetime import UTC, datetime
from functools import partial
from types import SimpleNamespace

import mne
import numpy as np
import pytest
import recorder_files as write
from in_process import answer, call, refusal
from neo import rawio
from scipy.io import savemat

import neuroadc
from neuroadc.base.errors import InputError
from neuroadc.recordings import open_recording, readers
from neuroadc.recordings.libraries.neo_readers import reader_class

COUNTS = np.random.default_rng(0).integers(-2000, 2000, (2048, 2))


def read(path, skip=0, **options):
    recording = open_recording(path, **options).after(skip)
    return recording, np.concatenate(list(recording.blocks()))


def neuralynx_folder(folder):
    for n in (1, 2):
        write.neuralynx(folder / f"CSC{n}.ncs", COUNTS[:, n - 1])
    return folder


def open_ephys_tree(folder):
    write.open_ephys(folder / "Record Node 1/experiment1/recording1", COUNTS)
    return folder


#: The writer, the rate, the first label, the volts per count, and neo's reader if it is right.
FORMATS = {
    "Neuralynx": (neuralynx_folder, 32e3, "CSC1", 1e-3 / 32768, "Neuralynx"),
    "Intan": (lambda d: write.intan(d / "a.rhd", COUNTS), 20e3, "A-000", 0.195e-6, "Intan"),
    "Intan, a file for each signal": (
        lambda d: write.intan(d / "info.rhd", COUNTS, attached=False),
        *(20e3, "A-000", 0.195e-6, "Intan"),
    ),
    "Blackrock": (
        lambda d: write.blackrock(d / "a.ns5", COUNTS),
        30e3,
        "elec1",
        0.25e-6,
        "Blackrock",
    ),
    "SpikeGLX": (
        lambda d: write.spikeglx(d / "a_g0_t0.imec0.ap.bin", COUNTS).parent,
        *(30e3, "AP0", 0.6 / 512 / 500, "SpikeGLX"),
    ),
    "Open Ephys": (open_ephys_tree, 30e3, "CH1", 0.195e-6, "OpenEphysBinary"),
    "Open Ephys legacy": (
        lambda d: write.open_ephys_legacy(d, COUNTS),
        30e3,
        "CH1",
        0.195e-6,
        "OpenEphys",
    ),
    "NeuroScope": (
        lambda d: write.neuroscope(d / "a.dat", COUNTS),
        *(20e3, "ch0grpnone", 20 / 65536 / 1000, "NeuroScope"),
    ),
    "BrainVision": (lambda d: write.brainvision(d / "a.vhdr", COUNTS), 1e3, "C3", 0.1e-6, None),
    "EEGLAB": (lambda d: write.eeglab(d / "a.set", COUNTS), 500, "C3", 1e-6, None),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", FORMATS)
def test_rate_labels_and_volts_need_no_options(tmp_path, name):
    make, rate, label, step, reader = FORMATS[name]
    recording, volts = read(path := make(tmp_path))
    assert (recording.format, recording.rate, recording.labels[0]) == (
        name.split(",")[0],
        rate,
        label,
    )
    np.testing.assert_allclose(volts, COUNTS * step, rtol=1e-6, atol=1e-15)
    np.testing.assert_array_equal(read(path, 1000 / rate, channels=[1])[1], volts[1000:, 1:])
    if reader:
        (library := getattr(rawio, f"{reader}RawIO")(str(path))).parse_header()
        raw = library.get_analogsignal_chunk(0, 0, stream_index=0)
        unit = {"uV": 1e-6, "mV": 1e-3}[library.header["signal_channels"]["units"][0]]
        own = library.rescale_signal_raw_to_float(raw, "float64", 0) * unit
    else:
        own = mne.io.read_raw(path, verbose="error").get_data().T
    np.testing.assert_allclose(volts, own, rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize("name", FORMATS)
def test_any_file_of_a_recording_opens_it_or_says_which_does(tmp_path, name):
    make, rate, *_ = FORMATS[name]
    make(tmp_path)
    for path in tmp_path.rglob("*"):
        if path.is_file() and path.suffix not in (".npy", ".xml"):
            assert open_recording(path).rate == rate, path
    if name != "NeuroScope":
        assert open_recording(tmp_path).rate == rate


@pytest.mark.parametrize("name", FORMATS)
def test_a_missing_extra_is_named_and_flat_binary_is_not(tmp_path, monkeypatch, name):
    path = FORMATS[name][0](tmp_path)
    for module in ("neo.rawio", "mne"):
        monkeypatch.setitem(sys.modules, module, None)
    message = refusal("info", path)
    assert 'pip install "neuroadc[formats]"' in message
    assert "--dtype" not in message


@pytest.mark.parametrize(
    ("other", "name"), [(write.intan, "b.rhd"), (write.brainvision, "b.vhdr")], ids=["two", "one"]
)
def test_a_folder_of_two_recordings_is_refused_whatever_their_formats(tmp_path, other, name):
    write.brainvision(tmp_path / "a.vhdr", COUNTS)
    other(tmp_path / name, COUNTS)
    assert f"several recordings: 'a.vhdr', '{name}'" in refusal("info", tmp_path)


def test_neo_has_every_reader_that_is_named(tmp_path):
    for format in readers._FORMATS:
        if isinstance(format.open, partial):
            assert issubclass(reader_class(*format.open.args), rawio.baserawio.BaseRawIO)
            for ending in format.endings.split()[:1]:
                (folder := tmp_path / f"{format.name}{ending}-files").mkdir()
                (path := folder / f"a{ending}").write_bytes(COUNTS.tobytes())
                assert "TypeError" not in refusal("info", path)


def test_a_file_with_a_header_is_never_read_as_flat_binary(tmp_path):
    path = write.neuralynx(tmp_path / "CSC1.ncs", COUNTS[:, 0])
    assert "Leave out --dtype" in refusal("info", path, "--dtype", "int16", "--file-channels", 1)
    assert "own extension, like .ncs" in refusal("info", path.rename(tmp_path / "a.bin"))
    data = write.open_ephys(tmp_path / "a", COUNTS)
    _, volts = read(data, dtype="int16", file_channels=3, rate=1, scale=1)
    assert np.array_equal(volts[:, :2], COUNTS)


def test_spikeglx_gives_each_saved_channel_its_own_gain(tmp_path):
    gains = [500] * 100 + [1000] * 284
    path = write.spikeglx(tmp_path / "a_g0_t0.imec0.ap.bin", COUNTS, saved=[7, 200], gains=gains)
    write.spikeglx(tmp_path / "b_g0_t0.imec0.ap.bin", COUNTS)
    recording, volts = read(path)
    assert (recording.labels, recording.left_out) == (("AP7", "AP200"), (("SY0", "no electrode"),))
    np.testing.assert_allclose(volts, COUNTS * 0.6 / 512 / [500, 1000])


def test_spikeglx_needs_no_sync_word_and_no_part_number(tmp_path):
    path = write.spikeglx(tmp_path / "a_g0_t0.imec0.ap.bin", COUNTS)
    COUNTS.astype("<i2").tofile(path)
    text = (meta := path.with_suffix(".meta")).read_text().replace("(SY0;768:768)", "")
    meta.write_text(text.replace("ns=3", "ns=2").replace("2,0,1", "2,0,0").replace("_pn", "_x"))
    np.testing.assert_allclose(read(path)[1], COUNTS * 0.6 / 512 / 500)


def test_neuroscope_lfp_has_its_own_rate(tmp_path):
    assert open_recording(write.neuroscope(tmp_path / "a.lfp", COUNTS)).rate == 1250


def test_a_pause_parts_a_neuralynx_file(tmp_path):
    path = write.neuralynx(tmp_path / "CSC1.ncs", COUNTS[:, 0], pause_after=3, inverted=True)
    recording, first = read(path)
    assert "--skip 2.048s reads the next" in recording.notes[-1]
    volts = np.concatenate([first, read(path, 2.048)[1]])
    assert len(first) == 1536
    np.testing.assert_allclose(volts, COUNTS[:, :1] * -1e-3 / 32768)


@pytest.mark.parametrize(
    ("name", "file", "kept"),
    [
        ("Neuralynx", "CSC1.ncs", 1536),
        ("Intan", "a.rhd", 1920),
        ("SpikeGLX", "*.bin", 2031),
        ("Open Ephys", "**/continuous.dat", 2031),
        ("Open Ephys legacy", "*.continuous", 1024),
        ("Blackrock", "a.ns5", 2022),
        ("BrainVision", "a.eeg", 2035),
    ],
)
def test_what_an_interrupted_recorder_leaves_is_read(tmp_path, name, file, kept):
    FORMATS[name][0](tmp_path)
    for path in tmp_path.glob(file):
        path.write_bytes(path.read_bytes()[:-101])
    recording, volts = read(path)
    assert len(volts) == kept
    assert "cut short" in recording.notes[0]
    np.testing.assert_allclose(volts[:, 0], COUNTS[:kept, 0] * FORMATS[name][3], 1e-6, 1e-15)


def test_a_jump_in_intan_s_time_stamps_is_noted(tmp_path):
    path = write.intan(tmp_path / "info.rhd", COUNTS, attached=False)
    assert not open_recording(path).notes
    np.delete(np.arange(2049, dtype="<i4"), 700).tofile(tmp_path / "time.dat")
    assert "jump" in open_recording(path).notes[0]


def test_other_streams_are_left_out_unless_named(tmp_path):
    path = write.intan(tmp_path / "a.rhd", COUNTS)
    assert answer("info", path)["left_out"] == [{"label": "A-AUX1", "why": "no electrode"}]
    assert open_recording(path, channels=["A-AUX1"]).rate == 5e3


def test_nwb_applies_every_conversion(tmp_path):
    recording, volts = read(path := write.nwb(tmp_path / "a.nwb", COUNTS))
    np.testing.assert_allclose(volts, COUNTS * [0.195e-6, 0.39e-6] + 1e-3)
    assert (recording.rate, recording.labels) == (1e3, ("e5", "e6"))
    assert recording.start == datetime(2020, 1, 1, 11, 0, 2, tzinfo=UTC)
    assert recording.events() == ((1.0, 0.5, "trials"),)
    assert open_recording(path, channels=[recording.left_out[0][0]]).rate == 250
    times = 7 + np.arange(2048) / 512
    assert open_recording(write.nwb(tmp_path / "b.nwb", COUNTS, timestamps=times)).rate == 512


@pytest.mark.parametrize("version", ["4", "5", "7.3", "structure", "times"])
def test_mat_files(tmp_path, version):
    path, volts = tmp_path / "a.mat", COUNTS * 1e-6
    if version == "7.3":
        write.mat73(path, data=volts, fs=1e3, unit="V")
    elif version == "structure":
        labels = np.array(["C3", "C4"], object)
        savemat(path, {"rec": {"trial": volts.T, "fsample": 1000, "label": labels, "unit": "V"}})
        assert open_recording(path).labels == ("C3", "C4")
    elif version == "times":
        savemat(path, {"t": np.arange(2048) / 1e3, "volts": volts}, do_compression=True)
    else:
        savemat(path, {"data": volts, "Fs": 1e3, "unit": "V"}, format=version)
    recording, found = read(path)
    assert recording.rate == 1e3
    assert np.array_equal(found, volts)
    assert np.array_equal(read(path, 0.5, channels=[1])[1], volts[500:, 1:])


def test_brainvision_markers_and_start(tmp_path):
    recording = open_recording(write.brainvision(tmp_path / "a.vhdr", COUNTS))
    assert recording.start == datetime(2020, 1, 1, 12, tzinfo=UTC)
    assert recording.events()[-1] == (0.5, 0.001, "Stimulus/S  1")


@pytest.mark.slow
def test_an_mne_raw_goes_in_and_comes_out(tmp_path):
    volts = 1e-3 * np.sin(2 * np.pi * 10 * np.arange(3000) / 1e3)
    about = mne.create_info(["C3", "STI"], 1e3, ["eeg", "stim"])
    raw = mne.io.RawArray([volts, 0 * volts], about, first_samp=500, verbose="error")
    raw.set_meas_date(datetime(2020, 1, 1, tzinfo=UTC))
    raw.set_annotations(mne.Annotations([1.025], [0.1], ["crest"]))
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    np.testing.assert_allclose(read(tmp_path / "a_raw.fif")[1][:, 0], volts, atol=1e-10)

    back = neuroadc.run("tracking-ecog", neuroadc.recording(raw)).to_mne()
    assert (back.ch_names, list(back.annotations.description)) == (["C3"], ["crest"])
    assert back.info["meas_date"] == datetime(2020, 1, 1, 0, 0, 0, 500_000, tzinfo=UTC)
    at_mark = np.interp(back.annotations.onset[0], back.times, back.get_data()[0])
    assert at_mark == pytest.approx(1e-3, rel=0.03)


def test_a_spikeinterface_recording_is_scaled_and_parted():
    recording = SimpleNamespace(
        get_channel_ids=lambda: ["a", "b"],
        get_sampling_frequency=lambda: 1024.0,
        get_channel_gains=lambda: [0.5, 2.0],
        get_channel_offsets=lambda: [0.0, 10.0],
        get_num_segments=lambda: 2,
        get_num_samples=lambda segment: 1024,
        get_traces=lambda segment_index, start_frame, end_frame, channel_ids: COUNTS[
            1024 * segment_index :
        ][start_frame:end_frame, ["ab".index(name) for name in channel_ids]],
    )
    np.testing.assert_allclose(
        read(recording, 1, channels="b")[1][:, 0], (2 * COUNTS[1024:, 1] + 10) * 1e-6
    )
    with pytest.raises(InputError, match=r"neuroadc\.array"):
        neuroadc.recording(COUNTS)


@pytest.mark.parametrize("name", ["SpikeGLX", "Intan"])
def test_opening_a_long_file_allocates_little(tmp_path, name):
    FORMATS[name][0](tmp_path)
    open_recording(path := next(p for p in tmp_path.iterdir() if p.suffix != ".meta"))
    os.truncate(path, 1 << 30)
    tracemalloc.start()
    try:
        next(open_recording(path).blocks())
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()


def test_info_reads_no_samples_of_a_huge_file(tmp_path):
    path = write.spikeglx(tmp_path / "a_g0_t0.imec0.ap.bin", np.zeros((1, 384)))
    with path.open("r+b") as file:
        file.truncate(770 * 13_000_000)
    found = answer("info", path)
    assert (found["channels"], found["samples"], found["rate"]) == (384, 13_000_000, 30e3)
    assert "13,000,000 samples, 433.333 s" in call("info", path)[1]
