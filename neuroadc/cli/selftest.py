"""`neuroadc selftest`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from neuroadc.base.files import write_text
from neuroadc.cli import options
from neuroadc.cli.console import print_json, progress_bar
from neuroadc.cli.options import DesignOptions, grouped, text
from neuroadc.cli.outputs import check_outputs

_VERDICTS = {True: "pass", False: "FAIL", None: "n/a"}


@grouped
def command(
    which: DesignOptions,
    engine: Annotated[str, text("--engine", "NAME", "board, or rtl.")] = "board",
    port: options.Port = None,
    analog: options.Analog = None,
    out: Annotated[
        Path, text("--out", "FILE.json", "The report; by default neuroadc-selftest.json.")
    ] = Path("neuroadc-selftest.json"),
    as_json: options.Json = False,
) -> None:
    """Check a board's bitstream, link and codes. The exit status is 0 only if all pass."""
    from neuroadc.hardware.selftest import selftest

    design = which.load()
    design = design.replace(analog=analog) if analog else design
    check_outputs((out, (".json",)), reads=(Path(which.design),))
    with progress_bar() as progress:
        report = selftest(design, engine, port, progress)
    write_text(out, json.dumps(report, indent=2) + "\n")
    if as_json:
        print_json({**report, "files": [str(out)]})
    else:
        for check in report["checks"]:
            print(f"{_VERDICTS[check['passed']]:4}  {check['name']}: {check['found']}")
            if check["advice"]:
                print(f"      To do: {check['advice']}")
        print(f"{'All passed' if report['passed'] else 'Failed'}. The report is in {out}")
    raise typer.Exit(0 if report["passed"] else 1)
