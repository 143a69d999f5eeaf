"""Chosen channels of a file, with a rate and in volts."""

import copy
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import InputError
from neuroadc.recordings.source import (
    Part,
    Reading,
    Signal,
    Source,
    find_channel,
    listing,
    printable,
    reading,
    volts_per,
)
from neuroadc.recordings.words import decoded
from neuroadc.result import Event


class Recording:
    """Channels of a file that share one rate, up to its first pause.

    Made by `open_recording`; nothing needs closing.
    """

    path: Path
    #: Samples per second, and samples in each channel.
    rate: float
    samples: int
    labels: tuple[str, ...]
    #: The place of each channel among the file's, and its unit as the file spells it.
    indices: list[int]
    units: tuple[str, ...]
    #: False if the blocks are in the file's own units, which only `need_volts=False` allows.
    in_volts: bool
    #: Why `rate` is 1 and not the true one, which only `need_rate=False` allows. Else empty.
    no_rate: str
    #: False for a result of ours that is marked incomplete.
    complete: bool
    #: What is not read, each with the reason.
    left_out: tuple[tuple[str, str], ...]
    #: The stretches between the file's pauses, and the time of the first sample that is read.
    parts: tuple[Part, ...]
    onset: float = 0.0

    def __init__(
        self,
        path: Path,
        format: str,
        source: Source,
        how: Reading,
        channels: Sequence[int | str],
        need_volts: bool,
        need_rate: bool,
    ) -> None:
        self.path, self.format = path, f"{format} ({source.maker})" if source.maker else format
        self.indices, aside = _choose(path, source.signals, channels)
        self.left_out = () if channels else (*aside, *source.left_out)
        self._source = source = decoded(path, source, self.indices, how)
        signals, self._first = source.signals, 0
        self.labels = tuple(printable(signal.label) for signal in signals)
        self.units = tuple(printable(signal.unit) for signal in signals)
        self.parts = signals[0].parts or (Part(0.0, signals[0].samples),)
        self.samples, self.complete = self.parts[0].samples, source.complete
        self.uneven, self._notes = source.uneven, source.notes
        if not self.complete:
            self._notes += (f"{path} is marked incomplete: its run ended early",)
        if self.left_out:
            cure = ". Name a signal with --channel to read it" if aside else ""
            self._notes += (f"left out of {path}: {_by_reason(self.left_out)}{cure}",)

        stated, rate = signals[0].rate, how.rate
        factors = self._factors(signals, how.scale)
        cure = f"give --rate, like --rate {source.likely_rate}"
        self.no_rate = "" if rate or stated else f"{source.no_rate}: {cure}"
        missing = [self.no_rate] if self.no_rate and need_rate else []
        if factors is None and need_volts:
            missing.append(self._no_scale(signals))
        if missing:
            raise InputError(f"{path}: " + "; and ".join(missing))
        if rate and stated and not math.isclose(rate, stated, rel_tol=1e-6):
            self._notes += (f"--rate {rate:.10g} Hz replaces the {stated:.10g} Hz of {path}",)
        if source.uneven and rate:
            self._notes += (f"the times in {path} are uneven; --rate takes the samples as even",)
        self.rate = float(rate or stated or 1)
        #: The file's seconds in one of ours, which differ if the rate is replaced.
        self._stretch = self.rate / (stated or self.rate)
        self.in_volts = factors is not None
        self._gains = np.array(factors or [1.0] * len(signals))

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, overridden or left out, in sentences to show to the user."""
        if len(self.parts) == 1:
            return self._notes
        later = [onset for onset, _ in self._spans() if onset > self.onset]
        note = (
            f"{self.path} has {len(self.parts)} parts, with pauses between. The one that is read "
            f"runs from {self.onset:.9g} to {self.onset + self.samples / self.rate:.9g} s"
        )
        return (*self._notes, note + (f"; --skip {later[0]:.9g}s reads the next" if later else ""))

    @property
    def start(self) -> datetime | None:
        """When the first sample was taken, if the file says."""
        with suppress(OverflowError):
            return self._source.start and self._source.start + timedelta(seconds=self.onset)
        return None

    def all_events(self) -> list[Event]:
        """The annotations of the whole file, in seconds from its first sample."""
        with reading(self.path):
            return sorted(
                Event(onset / self._stretch, length / self._stretch, printable(text))
                for onset, length, text in self._source.events()
                if math.isfinite(onset + length)
            )

    def events(self) -> tuple[Event, ...]:
        """Those that begin within these samples, in seconds from the first."""
        moved = (event._replace(onset=event.onset - self.onset) for event in self.all_events())
        return tuple(event for event in moved if 0 <= event.onset * self.rate + 0.5 < self.samples)

    def after(self, seconds: float) -> "Recording":
        """From this time of the file to its next pause. A time in a pause means the pause's end."""
        before = 0
        for onset, samples in self._spans() if seconds >= 0 else ():
            into = round(min(max(seconds - onset, 0) * self.rate, samples))
            if into < samples:
                later = copy.copy(self)
                later._first, later.samples = before + into, samples - into
                later.onset = onset + into / self.rate
                return later
            before += samples
        onset, samples = self._spans()[-1]
        raise InputError(
            f"--skip must be from 0 to under {onset + samples / self.rate:.6g} s, the length of "
            f"{self.path}; any other leaves nothing"
        )

    def blocks(self) -> Iterator[NDArray[np.float64]]:
        """The samples from the start, as samples × channels. A NaN raises when it is reached."""
        done = 0
        with reading(self.path):
            for raw in self._source.read(range(len(self.labels)), self._first):
                with np.errstate(over="ignore", invalid="ignore"):
                    raw = raw[: self.samples - done]
                    block = np.multiply(raw, self._gains, dtype=np.float64, order="C")
                if not np.isfinite(block).all():
                    row, column = np.argwhere(~np.isfinite(block))[0]
                    what = "NaN" if np.isnan(block[row, column]) else "infinite"
                    raise InputError(
                        f"{self.path}: sample {self._first + done + row} "
                        f"({self.onset + (done + row) / self.rate:.6g} s) of channel "
                        f"{self.labels[column]!r} is {what}. Fill or cut out the gap, or choose "
                        "other channels with --channel"
                    )
                yield block
                if (done := done + len(block)) == self.samples:
                    return
        raise InputError(f"{self.path} changed while it was being read; run again")

    def own_rows(self) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None:
        """Where `blocks` interpolates: the file's own times, counted in samples, and its values."""
        if self._source.own_rows is None:
            return None
        with reading(self.path):
            rows = np.concatenate(list(self._source.own_rows(range(len(self.labels)))))
        return (rows[:, 0] - self.onset) * self.rate, rows[:, 1:] * self._gains

    def _spans(self) -> list[tuple[float, int]]:
        return [(onset / self._stretch, samples) for onset, samples in self.parts]

    def _factors(self, signals: Sequence[Signal], scale: float | None) -> list[float] | None:
        """Volts per file unit for each signal, if that is known for all."""
        stated = [volts_per(signal.unit) for signal in signals]
        known = [factor for factor in stated if factor is not None]
        if scale is None:
            return known if len(known) == len(stated) else None
        if known and len(set(stated)) > 1:
            units = listing(sorted({signal.unit for signal in signals}))
            raise InputError(
                f"{self.path}: one --scale cannot suit channels in different units ({units}). "
                "Choose channels of one unit with --channel"
            )
        if known and not math.isclose(scale, known[0]):
            self._notes += (
                f"--scale {scale:g} V replaces the unit {signals[0].unit} of {self.path}",
            )
        return [scale] * len(signals)

    def _no_scale(self, signals: Sequence[Signal]) -> str:
        others = [signal for signal in signals if volts_per(signal.unit) is None]
        cure = f"give --scale, the volts per {self._source.step}, like --scale 1uV"
        if len(others) < len(signals):
            usable = listing(signal.label for signal in signals if volts_per(signal.unit))
            return (
                f"the unit of {listing(signal.label for signal in others)} is not a voltage: "
                f"choose among {usable} with --channel"
            )
        if others[0].unit:
            return f"its unit {others[0].unit!r} is not a voltage: {cure}"
        return f"it does not state its units: {cure}"


