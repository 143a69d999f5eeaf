import json
import re
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

import neuroadc
from neuroadc import NeuroadcError
from neuroadc.base.tools import run_tool, yosys
from neuroadc.hardware.verilog import export
from neuroadc.hdl.cic import CicGateware
from neuroadc.sim.benches.blocks import block_benches
from neuroadc.sim.export.datasheet import WAIVERS
from neuroadc.sim.export.names import identifier
from neuroadc.sim.export.packages import module_name
from neuroadc.sim.simulators.standalone import build_testbench, verilator
from neuroadc.sim.simulators.with_cocotb import verilator_environment

slow, exhaustive = pytest.mark.slow, pytest.mark.exhaustive
PRESETS = list(neuroadc.presets())
#: The one preset whose emulator CI runs.
USUAL = "delta-delta-sigma"
#: Those whose back-end is much like another's.
TWINS = ("bandpass-pipeline", "chopper-amp", "ct-delta-sigma")
each_preset = pytest.mark.parametrize(
    "preset", [pytest.param(p, marks=exhaustive if p in TWINS else ()) for p in PRESETS]
)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """Gives a preset's folder and top module, and exports it at most once."""

    @cache
    def folder_of(preset):
        folder = tmp_path_factory.mktemp(preset)
        result = export(preset, folder, with_emulator=True)
        folder_of.ports[preset] = result["ports"]
        return folder, result["module"]

    folder_of.ports = {}
    return folder_of


def run(command, folder):
    """The lines that a testbench prints, and the one among them that is its verdict."""
    log = run_tool(command, folder, "run.log")
    (verdict,) = re.findall(r"^(?:PASS|FAIL)\b", log, re.M)
    return verdict, log


def build(folder, module, simulator, *more):
    sources = [f"{module}_tb.v", f"{module}.v", *more]
    return build_testbench(sources, f"{module}_tb", folder, simulator)


def verdict_with(folder, module, scenario, change, command):
    """The verdict on `scenario` while its vector file has its lines changed."""
    file = folder / "vectors" / f"{module}.{scenario}.hex"
    original = file.read_text()
    file.write_text("".join(f"{line}\n" for line in change(original.splitlines())))
    try:
        return run([*command, f"+scenario={scenario}"], folder)
    finally:
        file.write_text(original)


def flip_last(lines):
    """The lowest bit of `code`, in the last clock."""
    repeat, inputs, outputs, checked = lines[-2].split()
    return [*lines[:-2], f"{repeat} {inputs} {int(outputs, 16) ^ 2:x} {checked}", lines[-1]]


def assert_fit_for_a_chip(folder, module):
    verilator(["--lint-only", "-Wall", f"{module}.vlt", f"{module}.v"], folder)
    run_tool(["iverilog", "-g2001", "-tnull", f"{module}.v"], folder, "2001.log")
    code = re.sub(r"//.*", "", (folder / f"{module}.v").read_text(encoding="ascii"))
    assert not re.search(r"\binitial\b|\breg\b[^;,]*=|\\|\(\*|\$(?!signed|unsigned)", code)
    # Each module's registers are those in its reset branch.
    for text in code.split("endmodule"):
        if "words [" not in text:
            reset = re.search(r"if \(rst\)(.*?)else", text, re.S)
            cleared = re.findall(r"(\w+) <=", reset[1]) if reset else []
            assert set(re.findall(r"\breg\b[^;,)]*?(\w+)\s*[;,)]", text)) <= set(cleared)


@slow
@pytest.mark.parametrize(
    ("preset", "simulator"),
    [
        pytest.param(
            p, s, marks=() if p == USUAL or (s == "icarus" and p not in TWINS) else exhaustive
        )
        for p in PRESETS
        for s in ("icarus", "verilator")
    ],
)
def test_the_testbench_passes_from_unknown_state_and_fails_on_a_changed_vector(
    exported, preset, simulator
):
    folder, module = exported(preset)
    command = build(folder, module, simulator)
    assert run(command, folder)[0] == "PASS"
    verdict, log = verdict_with(folder, module, "dc", flip_last, command)
    assert verdict == "FAIL"
    actual, expected = re.search(r"dc, clock \d+: code is (\S+), and should be (\S+)", log).groups()
    assert int(actual) ^ int(expected) == 1
    assert run([*command, "+scenario=absent"], folder)[0] == "FAIL"


