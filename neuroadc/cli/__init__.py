"""The `neuroadc` command. A module here with a `command` is one; it imports its work lazily."""

import pkgutil
from importlib import import_module
from typing import Annotated

import typer

from neuroadc import __version__
from neuroadc.cli.console import invoke, new_app


def _print_version(asked: bool) -> None:
    if asked:
        print(f"neuroadc {__version__}")
        raise typer.Exit


def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the release.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run the command that the arguments name."""
    app = new_app("Emulate neural-recording ADCs, in software and on FPGA boards.")
    app.callback()(_options)
    for found in pkgutil.iter_modules(__path__):
        module = import_module(f"{__name__}.{found.name}")
        if hasattr(module, "command"):
            summary = (module.command.__doc__ or "").partition("\n")[0]  # else it is cut short
            app.command(found.name.replace("_", "-"), short_help=summary)(module.command)
    invoke(app, "neuroadc")
