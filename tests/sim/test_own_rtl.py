import json
import subprocess
import sys
from pathlib import Path

import pytest

import neuroadc
from neuroadc import NeuroadcError
from neuroadc.hardware.cosimulation import default_source
from neuroadc.hardware.verilog import export

pytestmark = pytest.mark.slow

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_backend.v"
DESIGN = "delta-delta-sigma"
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
    command = [sys.executable, "-m", "neuroadc", "cosim", DESIGN, "--backend", file, *source]
    process = subprocess.run([*command, "--json"], capture_output=True, check=False)
    assert process.returncode == 1
    result = json.loads(process.stdout)
    assert (result["difference"]["signal"], result["difference"]["sample"]) == ("select", 1)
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
    result = neuroadc.cosim(design, source, backend=file, simulator="icarus", seed=3, waves=waves)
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
    result = neuroadc.cosim(DESIGN, SHORT, backend=changed(tmp_path, old, new), simulator="icarus")
    assert (result["difference"]["signal"], result["difference"]["actual"]) == (signal, actual)
    assert result["sndr_db"] is None
    assert note in result["sndr_note"]


@pytest.mark.parametrize("simulator", ["icarus", "verilator"])
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("reg [7:0] divider;", "reg [7:0] divider", r"my back-end.v:\d+.*syntax error"),
        ("[31:0] select", "[32:0] select", r"`select` has 33 bit\(s\), and should have 32"),
        ("zero", "clear", "lacks the 1-bit input `zero`; nothing would drive its input `clear`"),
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
        neuroadc.cosim(DESIGN, SHORT, backend=file, simulator="icarus")


def test_it_says_whether_overload_was_tried():
    for volts, expected in (("50mV", False), ("140mV", True)):
        source = neuroadc.tone("5kHz", volts).with_duration("0.15ms")
        result = neuroadc.cosim(DESIGN, source, backend=EXAMPLE, simulator="icarus")
        assert (result["passed"], result["overloaded"]) == (True, expected)


def test_a_missing_file_or_module_is_named(tmp_path):
    with pytest.raises(NeuroadcError, match=r"absent\.v is not a file"):
        neuroadc.cosim(DESIGN, SHORT, backend=tmp_path / "absent.v")
    with pytest.raises(NeuroadcError, match="no module 'chip', only own_backend"):
        neuroadc.cosim(DESIGN, SHORT, backend=EXAMPLE, module="chip")


def test_a_module_can_be_picked_from_under_a_testbench_in_another_file(tmp_path):
    (tmp_path / "tb.v").write_text("module tb; own_backend dut (); initial $finish; endmodule\n")
    options = {"backend": [tmp_path / "tb.v", EXAMPLE], "simulator": "icarus"}
    with pytest.raises(NeuroadcError, match=r"the module tb .*--module"):
        neuroadc.cosim(DESIGN, SHORT, **options)
    assert neuroadc.cosim(DESIGN, SHORT, module="own_backend", **options)["passed"]
