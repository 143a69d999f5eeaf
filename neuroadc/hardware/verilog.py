"""Writing a design's back-end, its whole chip, or one block, as Verilog for a chip team."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from neuroadc.base.errors import InputError
from neuroadc.base.files import make_folder, write_text
from neuroadc.base.progress import Progress, silent
from neuroadc.frontends.design import Design, frontend_of, load_design
from neuroadc.hardware.inputs import one_channel, scenario_input
from neuroadc.hdl.readout.layout import ReadoutMap
from neuroadc.runs.stream import DesignLike
from neuroadc.sim.export.blocks import checked_parameters, make_bench, parameters_in
from neuroadc.sim.export.chip_package import chip_package
from neuroadc.sim.export.names import identifier
from neuroadc.sim.export.packages import Package, backend_package, block_package, module_name

#: In Hz, for the constraints of a block that belongs to no design.
_BLOCK_CLOCK = 10e6


def export(
    design: DesignLike | None,
    out: str | os.PathLike[str],
    *,
    block: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    with_emulator: bool = False,
    readout: str | None = None,
    fifo_depth: int | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Write one channel's back-end to the folder `out`, with its datasheet and testbench.

    A design of several channels, or `readout="spi"`, adds the whole chip in the same way; its FIFO
    holds `fifo_depth` frames. `with_emulator` adds the analog core and the closed loop. `seed`
    picks the die and the noise, of the vectors and of the emulator.

    `block` picks one block instead. Its `parameters` start from those that it has in `design`, or
    with no design from its defaults.

    Returns the top `module`, the path of its `verilog`, its table of `ports`, the module of one
    channel's `backend`, and all `files`.
    """
    if readout not in (None, "spi"):
        raise InputError(f"there is no readout {readout!r}; use spi")
    if block is not None and readout:
        raise InputError("--readout goes with a whole design; leave out --block")
    if fifo_depth is not None and not readout:
        raise InputError("--fifo-depth goes with --readout spi")
    if block is not None and with_emulator:
        raise InputError("--with-emulator goes with a whole back-end; leave out --block")
    if block is None and parameters:
        raise InputError("`parameters` are a block's; change a design with its `replace`")
    loaded = None if design is None else load_design(design)
    progress("Generating the Verilog and its vectors", None)
    if block is not None:
        packages = [_block(loaded and one_channel(loaded), block, parameters or {})]
    elif loaded is not None:
        depth = (ReadoutMap.depth if fifo_depth is None else fifo_depth) if readout else None
        packages = _design(loaded, depth, seed, with_emulator=with_emulator)
    else:
        raise InputError("name a design to export, or one block with --block")
    package, files = packages[0], {n: text for p in packages for n, text in p.files.items()}
    folder = Path(out)
    make_folder(folder / "vectors")
    for name, text in files.items():
        write_text(folder / name, text)
    return {
        "module": package.module,
        "verilog": str(folder / f"{package.module}.v"),
        "files": [str(folder / name) for name in files],
        "ports": package.ports,
        "backend": None if block else packages[-1].module,
    }


def _design(design: Design, depth: int | None, seed: int, *, with_emulator: bool) -> list[Package]:
    """The chip, if there is more to it than a back-end; then the back-end."""
    channels, packages = design["channels"], []
    setup, words = scenario_input(one_channel(design), seed)
    if channels > 1 or depth is not None:
        whole = replace(setup, frontend=frontend_of(design.replace(analog="emulated")))
        packages.append(chip_package(design.name, whole, words, channels, depth))
    toml = design.replace(analog="emulated").to_toml()
    return [
        *packages,
        backend_package(design.name, toml, setup, words, with_emulator=with_emulator),
    ]


def _block(design: Design | None, block: str, changes: Mapping[str, Any]) -> Package:
    name, clock = identifier(block), _BLOCK_CLOCK
    if design is not None:
        frontend = frontend_of(design)
        changes = {**parameters_in(frontend, design.name, block), **changes}
        name, clock = module_name(design.name, name), frontend.spec.rate * frontend.spec.clocks
    parameters = checked_parameters(block, changes)
    return block_package(name, make_bench(block, parameters), parameters, clock)
