"""What a user's back-end calls our ports."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from neuroadc.base.errors import InputError
from neuroadc.sim.export.names import identifier

#: By our name, theirs; `~NAME` if it is inverted; None or "" if they lack it. By the name of one of
#: their other inputs, the number that it is tied to.
Ports = Mapping[str, str | int | None]
_NEEDED = ("clk", "rst", "code", "code_valid")


class Pin(NamedTuple):
    """A port of the user's."""

    name: str
    inverted: bool = False


@dataclass
class PortMap:
    """`pins` has each of our ports that the back-end has too, and `ties` its other inputs."""

    pins: dict[str, Pin]
    ties: dict[str, int]

    @classmethod
    def of(cls, given: Ports | None, ours: Sequence[str]) -> "PortMap":
        """Those of `clk`, `rst` and `ours` that `given` does not name keep their names."""
        names = ["clk", "rst", *ours]
        pins, ties = {name: Pin(identifier(name)) for name in names}, {}
        for key, value in (given or {}).items():
            if isinstance(value, int) and key not in names:
                ties[_plain(key)] = value
            elif key not in names:
                raise InputError(
                    f"the back-end has no port `{key}`, only {', '.join(names)}. Our name goes "
                    "first, as in rst=~reset_n; an input of your own takes a number, as in scan=0"
                )
            elif not value and not isinstance(value, int):
                if key in _NEEDED:
                    raise InputError(f"a back-end cannot do without `{key}`; give its name")
                del pins[key]
            elif not isinstance(value, str):
                raise InputError(f"`{key}` is one of our ports, so it takes a name, not {value!r}")
            else:
                pins[key] = Pin(_plain(value.lstrip("~!")), value[0] in "~!")
        return cls(pins, ties)


def _plain(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z_][\w$]*", name, re.ASCII):
        raise InputError(f"{name!r} is not the name of a port")
    return name


def parse_ports(items: Iterable[str]) -> dict[str, str | int]:
    """`Ports` from texts like `clk=ck,rst=~reset_n`."""
    ports: dict[str, str | int] = {}
    for item in (part.strip() for text in items for part in text.split(",")):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not equals:
            raise InputError(f"--port takes OURS=YOURS, as in rst=~reset_n, not {item!r}")
        ports[key] = int(value) if re.fullmatch(r"-?[0-9]+", value) else value
    return ports
