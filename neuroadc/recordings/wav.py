"""WAV in any sample format, and out as floating-point volts."""

import json
import math
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import InputError
from neuroadc.recordings.source import Signal, Source, block_samples, printable, truncated
from neuroadc.recordings.writer import Encoder, write_at
from neuroadc.result import Block, RunInfo

#: libsndfile divides counts by these. The companded and compressed formats decode to 16 bits.
_FULL_SCALE = {"PCM_U8": 2**7, "PCM_24": 2**23, "PCM_32": 2**31, "FLOAT": 1, "DOUBLE": 1}
_MAX_CHANNELS = 1024
#: The largest size that a chunk can state; it also stands for "see ds64" and for "unknown".
_NO_SIZE = 0xFFFFFFFF
_RIFF_LIMIT = _NO_SIZE - 1
_MARK = b'{"software": "neuroadc"'


def open_wav(path: Path) -> Source:
    import soundfile

    ours = _check_chunks(path)

    def damaged(error: Exception) -> InputError:
        reason = getattr(error, "error_string", str(error)).rstrip(".")
        return InputError(f"{path} is not a valid WAV file: {reason}. Export it again as PCM")

    try:
        with path.open("rb") as file:
            header = soundfile.info(file)
    except soundfile.SoundFileError as error:
        raise damaged(error) from error
    full_scale = _FULL_SCALE.get(header.subtype, 2**15)

    def read(chosen: Sequence[int]) -> Iterator[NDArray[Any]]:
        try:
            with soundfile.SoundFile(path) as sound:
                while len(block := sound.read(block_samples(sound.channels), always_2d=True)):
                    yield block[:, chosen] * full_scale
        except soundfile.SoundFileError as error:
            raise damaged(error) from error

    labels, rate, unit = [f"ch{i}" for i in range(header.channels)], header.samplerate, ""
    # An editor may keep our comment while it changes the samples' format, rate or number.
    match ours:
        case {"rate": float(exact), "labels": list(names)} if (
            full_scale == 1 and abs(exact - rate) <= 0.5 and len(names) == len(labels)
        ):
            labels, rate, unit = [str(name) for name in names], exact, "V"
    return Source(
        [Signal(label, header.frames, rate, unit) for label in labels],
        read,
        step="file unit" if full_scale == 1 else "count",
        complete=ours.get("complete") is not False,
    )


def _check_chunks(path: Path) -> dict[str, Any]:
    """Refuse a truncated file, which libsndfile would read in silence. Return our comment."""
    total, long_size, comment = path.stat().st_size, None, b""
    with path.open("rb") as file:
        head = file.read(12)
        if head[:4] not in (b"RIFF", b"RIFX", b"RF64") or not b"WAVE".startswith(head[8:]):
            raise InputError(
                f"{path} is not a WAV file: it starts with {head[:4]!r}. Give it the extension of "
                "its format, or for flat binary give --dtype and --file-channels"
            )
        while len(chunk := file.read(8)) == 8:
            name, size = struct.unpack(">4sI" if head[:4] == b"RIFX" else "<4sI", chunk)
            start = file.tell()
            if name == b"data":
                break
            if name == b"ds64":
                long_size = int.from_bytes(file.read(16)[8:], "little")
            elif name == b"LIST" and _MARK in (text := file.read(min(size, 1 << 20))):
                comment = text[text.index(_MARK) :].split(b"\0")[0]
            file.seek(start + size + size % 2)
        else:
            raise truncated(path, f"it ends at byte {total}, before its samples start")
    if size == _NO_SIZE:  # RF64, or written to a pipe
        size = total - start if long_size is None else long_size
    if size > total - start:
        raise truncated(path, f"it should have {size} bytes of samples, and has {total - start}")
    try:
        return json.loads(comment)
    except (ValueError, RecursionError):
        return {}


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
