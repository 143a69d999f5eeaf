"""Numbers and column names, as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import datetime

from neuroadc.recordings.source import seconds_per, volts_per

_NUMBER = re.compile(r"([+-]?(?:[0-9]+(?:[.,][0-9]+|\.)?|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?) *(\D*)")
#: `1,234` or `1.234`: a fraction, or a thousand.
EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([ '’.,])[0-9]{3}(?:\1[0-9]{3})*(?!\1)([.,][0-9]+)?")
_MISSING = re.compile(r"[+-]?(nan|inf|infinity)|na|n/a|null|none|#[a-z/0]+[!?]?|-+|\"\"", re.I)
#: Bits that a simulator does not know.
_UNKNOWN = re.compile(r"(\d*'s?[hb])?[0-9a-f_]{0,64}[xz][0-9a-fxz_]{0,64}", re.I)
_WORD = re.compile(r"(0x|\d*'s?h|0b(?=[01_]{4})|\d*'s?b)?([0-9a-f][0-9a-f_]*)", re.I)
_CLOCK_TIME = re.compile(r"(\d{4}-\d\d-\d\d[ T])?\d\d:\d\d:\d\d([.,]\d+)?")
RADIXES = {"bin": 2, "oct": 8, "dec": 10, "hex": 16}
_BRACKETED = re.compile(r"(.*?)\s*[(\[{]\s*(?:in )?([^()\[\]{}]*?)\s*[)\]}]", re.S)
_SUFFIXED = re.compile(r"(.*?)(?:\s+in\s+|\s*[_/,:]\s*|\s+)([^\s_/,:]+)", re.S | re.I)
_VOLTAGE_NAME = re.compile(r"volt|ampl|signal|value|eeg|ecog|emg|lfp|^ch|^c\d|^v?in|^v?out", re.I)


def clean(cell: str) -> str:
    """`cell` with plain spaces and signs, and nothing around it."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
        cell = cell.replace("\ufeff", "").replace("\u200b", "")
    return cell.strip(" \t\n\f\x1a")


def split_number(cell: str) -> tuple[str, str] | None:
    """The digits and the unit, if any, of a clean cell that is a number."""
    grouped = _GROUPED.fullmatch(cell)
    if grouped and not EITHER.fullmatch(cell):
        return cell.replace(grouped[1], ""), ""
    match = _NUMBER.fullmatch(cell)
    if match is None or (match[2] and not is_unit(match[2])):
        return None
    return match[1], match[2]


