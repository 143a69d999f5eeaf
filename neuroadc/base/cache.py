"""The on-disk cache of simulators and bitstreams, safe under concurrent use."""

import hashlib
import os
import shutil
from collections.abc import Callable
from pathlib import Path

import platformdirs

from neuroadc.base.files import make_folder


def cache_root() -> Path:
    """`$NEUROADC_CACHE`, or the user's cache folder. Safe to delete at any time between runs."""
    return Path(os.environ.get("NEUROADC_CACHE") or platformdirs.user_cache_dir("neuroadc"))


def digest(*parts: str | bytes) -> str:
    """A key that changes when any part does."""
    total = hashlib.sha256()
    for part in parts:
        total.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    return total.hexdigest()[:32]


def cached(kind: str, key: str, make: Callable[[Path], object]) -> Path:
    """The folder that `make` fills, made at most once however many processes ask for it.

    A folder counts only once it is marked complete, so an interrupted `make` is run again. One
    that failed is left in place until then, for its logs.
    """
    folder = cache_root().resolve() / kind / key
    complete = folder / ".complete"
    if not complete.exists():
        from filelock import FileLock

        make_folder(folder.parent)
        with FileLock(folder.with_suffix(".lock")):
            if not complete.exists():
                shutil.rmtree(folder, ignore_errors=True)
                make_folder(folder)
                make(folder)
                complete.touch()
    return folder
