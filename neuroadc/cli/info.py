"""`neuroadc info`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from neuroadc.cli import options
from neuroadc.cli.console import note, print_json
from neuroadc.cli.options import FileOptions, grouped

#: Samples, over all channels, up to which events are looked for: they may be spread over a file.
_MOST_SEARCHED = 1 << 28


@grouped
def command(
    file: Annotated[Path, Argument(metavar="FILE", help="A recording, a capture or a folder.")],
    reading: FileOptions,
    as_json: options.Json = False,
) -> None:
    """Show a file's format, rate, channels, units and length, and what is left out."""
    from neuroadc.recordings import open_recording

    found = open_recording(file, need_volts=False, need_rate=False, **reading.arguments())
    rate, samples = None if found.no_rate else found.rate, sum(n for _, n in found.parts)
    searched = samples * len(found.labels) <= _MOST_SEARCHED
    facts: dict[str, Any] = {
        "file": str(file),
        "format": found.format,
        "rate": rate,
        "samples": samples,
        "duration": rate and samples / rate,
        "channels": len(found.labels),
        "labels": list(found.labels),
        "units": [unit or None for unit in found.units],
        "in_volts": found.in_volts,
        "start": found.start and found.start.isoformat(),
        "parts": [{"onset": onset, "samples": count} for onset, count in found.parts],
        "events": [e._asdict() for e in found.all_events()] if searched and rate else None,
        "left_out": [{"label": label, "why": why} for label, why in found.left_out],
        "notes": [*found.notes, *filter(None, [found.no_rate])],
    }
    if as_json:
        print_json(facts)
        return
    print(_describe(facts))
    for line in facts["notes"]:
        if not line.startswith("left out"):
            note(f"note: {line}")


def _describe(facts: dict[str, Any]) -> str:
    from neuroadc.base.units import format_quantity
    from neuroadc.recordings.source import listing

    rate, units = facts["rate"], dict.fromkeys(unit or "not stated" for unit in facts["units"])
    seconds = facts["duration"]
    length = (
        ""
        if not rate
        else f", {seconds:.6g} s"
        if seconds >= 1
        else f", {format_quantity(seconds, 's')}"
    )
    rows = [
        ("Format", facts["format"]),
        ("Rate", format_quantity(rate, "Hz", 9) if rate else "not known"),
        ("Length", f"{facts['samples']:,} samples{length}"),
        ("Channels", f"{facts['channels']}: {listing(facts['labels'], 32)}"),
        ("Units", ", ".join(units) + ("" if facts["in_volts"] else "; a run needs --scale")),
    ]
    if facts["start"]:
        rows.append(("Start", facts["start"].replace("T", " ")))
    if len(parts := facts["parts"]) > 1:
        onsets = ", ".join(f"{part['onset']:.9g}" for part in parts[:12])
        rows.append(("Parts", f"{len(parts)}, from {onsets}{' ...' * (len(parts) > 12)} s"))
    if events := facts["events"]:
        rows.append(
            ("Events", f"{len(events)}: {listing(dict.fromkeys(e['text'] for e in events))}")
        )
    for why in dict.fromkeys(each["why"] for each in facts["left_out"]):
        labels = (each["label"] for each in facts["left_out"] if each["why"] == why)
        rows.append(("Left out", f"{listing(labels)}: {why}"))
    return "\n".join(f"{name:10}{value}" for name, value in rows)
