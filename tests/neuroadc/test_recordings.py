"""Binary formats, written by other libraries and read by ours."""

import pickle
import tracemalloc

import edfio
import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from neuroadc.base.errors import InputError
from neuroadc.recordings import open_recording

COUNTS = np.random.default_rng(0).integers(-100, 100, (30_000, 3))
PLAIN = {"rate": 1e3, "scale": 1.0}


def read(path, **options):
    recording = open_recording(path, **options)
    x = np.concatenate(list(recording.blocks()))
    assert x.dtype == np.float64
    assert x.shape == (recording.samples, len(recording.labels))
    return x


def refused(path, message, **options):
    with pytest.raises(InputError, match=message):
        read(path, **options)


def cut(path, size):
    path.write_bytes(path.read_bytes()[:size])
    return path


def patch(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new, 1))


@pytest.fixture
def npy(tmp_path):
    def save(array):
        np.save(tmp_path / "a.npy", array)
        return tmp_path / "a.npy"

    return save


@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize(
    ("subtype", "bits"), [("PCM_U8", 8), ("PCM_16", 16), ("PCM_24", 24), ("PCM_32", 32)]
)
def test_integer_wav_is_scaled_per_count(tmp_path, container, subtype, bits):
    path = tmp_path / "a.WAV"
    soundfile.write(path, (COUNTS << 32 - bits).astype("i4"), 20_000, subtype, format=container)
    assert open_recording(path, scale=1).rate == 20_000
    assert np.array_equal(read(path, scale=1e-7), COUNTS * 1e-7)
    refused(path, "--scale, the volts per count")
    assert "cut short" in open_recording(cut(path, -bits // 8 * 3), scale=1).notes[0]
    assert np.array_equal(read(path, scale=1), COUNTS[:-1])
    refused(cut(path, 30), "truncated", scale=1)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_float_wav_is_not_taken_for_volts(tmp_path, dtype):
    wavfile.write(path := tmp_path / "a.wav", 8000, COUNTS.astype(dtype))
    refused(path, "--scale")
    assert not open_recording(path, need_volts=False).in_volts
    assert np.array_equal(read(path, need_volts=False), COUNTS)


@pytest.mark.parametrize("dtype", ["i1", "<i2", ">i4", "f2", "f8"])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("first", [False, True])
def test_arrays_in_every_layout(tmp_path, npy, dtype, order, first):
    array = np.array(COUNTS.T if first else COUNTS, dtype, order=order)
    np.savez_compressed(tmp_path / "a.npz", anything=array, fs=250)
    for path in (npy(array), tmp_path / "a.npz"):
        assert np.array_equal(read(path, **PLAIN), COUNTS)
        assert np.array_equal(read(path, channels=[2, "0"], **PLAIN), COUNTS[:, [2, 0]])
    assert open_recording(tmp_path / "a.npz", scale=1).rate == 250


def test_file_channels_says_which_axis_is_time(npy):
    assert np.array_equal(read(npy(COUNTS[:2]), file_channels=3, **PLAIN), COUNTS[:2])
    refused(npy(COUNTS[:3]), "either axis", **PLAIN)
    refused(npy(COUNTS), "not --file-channels 4", file_channels=4, **PLAIN)


def test_npz_keys_give_labels_units_and_times(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, data=COUNTS.T, ch_names=["a", "b", "c"], unit="µV", t=np.arange(30_000) / 512)
    assert open_recording(path).rate == 512
    assert np.array_equal(read(path, channels=["B"]), COUNTS[:, 1:2] * 1e-6)
    np.savez(path, ecog=COUNTS[:, :2], lfp=COUNTS[:, 2], events=[1, 2, 3])
    assert "'events' (of another length)" in open_recording(path, **PLAIN).notes[0]
    refused(path, "different rates or lengths.*events", channels=["lfp", "events"], **PLAIN)
    assert np.array_equal(read(path, channels=["lfp", 0, "ecog:1"], **PLAIN), COUNTS[:, [2, 0, 1]])
    np.savez(path, x=np.zeros(50), t=np.delete(np.arange(51), 20) / 1e3)
    refused(path, "uneven.*sample 20", scale=1)


def test_nothing_is_unpickled(tmp_path, npy):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    objects = np.array([Trap(), Trap()])
    refused(npy(objects), "pickled", **PLAIN)
    np.savez(path := tmp_path / "a.npz", data=objects)
    refused(path, "pickled", **PLAIN)
    np.savez(path, data=COUNTS, labels=objects, rate=objects)
    assert np.array_equal(read(path, **PLAIN), COUNTS)
    (tmp_path / "b.npy").write_bytes(pickle.dumps(Trap()))
    refused(tmp_path / "b.npy", "no valid NPY header", **PLAIN)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.zeros(0), "empty"),
        (np.zeros((4, 5, 6)), r"shape \(4, 5, 6\)"),
        (np.zeros(9, complex), "complex128"),
        (np.where(np.arange(70_000) == 69_000, np.nan, 0), r"sample 69000 \(69 s\).*'ch0' is NaN"),
        (np.array([0, -np.inf]), "sample 1 .* infinite"),
    ],
)
def test_unusable_arrays(npy, array, message):
    refused(npy(array), message, **PLAIN)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "--rate.*--scale"),
        ({"rate": 1}, "--scale"),
        ({"scale": 1}, "--rate"),
        ({**PLAIN, "rate": 0}, "--rate must"),
        ({**PLAIN, "scale": 0}, "--scale must"),
        ({**PLAIN, "channels": [3]}, "0 to 2"),
        ({**PLAIN, "channels": ["-1"]}, "0 to 2"),
        ({**PLAIN, "channels": ["chh1"]}, "Did you mean 'ch1'"),
        ({**PLAIN, "dtype": "int16"}, "--dtype is for flat binary"),
    ],
)
def test_missing_and_wrong_options(npy, options, message):
    refused(npy(COUNTS), message, **options)


