"""Writing a result as EDF+ or BDF+. The digital values are the codes themselves."""

import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import IO

import numpy as np

from neuroadc.base.errors import InputError
from neuroadc.recordings.edf import FILE_FIELDS, NO_START, SIGNAL_FIELDS
from neuroadc.recordings.source import is_status, printable
from neuroadc.recordings.writer import Encoder, write_at
from neuroadc.result import Block, RunInfo

#: The standard's advice on a record's size. Short records keep the last one's filling short.
_RECORD_BYTES = 61440
_RECORD_SECONDS = 0.1
#: Room in each record for its time, and in the last for two more annotations.
_ANNOTATION_BYTES = 120
_MAX_CHANNELS = 9998
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


class EdfEncoder(Encoder):
    """A file is whole records, so the last sample is repeated to fill the last one.

    An annotation marks that filling, and the header's recording field has the true count. Each
    record is written whole as soon as it is begun, which reserves its room.
    """

    name, version, width = "EDF", "0", 2
    keeps_events = True

    def __init__(self, path: Path, info: RunInfo) -> None:
        super().__init__(path, info)
        if info.bits > 8 * self.width:
            others = ".bdf, .npz or .wav" if info.bits <= 24 else ".npz or .wav"
            raise InputError(
                f"cannot write {path}: {self.name} holds {8 * self.width} bits and these codes "
                f"have {info.bits}, so resolution would be lost. Use {others}"
            )
        self._channels = len(info.labels)
        self._length, self._duration = _record(info.rate, self._channels * self.width)
        stated = self._length / float(self._duration) if self._duration else 0.0
        if self._channels > _MAX_CHANNELS or not math.isclose(stated, info.rate, rel_tol=1e-6):
            raise InputError(
                f"cannot write {path}: {self.name} cannot hold {self._channels} channels at "
                f"{info.rate:.10g} Hz. Use .npz"
            )
        self._labels = _labels(info.labels)
        if changed := [(a, b) for a, b in zip(info.labels, self._labels, strict=True) if a != b]:
            self.notes = (
                f"{self.name} restricts labels: in {path}, {changed[0][0]!r} is {changed[0][1]!r}",
            )
        self._calibration = self._calibrate()
        self._start = 256 * (self._channels + 2)
        self._data_bytes = self._length * self._channels * self.width
        # The header holds whole seconds. All times in the records count from there.
        self._date = info.start if info.start and 1985 <= info.start.year <= 2084 else None
        self._zero = Decimal(self._date.microsecond if self._date else 0) / 10**6
        self._events: dict[int, list[str]] = {}
        for onset, duration, text in info.events:
            record = max(int(onset * info.rate) // self._length, 0)
            mark = self._mark(onset + info.latency, duration, text)
            self._events.setdefault(record, []).append(mark)
        sizes = (len(_lists(marks)) for marks in self._events.values())
        self._room = _ANNOTATION_BYTES + 6 * math.ceil(max(sizes, default=0) / 6)
        self._size = self._data_bytes + self._room

    def start(self, file: IO[bytes]) -> None:
        write_at(file, 0, self._header(0, False))

    def append(self, file: IO[bytes], block: Block, start: int) -> None:
        first, used = divmod(start, self._length)
        spare = -(used + len(block.codes)) % self._length
        codes = np.pad(block.codes, ((used, spare), (0, 0)), "edge").astype("<i4")
        planes = np.ascontiguousarray(
            codes.reshape(-1, self._length, self._channels).transpose(0, 2, 1)
        )
        data = planes[..., None].view(np.uint8)[..., : self.width]
        if used:
            data[0, :, :used] = self._read(file, first)[:, :used]
        records = (r.tobytes() + self._annotations(first + i) for i, r in enumerate(data))
        write_at(file, self._start + first * self._size, b"".join(records))

    def finish(self, file: IO[bytes], samples: int, complete: bool) -> None:
        records = -(-samples // self._length)
        file.truncate(self._start + records * self._size)
        if records:
            spare, rate = -samples % self._length, self.info.rate
            last = self._read(file, records - 1).copy()
            last[:, self._length - spare :] = last[:, self._length - spare - 1, None]
            marks = [] if complete else [self._mark((samples - 1) / rate, 0, "incomplete")]
            if spare:  # MNE leaves a span of this name out of its analyses
                marks.append(self._mark(samples / rate, spare / rate, "BAD_ACQ_SKIP"))
            record = last.tobytes() + self._annotations(records - 1, marks)
            write_at(file, self._start + (records - 1) * self._size, record)
        write_at(file, 0, self._header(samples, complete))

    def _read(self, file: IO[bytes], record: int) -> np.ndarray:
        file.seek(self._start + record * self._size)
        data = np.frombuffer(file.read(self._data_bytes), np.uint8)
        return data.reshape(self._channels, self._length, self.width)

    def _annotations(self, record: int, marks: Iterable[str] = ()) -> bytes:
        time = f"+{self._zero + record * self._duration:f}\x14"
        return _lists([time, *self._events.get(record, ()), *marks]).ljust(self._room, b"\0")

    def _mark(self, onset: float, duration: float, text: str) -> str:
        length = f"\x15{duration:.9f}" if duration else ""
        return f"{float(self._zero) + onset:+.9f}{length}\x14{printable(text)}"

    def _calibrate(self) -> dict[str, object]:
        """The ranges whose 8 characters come nearest to the true gain, with code 0 at 0 V."""
        half, most = 1 << (self.info.bits - 1), 1 << (8 * self.width - 1)
        unit, volts = ("uV", 1e-6) if half * self.info.lsb < 1 else ("mV", 1e-3)
        step = self.info.lsb / volts
        if not 0.1 <= half * step < 9e6:
            raise InputError(
                f"cannot write {self.path}: {self.name} cannot state a full scale of "
                f"{half * self.info.lsb:g} V. Use .npz"
            )
        if half == most:
            bottom, top = -most, most - 1
        else:
            tops = range(half, min(half + 1000, most))
            top = min(tops, key=lambda n: round(abs(float(_fit(-n * step)) / (n * step) + 1), 12))
            bottom = -top
        low = _fit(bottom * step)
        return {
            "transducer": f"neuroadc step={step:.16e} latency={self.info.latency:.12g}s",
            "unit": unit,
            "physical minimum": low,
            "physical maximum": _fit(float(low) * top / bottom),
            "digital minimum": bottom,
            "digital maximum": top,
        }

    def _header(self, samples: int, complete: bool) -> bytes:
        state = "complete" if complete else "incomplete"
        design = _ascii(self.info.name).replace(" ", "_")
        date = self._date or NO_START
        day = f"{date.day:02}-{_MONTHS[date.month - 1]}-{date.year}" if self._date else "X"
        recording = f"Startdate {day} X X neuroadc samples={samples} {state} {design}"
        head = {
            "version": self.version,
            "patient": "X X X X",
            "recording": recording[:80],
            "date": f"{date:%d.%m.%y}",
            "time": f"{date:%H.%M.%S}",
            "header size": self._start,
            "reserved": f"{self.name}+C",
            "number of records": -(-samples // self._length),
            "record duration": f"{self._duration:f}",
            "number of signals": self._channels + 1,
        }
        most = 1 << (8 * self.width - 1)
        signals = [
            {"label": label, "samples per record": self._length, **self._calibration}
            for label in self._labels
        ]
        annotations = {
            "label": f"{self.name} Annotations",
            "physical minimum": -1,
            "physical maximum": 1,
            "digital minimum": -most,
            "digital maximum": most - 1,
            "samples per record": self._room // self.width,
        }
        return _pack(FILE_FIELDS, [head]) + _pack(SIGNAL_FIELDS, [*signals, annotations])


class BdfEncoder(EdfEncoder):
    name, version, width = "BDF", "\xffBIOSEMI", 3


def _lists(marks: Iterable[str]) -> bytes:
    return "".join(f"{text}\x14\0" for text in marks).encode()


def _pack(widths: Mapping[str, int], rows: Sequence[Mapping[str, object]]) -> bytes:
    text = "".join(str(row.get(name, "")).ljust(n) for name, n in widths.items() for row in rows)
    assert len(text) == 256 * len(rows)
    return text.encode("latin-1")


def _fit(value: float) -> str:
    """`value` in at most 8 characters."""
    texts = (f"{value:.{decimals}f}" for decimals in range(6, -1, -1))
    return next((text for text in texts if len(text) <= 8), f"{value:.0f}")


def _record(rate: float, sample_bytes: int) -> tuple[int, Decimal]:
    """Samples per record, and a duration of 8 characters that gives `rate` most exactly."""
    lengths = np.arange(1, _RECORD_BYTES)
    seconds = lengths / rate
    scale = 10.0 ** np.clip(6 - np.floor(np.log10(seconds)), 0, 6)
    error = np.abs(np.round(seconds * scale) / scale / seconds - 1)
    oversize = lengths * sample_bytes + _ANNOTATION_BYTES > _RECORD_BYTES
    distance = np.abs(np.log(seconds / _RECORD_SECONDS))
    best = np.lexsort((distance, oversize * lengths, np.maximum(error, 1e-14)))[0]
    text = _fit(seconds[best])
    return int(lengths[best]), Decimal(text).normalize() if len(text) <= 8 else Decimal(0)


def _ascii(text: str) -> str:
    plain = unicodedata.normalize("NFKD", text).replace("μ", "u")
    return "".join(c if " " <= c <= "~" else "_" for c in plain if not unicodedata.combining(c))


def _labels(labels: Iterable[str]) -> list[str]:
    """Distinct labels of 16 ASCII characters, none of which readers take for a status signal."""
    taken: list[str] = []
    for index, label in enumerate(labels):
        name = stem = _ascii(label).strip()[:16].strip() or f"ch{index}"
        while name in taken or is_status(name):
            name = f"{stem[:10]}-{index}"
            index += 1
        taken.append(name)
    return taken
