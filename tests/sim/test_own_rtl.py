import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import neuroadc
from neuroadc import NeuroadcError
from neuroadc.base.tools import run_tool
from neuroadc.frontends.design import frontend_of
from neuroadc.hardware.cosimulation import default_source
from neuroadc.hardware.verilog import export
from neuroadc.sim.checking.portmap import parse_ports
from neuroadc.sim.simulators.standalone import build_testbench

pytestmark = pytest.mark.slow

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_backend.v"
DESIGN = "delta-delta-sigma"
#: The closed loop alone.
LOOP = {"simulator": "icarus", "scenarios": "none"}
SHORT = neuroadc.tone("5kHz", "50mV").with_duration("0.15ms")


def changed(tmp_path, old, new):
    text = EXAMPLE.read_text()
    assert old in text
    (tmp_path / "my back-end.v").write_text(text.replace(old, new))
    return tmp_path / "my back-end.v"


def test_a_fault_shows_as_the_first_difference_and_in_the_sndr(tmp_path):
    """With its pointer stuck, DWA is the design's `dem = "off"`, whose SNDR the model knows."""
    file = changed(tmp_path, "pointer + level", "5'd0")
    source = ["--tone", "1kHz", "--amplitude", "10mV", "--duration", "5ms", "--set", "mismatch=5%"]
    source += ["--scenario", "dc", "--scenario", "dem=0"]
    command = [sys.executable, "-m", "neuroadc", "cosim", DESIGN, "--backend", file, *source]
    process = subprocess.run([*command, "--json"], capture_output=True, check=False)
    assert process.returncode == 1
    result = json.loads(process.stdout)
    assert (result["difference"]["signal"], result["difference"]["sample"]) == ("select", 1)
    dc, off = (scenario["difference"] for scenario in result["scenarios"])
    assert (dc["scenario"], dc["clock"], dc["port"], off) == ("dc", 1, "select", None)
    tone = neuroadc.tone("1kHz", "10mV").with_duration("5ms")
    for key, dem in (("model_sndr_db", "dwa"), ("sndr_db", "off")):
        design = neuroadc.load_design(DESIGN).replace(mismatch="5%", dem=dem)
        assert result[key] == pytest.approx(neuroadc.measure(neuroadc.run(design, tone)).sndr_db)
    assert result["sndr_db"] < result["model_sndr_db"]


@pytest.mark.parametrize(
    "preset",
    [
        pytest.param(preset, marks=() if preset == "tracking-ecog" else pytest.mark.exhaustive)
        for preset in neuroadc.presets()
    ],
)
def test_an_export_can_be_brought_back(preset, tmp_path):
    design = neuroadc.load_design(preset)
    rate = neuroadc.run(design, default_source(design).with_duration(0.01)).rate
    source = default_source(design).with_duration(max(2 / rate, 100 / design.modulator_rate))
    file, waves = export(design, tmp_path)["verilog"], tmp_path / "loop.fst"
    options = {"simulator": "icarus", "scenarios": ["steps", "reset"], "waves": waves}
    result = neuroadc.cosim(design, source, backend=file, seed=3, **options)
    assert result["early"] == 0
    assert result["difference"] is None
    assert result["compared"] > 2 * result["samples"]
    assert waves.stat().st_size > 1000


@pytest.mark.parametrize(
    ("old", "new", "signal", "actual", "note"),
    [
        ("cmfb = divider[7]", "cmfb = 0", "cmfb", 0, "too short"),
        ("code_valid <= phase == 511", "code_valid <= 0", "code", None, "only 0 of 3 codes"),
        ("feedback <= 16;", "", "select", "unknown", "only 0 of 3 codes"),
    ],
    ids=["a wrong phase", "no codes", "no reset"],
)
def test_it_says_why_there_is_no_sndr(old, new, signal, actual, note, tmp_path):
    result = neuroadc.cosim(DESIGN, SHORT, backend=changed(tmp_path, old, new), **LOOP)
    assert (result["difference"]["signal"], result["difference"]["actual"]) == (signal, actual)
    assert result["sndr_db"] is None
    assert note in result["sndr_note"]


