"""The whole chip's export."""

import re
from pathlib import Path

import numpy as np
import pytest
from amaranth.sim import Simulator
from spi_controller import transfer

import neuroadc
from neuroadc import NeuroadcError
from neuroadc.base.tools import run_tool, yosys
from neuroadc.frontends.design import frontend_of
from neuroadc.hdl import ReadoutMap
from neuroadc.hdl.readout.host import decode_frame, register_command
from neuroadc.hdl.readout.layout import Register
from neuroadc.sim.export.chip import Converters, SpiChip
from neuroadc.sim.simulators.standalone import build_testbench, verilator

pytestmark = pytest.mark.slow
exhaustive = pytest.mark.exhaustive
DDS = neuroadc.load_design("delta-delta-sigma")


def log_of(folder, module, simulator="icarus"):
    command = build_testbench([f"{module}_tb.v", f"{module}.v"], f"{module}_tb", folder, simulator)
    return run_tool(command, folder, "run.log")


@pytest.fixture(scope="module")
def sixteen(tmp_path_factory):
    folder = tmp_path_factory.mktemp("chip")
    result = neuroadc.export(DDS.replace(channels=16, osr=32), folder, readout="spi", fifo_depth=4)
    return folder, result["module"]


def test_sixteen_channels_give_the_models_codes_over_spi(sixteen):
    folder, module = sixteen
    log = log_of(folder, module)
    assert "PASS" in log
    assert int(re.search(r"SPI: (\d+) frames of 16", log)[1]) > 10
    frames = (folder / "vectors" / f"{module}.frames.hex").read_text().split()
    assert len({tuple(frame[6 * c :][:6] for frame in frames) for c in range(16)}) == 16
    verilator(["--lint-only", "-Wall", f"{module}.vlt", f"{module}.v"], folder)
    script = f"read_verilog {module}.v; synth -top {module} -run :fine; check -assert"
    yosys(f"{script}; select -assert-none t:*latch* a:init", folder)
    plan = ReadoutMap.from_json((folder / f"{module}.json").read_text())
    assert (plan.channels, plan.depth, plan.address("dem")) == (16, 4, 8)
    assert f"#define {module.upper()}_ADDRESS_DEM 8u" in (folder / f"{module}.h").read_text()
    assert "| 8 | `dem` | 2 | 1 |" in (folder / f"{module}.md").read_text()
    constraints = (folder / f"{module}.sdc").read_text()
    assert constraints.count("set_max_delay") == 2
    assert not re.search(r"-clock clk .*(mosi|miso|sclk|cs_n)", constraints)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (r"overrun <= ~keep;", "overrun <= 1'b0;", "overrun is wrong"),
        (r"\.decision\(ch15_decision\)", ".decision(ch14_decision)", "ch15_select"),
        (r"queue6 <= queue7;", "", "a word is wrong"),
        (r"'d4129", "'d4131", "the CRC is wrong"),
        (r"settings_dem <= write_data\[1:0\];", "", "register 8"),
    ],
)
def test_its_testbench_fails_on_a_fault(sixteen, old, new, message, tmp_path):
    folder, module = sixteen
    text, count = re.subn(old, new, (folder / f"{module}.v").read_text())
    assert count
    (tmp_path / f"{module}.v").write_text(text)
    for name in ("vectors", f"{module}_tb.v"):
        (tmp_path / name).symlink_to(folder / name)
    log = log_of(tmp_path, module)
    assert "FAIL" in log
    assert message in log


@pytest.mark.parametrize(
    ("preset", "keys", "readout", "simulator"),
    [
        ("tracking-ecog", {"channels": 4}, None, "icarus"),
        *(
            pytest.param(preset, keys, readout, simulator, marks=exhaustive)
            for preset, keys, readout, simulator in [
                ("delta-delta-sigma", {"channels": 16}, "spi", "verilator"),
                (
                    "delta-delta-sigma",
                    {
                        "channels": 2,
                        "cancel": "3kHz",
                        "cancel_trigger": True,
                        "canceller_depth": 64,
                    },
                    "spi",
                    "icarus",
                ),
                ("tracking-ecog", {}, "spi", "icarus"),
                ("ccia-delta-sigma", {"channels": 5}, "spi", "icarus"),
                ("pipeline", {"channels": 26}, "spi", "icarus"),
                ("pipeline", {"channels": 3}, None, "icarus"),
            ]
        ),
    ],
)
def test_a_chip_passes_its_testbench(preset, keys, readout, simulator, tmp_path):
    result = neuroadc.export(neuroadc.load_design(preset).replace(keys), tmp_path, readout=readout)
    assert result["module"].endswith("_chip")
    assert Path(tmp_path, f"{result['backend']}.v").exists()
    assert "PASS" in log_of(tmp_path, result["module"], simulator)


def test_a_setting_written_over_spi_reaches_the_back_end():
    frontend = frontend_of(DDS.replace(osr=16, chop_divider=4))
    plan = ReadoutMap(2, frontend.code_bits, [Register("dem", 2, 1), Register("chopping", 1, 1)])
    chip = SpiChip(Converters(frontend, 2, ("decision", "zero")), plan, 16)

    async def chops(ctx):
        return len({(await ctx.tick().sample(chip.ch1_chop))[-1] for _ in range(8)}) > 1

    async def controller(ctx):
        assert await chops(ctx)
        for name, value in (("run", 0), ("chopping", 0), ("run", 1)):
            await transfer(ctx, chip, register_command(plan, name, value), 0.13e-6)
        assert not await chops(ctx)
        await ctx.tick().repeat(100)
        frames = [decode_frame(plan, await transfer(ctx, chip, bytes(12), 0.013e-6)) for _ in "abc"]
        # With its comparator low, a loop runs down to the end of its range and says so.
        assert np.diff([frame.counter for frame in frames]).tolist() == [1, 1]
        assert frames[-1].flags == (neuroadc.OVERLOAD,) * 2

    simulator = Simulator(chip)
    simulator.add_clock(1e-6)
    simulator.add_testbench(controller)
    simulator.run()


def test_more_channels_than_clocks_are_refused(tmp_path):
    with pytest.raises(NeuroadcError, match="channels or fewer"):
        neuroadc.export(DDS.replace(channels=16, osr=16), tmp_path / "out", readout="spi")
    assert not (tmp_path / "out").exists()
