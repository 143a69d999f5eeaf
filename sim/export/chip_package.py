"""The files of the whole chip's export."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.units import format_quantity
from neuroadc.frontends.readout import readout_map
from neuroadc.frontends.setup import Setup
from neuroadc.hdl.readout.gateware import PINS
from neuroadc.hdl.readout.header import c_header
from neuroadc.hdl.readout.layout import (
    CRC_POLYNOMIAL,
    CRC_START,
    FLAG_BITS,
    FRAME_STATUS,
    VERSION,
    ReadoutMap,
)
from neuroadc.sim.benches.bench import Bench, Series
from neuroadc.sim.export.chip import FLAGS, Converters, SpiChip, port_of
from neuroadc.sim.export.datasheet import Sheet, table
from neuroadc.sim.export.hierarchy import elaborate
from neuroadc.sim.export.loop import Levels, OurLoop
from neuroadc.sim.export.modules import Library
from neuroadc.sim.export.packages import Package, module_name, package_of
from neuroadc.sim.export.spi_bench import controller, frame_file, frames_needed
from neuroadc.sim.export.stepper import stepper
from neuroadc.sim.export.testbench import Testbench, ports_of
from neuroadc.sim.export.vectors import until_steady

#: So many channels get inputs of their own, and a channel's wires are compared for so many clocks.
_DISTINCT, _WATCHED = 17, 2000
#: The testbench's SPI clock, over the least that keeps up.
_SCLK_MARGIN = 3.137
_SPI_TIMING = {
    "sclk": "clock",
    "cs_n": "falls half a period or more before `sclk` rises",
    "mosi": "on `sclk`",
    "miso": "on `sclk`",
}


class _Vectors(NamedTuple):
    """The back-end's ports for each channel; and by name, its results: frames × channels."""

    ports: list[Levels]
    results: dict[str, NDArray[np.int64]]


