"""A run's memory does not grow with the recording."""

import subprocess
import sys
import tracemalloc
import wave

import numpy as np
import pytest
from in_process import answer

pytestmark = pytest.mark.slow

RATE = 20_000
# A child's `ru_maxrss` starts from its parent's, so the child reads its own high-water mark.
MEASURED = """
import atexit, re, time
from neuroadc.cli import main

def tell():
    print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1], time.process_time())

atexit.register(tell)
main()
"""


def arguments(folder, seconds, suffix="npz"):
    """Those of a run on a new recording of that length."""
    second = np.random.default_rng(0).normal(0, 3000, RATE).astype("<i2").tobytes()
    with wave.open(str(folder / "in.wav"), "wb") as file:
        file.setparams((1, 2, RATE, 0, "NONE", ""))
        for _ in range(seconds):
            file.writeframes(second)
    source = ["--input", str(folder / "in.wav"), "--scale", "10uV"]
    return ["run", "ct-delta-sigma", *source, "--out", str(folder / f"out.{suffix}")]


def test_a_longer_recording_allocates_no_more(tmp_path):
    answer(*arguments(tmp_path, 1))  # imports and compiles
    peaks = []
    for seconds in (30, 120):
        command = arguments(tmp_path, seconds)
        tracemalloc.start()
        try:
            assert answer(*command)["duration"] == seconds
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    # Keeping just the codes of the longer run would take 4.5 MB more.
    assert peaks[1] < peaks[0] + 2e6


@pytest.mark.exhaustive
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("suffix", ["npz", "bdf"])
def test_ten_minutes_take_the_memory_of_one(tmp_path, suffix):
    peaks = {}
    for seconds in (1, 2, 60, 300, 600):  # the first may compile
        command = [sys.executable, "-c", MEASURED, *arguments(tmp_path, seconds, suffix)]
        output = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
        kilobytes, processor = output.split()[-2:]
        peaks[seconds] = int(kilobytes)
        print(f"{seconds} s: {peaks[seconds] / 1024:.0f} MiB, {float(processor):.1f} CPU seconds")
    assert peaks[600] < 1.3 * peaks[60]
