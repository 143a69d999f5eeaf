"""The package works from outside the checkout, installed from a wheel and from a git URL."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def python(*arguments, **options):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "origin",
    [
        pytest.param("wheel", marks=pytest.mark.slow),
        pytest.param("git", marks=pytest.mark.exhaustive),
    ],
)
def test_the_demo_and_a_build_work_when_installed(origin, tmp_path):
    source = f"git+{ROOT.as_uri()}"
    if origin == "wheel":
        python("-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
        (source,) = tmp_path.glob("*.whl")
    site = tmp_path / "site"
    python("-m", "pip", "install", "--no-deps", "--target", site, source)
    # Without `site`, the checkout's editable install is not on the path; the dependencies are.
    libraries = [path for path in sys.path if path.endswith("site-packages")]
    options = {
        "cwd": tmp_path,
        "env": {**os.environ, "PYTHONPATH": os.pathsep.join([str(site), *libraries])},
    }
    assert python("-S", "-c", "import sim; print(sim.__file__)", **options).startswith(str(site))
    assert (site / "sim" / "uart_harness.cc").exists()

    python("-S", site / "bin" / "neuroadc", "demo", **options)
    assert "delta-delta-sigma" in (tmp_path / "neuroadc-demo.html").read_text(encoding="utf-8")
    build = ("-m", "build_bitstream", "delta-delta-sigma", "--board", "icebreaker", "--json")
    assert json.loads(python(*build, **options))["timing_met"]
