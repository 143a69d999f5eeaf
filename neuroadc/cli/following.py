"""Following a run as it happens: its slips, its pulses, and the Ctrl-C that ends it."""

import signal
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING

from neuroadc.base.errors import InputError
from neuroadc.base.files import ENDING_SIGNALS, write_text
from neuroadc.cli.console import note

if TYPE_CHECKING:
    from neuroadc.result import Block


class Follower:
    """Warns of slips, once a second at most, and writes each pulse's time to `pulses`."""

    def __init__(self, rate: float, pulses: Path | None) -> None:
        self._rate, self._path, self._quiet_until = rate, pulses, 0.0
        self._file: IO[str] | None = None

    def add(self, block: "Block") -> None:
        """The next output."""
        if block.slips and time.monotonic() > self._quiet_until:
            from neuroadc.runs.events import place

            note(f"warning: slipped behind real time at {place(block.slips[0], self._rate)}")
            self._quiet_until = time.monotonic() + 1
        if not self._path:
            return
        try:
            if self._file is None:  # an older file stays until this run has samples
                write_text(self._path, "seconds\n")
                self._file = self._path.open("a", encoding="utf-8", buffering=1)
            self._file.writelines(f"{onset!r}\n" for onset in block.stimulations)
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {error.strerror}") from None

    def close(self) -> None:
        """Release the file."""
        if self._file:
            self._file.close()


@contextmanager
def until_interrupted(blocks: Iterable["Block"]) -> Iterator[Iterator["Block"]]:
    """`blocks`, which Ctrl-C ends as if they had run out. A second Ctrl-C interrupts as usual."""
    usual = {n: h for n in ENDING_SIGNALS if (h := signal.getsignal(n)) != signal.SIG_IGN}
    ended = False

    def end(*_: object) -> None:
        nonlocal ended
        ended = True
        for number, handler in usual.items():
            signal.signal(number, handler)

    def until() -> Iterator["Block"]:
        for block in blocks:
            yield block
            if ended:
                return

    for number in usual:
        signal.signal(number, end)
    note("Ctrl-C ends the run")
    try:
        yield until()
    finally:
        end()
