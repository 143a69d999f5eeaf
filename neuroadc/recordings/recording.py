"""Chosen channels of a file, with a rate and in volts."""

import difflib
import math
import operator
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import InputError
from neuroadc.recordings.source import Signal, Source, listing, printable, reading, volts_per


class Recording:
    """Channels of a file that share one rate. Made by `open_recording`; nothing needs closing."""

    path: Path
    #: Samples per second, and samples in each channel.
    rate: float
    samples: int
    labels: tuple[str, ...]
    #: False if the blocks are in the file's own units, which only `need_volts=False` allows.
    in_volts: bool
    #: False for a result of ours that is marked incomplete.
    complete: bool
    #: What was assumed or overridden, in sentences to show to the user.
    notes: tuple[str, ...]

    def __init__(
        self,
        path: Path,
        source: Source,
        *,
        rate: float | None,
        scale: float | None,
        channels: Sequence[int | str],
        need_volts: bool,
    ) -> None:
        self.path, self._source = path, source
        self.complete, self.notes = source.complete, source.notes
        if not self.complete:
            self.notes += (f"{path} is marked incomplete: its run ended early",)
        if not source.signals:
            raise InputError(f"{path} has no data channels")
        self._chosen = [self._find(c) for c in channels] or list(range(len(source.signals)))
        if len(set(self._chosen)) < len(set(map(str, channels))):
            raise InputError(
                f"--channel {listing(map(str, channels))} name one channel of {path} twice: a "
                f"label comes before an index, and its labels are "
                f"{listing(signal.label for signal in source.signals)}"
            )
        signals = [source.signals[index] for index in self._chosen]
        self.labels = tuple(printable(signal.label) for signal in signals)
        for signal in signals:
            if signal.fault:
                raise InputError(signal.fault)
        self._check_alike(signals)
        self.samples = signals[0].samples
        if not self.samples:
            raise InputError(f"{path} is empty: it has a header but no samples")

        stated = signals[0].rate
        factors = self._factors(signals, scale)
        missing = []
        if rate is None and stated is None:
            missing.append(f"{source.no_rate}: give --rate, like --rate 20kHz")
        if factors is None and need_volts:
            missing.append(self._no_scale(signals))
        if missing:
            raise InputError(f"{path}: " + "; and ".join(missing))
        if rate and stated and not math.isclose(rate, stated, rel_tol=1e-6):
            self.notes += (f"--rate {rate:.10g} Hz replaces the {stated:.10g} Hz of {path}",)
        if source.uneven:
            self.notes += (f"the times in {path} are uneven; --rate takes the samples as even",)
        self.rate = float(rate or stated or 0)
        self.in_volts = factors is not None
        self._gains = np.array(factors or [1.0] * len(signals))

    def blocks(self) -> Iterator[NDArray[np.float64]]:
        """The samples from the start, as samples × channels. A NaN raises when it is reached."""
        start = 0
        with reading(self.path):
            for raw in self._source.read(self._chosen):
                with np.errstate(over="ignore", invalid="ignore"):
                    block = np.multiply(raw, self._gains, dtype=np.float64, order="C")
                if not np.isfinite(block).all():
                    row, column = np.argwhere(~np.isfinite(block))[0]
                    what = "NaN" if np.isnan(block[row, column]) else "infinite"
                    raise InputError(
                        f"{self.path}: sample {start + row} ({(start + row) / self.rate:.6g} s) of "
                        f"channel {self.labels[column]!r} is {what}. Fill or cut out the gap, or "
                        "choose other channels with --channel"
                    )
                start += len(block)
                yield block
        if start != self.samples:
            raise InputError(f"{self.path} changed while it was being read; run again")

    def _find(self, channel: int | str) -> int:
        """An integer is an index. Text is a label if one matches, and else an index."""
        labels = [printable(signal.label) for signal in self._source.signals]
        if isinstance(channel, str):
            name = channel.strip()
            found = [i for i, label in enumerate(labels) if label == name] or [
                i for i, label in enumerate(labels) if label.casefold() == name.casefold()
            ]
            if len(found) > 1:
                raise InputError(
                    f"{self.path} has {len(found)} channels named {name!r}; give --channel one of "
                    f"their indices: {', '.join(map(str, found))}"
                )
            if found:
                return found[0]
            if not name.removeprefix("-").isdecimal():
                near = difflib.get_close_matches(name, labels, 1)
                hint = f" Did you mean {near[0]!r}?" if near else ""
                hint = " Repeat --channel for each." if "," in name else hint
                raise InputError(
                    f"{self.path} has no data channel {name!r}.{hint} "
                    f"--channel takes an index from 0, or one of {listing(labels)}"
                )
            channel = int(name)
        if not 0 <= operator.index(channel) < len(labels):
            raise InputError(
                f"{self.path} has no channel {channel}: --channel takes 0 to {len(labels) - 1}, "
                f"or one of {listing(labels)}"
            )
        return int(channel)

    def _check_alike(self, signals: Sequence[Signal]) -> None:
        groups: dict[tuple[int, float | None], list[str]] = {}
        for signal in signals:
            groups.setdefault((signal.samples, signal.rate), []).append(signal.label)
        if len(groups) > 1:
            kinds = "; ".join(
                f"{samples} samples{f' at {rate:g} Hz' if rate else ''}: {listing(labels, 4)}"
                for (samples, rate), labels in groups.items()
            )
            raise InputError(
                f"{self.path} has channels of different rates or lengths ({kinds}). "
                "Choose channels of one kind with --channel"
            )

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
            self.notes += (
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
