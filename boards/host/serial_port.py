"""A real serial port, with each way that it can fail put into words."""

import errno
import re
import select
from contextlib import suppress
from typing import Any

import serial
from serial.tools import list_ports

from neuroadc.base.errors import LinkError
from neuroadc.boards.protocol import BAUD
from neuroadc.boards.table import BOARDS


def find_port() -> str:
    """The UART of the one attached board."""
    found = []
    for port in list_ports.comports():
        # An FT2232H shows two ports, and the first is for programming.
        interface = re.search(r":\w+\.(\d+)$", port.location or "")
        number = int(interface[1]) if interface else None
        for vendor, product, wanted in {board.usb for board in BOARDS.values()}:
            if (port.vid, port.pid) == (vendor, product) and number in (None, wanted):
                found.append(port.device)
    if not found:
        raise LinkError(
            "no board was found on USB; plug one in or give --port. With no board, use "
            "--engine rtl, or `neuroadc virtual-board`"
        )
    if len(found) > 1:
        raise LinkError(f"several ports may be the board ({', '.join(sorted(found))}); give --port")
    return found[0]


def _open(name: str) -> Any:
    options = {"timeout": 0.02, "write_timeout": 0, "exclusive": True}
    try:
        return serial.serial_for_url(name, BAUD, **options)
    except OSError as error:
        if error.errno != errno.ENOTTY:
            raise
    # On macOS a virtual board's pseudo-terminal refuses high rates; it has no use for any.
    return serial.serial_for_url(name, **options)


class SerialPort:
    """A `neuroadc.boards.host.connection.Port` on a device name or a pyserial URL."""

    def __init__(self, name: str | None = None) -> None:
        self.name = name or find_port()
        try:
            self._serial = _open(self.name)
        except Exception as error:  # pyserial lets termios.error and others through
            raise LinkError(self._explain(error)) from None
        self._unsent = b""
        with suppress(AttributeError, OSError, ValueError, NotImplementedError):
            self._serial.set_low_latency_mode(True)  # an FTDI chip holds short packets for 16 ms

    def send(self, data: bytes) -> None:
        """Queue `data`. It never blocks, so that a port which takes nothing shows as silent."""
        self._unsent += data
        self._flush()

    def receive(self) -> bytes:
        """What has come, after waiting up to 20 ms if that is nothing."""
        self._flush()
        try:
            return bytes(self._serial.read(1) + self._serial.read(self._serial.in_waiting))
        except OSError:
            raise self._unplugged() from None

    def close(self) -> None:
        """Release the port."""
        with suppress(OSError):
            self._serial.close()

    def _flush(self) -> None:
        try:
            if self._unsent and self._writable():
                self._unsent = self._unsent[self._serial.write(self._unsent) :]
        except OSError:
            raise self._unplugged() from None

    def _writable(self) -> bool:
        # With no time limit, pyserial spins for as long as a POSIX port is full.
        descriptor = getattr(self._serial, "fd", None)
        return descriptor is None or bool(select.select([], [descriptor], [], 0)[1])

    def _unplugged(self) -> LinkError:
        return LinkError(f"{self.name} went away during the run; was the board unplugged?")

    def _explain(self, error: Exception) -> str:
        code, text = getattr(error, "errno", None), str(error)
        if code == errno.ENOENT or "FileNotFoundError" in text:
            others = ", ".join(sorted(port.device for port in list_ports.comports())) or "none"
            return f"there is no port {self.name}; is the board plugged in? Ports here: {others}"
        if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError(13" in text:
            return f"{self.name} is busy; close the program that is using it"
        if code == errno.EACCES:
            return (
                f"you may not open {self.name}; on Linux, join the group `dialout` and log in again"
            )
        return f"{self.name} cannot be used as a serial port: {text}"
