"""`neuroadc virtual-board`."""

from contextlib import closing, suppress
from typing import Annotated

from neuroadc.cli.console import note, print_json, progress_bar
from neuroadc.cli.options import DesignOptions, Json, Seed, grouped, text


@grouped
def command(
    which: DesignOptions,
    board: Annotated[str | None, text("--board", "BOARD", "Whose clock and layout to use.")] = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Serve the RTL on a serial port, and print the port's name. It runs every seed."""
    import sys

    from neuroadc.frontends.design import frontend_of
    from neuroadc.runs.engines import virtual_board
    from neuroadc.sim.virtual_board.terminal import serve

    design = which.load()
    with progress_bar() as progress:
        compiled = virtual_board(frontend_of(design), board, progress)

    def announce(port: str) -> None:
        if as_json:
            print_json({"port": port})
        else:
            print(port)
        sys.stdout.flush()
        note(f"Use it with: neuroadc run ... --engine board --port {port}. Ctrl-C stops it.")

    with closing(compiled), suppress(KeyboardInterrupt):
        serve(compiled, announce)