def _choose(
    path: Path, signals: Sequence[Signal], channels: Sequence[int | str]
) -> tuple[list[int], list[tuple[str, str]]]:
    """The indices to read, checked, and the others' labels with the reason if none was named."""
    if not signals:
        raise InputError(f"{path} has no data channels")
    chosen, aside = [find_channel(path, signals, c, "--channel") for c in channels], []
    if len(set(chosen)) < len(set(map(str, channels))):
        raise InputError(
            f"--channel {listing(map(str, channels))} name one channel of {path} twice: a label "
            f"comes before an index, and its labels are {listing(s.label for s in signals)}"
        )
    if not chosen:
        reasons = _reasons(signals)
        chosen = [index for index, reason in enumerate(reasons) if not reason]
        aside = [(printable(s.label), why) for s, why in zip(signals, reasons, strict=True) if why]
    for signal in [signals[index] for index in chosen] or signals:
        if signal.fault:
            raise InputError(signal.fault)
    if not chosen:
        raise InputError(f"{path} has no data, only {_by_reason(aside)}. Name one with --channel")
    groups: dict[tuple[int, float | None], list[str]] = {}
    for index in chosen:
        signal = signals[index]
        groups.setdefault((signal.samples, signal.rate), []).append(signal.label)
    if len(groups) > 1:
        kinds = "; ".join(
            f"{samples} samples{f' at {rate:g} Hz' if rate else ''}: {listing(labels, 4)}"
            for (samples, rate), labels in groups.items()
        )
        raise InputError(
            f"{path} has channels of different rates or lengths ({kinds}). "
            "Choose channels of one kind with --channel"
        )
    if not signals[chosen[0]].samples:
        raise InputError(f"{path} is empty: it has a header but no samples")
    return chosen, aside


def _reasons(signals: Sequence[Signal]) -> list[str]:
    """Why each signal is left out, if it is. Of like voltages, those with most samples are read."""

    def kind(signal: Signal) -> tuple[bool, int, float | None, str]:
        return bool(volts_per(signal.unit)), signal.samples, signal.rate, signal.group

    totals: dict[tuple[bool, int, float | None, str], int] = {}
    for signal in signals:
        if not signal.aside:
            totals[kind(signal)] = totals.get(kind(signal), 0) + signal.samples
    main = max(totals, key=lambda key: (key[0], totals[key]), default=(False, 0, None, ""))
    volts, samples, rate, group = main

    def reason(signal: Signal) -> str:
        if volts and not volts_per(signal.unit):
            return "not a voltage"
        if signal.rate and signal.rate != rate:
            return f"sampled at {signal.rate:g} Hz"
        if signal.group != group:
            return f"in {printable(signal.group)}"
        return "" if (signal.samples, signal.rate) == (samples, rate) else "of another length"

    return [signal.aside or reason(signal) for signal in signals]


def _by_reason(left_out: Sequence[tuple[str, str]]) -> str:
    reasons = dict.fromkeys(why for _, why in left_out)
    return ", ".join(
        f"{listing((label for label, its in left_out if its == why), 6)} ({why})"
        for why in list(reasons)[:8]
    ) + (", and more" if len(reasons) > 8 else "")
