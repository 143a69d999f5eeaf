"""A run on the instrument: check its identity, load the dies, stream in and out."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.analog_models.loadables import Loadables
from neuroadc.analog_models.tone import ToneWords
from neuroadc.base.errors import LinkError
from neuroadc.boards import protocol
from neuroadc.boards.gateware.instrument import Controls
from neuroadc.boards.gateware.lane import describe
from neuroadc.boards.gateware.lane_ports import output_bytes
from neuroadc.boards.gateware.pins import LOST
from neuroadc.boards.gateware.registers import register_map, write_records
from neuroadc.boards.host.connection import Connection, Port
from neuroadc.frontends.setup import Setup


class Output(NamedTuple):
    """Codes and flags, samples × channels."""

    codes: NDArray[np.int32]
    flags: NDArray[np.uint8]


class Pace(NamedTuple):
    """For a run that is read as it happens, in output samples."""

    #: How many are given at once.
    block: int
    #: How far the board may be ahead of those that have been given.
    lead: int


class Driver:
    """One run on the board behind `port`. `rebuild` is the command that makes its bitstream."""

    def __init__(self, port: Port, setup: Setup, rebuild: str) -> None:
        self._setup = setup
        structure, loadables = describe(setup.frontend)
        self.connection = Connection(port)
        self._received = bytearray()
        while len(self._received) < protocol.IDENTITY.size:
            self._received += self.connection.exchange()
        found, self._lanes, last_slot, self.features = protocol.IDENTITY.unpack_from(self._received)
        del self._received[: protocol.IDENTITY.size]
        self._capacity = self._lanes * (last_slot + 1)
        if found != structure:
            raise LinkError(
                f"the bitstream on {port.name} was built from another design (structure "
                f"{found.hex()}, not {structure.hex()}); rebuild it: {rebuild}"
            )
        if setup.channels[-1] >= self._capacity:
            raise LinkError(
                f"the bitstream on {port.name} has {self._capacity} channel(s), and this run needs "
                f"{setup.channels[-1] + 1}; pick fewer with --channel, or rebuild it: {rebuild}"
            )
        self._load(loadables)

    def run(
        self,
        stimulus: ToneWords | Iterator[NDArray[np.int32]],
        count: int,
        pace: Pace | None = None,
    ) -> Iterator[Output]:
        """`count` output samples.

        `stimulus` sets the board's tone generator, or gives words, samples × channels × inputs.
        """
        setup, connection = self._setup, self.connection
        generated = isinstance(stimulus, ToneWords)
        tone = stimulus if isinstance(stimulus, ToneWords) else ToneWords(0, 0, 0)
        controls = Controls()
        settings = {**tone._asdict(), "streamed": not generated, "raw": setup.raw}
        connection.write(write_records(controls.loadables, settings, protocol.INSTRUMENT))
        connection.write(protocol.write_record(protocol.INSTRUMENT, 0, controls.start_address, 0))
        words = None if isinstance(stimulus, ToneWords) else _as_bytes(stimulus)
        row = output_bytes(setup) * len(setup.channels)
        inputs = len(setup.channels) * len(setup.frontend.spec.input_lsbs)
        bytes_in_per_row = inputs * INPUT_BITS // 8 * setup.ratio / setup.interpolation
        total, sent = count, 0
        while count:
            least = min(pace.block if pace else 1, count)
            allowed = (total - count + least + pace.lead) * bytes_in_per_row if pace else math.inf
            while words and connection.queued < protocol.WINDOW and sent < allowed:
                connection.write(data := next(words))
                sent += len(data)
            held = len(self._received) // row
            if not pace or held < least + pace.lead:
                self._received += connection.exchange(wait=held < least)
            if (held := len(self._received) // row) >= least:
                rows = least if pace else min(held, count)
                codes, flags = self._decode(bytes(self._received[: rows * row]), rows)
                if setup.frontend.on_pins and (flags & LOST).any():
                    good = int(np.flatnonzero(flags & LOST)[0])
                    yield Output(codes[:good], flags[:good])
                    raise LinkError(
                        f"overrun: samples were lost after the first {total - count + good} "
                        f"({(total - count + good) / setup.rate:.6g} s), since a real modulator "
                        "cannot wait for the link; capture without --raw, or keep the host awake"
                    )
                yield Output(codes, flags)
                del self._received[: rows * row]
                count -= rows

    def close(self) -> None:
        """Stop the board, if it can still be reached."""
        with suppress(LinkError):
            self.connection.close()

    def _load(self, loadables: Loadables) -> None:
        setup, write = self._setup, self.connection.write
        write(write_records(loadables, setup.loads(0), protocol.ALL_LANES))
        active = next(at for at, item in register_map(loadables) if item.name == "active")
        indices = {channel: index for index, channel in enumerate(setup.channels)}
        for channel in range(self._capacity):
            slot, lane = divmod(channel, self._lanes)
            if channel in indices:
                loads = {**setup.loads(indices[channel]), "active": 1}
                write(write_records(loadables, loads, lane, slot))
            else:
                write(protocol.write_record(lane, slot, active, 0))

    def _decode(self, data: bytes, rows: int) -> Output:
        size, flag_bits = output_bytes(self._setup), self._setup.flag_bits
        padded = np.zeros((len(data) // size, 4), dtype=np.uint8)
        padded[:, 4 - size :] = np.frombuffer(data, dtype=np.uint8).reshape(-1, size)
        words = padded.view("<i4").reshape(rows, -1) >> 8 * (4 - size)
        flags = words & ((1 << flag_bits) - 1)
        return Output((words >> flag_bits).astype(np.int32), flags.astype(np.uint8))


def _as_bytes(blocks: Iterator[NDArray[np.int32]]) -> Iterator[bytes]:
    """The words as the link carries them; then zeros, to push the last codes out of the filters."""
    for block in blocks:
        octets = np.ascontiguousarray(block, dtype="<i4").reshape(-1, 1).view(np.uint8)
        yield octets[:, : INPUT_BITS // 8].tobytes()
    while True:
        yield bytes(protocol.MAX_PAYLOAD)
