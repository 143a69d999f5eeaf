"""Skipping the logic whose operands have not changed, which in most clocks is most of it."""

import re
from collections.abc import Hashable, Mapping, Sequence

#: A group of fewer lines than this is not worth its test.
_WORTHWHILE = 8


def lazily(lines: Sequence[str], owners: Mapping[str, Hashable]) -> tuple[list[str], list[str]]:
    """Python's assignments `lines` as a set-up and a loop's body, which gives the same values.

    `owners` says where each variable that they start from lives. Lines that depend on the same
    owners form a group, which runs only if something that it reads is new.
    """
    sources = {name: frozenset([owner]) for name, owner in owners.items()}
    groups: dict[frozenset[Hashable], dict[str, tuple[str, list[str]]]] = {}
    for line in lines:
        target, *read = re.findall(r"\b[sv]\d+\b", line)
        sources[target] = frozenset().union(*(sources[name] for name in read))
        groups.setdefault(sources[target], {})[target] = line, read
    start, body = [], []
    # A line's owners include those of its operands, so smaller sets come first.
    for number, (_, group) in enumerate(sorted(groups.items(), key=lambda item: len(item[0]))):
        own = [line for line, _ in group.values()]
        read = list(
            dict.fromkeys(n for _, names in group.values() for n in names if n not in group)
        )
        if len(own) < _WORTHWHILE:
            body += own
            continue
        start.append(f"read{number} = None")
        body.append(f"if (now := ({''.join(f'{name}, ' for name in read)})) != read{number}:")
        body += [f" read{number} = now", *(f" {line}" for line in own)]
    return start, body
