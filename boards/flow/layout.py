"""Choosing a clock and a layout for a board, and what speed they give."""

import math

from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.analog_models.tone import TONE_CLOCKS
from neuroadc.base.errors import DesignError
from neuroadc.boards import protocol
from neuroadc.boards.gateware.instrument import Layout
from neuroadc.boards.gateware.lane_ports import output_bytes
from neuroadc.boards.gateware.pins import LEAST_DIVISION
from neuroadc.boards.gateware.sharing import SHALLOW
from neuroadc.boards.table import Board
from neuroadc.frontends.frontend import Frontend
from neuroadc.frontends.setup import Setup

#: Bytes a second that the link carries each way: ten bits a byte, less headers and escapes.
LINK_BYTES = (
    protocol.BAUD
    / 10
    * protocol.MAX_PAYLOAD
    / ((protocol.MAX_PAYLOAD + protocol.UP_HEADER.size + protocol.CRC_BYTES) * (1 + 2 / 256) + 2)
)


def realtime_factor(frontend: Frontend, layout: Layout) -> float:
    """Emulated seconds per second, with the tone generator in and every channel's codes out.

    It counts the clocks lost in handing over words, but not the UART.
    """
    if frontend.on_pins:
        return 1.0
    setup, spec = Setup(frontend), frontend.spec
    stepping = spec.rate * frontend.emulator_clocks * layout.slots
    each_turn = layout.lanes * output_bytes(setup) + (layout.lanes > 1)
    handing_over = setup.rate * layout.slots * each_turn
    # The generator makes its next word only once the last slot has taken the present one.
    generating = setup.word_rate * (TONE_CLOCKS + layout.slots)
    return layout.clock / (max(stepping, generating) + handing_over)


def link_factors(frontend: Frontend, channels: int) -> dict[str, float]:
    """The speed that the UART allows, against real time, for each thing that it can carry."""
    setup = Setup(frontend)
    input_bytes = len(frontend.spec.input_lsbs) * INPUT_BITS // 8
    loads = {
        "output": setup.rate * output_bytes(setup),
        "raw_output": frontend.spec.rate * output_bytes(Setup(frontend, raw=True)),
        "input": setup.word_rate * input_bytes,
    }
    return {name: LINK_BYTES / (load * channels) for name, load in loads.items()}


def plan_layout(
    frontend: Frontend, board: Board, lanes: int | None = None, clock: float | None = None
) -> Layout:
    """The slowest clock, then the fewest lanes, that reach real time; or else the nearest to it."""
    channels = frontend.parameters.channels
    if frontend.on_pins:
        least = LEAST_DIVISION * frontend.spec.rate * frontend.spec.clocks
        return Layout(clock or next((c for c in board.clocks if c >= least), board.clocks[-1]))
    fewest = math.ceil(channels / protocol.MAX_SLOTS)
    if lanes is not None and not fewest <= lanes <= min(channels, protocol.MAX_LANES):
        most = min(channels, protocol.MAX_LANES)
        raise DesignError(f"{channels} channel(s) can run on {fewest} to {most} lanes, not {lanes}")
    counts = [lanes] if lanes else range(fewest, max(min(board.lanes, channels), fewest) + 1)
    layouts = [
        Layout(frequency, count, math.ceil(channels / count))
        for frequency in ([clock] if clock else board.clocks)
        for count in counts
        if lanes or count <= max(board.deep_lanes, fewest) or channels <= SHALLOW * count
    ]
    for layout in layouts:
        if realtime_factor(frontend, layout) >= 1:
            return layout
    # Real time is out of reach, so keep to the clock that is surest to meet timing.
    slow = [layout for layout in layouts if layout.clock == layouts[0].clock]
    return max(slow, key=lambda layout: realtime_factor(frontend, layout))
