"""A real serial port, with each way that it can fail put into words."""

import errno
import re
import threading
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

import serial
from serial.tools import list_ports

from neuroadc.base.errors import LinkError
from neuroadc.boards.protocol import BAUD, USB_DEVICE, WINDOW
from neuroadc.boards.table import BOARDS

#: Seconds that `receive` waits, and that `close` gives the last bytes to leave.
_WAIT, _DRAIN = 0.02, 0.2


def _is_link(port: Any, ports: list[Any], wanted: int) -> bool:
    """Whether `port` is its chip's interface `wanted`. An FT2232H's first is for programming."""
    if interface := re.search(r":\w+\.(\d+)$", port.location or ""):
        return int(interface[1]) == wanted

    # macOS gives a chip's ports one location, and names that end in 0 and 1, or A and B. Windows
    # gives none, and ends their serial numbers in A and B.
    def chip(other: Any) -> tuple[Any, ...]:
        return other.vid, other.pid, other.location or (other.serial_number or other.device)[:-1]

    twins = sorted((p.serial_number or "", p.device) for p in ports if chip(p) == chip(port))
    return not wanted or twins[min(wanted, len(twins) - 1)][1] == port.device


def find_port() -> str:
    """The serial port of the one attached board."""
    ports = list_ports.comports()
    # A board whose link is on USB shows its programming chip as well.
    found = [p.device for p in ports if (p.vid, p.pid, p.serial_number) == USB_DEVICE] or [
        port.device
        for port in ports
        for vendor, product, wanted in {board.usb for board in BOARDS.values()}
        if (port.vid, port.pid) == (vendor, product) and _is_link(port, ports, wanted)
    ]
    if not found:
        raise LinkError(
            "no board was found on USB; plug one in or give --port. With no board, use "
            "--engine rtl, or `neuroadc virtual-board`"
        )
    if len(found) > 1:
        raise LinkError(f"several ports may be the board ({', '.join(sorted(found))}); give --port")
    return found[0]


def _open(name: str) -> Any:
    options = {"timeout": _WAIT, "exclusive": True}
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
        self._gone = False
        # On Windows pyserial's writes are sound only if they block, so a thread does the waiting.
        self._unsent: SimpleQueue[bytes | None] = SimpleQueue()
        self._writer = threading.Thread(target=self._write, daemon=True)
        self._writer.start()
        #: Whether an FTDI chip's latency timer is now 1 ms, and not 16. Only Linux can set it.
        self.low_latency = False
        with suppress(AttributeError, OSError, ValueError, NotImplementedError):
            self._serial.set_low_latency_mode(True)
            self.low_latency = True

    def send(self, data: bytes) -> None:
        """Queue `data`. It never blocks, so that a port which takes nothing shows as silent."""
        if self._gone:
            raise self._unplugged()
        self._unsent.put(data)

    def receive(self, wait: bool = True) -> bytes:
        """What has come; with `wait`, after up to 20 ms if that is nothing."""
        try:
            data = bytearray(self._serial.read(1) if wait else b"")
            while len(data) < WINDOW and (waiting := self._serial.in_waiting):
                data += self._serial.read(waiting)
        except OSError:
            self._gone = True
        if self._gone:
            raise self._unplugged()
        return bytes(data)

    def close(self) -> None:
        """Release the port."""
        self._unsent.put(None)
        self._writer.join(_DRAIN)
        self._gone = True
        with suppress(AttributeError, OSError):
            self._serial.cancel_write()
        self._writer.join(_DRAIN)
        with suppress(OSError):
            self._serial.close()

    def _write(self) -> None:
        try:
            while not self._gone and (data := self._unsent.get()) is not None:
                self._serial.write(data)
        except Exception:  # a port that is closed under pyserial raises errors of any kind
            self._gone = True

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
