"""`neuroadc.EmulatedCore` on our own export gives the model's codes. This is also the bench."""

import os
from pathlib import Path

import cocotb
import numpy as np
import pytest
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, Timer

import neuroadc
from neuroadc.frontends.design import frontend_of
from neuroadc.frontends.setup import Setup
from neuroadc.sim import simulate
from neuroadc.sim.export.packages import BackEndModule


def design_of(preset):
    """In the pipeline the back-end has fewer clocks than the emulator needs."""
    keys = {"clocks_per_sample": 4} if preset == "pipeline" else {}
    return neuroadc.load_design(preset).replace(keys)


@cocotb.test()
async def gives_the_models_codes_after_a_second_reset(dut):
    design = design_of(os.environ["PRESET"])
    seconds = max(3 / Setup(frontend_of(design)).rate, 40 / design.modulator_rate)
    source = neuroadc.tone(design.band[1] / 2.1, 1.2 * design.full_scale).with_duration(seconds)
    running = cocotb.start_soon(neuroadc.EmulatedCore(dut, design, source, seed=5).run())
    Clock(dut.clk, 10, "ns").start()
    for clocks in (37, 1):
        dut.rst.value = 1
        await ClockCycles(dut.clk, 3)
        await Timer(7, "ns")  # after the core has answered
        dut.rst.value = 0
        await ClockCycles(dut.clk, clocks)
    result, model = await running, neuroadc.run(design, source, seed=5)
    assert len(np.unique(model.codes)) > 1
    assert result.codes.tolist() == model.codes.tolist()
    assert result.flags.tolist() == model.flags.tolist()


def failures(preset, old="", new=""):
    module = BackEndModule(preset, Setup(frontend_of(design_of(preset))))
    assert old in module.text()
    verilog = module.text().replace(old, new)
    return simulate(
        verilog, module.name, Path(__file__), simulator="icarus", env={"PRESET": preset}
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "preset",
    [
        pytest.param(preset, marks=() if preset == "pipeline" else pytest.mark.exhaustive)
        for preset in neuroadc.presets()
    ],
)
def test_the_loop_is_bit_exact(preset):
    assert failures(preset) == []


@pytest.mark.slow
def test_a_register_with_no_reset_is_named():
    (failure,) = failures("delta-delta-sigma", "pointer <= 5'd0;", "")
    assert "`select` has unknown bits" in failure
