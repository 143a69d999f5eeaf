"""Quantities as people type them: `10mV`, `20 mVpp`, `1kHz`, `230fF`, `1%`."""

import math
import re
import unicodedata
from contextlib import suppress

from quantiphy import Quantity

from neuroadc.base.errors import InputError

_NUMBER = re.compile(
    r"([+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))(?:[eE]([+-]?[0-9]{1,3}))?\s*(.*)", re.S
)
_PREFIXES = {"": 0, "a": -18, "f": -15, "p": -12, "n": -9, "u": -6, "m": -3}
_PREFIXES |= {"k": 3, "K": 3, "M": 6, "G": 9, "T": 12}
# What is as likely to be meant one way as the other.
_AMBIGUOUS = {("s", "m"): "ms or min", ("Hz", "mhz"): "mHz or MHz", ("Hz", "msps"): "mHz or MHz"}

# For each unit, its spellings and what each multiplies the number by.
_SPELLINGS: dict[str, dict[str, float]] = {
    "V": {"V": 1, "v": 1, "Vp": 1, "Vpk": 1, "Vpp": 0.5, "Vp-p": 0.5, "Vrms": math.sqrt(2)},
    "Vrms": {"V": 1, "v": 1, "Vrms": 1},
    "Hz": {"Hz": 1, "hz": 1, "HZ": 1, "S/s": 1, "SPS": 1, "sps": 1},
    "s": {"s": 1, "sec": 1, "min": 60, "h": 3600},
    "dB": {"dB": 1, "db": 1},
    "Ohm": {"Ohm": 1, "ohm": 1, "Ω": 1},
    "V/rtHz": {"V/rtHz": 1, "V/√Hz": 1, "V/sqrtHz": 1, "V/sqrt(Hz)": 1},
    "": {"%": 0.01, "ppm": 1e-6},
}


def parse_quantity(value: object, unit: str) -> float:
    """`value`, a number or text, in `unit` with no prefix. `""` is the unit of a ratio.

    The unit may be left out. A voltage in `"V"` is a peak value, so `20mVpp` is 0.01; one in
    `"Vrms"` cannot be given as peak to peak.
    """
    number = math.nan
    if isinstance(value, str):
        number = _parse_text(value, unit)
    elif not isinstance(value, bool) and hasattr(value, "__float__"):
        with suppress(OverflowError, TypeError, ValueError):  # a huge integer, or an array
            number = float(value)
    if not abs(number) < 1e300:
        raise InputError(f"{value!r} is not a finite number; write it like {_example(unit)}")
    return number


def parse_level(value: object, full_scale: float) -> float:
    """A voltage, which may also be given against `full_scale`, like `-6dBFS`."""
    if isinstance(value, str) and value.strip().lower().endswith("dbfs"):
        return float(full_scale * 10 ** (min(parse_quantity(value.strip()[:-4], "dB"), 200) / 20))
    return parse_quantity(value, "V")


def _parse_text(text: str, unit: str) -> float:
    plain = unicodedata.normalize("NFKC", text).replace("μ", "u").replace("−", "-").strip()
    match = _NUMBER.fullmatch(plain)
    # Normalising would make 103 of 10³.
    if match is None or any(unicodedata.category(letter) == "No" for letter in text):
        return math.nan
    digits, exponent, suffix = match[1], int(match[2] or 0), "".join(match[3].split())
    if choices := _AMBIGUOUS.get((unit, suffix)):
        raise InputError(f"{text!r} is ambiguous; write {choices}")
    if re.match(r"[,.'_]?[0-9]", suffix):
        raise InputError(f"{text!r} is unclear; write decimals with a point, and no grouping")
    spellings = {**_SPELLINGS.get(unit, {unit: 1}), "": 1}
    for prefix, shift in _PREFIXES.items():
        if suffix.startswith(prefix) and (rest := suffix[len(prefix) :]) in spellings:
            # Shifting the decimal exponent keeps `230f` exactly 230e-15.
            return float(f"{digits}e{exponent + shift}") * spellings[rest]
    wanted = f"a quantity in {unit}" if unit else "a plain number or a percentage"
    raise InputError(f"{text!r} has the wrong unit: expected {wanted}, like {_example(unit)}")


def _example(unit: str) -> str:
    return {"": "0.5 or 1%", "Hz": "1kHz", "dB": "20dB", "F": "230fF"}.get(unit, f"10m{unit}")


def format_quantity(value: float, unit: str, digits: int = 4) -> str:
    """`value` with an SI prefix, for people to read: `5.53 µV`."""
    text = Quantity(value).render(form="si", prec=digits - 1, strip_zeros=True)
    match = re.fullmatch(r"(.*?)([a-zA-Zµμ]?)", text)
    assert match is not None
    number, prefix = (match[1], match[2].replace("u", "µ")) if math.isfinite(value) else (text, "")
    return f"{number} {prefix}{unit}".strip()
