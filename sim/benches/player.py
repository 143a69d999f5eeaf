"""The cocotb test behind every `neuroadc.sim.benches.bench.Bench`. It runs inside the simulator."""

import json
import os
from pathlib import Path
from typing import Any

import cocotb

from neuroadc.sim.drivers import Driver, Scoreboard, ScoreboardError, run_clocks


@cocotb.test()
async def rtl_matches_model(dut: Any) -> None:
    """Play the vectors in `$NEUROADC_VECTORS`, and leave the verdict beside them."""
    path = Path(os.environ["NEUROADC_VECTORS"])
    vectors = json.loads(path.read_text(encoding="utf-8"))
    drivers = [
        Driver(dut[name], values, when=dut[when] if when else None)
        for name, (values, when) in vectors["drives"].items()
    ]
    scoreboard = Scoreboard()
    for name, (values, when) in vectors["checks"].items():
        scoreboard.expect(name, dut[name], values, when=dut[when] if when else None)
    difference = None
    try:
        await run_clocks(dut, drivers, scoreboard, vectors["limit"])
    except ScoreboardError as error:
        difference = {**vars(error), "message": str(error)}
        raise
    finally:
        verdict = {"compared": scoreboard.compared, "difference": difference}
        path.with_name("verdict.json").write_text(json.dumps(verdict), encoding="utf-8")
