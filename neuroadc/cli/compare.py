"""`neuroadc compare`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from neuroadc.cli import options
from neuroadc.cli.console import note, print_json, progress_bar
from neuroadc.cli.options import FileOptions, grouped, text
from neuroadc.cli.outputs import PAGE, check_outputs


@grouped
def command(
    file: Annotated[Path, Argument(metavar="SOURCE", help="A recording.")],
    reading: FileOptions,
    designs: Annotated[
        list[str] | None,
        Argument(
            metavar="DESIGN",
            help="Presets or files; every preset if left out.",
            show_default=False,
        ),
    ] = None,
    band: Annotated[
        str | None, text("--band", "LO:HI", "Where the error counts; found if left out.")
    ] = None,
    skip: options.Skip = None,
    duration: Annotated[
        str | None, text("--duration", "T", "How much to compare; up to 20s if left out.")
    ] = None,
    seed: options.Seed = 0,
    report: options.Report = None,
    as_json: options.Json = False,
) -> None:
    """Put a recording through several front ends, and say which suits it."""
    from neuroadc.comparison import compare
    from neuroadc.signals.sources import recording

    check_outputs((report, PAGE), reads=[file, *map(Path, designs or ())])
    source = recording(file, skip=skip or 0, **reading.arguments())
    source = source if duration is None else source.with_duration(duration)
    with progress_bar() as progress:
        found = compare(
            source, designs or (), band=band, report=report, seed=seed, progress=progress
        )
    for line in found["notes"]:
        note(f"note: {line}")
    if as_json:
        print_json({**found, "files": [str(report)] if report else []})
    else:
        print(_describe(found) + (f"\nWrote {report}" if report else ""))


def _describe(found: dict[str, Any]) -> str:
    from neuroadc.comparison.scoring import percent
    from neuroadc.report.words import columns, quantity

    rows = [
        [
            row["design"],
            "yes" if row["suits"] else "no",
            *(
                "–" if row[k] is None else percent(row[k])
                for k in ("error", "clipped", "spikes_kept")
            ),
            quantity(row["bits_per_second"], "bit/s"),
            row["why"],
        ]
        for row in found["designs"]
    ]
    header = ["Design", "Suits", "Error", "Clipped", "Spikes", "Per channel", "Why"]
    low, high = (quantity(edge, "Hz") for edge in found["band"])
    return (
        f"{found['source']}: {quantity(found['signal_rms'])} rms from {low} to {high}, "
        f"{found['spikes'] or 'no'} spikes\n\n"
        f"{columns(header, rows, range(2, 6))}\n\n{found['verdict']}"
    )
