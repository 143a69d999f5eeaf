"""`neuroadc reproduce`."""

import shutil
from typing import Annotated

from typer import Argument, Option, echo, style

from neuroadc.base.errors import InputError
from neuroadc.cli import options
from neuroadc.cli.console import note, print_json, progress_bar
from neuroadc.cli.options import DesignOptions, text
from neuroadc.cli.outputs import PAGE, PICTURE, check_outputs


def command(
    design: Annotated[
        str | None, Argument(metavar="DESIGN", help="A preset or a file; else every preset.")
    ] = None,
    ideal: options.Ideal = False,
    settings: options.Settings = None,
    only: Annotated[str, text("--only", "TEXT", "Only figures with this in their name.")] = "",
    seed: options.Seed = 0,
    engine: Annotated[str, Option("--engine", metavar="NAME", help="model or float.")] = "model",
    workers: options.Workers = None,
    report: options.Report = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Measure the papers' figures, and set them beside the published ones."""
    from neuroadc.frontends.design import paper_presets
    from neuroadc.papers.report import describe
    from neuroadc.papers.reproduction import reproduce

    if settings and design is None:
        raise InputError("--set needs a DESIGN, since each preset has its own keys")
    names = paper_presets() if design is None else [design]
    designs = [DesignOptions(name, ideal, settings).load() for name in names]
    check_outputs((report, PAGE), (plot, PICTURE))
    with progress_bar() as progress:
        found = reproduce(
            designs, only=only, seed=seed, engine=engine, workers=workers, progress=progress
        )
    if as_json:
        print_json(found.as_dict())
    else:
        for line in describe(found, shutil.get_terminal_size((120, 0)).columns).splitlines():
            heading, miss = line.endswith("Verdict"), line.endswith("MISS")
            echo(style(line, fg="red" if miss else None, bold=heading) if heading or miss else line)
    for path, write in ((report, found.write_report), (plot, found.write_plot)):
        if path:
            write(path)
            note(f"Wrote {path}")
