"""Packing a sequence of accumulator steps into the canceller's ROM words."""

from collections import defaultdict
from typing import Any

from neuroadc.hdl.canceller.machine import KNOT, Operand, Source, Transfer, When

TEMPLATE = "template"  # as a register: the template's word at the index

#: A register's name, a port, or a constant.
Term = str | Source | int


class Assembler:
    """Takes steps in order, and puts each in the earliest word that keeps their meaning."""

    def __init__(self) -> None:
        self.words: list[dict[str, Any]] = []
        self.constants: list[int] = []
        self.labels: dict[str, int] = {}
        self._registers: list[str] = []
        self._shown: str | None = None  # the register that the RAM's read port holds
        self._start_block()

    def load(self, term: Term, *, plus: tuple[Term, ...] = ()) -> None:
        """sum = term + plus..."""
        if isinstance(term, Source) or term != 0:
            self._alu(Operand.BUS, term, restart=1)
        else:
            self._place({"alu"}, set(), {"sum"}, restart=1)
        self.add(*plus)

    def add(self, *terms: Term) -> None:
        """sum += terms..."""
        for term in terms:
            self._alu(Operand.BUS, term)

    def subtract(self, *terms: Term) -> None:
        """sum -= terms..."""
        for term in terms:
            self._alu(Operand.BUS, term, subtract=1)

    def multiply(self, register: str) -> None:
        """sum = register * factor"""
        self._alu(Operand.HIGH_PRODUCT, register, restart=1)
        self._alu(Operand.LOW_PRODUCT, register)

    def add_product(self, register: str, *, subtract: int = 0, rough: bool = False) -> None:
        """sum += register * factor. If `rough`, of the register's top half alone."""
        self._alu(Operand.HIGH_PRODUCT, register, subtract=subtract)
        if not rough:
            self._alu(Operand.LOW_PRODUCT, register, subtract=subtract)

    def factor(self, term: Term) -> None:
        """factor = the top half of term"""
        units, reads, fields = self._bus(term)
        self._place(
            {"transfer", *units}, reads, {"factor"}, transfer=Transfer.FACTOR_FROM_BUS, **fields
        )

    def transfer(self, transfer: Transfer) -> None:
        """Hand the sum to the output, the factor, the index or the goal."""
        writes = {"unsure" if transfer in (Transfer.OUTPUT, Transfer.DOUBT) else "factor"}
        if transfer in (Transfer.SEEK, Transfer.AIM):
            writes.add("index")
            self._forget(TEMPLATE)
        self._place({"transfer"}, {"sum"}, writes, transfer=transfer)

    def read(self, register: str) -> None:
        """Have the RAM show `register`. It goes on showing that value until the next read."""
        if self._shown != register:
            reads, address = self._address(register)
            # Said to write the register too, so that it never shares a word with a write there.
            self._place({"read"}, reads, {"shown", f"@{register}"}, read=1, address=address)
        self._shown = register

    def store(self, *registers: str) -> None:
        """registers... = sum"""
        for register in registers:
            reads, address = self._address(register)
            self._place({"source"}, {*reads, "sum"}, {f"@{register}"}, write=1, source=address)
            self._forget(register)

    def difference(self, register: str) -> None:
        """register, sum = sum, sum - register"""
        self.read(register)
        self.store(register)
        self.on_shown(subtract=1)

    def on_shown(self, **fields: Any) -> None:
        """sum += what the RAM shows, even if that word has been overwritten or left since."""
        reads = {"sum", "shown"}
        self._place({"alu", "bus"}, reads, {"sum"}, operand=Operand.BUS, **fields)

    def advance(self) -> None:
        """Move the index to the next knot."""
        self._place(set(), {"index"}, {"index"}, advance=1)
        self._forget(TEMPLATE)

    def walk(self, label: str, when: When) -> None:
        """Advance, and jump by whether the knot just left is the goal."""
        self._place({"jump"}, {"index"}, set(), last=True, advance=1, when=when, target=label)
        self._forget(TEMPLATE)
        self._start_block()

    def jump(self, label: str, when: When = When.ALWAYS) -> None:
        """Go on at `label` if the condition holds."""
        reads = {"sum"} if when in (When.NEGATIVE, When.NOT_NEGATIVE) else set()
        self._place({"jump"}, reads, set(), last=True, when=when, target=label)
        self._first = len(self.words)

    def label(self, name: str) -> None:
        """Name the next step."""
        self._start_block()
        self.labels[name], self._shown = len(self.words), None

    def link(self) -> list[dict[str, Any]]:
        """The words, with their labels resolved."""
        return [
            {**word, "target": self.labels[word["target"]]} if "target" in word else word
            for word in self.words
        ]

    def longest_path(self, label: str, walks: int) -> int:
        """The most clocks from `label` to a jump back, if no walk repeats over `walks` times."""
        words = self.link()
        clocks = [0] * (len(words) + 1)
        for at in reversed(range(len(words))):
            when, target = words[at].get("when", When.NEVER), words[at].get("target", 0)
            onward = 0 if when is When.ALWAYS else clocks[at + 1]
            if when is When.NOT_ARRIVED:
                onward += walks * (at + 1 - target)
            clocks[at] = 1 + max(onward, clocks[target] if target > at else 0)
        return clocks[self.labels[label]]

    def _start_block(self) -> None:
        self._first = self._first_in_block = len(self.words)
        self._busy: dict[int, set[str]] = defaultdict(set)
        self._last_read: dict[str, int] = {}
        self._last_write: dict[str, int] = {}

    def _forget(self, register: str) -> None:
        if self._shown == register:
            self._shown = None

    def _address(self, register: str) -> tuple[set[str], int]:
        if register == TEMPLATE:
            return {"index"}, KNOT
        if register not in self._registers:
            self._registers.append(register)
        assert len(self._registers) <= KNOT, "out of registers"
        return set(), self._registers.index(register)

    def _bus(self, term: Term) -> tuple[set[str], set[str], dict[str, Any]]:
        if isinstance(term, str):
            self.read(term)
            return {"bus"}, {"shown"}, {}
        if isinstance(term, Source):
            return {"bus", "source"}, set(), {"source": int(term)}
        if term not in self.constants:
            self.constants.append(term)
        return {"bus", "source"}, set(), {"source": len(Source) + self.constants.index(term)}

    def _alu(self, operand: Operand, term: Term, **fields: Any) -> None:
        units, reads, source = self._bus(term)
        if operand is not Operand.BUS:
            units, reads = set(), {*reads, "factor"}
        self._place({"alu", *units}, reads, {"sum"}, operand=operand, **source, **fields)

    def _place(
        self, units: set[str], reads: set[str], writes: set[str], last: bool = False, **fields: Any
    ) -> None:
        """A step follows the steps that wrote what it uses, and may share a word with readers."""
        at = max(
            # A read does no harm if a jump beside it is taken.
            self._first - ("read" in units and self._first > self._first_in_block),
            len(self.words) - 1 if last else 0,
            *(self._last_write.get(name, -1) + 1 for name in reads | writes),
            *(self._last_read.get(name, 0) for name in writes),
        )
        while self._busy[at] & units:
            at += 1
        self.words += [{} for _ in range(at + 1 - len(self.words))]
        self.words[at].update(fields)
        self._busy[at] |= units
        self._last_read.update({name: max(at, self._last_read.get(name, 0)) for name in reads})
        self._last_write.update(dict.fromkeys(writes, at))
