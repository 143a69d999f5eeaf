import csv
import errno
import os
import signal
import tracemalloc
from contextlib import contextmanager
from dataclasses import replace

import edfio
import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from neuroadc.base.errors import InputError, NeuroadcError
from neuroadc.recordings import (
    is_result,
    load_result,
    open_recording,
    open_writer,
    save_result,
    wav,
)
from neuroadc.recordings.npz_result import NpzEncoder
from neuroadc.result import Block, Result, RunInfo

SUFFIXES = [".npz", ".edf", ".bdf", ".wav", ".csv", ".tsv"]
INFO = RunInfo(
    name="chip",
    design='name = "chip"  # 5 µV\n',
    seed=7,
    engine="model",
    source="a tone",
    raw=False,
    rate=20e3,
    bits=16,
    lsb=0.0123 / 3 / 2**15,
    full_scale=0.004,
    latency=1.25e-4,
    settling=0.01,
    band=(1.0, 1e4),
    labels=("Fp1", "ch 2"),
)


def make(samples=4321, **changes):
    info, rng = replace(INFO, **changes), np.random.default_rng(0)
    half, shape = 1 << info.bits - 1, (samples, len(info.labels))
    codes = rng.integers(-half, half, shape, dtype=np.int32)
    codes[:3] = np.array([[-half], [half - 1], [0]])[:samples]
    return Result(info=info, codes=codes, flags=rng.integers(4, size=shape, dtype=np.uint8))


def write(writer, result, size):
    for start in range(0, len(result.codes), size):
        writer.write(Block(result.codes[start : start + size], result.flags[start : start + size]))


def assert_holds(path, result, samples=None, complete=True):
    """Both our reader and an independent one find the first `samples` of `result`."""
    volts, recording = result.volts[:samples], open_recording(path)
    assert recording.rate == pytest.approx(result.rate, rel=1e-12)
    assert (recording.labels, recording.complete) == (result.info.labels, complete)
    ours = np.concatenate(list(recording.blocks()))
    np.testing.assert_allclose(ours, volts, rtol=0, atol=result.info.lsb / 30)
    match path.suffix:
        case ".npz":
            with np.load(path) as arrays:
                assert np.array_equal(arrays["volts"], volts)
                assert np.array_equal(arrays["flags"], result.flags[:samples])
        case ".wav":
            assert np.array_equal(wavfile.read(path)[1].reshape(ours.shape), ours)
            assert wavfile.read(path)[0] == round(result.rate)
        case ".edf" | ".bdf":
            file = getattr(edfio, f"read_{path.suffix[1:]}")(path)
            assert ("incomplete" in [a.text for a in file.annotations]) != complete
            assert file.is_continuous
            for one, codes in zip(file.signals, result.codes[:samples].T, strict=True):
                assert one.sampling_frequency == pytest.approx(result.rate, rel=1e-12)
                assert np.array_equal(one.digital[: len(codes)], codes)
                assert (one.digital[len(codes) :] == codes[-1]).all()
                step = result.info.lsb / {"uV": 1e-6, "mV": 1e-3}[one.physical_dimension]
                error = np.abs(one.data[: len(codes)] / step - codes).max()
                assert error < 1e-5 * 2 ** (result.info.bits - 1)
        case _:
            table = np.loadtxt(path, delimiter="," if path.suffix == ".csv" else "\t", skiprows=1)
            assert np.array_equal(table, np.column_stack([result.times[:samples], volts]))


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    "changes", [{}, {"rate": 24414.0625, "bits": 10, "labels": ("a",)}, {"rate": 1e6 / 192}]
)
def test_results_read_back_and_block_sizes_change_no_byte(tmp_path, suffix, changes):
    result = make(2345, **changes)
    save_result(result, whole := tmp_path / f"a{suffix}")
    assert_holds(whole, result)
    with open_writer(pieces := tmp_path / f"b{suffix}", result.info) as writer:
        write(writer, result, 333)
        assert not pieces.exists()
    assert (writer.samples, writer.kept) == (2345, None)
    assert pieces.read_bytes() == whole.read_bytes()
    assert sorted(tmp_path.iterdir()) == [whole, pieces]


