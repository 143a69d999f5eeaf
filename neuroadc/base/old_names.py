"""`import hdl` and its like: the names under which these packages were first released.

RTL projects have folders of those very names, so whatever the user has under one comes first.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from types import ModuleType
from typing import Any

PARTS = ("analog_models", "boards", "frontends", "hdl", "sim")

#: The old names that are in use, and not as a module or regular package of the user's.
_answered: set[str] = set()


def stand_in(name: str) -> None:
    """Called by a module as it is imported: under an old name, it gives way to the right one."""
    if name not in PARTS:
        return
    spec = _users_spec(name, Path(sys.modules[name].__file__ or ""))
    if spec and spec.loader:
        sys.modules[name] = module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
        return
    ours = import_module(f"neuroadc.{name}")
    sys.modules[name] = _plain_folder(spec, ours) if spec else ours
    _answered.add(name)
    if _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)


def _users_spec(name: str, our_file: Path) -> ModuleSpec | None:
    """What `import name` would find if neuroadc were not installed."""
    folders: list[str] = []
    for entry in sys.path:
        spec = PathFinder.find_spec(name, [entry])
        if spec is None:
            continue
        if spec.origin is None:
            folders += spec.submodule_search_locations or []
        elif Path(spec.origin).resolve() != our_file.resolve() and not _is_ours(spec.origin):
            return spec
    if not folders:
        return None
    spec = ModuleSpec(name, None, is_package=True)
    spec.submodule_search_locations = folders
    return spec


def _is_ours(origin: str) -> bool:
    """Whether a file is of another copy of neuroadc, such as a checkout beside an install."""
    file = Path(origin)
    root = file.parents[1] if file.name == "__init__.py" else file.parent
    return (
        file.is_file() and (root / "neuroadc").is_dir() and __name__.encode() in file.read_bytes()
    )


def _plain_folder(spec: ModuleSpec, ours: ModuleType) -> ModuleType:
    """The user's folder. It may hold only Verilog, so our public names fill in behind its own."""
    module = module_from_spec(spec)

    def find(name: str) -> Any:
        if name not in ("__all__", *getattr(ours, "__all__", ())) or _has_module(module, name):
            raise AttributeError(f"module {spec.name!r} has no attribute {name!r}")
        return getattr(ours, name)

    vars(module)["__getattr__"] = find
    return module


def _has_module(package: ModuleType, name: str) -> bool:
    return PathFinder.find_spec(f"{package.__name__}.{name}", list(package.__path__)) is not None


class _Finder:
    """Answers `hdl.dwa` with the very module `neuroadc.hdl.dwa`, not a second copy of it."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        parent, _, child = name.rpartition(".")
        if name.split(".")[0] not in _answered or parent not in sys.modules:
            return None
        package = sys.modules[parent]
        users = not package.__name__.startswith("neuroadc.")
        if users and (parent not in _answered or _has_module(package, child)):
            return None
        return ModuleSpec(name, self) if find_spec(f"neuroadc.{name}") else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(f"neuroadc.{module.__name__}")


_FINDER = _Finder()
