"""Choosing a clock and a layout for a board, and what speed they give."""

import math
from bisect import bisect_right

from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.analog_models.tone import TONE_CLOCKS
from neuroadc.base.errors import DesignError
from neuroadc.boards import protocol
from neuroadc.boards.flow.room import Room
from neuroadc.boards.gateware.lane_ports import Layout, output_bytes
from neuroadc.boards.gateware.pins import LEAST_DIVISION
from neuroadc.boards.table import Board
from neuroadc.frontends.frontend import Frontend
from neuroadc.frontends.setup import Setup

#: The part of a frame that is payload: the rest is its header, its CRC, escapes and flags.
_PAYLOAD = protocol.MAX_PAYLOAD / (
    (protocol.MAX_PAYLOAD + protocol.UP_HEADER.size + protocol.CRC_BYTES) * (1 + 2 / 256) + 2
)
#: Bytes of payload a second. A UART carries this each way, at ten bits a byte. For USB it is both
#: ways together, from an estimate of 1 MB/s in bulk packets, of which acknowledgements take some.
LINK_BYTES = {"uart": protocol.BAUD / 10 * _PAYLOAD, "usb": 1e6 * _PAYLOAD * (1 - 32 / 2048)}
#: The slots that a lane needs for a board's `pipelined_clocks`.
_PIPELINED = 8
#: More lanes are taken up to this share of each resource, since that is an estimate; and up to this
#: share of the logic cells, above which they are too slow to route.
_SURE, _ROUTABLE = 0.95, 0.8


def _input_bytes(frontend: Frontend) -> int:
    return len(frontend.spec.input_lsbs) * INPUT_BITS // 8


def realtime_factor(frontend: Frontend, layout: Layout, stands_in: bool = False) -> float:
    """Emulated seconds per second, with the tone generator in and every channel's codes out.

    It counts the clocks lost in handing over words, but not the link. A stand-in must also keep
    its pace on streamed input.
    """
    if frontend.on_pins:
        return 1.0
    setup, spec = Setup(frontend), frontend.spec
    stepping = spec.rate * frontend.emulator_clocks * layout.slots
    each_turn = layout.lanes * output_bytes(setup) + 2 * layout.distance
    handing_over = setup.rate * layout.slots * each_turn
    if stands_in:
        handing_over += setup.rate * (protocol.TRAILER.itemsize + 1)
    if stands_in and layout.slots > 1:  # then no word is fetched ahead; a byte takes two clocks
        handing_over += setup.word_rate * layout.slots * 2 * layout.lanes * _input_bytes(frontend)
    # The generator makes its next word only once the last slot has taken the present one.
    generating = setup.word_rate * (TONE_CLOCKS + layout.slots + bool(layout.distance))
    return layout.clock / (max(stepping, generating) + handing_over)


def link_factor(setup: Setup, channels: int, link: str, stands_in: bool, streamed: bool) -> float:
    """The speed that the link allows a run, against real time."""
    up = setup.rate * (channels * output_bytes(setup) + stands_in * protocol.TRAILER.itemsize)
    down = streamed * setup.word_rate * channels * _input_bytes(setup.frontend)
    return LINK_BYTES[link] / (up + down if link == "usb" else max(up, down))


def plan_layout(
    frontend: Frontend,
    board: Board,
    lanes: int | None = None,
    clock: float | None = None,
    link: str = "uart",
    stands_in: bool = False,
    channels: int | None = None,
    room: Room | None = None,
) -> Layout:
    """The slowest clock, then the fewest lanes, that fit and reach real time; or the nearest."""
    if link not in board.links:
        raise DesignError(f"{board.name} has no link {link!r}; it has {' and '.join(board.links)}")
    channels = channels or frontend.parameters.channels
    if frontend.on_pins:
        least = LEAST_DIVISION * frontend.spec.rate * frontend.spec.clocks
        return Layout(
            clock or next((c for c in board.clocks if c >= least), board.clocks[-1]), link=link
        )
    fewest = math.ceil(channels / protocol.MAX_SLOTS)
    if lanes is not None and not fewest <= lanes <= min(channels, protocol.MAX_LANES):
        most = min(channels, protocol.MAX_LANES)
        raise DesignError(f"{channels} channel(s) can run on {fewest} to {most} lanes, not {lanes}")
    counts = [lanes] if lanes else range(fewest, max(min(board.lanes, channels), fewest) + 1)
    layouts = [
        Layout(frequency, count, slots, link)
        for frequency in ([clock] if clock else (*board.clocks, *board.pipelined_clocks))
        for count in counts
        for slots in [math.ceil(channels / count)]
        if clock or frequency in board.clocks or (slots >= _PIPELINED and not stands_in)
    ]
    room = room or Room(frontend, board)

    def suits(layout: Layout) -> bool:
        if layout.lanes == counts[0]:
            return True
        full = room.fullness(layout)
        return max(full.values()) <= _SURE and full["logic_cells"] <= _ROUTABLE

    def speed(layout: Layout) -> float:
        return realtime_factor(frontend, layout, stands_in)

    if found := next((each for each in layouts if speed(each) >= 1 and suits(each)), None):
        return found
    layouts = [each for each in layouts if suits(each)]
    if stands_in:
        raise DesignError(
            f"to stand in for the chip, a board must keep its pace, and {board.name} reaches "
            f"{max(map(speed, layouts)):.3g} × real time. Reduce `channels` or `rate`, or raise "
            "--clock or --lanes"
        )
    # Real time is out of reach, so keep to the clock that is surest to meet timing.
    return max((each for each in layouts if each.clock == layouts[0].clock), key=speed)


def most_channels(frontend: Frontend, board: Board, room: Room) -> int:
    """About how many channels `board` holds, at whatever speed; and no more than the design has."""

    def fullness(channels: int) -> float:
        layout = plan_layout(frontend, board, channels=channels, room=room)
        return max(room.fullness(layout).values())

    return bisect_right(range(1, frontend.parameters.channels + 1), 1.0, key=fullness)