def test_paths_that_hold_no_recording(tmp_path, npy):
    refused(tmp_path / "a.wav", "does not exist")
    refused(tmp_path, "folder")
    refused(cut(npy(COUNTS), -1), "truncated", **PLAIN)
    refused(cut(npy(COUNTS), 40), "truncated", **PLAIN)
    refused(cut(npy(COUNTS), 0), "empty")
    refused(npy(COUNTS).rename(tmp_path / "a.xyz"), "no kind.*npy")
    refused(npy(COUNTS).rename(tmp_path / "a.mat"), "SciPy cannot read")
    refused(npy(COUNTS).rename(tmp_path / "a.wav"), "not a WAV")
    refused(npy(COUNTS).rename(tmp_path / "a.edf"), "not an EDF")
    refused(npy(COUNTS).rename(tmp_path / "a.npz"), "not an NPZ")
    refused(npy(COUNTS).rename(tmp_path / "a.csv"), "not text")


def test_flat_binary(tmp_path):
    COUNTS.astype("<i2").tofile(path := tmp_path / "continuous.dat")
    layout = {"dtype": "int16", "file_channels": 3}
    assert np.array_equal(read(path, rate=3e4, scale=0.195e-6, **layout), COUNTS * 0.195e-6)
    refused(path, "--dtype and --file-channels", **PLAIN)
    refused(path, "not a whole number", dtype="int16", file_channels=7, **PLAIN)
    for dtype in ("float", "object", "int17"):
        refused(path, "not a sample type", dtype=dtype, file_channels=3, **PLAIN)
    recording = open_recording(path, **layout, **PLAIN)
    assert np.array_equal(*(np.concatenate(list(recording.blocks())) for _ in range(2)))
    cut(path, 600)
    with pytest.raises(InputError, match="truncated"):
        list(recording.blocks())


@pytest.fixture(params=["edf", "bdf"])
def edf(request, tmp_path):
    """A file's path, and its two voltages as edfio reads them."""
    kind = request.param
    signal, file = getattr(edfio, f"{kind.title()}Signal"), getattr(edfio, kind.title())
    x = COUNTS[:1000].astype(float)
    signals = [
        signal(x[:, 2], 250, label="Status"),
        signal(x[:, 0], 250, label="Fp1", physical_dimension="uV", physical_range=(-300, 700)),
        signal(x[:, 1], 250, label="2", physical_dimension="mV", physical_range=(-111, 222)),
        signal(x[:40, 2], 10, label="Temp", physical_dimension="degC"),
    ]
    path = tmp_path / f"a.{kind}"
    file(signals, annotations=[edfio.EdfAnnotation(1, None, "blink")]).write(path)
    back = getattr(edfio, f"read_{kind}")(path).signals
    return path, np.column_stack([back[1].data * 1e-6, back[2].data * 1e-3])


def test_edf_gives_rate_and_volts(edf):
    path, volts = edf
    assert open_recording(path, channels=[0]).rate == 250
    np.testing.assert_allclose(read(path, channels=["Fp1", "2"]), volts, atol=1e-15)
    assert open_recording(path, channels=[2], scale=1).labels == ("Temp",)
    np.testing.assert_allclose(read(path), volts, atol=1e-15)
    refused(path, "250 Hz: 'Fp1'; 40 samples at 10 Hz: 'Temp'.*--channel", channels=[0, 2])
    refused(path, "no data channel 'Status'", channels=["Status"])
    refused(path, "'degC' is not a voltage", channels=["Temp"])
    refused(path, "different units", channels=[0, 1], scale=1e-6)
    assert "replaces the unit uV" in open_recording(path, channels=[0], scale=1e-3).notes[0]
    assert "states 4 data records, and it has 3" in open_recording(cut(path, -1)).notes[0]
    refused(cut(path, 300), "truncated")