@pytest.mark.parametrize("simulator", ["icarus", "verilator"])
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("reg [7:0] divider;", "reg [7:0] divider", r"my back-end.v:\d+.*syntax error"),
        ("[31:0] select", "[32:0] select", r"`select` has 33 bit\(s\), and should have 32"),
        (" zero", " clear", "lacks the 1-bit input `zero`; nothing would drive its input `clear`"),
        ("input  wire               zero", "output wire zero", "`zero` is an output, and should"),
        ("assign cmfb = divider[7];", "buffer cell_1 (cmfb, divider[7]);", "buffer.*each file"),
        ("module own_backend", "// module", "no Verilog module in"),
    ],
    ids=["syntax", "width", "name", "direction", "submodule", "module"],
)
def test_a_mistake_in_the_verilog_is_named(old, new, message, simulator, tmp_path):
    with pytest.raises(NeuroadcError, match=message):
        neuroadc.cosim(DESIGN, SHORT, backend=changed(tmp_path, old, new), simulator=simulator)


@pytest.mark.parametrize("task", ['$error("mine fired")', '$fatal(1, "mine fired")'])
def test_the_users_own_assertion_fails_the_run(task, tmp_path):
    check = f"always @(posedge clk) if (divider == 9) {task};"
    file = changed(tmp_path, "assign cmfb", f"{check}\nassign cmfb")
    with pytest.raises(NeuroadcError, match="mine fired"):
        neuroadc.cosim(DESIGN, SHORT, backend=file, **LOOP)


def test_it_says_whether_overload_was_tried():
    for volts, expected in (("50mV", False), ("140mV", True)):
        source = neuroadc.tone("5kHz", volts).with_duration("0.15ms")
        result = neuroadc.cosim(DESIGN, source, backend=EXAMPLE, **LOOP)
        assert (result["passed"], result["overloaded"]) == (True, expected)


def test_a_missing_file_or_module_is_named(tmp_path):
    with pytest.raises(NeuroadcError, match=r"absent\.v is not a file"):
        neuroadc.cosim(DESIGN, SHORT, backend=tmp_path / "absent.v")
    with pytest.raises(NeuroadcError, match="no module 'chip', only own_backend"):
        neuroadc.cosim(DESIGN, SHORT, backend=EXAMPLE, module="chip")


def test_a_module_can_be_picked_from_under_a_testbench_in_another_file(tmp_path):
    (tmp_path / "tb.v").write_text("module tb; own_backend dut (); initial $finish; endmodule\n")
    options = {"backend": [tmp_path / "tb.v", EXAMPLE], **LOOP}
    with pytest.raises(NeuroadcError, match=r"the module tb .*--module"):
        neuroadc.cosim(DESIGN, SHORT, **options)
    assert neuroadc.cosim(DESIGN, SHORT, module="own_backend", **options)["passed"]


@pytest.mark.parametrize(
    ("old", "new", "scenario", "port"),
    [
        ("zero ? 6'd0 : count + step", "count + step", "force-zero", "raw"),
        ("divider[6] & chopping", "divider[6]", "chopping=0", "chop"),
        ("was_blocked | clipped", "clipped", "overload", "overload"),
        ("reg  [4:0]  pointer;", "reg [4:0] pointer = 0;", "reset", "select"),
        ("code_valid <= phase == 511", "code_valid <= phase >= 510", "dc", "code"),
    ],
)
def test_a_scenario_catches_what_a_tone_does_not(old, new, scenario, port, tmp_path):
    file = changed(tmp_path, old, new)
    if scenario == "reset":  # an initial value in place of a reset
        file.write_text(file.read_text().replace("{pointer, count", "{count"))
    result = neuroadc.cosim(DESIGN, SHORT, backend=file, simulator="icarus", scenarios=scenario)
    (played,) = result["scenarios"]
    assert not result["passed"]
    assert (played["difference"]["scenario"], played["difference"]["port"]) == (scenario, port)
    assert result["toggles"]["of"] == "ports"


RENAMED = "clk=ck,rst=~reset_n,decision=comp,select=dac_en,chop=fchop,code=dout,code_valid=drdy"
LACKING = "zero=,dem=,chopping=,cmfb=,raw=,raw_valid=,overload="
TONE = neuroadc.tone("4.1kHz", "10mV").with_duration("3ms")


def renamed(tmp_path, suffix, *change):
    text = EXAMPLE.with_name(f"renamed_backend.{suffix}").read_text()
    assert not change or change[0] in text
    (tmp_path / f"mine.{suffix}").write_text(text.replace(*change) if change else text)
    return {"backend": tmp_path / f"mine.{suffix}", "ports": parse_ports([RENAMED, LACKING])}


