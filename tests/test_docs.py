"""The docs' commands run, their links lead somewhere, and the reference has every public name."""

import re
import shlex
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
from in_process import call

import neuroadc

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
#: Installing is tried in test_installed.py.
INSTALLING = ("python3 -m venv", ". .venv", "pip install")
#: These take minutes, and CI tries their like elsewhere.
LONG = ("build_bitstream", "neuroadc demo", "neuroadc cosim", "--engine rtl", "rtl.npz")


def steps(page):
    """Each line of its shell blocks, and each Python block, as the words of a command."""
    text = (ROOT / page).read_text(encoding="utf-8")
    for kind, block in re.findall(r"^```(sh|python)\n(.*?)^```", text, re.S | re.M):
        if kind == "sh":
            lines = (line for line in block.splitlines() if not line.startswith(INSTALLING))
            yield from filter(None, (shlex.split(line, comments=True) for line in lines))
        elif block.startswith("import"):
            yield ["python", "-c", block]


@pytest.mark.slow
@pytest.mark.parametrize("whole", [False, pytest.param(True, marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "docs/own-chip.md"])
def test_the_commands_run(page, whole, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    shutil.copy("examples/own_chip.py", ".")
    recorded = neuroadc.run("delta-delta-sigma", neuroadc.scene("neural", offset=0))
    neuroadc.save_result(recorded, "my-recording.edf")
    commands = [
        words for words in steps(page) if whole or not any(map(" ".join(words).count, LONG))
    ]
    assert len(commands) > 3
    for program, *arguments in commands:
        if program == "neuroadc":
            status, _, errors = call(*arguments)
            assert status == 0, (arguments, errors)
        else:
            assert program == "python"
            subprocess.run([sys.executable, *arguments], check=True)


@pytest.mark.slow
def test_the_closed_loop_is_not_set_off_by_its_own_artifact():
    [(_, _, script)] = steps("docs/realtime.md")
    exec(script.replace("realtime=True", 'block="5ms"'), names := {})
    # A loop that its artifact fires has a pulse in nearly each of the 400 blocks.
    assert 0 < len(names["pulses"]) < 20


@pytest.mark.parametrize("package", ["neuroadc", "neuroadc.hdl", "neuroadc.sim"])
def test_the_reference_has_every_public_name(package):
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in import_module(package).__all__ if f"`{name}`" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_link_leads_to_a_page_and_a_heading(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            slugs = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
            assert anchor in slugs, (file, anchor)
