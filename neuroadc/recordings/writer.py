"""Writing a result so that no fault loses an older file, or what was recorded."""

import errno
import itertools
import os
import signal
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from types import TracebackType
from typing import IO, Self

from neuroadc.base.errors import InputError
from neuroadc.base.files import ENDING_SIGNALS, scratch_beside
from neuroadc.recordings.source import block_samples
from neuroadc.result import Block, RunInfo


class Encoder(ABC):
    """One file format. Its constructor refuses a run that the format cannot hold.

    `finish` needs no more of the disk than `start` and `append` took. That is what leaves a valid
    file when the disk is full.
    """

    #: What the format loses, in sentences to show to the user.
    notes: tuple[str, ...] = ()
    #: What the run assumed, for a format that can keep it.
    run_notes: Sequence[str] = ()
    keeps_events = False

    def __init__(self, path: Path, info: RunInfo) -> None:
        self.path, self.info = path, info

    @abstractmethod
    def start(self, file: IO[bytes]) -> None:
        """Write the header to an empty, unbuffered file."""

    @abstractmethod
    def append(self, file: IO[bytes], block: Block, start: int) -> None:
        """Write `block`, whose first sample is number `start`. This may fail part way."""

    @abstractmethod
    def finish(self, file: IO[bytes], samples: int, complete: bool) -> None:
        """Make a valid file of the first `samples`, whose `append`s all succeeded."""

    def close(self) -> None:  # noqa: B027
        """Release what `start` took."""


def write_at(file: IO[bytes], position: int, data: bytes) -> None:
    """Write all of `data`: an unbuffered file may take only a part before it fails."""
    file.seek(position)
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]


class ResultWriter:
    """A context manager that streams blocks to a file. Made by `open_writer`.

    On a normal exit the file appears at `path`, atomically. On an exception `path` is untouched,
    and any samples are kept beside it in `NAME.partial.EXT`, a valid file marked incomplete.
    """

    path: Path
    #: Samples written so far; after the exit, those in the file.
    samples: int
    #: The partial file, if the run ended early with samples to keep.
    kept: Path | None
    #: What the format loses, in sentences to show to the user.
    notes: tuple[str, ...]

    def __init__(self, encoder: Encoder) -> None:
        self.path, self.notes = encoder.path, encoder.notes
        if encoder.info.events and not encoder.keeps_events:
            self.notes += (f"{self.path} cannot hold the input's events; .npz, .edf and .bdf can",)
        self.samples, self.kept = 0, None
        self._encoder = encoder
        self._file: IO[bytes] | None = None
        # Through a symbolic link, the file that it names is the one replaced.
        self._target = Path(os.path.realpath(self.path))
        self._scratch = scratch_beside(self._target)
        try:
            if not self._target.parent.is_dir():
                raise InputError(
                    f"cannot write {self.path}: the folder {self._target.parent} does not exist; "
                    "make it first"
                )
            if self._target.exists() and not self._target.is_file():
                raise InputError(f"cannot write {self.path}: it is a folder or a device")
            self._scratch.touch(exist_ok=False)
            self._scratch.unlink()
        except OSError as error:
            raise self._failure(error) from error

    def __enter__(self) -> Self:
        try:
            self._file = self._scratch.open("x+b", buffering=0)
            self._encoder.start(self._file)
        except BaseException as error:
            self._close()
            if isinstance(error, OSError):
                raise self._failure(error) from error
            raise
        return self

    def write(self, block: Block) -> None:
        """Append `block`. If the disk is full, this closes the file and says what was kept."""
        if self._file is None:
            raise ValueError("write inside the writer's `with` block")
        info = self._encoder.info
        codes, flags = block.codes, block.flags
        if codes.shape[1:] != (len(info.labels),) or flags.shape != codes.shape:
            raise ValueError(f"expected samples × {len(info.labels)} channels, got {codes.shape}")
        limit = 1 << (info.bits - 1)
        if codes.size and not -limit <= int(codes.min()) <= int(codes.max()) < limit:
            raise ValueError(f"codes {codes.min()} to {codes.max()} exceed {info.bits} bits")
        size = block_samples(len(info.labels))
        try:
            for start in range(0, len(codes), size):
                piece = Block(codes[start : start + size], flags[start : start + size])
                self._encoder.append(self._file, piece, self.samples)
                self.samples += len(piece.codes)
        except OSError as error:
            with suppress(OSError):
                self._end(complete=False, publish=False)
            raise self._failure(error) from error

    def remark(self, notes: Sequence[str]) -> None:
        """Have the file keep the run's notes, if its format can."""
        self._encoder.run_notes = notes

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if error is None:
            self._publish(complete=True)
            return
        with suppress(OSError):  # the first fault is the one to report
            self._end(complete=False, publish=False)

    def _publish(self, complete: bool) -> None:
        try:
            self._end(complete, publish=True)
        except OSError as error:
            raise self._failure(error) from error

    def _end(self, complete: bool, publish: bool) -> None:
        if (file := self._file) is None:
            return
        with _uninterrupted():
            samples, self.samples = self.samples, 0
            try:
                if samples or publish:
                    self._encoder.finish(file, samples, complete)
                    os.fsync(file.fileno())
                    file.close()
                    self._rename(samples, publish)
            finally:
                self._close()

    def _rename(self, samples: int, publish: bool) -> None:
        try:
            if publish:
                os.replace(self._scratch, self._target)
        finally:
            self.samples = samples
            if samples and self._scratch.exists():  # also if another program has locked `path`
                self.kept = self._scratch
                with suppress(OSError):  # with no room for a new name, it keeps the one it has
                    self.kept = self._move_to_partial()

    def _move_to_partial(self) -> Path:
        folder = self._target.parent if self.path.is_symlink() else self.path.parent
        for number in itertools.count(1):
            mark = "partial" if number == 1 else f"partial-{number}"
            name = folder / f"{self.path.stem}.{mark}{self.path.suffix}"
            with suppress(FileExistsError):
                name.touch(exist_ok=False)  # claims the name against other runs
                break
        os.replace(self._scratch, name)
        return name

    def _close(self) -> None:
        file, self._file = self._file, None
        self._encoder.close()
        if file is not None:
            file.close()
        if self.kept != self._scratch:
            self._scratch.unlink(missing_ok=True)

    def _failure(self, error: OSError) -> InputError:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        message = f"cannot write {self.path}: {error.strerror or error}. "
        if self.kept:
            message += f"The first {self.samples} samples are kept in {self.kept}. "
        elif full:
            message += "Nothing was kept. "
        cure = "Make room, or choose another disk" if full else "Choose another name or folder"
        return InputError(message + cure)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C, and the other signals that end a run, until the block ends."""
    previous = {}
    caught: list[int] = []
    if threading.current_thread() is threading.main_thread():
        for number in ENDING_SIGNALS:
            if (handler := signal.getsignal(number)) is not None:
                previous[number] = handler
                signal.signal(number, lambda received, _: caught.append(received))
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        for received in caught[:1]:
            signal.raise_signal(received)
