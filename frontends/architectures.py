"""Where an architecture comes from: this package, another that is installed, or a user's file."""

import itertools
import pkgutil
import sys
from dataclasses import dataclass
from functools import lru_cache
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from neuroadc.base.errors import DesignError
from neuroadc.frontends.frontend import Frontend

if TYPE_CHECKING:
    from neuroadc.frontends.chip import ChipFrontend

#: A package names its `Chip` classes under this entry point.
GROUP = "neuroadc.architectures"
_NUMBERS = itertools.count()


def installed() -> dict[str, Any]:
    """The entry point of each architecture that another package adds."""
    return {point.name.lower(): point for point in entry_points(group=GROUP)}


def built_in() -> list[str]:
    """The names of this package's architectures."""
    here = pkgutil.iter_modules([str(Path(__file__).parent)])
    return [module.name.replace("_", "-") for module in here if module.ispkg]


def find_architecture(name: str) -> type[Frontend]:
    """The architecture of this name. No file that a design names is ever run."""
    known = built_in()
    if name in known:
        found: type[Frontend] = import_module(f"{__package__}.{name.replace('-', '_')}").FRONTEND
        return found
    if name in installed():
        from neuroadc.frontends.chip import users_traceback

        with users_traceback():
            return of_class(installed()[name].load())
    hint = ". A chip in Python is named on the command line" * name.endswith(".py")
    raise DesignError(
        f"there is no architecture {name!r}; there are {', '.join([*known, *installed()])}{hint}"
    )


def of_class(chip: Any) -> "type[ChipFrontend]":
    """The architecture that a `Chip` describes."""
    from neuroadc.frontends.chip import Chip, frontend_class

    if not (isinstance(chip, type) and issubclass(chip, Chip)):
        raise DesignError(f"{chip!r} is not a subclass of neuroadc.Chip")
    return frontend_class(chip)  # type: ignore[arg-type]


@dataclass(frozen=True)
class ChipFile:
    """A file of Python that the user has named, as it was when it was read."""

    path: str
    source: bytes

    @lru_cache(16)  # noqa: B019
    def chip(self) -> Any:
        """Run it, and give its `Chip`: the last one that it defines."""
        from neuroadc.frontends.chip import Chip, users_traceback

        module, folder = ModuleType(f"neuroadc_chip_{next(_NUMBERS)}"), str(Path(self.path).parent)
        module.__file__, sys.modules[module.__name__] = self.path, module
        sys.path.insert(0, folder)  # as for a script, so that it can import its neighbours
        try:
            with users_traceback():
                exec(compile(self.source, self.path, "exec"), vars(module))
        finally:
            sys.path.remove(folder)
        classes = [thing for thing in vars(module).values() if isinstance(thing, type)]
        chips = [c for c in classes if issubclass(c, Chip) and c.__module__ == module.__name__]
        if not chips:
            raise DesignError(f"{self.path} defines no subclass of neuroadc.Chip")
        return chips[-1]
