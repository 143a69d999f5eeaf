"""Ctrl-C and a full disk, through the real command."""

import os
import signal

import numpy as np
import pytest
from command_line import finish, run, started, wait_for_samples

import neuroadc
from neuroadc.recordings import open_recording

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="needs signals")]

DESIGN = "delta-delta-sigma"
ENDLESS = ("run", DESIGN, "--tone", "1kHz", "--amplitude", "10mV", "--duration", "10h")
OLDER = b"last week's result"


def formats(*in_ci):
    exhaustive = [pytest.mark.exhaustive]
    return [
        pytest.param(suffix, marks=[] if suffix in in_ci else exhaustive)
        for suffix in ("npz", "edf", "bdf", "wav", "csv")
    ]


@pytest.fixture
def out(tmp_path, suffix):
    neuroadc.run(DESIGN, neuroadc.tone("1kHz", "10mV").with_duration("1ms"))  # compiles the model
    (path := tmp_path / f"out.{suffix}").write_bytes(OLDER)
    return path


def assert_nothing_is_lost(out, errors):
    partial = out.with_suffix(f".partial{out.suffix}")
    assert set(out.parent.iterdir()) == {out, partial}
    assert out.read_bytes() == OLDER
    assert str(partial) in errors
    volts = np.concatenate(list(open_recording(partial).blocks()))
    assert len(volts) > 1000
    assert f" {len(volts)} samples" in errors
    model = neuroadc.run(DESIGN, neuroadc.tone("1kHz", "10mV").with_duration(len(volts) / 20e3))
    np.testing.assert_allclose(volts, model.volts, rtol=0, atol=model.info.lsb / 4)


@pytest.mark.parametrize("suffix", formats("npz"))
@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_keeps_its_samples_and_the_older_file(out, sent):
    with started(*ENDLESS, "--out", out) as process:
        wait_for_samples(process, out.parent)
        process.send_signal(sent)
        status, errors = finish(process)
    assert status == 130
    assert_nothing_is_lost(out, errors)


@pytest.mark.parametrize("suffix", formats("npz", "bdf"))
def test_a_full_disk_keeps_the_samples_and_the_older_file(out):
    status, errors = run(*ENDLESS, "--out", out, limit_files_to=200_000)
    assert status == 1
    assert "Make room" in errors
    assert_nothing_is_lost(out, errors)
