"""The controller's side of the readout, in Python."""

import binascii
import operator
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple

from neuroadc.base.errors import InputError, LinkError
from neuroadc.hdl.readout.layout import (
    CHIP_STATUS,
    CRC_START,
    FLAG_BITS,
    FRAME_STATUS,
    REGISTER_BITS,
    VERSION,
    ReadoutMap,
)

#: Seconds in which the chip must follow `run`.
_PATIENCE = 1.0


class Frame(NamedTuple):
    """One code and its flags for each channel. `counter` wraps at 65536, and counts lost frames."""

    counter: int
    codes: tuple[int, ...]
    flags: tuple[int, ...]
    overrun: bool
    more: bool


def register_command(plan: ReadoutMap, name: str, value: int | None = None) -> bytes:
    """What to send to read the register `name`, or to write `value` to it."""
    address = plan.address(name)
    register = plan.registers[address]
    if value is not None and not register.writable:
        raise InputError(f"the register `{name}` can only be read")
    if value is not None and not register.holds(value := operator.index(value)):
        raise InputError(f"{value} does not fit the register `{name}`, which is {register.shape}")
    word = (value or 0) % (1 << REGISTER_BITS)
    command = bytes([address << 1 | (value is not None)]) + word.to_bytes(REGISTER_BITS // 8)
    return command.ljust(plan.register_bytes, b"\0")


def decode_register(plan: ReadoutMap, name: str, reply: bytes) -> int:
    """The value in the reply to a `register_command`. For a write it is the old one."""
    signed = plan.registers[plan.address(name)].signed
    return int.from_bytes(_checked(reply, plan.register_bytes), signed=signed)


def decode_frame(plan: ReadoutMap, reply: bytes) -> Frame | None:
    """The frame in the reply to `plan.frame_bytes` zeros; None if none was waiting."""
    body, size = _checked(reply, plan.frame_bytes), plan.word_bytes
    if body[0] >> 4 != VERSION:
        raise LinkError(f"the frame has version {body[0] >> 4}, and this neuroadc reads {VERSION}")
    status = _bits(body[0], FRAME_STATUS)
    if not status.pop("valid"):
        return None
    words = [int.from_bytes(body[at : at + size], signed=True) for at in range(3, len(body), size)]
    codes = tuple(word >> 8 * size - plan.code_bits for word in words)
    flags = tuple(word % (1 << FLAG_BITS) for word in words)
    return Frame(int.from_bytes(body[1:3]), codes, flags, **status)


def _bits(word: int, names: Iterable[str]) -> dict[str, bool]:
    return {name: bool(word >> bit & 1) for bit, name in enumerate(names)}


def _checked(reply: bytes, size: int) -> bytes:
    """`reply` without the byte that came during the command, and without its CRC."""
    if len(reply) != size:
        raise LinkError(f"an SPI reply has {len(reply)} bytes, and should have {size}")
    if binascii.crc_hqx(reply[1:], CRC_START):
        cure = "nothing drives MISO" if len(set(reply)) == 1 else "use mode 0, or a slower clock"
        raise LinkError(f"an SPI reply fails its CRC: {cure}")
    return reply[1:-2]


class ReadoutHost:
    """Talks to a readout through `transfer`, and refuses one with another map than `plan`.

    `transfer` selects the chip, sends the bytes, and returns as many: spidev's `xfer2`, say.
    """

    def __init__(self, plan: ReadoutMap, transfer: Callable[[bytes], Iterable[int]]) -> None:
        self._plan, self._transfer = plan, transfer
        found, wanted = self.read("identity"), plan.registers[plan.address("identity")].value
        if found != wanted:
            raise LinkError(f"the chip's identity is {found:#010x}, and this map's {wanted:#010x}")

    def frame(self) -> Frame | None:
        """The oldest frame, or None if none is waiting."""
        return decode_frame(self._plan, bytes(self._transfer(bytes(self._plan.frame_bytes))))

    def read(self, name: str) -> int:
        """The value of the register `name`."""
        reply = self._transfer(register_command(self._plan, name))
        return decode_register(self._plan, name, bytes(reply))

    def restart(self, **settings: int) -> None:
        """Stop the chip, drop its waiting frames, change `settings`, and start it from frame 0."""
        commands = {name: register_command(self._plan, name, v) for name, v in settings.items()}
        self._run(False)
        for _ in range(self._plan.depth):
            self.frame()
        for name, command in commands.items():
            self._transfer(command)
            if (found := self.read(name)) != settings[name]:
                raise LinkError(f"`{name}` reads {found} after a write of {settings[name]}")
        self._run(True)

    def _run(self, wanted: bool) -> None:
        deadline = time.monotonic() + _PATIENCE
        while True:
            late = time.monotonic() > deadline
            self._transfer(register_command(self._plan, "run", wanted))
            running = _bits(self.read("status"), CHIP_STATUS)["running"]
            if running == wanted == self.read("run"):
                return
            if late:
                raise LinkError("the chip does not follow its register `run`: check its clock")
