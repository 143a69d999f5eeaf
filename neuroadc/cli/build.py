"""`python -m build_bitstream`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from neuroadc.cli.console import invoke, new_app, note, print_json, progress_bar
from neuroadc.cli.options import Analog, DesignOptions, Json, Seed, SourceOptions, grouped, text


@grouped
def _build(
    which: DesignOptions,
    signal: SourceOptions,
    board: Annotated[str, text("--board", "BOARD", "icebreaker, ulx3s-25f, -45f or -85f.")],
    out: Annotated[Path | None, text("--out", "DIR", "By default build/DESIGN-BOARD.")] = None,
    program: Annotated[bool, Option("--program", help="Load it with openFPGALoader.")] = False,
    flash: Annotated[
        bool, Option("--flash", help="Load it into the flash, to start at power-up.")
    ] = False,
    lanes: Annotated[
        int | None, text("--lanes", "N", "Datapaths to share the channels among.")
    ] = None,
    clock: Annotated[str | None, text("--clock", "F", "System clock, like 24MHz.")] = None,
    link: Annotated[str, text("--link", "uart|usb", "To the host; usb on a ULX3S's US2.")] = "uart",
    readout: Annotated[
        str | None, text("--readout", "spi", "Stand in for the chip, on its pins and at its pace.")
    ] = None,
    analog: Analog = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Build a design's bitstream. One bitstream runs every seed, and --ideal too.

    With --readout spi, --seed and the input's options say what the board runs with no host.
    """
    from neuroadc.hardware.bitstream import build, default_folder

    design = which.load()
    design = design.replace(analog=analog) if analog else design
    out = out or default_folder(design.name, board.lower())
    source = None
    if signal != SourceOptions():
        if not (signal.input or signal.tone):
            signal.scene = signal.scene or "neural"
        signal.stimulate = signal.stimulate or "pin"
        source = signal.load(design.full_scale)
    with progress_bar() as progress:
        more: dict[str, Any] = {"lanes": lanes, "clock": clock, "program": program}
        more |= {"link": link, "readout": readout, "source": source, "seed": seed}
        report = build(design, board, out=out, flash=flash, progress=progress, **more)
    if as_json:
        print_json(report)
        return
    used = (
        f"{u['used']}/{u['available']} {k.replace('_', ' ')}"
        for k, u in report["resources"].items()
    )
    print(
        f"Wrote {out / report['bitstream']} and report.json\n"
        f"Timing met: {report['fmax_mhz']:.1f} MHz possible, {report['clock_mhz']:g} MHz used\n"
        f"{', '.join(used)}\n"
        f"{report['channels']} channel(s) on {report['lanes']} lane(s): "
        f"{report['realtime_factor']:.3g} × real time; the link allows "
        f"{report['link_realtime_factor']:.3g} ×"
        + " (an estimate)"
        * report["link_rate_is_estimate"]
    )
    if inside := report["built_in"]:
        print(f"From power-up: the die of --seed {inside['seed']}, on {inside['source']}")
        print(f"For firmware: {out / 'neuroadc_reader.c'} and its headers")
        for line in inside["notes"]:
            note(f"note: {line}")
    if "pins" in report:
        print(f"Pins: {', '.join(report['pins'])}")
    elif report["link_realtime_factor"] < 1:
        print(
            "Capturing all channels slows emulated time; with `run --capture`, "
            f"{report['link_realtime_channels']} fit the link in real time"
        )


def main() -> None:
    """Run the build command."""
    app = new_app()
    app.command(no_args_is_help=True)(_build)
    invoke(app, "python -m build_bitstream")
