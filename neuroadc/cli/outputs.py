"""Checking, before any work is done, that a command's files can be written."""

import os
from collections.abc import Iterable
from pathlib import Path

from neuroadc.base.errors import InputError


def check_outputs(
    *outputs: tuple[Path | None, tuple[str, ...]], reads: Iterable[Path | None] = ()
) -> None:
    """Each output is a path, or None, and the extensions that it may have, if it must have one."""
    places = [path.resolve() for path in (*(path for path, _ in outputs), *reads) if path]
    for path, suffixes in outputs:
        if path is None:
            continue
        if suffixes and path.suffix.lower() not in suffixes:
            raise InputError(f"cannot write {path}: end its name in {' or '.join(suffixes)}")
        if places.count(path.resolve()) > 1:
            raise InputError(f"{path} is named twice, so one file would replace the other")
        if not os.path.isdir(path.parent):
            raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
        if os.path.isdir(path) or not os.access(path.parent, os.W_OK):
            raise InputError(f"cannot write {path}: it is a folder, or in one that is read-only")


PAGE, PICTURE = (".html", ".htm"), (".png",)
