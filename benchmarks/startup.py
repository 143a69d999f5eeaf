"""How long the commands take with warm caches."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from typing import Any

from benchmarks.timing import fastest

_COMMANDS = {
    "neuroadc --help": 0.3,
    "neuroadc run delta-delta-sigma --tone 1kHz --amplitude 10mV --duration 10ms --out x.npz": 1.5,
    "build_bitstream delta-delta-sigma --board icebreaker": 5.0,
}


def measure() -> Iterator[dict[str, Any]]:
    """Seconds from start to exit."""
    with tempfile.TemporaryDirectory() as folder:
        for command, limit in _COMMANDS.items():
            words = [sys.executable, "-m", *command.split()]
            (seconds,) = fastest(
                partial(subprocess.run, words, cwd=folder, check=True, capture_output=True)
            )
            yield {"name": command, "seconds": seconds, "target": limit, "ok": seconds < limit}
