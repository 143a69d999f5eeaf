"""What the reader of each format gives, and the parts that readers share."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

from numpy.typing import NDArray

from neuroadc.base.errors import InputError

#: Values handled at a time, over all channels.
BLOCK_VALUES = 1 << 16

_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9}
_PREFIX_NAMES = {"": "", "milli": "m", "micro": "u", "nano": "n"}


@dataclass(frozen=True)
class Signal:
    """One data channel, as the file describes it."""

    label: str
    samples: int
    rate: float | None = None
    #: As the file spells it; empty if it names none.
    unit: str = ""
    #: The message with which this channel is refused, if it is chosen.
    fault: str = ""


@dataclass(frozen=True)
class Source:
    """An opened file. It holds no handle: each `read` opens its own."""

    signals: Sequence[Signal]
    #: Blocks of samples × the signals with these indices, in the file's units.
    read: Callable[[Sequence[int]], Iterator[NDArray[Any]]]
    #: Why the signals have no rate, where they have none.
    no_rate: str = "it does not state its sample rate"
    #: What one file unit is called in messages.
    step: str = "file unit"
    complete: bool = True
    notes: tuple[str, ...] = ()
    #: True if the file has times that no rate fits.
    uneven: bool = False


def block_samples(channels: int) -> int:
    return max(BLOCK_VALUES // channels, 16)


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
