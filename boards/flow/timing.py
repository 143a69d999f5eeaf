"""Reading nextpnr's timing report."""

import json
from collections.abc import Mapping
from pathlib import Path

from neuroadc.boards.flow.multiplier_paths import slowest_ns

#: nextpnr takes an iCE40 multiplier with no registers for one that is clocked by this constant.
_UNCLOCKED = "PACKER_GND_NET"


def reached_mhz(folder: Path, clocks: Mapping[str, float]) -> dict[str, float]:
    """The highest frequency of each of `clocks`, which nextpnr was told by these frequencies in Hz.

    An iCE40's build also leaves its delays, for the paths through its multipliers.
    """
    timing = json.loads((folder / "timing.json").read_text(encoding="utf-8"))
    periods: dict[str, list[float]] = {name: [] for name in clocks}
    for net, found in timing["fmax"].items():
        if _UNCLOCKED not in net:
            told = found["constraint"] * 1e6
            for name in [n for n in clocks if abs(clocks[n] - told) < 2e4] or ["system"]:
                periods[name].append(1e3 / found["achieved"])
    if (folder / "top.sdf").exists() and (slowest := slowest_ns(folder)):
        periods["system"].append(slowest)
    # What nextpnr did not know by its frequency counts as the system's, so is no slower than that.
    return {
        name: round(1e3 / max(found or periods["system"]), 2) for name, found in periods.items()
    }
