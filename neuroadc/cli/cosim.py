"""`neuroadc cosim`."""

from collections.abc import Iterator
from typing import Annotated, Any

from typer import Exit, Option

from neuroadc.cli.console import print_json, progress_bar
from neuroadc.cli.options import DesignOptions, Json, Seed, SourceOptions, grouped, text
from neuroadc.cli.rtl_options import RtlOptions

#: Of the scenarios that differ, and of the bits that never toggle, so many are printed.
_SHOWN = 5


@grouped
def command(
    which: DesignOptions,
    signal: SourceOptions,
    rtl: RtlOptions,
    min_sndr: Annotated[
        float | None, text("--min-sndr", "DB", "Judge by figures: the least SNDR.")
    ] = None,
    max_loss: Annotated[
        float | None, text("--max-loss", "DB", "The most SNDR lost against the model.")
    ] = None,
    max_gain_error: Annotated[
        float | None, text("--max-gain-error", "DB", "The most that its gain may differ.")
    ] = None,
    waves: Annotated[bool, Option("--waves", help="Keep the waveforms, in this folder.")] = False,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Check the RTL, ours or yours: clock by clock in many scenarios, and in the closed loop."""
    from neuroadc.hardware.cosimulation import cosim, default_source

    design, keywords = which.load(), rtl.keywords()
    dump = f"{design.name}.{'fst' if rtl.simulator == 'icarus' else 'vcd'}" if waves else None
    source = signal.load(design.full_scale, default_source(design))
    if not rtl.backend:
        keywords["scenarios"] = rtl.scenario or "all"
    with progress_bar() as progress:
        result = cosim(
            design,
            source,
            **keywords,
            min_sndr_db=min_sndr,
            max_loss_db=max_loss,
            max_gain_error_db=max_gain_error,
            seed=seed,
            waves=dump,
            progress=progress,
        )
    if as_json:
        print_json({**result, "waves": dump})
    else:
        lines = [*_verdict(result), *_coverage(result), *(_figures(result) if rtl.backend else ())]
        if (derived := ", ".join(result["derived_from_rtl"])) and not rtl.backend:
            lines.append(f"Not an independent check of what the model reads from RTL: {derived}")
        print("\n".join([*lines, *[f"Wrote {dump}"] * waves]))
    raise Exit(0 if result["passed"] else 1)


def _verdict(result: dict[str, Any]) -> Iterator[str]:
    scenarios, first = result["scenarios"], result["difference"]
    wrong = [s["difference"]["message"] for s in scenarios if s["difference"]]
    loop = [f"in the closed loop, {first['message']}"] if first and "scenario" not in first else []
    if result["missed"] is not None:
        yield from [f"FAIL: {miss}" for miss in result["missed"]] or ["PASS: within the limits"]
        yield from (f"Not bit-exact: {message}" for message in [*wrong, *loop][:1])
    elif first:
        yield from (f"FAIL: {message}" for message in [*wrong[:_SHOWN], *loop])
        yield from [f"{len(wrong)} of {len(scenarios)} scenarios differ"] * bool(scenarios)
    else:
        yield (
            f"PASS: {result['samples']} samples in {result['simulator']}, {result['compared']} "
            f"values compared, of {', '.join(result['signals'])}"
        )
        if scenarios:
            clocks = sum(scenario["clocks"] for scenario in scenarios)
            yield f"{len(scenarios)} scenarios agree at every output, in {clocks} clocks"


def _coverage(result: dict[str, Any]) -> Iterator[str]:
    if not (toggles := result["toggles"]):
        yield "No scenario ran: settings, handshakes, resets and overload are not checked"
        return
    quiet = toggles["quiet"]
    rest = f"; not {', '.join(quiet[:_SHOWN])}{', ...' * (len(quiet) > _SHOWN)}" if quiet else ""
    yield "Toggled both ways: {toggled} of {bits} bits of its {of}".format(**toggles) + rest


def _figures(result: dict[str, Any]) -> Iterator[str]:
    own, model = (
        "not measured" if result[key] is None else f"{result[key]:.1f} dB"
        for key in ("sndr_db", "model_sndr_db")
    )
    reason = f" ({result['sndr_note']})" if result["sndr_note"] else ""
    yield f"SNDR of {result['module']}: {own}; of the model: {model}{reason}"
    if result["early"]:
        yield f"Its codes come {result['early']} clock(s) before ours"
    if missing := [*result["absent"], *result["unchecked"]]:
        yield f"Not checked: {', '.join(missing)}"
