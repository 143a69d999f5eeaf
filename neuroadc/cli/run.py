"""`neuroadc run`."""

from collections.abc import Iterable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from neuroadc.base.errors import InputError
from neuroadc.cli import options
from neuroadc.cli.console import note, print_json, progress_bar
from neuroadc.cli.options import DesignOptions, SourceOptions, grouped, text
from neuroadc.cli.outputs import PAGE, PICTURE, check_outputs

if TYPE_CHECKING:
    from neuroadc.result import Block


@grouped
def command(
    which: DesignOptions,
    signal: SourceOptions,
    out: Annotated[
        Path | None, text("--out", "FILE", "The result: npz, edf, bdf, wav or csv.")
    ] = None,
    engine: options.Engine = "model",
    port: options.Port = None,
    analog: options.Analog = None,
    seed: options.Seed = 0,
    raw: options.Raw = False,
    capture: Annotated[
        str | None, text("--capture", "LIST", "Run only these channels, like 0,4-7.")
    ] = None,
    cancel: Annotated[
        str | None, text("--cancel", "F", "Cancel a stimulation artifact of about this frequency.")
    ] = None,
    report: options.Report = None,
    plot: options.Plot = None,
    listen: Annotated[
        Path | None, text("--listen", "FILE.wav", "Write the first minute as sound, made loud.")
    ] = None,
    realtime: Annotated[
        bool, Option("--realtime", help="At the design's rate; with no --duration, until Ctrl-C.")
    ] = False,
    lsl: Annotated[
        str | None, text("--lsl", "NAME", "Publish on Lab Streaming Layer, in real time.")
    ] = None,
    pulses: Annotated[
        Path | None, text("--pulses", "FILE", "Write the pulses' times, for --stimulate to replay.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Put a recording, tones or a scene through a design."""
    from neuroadc.cli.following import Follower, until_interrupted
    from neuroadc.recordings import open_writer
    from neuroadc.runs.stream import Stream, stimulus_of
    from neuroadc.signals.sources import tone

    design = which.load()
    design = design.replace(analog=analog) if analog else design
    on_pins = design["analog"] == "pins"
    source = signal.load(design.full_scale, tone(design.band[1] / 2, 0) if on_pins else None)
    if cancel is not None:
        design = design.replace(cancel=cancel)
    realtime = realtime or lsl is not None
    if pulses and not signal.stimulate:
        raise InputError("--pulses goes with --stimulate")
    if out and not pulses and signal.stimulate == "pin":  # no run could be repeated without them
        pulses = out.with_name(f"{out.name}.pulses.txt")
    if not (out or report or plot or listen or realtime):
        raise InputError("say where the result goes: --out FILE.npz, --report, --plot or --listen")
    reads = (signal.input, signal.triggers, Path(which.design), Path(signal.stimulate or ""))
    check_outputs(
        (out, ()), (report, PAGE), (plot, PICTURE), (listen, (".wav",)), (pulses, ()), reads=reads
    )
    writer = pictures = listener = None
    try:
        with progress_bar() as progress, ExitStack() as stack:
            chosen = None if capture is None else _channel_list(capture)
            more: dict[str, Any] = {"seed": seed, "raw": raw, "capture": chosen, "port": port}
            more |= {"realtime": realtime, "lsl": lsl}
            stream = Stream(design, source, engine=engine, progress=progress, **more)
            if report or plot:
                from neuroadc.runs.pictures import RunPictures

                pictures = RunPictures(stream)
            if listen:
                from neuroadc.runs.sound import Listener

                listener = Listener(stream.info)
            writer = stack.enter_context(open_writer(out, stream.info)) if out else None
            blocks: Iterable[Block] = stack.enter_context(stream)
            follower = stack.enter_context(closing(Follower(stream.info.rate, pulses)))
            if stimulus_of(stream).endless:
                blocks = stack.enter_context(until_interrupted(blocks))
            for block in blocks:
                follower.add(block)
                if writer:
                    writer.write(block)
                    writer.remark(stream.summary()["notes"])
                if pictures:
                    pictures.add(block)
                if listener:
                    listener.add(block)
    except BaseException as error:
        if writer and writer.kept and str(writer.kept) not in str(error):
            note(f"The {writer.samples} samples recorded so far are in {writer.kept}")
        raise
    for line in writer.notes if writer else ():
        note(f"note: {line}")
    if pictures:
        pictures.write(report, plot)
    if listener and listen:
        for line in listener.write(listen):
            note(f"note: {line}")
    _tell(stream.summary(), [path for path in (out, report, plot, listen, pulses) if path], as_json)


def _channel_list(typed: str) -> list[int]:
    channels: set[int] = set()
    for part in typed.split(","):
        ends = [end.strip() for end in part.split("-")]
        numbers = len(ends) <= 2 and all(end.isdecimal() and len(end) < 6 for end in ends)
        if not numbers or int(ends[0]) > int(ends[-1]):
            raise InputError(f"--capture takes channel numbers, like 0,4-7, not {typed!r}")
        channels.update(range(int(ends[0]), int(ends[-1]) + 1))
    return sorted(channels)


def _tell(summary: dict[str, Any], files: list[Path], as_json: bool) -> None:
    from neuroadc.base.units import format_quantity

    for line in summary["notes"]:
        note(f"note: {line}")
    if summary["overloads"]:
        note(f"warning: overload in {summary['overloads']} samples: the input was out of range")
    if summary["unsure"]:
        note(f"note: the canceller is unsure of {summary['unsure']} samples, which have flag 4")
    if summary["saturations"]:
        note(f"warning: an analog state hit its swing in {summary['saturations']} samples")
    if as_json:
        print_json({**summary, "files": [str(path) for path in files]})
        return
    print(
        f"{summary['design']} on {summary['engine']}: {format_quantity(summary['duration'], 's')}, "
        f"{summary['channels']} channel(s) at {format_quantity(summary['rate'], 'S/s')}, "
        f"{summary['realtime_factor']:.3g} × real time\n"
        f"{summary['overloads']} overloaded and {summary['saturations']} saturated samples, "
        f"{summary['stalls']} stalls, {summary['retransmissions']} retransmissions"
        + "".join(f", {summary[key]} {key}" for key in ("slips", "stimulations") if summary[key])
    )
    if files:
        print(f"Wrote {', '.join(map(str, files))}")