def chip_package(
    design: str, setup: Setup, words: NDArray[np.int32], channels: int, depth: int | None
) -> Package:
    """`channels` back-ends; with the SPI readout if its FIFO has a `depth`.

    Each channel is tested on `setup`'s die, with `words` scaled by a factor of its own.
    """
    name, frontend, loop = module_name(design, "chip"), setup.frontend, OurLoop(setup)
    clock, clocks = frontend.spec.rate * frontend.spec.clocks, frontend.spec.clocks * setup.ratio
    chip = converters = Converters(frontend, channels, loop.wires)
    shared = [p for p in ports_of(converters) if not p.output and p.name in loop.ports]
    loads = setup.loads(0)
    settings = {p.name: int(loads[p.name]) for p in shared if p.name != "trigger"}
    plan, frames = None, len(words) * setup.interpolation // setup.ratio
    if depth is not None:
        plan = replace(readout_map(frontend), channels=channels, depth=depth)
        chip, frames = SpiChip(converters, plan, clocks), max(frames, frames_needed(plan))
    words = np.resize(words, (-(-frames * setup.ratio // setup.interpolation), words.shape[1]))
    vectors = _vectors(loop, words, channels, setup.ratio)
    frames = len(vectors.results["code"])

    drives, checks = {}, {}
    for channel, levels in enumerate(vectors.ports):
        for port in converters.own:
            if converters.signature.members[own := port_of(channel, port)].flow.name == "In":
                drives[own] = until_steady(levels[port])
            else:
                checks[own] = Series(levels[port][: min(_WATCHED, (frames - 1) * clocks)])
    every = drives | {port: Series([value]) for port, value in settings.items()}
    latency = _first_code(Converters(frontend, channels, loop.wires), every)
    if "trigger" in loop.ports:  # it answers a code, and here that comes later
        delay = latency - vectors.ports[0]["code_valid"].index(1)
        drives["trigger"] = every["trigger"] = Series(
            [*[0] * delay, *vectors.ports[0]["trigger"], 0]
        )

    rate, lsb = format_quantity(setup.rate, "S/s", 7), format_quantity(setup.lsb, "V", 7)
    about = (
        f"A neural-recording chip's logic for {channels} channel(s), each of {rate} with "
        f"{lsb} for an LSB. Each gives the codes of `{module_name(design)}`. The channels keep in "
        f"step, and the first codes are complete in clock {latency}. {_sharing(converters.lanes)}"
    ).rstrip()
    top = elaborate(chip, one_clock=False)
    library = Library(top, name, name, {**chip.docs, "": about})
    sheet_with = partial(
        Sheet, name=name, about=about, top=top, modules=library.names, clock=clock, docs=chip.docs
    )
    coverage = (
        f"Each channel gets the wires of a closed loop on an input of its own. Its outputs to the "
        f"analog core are compared for up to {_WATCHED} clocks, and {frames} codes and their flags "
        "with the reference model's."
    )
    period, limit = 1e9 / clock, (frames + 3) * clocks + latency
    if plan is None:
        for port, values in vectors.results.items():
            checks |= {
                port_of(c, port): Series(values[:, c], "code_valid") for c in range(channels)
            }
        sheet = sheet_with(coverage=coverage, settings=settings)
        bench = Testbench(
            name, ports_of(chip), Bench(lambda: chip, every, checks, limit), period_ns=period
        )
        return package_of(sheet, library, bench.files(), {})

    least = 8 * plan.frame_bytes * setup.rate
    sclk, path = 1e9 / (least * _SCLK_MARGIN), f"vectors/{name}.frames.hex"
    limit += (plan.depth + 4 + 3 * len(settings)) * clocks + 64
    companion = controller(plan, path, frames, clocks, sclk)
    bench = Testbench(
        name,
        ports_of(chip),
        Bench(lambda: chip, drives, checks, limit),
        period_ns=period,
        companion=companion,
    )
    sheet = sheet_with(
        coverage=f"{coverage} An SPI controller on an unrelated clock reads them, lets the FIFO "
        "overrun once, and writes and reads back each setting.",
        timing=_SPI_TIMING,
        foreign=[pin for pin in PINS if pin in _SPI_TIMING],
        crossing=_crossing(sclk),
        sections=list(_readout_sections(plan, name, least)),
    )
    flags = sum(vectors.results.get(flag, 0) << bit for bit, flag in enumerate(FLAGS))
    files = {
        path: frame_file(plan, vectors.results["code"].tolist(), np.asarray(flags).tolist()),
        f"{name}.h": c_header(plan, name, FLAGS),
        f"{name}.json": plan.to_json(),
    }
    more = {
        f"{name}.h": "The registers and the frame in C.",
        f"{name}.json": "The same for Python's `neuroadc.hdl.ReadoutMap.from_json`.",
    }
    return package_of(sheet, library, bench.files() | files, more)


def _vectors(loop: OurLoop, words: NDArray[np.int32], channels: int, ratio: int) -> _Vectors:
    runs = []
    for channel in range(min(channels, _DISTINCT)):
        scaled = (words * (-1) ** channel * (1 - channel / (_DISTINCT + 2))).astype(np.int32)
        scaled[:, 0] = scaled[:, 0] & ~1 | words[:, 0] & 1  # the triggers are common to all
        runs.append(loop.run(scaled))
    runs = [runs[channel % _DISTINCT] for channel in range(channels)]
    names: list[str] = [name for name in ("code", "unsure") if name in runs[0].expected]
    results = {name: np.array([run.expected[name] for run in runs], np.int64).T for name in names}
    frames = len(results["code"])
    overloads = [
        np.array(run.ports["overload"])[np.flatnonzero(run.ports["raw_valid"])] for run in runs
    ]
    results["overload"] = np.array(
        [o[: frames * ratio].reshape(frames, -1).max(1) for o in overloads]
    ).T
    return _Vectors([run.ports for run in runs], results)


def _first_code(converters: Converters, drives: dict[str, Series]) -> int:
    """The first clock with `code_valid`."""
    inputs = [drives.get(p.name, Series([0])).values for p in ports_of(converters) if not p.output]
    steps, clock = stepper(converters), 0
    while not steps.send(tuple(values[min(clock, len(values) - 1)] for values in inputs))[-1]:
        clock += 1
    return clock


def _sharing(lanes: list[int]) -> str:
    if max(lanes, default=1) == 1:
        return "Each has its own decimator." * (len(lanes) > 1)
    return f"They share {len(lanes)} decimator(s), up to {max(lanes)} channels to each."


def _crossing(sclk_ns: float) -> list[str]:
    return [
        "",
        "# The SPI clock is unrelated to clk. Put in the fastest that you will use.",
        f"set sclk_period {sclk_ns:.3f}",
        "create_clock -name sclk -period $sclk_period [get_ports sclk]",
        "set sclk_delay [expr {0.2 * $sclk_period}]",
        "set_input_delay -clock sclk -clock_fall $sclk_delay [get_ports {mosi cs_n}]",
        "set_output_delay -clock sclk $sclk_delay [get_ports miso]",
        "",
        "# What crosses: Gray-coded counts and `run`, through two flip-flops; the FIFO's words,",
        "# which are written before their count; the settings, which change only while the",
        "# converters are in reset; and the reset. These paths are bounded and not false, so that",
        "# the bits of a count stay together, and a word is there before its count.",
        "set to_sclk [expr {min($period, $sclk_period)}]",
        "set to_clk [expr {min($period, 8 * $sclk_period)}]",
        "set_max_delay -ignore_clock_latency -from [get_clocks clk] -to [get_clocks sclk] $to_sclk",
        "set_max_delay -ignore_clock_latency -from [get_clocks sclk] -to [get_clocks clk] $to_clk",
        "set_false_path -hold -from [get_clocks clk] -to [get_clocks sclk]",
        "set_false_path -hold -from [get_clocks sclk] -to [get_clocks clk]",
    ]


def _readout_sections(plan: ReadoutMap, name: str, least: float) -> Iterator[str]:
    size = plan.word_bytes
    yield "## SPI readout"
    yield (
        "Mode 0 or 3, top bit first. A transfer is a command byte, `address << 1 | write`, then a "
        f"reply, then the reply's CRC-16 (polynomial {CRC_POLYNOMIAL:#x}, from {CRC_START:#x}). "
        "Another command may follow at once. A transfer that is cut short changes nothing. The "
        "flip-flops on `sclk` are reset asynchronously, by `rst` through a flip-flop, and most by "
        "`cs_n` too: keep `cs_n` high until two clocks after `rst`."
    )
    yield (
        f"Address 0 gives the oldest of up to {plan.depth} waiting frames, in {plan.frame_bytes} "
        f"bytes. To keep up, `sclk` must average {format_quantity(least, 'Hz', 4)} or more."
    )
    status = " ".join(f"Bit {n}, {k}: {doc}" for n, (k, doc) in enumerate(FRAME_STATUS.items()))
    flags = ", ".join(f"bit {bit} {flag}" for bit, flag in enumerate(FLAGS) if bit)
    yield table(
        ("Bytes", "Holds"),
        [
            ("0", "Zero, while the command comes in"),
            ("1", f"{status} Bits 4 to 7: the version, {VERSION}."),
            ("2, 3", "The frame's number since the start, which counts lost frames too"),
            (
                f"4 to {plan.frame_bytes - 3}",
                f"{size} bytes for each channel from 0 up: the code in the top {plan.code_bits} "
                f"bits, and flags in the low {FLAG_BITS} ({flags}; the others are zero)",
            ),
            (f"{plan.frame_bytes - 2}, {plan.frame_bytes - 1}", "The CRC"),
        ],
    )
    yield (
        f"Any other address gives a register in 32 bits, in {plan.register_bytes} bytes. For a "
        f"write, the new value goes in meanwhile. `{name}.h` has all of this in C."
    )
    yield table(
        ("Address", "Register", "Bits", "After reset", "Description"),
        (
            (
                str(address),
                f"`{r.name}`",
                f"{r.bits}{', signed' * r.signed}{', read only' * (not r.writable)}",
                f"{r.value:#x}" if r.value > 0xFFFF else str(r.value),
                r.doc,
            )
            for address, r in plan.registers.items()
        ),
    )
