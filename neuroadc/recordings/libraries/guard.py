"""Calling a library on a file that may be anything."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from neuroadc.base.errors import InputError, NeuroadcError, ToolError
from neuroadc.recordings.source import Blocks, printable, spans

#: Values fetched at a time, over all of a file's channels.
_FETCHED = 1 << 20


@contextmanager
def guarded(path: Path, library: str) -> Iterator[list[warnings.WarningMessage]]:
    """Turn whatever `library` raises into one message, keep it quiet, and give its warnings."""
    with _translated(path, library), redirect_stdout(io.StringIO()):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield caught


@contextmanager
def _translated(path: Path, library: str) -> Iterator[None]:
    try:
        yield
    except NeuroadcError:
        raise
    except Exception as error:
        reason = re.sub(r"\s+", " ", printable(f"{type(error).__name__}: {error}"))[:300]
        if isinstance(error, ImportError) or "pip install" in reason:
            raise ToolError(f"{library} needs another package for {path} ({reason})") from error
        raise InputError(
            f"{library} cannot read {path} ({reason}). Check that it is whole, and that any files "
            "which were recorded with it are beside it, under their own names"
        ) from error


def fetched(
    path: Path,
    library: str,
    fetch: Callable[[int, int], NDArray[Any]],
    first: int,
    samples: int,
    width: int,
) -> Blocks:
    """What `fetch(start, stop)` gives from `first` on, of a file with `width` channels."""
    for start, stop in spans(first, samples, min(max(_FETCHED // width, 256), 1 << 16)):
        with _translated(path, library):
            block = fetch(start, stop)
            if len(block) != stop - start:
                raise ValueError(f"it ends at sample {start + len(block)}")
        yield block