def with_port_faults(module, ports):
    """A module round `sound` that has the fault `+fault=N`, and what each fault is."""
    faults, heads, lines = ["rst tied"], ["input clk, input rst"], []
    for port in ports:
        name, bus, forms = port["name"], f"[{port['bits'] - 1}:0]", {}
        given, passed = (name, f"{name}_") if port["direction"] == "in" else (f"{name}_", name)
        if port["direction"] == "in":
            usual = port["setting"]
            forms = {"tied": usual} if usual is not None else {"low": 0, "high": -1}
        else:
            forms = {"low": 0}
            if port["bits"] > 1:
                forms |= {"lsb low": f"{given} & ~64'd1", "lsb high": f"{given} | 1"}
        choices = "".join(
            f"fault == {len(faults) + n} ? {f} : " for n, f in enumerate(forms.values())
        )
        faults += [f"{name} {form}" for form in forms]
        heads.append(f"{port['direction']}put {bus} {name}")
        lines.append(f"wire {bus} {name}_; assign {passed} = {choices}{given};")
    pins = "".join(f", .{port['name']}({port['name']}_)" for port in ports)
    return faults, (
        f"module {module}({', '.join(heads)}); integer fault;\n"
        f'initial if (!$value$plusargs("fault=%d", fault)) $stop;\n{" ".join(lines)}\n'
        f"sound sound(.clk(clk), .rst(rst && fault != 0){pins}); endmodule\n"
    )


@slow
@pytest.mark.parametrize(
    "preset", [pytest.param(p, marks=() if p == USUAL else exhaustive) for p in PRESETS]
)
def test_the_testbench_fails_on_every_stuck_port(exported, preset, tmp_path):
    folder, module = exported(preset)
    faults, wrapper = with_port_faults(module, exported.ports[preset])
    sound = (folder / f"{module}.v").read_text().replace(f"module {module} (", "module sound (")
    (tmp_path / "faulty.v").write_text(sound + wrapper)
    sources = [folder / f"{module}_tb.v", tmp_path / "faulty.v"]
    command = [*build_testbench(sources, f"{module}_tb", tmp_path, "icarus"), "+stop"]
    assert run([*command, "+fault=-1", "+scenario=dc"], folder)[0] == "PASS"
    passed = [
        f for n, f in enumerate(faults) if run([*command, f"+fault={n}"], folder)[0] == "PASS"
    ]
    # A SAR's levels are the odd numbers, so that one is no fault.
    assert passed == ["raw lsb high"] * ("trial low" in faults)


@slow
@each_preset
def test_the_verilog_is_plain_and_synthesizes_with_no_latch(exported, preset):
    folder, module = exported(preset)
    assert_fit_for_a_chip(folder, module)
    yosys(
        f"read_verilog {module}.v; synth -top {module} -run :fine; check -assert; "
        "select -assert-none t:*latch* a:init; select -assert-min 1 t:*dff*",
        folder,
    )
    assert all(rule in (folder / f"{module}.md").read_text() for rule in WAIVERS)


@exhaustive
@pytest.mark.parametrize("preset", PRESETS)
def test_it_synthesizes_down_to_gates(exported, preset):
    folder, module = exported(preset)
    script = f"read_verilog {module}.v; synth -noabc -top {module}; check -assert"
    yosys(f"{script}; select -assert-none t:*LATCH*; select -assert-min 20 t:*DFF*", folder)


@slow
@pytest.mark.parametrize(
    "preset", [pytest.param(p, marks=() if p == USUAL else exhaustive) for p in PRESETS]
)
def test_the_emulator_closes_the_loop_from_unknown_state(exported, preset):
    folder, module = exported(preset)
    system = module_name(preset, "system")
    verilator(["--lint-only", "-Wall", f"{module}.vlt", f"{system}.v", f"{module}.v"], folder)
    assert run(build(folder, system, "icarus", f"{module}.v"), folder)[0] == "PASS"


