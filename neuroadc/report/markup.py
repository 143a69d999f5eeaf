"""The parts of a page. Every plain string is escaped; only `Html` passes as markup."""

import html
import re
from collections.abc import Iterable, Sequence
from importlib.resources import files
from pathlib import Path

from neuroadc.base.files import write_text

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\ud800-\udfff]")
_NUMBER = re.compile(r"[-+−±<>≤≥ ]*[0-9].{0,24}|[–—]?")


class Html(str):
    """Markup that is safe as it stands. Joining or formatting it gives plain text again."""


def printable(text: object) -> str:
    """`text` without control characters, or the stray bytes that a file's name can hold."""
    return _UNPRINTABLE.sub("\ufffd", str(text))


def escape(*parts: object) -> Html:
    """The parts in a row, each as text unless it is `Html`."""
    return Html("".join(p if isinstance(p, Html) else html.escape(printable(p)) for p in parts))


def paragraph(*parts: object) -> Html:
    """Running text."""
    return Html(f"<p>{escape(*parts)}</p>\n")


def note(*parts: object) -> Html:
    """Something that the reader must not miss."""
    return Html(f'<p class="note">{escape(*parts)}</p>\n')


def badge(text: str, good: bool | None = None) -> Html:
    """A verdict: green if `good`, red if not, grey for None."""
    kind = "" if good is None else " good" if good else " bad"
    return Html(f'<span class="badge{kind}">{escape(text)}</span>')


def annotated(text: str, remark: str) -> Html:
    """`text`, with a remark in small type under it."""
    return Html(f"{escape(text)}<small>{escape(remark)}</small>") if remark else escape(text)


def typed(text: str) -> Html:
    """Something to type."""
    return Html(f"<code>{escape(text)}</code>")


def code(text: str, title: str) -> Html:
    """Preformatted text, folded under `title`."""
    return Html(f"<details><summary>{escape(title)}</summary><pre>{escape(text)}</pre></details>\n")


def section(title: str, *parts: object) -> Html:
    """A titled card."""
    return Html(f"<section>\n<h2>{escape(title)}</h2>\n{escape(*parts)}</section>\n")


def tiles(items: Iterable[tuple[str, str, str]]) -> Html:
    """Headline figures, each as (name, value, remark)."""
    cells = "".join(
        f'<div class="tile"><dt>{escape(name)}</dt><dd class="value">{escape(value)}</dd>'
        f'<dd class="remark">{escape(remark)}</dd></div>\n'
        for name, value, remark in items
    )
    return Html(f'<dl class="tiles">\n{cells}</dl>\n')


def table(header: Sequence[str] | None, rows: Iterable[Sequence[object]]) -> Html:
    """A table that scrolls sideways if it must. Later columns of numbers are set to the right."""
    body = list(rows)
    columns = list(zip(*body, strict=True)) or [() for _ in header or ()]
    numeric = [k and all(_NUMBER.fullmatch(str(c)) for c in cs) for k, cs in enumerate(columns)]

    def line(tag: str, cells: Sequence[object]) -> str:
        opening = (f'<{tag} class="number">' if number else f"<{tag}>" for number in numeric)
        pairs = zip(opening, cells, strict=True)
        return f"<tr>{''.join(f'{start}{escape(cell)}</{tag}>' for start, cell in pairs)}</tr>\n"

    head = f"<thead>{line('th', header)}</thead>" if header else ""
    lines = "".join(line("td", row) for row in body)
    return Html(f'<div class="scroll"><table>{head}<tbody>\n{lines}</tbody></table></div>\n')


def write_page(path: Path | str, title: str, *parts: object, subtitle: str = "") -> None:
    """Write a page that needs no other file, no network and no script, atomically."""
    style = files("neuroadc.report").joinpath("style.css").read_text(encoding="utf-8")
    write_text(
        Path(path),
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{escape(title)} · neuroadc</title>\n<style>\n{style}</style>\n</head>\n<body>\n"
        f'<header><div><p class="brand">neuroadc</p><h1>{escape(title)}</h1>'
        f"<p>{escape(subtitle)}</p></div></header>\n"
        f"<main>\n{escape(*parts)}</main>\n</body>\n</html>\n",
    )