def test_edf_with_a_negative_gain_and_a_micro_sign(edf):
    path, volts = edf
    patch(path, b"-300    ", b"300     ")
    patch(path, b"700     ", b"-700    ")
    patch(path, b"uV      ", b"\xb5V      ")
    np.testing.assert_allclose(read(path, channels=[0]), -volts[:, :1], atol=1e-15)


def test_edf_faults_spoil_only_their_own_channel(edf):
    path, volts = edf
    patch(path, b"700     ", b"-300    ")
    refused(path, "'Fp1' no gain", channels=[0])
    np.testing.assert_allclose(read(path, channels=[1]), volts[:, 1:], atol=1e-15)


def test_edf_with_gaps_or_left_open(edf):
    path, _ = edf
    patch(path, b"DF+C", b"DF+D")
    patch(path, b"4       1       ", b"-1      1       ")
    assert len(read(path, channels=[0])) == 1000
    patch(path, b"+3\x14\x14", b"+5\x14\x14")
    assert len(read(path, channels=[0])) == 750
    patch(path, b"+5\x14\x14", b"+1\x14\x14")
    refused(path, "record 3 is too early", channels=[0])


def write_sample(path, x):
    match path.suffix:
        case ".wav":
            wavfile.write(path, 1000, x.astype("i2"))
        case ".npy":
            np.save(path, x.T.copy())
        case ".npz":
            np.savez_compressed(path, data=x.T.copy())
        case ".edf":
            edfio.Edf([edfio.EdfSignal(c.astype(float), 100) for c in x.T]).write(path)
        case ".csv":
            rows = (f"{k / 1000},{a},{b},{c}\n" for k, (a, b, c) in enumerate(x.tolist()))
            path.write_text("time (s),a (uV),b (uV),c (uV)\n" + "".join(rows))
    return path


@pytest.mark.parametrize("suffix", [".wav", ".npy", ".npz", ".edf", ".csv"])
def test_damage_gives_a_message_and_never_a_crash(tmp_path, suffix):
    path = write_sample(tmp_path / f"a{suffix}", COUNTS[:100])
    whole, rng, refusals = path.read_bytes(), np.random.default_rng(1), 0
    for _ in range(100):
        data = np.frombuffer(whole, np.uint8).copy()
        data[rng.integers(rng.choice([64, 256, len(data)]), size=2)] = rng.integers(256, size=2)
        path.write_bytes(data[: rng.choice([len(data), rng.integers(len(data))], p=[0.8, 0.2])])
        try:
            read(path, **PLAIN)
        except InputError:
            refusals += 1
    assert refusals > 10


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".wav", ".npy", ".npz", ".edf", ".csv"])
def test_memory_does_not_grow_with_the_file(tmp_path, suffix):
    def peak(repeats):
        path = write_sample(tmp_path / f"a{suffix}", np.tile(COUNTS, (repeats, 1)))
        tracemalloc.start()
        try:
            for _ in open_recording(path, **PLAIN).blocks():
                pass
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    short = peak(2)
    assert peak(6 if suffix == ".csv" else 20) < 1.3 * short


def test_public_arrays_match_independent_readers(shared_data):
    path = shared_data / "spikes-starling/st11_1_2_A8_1.wav"
    assert np.array_equal(read(path, scale=1e-7)[:, 0], wavfile.read(path)[1] * 1e-7)
    path = shared_data / "ecog-human-m1/sample_data_1.npy"
    assert np.array_equal(read(path, **PLAIN)[:, 0], np.load(path))
    path = shared_data / "dbs-ecog-lfp/ecog_lfp_data.npy"
    assert np.array_equal(read(path, **PLAIN), np.load(path).T)
    path = shared_data / "sine-simulated/sinewave_noise_200uV.csv"
    assert np.array_equal(read(path, rate=1, need_volts=False)[:, 0], np.loadtxt(path))


@pytest.mark.parametrize("kind", ["edf", "bdf"])
def test_public_eeg_matches_edfio(shared_data, kind):
    path = shared_data / f"eeg-edf-bdf/test.{kind}"
    signals = [s for s in getattr(edfio, f"read_{kind}")(path).signals if s.label != "Status"]
    assert open_recording(path).labels == tuple(signal.label for signal in signals)
    assert open_recording(path).rate == signals[0].sampling_frequency
    expected = np.column_stack([signal.data * 1e-6 for signal in signals])
    np.testing.assert_allclose(read(path), expected, rtol=0, atol=1e-15)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["edf", "bdf"])
def test_public_eeg_matches_mne(shared_data, kind):
    mne = pytest.importorskip("mne")
    path = shared_data / f"eeg-edf-bdf/test.{kind}"
    expected = mne.io.read_raw(path, verbose="error").get_data("eeg").T
    np.testing.assert_allclose(read(path), expected, rtol=0, atol=1e-15)
