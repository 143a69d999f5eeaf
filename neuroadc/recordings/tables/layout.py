"""Finding, from the start of a text table, its delimiter, decimal mark, header and rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice, zip_longest
from pathlib import Path
from typing import IO

from neuroadc.base.errors import InputError
from neuroadc.base.files import text_encoding
from neuroadc.recordings.source import volts_per
from neuroadc.recordings.tables import dialects
from neuroadc.recordings.tables.cells import (
    EITHER,
    ambiguous_mark,
    clean,
    is_missing,
    is_unit,
    is_unknown,
    is_value,
    is_word,
    split_name,
    split_number,
)

#: The delimiters of a table of one column, and of one aligned with spaces.
SINGLE, SPACES = "\x1f", " "
_HEAD_LINES, _HEAD_CHARACTERS = 500, 1 << 20
#: A table with a row for each channel is turned in memory, up to this size.
_MOST_TURNED = 1 << 27
_PAIR = re.compile(r"([+-]?[0-9]+),([0-9]+(?:[eE][+-]?[0-9]+)?)(?: ?[^\W\d]{1,2})?")

#: A line's number, from 1, and its clean cells.
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Layout:
    """Where the cells are. What they mean is for `columns` to say."""

    open: Callable[[], IO[str]]
    delimiter: str
    decimal: str
    #: Lines before the samples, and cells in a row.
    skip: int
    width: int
    #: The columns that hold numbers.
    numeric: list[int]
    #: For each column, its name and what stands under that; empty where there is none.
    names: list[str]
    units: list[str]
    #: All that stands above the samples or beside the first of them, with tabs between cells.
    #: A number under a name is given after that name, too.
    title: str
    #: The first rows of samples.
    head: list[list[str]]

    def cells(self, column: int) -> list[str]:
        """The first cells of a column."""
        return [cells[column] for cells in self.head if column < len(cells)]


def split_rows(lines: Sequence[str], delimiter: str, first: int = 1) -> Iterator[Row]:
    """Rows of cells. `first` is the number of the first line."""
    if delimiter == SPACES:
        lines = [line.strip() for line in lines]
    elif delimiter == SINGLE:  # `""` is an empty cell, and must not pass for a blank line
        lines = ['"' * 6 if line.strip() == '""' else line for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = first
    for cells in reader:
        yield start, [clean(cell) for cell in cells]
        start = first + reader.line_num


def is_comment(cells: Sequence[str]) -> bool:
    return bool(cells) and cells[0].startswith(("#", "%", "//", "@")) and not is_missing(cells[0])


def find_layout(path: Path, channels: int | None) -> Layout:
    with path.open("rb") as raw:
        encoding = text_encoding(raw.read(1 << 16))
    opener = partial(path.open, encoding=encoding, errors="replace")
    with opener() as file:
        text = file.read(_HEAD_CHARACTERS)
        if "\0" in text[:1000] or text.startswith("PK\3\4"):
            raise InputError(
                f"{path} is not text. Save it as CSV, or give it its format's extension"
            )
        lines = text.split("\n")
        if len(text) == _HEAD_CHARACTERS and len(lines.pop()) > _HEAD_CHARACTERS // 8:
            lines = (text + file.read(_MOST_TURNED)).split("\n")
            if file.read(1) or not (turned := _turned(path, lines, channels)):
                raise transposed(path, len([line for line in lines if line]))
        else:
            turned = _turned(path, lines, channels)
    if turned:
        return _layout(
            path, partial(io.StringIO, turned), turned.split("\n", _HEAD_LINES), channels
        )
    return _layout(path, opener, lines, channels)


def _turned(path: Path, lines: Sequence[str], channels: int | None) -> str:
    """The text of a table that has one long row, or `channels` of them, with rows as columns."""
    filled = list(islice((line for line in lines if line.strip(" \t,;")), 1000))
    if filled and re.fullmatch(r"[01]{65,}\s*", filled[0]):  # too long for a word: a bit stream
        if path.stat().st_size > _HEAD_CHARACTERS and len(filled[0]) < _HEAD_CHARACTERS // 2:
            raise InputError(f"{path} has many long lines of bits. Save a bit on each line")
        return "\n".join("".join("".join(lines).split())) + "\n"
    if not filled or len(filled) > (channels or 1) + 8:
        return ""
    delimiter = _delimiter(path, [filled[-1][:2000]], 2)
    rows = [cells for _, cells in split_rows(filled, delimiter) if sum(map(bool, cells)) > 16]
    if len(rows) != (channels or 1) or len(rows[0]) == channels:
        return ""
    columns = zip_longest(*rows, fillvalue="")
    return "sep=|\n" + "".join("|".join(cells) + "\n" for cells in columns) if rows else ""


def _layout(
    path: Path, opener: Callable[[], IO[str]], lines: Sequence[str], channels: int | None
) -> Layout:
    lines = [line + "\n" for line in lines[:_HEAD_LINES]]
    delimiter = _delimiter(path, lines, channels)
    rows = [row for row in split_rows(lines, delimiter) if any(row[1])]
    ends = [n for n, (_, cells) in enumerate(rows[:60]) if dialects.HEADER_END.match(cells[0])]
    top = ends[:2][-1] + 1 if ends else 0
    numeric = [row for row in rows[top:] if any(map(is_value, row[1])) and not is_comment(row[1])]
    if not numeric:
        raise InputError(f"{path} is empty: no numbers are in its first {_HEAD_LINES} lines")

    # The later rows show what a row of samples is like, whatever stands above them.
    typical = [cells for _, cells in numeric[len(numeric) // 2 :][:100]]
    if len(typical) > 1:
        typical.pop()  # which may be cut short
    width = Counter(map(len, typical)).most_common(1)[0][0]
    columns = [i for i in range(width) if _holds_numbers([c[i] for c in typical if len(c) > i])]
    if not columns:
        raise InputError(f"{path} has no column of numbers; see line {numeric[-1][0]}")
    words = {i for i in columns if _holds_words([c[i] for c in typical if len(c) > i])}
    start = top + _first_samples(rows[top:], columns, words, width)
    body = [row for row in rows[start:] if not is_comment(row[1])]
    names, units = _header(path, rows[top:start], delimiter, columns, width)
    beside = [cells[: columns[0]] for _, cells in body[:40] if any(cells[: columns[0]])]
    above = [cells for _, cells in rows[:start]]
    under = [p for p in zip(*above[-2:], strict=False) if len(p) == 2 and split_number(p[1])]
    title = "\n".join("\t".join(cells) for cells in [*under, *above, *beside])
    return Layout(
        opener,
        delimiter,
        _decimal(path, body, columns, delimiter),
        rows[start][0] - 1,
        width,
        columns,
        names,
        units,
        title,
        [cells for _, cells in body],
    )


def transposed(path: Path, rows: int) -> InputError:
    return InputError(
        f"{path} has more columns than rows. If each of its {rows} rows is a channel, give "
        f"--file-channels {rows}; if each column is, give --file-channels their number"
    )


def _delimiter(path: Path, lines: Sequence[str], channels: int | None) -> str:
    """The delimiter that leaves the most text as numbers."""
    if stated := re.fullmatch(r'"?sep=([,;:|\t])"?\s*', lines[0]):
        return SINGLE if channels == 1 and _decimal_commas(path, lines, 1) else stated[1]
    if _decimal_commas(path, lines, channels):
        return SINGLE
    filled = [line for line in lines if line.strip()]
    sample = filled[len(filled) // 2 :][:20]

    def score(delimiter: str) -> int:
        rows = [cells for _, cells in split_rows(sample, delimiter)]
        if delimiter == SINGLE:
            rows = [c for c, line in zip(rows, sample, strict=False) if not _bare_comma(line)]
        else:
            rows = [cells for cells in rows if len(cells) > 1]
        return sum(len(c) for cells in rows for c in cells if is_value(c) or is_missing(c))

    def safely(delimiter: str) -> int:
        with suppress(csv.Error):  # a line too long to be one cell
            return score(delimiter)
        return 0

    return max(("\t", ";", ",", "|", SINGLE, SPACES), key=safely)


def _bare_comma(line: str) -> bool:
    return "," in line and '"' not in line


def _decimal_commas(path: Path, lines: Sequence[str], channels: int | None) -> bool:
    """Whether lines like `12,5` are one column, and not two of integers."""
    texts = [(n, text) for n, line in enumerate(lines, 1) if (text := clean(line))]
    numbers = [(n, text) for n, text in texts if re.match(r"[+-]?[0-9]", text)]
    pairs = [(n, match) for n, text in numbers if (match := _PAIR.fullmatch(text))]
    if not pairs:
        return False
    rest = [text for n, text in numbers if n > pairs[0][0] and not _PAIR.fullmatch(text)]
    if any(re.search(r"[;\t,|]|[0-9] +[-0-9]", text) for text in rest):
        return False
    above = [text for n, text in texts if n < pairs[0][0] and not split_number(text)]
    names = next(split_rows(above[-1:], ","))[1] if above else []
    if len(names) == 2 and not (is_unit(names[1]) and not is_unit(names[0])):
        return False
    padded = any(re.match(r"[+-]?0[0-9]", match[1]) for _, match in pairs)
    fractions = any(re.match("0[0-9]", m[2]) or m[1] == "-0" for _, m in pairs) and not padded
    if fractions or len(rest) > 1 or (len(names) == 1 and volts_per(split_name(names[0])[1])):
        return True
    if channels is None:
        raise InputError(
            f"{path} is ambiguous: {pairs[0][1][0]!r} on line {pairs[0][0]} may be one number with "
            "a decimal comma, or two integers. Give --file-channels 1 or --file-channels 2"
        )
    return channels == 1


def _holds_numbers(cells: Sequence[str]) -> bool:
    numbers = sum(bool(split_number(cell)) or is_missing(cell) for cell in cells)
    return (numbers > 0 and 2 * numbers >= sum(map(bool, cells))) or _holds_words(cells)


def _holds_words(cells: Sequence[str]) -> bool:
    """Whether they are all words in some radix, of which some are no decimal numbers."""
    known = [cell for cell in cells if cell and not is_unknown(cell)]
    return all(map(is_word, known)) and any(is_value(c) and not split_number(c) for c in known)


def _is_sample(word: str) -> bool:
    """Some names are words in hex, too."""
    return is_word(word) and word.lower() not in ("adc", "dac", "a", "b", "c", "d")


def _first_samples(rows: Sequence[Row], columns: Sequence[int], words: set[int], width: int) -> int:
    """The index of the first row of samples. A faulty one counts, so that it is reported."""

    def values(index: int) -> list[str]:
        cells = rows[index][1]
        return [] if is_comment(cells) else [cells[i] if i < len(cells) else "" for i in columns]

    def whole(index: int) -> bool:
        pairs = zip(columns, values(index), strict=False)
        fits = (_is_sample(cell) if i in words else split_number(cell) for i, cell in pairs)
        return any(values(index)) and all(fits)

    def faulty(index: int) -> bool:
        cells = [cell for cell in values(index) if cell]
        if all(split_number(c) or (is_missing(c) and "--" not in c) for c in cells):
            return bool(cells)
        if len(rows[index][1]) < width:
            return False
        if re.fullmatch(r"[+-]?[0-9.][^ :/-]*|[^\W\d]* ?[~<>≈]?-?[0-9]+[.,][0-9]{3,}", cells[0]):
            return True
        under_names = index > 0 and all(
            c and not split_number(c) for c in values(index - 1) or [""]
        )
        return under_names and any(map(split_number, cells)) and not _numbered(cells[1:])

    start = next((i for i in range(len(rows)) if whole(i)), len(rows))
    while start and faulty(start - 1):
        start -= 1
    if start == len(rows):
        start = next((i for i in range(len(rows)) if any(map(is_value, values(i)))), 0)
    # pandas names columns 0, 1, 2..., and its index nothing.
    first = rows[start][1]
    if start == 0 and len(rows) > 1:
        fractions = any("." in cell for cell in rows[1][1])
        if (not first[0] and _numbered(first[1:]) and rows[1][1][0] == "0") or (
            len(first) > 2 and _numbered(first) and fractions
        ):
            return 1
    return start


def _numbered(cells: Sequence[str]) -> bool:
    return bool(cells) and any(
        list(cells) == [str(n + first) for n in range(len(cells))] for first in (0, 1)
    )


def _header(
    path: Path, above: Sequence[Row], delimiter: str, columns: Sequence[int], width: int
) -> tuple[list[str], list[str]]:
    """The name of each column, and its unit from a row of units. Empty where there is none."""
    names, units = [""] * width, [""] * width
    rows = [(line, _names(cells, delimiter, columns[-1], width)) for line, cells in above]
    rows = [(line, cells) for line, cells in rows if any(c.strip("-=") for c in cells)]
    remarks = {line for line, cells in above if is_comment(cells)}
    while len(rows) > 1 and rows[-1][0] in remarks and rows[-2][0] not in remarks:
        if len(rows[-2][1]) != width or (width > 1 and len(rows[-1][1]) == width):
            break
        rows.pop()  # a remark between the header and the samples
    if len(rows) > 1 and len(rows[-1][1]) > columns[-1] and len(rows[-2][1]) > columns[-1]:
        row = [cell.strip("()[]- ") for cell in rows[-1][1]]
        named = all(rows[-2][1][i] for i in columns[1:])
        short = all(is_unit(cell) or len(cell) < 9 for cell in row[columns[0] : columns[-1] + 1])
        if named and ((any(map(is_unit, row)) and short) or dialects.radix_named(row[columns[-1]])):
            units = (row + units)[:width]
            rows.pop()
    if rows:
        line, cells = rows[-1]
        filled = max(i for i, cell in enumerate(cells) if cell) + 1
        if len(cells) == columns[-1] == width - 1 > 1 and not dialects.TIME.fullmatch(
            split_name(cells[0])[0]
        ):
            cells, filled = ["", *cells], filled + 1  # R gives its row numbers no name
        if filled > 1 and (len(cells) <= columns[-1] or filled > width):
            if line not in remarks and any(is_unit(split_name(cell)[1]) for cell in cells):
                raise InputError(
                    f"{path} has {filled} names on line {line}, and {width} cells in the rows "
                    "below. Make them agree; decimal commas need semicolons between columns"
                )
        elif (filled > 1 or len(columns) == 1) and not dialects.is_title(
            "\t".join(cells[columns[0] :])
        ):
            names = (cells + names)[:width]
    return names, units


def _names(cells: Sequence[str], delimiter: str, last: int, width: int) -> list[str]:
    """A row of the header, without what some makers put after the `last` column of numbers."""
    names = list(cells)
    if len(names) > last + 1 and dialects.AFTER_NAMES.match(names[last + 1]):
        del names[last + 1 :]
    if is_comment(names) or names[0].startswith(";"):
        names[0] = names[0].lstrip("#%/; ")
        if re.fullmatch(r"(0x|@)[0-9a-f]+", "".join(names)):  # an address in a memory's dump
            return []
    if len(names) > width > 2 and dialects.TIME.fullmatch(names[0]) and delimiter != SPACES:
        del names[width:]  # columns that only some rows have
    if len(names) == 1 and len(spaced := re.split(" {2,}", names[0])) == last + 1:
        return spaced
    if delimiter == SPACES:  # `time (s)` is one name
        return re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", " ".join(names))
    return names


def _decimal(path: Path, body: Sequence[Row], columns: Sequence[int], delimiter: str) -> str:
    """The decimal mark.

    Where every mark stands before three digits, it may group thousands. It is then decimal only if
    it is the usual one with this delimiter, and its column has it in every number.
    """
    usual = "," if delimiter == ";" else "."
    marked: dict[int, tuple[int, str]] = {}
    whole = set()
    for line, cells in body:
        for index in columns:
            if index < len(cells) and (number := split_number(cells[index])):
                if EITHER.fullmatch(number[0]):
                    marked.setdefault(index, (line, number[0]))
                elif mark := re.search("[.,]", number[0]):
                    return mark[0]
                else:
                    whole.add(index)
    for index, (line, digits) in marked.items():
        if usual not in digits or index in whole:
            raise InputError(f"{path}: line {line} has {ambiguous_mark(digits)}")
    return usual
