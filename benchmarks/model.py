"""The `model` engine beside PyDSM's `simulateDSM`, on two cores beside one, and in a sweep."""

import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import neuroadc
from benchmarks.timing import fastest

THEIR_SAMPLES, _OUR_SAMPLES, _MANY_SAMPLES = 2_000_000, 20_000_000, 200_000_000
#: Three delaying integrators with feedback to each: the NTF is (1 - 1/z) ** 3.
_MATRIX = [[1, 0, 0, 1, -1], [1, 1, 0, 0, -3], [0, 1, 1, 0, -3], [0, 0, 1, 0, 0]]
_DESIGN = f"""
architecture = "delta-sigma"
rate = "1.28MHz"
osr = 40
full_scale = "1V"
levels = 64
abcd = {_MATRIX}
"""
#: For a preset and its channels, how many times PyDSM's speed.
_TARGETS = {
    ("ct-delta-sigma", 1): 5,
    ("delta-delta-sigma", 1): 10,
    ("delta-sigma", 1): 5,
    ("ct-delta-sigma", 32): 14,
    ("delta-delta-sigma", 32): 28,
}


def _ours(design: Any, samples: int, threads: int = 1) -> Callable[[], None]:
    """A whole run as a user makes it: the die, the stimulus, the loop and the decimator."""
    source = neuroadc.tone(min(1e3, design.band[1] / 2), 0.8 * design.full_scale)
    source = source.with_duration(samples / design.channels / design.modulator_rate)

    def job() -> None:
        with mock.patch.dict(os.environ, NEUROADC_THREADS=str(threads)):
            neuroadc.run(design, source)

    return job


def pydsm() -> tuple[Any, list[Callable[[], object]]]:
    """A third-order, 64-level loop as a design; and each of PyDSM's back ends on its matrix."""
    try:
        from pydsm.delsig import simulateDSM
    except ImportError:
        raise SystemExit(
            "the yardstick needs PyDSM: apt install libopenblas-dev; pip install pydsm"
        ) from None
    abcd = np.array(_MATRIX, float)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "matrix.toml")).write_text(_DESIGN, encoding="utf-8")
        design = neuroadc.load_design(path)
    tone = 0.8 * 63 * np.sin(2 * np.pi * np.arange(THEIR_SAMPLES) / 400)
    jobs: list[Callable[[], object]] = []
    for backend in ("cblas", "scipy_blas"):
        with suppress(RuntimeError, ImportError):
            simulateDSM(tone[:8], abcd, 64, backend=backend)
            jobs.append(partial(simulateDSM, tone, abcd, 64, backend=backend))
    return design, jobs


def _one_core() -> Iterator[dict[str, Any]]:
    """By the thread's CPU time."""
    matrix, yardsticks = pydsm()
    designs = [
        matrix if name == "delta-sigma" else neuroadc.load_design(name).replace(channels=channels)
        for name, channels in _TARGETS
    ]
    samples = [_MANY_SAMPLES if design.channels > 1 else _OUR_SAMPLES for design in designs]
    times = fastest(*map(_ours, designs, samples), *yardsticks, rounds=4, clock=time.thread_time)
    theirs = THEIR_SAMPLES / min(times[len(designs) :])
    for ((name, channels), target), count, seconds in zip(
        _TARGETS.items(), samples, times, strict=False
    ):
        yield {
            "name": f"{name}, {channels} channel(s) on one core",
            "ms_per_s": count / seconds / 1e6,
            "pydsm_ms_per_s": theirs / 1e6,
            "ratio": count / seconds / theirs,
            "target": target,
            "ok": count / seconds / theirs >= target,
        }


def _two_cores(name: str) -> dict[str, Any]:
    design = neuroadc.load_design(name).replace(channels=32)
    one, two = fastest(*(_ours(design, 2 * _MANY_SAMPLES, n) for n in (1, 2)), rounds=2)
    return {
        "name": f"{name}, 32 channels on two cores",
        "ms_per_s": 2 * _MANY_SAMPLES / two / 1e6,
        "one_core_ms_per_s": 2 * _MANY_SAMPLES / one / 1e6,
        "ratio": one / two,
        "target": 1.8,
        "ok": one / two >= 1.8,
    }


def _sweep(name: str, target: float, dies: int = 32) -> dict[str, Any]:
    """By the process's CPU time. An executor is given so few dies one at a time."""
    found: list[Any] = []

    def job(**how: Any) -> None:
        found.append(neuroadc.sweep(name, dies=dies, resume=False, **how).points)

    with ThreadPoolExecutor(1) as executor:
        jobs = partial(job, workers=1), partial(job, executor=executor)
        together, alone = fastest(*jobs, rounds=2, clock=time.process_time)
    return {
        "name": f"{name}, a sweep of {dies} dies on one core",
        "dies_per_s": dies / together,
        "one_at_a_time_dies_per_s": dies / alone,
        "ratio": alone / together,
        "target": target,
        "ok": alone / together >= target and all(points == found[0] for points in found),
    }


def _array(seconds: float = 15.0) -> dict[str, Any]:
    """One run, with the drawing of its dies. The memory is the most that this process has had."""
    design = neuroadc.load_design("tracking-ecog").replace(channels=1024)
    job = _ours(design, round(1024 * seconds * design.modulator_rate), 2)
    start, cpu = time.perf_counter(), time.process_time()
    job()
    factor = seconds / (time.perf_counter() - start)
    unit = 1 if sys.platform == "darwin" else 1024
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    return {
        "name": f"tracking-ecog, 1024 channels for {seconds:g} s on two cores",
        "realtime_factor": factor,
        "cpu_seconds": time.process_time() - cpu,
        "gigabytes": gigabytes,
        "ok": factor >= 1 and gigabytes < 2,
    }


def measure() -> Iterator[dict[str, Any]]:
    """Modulator samples a second. It takes about a minute and a half."""
    yield from _one_core()
    yield from map(_two_cores, ("ct-delta-sigma", "delta-delta-sigma"))
    yield _sweep("delta-delta-sigma", 1.5)
    yield _array()
