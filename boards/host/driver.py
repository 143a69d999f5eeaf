"""A run on the instrument: check its identity, load the dies, stream in and out."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from neuroadc.analog_models.artifact import ArtifactWords
from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.analog_models.loadables import Loadables
from neuroadc.analog_models.tone import ToneWords
from neuroadc.base.errors import LinkError
from neuroadc.boards import protocol
from neuroadc.boards.gateware.emulator import Controls
from neuroadc.boards.gateware.lane import describe
from neuroadc.boards.gateware.lane_ports import output_bytes
from neuroadc.boards.gateware.pins import LOST
from neuroadc.boards.gateware.registers import register_map, write_records
from neuroadc.boards.host.connection import Connection, Port, Streams
from neuroadc.frontends.setup import Setup


class Output(NamedTuple):
    """Codes and flags, samples × channels."""

    codes: NDArray[np.int32]
    flags: NDArray[np.uint8]


class News(NamedTuple):
    """What a stand-in says of a block: the words at which pulses were fired; and the samples at
    which it slipped, ignored an edge on its pin, and was held stopped over SPI."""

    fired: Sequence[int] = ()
    slipped: Sequence[int] = ()
    ignored: Sequence[int] = ()
    stopped: Sequence[int] = ()


class Pace(NamedTuple):
    """For a run that is read as it happens, in output samples."""

    #: How many are given at once.
    block: int
    #: How far the board may be ahead of those that have been given.
    lead: int


class Driver:
    """One run on the board behind `port`. `rebuild` is the command that makes its bitstream."""

    def __init__(self, port: Port | Streams, setup: Setup, rebuild: str) -> None:
        self._setup = setup
        self.connection = port if isinstance(port, Streams) else Connection(port)
        self._received = bytearray()
        while len(self._received) < protocol.IDENTITY.size:
            self._received += self.connection.exchange()
        found, self._lanes, last_slot, features = protocol.IDENTITY.unpack_from(self._received)
        del self._received[: protocol.IDENTITY.size]
        #: Whether the board has the chip's pins and can keep its pace.
        self.stands_in = bool(features & protocol.STANDS_IN)
        self.link = "usb" if features & protocol.ON_USB else "uart"
        #: Of the block that `run` gave last.
        self.news = News()
        structure, loadables = describe(setup.frontend, self.stands_in)
        rebuild += " --readout spi" * self.stands_in + " --link usb" * (self.link == "usb")
        rebuild += ", with any --set of this run"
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
        *,
        paced: bool = False,
        artifact: ArtifactWords | None = None,
    ) -> Iterator[Output]:
        """`count` output samples.

        `stimulus` sets the board's tone generator, or gives words, samples × channels × inputs.
        A stand-in keeps the chip's rate if `paced`, and adds `artifact` for each edge on its pin.
        """
        setup, connection = self._setup, self.connection
        tone = stimulus if isinstance(stimulus, ToneWords) else None
        controls = Controls(setup.frontend, self.stands_in)
        settings = controls.loads(tone, raw=setup.raw, paced=paced, artifact=artifact)
        connection.write(write_records(controls.loadables, settings, protocol.INSTRUMENT))
        connection.write(protocol.write_record(protocol.INSTRUMENT, 0, controls.start_address, 0))
        words = None if isinstance(stimulus, ToneWords) else _as_bytes(stimulus)
        width = output_bytes(setup) * len(setup.channels)
        row = width + self.stands_in * protocol.TRAILER.itemsize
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
                table = np.frombuffer(bytes(self._received[: rows * row]), np.uint8)
                table = table.reshape(rows, row)
                codes, flags = self._decode(table[:, :width].tobytes(), rows)
                if self.stands_in:
                    self.news = self._read_news(table[:, width:].tobytes(), total - count)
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

    def _read_news(self, data: bytes, start: int) -> News:
        trailers, setup = np.frombuffer(data, protocol.TRAILER), self._setup
        bits = (protocol.FIRED, protocol.SLIPPED, protocol.IGNORED, protocol.STOPPED)
        fired, *others = (start + np.flatnonzero(trailers["news"] & bit) for bit in bits)
        # A trailer has only the low bits of a word's number, which is close to its sample's.
        near = fired * setup.ratio // setup.interpolation
        words = near + (trailers["word"][fired - start] - near).astype(np.int16)
        return News(words.tolist(), *(samples.tolist() for samples in others))

    def _decode(self, data: bytes, rows: int) -> Output:
        size, flag_bits = output_bytes(self._setup), self._setup.flag_bits
        padded = np.zeros((len(data) // size, 4), dtype=np.uint8)
        padded[:, 4 - size :] = np.frombuffer(data, dtype=np.uint8).reshape(-1, size)
        words = padded.view("<i4").reshape(rows, -1) >> 8 * (4 - size)
        flags = words & ((1 << flag_bits) - 1)
        return Output((words >> flag_bits).astype(np.int32), flags.astype(np.uint8))


def word_bytes(words: NDArray[np.int32]) -> bytes:
    """Stimulus words as the link carries them."""
    octets = np.ascontiguousarray(words, dtype="<i4").reshape(-1, 1).view(np.uint8)
    return octets[:, : INPUT_BITS // 8].tobytes()


def _as_bytes(blocks: Iterator[NDArray[np.int32]]) -> Iterator[bytes]:
    """The words; then zeros, to push the last codes out of the filters."""
    yield from map(word_bytes, blocks)
    while True:
        yield bytes(protocol.MAX_PAYLOAD)
