"""What the reader of each format gives, and the parts that readers share."""

import difflib
import math
import operator
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from neuroadc.base.errors import InputError
from neuroadc.result import Event

#: Values handled at a time, over all channels.
BLOCK_VALUES = 1 << 16

_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_PREFIX_NAMES = {"": "", "milli": "m", "micro": "u", "nano": "n", "pico": "p"}
_MAX_FILE_CHANNELS = 1 << 16
_AROUND_NAME = re.compile(r"^.*[./](?=[^\W\d])|\s*\[\d+:\d+\]$|^v\(|\)$")
_CHOICES = {
    "radix": ("hex", "bin", "oct", "dec"),
    "bits": ("msb-first", "lsb-first"),
    "times": ("even", "hold", "interpolate"),
}

Blocks = Iterator[NDArray[Any]]


@dataclass(frozen=True, kw_only=True)
class Reading:
    """What the user says of a file. Each field is the flag of that name; see docs/files.md."""

    rate: float | None = None
    #: Volts per file unit.
    scale: float | None = None
    dtype: DTypeLike | None = None
    file_channels: int | None = None
    radix: str | None = None
    bits: str | None = None
    signed: int | None = None
    clock: str | None = None
    times: str | None = None

    def __post_init__(self) -> None:
        if self.rate is not None and not 0 < self.rate < math.inf:
            raise InputError(f"--rate must be above zero, like 20kHz, not {self.rate:g}")
        if self.scale is not None and not 0 < abs(self.scale) < math.inf:
            raise InputError(f"--scale must be finite and not zero, like 1uV, not {self.scale:g}")
        if (count := self.file_channels) is not None and not 1 <= count <= _MAX_FILE_CHANNELS:
            raise InputError(f"--file-channels must be 1 to {_MAX_FILE_CHANNELS}, not {count}")
        if self.signed is not None and not 0 <= self.signed <= 52:
            raise InputError(f"--signed takes a width of up to 52 bits, not {self.signed}")
        for name, choices in _CHOICES.items():
            if (given := getattr(self, name)) not in (None, *choices):
                raise InputError(f"--{name} takes {' or '.join(choices)}, not {given!r}")


class Part(NamedTuple):
    """A stretch that was recorded without a pause."""

    #: Seconds from the file's first sample, pauses included.
    onset: float
    samples: int


@dataclass(frozen=True)
class Signal:
    """One channel, as the file describes it."""

    label: str
    samples: int
    rate: float | None = None
    #: As the file spells it; empty if it names none.
    unit: str = ""
    #: The message with which this channel is refused, if it is chosen.
    fault: str = ""
    #: Why it is read only if it is named, like "a counter".
    aside: str = ""
    #: The stream or array that it belongs to. Unless channels are named, one group is read.
    group: str = ""
    #: Empty if there is no pause.
    parts: tuple[Part, ...] = ()
    #: True for patterns of bits, which say nothing of their sign.
    word: bool = False


@dataclass(frozen=True)
class Source:
    """An opened file. Nothing in it needs closing."""

    signals: Sequence[Signal]
    #: Blocks of samples × the signals with these indices, from this sample on, in the file's units.
    read: Callable[[Sequence[int], int], Blocks]
    #: Why the signals have no rate, where they have none.
    no_rate: str = "it does not state its sample rate"
    #: The rate that the message about that suggests.
    likely_rate: str = "20kHz"
    #: What one file unit is called in messages.
    step: str = "file unit"
    complete: bool = True
    notes: tuple[str, ...] = ()
    #: True if the file has times that no rate fits.
    uneven: bool = False
    #: Who wrote it, where that says more than the format does.
    maker: str = ""
    #: What is no signal at all, each with the reason.
    left_out: tuple[tuple[str, str], ...] = ()
    #: When the first sample was taken.
    start: datetime | None = None
    events: Callable[[], Iterable[Event]] = tuple
    #: Where `read` interpolates: blocks of the file's own rows, each led by its time in seconds.
    own_rows: Callable[[Sequence[int]], Blocks] | None = None


