"""The virtual board with no serial line: the emulator's RTL, reached through its two streams."""

import numpy as np
from amaranth.hdl import Module, Signal
from amaranth.lib.memory import Memory

from neuroadc.base.progress import Progress, silent
from neuroadc.boards.gateware.emulator import Emulator
from neuroadc.boards.gateware.lane_ports import Layout
from neuroadc.frontends.frontend import Frontend
from neuroadc.sim.virtual_board.simulator import Simulator

#: Bytes that each `exchange` can move each way; and clocks of a lane that it may take.
_BUFFER = _SLICE = 1 << 15


class DirectBoard:
    """One run's `Streams`. It runs only in `exchange`."""

    name = "the virtual board"
    retransmissions = 0

    def __init__(self, frontend: Frontend, layout: Layout, progress: Progress = silent) -> None:
        progress("Compiling the virtual board (once for each structure)", None)
        m = Module()
        m.submodules.emulator = emulator = Emulator(frontend, layout)
        m.submodules.inbox = inbox = Memory(shape=8, depth=_BUFFER, init=[], attrs={"name": "in"})
        m.submodules.outbox = outbox = Memory(
            shape=8, depth=_BUFFER, init=[], attrs={"name": "out"}
        )
        get, put, shown = inbox.read_port(domain="comb"), outbox.write_port(), outbox.read_port()
        offered, taken, made = (Signal(range(_BUFFER + 1)) for _ in range(3))
        clocks, down, up = Signal(63), emulator.down, emulator.up
        m.d.comb += [get.addr.eq(taken), down.payload.eq(get.data), down.valid.eq(taken != offered)]
        m.d.comb += [
            put.addr.eq(made),
            put.data.eq(up.payload),
            put.en.eq(up.valid),
            up.ready.eq(1),
        ]
        moves = down.valid & down.ready
        m.d.sync += [taken.eq(taken + moves), made.eq(made + up.valid), clocks.eq(clocks + 1)]
        # The host is asked for more as soon as its last byte is taken, so that no clock is idle.
        stop, watched = moves & (taken + 1 == offered), [made, clocks, emulator.stalls, shown.data]
        self._simulator = simulator = Simulator(m, stop, [offered], watched, emulator.parts)
        self._offered, self._taken, self._made, self._clocks, self._stalls = map(
            simulator.register, (offered, taken, made, clocks, emulator.stalls)
        )
        self._inbox, self._outbox = simulator.bytes_of("in"), simulator.bytes_of("out")
        self._queue, self._slice = bytearray(), _SLICE // layout.lanes

    @property
    def queued(self) -> int:
        """Bytes that `write` has taken and the emulator has not."""
        return len(self._queue)

    @property
    def clocks(self) -> int:
        """Clocks run so far."""
        return int(self._clocks[0])

    @property
    def stalls(self) -> int:
        """Times that the emulation waited for input."""
        return int(self._stalls[0])

    def write(self, data: bytes) -> None:
        """Add to the down stream."""
        self._queue += data

    def exchange(self, wait: bool = True) -> bytes:
        """Run for a moment, and return the up stream's next bytes."""
        count = min(len(self._queue), _BUFFER)
        self._inbox[:count] = np.frombuffer(self._queue[:count], np.uint8)
        self._offered[0], self._taken[0], self._made[0] = count, 0, 0
        self._simulator.run(self._slice)
        del self._queue[: self._taken[0]]
        return self._outbox[: self._made[0]].tobytes()

    def close(self) -> None:
        """There is nothing to stop."""
