"""The finished points of a sweep, kept on disk until the whole sweep is done."""

import json
from contextlib import suppress
from typing import Any

from neuroadc.base.cache import cache_root, digest


class Journal:
    """A line for each point, in a file named by a hash of all that decides the sweep's numbers.

    A line that a crash has cut short fails its checksum, and its point is run again.
    """

    def __init__(self, fingerprint: str) -> None:
        self._path = cache_root() / "sweeps" / f"{fingerprint}.jsonl"
        self._fingerprint = fingerprint
        #: Why points cannot be kept, once that has happened.
        self.fault = ""

    def read(self) -> dict[int, dict[str, Any]]:
        """The points kept so far, by their place in the sweep."""
        points = {}
        with suppress(OSError):
            for line in self._path.read_text(encoding="ascii", errors="replace").splitlines():
                check, _, text = line.partition(" ")
                if check == digest(self._fingerprint, text):
                    index, figures = json.loads(text)
                    points[index] = figures
        return points

    def add(self, index: int, figures: dict[str, Any]) -> None:
        """Keep one more. A full or read-only disk does not stop the sweep."""
        text = json.dumps([index, figures])
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a", encoding="ascii") as file:
                file.write(f"\n{digest(self._fingerprint, text)} {text}")
        except OSError as error:
            self.fault = f"cannot write to {self._path.parent}: {error.strerror}"

    def remove(self) -> None:
        """Forget the points."""
        with suppress(OSError):
            self._path.unlink()