def block_samples(channels: int) -> int:
    return max(BLOCK_VALUES // channels, 16)


def spans(first: int, samples: int, size: int) -> Iterator[tuple[int, int]]:
    """The start and the stop of each block from `first` on."""
    return ((start, min(start + size, samples)) for start in range(first, samples, size))


def dropping(blocks: Iterable[NDArray[Any]], count: int) -> Blocks:
    """`blocks` without their first `count` samples, for a file in which one cannot seek."""
    for block in blocks:
        if count < len(block):
            yield block[count:]
        count = max(count - len(block), 0)


def across_groups(
    homes: Sequence[tuple[Any, int]], read: Callable[[Any, list[int], int], Blocks]
) -> Callable[[Sequence[int], int], Blocks]:
    """A `Source.read` from one that reads one group. `homes` has each signal's group and index."""

    def joined(chosen: Sequence[int], first: int) -> Blocks:
        runs = groupby((homes[index] for index in chosen), key=lambda home: home[0])
        streams = [read(group, [index for _, index in run], first) for group, run in runs]
        return streams[0] if len(streams) == 1 else _side_by_side(streams)

    return joined


def _side_by_side(streams: Sequence[Blocks]) -> Blocks:
    """Join the columns of equally long streams whose blocks differ in size."""
    empty = np.empty((0, 0))
    held: list[NDArray[Any]] = [empty] * len(streams)
    while True:
        held = [b if len(b) else next(s, empty) for b, s in zip(held, streams, strict=True)]
        if not (size := min(map(len, held))):
            return
        yield np.hstack([block[:size] for block in held])
        held = [block[size:] for block in held]


def find_channel(path: Path, signals: Sequence[Signal], channel: int | str, flag: str) -> int:
    """An integer is an index. Text is a label if one matches, and else an index."""
    labels = [printable(signal.label) for signal in signals]
    if isinstance(channel, str):
        name = channel.strip()
        # As it stands; in any case; and bare, as `code` is of `top.code[11:0]` and of `v(code)`.
        forms: list[Callable[[str], str]] = [str, str.casefold]
        forms += [lambda text: _AROUND_NAME.sub("", text.casefold())]
        for form in forms:
            found = [i for i, label in enumerate(labels) if form(label) == form(name)]
            if len(found) > 1:
                raise InputError(
                    f"{path} has {len(found)} channels named {name!r}; give {flag} one of "
                    f"their indices: {', '.join(map(str, found))}"
                )
            if found:
                return found[0]
        if not name.removeprefix("-").isdecimal():
            near = difflib.get_close_matches(name, labels, 1)
            hint = f" Did you mean {near[0]!r}?" if near else ""
            hint = f" Repeat {flag} for each." if "," in name else hint
            raise InputError(
                f"{path} has no data channel {name!r}.{hint} "
                f"{flag} takes an index from 0, or one of {listing(labels)}"
            )
        channel = int(name)
    if not 0 <= operator.index(channel) < len(labels):
        raise InputError(
            f"{path} has no channel {channel}: {flag} takes 0 to {len(labels) - 1}, "
            f"or one of {listing(labels)}"
        )
    return int(channel)


def _factor(unit: str, symbols: Iterable[str], name: str) -> float | None:
    # "Î¼" and "Â" are what is left of a micro sign that was decoded twice.
    plain = unicodedata.normalize("NFKC", unit.replace("Î¼", "u").replace("Â", ""))
    plain = "".join(plain.replace("μ", "u").replace("Μ", "u").split()).lower()
    for prefix, factor in _PREFIXES.items():
        if plain in (prefix + symbol for symbol in symbols):
            return factor
    for word, prefix in _PREFIX_NAMES.items():
        if plain.removesuffix("s") in (word + name, prefix + name):
            return _PREFIXES[prefix]
    return None


@lru_cache(maxsize=256)
def volts_per(unit: str) -> float | None:
    """Volts per `unit`, or None if it is no voltage. `MV` is a millivolt in capitals."""
    return _factor(unit, ["v"], "volt")


@lru_cache(maxsize=256)
def seconds_per(unit: str) -> float | None:
    """Seconds per `unit`, or None if it is no time."""
    long = {"min": 60.0, "minutes": 60.0, "hours": 3600.0}
    return long.get(unit.lower()) or _factor(unit, ["s", "sec", "secs"], "second")


def is_status(label: str) -> bool:
    """Whether `label` names annotations, triggers or status, which are not data."""
    names = r"([eb]df )?annotations?|status|trig(gers?)?|markers?|events?"
    return bool(re.fullmatch(names, label, re.I))


def printable(text: str) -> str:
    """`text` on one line, with no control characters."""
    return "".join(c if c.isprintable() else " " for c in text).strip()


def listing(names: Iterable[str], most: int = 12) -> str:
    shown = [repr(name[:40]) for name in names]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def truncated(path: Path, detail: str) -> InputError:
    return InputError(f"{path} is truncated: {detail}. Copy or export it again")


def cut_short(path: Path, detail: str) -> str:
    """The note on what an interrupted recorder left."""
    return f"{path} was cut short or never closed, and is read as far as it goes: {detail}"


def read_exactly(file: IO[bytes], size: int, path: Path) -> bytes:
    data = file.read(size)
    if len(data) < size:
        raise truncated(path, f"it ends at byte {file.tell()}, {size - len(data)} or more too soon")
    return data


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the system's errors into ours."""
    try:
        yield
    except FileNotFoundError as error:
        raise InputError(f"{path} does not exist; check the name and the folder") from error
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
