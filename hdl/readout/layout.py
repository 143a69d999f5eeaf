"""The registers and the frame of an SPI readout, defined once for every side.

A transfer is a command byte, `address << 1 | write`, then a reply and its CRC. Everything goes with
its top bit first. Address 0 replies with a frame: a status byte, a counter, and a word for each
channel. Any other replies with a 32-bit register, while the value to write comes in.
"""

import json
import re
import zlib
from dataclasses import KW_ONLY, asdict, dataclass
from typing import Any

from amaranth.hdl import Shape

from neuroadc.base.errors import DesignError, InputError

#: Of the transfers, of the frame, and of the map as JSON.
VERSION = 1
COMMAND_BITS, STATUS_BITS, COUNTER_BITS, REGISTER_BITS, CRC_BITS = 8, 8, 16, 32, 16
#: CRC-16/IBM-3740, also known as CCITT-FALSE.
CRC_POLYNOMIAL, CRC_START = 0x1021, 0xFFFF
#: The low bits of a channel's word. Its code is in the top bits, and zeros are between.
FLAG_BITS = 4
#: The bits of a frame's status byte, from bit 0 up. Its top four are `VERSION`.
FRAME_STATUS = {
    "valid": "The frame holds codes. With none waiting, the counter and the words are zero.",
    "overrun": "The FIFO was full, and frames just before this one were lost.",
    "more": "Another frame is waiting.",
}
#: The bits of the register `status`, from bit 0 up.
CHIP_STATUS = {
    "running": "The back-ends run. It follows `run` after three of the chip's clocks.",
    "refused": "The last write was not taken.",
}
#: The addresses below it are the readout's own.
_FIRST_SETTING = 8
_ADDRESSES = 1 << COMMAND_BITS - 1


@dataclass(frozen=True)
class Register:
    """`value` is what it holds after reset."""

    name: str
    bits: int
    value: int
    _: KW_ONLY
    signed: bool = False
    writable: bool = True
    doc: str = ""

    @property
    def shape(self) -> Shape:
        """Its width and signedness."""
        return Shape(self.bits, self.signed)

    def holds(self, value: int) -> bool:
        """Whether `value` fits."""
        return 0 <= value + (self.signed << self.bits - 1) < 1 << self.bits


@dataclass(frozen=True)
class ReadoutMap:
    """A readout of `channels` codes of `code_bits`, with a FIFO of `depth` frames."""

    channels: int
    code_bits: int
    settings: tuple[Register, ...] = ()
    _: KW_ONLY
    depth: int = 8

    def __post_init__(self) -> None:
        object.__setattr__(self, "settings", tuple(self.settings))
        most_bits, most_settings = REGISTER_BITS - FLAG_BITS, _ADDRESSES - 1 - _FIRST_SETTING
        limits = {
            "channels": (self.channels, 1, 0xFFFF),
            "bits in a code": (self.code_bits, 1, most_bits),
            "settings": (len(self.settings), 0, most_settings),
            **{f"bits in `{s.name}`": (s.bits, 1, REGISTER_BITS) for s in self.settings},
        }
        for what, (count, least, most) in limits.items():
            if not least <= count <= most:
                raise DesignError(f"the SPI readout takes {least} to {most} {what}, not {count}")
        if not 2 <= self.depth <= 1024 or self.depth & self.depth - 1:
            raise DesignError(
                f"the FIFO's depth is a power of two from 2 to 1024 frames, not {self.depth}"
            )
        names = [register.name.lower() for register in self.registers.values()]
        for setting in self.settings:
            if not re.fullmatch(r"[A-Za-z]\w*", setting.name, re.ASCII):
                raise DesignError(f"{setting.name!r} cannot name a register; use letters and _")
            if names.count(setting.name.lower()) > 1:
                raise DesignError(f"two registers are named `{setting.name}`; rename the setting")
            if not setting.holds(setting.value):
                raise DesignError(f"{setting.value} does not fit the register `{setting.name}`")

    @property
    def registers(self) -> dict[int, Register]:
        """All registers, by address."""
        form = VERSION << 24 | self.code_bits << 16 | self.channels
        structure = [form, *((s.name, s.bits, s.signed) for s in self.settings)]
        status = " ".join(f"Bit {n}, {k}: {doc}" for n, (k, doc) in enumerate(CHIP_STATUS.items()))
        fixed = {
            "identity": (32, zlib.crc32(json.dumps(structure).encode()), "A hash of this map."),
            "format": (32, form, "The version, the bits in a code, and 16 bits of channel count."),
            "status": (len(CHIP_STATUS), 1, status),
        }
        own = [Register(n, bits, v, writable=False, doc=doc) for n, (bits, v, doc) in fixed.items()]
        run = (
            "0 holds the back-ends and the frame counter in reset. It takes a write only once "
            "`running` has followed it, and the settings only while both are 0."
        )
        own.append(Register("run", 1, 1, doc=run))
        return dict(enumerate(own, 1)) | dict(enumerate(self.settings, _FIRST_SETTING))

    def address(self, name: str) -> int:
        """The address of the register `name`."""
        addresses = {register.name: address for address, register in self.registers.items()}
        if name not in addresses:
            raise InputError(f"there is no register {name!r}, only {', '.join(addresses)}")
        return addresses[name]

    @property
    def word_bytes(self) -> int:
        """Bytes in a channel's word."""
        return (self.code_bits + FLAG_BITS + 7) // 8

    @property
    def frame_bytes(self) -> int:
        """Bytes in a transfer that reads a frame, with its command and its CRC."""
        fixed = COMMAND_BITS + STATUS_BITS + COUNTER_BITS + CRC_BITS
        return fixed // 8 + self.channels * self.word_bytes

    @property
    def register_bytes(self) -> int:
        """Bytes in a transfer that reads or writes a register."""
        return (COMMAND_BITS + REGISTER_BITS + CRC_BITS) // 8

    def to_json(self) -> str:
        """The map as text, for `from_json`."""
        return json.dumps({"version": VERSION, **asdict(self)}, indent=2) + "\n"

    @classmethod
    def from_json(cls, text: str | bytes) -> "ReadoutMap":
        """The map that `to_json` wrote."""
        try:
            fields: dict[str, Any] = dict(json.loads(text))
            if (version := fields.pop("version")) == VERSION:
                settings = tuple(Register(**setting) for setting in fields.pop("settings"))
                return cls(**fields, settings=settings)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"this is not a readout's register map: {error}") from None
        raise InputError(f"the register map has version {version!r}; update neuroadc to read it")