@pytest.mark.parametrize(
    ("suffix", "bits"), [(".bdf", 24), (".wav", 20), (".wav", 32), (".csv", 32), (".npz", 32)]
)
def test_wide_codes_keep_every_bit(tmp_path, suffix, bits):
    save_result(result := make(500, bits=bits, lsb=0.0123 / 2**bits), tmp_path / f"a{suffix}")
    assert_holds(tmp_path / f"a{suffix}", result)


@pytest.mark.slow
@pytest.mark.parametrize(("suffix", "bits"), [(".edf", 12), (".edf", 16), (".bdf", 24)])
def test_mne_reads_our_files(tmp_path, suffix, bits):
    mne = pytest.importorskip("mne")
    save_result(result := make(bits=bits), tmp_path / f"a{suffix}")
    raw = mne.io.read_raw(tmp_path / f"a{suffix}", verbose="error")
    assert (raw.info["sfreq"], tuple(raw.ch_names)) == (result.rate, INFO.labels)
    volts = raw.get_data(reject_by_annotation="omit", verbose="error").T
    np.testing.assert_allclose(volts, result.volts, atol=1e-5 * result.volts.max())


@pytest.mark.parametrize("samples", [0, 1, 70_000])
def test_npz_holds_the_whole_result(tmp_path, samples):
    result = replace(make(samples, seed=2**70 if samples else 7), complete=False)
    save_result(result, path := tmp_path / "a.npz")
    back = load_result(path)
    assert (back.info, back.complete) == (result.info, False)
    assert np.array_equal(back.codes, result.codes)
    assert np.array_equal(back.flags, result.flags)
    with np.load(path, allow_pickle=False) as file:
        arrays = dict(file)
    assert np.array_equal(arrays["volts"], result.volts)
    keys = ("rate", "design", "latency", "format_version")
    assert [arrays[key] for key in keys] == [INFO.rate, INFO.design, INFO.latency, 1]


def test_other_and_newer_archives_are_not_loaded(tmp_path):
    np.savez(path := tmp_path / "a.npz", codes=[1, 2])
    assert not is_result(path)
    assert not is_result(tmp_path / "missing.npz")
    with pytest.raises(InputError, match="not a neuroadc result"):
        load_result(path)
    np.savez(path, format_version=2, design="")
    assert is_result(path)
    for reader in (load_result, open_recording):
        with pytest.raises(InputError, match=r"version 2.*Upgrade"):
            reader(path)
    save_result(make(), path)
    path.write_bytes(path.read_bytes()[:999] + b"damage" + path.read_bytes()[1005:])
    with pytest.raises(InputError, match="damaged"):
        load_result(path)


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("a.mat", {}, r"one of \.npz"),
        ("missing/a.npz", {}, "folder .* does not exist"),
        ("a.edf", {"bits": 17}, r"16 bits .* 17.*Use \.bdf"),
        ("a.bdf", {"bits": 25}, r"24 bits .* 25.*Use \.npz"),
        ("a.wav", {"rate": 62.5}, "whole sample rates"),
        ("x" * 300 + ".npz", {}, "too long"),
    ],
)
def test_refusals_come_before_the_run(tmp_path, name, changes, message):
    with pytest.raises(InputError, match=message):
        open_writer(tmp_path / name, replace(INFO, **changes))
    assert not list(tmp_path.iterdir())


def test_codes_that_would_wrap_are_refused(tmp_path):
    with pytest.raises(ValueError, match="exceed 16 bits"):
        save_result(replace(make(bits=17), info=INFO), tmp_path / "a.edf")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_interruption_keeps_the_old_file_and_every_partial_one(tmp_path, suffix):
    (path := tmp_path / f"a{suffix}").write_text("older")
    runs = {"a.partial": make(100), "a.partial-2": make(2001)}
    for name, result in runs.items():
        with pytest.raises(KeyboardInterrupt), open_writer(path, INFO) as writer:
            write(writer, result, 700)
            raise KeyboardInterrupt
        assert (writer.kept, writer.samples) == (tmp_path / (name + suffix), len(result.codes))
    for name, result in runs.items():
        assert_holds(tmp_path / (name + suffix), result, complete=False)
    with pytest.raises(ZeroDivisionError), open_writer(path, INFO) as writer:
        raise ZeroDivisionError
    assert writer.kept is None
    assert path.read_text() == "older"
    assert len(list(tmp_path.iterdir())) == 3


