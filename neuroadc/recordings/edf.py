"""Reading EDF, EDF+ and BDF, a few data records at a time."""

import math
import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import InputError
from neuroadc.recordings.source import (
    BLOCK_VALUES,
    Signal,
    Source,
    is_status,
    read_exactly,
    truncated,
)

#: The header's fields and their widths: once for the file, then each for every signal in turn.
FILE_FIELDS = {
    "version": 8,
    "patient": 80,
    "recording": 80,
    "date": 8,
    "time": 8,
    "header size": 8,
    "reserved": 44,
    "number of records": 8,
    "record duration": 8,
    "number of signals": 4,
}
SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "prefiltering": 80,
    "samples per record": 8,
    "reserved": 32,
}
_DECIMAL = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,2})?")
# What our own files add, since the format has no field for it.
_OUR_RECORDING = re.compile(r"X neuroadc samples=([0-9]+) (complete|incomplete)")
_OUR_STEP = re.compile(r"neuroadc step=([0-9]\.[0-9]+e[+-][0-9]+) ")


def open_edf(path: Path) -> Source:
    with path.open("rb") as file:
        magic = file.read(8)
        if magic[:1] not in (b"0", b"\xff"):
            raise InputError(
                f"{path} is not an EDF or BDF file: it starts with {magic!r}. Give it the "
                "extension of its format"
            )
        file.seek(0)
        (head,) = _fields(file, path, FILE_FIELDS, 1)
        fields = _fields(file, path, SIGNAL_FIELDS, _count(path, head, "number of signals"))
        start = file.tell()
    if _count(path, head, "header size") != start:
        raise _damaged(path, head, "header size")
    width = 3 if magic[0] == 0xFF else 2
    counts = [_count(path, signal, "samples per record") for signal in fields]
    bounds = [width * int(n) for n in np.cumsum([0, *counts])]
    data = [i for i, signal in enumerate(fields) if not is_status(signal["label"]) and counts[i]]
    if not data:
        raise InputError(f"{path} has no data channels, only annotations or status")
    duration = _number(path, head, "record duration")
    if duration <= 0:
        raise _damaged(path, head, "record duration")
    records, notes = _records(path, head, path.stat().st_size - start, bounds[-1])

    if head["reserved"][3:5] == "+D":
        labels = [signal["label"] for signal in fields]
        clock = next((i for i, s in enumerate(labels) if s.endswith("DF Annotations")), None)
        if clock is None:
            raise _damaged(path, head, "reserved")
        places = range(start + bounds[clock], start + records * bounds[-1], bounds[-1])
        _check_no_gaps(path, places, float(duration), float(duration) / max(counts))

    ours = _OUR_RECORDING.search(head["recording"])
    signals, calibration = [], []
    for index in data:
        samples, fault = records * counts[index], ""
        if ours and 0 < samples - int(ours[1]) < counts[index]:  # the rest fills the last record
            samples = int(ours[1])
        try:
            calibration.append(_calibration(path, fields[index]))
        except InputError as error:
            calibration.append((0.0, 0.0))
            fault = f"{error}, or choose other channels with --channel"
        rate = float(counts[index] / duration)
        signals.append(Signal(fields[index]["label"], samples, rate, fields[index]["unit"], fault))

    def read(chosen: Sequence[int]) -> Iterator[NDArray[Any]]:
        gain, offset = np.array(calibration)[list(chosen)].T
        spans = [slice(bounds[data[i]], bounds[data[i] + 1]) for i in chosen]
        left, size = signals[chosen[0]].samples, max(BLOCK_VALUES * width // bounds[-1], 1)
        with path.open("rb") as file:
            file.seek(start)
            for first in range(0, records, size):
                piece = read_exactly(file, min(size, records - first) * bounds[-1], path)
                table = np.frombuffer(piece, np.uint8).reshape(-1, bounds[-1])
                codes = np.stack([_integers(table[:, span], width) for span in spans], axis=1)
                yield codes[:left] * gain + offset
                left -= len(codes)

    return Source(signals, read, complete=not ours or ours[2] == "complete", notes=notes)


def _fields(
    file: IO[bytes], path: Path, widths: dict[str, int], count: int
) -> list[dict[str, str]]:
    columns = [[_text(read_exactly(file, n, path)) for _ in range(count)] for n in widths.values()]
    return [dict(zip(widths, row, strict=True)) for row in zip(*columns, strict=True)]


def _text(field: bytes) -> str:
    """Headers should be ASCII, but `µV` is found in UTF-8, Latin-1, Shift JIS and DOS's page."""
    field = field.strip(b" \0")
    try:
        return field.decode()
    except UnicodeDecodeError:
        return "uV" if field in (b"\x83\xcaV", b"\xe6V") else field.decode("latin-1")


def _damaged(path: Path, fields: dict[str, str], name: str) -> InputError:
    where = f" of {fields['label']!r}" if "label" in fields else ""
    return InputError(
        f"{path} has a damaged header: the field '{name}'{where} is {fields[name]!r}. "
        "Export it again"
    )


def _number(path: Path, fields: dict[str, str], name: str) -> Fraction:
    text = fields[name].replace(",", ".")
    if not _DECIMAL.fullmatch(text):
        raise _damaged(path, fields, name)
    return Fraction(text)


def _count(path: Path, fields: dict[str, str], name: str) -> int:
    number = _number(path, fields, name)
    if not 0 <= number < 10**8 or number.denominator != 1:
        raise _damaged(path, fields, name)
    return int(number)


def _records(path: Path, head: dict[str, str], size: int, each: int) -> tuple[int, tuple[str, ...]]:
    if head["number of records"] == "-1":
        note = f"{path} was not closed by its recorder; its {size // each} whole records are read"
        return size // each, (note,)
    records = _count(path, head, "number of records")
    if size < records * each:
        raise truncated(path, f"it should have {records} data records, and has {size // each}")
    if size >= (records + 1) * each:
        raise InputError(
            f"{path} has a damaged header: it states {records} data records, and the file has "
            f"{size // each}. Export it again"
        )
    return records, ()


def _calibration(path: Path, signal: dict[str, str]) -> tuple[float, float]:
    """Gain and offset from digital to physical values. The gain may be negative."""
    low, high, bottom, top = (
        _number(path, signal, f"{kind} {end}")
        for kind in ("physical", "digital")
        for end in ("minimum", "maximum")
    )
    if low == high or bottom == top:
        raise InputError(
            f"{path} gives {signal['label']!r} no gain: its physical range is {float(low):g} to "
            f"{float(high):g} and its digital range {bottom} to {top}. Export it again"
        )
    gain = (high - low) / (top - bottom)
    ours = _OUR_STEP.match(signal["transducer"])
    if ours and math.isclose(float(ours[1]), gain, rel_tol=1e-4):
        return float(ours[1]), 0.0
    return float(gain), float(low - bottom * gain)


def _integers(table: NDArray[np.uint8], width: int) -> NDArray[np.int32]:
    """Signed little-endian integers of `width` bytes."""
    wide = np.zeros((table.size // width, 4), np.uint8)
    wide[:, 4 - width :] = table.reshape(-1, width)
    return wide.view("<i4")[:, 0] >> 8 * (4 - width)


def _check_no_gaps(path: Path, places: range, duration: float, period: float) -> None:
    """In EDF+D, each record's annotations start with the record's own time."""
    first = None
    with path.open("rb") as file:
        for record, place in enumerate(places):
            file.seek(place)
            onset = re.match(rb"([+-][0-9]+\.?[0-9]*)\x14", file.read(64))
            if onset is None:
                raise InputError(f"{path} is damaged: record {record} has no time. Export it again")
            first = float(onset[1]) if first is None else first
            gap = float(onset[1]) - first - record * duration
            if abs(gap) > period / 2:
                raise InputError(
                    f"{path} is discontinuous: it has a gap of {gap:.6g} s after "
                    f"{record * duration:.6g} s (record {record}). Export one continuous part"
                )
