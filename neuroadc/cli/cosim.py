"""`neuroadc cosim`."""

from typing import Annotated

from typer import Exit, Option

from neuroadc.cli.console import print_json, progress_bar
from neuroadc.cli.options import DesignOptions, Json, Seed, SourceOptions, grouped


@grouped
def command(
    which: DesignOptions,
    signal: SourceOptions,
    simulator: Annotated[str, Option(metavar="NAME", help="verilator or icarus.")] = "verilator",
    waves: Annotated[bool, Option("--waves", help="Keep the waveforms, in this folder.")] = False,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Compare the RTL with the reference model at every sample, in cocotb."""
    from neuroadc.cosimulation import cosim, default_source

    design = which.load()
    dump = f"{design.name}.{'fst' if simulator == 'icarus' else 'vcd'}" if waves else None
    source = signal.load(default_source(design))
    with progress_bar() as progress:
        result = cosim(
            design, source, simulator=simulator, seed=seed, waves=dump, progress=progress
        )
    if as_json:
        print_json({**result, "waves": dump})
    elif result["passed"]:
        print(
            f"PASS: {result['samples']} samples in {simulator}, {result['compared']} values "
            f"compared, of {', '.join(result['signals'])}"
        )
    else:
        print(f"FAIL: {result['difference']['message']}")
    if dump and not as_json:
        print(f"Wrote {dump}")
    raise Exit(0 if result["passed"] else 1)