def test_a_second_interruption_waits_for_the_partial_file(tmp_path, monkeypatch):
    finish = NpzEncoder.finish

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        finish(*arguments)

    monkeypatch.setattr(NpzEncoder, "finish", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), open_writer(tmp_path / "a.npz", INFO) as writer:
            write(writer, result := make(), 1000)
            raise RuntimeError
    finally:
        signal.signal(signal.SIGINT, previous)
    assert_holds(writer.kept, result, complete=False)


@contextmanager
def file_size_limit(size):
    resource = pytest.importorskip("resource")
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("limit", [10, 30_001, 44_444])
def test_a_full_disk_leaves_a_valid_partial_file(tmp_path, suffix, limit):
    (path := tmp_path / f"a{suffix}").write_text("older")
    result, writer = make(20_000), open_writer(path, INFO)
    with pytest.raises(NeuroadcError) as error, file_size_limit(limit), writer:
        write(writer, result, 150)
    assert path.read_text() == "older"
    assert set(tmp_path.iterdir()) == {path, writer.kept} - {None}
    if limit == 10:
        assert "Nothing was kept" in str(error.value)
    else:
        assert f"first {writer.samples} samples are kept in {writer.kept}" in str(error.value)
        assert writer.kept.stat().st_size > limit / 2
        assert_holds(writer.kept, result, writer.samples, complete=False)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_closing_needs_no_more_room(tmp_path, suffix):
    with pytest.raises(KeyboardInterrupt), open_writer(tmp_path / f"a{suffix}", INFO) as writer:
        write(writer, make(100), 30)
        (scratch,) = tmp_path.iterdir()
        taken = scratch.stat().st_size
        raise KeyboardInterrupt
    assert writer.kept.stat().st_size <= taken


def test_a_locked_target_does_not_lose_the_run(tmp_path, monkeypatch):
    rename = os.replace

    def locked(old, new):
        if new.name == "a.npz":
            raise PermissionError(errno.EACCES, "Permission denied")
        rename(old, new)

    monkeypatch.setattr(os, "replace", locked)
    with pytest.raises(InputError, match=r"Permission denied.*kept in .*a\.partial\.npz"):
        save_result(result := make(), tmp_path / "a.npz")
    assert_holds(tmp_path / "a.partial.npz", result)


def test_long_wav_becomes_rf64(tmp_path, monkeypatch):
    monkeypatch.setattr(wav, "_RIFF_LIMIT", 1000)
    save_result(result := make(), path := tmp_path / "a.wav")
    assert soundfile.info(path).format == "RF64"
    assert_holds(path, result)


HOSTILE = (
    "=1+1",
    '@a,"b"\n;-c',
    "µ電極\x14\0",
    "Status",
    "EDF Annotations",
    "x" * 20,
    "x" * 21,
    "time",
)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_labels_stay_harmless_text(tmp_path, suffix):
    result = make(50, labels=HOSTILE, name="å\n" * 99)
    save_result(result, path := tmp_path / f"a{suffix}")
    recording = open_recording(path)
    assert len(set(recording.labels)) == len(HOSTILE)
    assert recording.labels[0] == "=1+1"
    np.testing.assert_allclose(np.concatenate(list(recording.blocks())), result.volts, rtol=1e-7)
    if suffix in (".edf", ".bdf"):
        assert all(32 <= byte < 127 for byte in path.read_bytes()[1 : 256 * (len(HOSTILE) + 2)])
    if suffix == ".csv":
        for delimiter in ",;":
            header = next(csv.reader(path.read_text("utf-8").splitlines(), delimiter=delimiter))
            assert not any(cell.startswith(tuple("=+-@")) for cell in header)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".npz", ".bdf", ".wav", ".csv"])
def test_memory_does_not_grow_with_the_run(tmp_path, suffix):
    result = make(2000 if suffix == ".csv" else 40_000)

    def peak(blocks):
        tracemalloc.start()
        try:
            with open_writer(tmp_path / f"a{suffix}", INFO) as writer:
                for _ in range(blocks):
                    writer.write(Block(result.codes, result.flags))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    short = peak(2)
    assert peak(20) < 1.3 * short
