"""Every preset placed and routed, with one channel, for a board of each family."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import neuroadc


def built(
    preset: str, board: str, options: dict[str, Any] | None = None, **keys: Any
) -> dict[str, Any]:
    """A build's figures. It is ok if it meets timing at real time or better."""
    options = options or {}
    name = f"{preset}{''.join(f' {k}={v}' for k, v in (keys | options).items())} on {board}"
    with tempfile.TemporaryDirectory() as folder:
        try:
            neuroadc.build(neuroadc.load_design(preset).replace(keys), board, out=folder, **options)
        except neuroadc.NeuroadcError as error:
            if not Path(folder, "report.json").exists():
                return {"name": name, "error": str(error), "ok": False}
        report = json.loads(Path(folder, "report.json").read_text(encoding="utf-8"))
    shown = ("lanes", "slots", "clock_mhz", "fmax_mhz", "realtime_factor", "link_realtime_factor")
    return {
        "name": name,
        **{key: report[key] for key in shown},
        **{kind: f"{use['used']}/{use['available']}" for kind, use in report["resources"].items()},
        "ok": report["timing_met"] and report["realtime_factor"] >= 1,
    }


def measure() -> Iterator[dict[str, Any]]:
    """About a minute for each."""
    for preset in neuroadc.presets():
        for board in ("icebreaker", "ulx3s-85f"):
            yield built(preset, board)
    yield built("ccia-delta-sigma", "icebreaker", canceller=True)
    yield built("ct-delta-sigma", "icebreaker", channels=2)
    yield built("tracking-ecog", "icebreaker", analog="pins")
    yield built("tracking-ecog", "icebreaker", {"readout": "spi"})
