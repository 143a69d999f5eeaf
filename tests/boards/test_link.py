"""Both ends of the link together, with an echo behind the board's."""

import random
from collections import Counter
from contextlib import closing

import pytest
from faulty_line import CLOCK, KINDS, Echo, FaultyLine, awkward_bytes, echo

from neuroadc.base.errors import LinkError
from neuroadc.boards import protocol
from neuroadc.boards.flow.layout import LINK_BYTES
from neuroadc.boards.gateware import framing
from neuroadc.boards.host import connection as host
from neuroadc.boards.host.connection import Connection
from neuroadc.sim.virtual_board.compiled import VirtualBoard, compile_instrument

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("repeatable_link")]


def full(*values):
    return pytest.param(*values, marks=pytest.mark.exhaustive)


@pytest.fixture(scope="module")
def library():
    return compile_instrument(Echo())


@pytest.fixture
def board(library):
    with closing(VirtualBoard(library, CLOCK)) as board:
        yield board


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(host, "SILENCE", 0.3)


def some_bytes(size, seed=0):
    return awkward_bytes(random.Random(seed), size)


@pytest.mark.parametrize("size", [70_000, full(1 << 20)])
def test_a_clean_line_runs_at_full_rate_both_ways(board, size):
    connection = Connection(board)
    echo(connection, random.Random(1).randbytes(size))
    assert connection.retransmissions == 0
    assert size / (board.clocks / CLOCK) > 0.94 * LINK_BYTES["uart"]


def test_full_rings_lose_nothing_and_the_way_up_keeps_the_planned_rate(board):
    connection, size = Connection(board), 2 * protocol.WINDOW
    echo(connection, random.Random(2).randbytes(size), copies=4)
    assert connection.retransmissions == 0
    assert 4 * size / (board.clocks / CLOCK) == pytest.approx(LINK_BYTES["uart"], rel=0.02)


@pytest.mark.parametrize("size", [1, 127, 128, 255, 256, 257])
def test_the_last_few_bytes_come_too(board, size):
    echo(Connection(board), some_bytes(size))


@pytest.mark.parametrize("error", [-0.02, 0.02])
def test_two_percent_of_baud_error_costs_nothing(library, error):
    with closing(VirtualBoard(library, CLOCK, baud_error=error)) as board:
        connection = Connection(board)
        echo(connection, some_bytes(20_000))
    assert connection.retransmissions == 0


@pytest.mark.parametrize("error", [-0.1, -0.035, 0.1])
def test_far_more_baud_error_is_an_error_and_no_wrong_byte(library, error, impatient):
    with closing(VirtualBoard(library, CLOCK, baud_error=error)) as board:
        with pytest.raises(LinkError, match=r"damages|is silent|sends bytes|stopped answering"):
            echo(Connection(board), some_bytes(20_000))


@pytest.mark.parametrize("way", ["down", "up"])
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_fault_is_mended_in_one_round(board, way, kind):
    line = FaultyLine(board, seed=3, ways=[way], kinds=[kind])
    connection = Connection(line)
    line.spacing = 4000
    echo(connection, some_bytes(12_000))
    assert 0 < connection.retransmissions <= line.faults.total()


