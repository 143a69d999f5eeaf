"""A design file's text: TOML, as people type and save it."""

import json
import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any

from neuroadc.base.errors import DesignError
from neuroadc.base.files import text_encoding


def decode(content: bytes) -> str:
    """A design file's bytes as text."""
    encoding = text_encoding(content)
    if encoding != "cp1252":
        return content.decode(encoding)
    if b"\0" in content:
        return content.decode("utf-8")
    # Two editors may each have written some of the lines, and a comment may be in any code page.
    lines = content.splitlines(keepends=True)
    return "".join(line.decode(text_encoding(line + b"\n"), "replace") for line in lines)


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """The keys in `text`, with those of a table written `table.key`."""
    # Text copied from a page may bring its code fence and its no-break spaces.
    lines = [
        "" if line.startswith("```") else re.sub(r"\s", " ", line)
        for line in re.split(r"\r\n|\r|\n", text)
    ]
    try:
        return dict(flat(tomllib.loads("\n".join([*lines, ""]))))
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        where = f" in {lines[int(place[1]) - 1].strip()[:80]!r}" if place else ""
        raise DesignError(
            f"{name} is not valid TOML: {error}{where}. Give each key once, with decimal points, "
            'and put words and units in straight quotes, like mismatch = "1%"'
        ) from None


def keyword(value: Any) -> str:
    """`value` as a word to compare, however it was typed."""
    return unicodedata.normalize("NFKC", str(value)).strip().lower()


def flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each key of nested tables, with its whole name."""
    for name, value in table.items():
        if isinstance(value, Mapping):
            yield from flat(value, f"{prefix}{name}.")
        elif isinstance(value, str):
            yield prefix + name, value.strip()
        else:
            yield prefix + name, value.tolist() if hasattr(value, "tolist") else value


def nested(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The tables that `flat` keys stand for."""
    root: dict[str, Any] = {}
    for key, value in keys.items():
        *tables, name = key.split(".")
        table = root
        for part in tables:
            table = table.setdefault(part, {})
        table[name] = value
    return root


def as_toml(value: Any) -> str:
    """Strings, numbers, booleans and lists of them are written in TOML as they are in JSON."""
    return json.dumps(value, ensure_ascii=False, default=float)
