"""Mutation testing of a design's export, or of a user's RTL in its place."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from neuroadc.base.errors import InputError
from neuroadc.base.progress import Progress, silent
from neuroadc.hardware.cosimulation import PathLike, dut_of, files_of, simulator_for
from neuroadc.hardware.inputs import one_channel, scenario_input
from neuroadc.runs.stream import DesignLike
from neuroadc.sim.checking.mutation import hunt
from neuroadc.sim.checking.played import play
from neuroadc.sim.checking.portmap import Ports
from neuroadc.sim.export.scenarios import Scenarios

_MOST = 10_000


def mutate(
    design: DesignLike,
    *,
    backend: PathLike | Sequence[PathLike] | None = None,
    module: str | None = None,
    ports: Ports | None = None,
    simulator: str | None = None,
    scenarios: str | Sequence[str] | None = None,
    mutants: int = 100,
    effort: int = 5,
    seed: int = 0,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Plant faults in the back-end, one at a time, and see which the scenarios catch.

    The back-end and the scenarios are chosen as for `cosim`. `seed` picks the mutants. A prover
    then has a few tries of `effort` seconds at each that is not caught.

    Returns the number of `mutants`; of those `caught`, `equivalent` (proved to change no output),
    `missed` (proved to) and `undecided`; the `score`, which is the part caught of all that are not
    equivalent; how many each scenario was the first to catch, in `caught_by`; and the `survivors`
    and `equivalents`, each with its `number`, `file`, `line`, `source`, `change` and `verdict`.
    """
    design, files = one_channel(design), files_of(backend, module=module, port=ports)
    if not 1 <= mutants <= _MOST or effort < 1:
        raise InputError(
            f"ask for 1 to {_MOST} mutants and an effort of 1 s or more, not {mutants} and {effort}"
        )
    with dut_of(design, files, module, ports, simulator_for(files, simulator)) as dut:
        progress("Making the scenarios", None)
        maker = Scenarios(*scenario_input(design, 0), dut.absent)
        if not (made := maker.make(scenarios or "all")):
            raise InputError("with no scenario, no mutant can be caught")
        if files:
            played = play(dut, made, exact=False, waves=None, progress=progress)
            if played.differences:
                raise InputError(
                    f"{dut.label} fails with no fault planted, in {played.differences[0]}. Mend "
                    f"that, or leave it out with --scenario no-{played.differences[0].scenario}"
                )
            made = played.scenarios
        options = {"count": mutants, "seed": seed, "seconds": effort}
        fates = hunt(dut, made, list(maker.settings), exact=not files, progress=progress, **options)
    counts = Counter(fate.verdict for fate in fates)
    changing = len(fates) - counts["equivalent"]
    rest = [{**f.mutant._asdict(), "verdict": f.verdict} for f in fates if not f.difference]
    return {
        "design": design.name,
        "module": dut.module,
        "mutants": len(fates),
        **{verdict: counts[verdict] for verdict in ("caught", "equivalent", "missed", "undecided")},
        "score": counts["caught"] / changing if changing else 1.0,
        "caught_by": dict(Counter(fate.difference.scenario for fate in fates if fate.difference)),
        "survivors": [mutant for mutant in rest if mutant["verdict"] != "equivalent"],
        "equivalents": [mutant for mutant in rest if mutant["verdict"] == "equivalent"],
    }
