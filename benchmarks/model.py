"""The `model` engine beside PyDSM's `simulateDSM`, and on two cores beside one."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import neuroadc
from benchmarks.timing import fastest

_THEIR_SAMPLES, _OUR_SAMPLES = 2_000_000, 40_000_000


def _ours(design: Any, samples: int, threads: int = 1) -> Callable[[], None]:
    """A whole run as a user makes it: the die, the stimulus, the loop and the decimator."""
    source = neuroadc.tone("1kHz", 0.8 * design.full_scale)
    source = source.with_duration(samples / design.channels / design.modulator_rate)

    def job() -> None:
        with mock.patch.dict(os.environ, NEUROADC_THREADS=str(threads)):
            neuroadc.run(design, source)

    return job


def _pydsm() -> list[Callable[[], object]]:
    """Each of its compiled back ends that works here, on the same loop with no flaws."""
    try:
        from pydsm.delsig import simulateDSM, synthesizeNTF
    except ImportError:
        raise SystemExit(
            "the yardstick needs PyDSM: apt install libopenblas-dev; pip install pydsm"
        ) from None
    ntf = synthesizeNTF(3, 40, 0, 2.5)
    tone = 0.8 * 63 * np.sin(2 * np.pi * np.arange(_THEIR_SAMPLES) / 400)
    jobs: list[Callable[[], object]] = []
    for backend in ("cblas", "scipy_blas"):
        with suppress(RuntimeError, ImportError):
            simulateDSM(tone[:8], ntf, 64, backend=backend)
            jobs.append(partial(simulateDSM, tone, ntf, 64, backend=backend))
    return jobs


def measure() -> Iterator[dict[str, Any]]:
    """Modulator samples a second."""
    targets = {"ct-delta-sigma": 5, "delta-delta-sigma": 10}
    designs = [neuroadc.load_design(name) for name in targets]
    times = fastest(*(_ours(design, _OUR_SAMPLES) for design in designs), *_pydsm())
    theirs = _THEIR_SAMPLES / min(times[len(designs) :])
    for (name, target), seconds in zip(targets.items(), times, strict=False):
        ours = _OUR_SAMPLES / seconds
        yield {
            "name": f"{name} on one core",
            "ms_per_s": ours / 1e6,
            "pydsm_ms_per_s": theirs / 1e6,
            "ratio": ours / theirs,
            "target": target,
            "ok": ours / theirs >= target,
        }
    for design in designs:
        wide = design.replace(channels=16)
        one, two = fastest(
            *(_ours(wide, 4 * _OUR_SAMPLES, threads) for threads in (1, 2)), rounds=7
        )
        yield {
            "name": f"{design.name}, 16 channels on two cores",
            "ms_per_s": 4 * _OUR_SAMPLES / two / 1e6,
            "one_core_ms_per_s": 4 * _OUR_SAMPLES / one / 1e6,
            "ratio": one / two,
            "target": 1.8,
            "ok": one / two >= 1.8,
        }
