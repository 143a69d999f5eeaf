"""Writing a design's back-end, or one block, as Verilog for a chip team."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from neuroadc.base.errors import InputError
from neuroadc.base.files import make_folder, write_text
from neuroadc.base.progress import Progress, silent
from neuroadc.frontends.cancelling import seconds_to_act
from neuroadc.frontends.design import Design, frontend_of
from neuroadc.frontends.setup import Setup
from neuroadc.hardware.cosimulation import one_channel, with_own_triggers, words_of
from neuroadc.runs.stream import DesignLike, Stream
from neuroadc.signals.sources import Source, tone
from neuroadc.sim.export.blocks import checked_parameters, make_bench, parameters_in
from neuroadc.sim.export.names import identifier
from neuroadc.sim.export.packages import Package, backend_package, block_package, module_name

#: The vectors last for at least this many modulator samples, and codes of the settled filter.
_SAMPLES, _CODES = 600, 8
#: In Hz, for the constraints of a block that belongs to no design.
_BLOCK_CLOCK = 10e6


def export(
    design: DesignLike | None,
    out: str | os.PathLike[str],
    *,
    block: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    with_emulator: bool = False,
    seed: int = 0,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Write one channel's back-end to the folder `out`, with its datasheet and testbench.

    `block` picks one block instead. Its `parameters` start from those that it has in `design`, or
    with no design from its defaults. `with_emulator` adds the analog core and the closed loop.
    `seed` picks the die and the noise, of the vectors and of the emulator.

    Returns the top `module`, the path of its `verilog`, all `files`, and the table of `ports`.
    """
    if block is not None and with_emulator:
        raise InputError("--with-emulator goes with a whole back-end; leave out --block")
    if block is None and parameters:
        raise InputError("`parameters` are a block's; change a design with its `replace`")
    loaded = None if design is None else one_channel(design)
    progress("Generating the Verilog and its vectors", None)
    if block is not None:
        package = _block(loaded, block, parameters or {})
    elif loaded is not None:
        setup, words = words_of(Stream(loaded, _source(loaded), seed=seed))
        package = backend_package(
            loaded.name, loaded.to_toml(), setup, words, with_emulator=with_emulator
        )
    else:
        raise InputError("name a design to export, or one block with --block")
    folder = Path(out)
    make_folder(folder / "vectors")
    for name, text in package.files.items():
        write_text(folder / name, text)
    return {
        "module": package.module,
        "verilog": str(folder / f"{package.module}.v"),
        "files": [str(folder / name) for name in package.files],
        "ports": package.ports,
    }


def _block(design: Design | None, block: str, changes: Mapping[str, Any]) -> Package:
    name, clock = identifier(block), _BLOCK_CLOCK
    if design is not None:
        frontend = frontend_of(design)
        changes = {**parameters_in(frontend, design.name, block), **changes}
        name, clock = module_name(design.name, name), frontend.spec.rate * frontend.spec.clocks
    parameters = checked_parameters(block, changes)
    return block_package(name, make_bench(block, parameters), parameters, clock)


def _source(design: Design) -> Source:
    """Two tones that pass full scale together, so that the vectors reach both ends of the range."""
    setup, (low, high) = Setup(frontend_of(design)), design.band
    spec, filling = setup.frontend.spec, setup.decimator.settling if setup.decimator else 0
    seconds = max(_SAMPLES / spec.rate, (filling + _CODES) / setup.rate)
    seconds = max(seconds, seconds_to_act(setup.frontend))
    first = tone(low + (high - low) / 2.3, 0.75 * design.full_scale)
    both = first.with_tone(low + (high - low) / 3.7, 0.55 * design.full_scale)
    return with_own_triggers(design, both.with_duration(seconds))
