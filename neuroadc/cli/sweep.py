"""`neuroadc sweep`."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from neuroadc.base.errors import InputError
from neuroadc.cli import options
from neuroadc.cli.console import note, print_json, progress_bar
from neuroadc.cli.options import DesignOptions, grouped, text
from neuroadc.cli.outputs import PAGE, PICTURE, check_outputs


@dataclass
class Grid:
    """What varies, and what is measured."""

    amplitude: Annotated[
        list[str] | None, text("--amplitude", "VALUES", "Like 10mV, or -80dBFS:0dBFS:9.")
    ] = None
    tone: Annotated[
        list[str] | None,
        Option("--tone", "--frequency", metavar="VALUES", help="Like 1kHz, or 10Hz:5kHz:12."),
    ] = None
    offset: Annotated[list[str] | None, text("--offset", "VALUES", "Like -70mV:70mV:15.")] = None
    vary: Annotated[
        list[str] | None, text("--vary", "KEY=VALUES", "Like dem=off,dwa. Repeatable.")
    ] = None
    dies: Annotated[int, Option("--dies", metavar="N", help="Dies, from --seed on.")] = 1
    limit: Annotated[
        list[str] | None,
        text("--limit", "LIMIT", "The least SNDR, like 90dB; or 'noise<=6uV'. Repeatable."),
    ] = None
    duration: Annotated[str | None, text("--duration", "T", "Of each run, like 50ms.")] = None
    common_mode: options.CommonMode = None
    band: Annotated[str | None, text("--band", "LO:HI", "In place of the design's.")] = None

    def arguments(self) -> dict[str, Any]:
        """As `neuroadc.sweep` takes them."""
        found = {"dies": self.dies, "limits": self.limit or (), "duration": self.duration}
        more: dict[str, Any] = {"band": self.band, "vary": {}}
        axes = {"amplitude": self.amplitude, "frequency": self.tone, "offset": self.offset}
        for name, given in axes.items():
            if given and len(given) > 1:
                raise InputError(
                    f"a sweep has one tone: give --{name} once, with a list like A,B,C"
                )
            more |= {name: given[0]} if given else {}
        for typed in self.vary or ():
            key, _, values = (part.strip() for part in typed.partition("="))
            if not (key and values) or key in more["vary"]:
                raise InputError(f"--vary takes each key once, like dem=off,dwa, not {typed!r}")
            more["vary"][key] = values
        if self.common_mode is not None:
            more["common_mode"] = options.parse_common_mode(self.common_mode)
        return found | more


@grouped
def command(
    which: DesignOptions,
    grid: Grid,
    engine: options.Engine = "model",
    port: options.Port = None,
    seed: options.Seed = 0,
    raw: options.Raw = False,
    workers: options.Workers = None,
    scheduler: Annotated[
        str | None, text("--scheduler", "ADDRESS", "Run on this Dask cluster.")
    ] = None,
    fresh: Annotated[
        bool, Option("--fresh", help="Start again, even if this sweep was interrupted.")
    ] = False,
    out: Annotated[Path | None, text("--out", "FILE", "Every point, as json or csv.")] = None,
    report: options.Report = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Measure a tone over amplitudes, frequencies, offsets, design keys and dies.

    VALUES is one value, a list A,B,C, or a range LO:HI:COUNT. Every combination is run.
    With nothing to vary, amplitude is swept, which gives the dynamic range.
    """
    from neuroadc.sweeps import sweep
    from neuroadc.sweeps.cluster import cluster_executor
    from neuroadc.sweeps.tables import remarks

    for setting in which.settings or ():
        if setting.count(":") > 1 and "[" not in setting:
            raise InputError(f"--set takes one value; to sweep a key, write --vary {setting}")
    design, more = which.load(), grid.arguments()
    check_outputs((out, (".json", ".csv")), (report, PAGE), (plot, PICTURE))
    more |= {"engine": engine, "port": port, "seed": seed, "raw": raw, "workers": workers}
    try:
        with progress_bar() as progress, ExitStack() as stack:
            if scheduler is not None:
                more["executor"] = stack.enter_context(cluster_executor(scheduler, progress))
            found = sweep(design, resume=not fresh, progress=progress, **more)
    except KeyboardInterrupt:
        note(f"Interrupted. The same command{', without --fresh,' * fresh} goes on from here.")
        raise
    if as_json:
        print_json(found.as_dict())
    else:
        print(found)
    for line in remarks(found):
        note(f"note: {line}")
    for path, write in ((out, found.save), (report, found.write_report), (plot, found.write_plot)):
        if path:
            write(path)
            note(f"Wrote {path}")
