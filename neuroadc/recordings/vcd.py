"""Value change dumps, as simulators and logic analysers write them."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, takewhile
from pathlib import Path
from typing import IO

import numpy as np

from neuroadc.base.errors import InputError
from neuroadc.base.files import text_encoding
from neuroadc.recordings.rows import Chunk, Rows, Survey, clocked, sampled
from neuroadc.recordings.source import Reading, Signal, Source, block_samples, cut_short, listing
from neuroadc.recordings.words import WIDEST, is_clock

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12, "fs": 1e-15}
#: Values of VHDL's `std_logic` that are weak, but known.
_WEAK = str.maketrans("lLhH", "0011")


@dataclass(frozen=True)
class _Variable:
    code: str
    name: str
    scope: str
    width: int
    kind: str


def open_vcd(path: Path, how: Reading) -> Source:
    with _open(path) as file:
        variables, seconds = _header(path, _words(file))
    names = Counter(variable.name for variable in variables)
    labels = [v.name if names[v.name] == 1 else f"{v.scope}.{v.name}" for v in variables]
    buses = any(variable.width > 1 and not _aside(variable, False) for variable in variables)
    signals = [
        Signal(label, 0, aside=_aside(v, buses), word=v.kind != "real")
        for label, v in zip(labels, variables, strict=True)
    ]
    notes: dict[str, None] = {}

    def read(chosen: Sequence[int]) -> Iterator[Chunk]:
        changes = _changes(path, [variables[index].code for index in chosen], notes)
        while len(table := np.array(list(islice(changes, block_samples(len(chosen) + 1))))):
            yield Chunk(table[:, 0], table[:, 1:], table[:, 0].astype(np.int64))

    rows = Rows(signals=signals, read=read, seconds=seconds, times="hold", place="#{}")
    ticking = [n for n, v in enumerate(variables) if v.width == 1 and is_clock(v.name)]
    top = min((variables[n].scope.count(".") for n in ticking), default=0)
    clocks = [labels[n] for n in ticking if variables[n].scope.count(".") == top]
    if not (how.clock or how.times) and len(clocks) > 1:
        raise InputError(f"{path} has several clocks: {listing(clocks)}. Name one with --clock")
    if clock := how.clock or (clocks[0] if clocks and not how.times else None):
        rows = clocked(path, rows, clock)
        if not how.clock:
            notes[f"{path} is sampled at each rise of {clock!r}; --clock names another signal"] = (
                None
            )
    rows = _from_known(path, rows, notes)
    source = sampled(path, rows, how, Survey.of(rows))
    return replace(source, step="count", notes=(*notes, *source.notes))


def _aside(variable: _Variable, buses: bool) -> str:
    if variable.kind in ("parameter", "integer", "event", "string", "time"):
        return f"of the type {variable.kind}"
    if variable.width > WIDEST and variable.kind != "real":
        return "too wide"
    if variable.width == 1 and variable.kind != "real":
        control = is_clock(variable.name) or re.search(r"(?i)re?se?t", variable.name)
        return "a single bit" if buses or control else ""
    return ""


def _from_known(path: Path, rows: Rows, notes: dict[str, None]) -> Rows:
    """From the first row in which all the data is known. What never is, is left out."""
    data = [index for index, signal in enumerate(rows.signals) if not signal.aside]
    firsts, changing, before = np.full(len(data), math.inf), np.zeros(len(data), bool), None
    for times, values, _ in rows.read(data):
        known = np.isfinite(values)
        firsts = np.minimum(firsts, np.where(known, times[:, None], math.inf).min(axis=0))
        first = values[known.argmax(axis=0), np.arange(len(data))]
        before = first if before is None else np.where(np.isnan(before), first, before)
        changing |= (known & (values != before)).any(axis=0)
    signals = list(rows.signals)
    for index in np.array(data, int)[~changing] if changing.any() else ():
        signals[index] = replace(signals[index], aside="never changes")
    start = firsts[changing].max(initial=-math.inf)

    def read(chosen: Sequence[int]) -> Iterator[Chunk]:
        for chunk in rows.read(chosen):
            if not (kept := chunk.times >= start).all():
                notes[f"the start of {path}, where bits are unknown, is left out"] = None
            if kept.any():
                yield Chunk(*(part[kept] for part in chunk))

    return replace(rows, signals=signals, read=read)


def _open(path: Path) -> IO[str]:
    with path.open("rb") as raw:
        return path.open(encoding=text_encoding(raw.read(1 << 12)), errors="replace")


def _words(file: IO[str]) -> Iterator[str]:
    return chain.from_iterable(map(str.split, file))


def _until_end(words: Iterator[str]) -> list[str]:
    return list(takewhile(lambda word: word != "$end", words))


def _damaged(path: Path, detail: str) -> InputError:
    return InputError(f"{path} is a damaged VCD file: {detail}. Dump it again")


def _header(path: Path, words: Iterator[str]) -> tuple[list[_Variable], float | None]:
    """The variables, each under its first name, and the seconds in a unit of time."""
    variables: dict[str, _Variable] = {}
    scopes: list[str] = []
    seconds = None
    for word in words:
        match word, _until_end(words) if word.startswith("$") else []:
            case "$enddefinitions", _:
                return list(variables.values()), seconds
            case "$scope", [*_, name]:
                scopes.append(name)
            case "$upscope", _:
                scopes = scopes[:-1]
            case "$timescale", parts:
                if not (
                    scale := re.fullmatch(r"([1-9]\d{0,5})([munpf]?s)", "".join(parts).lower())
                ):
                    raise _damaged(path, f"its time scale is {' '.join(parts)[:40]!r}")
                seconds = int(scale[1]) * _SECONDS[scale[2]]
            case "$var", [kind, width, code, *name] if re.fullmatch("[0-9]{1,9}", width) and name:
                kind = "real" if kind.startswith("real") else kind
                variable = _Variable(code, "".join(name), ".".join(scopes), int(width), kind)
                variables.setdefault(code, variable)
            case "$var", parts:
                raise _damaged(path, f"it declares {' '.join(parts)[:60]!r}")
    raise _damaged(path, "it has no $enddefinitions")


def _changes(path: Path, codes: Sequence[str], notes: dict[str, None]) -> Iterator[list[float]]:
    """Each time, and the values of `codes` once its changes are made. Unknown ones are NaN."""
    columns: dict[str, list[int]] = {}
    for column, code in enumerate(codes, 1):
        columns.setdefault(code, []).append(column)
    row, begun = [0.0] + [math.nan] * len(codes), False

    def whole_lines(file: IO[str]) -> Iterator[str]:
        for line in file:
            if line.endswith("\n") or line.startswith("$") or len(line.split()) > 2:
                yield line
            elif line.strip():
                notes[cut_short(path, "its last line has no end")] = None

    with _open(path) as file:
        words = chain.from_iterable(map(str.split, whole_lines(file)))
        declared = {variable.code for variable in _header(path, words)[0]}
        for word in words:
            if word[0] == "#":
                if not re.fullmatch(r"#[0-9]{1,18}(\.0*)?", word) or float(word[1:]) < row[0]:
                    raise _damaged(path, f"after #{row[0]:.0f} comes {word[:40]!r}")
                if begun and float(word[1:]) > row[0]:
                    yield list(row)
                row[0], begun = float(word[1:]), True
            elif word == "$comment":
                _until_end(words)
            elif word[0] != "$":
                kind = word[0].lower()
                text, code = (word[1:], next(words, "")) if kind in "brs" else (kind, word[1:])
                if code not in declared:
                    raise _damaged(path, f"at #{row[0]:.0f} it has {word[:40]!r}")
                for column in columns.get(code, ()):
                    row[column] = _value(text, kind == "r")
    if begun:
        yield row


def _value(text: str, real: bool) -> float:
    try:
        return float(text) if real else float(int(text.translate(_WEAK), 2))
    except (ValueError, OverflowError):
        return math.nan
