"""One point of a sweep: a tone through one die, measured. No point's figures depend on another."""

import math
import threading
from collections.abc import Sequence
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from neuroadc.base.cache import digest
from neuroadc.base.errors import DesignError, InputError, ToolError
from neuroadc.base.old_names import PARTS
from neuroadc.base.progress import Progress, silent
from neuroadc.frontends.design import Design
from neuroadc.measurement import measure, tone_amplitude
from neuroadc.measurement.blas import one_blas_thread
from neuroadc.measurement.levels import noise_level
from neuroadc.result import OVERLOAD, SATURATED, Result
from neuroadc.runs.stream import Stream
from neuroadc.signals.sources import Source, tone
from neuroadc.sweeps.lanes import run_together

#: What is measured at each point, with its name for people and its unit.
FIGURES = {
    "sndr_db": ("SNDR", "dB"),
    "snr_db": ("SNR", "dB"),
    "thd_db": ("THD", "dB"),
    "sfdr_db": ("SFDR", "dB"),
    "enob": ("ENOB", "bits"),
    "noise_rms": ("Noise", "V"),
    "gain_db": ("Gain", "dB"),
    "dc": ("DC", "V"),
    "overloads": ("Overloads", ""),
    "saturations": ("Saturations", ""),
}
_PACKAGES = ("neuroadc", *(f"neuroadc.{part}" for part in PARTS))
# Amaranth numbers its signals from one counter for the whole process.
_ELABORATING = threading.Lock()


@dataclass(frozen=True, kw_only=True)
class Point:
    """All that decides a point's figures. It can be sent to another process."""

    design: Design
    frequency: float
    amplitude: float
    offset: float
    seed: int
    duration: float | None
    #: A frequency and an amplitude.
    common_mode: tuple[float, float] | None
    band: tuple[float, float] | None
    engine: str
    raw: bool
    port: str | None
    #: `code_digest` of the process that asks.
    code: str

    @property
    def source(self) -> Source:
        """The input."""
        source = tone(self.frequency, self.amplitude).with_offset(self.offset)
        source = source.with_common_mode(*self.common_mode) if self.common_mode else source
        return source if self.duration is None else source.with_duration(self.duration)

    def stream(self, progress: Progress = silent) -> Stream:
        """The run, checked but not started."""
        more: dict[str, Any] = {"seed": self.seed, "raw": self.raw, "port": self.port}
        return Stream(
            self.design, self.source, engine=self.engine, capture=[0], progress=progress, **more
        )


@cache
def code_digest() -> str:
    """Changes with any of neuroadc's source, so that no sweep mixes two versions' points."""
    folders = [
        Path(spec.origin).parent for p in _PACKAGES if (spec := find_spec(p)) and spec.origin
    ]
    # By content alone: a wheel and a checkout keep the same files in other places.
    files = {file for folder in folders for file in folder.rglob("*.py")}
    return digest(*sorted(file.read_text(encoding="utf-8") for file in files))


def measure_points(points: Sequence[Point], progress: Progress = silent) -> list[dict[str, Any]]:
    """For each, the `FIGURES`, None where there is no value, and a `note` that says why.

    Several must differ only in their seed, and have an engine on the CPU. They run side by side.
    """
    if points[0].code != code_digest():
        raise ToolError(
            "a worker has another version of neuroadc; install this one on every worker"
        )
    with one_blas_thread():
        if len(points) > 1:
            with suppress(DesignError):  # then each is run alone, to find whose it is
                results = run_together([point.stream() for point in points], progress)
                return list(map(_measured, points, results))
        return [_alone(point, progress) for point in points]


def _alone(point: Point, progress: Progress) -> dict[str, Any]:
    try:
        result = _run(point, progress)
    except DesignError as error:  # a die too far out for the emulator's words
        return {**dict.fromkeys(FIGURES), "note": str(error)}
    return _measured(point, result)


def _measured(point: Point, result: Result) -> dict[str, Any]:
    found: dict[str, Any] = {**dict.fromkeys(FIGURES), "note": ""}
    flags = result.flags[math.ceil(result.info.settling * result.rate - 1e-9) :]
    found["overloads"] = int(np.count_nonzero(flags & OVERLOAD))
    found["saturations"] = int(np.count_nonzero(flags & SATURATED))
    try:
        found.update(_figures(point, result))
    except InputError as error:
        found["note"] = str(error)
    return found


def _run(point: Point, progress: Progress) -> Result:
    stream = point.stream(progress)
    with ExitStack() as stack:
        with _ELABORATING if point.engine in ("rtl", "board") else nullcontext():
            stack.enter_context(stream)
        blocks = list(stream)
    codes, flags = zip(*((block.codes, block.flags) for block in blocks), strict=True)
    return Result(info=stream.info, codes=np.concatenate(codes), flags=np.concatenate(flags))


def _figures(point: Point, result: Result) -> dict[str, Any]:
    def gain(amplitude: float | None) -> float | None:
        return 20 * math.log10(amplitude / point.amplitude) if amplitude else None

    low, high = point.band or result.info.band
    if point.amplitude and not low <= point.frequency <= high:
        through = tone_amplitude(result, point.frequency)
        return {"gain_db": gain(through), "note": "the tone is outside the band, so only its gain"}
    if point.amplitude:
        found = measure(result, band=point.band, tone=point.frequency)
    else:
        found = noise_level(result, None, point.band)
    figures = {name: getattr(found, name) for name in FIGURES if hasattr(found, name)}
    return {**figures, "gain_db": gain(found.amplitude)}
