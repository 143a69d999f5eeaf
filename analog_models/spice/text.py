"""A netlist's text as whole lines, with its included files in their places."""

import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from neuroadc.base.errors import DesignError
from neuroadc.base.files import text_encoding

MOST_BYTES, MOST_DEPTH, _MOST_FILES = 500_000, 16, 256
_COMMENT = re.compile(r";.*|(?:^|\s)(?:\$|//).*|^\s*\*.*")
_INCLUDE = re.compile(r"""\.(?:include|inc|lib)\s+(?:"([^"]+)"|'([^']+)'|(\S+))$""", re.I)


class Line(NamedTuple):
    """One statement, with its continuations and without comments."""

    text: str
    place: str

    def fault(self, cause: object) -> DesignError:
        """The error for this line."""
        return DesignError(f"{self.place}: {cause}")


class Reader:
    """Reads one netlist, within limits that hold for all its files together."""

    def __init__(self) -> None:
        self._bytes = self._files = 0

    def file(self, path: Path) -> list[Line]:
        """The lines of a netlist's file."""
        return self.text(self._read(path), path.name, path.parent)

    def text(self, text: str, name: str = "netlist", folder: Path | None = None) -> list[Line]:
        """The lines of `text`. With no `folder`, it can include nothing."""
        if len(text) > MOST_BYTES:
            raise DesignError(f"a netlist can have {MOST_BYTES:,} bytes, at most")
        title, _, rest = re.sub(r"\r\n?", "\n", text).partition("\n")
        return list(self._lines(f"{title * _is_statement(title, rest)}\n{rest}", name, folder, 0))

    def _lines(self, text: str, name: str, folder: Path | None, depth: int) -> Iterator[Line]:
        for line in _joined(text, name):
            if line.text.lower() == ".end":
                if not depth:
                    return
            elif not (included := _INCLUDE.match(line.text)):
                yield line._replace(text=_plain(line.text))
            elif folder is None:
                raise line.fault("a stored design reads no files; put the included lines here")
            elif depth == MOST_DEPTH:
                raise line.fault(f"includes go over {MOST_DEPTH} deep; does a file include itself?")
            else:
                path = folder / "".join(included.groups("")).replace("\\", "/")
                try:
                    inner = self._read(path)
                except DesignError as error:
                    raise line.fault(error) from None
                yield from self._lines(inner, path.name, path.parent, depth + 1)

    def _read(self, path: Path) -> str:
        try:
            if not path.is_file():
                raise DesignError(f"there is no file {path}")
            with path.open("rb") as file:
                content = file.read(MOST_BYTES + 1)
        except OSError as error:
            raise DesignError(f"cannot read {path}: {error.strerror}") from None
        self._bytes, self._files = self._bytes + len(content), self._files + 1
        if self._bytes > MOST_BYTES or self._files > _MOST_FILES:
            raise DesignError(
                f"a netlist can have {MOST_BYTES:,} bytes in {_MOST_FILES} files, at most"
            )
        text = content.decode(text_encoding(content), "replace")
        if "\0" in text:
            raise DesignError(f"{path} is not a text file")
        return text


def _joined(text: str, name: str) -> list[Line]:
    statements: list[tuple[list[str], int]] = []
    for number, typed in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        line = _COMMENT.sub("", typed).strip()
        if line.startswith("+") and statements:
            statements[-1][0].append(line[1:])
        elif line:
            statements.append(([line], number))
    return [Line(" ".join(parts), f"{name}, line {number}") for parts, number in statements]


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).lower().replace("μ", "u").replace("−", "-")
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def _is_statement(first: str, rest: str) -> bool:
    """SPICE's first line is a title. It counts all the same if it joins nodes of the circuit."""
    words = _plain(_COMMENT.sub("", first)).split()
    if words and words[0].startswith("."):
        return True
    known = {
        "in",
        "dac",
        "out",
        "0",
        "gnd",
        *_plain(" ".join(n.text for n in _joined(rest, ""))).split(),
    }
    return len(words) > 3 and words[0][0] in "rclegfhxv" and known.issuperset(words[1:3])
