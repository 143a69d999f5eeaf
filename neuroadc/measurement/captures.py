"""A file made ready to measure: one of our results, or anyone's capture."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from neuroadc.base.errors import InputError
from neuroadc.measurement.analysis import Analyser
from neuroadc.measurement.record import Data, Floats, load
from neuroadc.measurement.uneven import refitted
from neuroadc.recordings import Recording, is_result, load_result, open_recording
from neuroadc.result import OVERLOAD, Result

#: Samples held at once, over all channels: 1 GB.
_MOST = 1 << 27
#: A start-up transient is sought in the first quarter of this many samples.
_HEAD = 1 << 16


@dataclass(frozen=True)
class Capture:
    """The chosen channels, each as `measure` takes it together with `rate`."""

    labels: tuple[str, ...]
    channels: list[Data]
    #: 1 if the file has no rate; frequencies are then in cycles per sample.
    rate: float
    has_rate: bool
    in_volts: bool
    notes: tuple[str, ...]
    #: True for the stream of a one-bit modulator.
    one_bit: bool = False

    @property
    def samples(self) -> int:
        """In each channel."""
        first = self.channels[0]
        return len(first.codes) if isinstance(first, Result) else int(np.size(first))


def open_capture(
    path: Path,
    *,
    channels: Sequence[str] = (),
    skip: float | None = None,
    duration: float | None = None,
    every: int = 1,
    **options: Any,
) -> Capture:
    """`duration` seconds of a file from `skip` on; by default, all that follows its start-up.

    Of `every` samples, one is taken. `options` are those of `open_recording`.
    Neither a rate nor a scale is needed.
    """
    if (skip or 0) < 0 or (duration is not None and duration <= 0):
        raise InputError("--skip cannot be negative, and --duration must be above zero")
    if every < 1 or (every > 1 and is_result(path)):
        raise InputError("--every takes a number from 1, and is for captures, not for results")
    file = open_recording(path, channels=channels, need_volts=False, need_rate=False, **options)
    has_rate = not file.no_rate
    if file.uneven and not has_rate:
        raise InputError(f"{path}: {file.no_rate}")
    if not has_rate and (skip or duration):
        raise InputError(f"{path} states no sample rate; give --rate with --skip or --duration")
    if is_result(path):
        return _our_result(file, skip, duration)
    file = file.after(skip or 0)
    samples = _read(file, file.samples if duration is None else round(duration * file.rate))
    if rows := file.own_rows():
        pairs = zip(samples.T, rows[1].T, strict=True)
        samples = np.column_stack([refitted(even, rows[0], own) for even, own in pairs])
    samples, notes = samples[::every], file.notes
    if (held := _held(samples)) > 1:
        whole = held == round(held)
        cure = f"--every {held * every:.0f} takes" if whole else "--clock, with their strobe, takes"
        notes += (
            f"each sample stands {'' if whole else 'about '}{held:.3g} times, as if captured on a "
            f"faster clock, and the steps count as distortion; {cure} each once",
        )
    if skip is None and (dropped := max(map(_start_up, samples.T))):
        samples = samples[dropped:]
        notes += (f"the first {dropped} samples show a start-up and are left out; see --skip",)
    if not has_rate:
        notes += ("with no --rate, frequencies are fractions of the sampling rate",)
    head = samples[:_HEAD, 0]
    one_bit = len(np.unique(head)) == 2 and np.mean(np.diff(head) != 0) > 0.1 / held
    return Capture(
        file.labels,
        list(samples.T),
        file.rate / every if has_rate else 1.0,
        has_rate,
        file.in_volts,
        notes,
        bool(one_bit),
    )


def as_codes(data: Data) -> Data:
    """Samples as the integers behind them, if a file has scaled them to volts."""
    if isinstance(data, Result):
        return data
    values = np.asarray(data)
    levels = np.unique(values)
    if len(levels) < 2 or np.all(levels == np.rint(levels)):
        return values
    steps = np.rint(np.diff(levels) / np.diff(levels).min()).sum()
    codes = (values - levels[0]) * (steps / (levels[-1] - levels[0]))
    if steps > 1 << 24 or np.abs(codes - np.rint(codes)).max() > 0.05:
        raise InputError("DNL and INL need a converter's codes, and these samples are on no grid")
    return np.rint(codes) + np.rint(levels[0] * steps / (levels[-1] - levels[0]))


def _read(file: Recording, count: int) -> Floats:
    count = max(min(count, file.samples), 1)
    if count * len(file.labels) > _MOST:
        raise InputError(
            f"{file.path} has {count:,} samples in each of {len(file.labels)} channel(s), too many "
            "to measure at once; take a part with --channel, --skip and --duration"
        )
    samples, at = np.empty((count, len(file.labels))), 0
    for block in file.blocks():
        samples[at:][: len(block)] = block[: count - at]
        if (at := at + len(block)) >= count:
            break
    return samples


def _held(samples: Floats) -> float:
    """How many times each sample stands, by the distances between changes."""
    steps = np.diff(samples[:_HEAD], axis=0)
    changes = np.flatnonzero(steps.any(axis=1))
    distances, jumps = np.diff(changes), np.unique(np.abs(steps[changes]).max(axis=1))
    # A ramp and a square wave change by one step, at one distance.
    if len(changes) <= 32 or (len(jumps) == 1 and len(np.unique(distances)) < 3):
        return 1
    if (common := np.gcd.reduce(distances)) > 1 or len(jumps) < 4:
        return float(common)
    usual = distances[distances <= distances.min() + 1]
    return float(usual.mean()) if distances.min() > 1 and len(usual) > 0.8 * len(distances) else 1


def _our_result(file: Recording, skip: float | None, duration: float | None) -> Capture:
    whole = load_result(file.path)
    if not math.isclose(file.rate, whole.rate, rel_tol=1e-9) or any(
        note.startswith("--scale") for note in file.notes
    ):
        raise InputError(f"{file.path} has its own rate and scale; leave out --rate and --scale")
    info = whole.info if skip is None else replace(whole.info, settling=skip)
    first = math.ceil(info.settling * info.rate - 1e-9)
    stop = None if duration is None else first + round(duration * info.rate)
    channels: list[Data] = []
    notes = file.notes
    for label, index in zip(file.labels, file.indices, strict=True):
        codes, flags = whole.codes[:stop, [index]], whole.flags[:stop, [index]]
        channels.append(Result(info=replace(info, labels=(label,)), codes=codes, flags=flags))
        if overloads := np.count_nonzero(flags[first:] & OVERLOAD):
            notes += (f"the input of {label} was out of range in {overloads} of these samples",)
    return Capture(file.labels, channels, info.rate, True, True, notes)


def _start_up(samples: Floats) -> int:
    """How many samples at the very start stray far from what the rest are like."""
    head = samples[:_HEAD] - samples[:_HEAD].mean()
    quarter = len(head) // 4
    if quarter < 64 or not np.ptp(head[quarter:]):
        return 0
    analyser = Analyser(load(head[quarter:], 1.0, 0))
    fit = analyser.locate(analyser.survey(), 0, 0.5)
    phase = 2 * np.pi * np.arange(len(head)) * (fit.frequencies[0] if fit else 0)
    basis = np.column_stack([np.ones(len(head)), np.cos(phase), np.sin(phase)])
    error = np.abs(head - basis @ np.linalg.lstsq(basis[quarter:], head[quarter:])[0])
    strays = np.flatnonzero(error > max(3 * error[quarter:].max(), 1e-9 * np.ptp(head)))
    # Twice as far, for the tail that is still dying away under the threshold.
    return min(2 * int(strays[-1]) + 2, quarter) if len(strays) and strays[0] < 16 else 0
