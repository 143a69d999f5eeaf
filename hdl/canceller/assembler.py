"""The canceller's assembly language: accumulator steps, by what they read and write."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count, pairwise
from typing import Any, NamedTuple

from neuroadc.hdl.canceller.machine import PAGE, REGISTERS, Operand, Source, Transfer, When
from neuroadc.hdl.canceller.packing import Step, Word, pack

TEMPLATE = "template"  # as a register: the template's word at the index

#: A register's name, a port, or a constant whose low half is zero.
Term = str | Source | int
#: What each test looks at, of the state that steps change.
_TESTED = {
    When.NEGATIVE: {"sum"},
    When.SET: {"shown"},
    When.PENDING: {"output"},
}


class Program(NamedTuple):
    """The ROM's words, and the most clocks from the label `sample` to a jump back."""

    words: list[dict[str, Any]]
    clocks: int


class Assembler:
    """Takes steps in order. `link` packs them into words."""

    def __init__(self) -> None:
        self._words = [Word()]  # the last is for the next step
        self._labels: dict[str, Word] = {}
        self._jumps: dict[Word, str] = {}
        self._numbers = count()
        self._registers: list[str] = []
        self._shown: str | None = None  # the register that the RAM's read port holds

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

    def compare(self, term: Term, *others: Term) -> None:
        """sum = term - others..."""
        self.load(term)
        self.subtract(*others)

    def assign(self, term: Term, *registers: str) -> None:
        """registers..., sum = term"""
        self.load(term)
        self.store(*registers)

    def increase(self, register: str, term: Term) -> None:
        """register, sum = register + term"""
        self.load(register, plus=(term,))
        self.store(register)

    def complement(self, register: str) -> None:
        """sum = ~register"""
        self._alu(Operand.BUS, register, restart=1, subtract=1)

    def magnitude(self, register: str) -> None:
        """sum = |register|, by the one's complement"""
        self._alu(Operand.BUS, register, restart=1, rectify=1)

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
        reads = set() if transfer is Transfer.DOUBT else {"sum"}
        writes = {"output" if transfer in (Transfer.OUTPUT, Transfer.DOUBT) else "factor"}
        if transfer in (Transfer.SEEK, Transfer.AIM):
            writes.add("index")
            self._forget(TEMPLATE)
        self._place({"transfer"}, reads, writes, transfer=transfer)

    def read(self, register: str) -> None:
        """Have the RAM show `register`. It goes on showing that value until the next read."""
        if self._shown != register:
            reads, address = self._address(register)
            word = f"@{register}"  # a unit too, as a word cannot be read while it is written
            self._place({"read", word}, {*reads, word}, {"shown"}, read=address)
        self._shown = register

    def store(self, *registers: str) -> None:
        """registers... = sum"""
        for register in registers:
            reads, address = self._address(register)
            word = f"@{register}"
            self._place({"write", word}, {*reads, "sum"}, {word}, write=address)
            self._forget(register)

    def difference(self, register: str) -> None:
        """register, sum = sum, sum - register"""
        self.read(register)
        self.store(register)
        self.on_shown(subtract=1)

    def on_shown(self, **fields: Any) -> None:
        """sum += what the RAM shows, even if that word has been overwritten or left since."""
        reads = {"shown"} if fields.get("restart") else {"sum", "shown"}
        self._place({"alu", "bus"}, reads, {"sum"}, operand=Operand.BUS, **fields)

    def advance(self) -> None:
        """Move the index to the next knot."""
        self._place(set(), {"index"}, {"index"}, advance=1)
        self._forget(TEMPLATE)

    def walk(self, label: str, when: When) -> None:
        """Advance, and jump by whether the knot just left is the goal."""
        self._jump(label, when, {"index"}, {"index"}, advance=1)
        self._forget(TEMPLATE)

    def jump(self, label: str, when: When = When.ALWAYS) -> None:
        """Go on at `label` if the condition holds."""
        self._jump(label, when, _TESTED.get(When(when & ~1), set()), set())

    def jump_by(self, register: str, label: str, when: When) -> None:
        """Go on at `label` if the register is `SET` or `CLEAR`. The sum stays as it is."""
        self.read(register)
        self.jump(label, when)

    @contextmanager
    def when(self, condition: When, register: str | None = None) -> Iterator[None]:
        """The steps inside are taken only if the condition holds."""
        end = f"after {next(self._numbers)}"
        if register:
            self.read(register)
        self.jump(end, When(condition ^ 1))
        yield
        self.label(end)

    def label(self, name: str) -> None:
        """Name the next step."""
        assert name not in self._labels, name
        self._labels[name], self._shown = self._words[-1], None

    def link(self, walks: int) -> Program:
        """The packed program. No walk may repeat over `walks` times."""
        for word, following in pairwise(self._words):
            word.onward = None if word.when is When.ALWAYS else following
            word.target = self._labels[self._jumps[word]] if word in self._jumps else None
        words = pack(self._words[:-1])
        address = {word: at for at, word in enumerate(words)}
        rom, clocks = [], dict.fromkeys(words, 0)
        for word in words:
            rom.append({name: value for step in word.steps for name, value in step.fields.items()})
            if word.target:
                rom[-1].update(when=word.when, target=address[word.target])
        for word in reversed(words):
            ahead = [clocks[after] for after in word.exits if address[after] > address[word]]
            clocks[word] = 1 + max(ahead, default=0)
            if word.target and word.when is When.NOT_ARRIVED:
                clocks[word] += walks * (address[word] + 1 - address[word.target])
        return Program(rom, clocks[self._labels["sample"]])

    def _jump(
        self, label: str, when: When, reads: set[str], writes: set[str], **fields: Any
    ) -> None:
        self._words[-1].when, self._jumps[self._words[-1]] = when, label
        self._place({"jump"}, reads, writes, **fields)

    def _forget(self, register: str) -> None:
        if self._shown == register:
            self._shown = None

    def _address(self, register: str) -> tuple[set[str], dict[str, int]]:
        if register == TEMPLATE:
            return {"index"}, {"enable": 1}
        if register not in self._registers:
            self._registers.append(register)
        assert len(self._registers) <= REGISTERS, "out of registers"
        return set(), {"enable": 1, "address": PAGE - 1 - self._registers.index(register)}

    def _bus(self, term: Term) -> tuple[set[str], set[str], dict[str, Any]]:
        if isinstance(term, str):
            self.read(term)
            return {"bus"}, {"shown"}, {}
        if isinstance(term, Source):
            return {"bus"}, set(), {"source": int(term)}
        assert term % (1 << 16) == 0, term
        fields = {"source": int(Source.CONSTANT), "constant": (term >> 16) % (1 << 16)}
        return {"bus"}, set(), fields

    def _alu(self, operand: Operand, term: Term, **fields: Any) -> None:
        units, reads, source = self._bus(term)
        if operand is not Operand.BUS:
            units, reads = set(), {*reads, "factor"}
        if not fields.get("restart"):
            reads.add("sum")
        self._place({"alu", *units}, reads, {"sum"}, operand=operand, **source, **fields)

    def _place(self, units: set[str], reads: set[str], writes: set[str], **fields: Any) -> None:
        self._words[-1].steps.append(Step(units, reads, writes, fields))
        self._words.append(Word())
