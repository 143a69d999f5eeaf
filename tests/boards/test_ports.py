"""Finding and opening a port. Every port here is a mock or a pseudo-terminal of the test's own."""

import errno
import os
import random
from contextlib import closing
from types import SimpleNamespace

import pytest
import serial
from serial.tools import list_ports

from neuroadc.base.errors import LinkError
from neuroadc.boards import protocol
from neuroadc.boards.host import connection
from neuroadc.boards.host.connection import Connection
from neuroadc.boards.host.serial_port import SerialPort, find_port

posix = pytest.mark.skipif(os.name != "posix", reason="needs pseudo-terminals")


def usb(device, vid, pid, location, number=None):
    return SimpleNamespace(device=device, vid=vid, pid=pid, location=location, serial_number=number)


ICEBREAKER = [usb("flash", 0x0403, 0x6010, "1-2:1.0"), usb("uart", 0x0403, 0x6010, "1-2:1.1")]
ULX3S = [usb("ulx3s", 0x0403, 0x6015, "1-3")]
ON_MACOS = [usb(f"cu.usbserial-ib7{n}", 0x0403, 0x6010, "20-2", "ib7") for n in (1, 0)]
ON_WINDOWS = [usb("COM9", 0x0403, 0x6010, None, "IB7B"), usb("COM12", 0x0403, 0x6010, None, "IB7A")]
OTHERS = [usb("built-in", None, None, None), usb("arduino", 0x2341, 0x0043, "1-4:1.0")]


@pytest.fixture(autouse=True)
def attached(monkeypatch):
    ports = list(OTHERS)
    monkeypatch.setattr(list_ports, "comports", lambda: ports)
    return ports


@pytest.fixture
def terminal(monkeypatch):
    """A pseudo-terminal's far end, and its name."""
    monkeypatch.setattr(connection, "SILENCE", 0.2)
    far, near = os.openpty()
    with open(far, "r+b", buffering=0) as file:
        yield file, os.ttyname(near)
    os.close(near)


@pytest.mark.parametrize(
    ("board", "name"),
    [
        (ICEBREAKER, "uart"),
        (ULX3S, "ulx3s"),
        (ON_MACOS, "cu.usbserial-ib71"),
        (ON_WINDOWS, "COM9"),
        (ON_WINDOWS[:1], "COM9"),
    ],
)
def test_one_board_is_found_among_other_ports(attached, board, name):
    attached += board
    assert find_port() == name


def test_with_no_port_the_found_one_is_opened(attached, terminal):
    attached.append(usb(terminal[1], 0x0403, 0x6015, "1-3"))
    with closing(SerialPort()) as port:
        port.send(b"hello")
        assert terminal[0].read(5) == b"hello"


def test_a_link_on_usb_is_taken_before_the_same_boards_programming_chip(attached):
    attached += [*ULX3S, usb("acm", 0x1209, 1, "1-5:1.0", "NEUROADC"), usb("x", 0x1209, 1, "1-6")]
    assert find_port() == "acm"


def test_no_board_is_explained():
    with pytest.raises(LinkError, match=r"no board was found.*--engine rtl"):
        SerialPort()


def test_several_boards_are_listed(attached):
    attached += ICEBREAKER + ULX3S
    with pytest.raises(LinkError, match=r"several.*\(uart, ulx3s\); give --port"):
        SerialPort()


@posix
def test_a_missing_port_lists_the_others(tmp_path):
    with pytest.raises(LinkError, match=r"there is no port .*Ports here: arduino, built-in"):
        SerialPort(str(tmp_path / "ttyUSB9"))


@posix
def test_a_file_is_no_port_and_is_left_whole(tmp_path):
    (path := tmp_path / "notes").write_text("keep")
    for name in (path, tmp_path, "nonsense://"):
        with pytest.raises(LinkError, match="cannot be used as a serial port"):
            SerialPort(str(name))
    assert path.read_text() == "keep"


def test_a_forbidden_port_names_the_group(monkeypatch):
    def refuse(*_, **__):
        raise serial.SerialException(errno.EACCES, "Permission denied")

    monkeypatch.setattr(serial, "serial_for_url", refuse)
    with pytest.raises(LinkError, match="dialout"):
        SerialPort("uart")


@posix
def test_a_pseudo_terminal_that_refuses_the_baud_rate_is_used_anyway(terminal, monkeypatch):
    def as_on_macos(name, baud=9600, **options):
        if baud > 230_400:
            raise OSError(errno.ENOTTY, "Inappropriate ioctl for device")
        return serial.Serial(name, baud, **options)

    monkeypatch.setattr(serial, "serial_for_url", as_on_macos)
    with closing(SerialPort(terminal[1])) as port:
        port.send(b"hello")
        assert terminal[0].read(5) == b"hello"


@posix
def test_a_busy_port_is_refused_and_its_user_loses_nothing(terminal):
    far, name = terminal
    with closing(SerialPort(name)) as first:
        far.write(b"x")
        with pytest.raises(LinkError, match="is busy"):
            SerialPort(name)
        assert first.receive() == b"x"
    SerialPort(name).close()


@posix
def test_a_port_that_takes_nothing_and_says_nothing_is_silent(terminal):
    with closing(SerialPort(terminal[1])) as port:
        port.send(bytes(1 << 20))
        with pytest.raises(LinkError, match="is silent"):
            Connection(port)


@posix
@pytest.mark.parametrize(
    ("says", "message"),
    [
        (b"login: " + random.Random(0).randbytes(900), "not those of a neuroadc bitstream"),
        (protocol.encode_frame(bytes([protocol.RESTART, 0, 0])), "not those of a neuroadc"),
        (protocol.encode_frame(bytes([protocol.RESTART | 99]) + bytes(20)), "link protocol 99"),
    ],
    ids=["another device", "a loop-back", "another version"],
)
def test_what_is_not_our_bitstream_is_named(terminal, says, message):
    with closing(SerialPort(terminal[1])) as port:
        terminal[0].write(says)
        with pytest.raises(LinkError, match=f"{message}.*build_bitstream"):
            Connection(port)


@posix
def test_an_unplugged_port_is_named_whether_reading_or_writing(terminal):
    with closing(SerialPort(terminal[1])) as port:
        terminal[0].close()
        for use in (port.receive, lambda: port.send(b"x")):
            with pytest.raises(LinkError, match="unplugged"):
                use()


@posix
def test_writes_may_block_and_all_that_is_sent_arrives_in_order(terminal):
    """With `write_timeout=0`, pyserial on Windows starts a write over one that is pending."""
    data, heard = random.Random(0).randbytes(200_000), b""
    with closing(SerialPort(terminal[1])) as port:
        assert port._serial.write_timeout is None
        for start in range(0, len(data), 1000):
            port.send(data[start : start + 1000])
        assert port.receive(wait=False) == b""
        while len(heard) < len(data):
            heard += terminal[0].read(4096)
    assert heard == data
