"""A cocotb bench of your own, on neuroadc's drivers and reference model.

    neuroadc export delta-delta-sigma --out rtl
    python examples/own_bench.py rtl/delta_delta_sigma_backend.v [icarus|verilator]

It takes any file that is named after a module with those ports, such as `own_backend.v`. The
simulator imports this file for its tests; run as a program, it starts that simulator.
"""

import sys
from pathlib import Path
from typing import Any

import cocotb

import neuroadc
from neuroadc.sim import Driver, Scoreboard, run_clocks, simulate

DESIGN = neuroadc.load_design("delta-delta-sigma")


@cocotb.test()
async def follows_a_tone_on_an_electrode_offset(dut: Any) -> None:
    source = neuroadc.tone("5kHz", "20mV").with_offset("40mV").with_duration("0.3ms")
    trace = neuroadc.trace(DESIGN, source)  # the model's inner signals, one for each sample
    codes = neuroadc.run(DESIGN, source).codes[:, 0]

    # This back-end takes one decision in each clock. An input keeps its last value.
    drivers = [
        Driver(dut.decision, trace["decision"]),
        Driver(dut.zero, [0]),
        Driver(dut.dem, [1]),  # DWA
        Driver(dut.chopping, [1]),
    ]
    scoreboard = Scoreboard()
    scoreboard.expect("select", dut.select, trace["select"])
    scoreboard.expect("raw", dut.raw, trace["raw"], when=dut.raw_valid)
    scoreboard.expect("code", dut.code, codes, when=dut.code_valid)
    await run_clocks(dut, drivers, scoreboard, limit=len(trace["raw"]) + 100)


if __name__ == "__main__":
    file, simulator = Path(sys.argv[1]), [*sys.argv, "verilator"][2]
    failures = simulate(file.read_text(encoding="utf-8"), file.stem, __file__, simulator=simulator)
    print("\n".join(f"FAIL: {failure}" for failure in failures) or "PASS")
    sys.exit(bool(failures))