def is_missing(cell: str) -> bool:
    """Whether a clean cell is a program's word for "no value"."""
    return bool(_MISSING.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Whether a clean cell is a number, or a word in hex that has a decimal digit."""
    return bool(split_number(cell) or (_WORD.fullmatch(cell) and re.search("[0-9]", cell)))


def is_word(cell: str) -> bool:
    return bool(_WORD.fullmatch(cell))


def radix_of(cells: Sequence[str]) -> int:
    """The radix that a column's cells show; 10 unless they are all words."""
    words = [_WORD.fullmatch(cell) for cell in cells if cell and not is_unknown(cell)]
    if not words or not all(words):
        return 10
    prefixes = {(word[1] or "")[-1:].lower() for word in words if word}
    digits = [word[2] for word in words if word]
    if prefixes & {"x", "h"}:
        return 16
    if prefixes == {"b"}:
        return 2
    if set("".join(cells)) <= set("01_xzXZ"):
        padded = any(len(text) > 1 and text[0] == "0" for text in digits)
        return (
            2
            if padded
            or len(set(digits)) > 4
            or (len(set(digits)) > 1 and min(map(len, digits)) > 5)
            else 10
        )
    lettered = {text for text in cells if is_word(text) and not split_number(text)}
    return 16 if len(lettered) >= 2 else 10


def is_unknown(cell: str) -> bool:
    return not _WORD.fullmatch(cell) and bool(_UNKNOWN.fullmatch(cell))


def read_word(cell: str, radix: int) -> float:
    """A clean cell's value as a word of logic. Raises as `read_cell` does."""
    match = _WORD.fullmatch(cell)
    # `0b` starts a word in hex as well as one in binary.
    digits = match and (cell if radix == 16 and cell[:2].lower() == "0b" else match[2])
    try:
        value = int((digits or "").replace("_", ""), radix)
    except ValueError:
        if is_unknown(cell):
            raise ValueError(f"{cell[:40]!r}, with unknown bits. Cut it out") from None
        raise ValueError(f"{cell[:40]!r}, no word in radix {radix}. Check --radix") from None
    if value >> 53:
        raise ValueError(f"{cell[:40]!r}, which is too wide for a sample. Check --radix")
    return float(value)


def is_clock_time(cell: str) -> bool:
    return bool(_CLOCK_TIME.fullmatch(cell))


def read_clock_time(cell: str) -> float:
    """The seconds that `12:30:05.25` stands for, with or without a date before it."""
    if (match := _CLOCK_TIME.fullmatch(cell)) is None:
        raise ValueError(f"{cell[:40]!r}, which is no time of day. Mend it")
    moment = datetime.fromisoformat(cell if match[1] else f"1970-01-01 {cell}")
    return (moment - datetime(1970, 1, 1)).total_seconds()


def is_unit(text: str) -> bool:
    return bool(volts_per(text) or seconds_per(text))


def read_cell(cell: str, decimal: str, unit: str, bare: bool) -> float:
    """A clean cell's value in `unit`. `bare`: it may leave the unit out.

    Raises ValueError with the rest of a sentence that starts "the cell is".
    """
    if cell in ("", '""'):
        raise ValueError("empty. Fill or cut out the gap")
    if (number := split_number(cell)) is None:
        if is_missing(cell):
            raise ValueError(f"{cell!r}, a NaN or missing value. Fill or cut out the gap")
        cure = ", or give --radix hex" if is_value(cell) else " or delete the line"
        raise ValueError(f"{cell[:40]!r}, which is not a number. Mend it{cure}")
    digits, own = number
    if decimal not in digits and EITHER.fullmatch(digits):
        raise ValueError(ambiguous_mark(digits))
    value = float(digits.replace(",", "."))
    if not math.isfinite(value):
        raise ValueError(f"{cell[:40]!r}, which is too large. Mend it")
    if own == unit or (bare and not own):
        return value
    for per in (volts_per, seconds_per):
        if (given := per(own)) and (wanted := per(unit)):
            return value * (given / wanted)
    raise ValueError(f"{cell!r}, in another unit than its column. Give them one unit")


def ambiguous_mark(digits: str) -> str:
    return (
        f"{digits!r}, which is ambiguous: the mark may be decimal or group thousands. Save it with "
        "commas between columns, decimal points and no grouping"
    )


def split_name(name: str) -> tuple[str, str]:
    """Label and unit from `Fp1 (µV)`, `Fp1 [uV]`, `Fp1_uV`, `Fp1 in mV`, `t/s` or `mV`."""
    name = re.sub(r"^'(?=[=+\-@])", "", name)  # what keeps a spreadsheet from running it
    name = re.sub(r"(?i)(?<=[ _(\[][uμmn])[ _](?=V[)\]]?$)", "", name)  # `u V` is not `V`
    if re.search(r"\[\d+(:\d+)?\]$", name):  # bits of a bus
        return name, ""
    if (match := re.fullmatch(r"(?i)in (\S+)", name)) and seconds_per(match[1]):
        return name, match[1]
    if match := re.fullmatch(r"(?i)(ch ?\d+)([mu]?V)", name):
        return match[1], match[2]
    if match := _BRACKETED.fullmatch(name):
        return (match[1] or match[2], match[2]) if is_unit(match[2]) else (name, match[2])
    # A lone letter is as often a name as a unit: `v`, `EOG_V`, `lead V`.
    if (match := _SUFFIXED.fullmatch(name)) and is_unit(match[2]):
        if len(match[2]) > 1 or match[2] == "s":
            return match[1], match[2]
        if match[2] in "Vv" and _VOLTAGE_NAME.search(match[1]):
            return match[1], match[2]
    return name, name if len(name) > 1 and is_unit(name) else ""
