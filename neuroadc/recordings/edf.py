"""Reading EDF, EDF+ and BDF, a few data records at a time."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import InputError
from neuroadc.recordings.source import (
    BLOCK_VALUES,
    Blocks,
    Part,
    Reading,
    Signal,
    Source,
    cut_short,
    is_status,
    read_exactly,
    spans,
    truncated,
)
from neuroadc.recordings.tables.dialects import dialect_of, why_not_data
from neuroadc.result import Event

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
#: The start that EDF+ prescribes where the true one is unknown or withheld.
NO_START = datetime(1985, 1, 1)
#: A list of annotations: their onset, their duration if any, and their texts.
_LIST = re.compile(rb"([+-][0-9]{1,12}\.?[0-9]*)(?:\x15([0-9]{1,12}\.?[0-9]*))?\x14([^\0]*)")
# What our own files add, since the format has no field for it.
_OUR_RECORDING = re.compile(r"X neuroadc samples=([0-9]+) (complete|incomplete)")
_OUR_STEP = re.compile(r"neuroadc step=([0-9]\.[0-9]+e[+-][0-9]+) ")


def open_edf(path: Path, how: Reading) -> Source:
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

    def annotations() -> Iterator[bytes]:
        """Those of each record."""
        with path.open("rb", buffering=0) as file:
            for record in range(records if marks else 0):
                texts = []
                for index in marks:
                    file.seek(start + record * bounds[-1] + bounds[index])
                    texts.append(file.read(width * counts[index]))
                yield b"\0".join(texts)

    marks = [i for i, signal in enumerate(fields) if signal["label"].endswith("DF Annotations")]
    parts = []
    if head["reserved"][3:5] == "+D":
        if not marks:
            raise _damaged(path, head, "reserved")
        parts = _parts(path, annotations(), float(duration), float(duration) / max(counts))
    # The first record may begin a fraction of a second after the header's time.
    zero = float(found[1]) if (found := _LIST.match(next(annotations(), b""))) else 0.0

    ours = _OUR_RECORDING.search(head["recording"])
    dialect = dialect_of("\t".join(field["label"] for field in fields) + "\t")
    signals, calibration = [], []
    for index in data:
        count, field = counts[index], fields[index]
        signal = Signal(field["label"], records * count, float(count / duration), field["unit"])
        signal = replace(signal, aside=why_not_data(signal.label, dialect))
        if ours and 0 < signal.samples - int(ours[1]) < count:  # the rest fills the last record
            signal = replace(signal, samples=int(ours[1]))
        if len(parts) > 1:
            signal = replace(signal, parts=tuple(Part(at, n * count) for at, n in parts))
        try:
            calibration.append(_calibration(path, field))
        except InputError as error:
            calibration.append((0.0, 0.0))
            fault = f"{error}, or choose other channels with --channel"
            signal = replace(signal, fault=fault, aside="no gain in the header")
        signals.append(signal)

    def read(chosen: Sequence[int], first: int) -> Blocks:
        gain, offset = np.array(calibration)[list(chosen)].T
        places = [slice(bounds[data[i]], bounds[data[i] + 1]) for i in chosen]
        count, size = counts[data[chosen[0]]], max(BLOCK_VALUES * width // bounds[-1], 1)
        with path.open("rb") as file:
            file.seek(start + first // count * bounds[-1])
            for record, stop in spans(first // count, records, size):
                piece = read_exactly(file, (stop - record) * bounds[-1], path)
                table = np.frombuffer(piece, np.uint8).reshape(-1, bounds[-1])
                codes = np.stack([_integers(table[:, place], width) for place in places], axis=1)
                yield codes[max(first - record * count, 0) :] * gain + offset

    return Source(
        signals,
        read,
        complete=not ours or ours[2] == "complete",
        notes=notes,
        left_out=tuple(
            (field["label"], "status or triggers" if counts[index] else "no samples")
            for index, field in enumerate(fields)
            if index not in data and index not in marks
        ),
        start=_start(head, zero),
        events=lambda: _events(annotations(), zero),
    )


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
    """The whole records that the file has, whatever an interrupted recorder left in the header."""
    stated = head["number of records"]
    if stated not in ("-1", "") and _count(path, head, "number of records") == size // each:
        return size // each, ()
    detail = f"its header states {stated or 'no'} data records, and it has {size // each}"
    if size < each:
        raise truncated(path, detail)
    return size // each, (cut_short(path, detail),)


def _start(head: dict[str, str], later: float) -> datetime | None:
    """None if the date is withheld or is no date. Years of two digits run from 1985."""
    try:
        day, month, year = map(int, re.findall("[0-9]+", head["date"]))
        hour, minute, second = map(int, re.findall("[0-9]+", head["time"]))
        year += 1900 if year >= 85 else 2000
        if full := re.match(r"Startdate \d\d-\w{3}-(\d{4})", head["recording"]):
            year = int(full[1])
        start = datetime(year, month, day, hour, minute, second)
        return None if start == NO_START else start + timedelta(seconds=later)
    except (ValueError, OverflowError):
        return None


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


def _parts(
    path: Path, annotations: Iterable[bytes], duration: float, period: float
) -> list[tuple[float, int]]:
    """The onset and the records of each part. A record's annotations start with its time."""
    onsets: list[float] = []
    lengths: list[int] = []
    for record, text in enumerate(annotations):
        if (found := _LIST.match(text)) is None:
            raise InputError(f"{path} is damaged: record {record} has no time. Export it again")
        gap = float(found[1]) - onsets[-1] - lengths[-1] * duration if onsets else math.inf
        if gap < -max(period, duration / 2):
            raise InputError(f"{path} is damaged: record {record} is too early. Export it again")
        if gap > period / 2:
            onsets.append(float(found[1]))
            lengths.append(0)
        lengths[-1] += 1
    return [(onset - onsets[0], n) for onset, n in zip(onsets, lengths, strict=True)]


def _events(annotations: Iterable[bytes], zero: float) -> Iterator[Event]:
    for found in chain.from_iterable(map(_LIST.finditer, annotations)):
        for text in filter(None, found[3].split(b"\x14")):
            yield Event(float(found[1]) - zero, float(found[2] or 0), _text(text))
