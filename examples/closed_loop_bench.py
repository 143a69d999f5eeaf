"""Your own clock, reset and port names, round the emulated analog core. Give it a .v or a .vhd."""

import sys
from pathlib import Path
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles

import neuroadc
from neuroadc.sim import simulate

PORTS = {"clk": "ck", "rst": "~reset_n", "decision": "comp", "select": "dac_en", "chop": "fchop"}
PORTS |= {"code": "dout", "code_valid": "drdy", "zero": None}


@cocotb.test()
async def converts_as_well_as_the_model(dut: Any) -> None:
    design, source = "delta-delta-sigma", neuroadc.tone("2.1kHz", "10mV").with_duration("5ms")
    core = neuroadc.EmulatedCore(dut, design, source, ports=PORTS)
    running = cocotb.start_soon(core.run())
    dut.reset_n.value = 0
    Clock(dut.ck, 100, "ns").start()
    await ClockCycles(dut.ck, 5)
    dut.reset_n.value = 1
    ours, model = (neuroadc.measure(r) for r in (await running, neuroadc.run(design, source)))
    assert ours.sndr_db and model.sndr_db and ours.sndr_db > model.sndr_db - 1, ours.sndr_db


if __name__ == "__main__":
    file = Path(sys.argv[1])
    simulator = "ghdl" if file.suffix == ".vhd" else "icarus"
    failures = simulate(file.read_text("utf-8"), file.stem, __file__, simulator=simulator)
    print("\n".join(f"FAIL: {failure}" for failure in failures) or "PASS")
    sys.exit(bool(failures))
