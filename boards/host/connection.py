"""The host's end of the link: two byte streams that lose nothing, over a port that may.

Every frame from the board says how far each stream has got. When one shows that something was
lost, the host starts a new round: whoever sent it goes back to what the other has. Frames of the
round before are still read, but start no other.
"""

import random
import time
from collections import deque
from itertools import cycle
from typing import Protocol, runtime_checkable

from neuroadc.base.errors import LinkError
from neuroadc.boards import protocol
from neuroadc.boards.protocol import MAX_PAYLOAD, PAGE, POSITIONS, UP_HEADER, WINDOW, UpFrame

#: Seconds with no intact frame, and rounds with no new byte, before giving up.
SILENCE = 3.0
_FRUITLESS_ROUNDS = 200
#: Seconds that a board may answer without moving. A large virtual board is slow.
_STANDSTILL = 60.0
#: Frames on their way at once: enough to cover USB's round trip, and little to send again.
_IN_FLIGHT = 24
#: Empty reads between two polls, and reads spent waiting for one greeting, at the most.
_POLL_EVERY, _PATIENCE = 8, 128


class Port(Protocol):
    """What the host needs of a serial port."""

    name: str

    def send(self, data: bytes) -> None:
        """Queue all of `data`."""

    def receive(self, wait: bool = True) -> bytes:
        """What has come; with `wait`, after some milliseconds if that is nothing."""


@runtime_checkable
class Streams(Protocol):
    """The two byte streams of one run, as a `Connection` gives them."""

    name: str
    retransmissions: int

    @property
    def stalls(self) -> int:
        """Times that the emulation waited for them."""

    @property
    def queued(self) -> int:
        """Bytes that `write` has taken and that are not yet on their way."""

    def write(self, data: bytes) -> None:
        """Add to the down stream."""

    def exchange(self, wait: bool = True) -> bytes:
        """Move bytes, and return the up stream's next ones, if any."""

    def close(self) -> None:
        """End the run."""


