"""Damaged files give one message or samples, and files saved again give the same samples."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from neuroadc.base.errors import InputError
from neuroadc.recordings import open_recording


def written_by(name):
    return runpy.run_path(str(Path(__file__).with_name(name)))


CAPTURES, LOGS = written_by("test_captures.py"), written_by("test_logs.py")["LOGS"]
FILES = {
    **{f"{name}.csv": text for name, text in CAPTURES["SCOPES"].items()},
    **{f"{name}.txt": text for name, (text, *_) in LOGS.items()},
    **{name: text for name, (text, _) in CAPTURES["WORDS"].items()},
    **{f"spice-{name}": content for name, content in CAPTURES["SPICE"].items()},
}
TABLES = [name for name in FILES if not name.endswith((".raw", ".vcd", ".vcsv"))]
PIECES = [*b'0123456789.,;-+eExXzZ#$"\t\n \0\xff', b"1e999", b"nan", b"9" * 400, b"\n\n", b"1e-320"]


def read(path):
    recording = open_recording(path, need_volts=False, need_rate=False)
    return recording.rate, np.concatenate(list(recording.blocks()))


def shortened(content):
    if isinstance(content, bytes):
        return content[:2000]
    return "".join(content.splitlines(keepends=True)[:120])[:4000].encode()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rounds", [12, pytest.param(300, marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("name", FILES)
def test_damage_gives_one_message_or_samples(tmp_path, name, rounds):
    whole, rng, path = shortened(FILES[name]), np.random.default_rng(len(name)), tmp_path / name
    for _ in range(rounds):
        data = bytearray(whole)
        for _ in range(rng.integers(1, 4)):
            at, piece = (
                rng.integers(rng.choice([60, 400, len(data)])),
                PIECES[rng.integers(len(PIECES))],
            )
            data[at : at + rng.choice([0, 1, 30])] = piece if isinstance(piece, bytes) else [piece]
        path.write_bytes(data[: rng.choice([len(data), rng.integers(1, len(data))], p=[0.8, 0.2])])
        try:
            assert np.isfinite(read(path)[1]).all()
        except InputError as error:
            assert "\n" not in str(error)


def european(text):
    """As a spreadsheet saves it where the decimal mark is a comma."""
    return (
        re.sub(r"(?<=\d)\.(?=\d+(?![\d:]*-))", ",", text.replace(",", ";"))
        if "\t" not in text
        else text
    )


SAVED_AGAIN = {
    "utf-16": lambda text: text.encode("utf-16"),
    "mark and crlf": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "title and empty rows": lambda text: f"Bench 3, second try\n\n{text}\n\n".encode(),
    "capitals": lambda text: text.upper().encode(),
    "semicolons": lambda text: european(text).encode(),
    "tabs": lambda text: (text if "\t" in text else re.sub(", ?", "\t", text)).encode(),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_table_saved_again_reads_the_same(tmp_path, name):
    text = "".join(FILES[name].splitlines(keepends=True)[:300])
    (path := tmp_path / name).write_text(text, encoding="utf-8")
    rate, samples = read(path)
    for way, save in SAVED_AGAIN.items():
        path.write_bytes(save(text))
        again = read(path)
        assert again[0] == rate, way
        assert np.array_equal(again[1], samples), way
