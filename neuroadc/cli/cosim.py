"""`neuroadc cosim`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from neuroadc.cli.console import print_json, progress_bar
from neuroadc.cli.options import DesignOptions, Json, Seed, SourceOptions, grouped, text


@grouped
def command(
    which: DesignOptions,
    signal: SourceOptions,
    backend: Annotated[
        list[Path] | None,
        text("--backend", "FILE.v", "Your Verilog, with the exported ports. Repeatable."),
    ] = None,
    module: Annotated[str | None, text("--module", "NAME", "Its module, if not the top.")] = None,
    simulator: Annotated[str, Option(metavar="NAME", help="verilator or icarus.")] = "verilator",
    waves: Annotated[bool, Option("--waves", help="Keep the waveforms, in this folder.")] = False,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Compare the RTL, ours or yours, with the reference model at every sample."""
    from neuroadc.hardware.cosimulation import cosim, default_source

    design = which.load()
    dump = f"{design.name}.{'fst' if simulator == 'icarus' else 'vcd'}" if waves else None
    source = signal.load(design.full_scale, default_source(design))
    with progress_bar() as progress:
        result = cosim(
            design,
            source,
            backend=backend,
            module=module,
            simulator=simulator,
            seed=seed,
            waves=dump,
            progress=progress,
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
    if backend and not as_json:
        _print_sndr(result)
    if dump and not as_json:
        print(f"Wrote {dump}")
    raise Exit(0 if result["passed"] else 1)


def _print_sndr(result: dict[str, Any]) -> None:
    own, model = (
        "not measured" if result[key] is None else f"{result[key]:.1f} dB"
        for key in ("sndr_db", "model_sndr_db")
    )
    reason = f" ({result['sndr_note']})" if result["sndr_note"] else ""
    print(f"SNDR of {result['module']}: {own}; of the model: {model}{reason}")
    if not result["overloaded"]:
        print("This input never overloads it; to check that too, add --tone F --amplitude 3dBFS")
    if result["unchecked"]:
        print(
            f"Not compared, since the model does not trace them: {', '.join(result['unchecked'])}"
        )
