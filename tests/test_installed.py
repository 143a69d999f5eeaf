"""The package works from outside the checkout, however installed, and beside a user's own code."""

import json
import os
import subprocess
import sys
import textwrap
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
USES_NEUROADC = """
    import neuroadc
    assert neuroadc.run("pipeline", neuroadc.tone("1kHz", "0.1V")).codes.std() > 10
    assert neuroadc.export("pipeline", "rtl")["module"] == "pipeline_backend"
"""
#: A project's files, and a script that stands beside them.
PROJECTS = {
    "nothing": (
        [],
        """
        import analog_models.dac, boards.table, frontends, hdl, hdl.dwa
        from sim import Driver
        import neuroadc.analog_models.dac, neuroadc.boards.table, neuroadc.hdl.dwa, neuroadc.sim
        assert hdl is neuroadc.hdl and hdl.dwa is neuroadc.hdl.dwa and Driver is neuroadc.sim.Driver
        assert boards.table is neuroadc.boards.table and hdl.Dwa is hdl.dwa.Dwa
        assert analog_models.dac is neuroadc.analog_models.dac
        """,
    ),
    "plain folders": (
        ["hdl/dwa.py", "hdl/top.v", "sim/bench.py", "boards/table.py"],
        """
        import boards.table, hdl.dwa, neuroadc.sim
        from sim import Driver, bench
        assert hdl.dwa.MINE and bench.MINE and boards.table.MINE and Driver is neuroadc.sim.Driver
        """,
    ),
    "packages": (
        ["hdl/__init__.py", "hdl/dwa.py", "boards/__init__.py", "frontends/__init__.py"],
        """
        import boards, frontends, hdl.dwa
        assert hdl.MINE and hdl.dwa.MINE and boards.MINE and frontends.MINE
        assert not hasattr(hdl, "Dwa")
        """,
    ),
    "a module": (["sim.py"], "import sim; assert sim.MINE"),
}


def python(*arguments, **options):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    python("-m", "build", "--wheel", "--outdir", folder, ROOT)
    return next(folder.glob("*.whl"))


def install(origin, folder, request):
    """The interpreter's flags, and the environment, under which that install is the one in use."""
    if origin == "editable":
        return [], dict(os.environ)
    source = request.getfixturevalue("wheel") if origin == "wheel" else f"git+{ROOT.as_uri()}"
    python("-m", "pip", "install", "--no-deps", "--target", folder, source)
    # Without `site`, the checkout's editable install is not on the path; the dependencies are.
    libraries = [path for path in sys.path if path.endswith("site-packages")]
    return ["-S"], {**os.environ, "PYTHONPATH": os.pathsep.join([str(folder), *libraries])}


@pytest.mark.slow
@pytest.mark.parametrize(
    "origin", ["editable", "wheel", pytest.param("git", marks=pytest.mark.exhaustive)]
)
def test_a_script_runs_beside_its_own_modules(origin, tmp_path, request):
    flags, environment = install(origin, tmp_path / "site", request)
    for name, (files, script) in PROJECTS.items():
        project = tmp_path / name
        project.mkdir()
        for file in files:
            (project / file).parent.mkdir(exist_ok=True)
            (project / file).write_text("MINE = True\n")
        parts = [textwrap.dedent(script), textwrap.dedent(USES_NEUROADC)]
        for order in (parts, parts[::-1]):
            (project / "script.py").write_text("\n".join(order))
            python(*flags, "script.py", cwd=project, env=environment)


@pytest.mark.slow
def test_the_wheel_holds_one_package(wheel):
    names = zipfile.ZipFile(wheel).namelist()
    assert {name.split("/")[0] for name in names if "/" in name and "dist-info" not in name} == {
        "neuroadc"
    }
    assert {"neuroadc/hdl/dwa.py", "neuroadc/report/style.css", "build_bitstream.py"} <= set(names)


@pytest.mark.exhaustive
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_demo_and_a_build_work_when_installed(origin, tmp_path, request):
    flags, environment = install(origin, tmp_path / "site", request)
    options = {"cwd": tmp_path, "env": environment}
    python(*flags, tmp_path / "site" / "bin" / "neuroadc", "demo", **options)
    assert "delta-delta-sigma" in (tmp_path / "neuroadc-demo.html").read_text(encoding="utf-8")
    build = ("-m", "build_bitstream", "delta-delta-sigma", "--board", "icebreaker", "--json")
    assert json.loads(python(*build, **options))["timing_met"]
