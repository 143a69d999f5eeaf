"""Numbers and column names, as people and spreadsheets write them."""

import math
import re
import unicodedata

from neuroadc.recordings.source import seconds_per, volts_per

_NUMBER = re.compile(r"([+-]?(?:[0-9]+(?:[.,][0-9]+|\.)?|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?) *(\D*)")
#: `1,234` or `1.234`: a fraction, or a thousand.
EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([ '’.,])[0-9]{3}(?:\1[0-9]{3})*(?!\1)([.,][0-9]+)?")
_MISSING = re.compile(r"[+-]?(nan|inf|infinity)|na|n/a|null|none|#[a-z/0]+[!?]?|-+|\"\"", re.I)
_BRACKETED = re.compile(r"(.*?)\s*[(\[{]\s*(?:in )?([^()\[\]{}]*?)\s*[)\]}]", re.S)
_SUFFIXED = re.compile(r"(.*?)(?:\s+in\s+|\s*[_/,:]\s*|\s+)([^\s_/,:]+)", re.S)
_VOLTAGE_NAME = re.compile(r"volt|ampl|signal|value|eeg|ecog|emg|lfp|^ch|^v?in|^v?out", re.I)


def clean(cell: str) -> str:
    """`cell` with plain spaces and signs, and nothing around it."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
        cell = cell.replace("\ufeff", "").replace("\u200b", "")
    return cell.strip(" \t\n\x1a")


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
        raise ValueError(f"{cell[:40]!r}, which is not a number. Mend it or delete the line")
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
    if match := _BRACKETED.fullmatch(name):
        return (match[1] or match[2], match[2]) if is_unit(match[2]) else (name, match[2])
    # A lone letter is as often a name as a unit: `v`, `EOG_V`, `lead V`.
    if (match := _SUFFIXED.fullmatch(name)) and is_unit(match[2]):
        if len(match[2]) > 1 or match[2] == "s":
            return match[1], match[2]
        if match[2] in "Vv" and _VOLTAGE_NAME.search(match[1]):
            return match[1], match[2]
    return name, name if len(name) > 1 and is_unit(name) else ""
