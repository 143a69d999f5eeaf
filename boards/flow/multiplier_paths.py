"""The slowest path through an iCE40's multipliers, which nextpnr does not time.

It takes each port of an SB_MAC16 for a register, whether there is one or not. So the routed delays
are read from its SDF file, and the ways through each multiplier are added to them.
"""

import json
import re
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path
from typing import NamedTuple

#: The slowest way through an SB_MAC16, a multiply-add, in icestorm's table.
_MULTIPLIER_NS = 11.23
_CLOCK_PORTS = ("CLK", "RCLK", "WCLK", "CLOCK")
#: The `OUTPUT_SELECT` of a half whose output has a register.
_REGISTERED = 1
#: Our own ports inside a multiplier: before its outputs, and before a register in its middle.
_PRODUCT, _MIDWAY = "product", "midway"
_ENTRY = re.compile(
    r"\(INSTANCE (?P<cell>\S*)\)"
    r"|\((?P<kind>INTERCONNECT|IOPATH) (?P<source>\S+) (?P<sink>\S+) \(\d+:\d+:(?P<delay>\d+)"
    r"|\(SETUPHOLD \(posedge (?P<checked>\S+)\) \(\w+ \S+\) \(\d+:\d+:(?P<setup>\d+)"
)


class _Pin(NamedTuple):
    cell: str
    port: str


#: Where all paths start, and where they end.
_LAUNCH, _CAPTURE = _Pin("", "launch"), _Pin("", "capture")
#: For each pin, the nanoseconds from each that drives it.
_Delays = dict[_Pin, dict[_Pin, float]]


def slowest_ns(folder: Path) -> float:
    """From `top.sdf` and the netlist `top.json`; 0 if there is no multiplier."""
    delays = _routed((folder / "top.sdf").read_text(encoding="utf-8"))
    netlist = json.loads((folder / "top.json").read_text(encoding="utf-8"))
    for name, cell in netlist["modules"]["top"]["cells"].items():
        if cell["type"] == "SB_MAC16":
            _add_multiplier(delays, f"{name}_DSP", cell["parameters"])
    # The latest arrival by any path, and by one that has passed a multiplier.
    latest, passed = {_LAUNCH: 0.0}, dict[_Pin, float]()
    for pin in TopologicalSorter(delays).static_order():
        for arrivals in (latest, passed):
            ways = [arrivals[at] + ns for at, ns in delays.get(pin, {}).items() if at in arrivals]
            if ways:
                arrivals[pin] = max(ways)
        if pin.port in (_PRODUCT, _MIDWAY) and pin in latest:
            passed[pin] = latest[pin]
    return passed.get(_CAPTURE, 0.0)


def _routed(sdf: str) -> _Delays:
    delays: _Delays = defaultdict(dict)
    cell = ""
    for entry in _ENTRY.finditer(sdf.replace("\\", "")):
        if entry["cell"] is not None:
            cell = entry["cell"]
        elif entry["checked"]:
            delays[_CAPTURE][_Pin(cell, entry["checked"])] = int(entry["setup"]) / 1e3
        else:
            source, sink = (
                _Pin(cell, name) if entry["kind"] == "IOPATH" else _Pin(*name.rsplit("/", 1))
                for name in entry.group("source", "sink")
            )
            source = _LAUNCH if source.port in _CLOCK_PORTS else source
            delays[sink][source] = int(entry["delay"]) / 1e3
    return delays


def _add_multiplier(delays: _Delays, cell: str, parameters: dict[str, str]) -> None:
    """Join its inputs to its outputs. Each side of a middle register gets the whole delay."""
    settings = defaultdict(int, {key: int(bits, 2) for key, bits in parameters.items()})
    pins = [pin for pin in delays if pin.cell == cell]
    assert pins, f"the routed delays have no {cell}"
    halved = settings["PIPELINE_16x16_MULT_REG1"] or settings["PIPELINE_16x16_MULT_REG2"]
    product, midway = _Pin(cell, _PRODUCT), _Pin(cell, _MIDWAY)
    delays[product][_LAUNCH] = _MULTIPLIER_NS
    delays[_CAPTURE] |= {product: 0.0, midway: 0.0}
    for pin in pins:
        bus, _, bit = pin.port.partition("_")
        if _LAUNCH in delays[pin]:
            half = "BOT" if bus == "O" and int(bit) < 16 else "TOP"
            if bus != "O" or settings[f"{half}OUTPUT_SELECT"] != _REGISTERED:
                delays[pin][product] = 0.0
        elif bus in ("A", "B", "C", "D") and not settings[f"{bus}_REG"]:
            delays[midway if halved and bus in ("A", "B") else product][pin] = _MULTIPLIER_NS