def test_a_later_back_end_with_other_names_is_judged_by_its_figures(tmp_path):
    rtl = {**renamed(tmp_path, "v"), "simulator": "icarus"}
    result = neuroadc.cosim(DESIGN, SHORT, **rtl, scenarios="dc")
    assert not result["passed"]
    assert result["scenarios"][0]["difference"]["port"] in ("code", "code_valid")
    result = neuroadc.cosim(DESIGN, TONE, **rtl, max_loss_db=1, max_gain_error_db=0.01)
    assert (result["passed"], result["missed"], result["scenarios"]) == (True, [], [])
    rtl |= renamed(tmp_path, "v", "comb3[31:18] + {13'd0, comb3[17]}", "{comb3[30:23], 6'd0}")
    limits = {"min_sndr_db": 40, "max_loss_db": 3, "max_gain_error_db": 5}
    result = neuroadc.cosim(DESIGN, TONE, **rtl, **limits)
    assert (result["passed"], len(result["missed"])) == (False, 3)
    assert result["gain_error_db"] == pytest.approx(6.02, abs=0.1)
    assert "cannot be judged" in neuroadc.cosim(DESIGN, SHORT, **rtl, **limits)["missed"][0]


@pytest.mark.skipif(not shutil.which("ghdl"), reason="GHDL is not installed")
def test_vhdl_is_held_to_the_scenarios_and_closes_the_loop(tmp_path):
    design = neuroadc.load_design(DESIGN)
    source = neuroadc.tone("5kHz", "50mV").with_duration("0.25ms")
    rtl = renamed(tmp_path, "vhd", "fchop <= phase(6)", "fchop <= not phase(6)")
    rtl["ports"]["chop"] = "~fchop"
    waves = tmp_path / "waves.vcd"
    result = neuroadc.cosim(design, source, **rtl, scenarios="steps", waves=waves)
    # Only its later codes differ: 512 samples, a clock to the first, and three in our CIC.
    wrong = result["scenarios"][0]["difference"]
    assert (result["simulator"], wrong["clock"], wrong["port"]) == ("ghdl", 515, "code_valid")
    assert "dac_en" in waves.read_text()
    assert "too short" in result["sndr_note"]
    rtl["ports"]["select"] = "dout"
    with pytest.raises(NeuroadcError, match=r"`dout` has 14 bit\(s\), and should have 32"):
        neuroadc.cosim(design, source, **rtl, scenarios="none")


@pytest.mark.parametrize(
    ("ports", "message"),
    [
        ("reset_n=rst", "no port `reset_n`"),
        ("clk=", "cannot do without `clk`"),
        ("dem=1", "takes a name"),
        ("clk=a b", "not the name of a port"),
        ("clk", "OURS=YOURS"),
        ("scan=0", "no input `scan`"),
        ("cmfb=chop", "`chop` stands for two ports"),
    ],
)
def test_a_mistake_in_the_map_is_named(ports, message):
    with pytest.raises(NeuroadcError, match=message):
        neuroadc.cosim(DESIGN, SHORT, backend=EXAMPLE, ports=parse_ports([ports]), **LOOP)


def test_another_input_can_be_tied(tmp_path):
    file = changed(tmp_path, "  output wire               cmfb,", "output cmfb, input [1:0] test,")
    file.write_text(file.read_text().replace("= divider[7]", "= divider[7] & test == 2"))
    for value in (2, 1):
        result = neuroadc.cosim(DESIGN, SHORT, backend=file, ports={"test": value}, **LOOP)
        assert result["passed"] == (value == 2)


@pytest.mark.parametrize(
    ("design", "keys"),
    [
        ("pipeline", {"clocks_per_sample": 4}),
        pytest.param(EXAMPLE.with_name("own_chip.py"), {}, marks=pytest.mark.exhaustive),
    ],
)
def test_a_back_end_never_sees_the_emulators_own_clocks(design, keys, tmp_path):
    design = neuroadc.load_design(design).replace(keys)
    frontend, result = frontend_of(design), export(design, tmp_path, with_emulator=True)
    assert not keys or frontend.emulator_clocks > frontend.spec.clocks
    system = result["module"].replace("_backend", "_system")
    sources = [f"{system}_tb.v", f"{system}.v", result["verilog"]]
    assert "PASS" in run_tool(
        build_testbench(sources, f"{system}_tb", tmp_path, "icarus"), tmp_path, "log"
    )
    source = default_source(design).with_duration(300 / design.modulator_rate)
    assert neuroadc.cosim(design, source, backend=result["verilog"], simulator="icarus")["passed"]
