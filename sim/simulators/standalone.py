"""Compiling and running plain Verilog, with no cocotb: Python then costs nothing for each clock."""

import shutil
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from neuroadc.base.cache import cached, digest
from neuroadc.base.tools import find_tool, run_tool
from neuroadc.sim.simulators.with_cocotb import check_simulator, verilator_environment

_CXX = ["c++", "-std=c++20", "-w", "-fPIC", "-DVL_TIME_CONTEXT"]
LENIENT = ["-Wno-fatal", "-Wno-lint", "-Wno-style"]


def verilator(arguments: Sequence[str], folder: Path) -> str:
    """Run Verilator in `folder`, and return its output."""
    variables = verilator_environment()
    program = shutil.which("verilator", path=variables.get("PATH")) or "verilator"
    return run_tool([program, *arguments], folder, "verilator.log", variables)


def compile_verilated(
    arguments: Sequence[str], folder: Path, link: Sequence[str], *, optimise: bool
) -> None:
    """Verilate a design as class `Vtop`, with random initial state, then compile and `link` it.

    Verilator's own makefile compiles its run-time library for each design, which takes longer than
    most designs do. Here that library is cached.
    """
    random = ["--x-initial", "unique", "--x-assign", "unique"]
    verilator(["--cc", "--prefix", "Vtop", "--Mdir", "obj", *LENIENT, *random, *arguments], folder)
    parts = sorted((folder / "obj").glob("*.cpp"))
    whole = "".join(f'#include "{part.name}"\n' for part in parts)
    (folder / "whole.cc").write_text(whole, encoding="utf-8")
    include = Path(verilator(["--getenv", "VERILATOR_ROOT"], folder).strip(), "include")
    compiler = [*_CXX, f"-I{include}", f"-I{include / 'vltstd'}"]
    release = (include / "verilated_config.h").read_text(encoding="utf-8")

    def library(*names: str) -> str:
        def make(cache: Path) -> None:
            text = "".join(f'#include "{name}.cpp"\n' for name in names)
            (cache / "library.cc").write_text(text, encoding="utf-8")
            run_tool([*compiler, "-c", "library.cc", "-o", "library.o"], cache, "c++.log")

        key = digest(*names, *compiler, release, find_tool("c++"))
        return str(cached("verilator", key, make) / "library.o")

    objects = [library("verilated", "verilated_threads", "verilated_timing")]
    objects += [library("verilated_vcd_c")] if "--trace" in arguments else []
    objects += [library("verilated_cov")] if "--coverage-toggle" in arguments else []
    # The library has weak references, which the linker of macOS must be told to allow.
    loose = ["-Wl,-undefined,dynamic_lookup"] if sys.platform == "darwin" else []
    flags = ["-O1" if optimise else "-O0", "-Iobj", "-pthread", *loose]
    run_tool([*compiler, *flags, "whole.cc", *objects, *link], folder, "c++.log")


def build_testbench(
    sources: Sequence[str | Path],
    top: str,
    folder: Path,
    simulator: str,
    *,
    waves: bool = False,
    optimise: bool = False,
    toggles: bool = False,
) -> list[str]:
    """Compile the testbench `top` in `folder`, and return the command that runs it.

    State starts unknown in Icarus and random in Verilator. `optimise` is for long runs. With
    `toggles`, a run in Verilator leaves their counts in `coverage.dat`.
    """
    check_simulator(simulator)
    assert simulator != "ghdl", "it reads no Verilog"
    files = with_includes(sources)
    if simulator == "icarus":
        run_tool(["iverilog", "-g2012", "-s", top, "-o", "bench.vvp", *files], folder, "icarus.log")
        return ["vvp", "-n", str(folder / "bench.vvp"), *["-fst"] * waves]
    arguments = ["--main", "--timing", "--top-module", top, *["--trace"] * waves, *files]
    arguments += ["--coverage-toggle"] * toggles
    compile_verilated(arguments, folder, ["-o", "bench"], optimise=optimise)
    return [str(folder / "bench"), "+verilator+rand+reset+2", "+verilator+seed+1"]


def write_files(folder: Path, files: Mapping[str, str]) -> None:
    """Write a testbench and its vectors into a scratch folder."""
    (folder / "vectors").mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")


def with_includes(sources: Sequence[str | Path]) -> list[str]:
    """Either simulator's arguments for `sources`, which may include files that lie beside them."""
    folders = dict.fromkeys(Path(source).parent for source in sources)
    return [*(f"-I{folder}" for folder in folders), *map(str, sources)]
