"""How every command talks: results on stdout; progress, notes and errors on stderr."""

import atexit
import gc
import json
import signal
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import typer

from neuroadc.base.errors import NeuroadcError
from neuroadc.base.files import ENDING_SIGNALS
from neuroadc.base.progress import Progress


def new_app(text: str | None = None) -> typer.Typer:
    """An application with plain help, which starts fast."""
    return typer.Typer(
        help=text,
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


def invoke(app: typer.Typer, name: str) -> None:
    """Run `app`, and turn a user's mistake into one message and an exit status of 1."""
    warnings.filterwarnings("ignore", ".*created but never used")  # gateware left by an error
    for number in ENDING_SIGNALS:
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)  # ends a run as Ctrl-C does
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    gc.set_threshold(100_000)  # imports and elaboration make many objects, and free few
    atexit.register(gc.freeze)
    try:
        app(prog_name=name)
    except NeuroadcError as error:
        note(f"error: {error}")
        sys.exit(1)


def note(text: str) -> None:
    """Tell the user something that is not the result."""
    print(text, file=sys.stderr)


def print_json(value: dict[str, Any]) -> None:
    """The one object that `--json` prints."""
    print(json.dumps(value, allow_nan=False))


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on a terminal. Elsewhere, a line for each step and one every ten seconds."""
    if not sys.stderr.isatty():
        yield _Lines()
        return
    from rich import progress as rich
    from rich.console import Console

    with rich.Progress(
        rich.SpinnerColumn(),
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(),
        rich.TaskProgressColumn(),
        rich.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
    ) as bar:
        shown = ""

        def show(step: str, fraction: float | None) -> None:
            nonlocal shown
            if step != shown:
                for task in bar.task_ids:
                    bar.remove_task(task)
                bar.add_task(step, total=None if fraction is None else 1)
                shown = step
            bar.update(bar.task_ids[0], completed=fraction)

        yield show


class _Lines:
    def __init__(self) -> None:
        self._step, self._at = "", 0.0

    def __call__(self, step: str, fraction: float | None) -> None:
        if step != self._step:
            note(f"{step} ...")
        elif time.monotonic() - self._at > 10 and fraction is not None:
            note(f"{step}: {fraction:.0%}")
        else:
            return
        self._step, self._at = step, time.monotonic()
