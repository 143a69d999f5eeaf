"""Logic as numbers: a column for each bit, and two's complement."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import InputError
from neuroadc.recordings.source import Blocks, Reading, Source, listing, volts_per

#: The widest word that a float holds exactly.
WIDEST = 52
#: Samples by which words are judged.
_HEAD = 1 << 13
#: Longer files are recordings, in which even the first samples may be slow to reach.
_MOST_JUDGED = 1 << 24


def decoded(path: Path, source: Source, chosen: Sequence[int], how: Reading) -> Source:
    """The `chosen` signals alone, as the numbers that their bits stand for."""
    whole = source
    source = replace(
        whole,
        signals=[whole.signals[index] for index in chosen],
        read=lambda some, first: whole.read([chosen[index] for index in some], first),
        own_rows=(own := whole.own_rows) and (lambda some: own([chosen[i] for i in some])),
    )
    if how.bits:
        source = _joined(path, source, how.bits == "msb-first")
    if how.signed is not None:
        return _signed(path, source, [how.signed] * len(source.signals)) if how.signed else source
    long = source.signals[0].samples > _MOST_JUDGED or len(source.signals) > WIDEST
    if long and not any(signal.word for signal in source.signals):
        return source

    head, notes = _head(source), list(source.notes)
    if len(head) < 64 or not np.isfinite(head).all():
        return source
    if head.shape[1] >= 3 and is_logic(head):
        notes.append(
            f"the {head.shape[1]} channels of {path} have two levels each. If they are the bits of "
            f"one code, give --bits {_likely_order(head)}"
        )
    widths, found = [], dict[tuple[int, bool], list[str]]()
    for signal, values in zip(source.signals, head.T, strict=True):
        width = 0 if volts_per(signal.unit) else _signed_width(values)
        widths.append(width if signal.word else 0)
        if width:
            found.setdefault((width, signal.word), []).append(signal.label)
    notes += [
        f"{listing(labels)} is read as two's complement of {width} bits, which fits its samples "
        "better; --signed 0 reads it unsigned"
        if word
        else f"{listing(labels)} looks like two's complement that was printed unsigned; if so, "
        f"give --signed {width}"
        for (width, word), labels in found.items()
    ]
    source = replace(source, notes=tuple(notes))
    return _signed(path, source, widths) if any(widths) else source


def is_logic(values: NDArray[Any]) -> bool:
    """Whether nearly all values stand near the lowest or the highest, as logic levels do."""
    low, high = values.min(), values.max()
    between = np.abs(values - (low / 2 + high / 2)) < 0.3 * (high - low)
    switching = ((values.max(axis=0) - values.min(axis=0)) > 0.6 * (high - low)).mean()
    return bool(high > low and between.mean() < 0.1 and switching >= 0.5)


def _head(source: Source) -> NDArray[np.float64]:
    blocks = []
    for block in source.read(range(len(source.signals)), 0):
        blocks.append(block)
        if sum(map(len, blocks)) >= min(_HEAD, source.signals[0].samples):
            break
    with np.errstate(invalid="ignore"):
        return (
            np.concatenate(blocks or [np.empty((0, 1))])[:_HEAD]
            .astype(np.float64)
            .clip(-1e99, 1e99)
        )


def _unpredictable(values: NDArray[np.float64]) -> float:
    """The rms that a linear prediction leaves: little of any sine, and much of a wrapped one."""
    windows = np.lib.stride_tricks.sliding_window_view(values - values.mean(), 7)
    past, now = np.column_stack([windows[:, :-1], np.ones(len(windows))]), windows[:, -1]
    return float(np.std(now - past @ np.linalg.lstsq(past, now)[0]))


def _signed_width(values: NDArray[np.float64]) -> int:
    """The width at which these are better read as two's complement, or 0."""
    if values.min() < 0 or not 4 <= values.max() < 1 << WIDEST or (values % 1).any():
        return 0
    width = int(values.max()).bit_length()
    signed = values - (values >= 1 << (width - 1)) * float(1 << width)
    varied = len(np.unique(values)) > 4  # a square wave is as good in either reading
    return width if varied and _unpredictable(signed) < 0.5 * _unpredictable(values) else 0


def _likely_order(head: NDArray[np.float64]) -> str:
    bits, weights = head > head.min() / 2 + head.max() / 2, 2.0 ** np.arange(head.shape[1])
    signed = np.append(weights[:-1], -weights[-1])

    def roughness(table: NDArray[Any]) -> float:
        return min(_unpredictable(table @ weights), _unpredictable(table @ signed))

    return "lsb-first" if roughness(bits) < roughness(bits[:, ::-1]) else "msb-first"


def _joined(path: Path, source: Source, msb_first: bool) -> Source:
    """One signal, of which each of `source`'s is a bit."""
    signals, every = source.signals, range(len(source.signals))
    labels = [signal.label for signal in signals]
    if not 2 <= len(signals) <= WIDEST:
        raise InputError(
            f"--bits joins 2 to {WIDEST} channels into one code, and {path} gives "
            f"{len(signals)}: {listing(labels)}. Name the bits with --channel, or leave --bits out"
        )
    head = _head(source)
    if not np.isfinite(head).all() or not is_logic(head):
        raise InputError(
            f"--bits needs channels of two levels, and those of {path} are not: {listing(labels)}. "
            "Name the bits with --channel, or leave --bits out"
        )
    threshold, weights = head.min() / 2 + head.max() / 2, 2.0 ** np.arange(len(signals))

    def read(_: Sequence[int], first: int) -> Blocks:
        for block in source.read(every, first):
            codes = (block > threshold) @ (weights[::-1] if msb_first else weights)
            yield np.where(np.isfinite(block).all(axis=1), codes, np.nan)[:, None]

    notes = source.notes
    if clocks := [label for label in labels if is_clock(label)]:
        notes += (f"{clocks[0]!r} is taken as a bit; if it is the clock, give --clock {clocks[0]}",)
    code = replace(signals[0], label=f"{labels[0]}..{labels[-1]}", unit="", word=True)
    return replace(source, signals=[code], read=read, step="count", own_rows=None, notes=notes)


def is_clock(label: str) -> bool:
    return bool(re.search(r"cl(oc)?k[^./]*$|(^|[./])s?ck$", label, re.I))


def _signed(path: Path, source: Source, widths: Sequence[int]) -> Source:
    """Each signal as two's complement of its width, if that is not 0."""

    def read(chosen: Sequence[int], first: int) -> Blocks:
        bits = np.array([widths[index] for index in chosen])
        span = np.where(bits, 2.0**bits, np.inf)
        for block in source.read(chosen, first):
            with np.errstate(invalid="ignore"):
                wrong = ((block >= span) | (block < -span / 2) | (block % 1 > 0)) & (bits > 0)
            if wrong.any():
                row, column = np.argwhere(wrong)[0]
                raise InputError(
                    f"{path} has the value {block[row, column]:.16g}, which is no word of "
                    f"{bits[column]} bits. Give --signed the words' width, or 0 for unsigned"
                )
            yield np.where(block >= span / 2, block - span, block)

    return replace(source, read=read, own_rows=None)