@pytest.mark.parametrize("wanted", [100, full(20_000)])
def test_seeded_faults_give_no_wrong_byte(board, wanted):
    faults, seed = Counter(), 0
    # One board throughout: each run restarts what the last left.
    while faults.total() < wanted or len(faults) < 2 * len(KINDS):
        assert seed < wanted, f"only {sorted(faults)} were tried"
        rng = random.Random(seed := seed + 1)
        line = FaultyLine(board, seed, rng.choice([700, 2000, 10_000]), rubbish=rng.randrange(600))
        copies = rng.choice([1, 1, 2, 40])
        echo(Connection(line), awkward_bytes(rng, rng.randrange(1, 30_000 // copies)), copies)
        faults += line.faults
    print(f"{faults.total()} faults in {seed} runs")


@pytest.mark.parametrize(("size", "copies"), [(20_000, 5), full(1 << 20, 1), full(200_000, 8)])
def test_a_long_run_on_a_faulty_line_loses_nothing(board, size, copies):
    connection = Connection(FaultyLine(board, seed=5, spacing=8000))
    echo(connection, some_bytes(size), copies)
    assert connection.retransmissions > 5


def test_those_checks_fail_if_the_host_trusts_every_frame(board, monkeypatch):
    def feed(self, data):
        *frames, self._pending = (self._pending + data).split(b"\x7e")
        return [f.replace(b"\x7d\x5e", b"\x7e").replace(b"\x7d\x5d", b"\x7d")[:-4] for f in frames]

    monkeypatch.setattr(protocol.FrameDecoder, "feed", feed)
    line = FaultyLine(board, seed=1, spacing=3000, ways=["up"], kinds=["flip"])
    with pytest.raises(AssertionError, match="wrong bytes"):
        echo(Connection(line), some_bytes(20_000))


@pytest.mark.exhaustive
def test_those_checks_fail_if_the_board_trusts_every_frame(monkeypatch):
    elaborate = framing.Deframer.elaborate

    def trusting(self, platform):
        m = elaborate(self, platform)
        m.d.sync += self.intact.eq(1)
        return m

    monkeypatch.setattr(framing.Deframer, "elaborate", trusting)
    with closing(VirtualBoard(compile_instrument(Echo()), CLOCK)) as board:
        line = FaultyLine(board, seed=1, spacing=3000, ways=["down"], kinds=["flip"])
        with pytest.raises(AssertionError, match="wrong bytes"):
            echo(Connection(line), some_bytes(20_000))


@pytest.mark.parametrize("way", ["down", "up"])
def test_a_hopeless_line_is_called_so(board, way, impatient):
    line = FaultyLine(board, ways=[way], kinds=["flip"])
    connection = Connection(line)
    line.spacing = 15
    with pytest.raises(LinkError, match="damages nearly every frame"):
        echo(connection, some_bytes(600), copies=40)


def test_rubbish_before_the_first_frame_is_passed_over(board):
    connection = Connection(FaultyLine(board, rubbish=5000))
    echo(connection, some_bytes(2000))
    assert connection.retransmissions == 0


def test_a_frame_with_nothing_but_a_true_crc_changes_nothing(board):
    """The CRC of no bytes is four zeros, and stimulus is often zeros."""
    connection = Connection(board)
    for size in range(protocol.DOWN_HEADER.size):
        board.send(protocol.encode_frame(bytes(size)))
    echo(connection, some_bytes(2000))
    assert connection.retransmissions == 0


@pytest.mark.parametrize("seconds", [0.1, full(5)])
def test_a_host_may_pause(board, seconds):
    class Pausing(Connection):
        exchanges = 0

        def exchange(self, wait=True):
            self.exchanges += 1
            if self.exchanges == 20:
                line.pause(seconds)
            return super().exchange()

    line = FaultyLine(board)
    connection = Pausing(line)
    echo(connection, some_bytes(6000), copies=8)
    assert connection.retransmissions == 1


@pytest.mark.parametrize("exchanges", [1, 10, 100])
def test_a_new_host_takes_over_from_one_that_vanished(board, exchanges):
    first = Connection(board)
    first.write(b"\x08" + some_bytes(40_000, seed=1))
    for _ in range(exchanges):
        first.exchange()
    board.send(protocol.encode_frame(bytes(100))[:50])  # it died within a frame
    echo(Connection(board), some_bytes(3000, seed=2))


def test_a_greeting_left_for_another_host_is_not_taken_for_ours(board):
    class Haunted(FaultyLine):
        def send(self, data):
            if not board.clocks:
                (restart,) = protocol.FrameDecoder().feed(data)
                hello = protocol.RESTART | protocol.VERSION
                header = protocol.UP_HEADER.pack(hello, restart[2] * protocol.PAGE, 0, 0, 0)
                self._waiting = protocol.encode_frame(header + b"stale")
            super().send(data)

    echo(Connection(Haunted(board)), some_bytes(2000))


@pytest.mark.parametrize("latency", [3, 40])
def test_a_slow_port_is_waited_for_and_not_flooded(board, latency):
    class Late(FaultyLine):
        sent = 0

        def send(self, data):
            self.sent += len(data)
            super().send(data)

        def receive(self, wait=True):
            delayed.append(super().receive())
            return delayed.pop(0)

    delayed, line = [b""] * latency, Late(board)
    connection = Connection(line)
    echo(connection, some_bytes(5000))
    assert connection.retransmissions == 0
    assert line.sent < 6000


def test_input_keeps_its_rate_behind_the_latency_timer_of_an_ftdi_chip(board):
    class Ftdi(FaultyLine):
        """Holds what it hears until that fills a USB packet, or for 16 ms."""

        def receive(self, wait=True):
            data, until = b"", board.clocks + 0.016 * CLOCK
            while len(data) < 510 and board.clocks < until:
                data += super().receive()
            return data

    connection, size = Connection(Ftdi(board)), 60_000
    started = board.clocks
    connection.write(b"\0" * size)  # until it has a count, the echo takes all and says nothing
    while connection.queued or board.backlog:
        connection.exchange()
    assert size / ((board.clocks - started) / CLOCK) > 0.9 * LINK_BYTES["uart"]


def test_a_second_host_stops_the_first(board):
    connection = Connection(board)
    board.send(protocol.encode_frame(protocol.DOWN_HEADER.pack(protocol.RESTART, 0, 7)))
    with pytest.raises(LinkError, match="another program restarted"):
        echo(connection, some_bytes(2000))


def test_a_board_that_is_reset_stays_silent_until_the_next_run(library, board, impatient):
    line = FaultyLine(board)
    connection = Connection(line)
    echo(connection, some_bytes(100))  # positions and numbers are still close to a fresh board's
    with closing(VirtualBoard(library, CLOCK)) as line.board:
        with pytest.raises(LinkError, match="stopped answering"):
            echo(connection, some_bytes(2000))
        echo(Connection(line), some_bytes(2000))


def test_a_board_that_answers_and_never_moves_is_no_hang(board, monkeypatch):
    monkeypatch.setattr(host, "_STANDSTILL", 0.3)
    connection = Connection(board)
    with pytest.raises(LinkError, match="answers but has stopped"):
        for _ in range(1000):
            connection.exchange()
