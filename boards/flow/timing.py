"""Reading nextpnr's timing report."""

import json
from collections.abc import Mapping
from pathlib import Path

_UNCLOCKED = "PACKER_GND_NET"
#: The slowest way through an SB_MAC16 with no registers, a multiply-add, in icestorm's table.
_MULTIPLIER_NS = 11.23


def reached_mhz(folder: Path, clocks: Mapping[str, float]) -> dict[str, float]:
    """The highest frequency of each of `clocks`, which nextpnr was told by these frequencies in Hz.

    nextpnr takes an iCE40 multiplier with no registers for one that is clocked by a constant, so it
    times the paths into, between and out of multipliers apart. For the clock `system`, the worst of
    each are added up here.
    """
    timing = json.loads((folder / "timing.json").read_text(encoding="utf-8"))
    periods: dict[str, list[float]] = {name: [] for name in clocks}
    others = []
    for net, found in timing["fmax"].items():
        if _UNCLOCKED not in net:
            told = found["constraint"] * 1e6
            for name in [n for n in clocks if abs(clocks[n] - told) < 2e4] or ["system"]:
                periods[name].append(1e3 / found["achieved"])
            others += [net] * (abs(clocks["system"] - told) >= 2e4)
    pieces = [
        sum(step["delay"] for step in path["path"])
        for path in timing["critical_paths"]
        if _UNCLOCKED in (ends := path["from"] + path["to"])
        and not any(name in ends for name in ("async", *others))
    ]
    if pieces:
        periods["system"].append(sum(pieces) + _MULTIPLIER_NS * max(len(pieces) - 1, 1))
    # What nextpnr did not know by its frequency counts as the system's, so is no slower than that.
    return {
        name: round(1e3 / max(found or periods["system"]), 2) for name, found in periods.items()
    }
