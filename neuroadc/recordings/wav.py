"""WAV in any sample format, and out as floating-point volts."""

import io
import json
import math
import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from neuroadc.base.errors import InputError
from neuroadc.recordings.source import (
    Blocks,
    Reading,
    Signal,
    Source,
    block_samples,
    cut_short,
    dropping,
    printable,
    truncated,
)
from neuroadc.recordings.writer import Encoder, write_at
from neuroadc.result import Block, RunInfo

#: libsndfile divides counts by these. The companded and compressed formats decode to 16 bits.
_FULL_SCALE = {"PCM_U8": 2**7, "PCM_24": 2**23, "PCM_32": 2**31, "FLOAT": 1, "DOUBLE": 1}
_MAX_CHANNELS = 1024
#: The largest size that a chunk can state; it also stands for "see ds64" and for "unknown".
_NO_SIZE = 0xFFFFFFFF
_RIFF_LIMIT = _NO_SIZE - 1
#: What may follow the samples: a chunk's name and a modest size, or a music player's tag.
_CHUNK_START = re.compile(rb"\0?([A-Za-z_][\w ]{3}(...\0|\0...)|ID3|TAG)", re.S)
_MARK = b'{"software": "neuroadc"'


def open_wav(path: Path, how: Reading) -> Source:
    import soundfile

    ours, mend, detail = _check_chunks(path)

    @contextmanager
    def opened() -> Iterator[Any]:
        try:
            with _Mended(path, *mend) as file, soundfile.SoundFile(file) as sound:
                yield sound
        except soundfile.SoundFileError as error:
            reason = getattr(error, "error_string", str(error)).rstrip(".")
            raise InputError(
                f"{path} is not a valid WAV file: {reason}. Export it again as PCM"
            ) from error

    with opened() as header:
        frames, full_scale = header.frames, _FULL_SCALE.get(header.subtype, 2**15)

    def read(chosen: Sequence[int], first: int) -> Blocks:
        with opened() as sound:
            direct = sound.seek(first) if sound.seekable() else 0
            size = block_samples(sound.channels)
            pieces = (sound.read(size, always_2d=True) for _ in range(direct, frames, size))
            for block in dropping(pieces, first - direct):
                yield block[:, chosen] * full_scale

    labels, rate, unit = [f"ch{i}" for i in range(header.channels)], header.samplerate, ""
    # An editor may keep our comment while it changes the samples' format, rate or number.
    match ours:
        case {"rate": float(exact), "labels": list(names)} if (
            full_scale == 1 and abs(exact - rate) <= 0.5 and len(names) == len(labels)
        ):
            labels, rate, unit = [str(name) for name in names], exact, "V"
    return Source(
        [Signal(label, frames, rate, unit) for label in labels],
        read,
        step="file unit" if full_scale == 1 else "count",
        complete=ours.get("complete") is not False,
        notes=(cut_short(path, detail),) if detail else (),
    )


class _Mended(io.FileIO):
    """A file that reads as if `patch` stood at `place`."""

    def __init__(self, path: Path, place: int, patch: bytes) -> None:
        super().__init__(path)
        self._place, self._patch = place, patch

    def readinto(self, buffer: Any) -> int:
        offset, count = self._place - self.tell(), super().readinto(buffer) or 0
        for index, byte in enumerate(self._patch, offset):
            if 0 <= index < count:
                memoryview(buffer)[index] = byte
        return count


