"""`neuroadc run --engine board` against a `neuroadc virtual-board` in another process."""

import os
import signal
import time
from contextlib import contextmanager

import numpy as np
import pytest
from command_line import finish, started, wait_for_samples
from in_process import answer, refusal
from scipy.io import wavfile
from serial.tools import list_ports

import neuroadc
from neuroadc.boards.host.connection import SILENCE

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(os.name != "posix", reason="needs pseudo-terminals"),
]

DESIGN = "delta-delta-sigma"
TONE = ("--tone", "3kHz", "--amplitude", "20mV", "--raw")


@contextmanager
def served():
    with started("virtual-board", DESIGN) as server:
        name = server.stdout.readline().strip()
        assert name, finish(server)
        yield server, name


@pytest.fixture(scope="module")
def port():
    with served() as (server, name):
        yield name
        server.send_signal(signal.SIGINT)
        assert finish(server)[0] == 0


def on_board(port, out, *more):
    return ("run", DESIGN, "--engine", "board", "--port", port, "--out", out, *more)


def assert_starts_the_tone(path):
    result = neuroadc.load_result(path)
    source = neuroadc.tone("3kHz", "20mV").with_duration(len(result.codes) / result.rate)
    np.testing.assert_array_equal(result.codes, neuroadc.run(DESIGN, source, raw=True).codes)
    return result


def assert_engines_agree(port, folder, recording, milliseconds):
    source = ("--input", recording, "--scale", "0.1uV", "--offset", "40mV")
    source += ("--duration", f"{milliseconds}ms")
    codes = []
    for engine in (["model"], ["rtl"], ["board", "--port", port]):
        out = folder / f"{engine[0]}.npz"
        assert answer("run", DESIGN, *source, "--out", out, "--engine", *engine)["samples"]
        codes.append(np.load(out)["codes"])
    assert codes[0].shape == (20 * milliseconds, 1)
    assert np.ptp(codes[0][100:]) > 5
    np.testing.assert_array_equal(codes[1], codes[0])
    np.testing.assert_array_equal(codes[2], codes[0])


def test_a_recording_gives_the_same_codes_on_model_rtl_and_board(port, tmp_path):
    counts = np.random.default_rng(0).normal(0, 3000, 1200).astype(np.int16)
    wavfile.write(tmp_path / "in.wav", 20_000, counts)
    assert_engines_agree(port, tmp_path, tmp_path / "in.wav", 10)


@pytest.mark.exhaustive
def test_so_do_a_starlings_spikes(port, tmp_path, shared_data):
    assert_engines_agree(port, tmp_path, shared_data / "spikes-starling" / "st11_1_2_A8_1.wav", 50)


def test_a_second_host_is_refused_and_a_killed_one_harms_no_later_run(port, tmp_path):
    streamed = (*TONE, "--tone", "1kHz", "--amplitude", "1mV", "--duration", "60s")
    with started(*on_board(port, tmp_path / "first.npz", *streamed)) as first:
        wait_for_samples(first, tmp_path)
        assert f"{port} is busy" in refusal(*on_board(port, tmp_path / "second.npz", *TONE))
        assert first.poll() is None
    answer(*on_board(port, tmp_path / "next.npz", *TONE, "--duration", "1ms"))
    assert len(assert_starts_the_tone(tmp_path / "next.npz").codes) == 10240


def test_a_host_may_be_suspended_for_seconds_and_then_interrupted(port, tmp_path):
    with started(*on_board(port, tmp_path / "out.npz", *TONE, "--duration", "60s")) as host:
        wait_for_samples(host, tmp_path)
        host.send_signal(signal.SIGSTOP)
        time.sleep(SILENCE + 1)
        size = next(tmp_path.iterdir()).stat().st_size
        host.send_signal(signal.SIGCONT)
        wait_for_samples(host, tmp_path, size + 400_000)  # more than the board had kept
        host.send_signal(signal.SIGINT)
        assert finish(host)[0] == 130
    assert not assert_starts_the_tone(tmp_path / "out.partial.npz").complete


def test_another_designs_bitstream_is_refused(port, tmp_path):
    errors = refusal(*on_board(port, tmp_path / "out.npz", *TONE, "--set", "cic_order=2"))
    assert "was built from another design" in errors
    assert "python -m build_bitstream delta-delta-sigma" in errors
    assert not list(tmp_path.iterdir())


def test_unplugging_keeps_what_was_recorded_and_then_the_port_is_missing(tmp_path, monkeypatch):
    link = tmp_path / "board"  # a freed terminal's own name may pass to any other program
    arguments = on_board(link, tmp_path / "out.npz", *TONE, "--duration", "60s")
    with served() as (server, name):
        link.symlink_to(name)
        with started(*arguments) as host:
            wait_for_samples(host, tmp_path)
            link.unlink()
            server.kill()
            status, errors = finish(host)
    assert status == 1
    assert "was the board unplugged?" in errors
    assert "out.partial.npz" in errors
    assert not assert_starts_the_tone(tmp_path / "out.partial.npz").complete
    monkeypatch.setattr(list_ports, "comports", list)
    assert f"there is no port {link}" in refusal(*arguments)


def test_a_silent_port_is_given_up(tmp_path):
    far, near = os.openpty()
    with open(far, "rb"), open(near, "rb"):
        assert "is silent" in refusal(*on_board(os.ttyname(near), tmp_path / "out.npz", *TONE))
