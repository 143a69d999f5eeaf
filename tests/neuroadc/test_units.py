"""Quantities as people type them."""

import math
import random
from fractions import Fraction

import numpy as np
import pytest

from neuroadc.base.errors import InputError
from neuroadc.base.units import format_quantity, parse_quantity

UNITS = ["V", "Vrms", "Hz", "s", "F", "S", "Ohm", "V/rtHz"]
POWERS = {"a": -18, "f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "": 0}
POWERS |= {"k": 3, "M": 6, "G": 9}


@pytest.mark.parametrize(
    ("typed", "unit", "value"),
    [
        ("20mVpp", "V", 0.01),
        ("20 mVp-p", "V", 0.01),
        ("1Vrms", "V", math.sqrt(2)),
        ("5.5 µVrms", "Vrms", 5.5e-6),
        ("−40\u202fmV", "V", -0.04),
        ("１０ｍＶ", "V", 0.01),
        ("30 kS/s", "Hz", 30e3),
        ("1KHz", "Hz", 1e3),
        ("10k", "Hz", 1e4),
        ("10min", "s", 600),
        ("2 \u2126", "Ohm", 2),
        ("66nV/√Hz", "V/rtHz", 66e-9),
        ("50 %", "", 0.5),
        ("-3 dB", "dB", -3),
        (np.float32(0.5), "V", 0.5),
        (3, "Hz", 3),
    ],
)
def test_what_people_type(typed, unit, value):
    assert parse_quantity(typed, unit) == value


@pytest.mark.parametrize(
    ("typed", "unit", "message"),
    [
        ("1kHz", "V", "wrong unit: expected a quantity in V"),
        ("10ms", "S", "wrong unit"),
        ("1mVpp", "Vrms", "wrong unit"),
        ("1V", "", "percentage"),
        *((typed, "Hz", "with a point") for typed in ("1,5kHz", "20 000", "1.000.000", "1'000")),
        ("10m", "s", "ms or min"),
        ("10mhz", "Hz", "mHz or MHz"),
        *(
            (typed, "V", "not a finite number")
            for typed in ("", "mV", "nan", "1e999", "10³", "1½", True, None, 10**400, math.inf)
        ),
        (np.zeros(2), "V", "not a finite number"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_what_is_refused(typed, unit, message):
    with pytest.raises(InputError, match=message):
        parse_quantity(typed, unit)


def test_any_number_prefix_and_unit_gives_the_nearest_float():
    rng = random.Random(0)
    for _ in range(3000):
        whole, decimals = rng.randrange(10**4), rng.randrange(1000)
        digits = rng.choice([f"{whole}", f"{whole}.", f".{decimals}", f"{whole}.{decimals:03}"])
        number = rng.choice(["", "+", "-"]) + digits + rng.choice(["", "", "e3", "E-07", "e+2"])
        prefix, unit = rng.choice(list(POWERS)), rng.choice(UNITS)
        before, within, after = rng.choices(["", "", " ", "\u00a0", "\t"], k=3)
        typed = f"{before}{number}{within}{prefix}{unit}{after}"
        exact = Fraction(number) * Fraction(10) ** POWERS[prefix]
        assert parse_quantity(typed, unit) == float(exact), typed


def test_any_text_gives_a_finite_number_or_a_message():
    rng, parsed = random.Random(1), 0
    pieces = [*"0123456789" * 2, *".,+-eE %_\n\0µ²٣", *POWERS, *UNITS, "pp", "inf", "9" * 400]
    for _ in range(10_000):
        typed = "".join(rng.choices(pieces, k=rng.randrange(6)))
        try:
            assert math.isfinite(parse_quantity(typed, rng.choice([*UNITS, ""]))), typed
            parsed += 1
        except InputError as error:
            assert repr(typed) in str(error)
    assert 500 < parsed < 9500


def test_what_is_printed_reads_back():
    rng = random.Random(2)
    assert format_quantity(5.53e-6, "V") == "5.53 µV"
    for _ in range(1000):
        value, unit = rng.uniform(-1, 1) * 10 ** rng.uniform(-24, 18), rng.choice(UNITS)
        printed = format_quantity(value, unit, 6)
        assert parse_quantity(printed, unit) == pytest.approx(value, rel=5e-6, abs=0), printed