@exhaustive
def test_the_datasheets_commands_work_as_printed(exported):
    folder, module = exported(USUAL)
    variables = verilator_environment()
    commands = re.findall(
        r"^(?:iverilog|verilator) .*", (folder / f"{module}.md").read_text(), re.M
    )
    assert len(commands) == 4
    for command in commands:
        assert "\nPASS" in "\n" + run_tool(["sh", "-c", command], folder, "sh.log", variables)


@slow
@pytest.mark.parametrize("simulator", ["icarus", "verilator"])
def test_a_lost_reset_or_a_short_vector_file_fails(exported, simulator, tmp_path):
    folder, module = exported(USUAL)
    shutil.copytree(folder / "vectors", tmp_path / "vectors")
    shutil.copy(folder / f"{module}_tb.v", tmp_path)
    text, count = re.subn(r"pointer <= 5'd0;", "", (folder / f"{module}.v").read_text())
    assert count == 1
    (tmp_path / f"{module}.v").write_text(text)
    command = build(tmp_path, module, simulator)
    verdict, log = run([*command, "+scenario=reset"], tmp_path)
    assert verdict == "FAIL"
    assert re.search(r"Scenario reset, clock \d+: select is", log)
    assert "Missing or short" in verdict_with(tmp_path, module, "dc", lambda v: v[:2], command)[1]


@slow
def test_gateware_that_differs_from_the_model_is_not_exported(monkeypatch, tmp_path):
    sound = CicGateware.elaborate

    def stuck(self, platform):
        m = sound(self, platform)
        m.d.comb += self.data_out[-2].eq(0)
        return m

    monkeypatch.setattr(CicGateware, "elaborate", stuck)
    with pytest.raises(NeuroadcError, match=r"differs from its reference model.*`code`"):
        export(neuroadc.load_design(USUAL).replace(osr=32), tmp_path)


@exhaustive
def test_a_canceller_runs_from_unknown_ram(tmp_path):
    design = neuroadc.load_design(USUAL).replace(cancel="3kHz", canceller_depth=64)
    module = export(design, tmp_path)["module"]
    assert_fit_for_a_chip(tmp_path, module)
    assert run(build(tmp_path, module, "icarus"), tmp_path)[0] == "PASS"


@slow
@pytest.mark.parametrize("block", block_benches())
def test_each_block_passes_its_own_testbench(block, tmp_path):
    module = export(None, tmp_path, block=block)["module"]
    assert_fit_for_a_chip(tmp_path, module)
    assert run(build(tmp_path, module, "icarus"), tmp_path)[0] == "PASS"


@slow
@pytest.mark.parametrize(
    "keys", [pytest.param({}, marks=exhaustive), {"cancel_trigger": True, "cancel_refine": False}]
)
def test_the_testbench_reaches_the_cancellers_arithmetic(keys, tmp_path):
    design = neuroadc.load_design("tracking-ecog").replace(keys, cancel=130, canceller_depth=64)
    module = export(design, tmp_path)["module"]
    assert run([*build(tmp_path, module, "icarus"), "+scenario=tones"], tmp_path)[0] == "PASS"
    file = tmp_path / f"{module}.v"
    parts = file.read_text().split("endmodule")
    (at,) = (n for n, part in enumerate(parts) if "assign product" in part and "knots" in part)
    parts[at] = re.sub(r"assign product = [^;]*;", "assign product = 0;", parts[at])
    file.write_text("endmodule".join(parts))
    assert run([*build(tmp_path, module, "icarus"), "+stop"], tmp_path)[0] == "FAIL"


@slow
@pytest.mark.parametrize(
    ("preset", "keys", "block"),
    [
        ("tracking-ecog", {}, "decimator"),
        ("tracking-ecog", {"dem": "dwa", "spare_tree": False}, "selector"),
        ("ct-delta-sigma", {}, "cic"),
        ("ct-delta-sigma", {"canceller": True, "canceller_depth": 128}, "canceller"),
        ("pipeline", {"stages": [2.5, 2.5, 1.5]}, "digit-corrector"),
        ("chopper-amp", {"amplifier.servo_ratio": 4}, "chopper-clocks"),
    ],
)
def test_a_block_can_be_taken_as_it_is_in_a_design(preset, keys, block, tmp_path):
    module = export(neuroadc.load_design(preset).replace(keys), tmp_path, block=block)["module"]
    assert run(build(tmp_path, module, "icarus"), tmp_path)[0] == "PASS"