class Connection:
    """Restarts the board on `port`. Then `write` queues bytes, and `exchange` moves them."""

    def __init__(self, port: Port) -> None:
        self.name, self._port, self._decoder = port.name, port, protocol.FrameDecoder()
        #: Times that the emulation waited for the link, and that the link had to go back.
        self.stalls = self.retransmissions = 0
        self._queue = bytearray()
        # Counts are kept unwrapped. Down: `_flight` holds the payloads from frame `_wanted` on,
        # `_next` is the frame to send, and `_framed` and `_consumed` count bytes.
        self._flight: deque[bytes] = deque()
        self._wanted = self._next = self._framed = self._consumed = 0
        self._expected = self._acknowledged = 0
        self._round = self._fruitless = 0
        self._inbox = bytearray()
        self._silent = self._still = 0.0
        self._noise = self._empty_reads = 0
        self._must_speak = self._heard = False
        self._restart()

    @property
    def queued(self) -> int:
        """Bytes that `write` has taken and that are not yet on their way."""
        return len(self._queue)

    @property
    def unconfirmed(self) -> int:
        """Bytes that `write` has taken and that the board is not yet known to have."""
        return len(self._queue) + sum(map(len, self._flight))

    def write(self, data: bytes) -> None:
        """Add to the down stream."""
        self._queue += data

    def exchange(self, wait: bool = True) -> bytes:
        """Send what the board has room for, and return the up stream's next bytes, if any."""
        self._transmit()
        before = (self._expected, self._wanted, self._consumed)
        for frame in self._listen(wait):
            self._absorb(frame)
        if (self._expected, self._wanted, self._consumed) != before:
            self._still, self._fruitless = 0.0, 0
        if self._fruitless > _FRUITLESS_ROUNDS:
            raise LinkError(self._explain_damage())
        # Polls thin out while nothing comes, or they would pile up before a slow virtual board.
        idle = self._empty_reads
        poll = idle in (1, 2, 4) or (idle > 0 and idle % _POLL_EVERY == 0)
        self._must_speak |= poll or self._expected - self._acknowledged >= WINDOW // 8
        data, self._inbox = bytes(self._inbox), bytearray()
        return data

    def close(self) -> None:
        """Ask the board to stop. The next run restarts it anyway, so this need not arrive."""
        self._send_frame(protocol.RESTART)

    def _restart(self) -> None:
        # The line keeps its order, so all that follows the answer to our last restart is fresh.
        # An answer to an earlier host may name the same page by chance, so it takes two.
        pages = cycle(random.SystemRandom().sample(range(POSITIONS // PAGE), POSITIONS // PAGE))
        patience, answers = 2, 0
        while answers < 2:
            self._expected = next(pages) * PAGE
            self._send_frame(protocol.RESTART)
            if fresh := self._await_greeting(patience):
                answers += 1
            else:  # wait twice as long, in case answers are slow rather than lost
                patience = min(2 * patience, _PATIENCE)
        for frame in fresh:
            self._absorb(frame)

    def _await_greeting(self, patience: int) -> list[UpFrame]:
        """The answer to the last restart and the frames after it, or none."""
        for _ in range(patience):
            frames = self._listen()
            for index, frame in enumerate(frames):
                if frame.kind & protocol.RESTART:
                    self._check_version(frame.kind & ~protocol.RESTART)
                    if frame.position == self._expected:
                        return [frame._replace(kind=0), *frames[index + 1 :]]
        return []

    def _check_version(self, version: int) -> None:
        if version != protocol.VERSION:
            raise LinkError(
                f"the bitstream on {self._port.name} speaks link protocol {version}, and this "
                f"neuroadc speaks {protocol.VERSION}; rebuild it: python -m build_bitstream "
                "DESIGN --board BOARD --program"
            )

    def _listen(self, wait: bool = True) -> list[UpFrame]:
        started = time.monotonic()
        data = self._port.receive(wait)
        # A host that was paused has not been listening, so a long wait counts as a short one.
        waited = min(max(time.monotonic() - started, 1e-3), 0.1)
        frames = [
            UpFrame._make((*UP_HEADER.unpack_from(body), body[UP_HEADER.size :]))
            for body in self._decoder.feed(data)
            if len(body) >= UP_HEADER.size
        ]
        self._still += waited
        self._empty_reads = 0 if data else self._empty_reads + 1
        if frames:
            self._silent, self._noise, self._heard = 0.0, 0, True
        else:
            self._silent, self._noise = self._silent + waited, self._noise + len(data)
        if self._silent > SILENCE:
            raise LinkError(self._explain_silence())
        if self._still > _STANDSTILL:
            raise LinkError(f"the board on {self._port.name} answers but has stopped; run again")
        return frames

    def _explain_silence(self) -> str:
        name = self._port.name
        if self._heard and self._noise > protocol.LONGEST_FRAME:
            return self._explain_damage()
        if self._heard:
            return (
                f"the board on {name} stopped answering; check its cable and power, and run again"
            )
        cure = "load one: python -m build_bitstream DESIGN --board BOARD --program"
        if self._noise:
            return f"{name} sends bytes, but not those of a neuroadc bitstream; {cure}"
        return f"{name} is silent: the wrong port, or a board with no neuroadc bitstream; {cure}"

    def _explain_damage(self) -> str:
        return f"the line to {self._port.name} damages nearly every frame; try another cable"

    def _absorb(self, frame: UpFrame) -> None:
        arrived = (frame.wanted - self._wanted) % 256
        if frame.kind & protocol.RESTART or arrived > len(self._flight):
            raise LinkError(f"another program restarted the board on {self._port.name}; run again")
        for _ in range(arrived):
            self._flight.popleft()
        self._wanted += arrived
        self._next = max(self._next, self._wanted)
        self._consumed += (frame.consumed * PAGE - self._consumed) % WINDOW
        self.stalls += (frame.stalls - self.stalls) % 256

        known = (self._expected - frame.position) % POSITIONS
        missed, gap = known >= POSITIONS // 2, frame.kind & protocol.GAP
        if not missed:
            self._inbox += frame.payload[known:]
            self._expected += len(frame.payload[known:])
        if (missed or gap) and frame.kind & protocol.ROUND == self._round:
            self._round ^= protocol.ROUND
            if gap:  # otherwise the frames on their way will arrive, and copies would be gaps
                self._next = self._wanted
            self._must_speak = True
            self.retransmissions += 1
            self._fruitless += 1

    def _transmit(self) -> None:
        # All that may go goes at once: the answer can take an FTDI chip's 16 ms.
        while self._next < self._wanted + len(self._flight) or self._frame_more():
            self._send_frame(self._round, self._flight[self._next - self._wanted])
            self._next += 1
        if self._must_speak:
            self._send_frame(self._round)

    def _frame_more(self) -> bool:
        # The board keeps a page free, and stores a frame's CRC with its payload.
        room = self._consumed + WINDOW - PAGE - 2 * protocol.CRC_BYTES - self._framed
        size = min(len(self._queue), MAX_PAYLOAD)
        if not 0 < size <= room or len(self._flight) == _IN_FLIGHT:
            return False
        self._flight.append(bytes(self._queue[:size]))
        del self._queue[:size]
        self._framed += size
        return True

    def _send_frame(self, kind: int, payload: bytes = b"") -> None:
        header = protocol.DOWN_HEADER.pack(kind, self._next % 256, self._expected // PAGE % 256)
        self._port.send(protocol.encode_frame(header + payload))
        self._acknowledged, self._must_speak = self._expected, False
