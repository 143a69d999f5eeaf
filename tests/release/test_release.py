"""Holds today's code to each release: its names, flags, codes and stored results.

Each folder here was recorded on the release that it is named after, and never changes. Its
`facts.txt` has a line for each thing that was true then.
"""

import hashlib
import inspect
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from in_process import answer, call

import neuroadc

RELEASES = sorted(file.parent for file in Path(__file__).parent.glob("*/facts.txt"))
DESIGNS = [file for release in RELEASES for file in sorted(release.glob("designs/*.toml"))]
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def facts(release, pattern):
    lines = (release / "facts.txt").read_text(encoding="utf-8").splitlines()
    found = [match for line in lines if (match := re.fullmatch(pattern, line))]
    assert found
    return found


def fingerprint(codes):
    return hashlib.sha256(codes.astype(np.int64).tobytes(order="C")).hexdigest()[:16]


def broken_names(release):
    """The released names, members and arguments that are gone or have moved."""
    pattern = r"(neuroadc|hdl|sim)\.(\w+)(?:\.(\w+)|\((?:(\d+): )?(\w+)\))?"
    broken = []
    for fact in facts(release, pattern):
        package, name, member, place, argument = fact.groups()
        module = import_module(package)
        thing = getattr(module, name) if name in module.__all__ else None
        holds = thing is not None and (member is None or member in dir(thing))
        if holds and argument:
            arguments = list(inspect.signature(thing).parameters)
            holds = argument in (arguments[int(place) :][:1] if place else arguments)
        if not holds:
            broken.append(fact[0])
    return broken


def changed_codes(file, **changes):
    """The seeds at which a released design file, with `changes`, gives other codes."""
    design = neuroadc.load_design(file).replace(changes)
    top = design.band[1]
    source = neuroadc.tone(top / 7.3, 0.4 * design.full_scale).with_duration(100 / top)
    released = facts(file.parents[1], rf"codes of {file.name}, seed (\d+): (\w+)")
    return [
        int(seed)
        for seed, codes in (fact.groups() for fact in released)
        if fingerprint(neuroadc.run(design, source, seed=int(seed), raw=seed != "0").codes) != codes
    ]


@each_release
def test_names_and_arguments_stay(release):
    assert broken_names(release) == []


@each_release
def test_flags_stay(release):
    helps = {}
    for command, flag in (fact.groups() for fact in facts(release, r"([\w-]+) (--[\w-]+)")):
        if command == "build_bitstream" and command not in helps:
            helps[command] = subprocess.check_output(
                [sys.executable, "-m", command, "--help"], encoding="utf-8"
            )
        elif command not in helps:
            helps[command] = call(command, "--help")[1]
        assert flag in re.findall(r"--[\w-]+", helps[command]), command


@each_release
def test_presets_stay(release):
    assert {fact[1] for fact in facts(release, r"preset (.+)")} <= set(neuroadc.presets())


@pytest.mark.parametrize("file", DESIGNS, ids=lambda file: f"{file.parents[1].name}-{file.stem}")
def test_a_design_file_with_every_key_keeps_its_codes(file):
    assert changed_codes(file) == []


@each_release
def test_stored_results_open(release):
    (fact,) = facts(release, r"result\.npz: (\w{16}) (\S+) (\S+)")
    old = neuroadc.load_result(release / "stored" / "result.npz")
    assert (fingerprint(old.codes), str(old.rate), old.design.architecture) == fact.groups()
    for fact in facts(release, r"(result\.\w+): (\S+) (\w+) at (\S+) Hz"):
        found = answer("measure", release / "stored" / fact[1])
        said = f"{found['amplitude']:.3g}", found["unit"], f"{found['rate']:g}"
        assert said == fact.groups()[1:]


@pytest.mark.slow
@each_release
def test_the_released_example_runs_unchanged(release, tmp_path):
    verilog = neuroadc.export("delta-delta-sigma", tmp_path)["verilog"]
    command = [sys.executable, release / "own_bench.py", verilog, "icarus"]
    assert subprocess.check_output(command, text=True, cwd=tmp_path) == "PASS\n"


def test_a_removed_name_or_argument_is_caught(monkeypatch):
    monkeypatch.setattr(neuroadc, "__all__", [name for name in neuroadc.__all__ if name != "demo"])
    monkeypatch.setattr(neuroadc, "tone", lambda amplitude, frequency: None, raising=False)
    broken = broken_names(RELEASES[0])
    assert {"neuroadc.demo", "neuroadc.tone(0: frequency)"} <= set(broken)


def test_a_changed_code_is_caught():
    file = RELEASES[0] / "designs" / "delta-delta-sigma-0.toml"
    assert changed_codes(file, dem="off") == [0, 41]