@slow
def test_an_exports_design_file_makes_the_same_files(tmp_path):
    first = export(neuroadc.load_design(USUAL).replace(osr=16), tmp_path / "a")
    export(tmp_path / "a" / f"{first['module']}.toml", tmp_path / "b")
    for file in map(Path, first["files"]):
        assert (tmp_path / "b" / file.relative_to(tmp_path / "a")).read_bytes() == file.read_bytes()


@slow
def test_the_command_takes_a_block_from_a_design_of_any_name(tmp_path):
    design = tmp_path / "3 verilator *\\ lint_off\nmodule Δ.toml"
    design.write_text(f'preset = "{USUAL}"\nosr = 16\n')
    options = ["--block", "cic", "--set", "order=2", "--set", "dac_bits=4", "--json"]
    command = [sys.executable, "-m", "neuroadc", "export", design, "--out", tmp_path, *options]
    result = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    module = result["module"]
    assert module == "design_3_verilator_lint_off_module_Delta_cic"
    assert "`order` = 2, `ratio` = 16, `input_bits` = 4" in (tmp_path / f"{module}.md").read_text()
    assert all(Path(file).exists() for file in result["files"])
    assert_fit_for_a_chip(tmp_path, module)
    assert run(build(tmp_path, module, "icarus"), tmp_path)[0] == "PASS"


@slow
def test_the_port_table_and_the_constraints_tell_the_truth(tmp_path):
    result = export(neuroadc.load_design(USUAL).replace(osr=32, rate="8MHz"), tmp_path)
    ports = {port["name"]: port for port in result["ports"]}
    assert ports["select"]["timing"] == "combinational from `decision`, `dem`"
    assert re.fullmatch(r"registered; .* every 32 clocks", ports["code_valid"]["timing"])
    assert (ports["dem"]["setting"], ports["decision"]["setting"]) == (1, None)
    assert all(port["description"] and port["checked"] is not False for port in ports.values())
    constraints = Path(result["verilog"]).with_suffix(".sdc").read_text()
    assert (
        "set period 125.000\ncreate_clock -name clk -period $period [get_ports clk]" in constraints
    )
    delays = re.findall(r"set_(in|out)put_delay .*\[get_ports \{(\w+)", constraints)
    assert delays == [(port["direction"], name) for name, port in ports.items()]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("../../etc/passwd", "etc_passwd"),
        ("module", "module_"),
        ("8 kanäle", "net_8_kanale"),
        ("脳", "net"),
        ("a*/ b\n// c", "a_b_c"),
    ],
)
def test_any_text_becomes_an_identifier(text, name):
    assert identifier(text) == name


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        (None, {}, "name a design"),
        (None, {"block": "dwaa"}, "did you mean 'dwa'"),
        (None, {"block": "dwa", "with_emulator": True}, "leave out --block"),
        (None, {"block": "dwa", "parameters": {"size": 3}}, "it has elements=32"),
        (None, {"block": "dwa", "parameters": {"elements": "many"}}, "a whole number"),
        (None, {"block": "dwa", "parameters": {"elements": 99}}, "2 to 63 elements"),
        (None, {"block": "tracking-counter", "parameters": {"reach": -1}}, "-1"),
        (USUAL, {"block": "stage-decoder"}, "has no block stage-decoder"),
        (USUAL, {"readout": "i2c"}, "use spi"),
        (USUAL, {"fifo_depth": 4}, "goes with --readout"),
        (USUAL, {"block": "cic", "readout": "spi"}, "leave out --block"),
        (None, {"block": "cic", "parameters": {"coding": "pdm"}}, "pdm is for one bit"),
        (USUAL, {"block": "phases"}, "cannot describe the one in"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(design, options, message, tmp_path):
    with pytest.raises(NeuroadcError, match=message):
        export(design, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
