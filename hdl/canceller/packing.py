"""Packing steps into ROM words: each starts in its own, and rises while that is harmless."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from neuroadc.hdl.canceller.machine import When

#: A step that writes only these may be taken in vain, on a path that has no use for them.
_SCRATCH = {"sum", "shown", "factor"}
#: Nothing may rise past a test of these, since it makes the ports valid.
_WAITS = {When.IDLE, When.ENABLED, When.DISABLED}


class Step(NamedTuple):
    """Part of a word: the units that it takes, the state that it uses, and its fields."""

    units: set[str]
    reads: set[str]
    writes: set[str]
    fields: dict[str, Any]


@dataclass(eq=False)
class Word:
    """One clock's steps. They all see the state as it was before that clock."""

    steps: list[Step] = field(default_factory=list)
    when: When = When.NEVER
    #: Where it may go: to the next word, and by its jump.
    onward: "Word | None" = None
    target: "Word | None" = None
    sources: list["Word"] = field(default_factory=list)

    @property
    def exits(self) -> list["Word"]:
        return [word for word in (self.onward, self.target) if word]


def pack(words: list[Word]) -> list[Word]:
    """`words`, whose exits are set, with their steps moved up and the emptied ones left out."""
    order = {word: at for at, word in enumerate(words)}
    for word in words:
        for after in word.exits:
            after.sources.append(word)
    moved = True
    while moved:
        moved = False
        for word in words:
            moved |= _lift(word, order)
    return [word for word in words if word.steps]


def _lift(word: Word, order: dict[Word, int]) -> bool:
    """Move what can go into the words that lead here, and on from those. True if anything did."""
    sources = list(word.sources)
    if not sources or word.when in _WAITS or any(order[s] >= order[word] for s in sources):
        return False
    before = len(word.steps)
    for step in sorted(word.steps, key=lambda step: "jump" in step.units):
        others = [other for other in word.steps if other is not step]
        if "jump" in step.units and (others or len(sources) > 1 or sources[0].target):
            continue
        if any(step.writes & other.reads for other in others):
            continue
        if all(_takes(source, step, word) for source in sources):
            word.steps = others
            for source in sources:
                source.steps.append(step)
    if len(word.steps) == before:
        return False
    if not word.steps:
        _remove(word)
    for source in sources:
        _lift(source, order)
    return True


def _takes(source: Word, step: Step, word: Word) -> bool:
    if any(s.units & step.units or s.writes & (step.reads | step.writes) for s in source.steps):
        return False
    elsewhere = [other for other in source.exits if other is not word]
    return not elsewhere or (
        step.writes <= _SCRATCH and not any(_is_used(name, elsewhere[0]) for name in step.writes)
    )


def _is_used(name: str, start: Word) -> bool:
    """Whether some path from `start` reads `name` before it writes it."""
    return any(name in step.reads for word in _until_written(name, start) for step in word.steps)


def _until_written(name: str, start: Word) -> Iterator[Word]:
    seen, waiting = set(), [start]
    while waiting:
        if (word := waiting.pop()) not in seen:
            seen.add(word)
            yield word
            if not any(name in step.writes for step in word.steps):
                waiting += word.exits


def _remove(word: Word) -> None:
    """If it had a jump, that has gone to its only source."""
    for source in word.sources:
        if word.target:
            source.when, source.target = word.when, word.target
        if source.onward is word:
            source.onward = word.onward
        if source.target is word:
            source.target = word.onward
    for after in word.exits:
        after.sources = [other for other in after.sources if other is not word] + word.sources
    word.sources = []
