"""One clock of a design as a tree of branches, which pass over logic whose registers hold."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from neuroadc.hdl.flat import Flat, Ram, Write
from neuroadc.hdl.words import Word, walk


@dataclass(eq=False)
class Branch:
    """What is done under one run of conditions: first its `words`, and last its `writes`."""

    parent: "Branch | None" = None
    words: list[Word] = field(default_factory=list)
    #: Registers, with their next values.
    stores: list[tuple[Word, Word]] = field(default_factory=list)
    #: For each condition, the branch in which it holds and that in which it does not.
    choices: "dict[Word, tuple[Branch, Branch]]" = field(default_factory=dict)
    writes: "list[tuple[Ram, Write, Branch]]" = field(default_factory=list)

    def lineage(self) -> "Iterator[Branch]":
        """It, and each branch that it lies within."""
        yield self
        yield from self.parent.lineage() if self.parent else ()


def branches(design: Flat, outputs: Sequence[Word]) -> Branch:
    """Each word is worked out in the innermost branch that holds all its readers."""
    root, homes = Branch(), dict[Word, Branch]()

    def needed(word: Word, branch: Branch) -> None:
        around = set(homes.get(word, branch).lineage())
        homes[word] = next(each for each in branch.lineage() if each in around)

    def store(register: Word, value: Word, branch: Branch) -> None:
        if value.op == "mux" and (value.args[0] in branch.choices or _holds(value, register)):
            when, *arms = value.args
            needed(when, branch)
            inner = branch.choices.setdefault(when, (Branch(branch), Branch(branch)))
            for arm, each in zip(arms, inner, strict=True):
                store(register, arm, each)
        elif value is not register:
            needed(value, branch)
            branch.stores.append((register, value))

    for word in outputs:
        needed(word, root)
    for register, value in design.registers.items():
        store(register, value, root)
    for ram in design.rams:
        for write in ram.writes:
            root.writes.append((ram, write, inner := Branch(root)))
            needed(write.when, root)
            needed(write.address, inner)
            needed(write.value, inner)
    writing, order = {inner for *_, inner in root.writes}, walk(homes)
    for word in reversed(order):
        if word.op == "read" and homes[word] in writing:  # it must see no write of this clock
            homes[word] = root
        for arg in word.args:
            needed(arg, homes[word])
    for word in order:
        homes[word].words.append(word)
    return root


def _holds(value: Word, register: Word) -> bool:
    return value is register or (
        value.op == "mux" and any(_holds(a, register) for a in value.args[1:])
    )
