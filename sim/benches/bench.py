"""A bench is gateware, what to drive into it, and what its model says must come out."""

import json
import os
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from neuroadc.base.errors import ToolError
from neuroadc.base.progress import Progress, silent
from neuroadc.sim.simulators.verilog import to_verilog
from neuroadc.sim.simulators.with_cocotb import simulate


class Series(NamedTuple):
    """A port's values: one for each clock, or for each in which the port `when` is high."""

    values: Any
    when: str | None = None


@dataclass(frozen=True)
class Verdict:
    """How a bench ended."""

    #: How many values matched.
    compared: int
    #: The first that did not: its `signal`, `sample`, `expected`, `actual` and a `message`.
    difference: dict[str, Any] | None


@dataclass(frozen=True)
class Bench:
    """Must be over within `limit` clocks. Checks are made in order, so list causes first."""

    gateware: Callable[[], Any]
    drives: Mapping[str, Series]
    checks: Mapping[str, Series]
    limit: int
    #: What a datasheet should say of the gateware, in Markdown.
    facts: str = ""

    def run(
        self,
        simulator: str = "verilator",
        *,
        waves: str | os.PathLike[str] | None = None,
        extra_verilog: str = "",
        progress: Progress = silent,
    ) -> Verdict:
        """Run it in cocotb. `extra_verilog` defines the modules that the gateware instantiates."""
        vectors = {
            kind: {name: ([int(v) for v in values], when) for name, (values, when) in ports.items()}
            for kind, ports in (("drives", self.drives), ("checks", self.checks))
        }
        progress("Generating the gateware", None)
        verilog = to_verilog(self.gateware(), "bench") + extra_verilog
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(scratch, "vectors.json")
            path.write_text(json.dumps({**vectors, "limit": self.limit}), encoding="utf-8")
            failures = simulate(
                verilog,
                "bench",
                Path(__file__).with_name("player.py"),
                simulator=simulator,
                waves=waves,
                env={"NEUROADC_VECTORS": str(path)},
                progress=progress,
            )
            file = path.with_name("verdict.json")
            verdict = (
                Verdict(**json.loads(file.read_text(encoding="utf-8"))) if file.exists() else None
            )
        if verdict is None or (failures and not verdict.difference):
            raise ToolError(f"the bench did not finish: {'; '.join(failures)}")
        return verdict
