import ast
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import neuroadc
from neuroadc.hardware.verilog import export

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.slow
def test_the_example_backend_is_bit_exact_through_overload():
    design = neuroadc.load_design("delta-delta-sigma").replace(remove_offset=True)
    source = neuroadc.tone("2.1kHz", "110mV").with_offset("20mV")
    result = neuroadc.cosim(design, source, backend=EXAMPLES / "own_backend.v")
    assert result["difference"] is None
    assert result["unchecked"] == []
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


def test_the_example_bench_uses_public_names_only():
    used = set()
    for node in ast.walk(ast.parse((EXAMPLES / "own_bench.py").read_text())):
        if isinstance(node, ast.ImportFrom) and node.module not in ("pathlib", "typing"):
            used |= {(node.module, alias.name) for alias in node.names}
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "neuroadc":
            used.add(("neuroadc", node.attr))
    assert len(used) > 5
    assert all(name in import_module(package).__all__ for package, name in used)
