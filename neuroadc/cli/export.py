"""`neuroadc export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from neuroadc.cli.console import print_json, progress_bar
from neuroadc.cli.options import DESIGN_HELP, DesignOptions, Ideal, Json, Seed, text


def command(
    out: Annotated[Path, text("--out", "DIR", "The folder to write to.")],
    design: Annotated[
        str | None, Argument(metavar="DESIGN", help=f"{DESIGN_HELP} Optional with --block.")
    ] = None,
    block: Annotated[
        str | None,
        text("--block", "NAME", "One block, like cic, dwa, tree-dem or sar; as it is in DESIGN."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        text("--set", "KEY=VALUE", "Change a parameter of the block, or else a key. Repeatable."),
    ] = None,
    with_emulator: Annotated[
        bool, Option("--with-emulator", help="Add the analog core, and the closed loop.")
    ] = False,
    readout: Annotated[
        str | None, text("--readout", "spi", "Add registers, a FIFO and an SPI target.")
    ] = None,
    fifo_depth: Annotated[
        int | None, text("--fifo-depth", "N", "The frames that it holds; 8 if left out.")
    ] = None,
    ideal: Ideal = False,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Write the back-end or the chip as Verilog, with a datasheet, constraints and a testbench."""
    from neuroadc.frontends.design import parse_setting
    from neuroadc.hardware.verilog import export
    from neuroadc.sim.export.blocks import find_block

    known = {} if block is None else find_block(block)[1]
    parsed = {setting: parse_setting(setting) for setting in settings or ()}
    keys = [setting for setting in settings or () if design and parsed[setting][0] not in known]
    parameters = dict(
        parsed[setting] for setting in settings or () if block and setting not in keys
    )
    loaded = None if design is None else DesignOptions(design, ideal, keys).load()
    with progress_bar() as progress:
        result = export(
            loaded,
            out,
            block=block,
            parameters=parameters,
            with_emulator=with_emulator,
            readout=readout,
            fifo_depth=fifo_depth,
            seed=seed,
            progress=progress,
        )
    if as_json:
        print_json(result)
    else:
        datasheet = Path(result["verilog"]).with_suffix(".md")
        print(
            f"Wrote {result['verilog']}. Its ports and its testbench are described in {datasheet}"
        )
