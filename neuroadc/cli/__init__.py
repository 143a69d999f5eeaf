"""The `neuroadc` command. A module here with a `command` is one; it imports its work lazily."""

import pkgutil
from importlib import import_module

from neuroadc.cli.console import invoke, new_app


def main() -> None:
    """Run the command that the arguments name."""
    app = new_app("Emulate neural-recording ADCs, in software and on FPGA boards.")
    for found in pkgutil.iter_modules(__path__):
        module = import_module(f"{__name__}.{found.name}")
        if hasattr(module, "command"):
            app.command(found.name.replace("_", "-"))(module.command)
    invoke(app, "neuroadc")
