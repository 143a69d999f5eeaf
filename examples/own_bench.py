"""A cocotb bench of your own, on neuroadc's drivers and reference model.

    python examples/own_bench.py [icarus|verilator] [FILE.v MODULE]

With no file, it tests the exported back-end of the delta-delta-sigma preset. The simulator imports
this file for its tests; run as a program, it starts that simulator.
"""

import sys
import tempfile
from pathlib import Path

import cocotb

import neuroadc
from sim import Driver, Scoreboard, run_clocks, simulate

DESIGN = neuroadc.load_design("delta-delta-sigma")


@cocotb.test()
async def follows_a_tone_on_an_electrode_offset(dut):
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


def main(simulator="verilator", file=None, module=None):
    with tempfile.TemporaryDirectory() as folder:
        if file is None:
            exported = neuroadc.export(DESIGN, folder)
            file, module = exported["verilog"], exported["module"]
        verilog = Path(file).read_text(encoding="utf-8")
    failures = simulate(verilog, module, __file__, simulator=simulator)
    print("\n".join(f"FAIL: {failure}" for failure in failures) or "PASS")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
