import ast
import re
import subprocess
import sys
from ctypes.util import find_library
from importlib import import_module
from pathlib import Path

import pytest

import neuroadc
from neuroadc.hardware.verilog import export

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_example_netlist_differences_its_error_twice():
    # Feedback of 1 and 1.5 into two integrators of 1 / sT gives (1 - 1 / z)^2, if gain is infinite.
    ntf = neuroadc.load_design(EXAMPLES / "active_rc.toml").facts["ntf"]
    assert ntf["numerator"] == pytest.approx([1, -2, 1], abs=2e-3)
    assert ntf["denominator"] == pytest.approx([1, 0, 0], abs=2e-3)


@pytest.mark.slow
def test_the_example_backend_is_bit_exact_through_overload():
    design = neuroadc.load_design("delta-delta-sigma").replace(remove_offset=True)
    source = neuroadc.tone("2.1kHz", "110mV").with_offset("20mV")
    result = neuroadc.cosim(design, source, backend=EXAMPLES / "own_backend.v")
    assert result["difference"] is None
    assert result["unchecked"] == []
    assert {"overload", "dem=3", "force-zero", "reset"} <= {s["name"] for s in result["scenarios"]}
    # A run of under 32 elements, from a pointer under 32, never reaches the top two bits.
    quiet = [bit.split()[1] for bit in result["toggles"]["quiet"] if "node[" not in bit]
    assert quiet == ["run[62]", "run[63]"]
    assert result["sndr_db"] == result["model_sndr_db"] > 10


@pytest.mark.slow
def test_the_example_bench_passes_on_the_export_and_fails_on_a_fault(tmp_path):
    def bench(file):
        command = [sys.executable, EXAMPLES / "own_bench.py", file, "icarus"]
        process = subprocess.run(command, capture_output=True, text=True, check=False)
        return process.returncode, process.stdout

    assert bench(export("delta-delta-sigma", tmp_path)["verilog"]) == (0, "PASS\n")
    broken = tmp_path / "own_backend.v"
    broken.write_text((EXAMPLES / broken.name).read_text().replace("pointer + level", "5'd0"))
    status, output = bench(broken)
    assert status == 1
    assert "sample 1 of `select`" in output


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["v", pytest.param("vhd", marks=pytest.mark.exhaustive)])
def test_a_bench_of_ones_own_closes_the_loop(suffix):
    bench = EXAMPLES / "closed_loop_bench.py"
    assert len(bench.read_text().splitlines()) < 40
    command = [sys.executable, bench, EXAMPLES / f"renamed_backend.{suffix}"]
    assert subprocess.check_output(command, text=True) == "PASS\n"


@pytest.mark.parametrize("example", ["own_bench.py", "closed_loop_bench.py", "ngspice_loop.py"])
def test_an_example_uses_public_names_only(example):
    used = set()
    for node in ast.walk(ast.parse((EXAMPLES / example).read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("neuroadc"):
            used |= {(node.module, alias.name) for alias in node.names}
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "neuroadc":
            used.add(("neuroadc", node.attr))
    assert len(used) > 3
    assert all(name in import_module(package).__all__ for package, name in used)


@pytest.mark.slow
@pytest.mark.skipif(not find_library("ngspice"), reason="ngspice's shared library is not installed")
@pytest.mark.parametrize("broken", [False, pytest.param(True, marks=pytest.mark.exhaustive)])
def test_the_loop_round_ngspice_is_within_2_db_of_the_model(broken, tmp_path):
    netlist = (EXAMPLES / "gmc.cir").read_text()
    (tmp_path / "mine.cir").write_text(netlist.replace("0  1g", "0  200k") if broken else netlist)
    command = [sys.executable, EXAMPLES / "ngspice_loop.py", tmp_path / "mine.cir"]
    process = subprocess.run(command, capture_output=True, text=True, check=False)
    spice, model = map(float, re.findall(r"([\d.]+) dB", process.stdout))
    assert model > 30
    assert (abs(spice - model) > 2) == broken == bool(process.returncode)
