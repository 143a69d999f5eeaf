"""`neuroadc demo`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from neuroadc.cli import options
from neuroadc.cli.console import print_json, progress_bar
from neuroadc.cli.outputs import PAGE, PICTURE, check_outputs


def command(
    out: Annotated[
        Path, Option("--out", metavar="FILE.html", help="The page; a PNG goes beside it.")
    ] = Path("neuroadc-demo.html"),
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Put one stimulation scene through every chip, and write a page that compares them."""
    from neuroadc.demonstration import demo
    from neuroadc.demonstration.page import NEXT
    from neuroadc.report.words import columns

    check_outputs((out, PAGE))
    check_outputs((picture := out.with_suffix(".png"), PICTURE))
    with progress_bar() as progress:
        chips = demo(out, seed=seed, progress=progress)
    if as_json:
        print_json({"designs": chips, "files": [str(out), str(picture)]})
        return
    print(
        "Spikes and an LFP, on an electrode offset and under stimulation pulses:\n",
        columns(None, [[f"  {chip['design']}", *chip["verdicts"]] for chip in chips]),
        f"\nOpen {out.resolve().as_uri()} in a browser. Its main figure is {picture}.\n",
        "Try next:",
        columns(None, [[f"  {command}", f"# {why}"] for command, why in NEXT]),
        sep="\n",
    )
