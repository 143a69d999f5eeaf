"""`neuroadc calibrate`."""

from pathlib import Path
from typing import Annotated, Any

from neuroadc.base.errors import InputError
from neuroadc.cli.console import note, print_json, progress_bar
from neuroadc.cli.options import DesignOptions, Engine, Json, Port, Seed, grouped, text


@grouped
def command(
    which: DesignOptions,
    out: Annotated[Path, text("--out", "FILE.toml", "The calibrated design.")],
    tone: Annotated[str | None, text("--tone", "F", "The calibrating sine's frequency.")] = None,
    amplitude: Annotated[
        str | None, text("--amplitude", "A", "Its amplitude; by default 1.35 times full scale.")
    ] = None,
    duration: Annotated[str | None, text("--duration", "T", "How long it runs, like 1s.")] = None,
    engine: Engine = "model",
    port: Port = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Find a converter's digit weights from a tone, and write a design that has them."""
    from neuroadc.base.files import write_text
    from neuroadc.measurement import measure
    from neuroadc.runs.calibration import calibrate, checking_tone, uncalibrated
    from neuroadc.runs.stream import run

    if out.suffix.lower() != ".toml":
        raise InputError(f"--out takes a design file, like calibrated.toml, not {out}")
    design = which.load()
    check = checking_tone(design)
    with progress_bar() as progress:
        how: dict[str, Any] = {"engine": engine, "seed": seed, "port": port, "progress": progress}
        found = calibrate(design, frequency=tone, amplitude=amplitude, duration=duration, **how)
        before, after = (
            measure(run(each, check, raw=True, capture=[0], **how)).sndr_db
            for each in (uncalibrated(design), found)
        )
    write_text(out, found.to_toml())
    if design.channels > 1:
        note("note: the channels share one calibration, which cannot remove their own mismatch")
    if as_json:
        print_json({"out": str(out), "seed": seed, "sndr_before_db": before, "sndr_db": after})
        return
    if before is not None and after is not None:
        print(f"SNDR with {check}: {before:.1f} dB before, {after:.1f} dB after")
    print(f"Wrote {out}; it suits the die of --seed {seed}")