def _check_chunks(path: Path) -> tuple[dict[str, Any], tuple[int, bytes], str]:
    """Our comment; the place and the bytes that mend the size of the samples; what was wrong."""
    total, long_size, comment = path.stat().st_size, None, b""
    with path.open("rb") as file:
        head = file.read(12)
        if head[:4] not in (b"RIFF", b"RIFX", b"RF64") or not b"WAVE".startswith(head[8:]):
            raise InputError(
                f"{path} is not a WAV file: it starts with {head[:4]!r}. Give it the extension of "
                "its format"
            )
        while len(chunk := file.read(8)) == 8:
            name, size = struct.unpack(">4sI" if head[:4] == b"RIFX" else "<4sI", chunk)
            start = file.tell()
            if name == b"data":
                break
            if name == b"ds64":
                long_size = start + 8, int.from_bytes(file.read(16)[8:], "little")
            elif name == b"LIST" and _MARK in (text := file.read(min(size, 1 << 20))):
                comment = text[text.index(_MARK) :].split(b"\0")[0]
            file.seek(start + size + size % 2)
        else:
            raise truncated(path, f"it ends at byte {total}, before its samples start")
        place, form, there = start - 4, ">I" if head[:4] == b"RIFX" else "<I", total - start
        if size == _NO_SIZE and long_size:
            (place, size), form = long_size, "<Q"
        elif size == _NO_SIZE:  # written to a pipe
            size = there
        # A recorder states the size when it closes the file, or now and then before that.
        file.seek(min(start + size, total))
        stale = there - size >= 8 and not _CHUNK_START.match(file.read(9))
    mend, detail = (0, b""), ""
    if size > there or stale:
        if there > _NO_SIZE and form != "<Q":
            raise InputError(f"{path} has more samples than WAV can count. Convert it to RF64")
        mend = place, struct.pack(form, there)
        detail = f"its header states {size} bytes of samples, and it has {there}"
    try:
        return json.loads(comment), mend, detail
    except (ValueError, RecursionError):
        return {}, mend, detail


class WavEncoder(Encoder):
    """Floating-point volts, with what WAV has no field for as JSON in the comment."""

    def __init__(self, path: Path, info: RunInfo) -> None:
        super().__init__(path, info)
        self._dtype = np.dtype("<f4" if info.bits <= 20 else "<f8")
        self._frame = len(info.labels) * self._dtype.itemsize
        self._rate = round(info.rate)
        if not math.isclose(self._rate, info.rate, rel_tol=1e-3):
            raise InputError(
                f"cannot write {path}: WAV holds whole sample rates, and this one is "
                f"{info.rate:.10g} Hz. Use .npz or .csv"
            )
        if len(info.labels) > _MAX_CHANNELS or self._rate * self._frame > _NO_SIZE:
            raise InputError(
                f"cannot write {path}: too many channels or too fast for WAV. Use .npz"
            )
        if not math.isclose(self._rate, info.rate, rel_tol=1e-12):
            self.notes = (
                f"WAV holds whole sample rates: other programs will read {path} at "
                f"{self._rate} Hz, not {info.rate:.10g} Hz",
            )
        self._start = len(self._header(0, False))

    def start(self, file: IO[bytes]) -> None:
        write_at(file, 0, self._header(0, False))

    def append(self, file: IO[bytes], block: Block, start: int) -> None:
        volts = block.codes * np.float64(self.info.lsb)
        write_at(file, self._start + start * self._frame, volts.astype(self._dtype).tobytes())

    def finish(self, file: IO[bytes], samples: int, complete: bool) -> None:
        file.truncate(self._start + samples * self._frame)
        write_at(file, 0, self._header(samples, complete))

    def _header(self, samples: int, complete: bool) -> bytes:
        """Always of one length: a JUNK chunk holds the place of RF64's sizes."""
        info = self.info
        comment = json.dumps(
            {
                "software": "neuroadc",
                "complete": complete,
                "unit": "V",
                "rate": float(info.rate),
                "latency": float(info.latency),
                "lsb": float(info.lsb),
                "design": printable(info.name),
                "seed": int(info.seed),
                "labels": [printable(label) for label in info.labels],
            }
        ).encode() + (b" " if complete else b"")
        comment += bytes(2 - len(comment) % 2)
        layout = (len(info.labels), self._rate, self._rate * self._frame, self._frame)
        chunks = (
            _chunk(b"fmt ", struct.pack("<HHIIHHH", 3, *layout, 8 * self._dtype.itemsize, 0))
            + _chunk(b"fact", struct.pack("<I", min(samples, _NO_SIZE)))
            + _chunk(b"LIST", b"INFO" + _chunk(b"ICMT", comment))
        )
        data = samples * self._frame
        riff = 4 + 36 + len(chunks) + 8 + data
        if riff <= _RIFF_LIMIT:
            head = struct.pack("<4sI4s", b"RIFF", riff, b"WAVE") + _chunk(b"JUNK", bytes(28))
        else:
            sizes = _chunk(b"ds64", struct.pack("<QQQI", riff, data, samples, 0))
            head, data = struct.pack("<4sI4s", b"RF64", _NO_SIZE, b"WAVE") + sizes, _NO_SIZE
        return head + chunks + struct.pack("<4sI", b"data", data)


def _chunk(name: bytes, body: bytes) -> bytes:
    return struct.pack("<4sI", name, len(body)) + body
