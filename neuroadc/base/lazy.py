"""Exports and reports that are imported on first use, to keep start-up short."""

import os
import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any, ClassVar


def lazy_exports(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """A module-level `__getattr__` that finds each name in the module that `homes` gives.

    It also makes `dir` list those names, for tab completion.
    """
    vars(sys.modules[package])["__dir__"] = lambda: sorted(homes)

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(homes[name], package), name)

    return find


class Reported:
    """An outcome that writes its page and its plot through the module that `_report` names."""

    _report: ClassVar[str]

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained page."""
        import_module(self._report).write_report(self, Path(path))

    def write_plot(self, path: str | os.PathLike[str]) -> None:
        """Write the main figure as a PNG."""
        import_module(self._report).write_plot(self, Path(path))
