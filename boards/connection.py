"""The host's end of the link: two byte streams that lose nothing, over a port that may.

Every frame from the board says how far each stream has got. When one shows that something was
lost, the host starts a new round: both sides go back to the last byte that the other has. Frames
of an earlier round are still read, but start no other.
"""

import secrets
import time
from collections import deque
from typing import Protocol

from boards import protocol
from boards.protocol import MAX_PAYLOAD, POSITIONS, UP_HEADER, WINDOW, UpFrame
from neuroadc_base.errors import LinkError

#: Seconds with no intact frame, and rounds with no new byte, before giving up.
SILENCE = 3.0
_FRUITLESS_ROUNDS = 200
#: Seconds that a board may answer without moving. A large virtual board is slow.
_STANDSTILL = 60.0
#: Bytes on their way at once: enough to cover USB's round trip, and little to send again.
_IN_FLIGHT = 6144
#: Bytes written between two reads, so that the system's input buffer cannot fill meanwhile.
_BURST = 2048


class Port(Protocol):
    """What the host needs of a serial port."""

    name: str

    def send(self, data: bytes) -> None:
        """Queue all of `data`."""

    def receive(self) -> bytes:
        """What has come, after waiting some milliseconds if that is nothing."""


class Connection:
    """Restarts the board on `port`. Then `write` queues bytes, and `exchange` moves them."""

    def __init__(self, port: Port) -> None:
        self._port, self._decoder = port, protocol.FrameDecoder()
        #: Times that the emulation waited for the link, and that the link had to go back.
        self.stalls = self.retransmissions = 0
        self._queue = bytearray()
        self._flight: deque[tuple[int, bytes]] = deque()  # sent, and not yet known to be received
        self._again: deque[tuple[int, bytes]] = deque()  # those of them to send again
        # Positions are kept unwrapped. Down: framed by us, received and consumed by the board.
        self._framed = self._received = self._consumed = 0
        self._expected = self._acknowledged = 0
        self._round = self._fruitless = 0
        self._inbox = bytearray()
        self._silent = self._still = 0.0
        self._must_speak, self._noise = False, 0
        self._restart()

    @property
    def queued(self) -> int:
        """Bytes that `write` has taken and that are not yet on their way."""
        return len(self._queue)

    def write(self, data: bytes) -> None:
        """Add to the down stream."""
        self._queue += data

    def exchange(self) -> bytes:
        """Send what the board has room for, and return the up stream's next bytes, if any."""
        self._transmit()
        before = (self._expected, self._consumed)
        frames = self._listen()
        for frame in frames:
            self._absorb(frame)
        if (self._expected, self._consumed) != before:
            self._still, self._fruitless = 0.0, 0
        if self._fruitless > _FRUITLESS_ROUNDS:
            raise LinkError(
                f"the line to {self._port.name} damages nearly every frame; try another cable"
            )
        if self._still > _STANDSTILL:
            raise LinkError(f"the board on {self._port.name} answers but has stopped; run again")
        self._must_speak |= not frames or self._expected - self._acknowledged >= WINDOW // 8
        data, self._inbox = bytes(self._inbox), bytearray()
        return data

    def close(self) -> None:
        """Ask the board to stop. The next run restarts it anyway, so this need not arrive."""
        self._send_frame(protocol.RESTART, 0)

    def _restart(self) -> None:
        # The line keeps its order, so all that follows the answer to our last restart is fresh.
        # Each try waits twice as long, in case answers are slow rather than lost.
        patience = 2
        while True:
            self._expected = (self._expected + 1 + secrets.randbelow(POSITIONS - 1)) % POSITIONS
            self._send_frame(protocol.RESTART, 0)
            for _ in range(patience):
                frames = self._listen(greeting=True)
                for index, frame in enumerate(frames):
                    if frame.kind & protocol.RESTART and frame.position == self._expected:
                        self._check_version(frame.kind & ~protocol.RESTART)
                        self._silent = 0.0
                        for fresh in (frame._replace(kind=0), *frames[index + 1 :]):
                            self._absorb(fresh)
                        return
            patience = min(2 * patience, 32)

    def _check_version(self, version: int) -> None:
        if version != protocol.VERSION:
            raise LinkError(
                f"the bitstream on {self._port.name} speaks link protocol {version}, and this "
                f"neuroadc speaks {protocol.VERSION}; rebuild it: python -m build_bitstream "
                "DESIGN --board BOARD --program"
            )

    def _listen(self, *, greeting: bool = False) -> list[UpFrame]:
        started = time.monotonic()
        data = self._port.receive()
        # A host that was paused has not been listening, so a long wait counts as a short one.
        waited = min(time.monotonic() - started, 0.1)
        frames = [
            UpFrame._make((*UP_HEADER.unpack_from(body), body[UP_HEADER.size :]))
            for body in self._decoder.feed(data)
            if len(body) >= UP_HEADER.size
        ]
        self._still += waited
        if frames and not greeting:
            self._silent, self._noise = 0.0, 0
        else:
            self._silent, self._noise = self._silent + max(waited, 1e-3), self._noise + len(data)
        if self._silent > SILENCE:
            raise LinkError(self._explain_silence(greeting))
        return frames

    def _explain_silence(self, greeting: bool) -> str:
        name = self._port.name
        if not greeting:
            return (
                f"the board on {name} stopped answering; check its cable and power, and run again"
            )
        cure = "load one: python -m build_bitstream DESIGN --board BOARD --program"
        if self._noise:
            return f"{name} sends bytes, but not those of a neuroadc bitstream; {cure}"
        return f"{name} is silent: the wrong port, or a board with no neuroadc bitstream; {cure}"

    def _absorb(self, frame: UpFrame) -> None:
        self._received += (frame.received - self._received) % POSITIONS
        self._consumed += (frame.consumed - self._consumed) % POSITIONS
        self.stalls += (frame.stalls - self.stalls) % POSITIONS
        if frame.kind & protocol.RESTART or self._received > self._framed:
            raise LinkError(f"another program restarted the board on {self._port.name}; run again")
        for frames in (self._flight, self._again):
            while frames and frames[0][0] < self._received:
                frames.popleft()

        known = (self._expected - frame.position) % POSITIONS
        missed = known >= POSITIONS // 2
        if not missed:
            self._inbox += frame.payload[known:]
            self._expected += len(frame.payload[known:])
        if (missed or frame.kind & protocol.GAP) and frame.kind & protocol.ROUND == self._round:
            self._round = (self._round + 1) & protocol.ROUND
            self._again = self._flight.copy()
            self._must_speak = True
            self.retransmissions += 1
            self._fruitless += 1

    def _transmit(self) -> None:
        for _ in range(_BURST // MAX_PAYLOAD):
            if not self._again:
                # The board stores a frame's CRC with its payload, until it has checked it.
                room = self._consumed + WINDOW - 2 * protocol.CRC_BYTES - self._framed
                size = min(len(self._queue), MAX_PAYLOAD)
                if not 0 < size <= min(room, self._received + _IN_FLIGHT - self._framed):
                    break
                self._flight.append((self._framed, bytes(self._queue[:size])))
                self._again.append(self._flight[-1])
                del self._queue[:size]
                self._framed += size
            self._send_frame(self._round, *self._again.popleft())
        if self._must_speak:
            self._send_frame(self._round, self._again[0][0] if self._again else self._framed)

    def _send_frame(self, kind: int, position: int, payload: bytes = b"") -> None:
        header = protocol.DOWN_HEADER.pack(kind, position % POSITIONS, self._expected % POSITIONS)
        self._port.send(protocol.encode_frame(header + payload))
        self._acknowledged, self._must_speak = self._expected, False
