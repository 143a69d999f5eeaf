"""`neuroadc mutate`."""

from typing import Annotated

from typer import Exit, Option

from neuroadc.base.errors import InputError
from neuroadc.cli.console import print_json, progress_bar
from neuroadc.cli.options import DesignOptions, Json, grouped
from neuroadc.cli.rtl_options import RtlOptions


@grouped
def command(
    which: DesignOptions,
    rtl: RtlOptions,
    mutants: Annotated[int, Option(metavar="N", help="How many faults to plant.")] = 100,
    effort: Annotated[int, Option(metavar="SECONDS", help="For each try at a proof.")] = 5,
    min_score: Annotated[
        float, Option(metavar="PERCENT", help="Exit with 1 if fewer are caught.")
    ] = 95.0,
    seed: Annotated[int, Option("--seed", metavar="N", help="Picks the mutants.")] = 0,
    as_json: Json = False,
) -> None:
    """Plant faults in the RTL, ours or yours, and list those that no scenario catches."""
    from neuroadc.hardware.mutation import mutate

    if not 0 <= min_score <= 100:
        raise InputError(f"--min-score is from 0 to 100, not {min_score:g}")
    with progress_bar() as progress:
        options = {"mutants": mutants, "effort": effort, "seed": seed}
        result = mutate(which.load(), **rtl.keywords(), **options, progress=progress)  # type: ignore[arg-type]
    passed = 100 * result["score"] >= min_score
    if as_json:
        print_json({**result, "passed": passed})
    else:
        for m in result["survivors"]:
            print(f"{m['file']}:{m['line']}: {m['verdict']}: {m['change']}\n    {m['source']}")
        changing = result["mutants"] - result["equivalent"]
        print(
            f"{'PASS' if passed else 'FAIL'}: {result['caught']} of {changing} mutants caught "
            f"({result['score']:.1%}), {result['missed']} missed, {result['undecided']} undecided; "
            f"{result['equivalent']} more are proved to change no output"
        )
    raise Exit(0 if passed else 1)
