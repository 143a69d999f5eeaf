"""A simulator for RTL on one clock, as machine code through LLVM. It needs no C++ compiler."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from amaranth.hdl import Signal, Value
from amaranth.lib import wiring
from numpy.typing import NDArray

from neuroadc.analog_models.compiler.machine_code import compiled
from neuroadc.hdl.flat import Flat, Ram
from neuroadc.hdl.words import Word, bits_for
from neuroadc.sim.virtual_board.branches import Branch, branches

_PLAIN = ("add", "sub", "mul", "and", "or", "xor")


class _State:
    """Where a design's registers, inputs and RAMs lie in its block of memory.

    The registers come first. A clock leaves their next values in a second copy, at `nexts`.
    """

    def __init__(self, design: Flat, inputs: Sequence[Word]) -> None:
        self.design, size = design, 0
        self.register_bytes = sum(map(_stored_bits, design.registers)) // 8
        self.places: dict[Word | Ram, int] = {}
        kept: list[Word | Ram] = [*design.registers, *inputs, *design.rams]
        for each in kept:
            self.places[each] = size
            rows = 1 << (each.depth - 1).bit_length() if isinstance(each, Ram) else 1
            size += -(-rows * _stored_bits(each) // 64) * 8
        self.nexts = size

    def first(self) -> bytearray:
        """The block at power-up."""
        block = bytearray(self.nexts)
        for each, place in self.places.items():
            bits = _stored_bits(each)
            values = each.content if isinstance(each, Ram) else [self.design.initial[each]]
            data = b"".join((v % (1 << bits)).to_bytes(bits // 8, "little") for v in values)
            block[place : place + len(data)] = data
        return block + block[: self.register_bytes]


class _Part(_State):
    """A design that is copied, with the words of its ports."""

    def __init__(self, component: wiring.Component) -> None:
        design, members = Flat(component), component.signature.members
        ports = {name: Value.cast(getattr(component, name)) for name in members}
        self.ports = {n: design.word(v) for n, v in ports.items() if members[n].flow is wiring.In}
        inputs, outputs = list(self.ports.values()), [n for n in ports if n not in self.ports]
        self.ports |= zip(outputs, design.keep(inputs, map(ports.get, outputs)), strict=True)
        super().__init__(design, inputs)


class Simulator:
    """Clocks `top` until `stop`. Between runs, the caller may read and set the `shown` signals.

    `parts` has what each `Copy` in it stands for; each is compiled once.
    """

    def __init__(
        self,
        top: Any,
        stop: Value,
        inputs: Sequence[Signal],
        shown: Sequence[Value],
        parts: Mapping[str, wiring.Component],
    ) -> None:
        self._design = design = Flat(top)
        known = {name: _Part(component) for name, component in parts.items()}
        copies = [(each, known[each.type]) for each in design.instances]
        wires = [
            (number, part.ports[name], value, kind)
            for number, (each, part) in enumerate(copies)
            for name, (value, kind) in each.ports.items()
            if name in part.ports
        ]
        heard = {design.word(value): (n, port) for n, port, value, kind in wires if kind == "o"}
        told = [(number, port, value) for number, port, value, kind in wires if kind == "i"]
        own = [design.word(signal) for signal in inputs]
        ends, *words = design.keep([*own, *heard], [stop, *(value for *_, value in told), *shown])
        self._state = state = _State(design, own)
        blocks = [state.first(), *(part.first() for _, part in copies)]
        starts = np.cumsum([len(block) for block in blocks]).tolist()
        self._memory = np.frombuffer(bytearray().join(blocks), np.uint8)

        code = _Code(state, "define void @run(i64 %count, ptr noalias %state) nounwind {")
        code.lines += [
            "br label %clock",
            "clock:",
            "%left = phi i64 [%count, %entry], [%after, %next]",
        ]
        for word, (number, port) in heard.items():
            if port.op == "const":
                code.names[word] = str(port.data)
            else:
                code.names[word] = code.load(
                    word, code.at(starts[number] + copies[number][1].places[port])
                )
        code.clock([ends, *words[: len(told)]])
        for (number, port, _), word in zip(told, words, strict=False):
            code.store(word, port, code.at(starts[number] + copies[number][1].places[port]))
        for (each, _), start in zip(copies, starts, strict=False):
            code.lines.append(f"call void @{each.type}(ptr {code.at(start)})")
        code.lines += ["br label %next", "next:", "%after = sub i64 %left, 1"]
        over = code.emit(f"or i1 {code.emit('icmp eq i64 %after, 0')}, {code.is_set(ends)}")
        code.lines += [f"br i1 {over}, label %return, label %clock", "return:"]
        texts = [code.end()]
        for name, part in known.items():
            code = _Code(
                part, f"define internal void @{name}(ptr noalias %state) nounwind noinline {{"
            )
            code.clock([])
            texts.append(code.end())
        self._function = compiled("\n".join(texts), 1)

    def run(self, clocks: int) -> None:
        """Run so many clocks, or to the end of the first in which `stop` is high."""
        size, nexts = self._state.register_bytes, self._state.nexts
        self._memory[nexts : nexts + size] = self._memory[:size]  # the caller may have set some
        self._function(clocks, self._memory.ctypes.data)

    def register(self, signal: Signal) -> NDArray[np.int64]:
        """An input or a register, as an array of one number."""
        return self._memory[self._state.places[self._design.word(signal)] :][:8].view(np.int64)

    def bytes_of(self, name: str) -> NDArray[np.uint8]:
        """The RAM of bytes whose attribute `name` is this."""
        (ram,) = (ram for ram in self._design.rams if ram.attrs.get("name") == name)
        return self._memory[self._state.places[ram] :][: ram.depth]


def _width(word: Word) -> int:
    """The bits in which it is worked out, with its sign."""
    return -(-bits_for(min(word.low, -1), word.high) // 64) * 64


def _stored_bits(each: Word | Ram) -> int:
    if isinstance(each, Ram) and each.shape.width <= 32:
        return max(8, 1 << (each.shape.width - 1).bit_length())
    return -(-max(each.shape.width if isinstance(each, Ram) else each.bits, 1) // 64) * 64


class _Code:
    """One function's text. Registers stay in memory, so one that holds needs no store."""

    def __init__(self, state: _State, head: str) -> None:
        self._state, self._count = state, 0
        self.lines = [head, "entry:"]
        self.names: dict[Word, str] = {}

    def clock(self, outputs: Sequence[Word]) -> None:
        self._branch(branches(self._state.design, outputs))
        nexts, size = self.at(self._state.nexts), self._state.register_bytes
        copied = f"ptr %state, ptr {nexts}, i64 {size}, i1 false"
        self.lines.append(f"call void @llvm.memcpy.inline.p0.p0.i64({copied})")

    def end(self) -> str:
        return "\n".join([*self.lines, "ret void", "}"])

    def emit(self, instruction: str) -> str:
        self._count += 1
        self.lines.append(f"%v{self._count} = {instruction}")
        return f"%v{self._count}"

    def at(self, place: int) -> str:
        return self.emit(f"getelementptr inbounds i8, ptr %state, i64 {place}")

    def load(self, word: Word, pointer: str, bits: int = 0) -> str:
        bits = bits or _stored_bits(word)
        value = self.emit(f"load i{bits}, ptr {pointer}, align 1")
        return self._resized(value, bits, _width(word), word.signed)

    def store(self, word: Word, home: Word | Ram, pointer: str) -> None:
        bits = _stored_bits(home)
        self.lines.append(f"store i{bits} {self._as(word, bits)}, ptr {pointer}, align 1")

    def is_set(self, word: Word) -> str:
        return self.emit(f"icmp ne i{_width(word)} {self._as(word, _width(word))}, 0")

    def _resized(self, value: str, bits: int, wanted: int, signed: bool = True) -> str:
        how = "trunc" if wanted < bits else "sext" if signed else "zext"
        return value if bits == wanted else self.emit(f"{how} i{bits} {value} to i{wanted}")

    def _as(self, word: Word, bits: int) -> str:
        value = str(word.data) if word.op == "const" else self.names[word]
        return self._resized(value, _width(word), bits)

    def _row(self, ram: Ram, *address: Word) -> str:
        row = self._as(address[0], 64) if address else 0
        first = self.at(self._state.places[ram])
        return self.emit(
            f"getelementptr inbounds [{_stored_bits(ram) // 8} x i8], ptr {first}, i64 {row}"
        )

    def _branch(self, branch: Branch) -> None:
        places = self._state.places
        for word in branch.words:
            if word in places:
                self.names[word] = self.load(word, self.at(places[word]))
            elif word.op not in ("const", "leaf"):
                self.names[word] = self._worked_out(word)
        for register, value in branch.stores:
            self.store(value, register, self.at(self._state.nexts + places[register]))
        for when, (then, otherwise) in branch.choices.items():
            name = self._fork(when)
            self._branch(then)
            self.lines += [f"br label %{name}.end", f"{name}.else:"]
            self._branch(otherwise)
            self.lines += [f"br label %{name}.end", f"{name}.end:"]
        for ram, write, inner in branch.writes:
            name = self._fork(write.when)
            self._branch(inner)
            self.store(write.value, ram, self._row(ram, write.address))
            self.lines += [f"br label %{name}.else", f"{name}.else:"]

    def _fork(self, when: Word) -> str:
        holds, name = self.is_set(when), f"if{self._count}"
        self.lines += [f"br i1 {holds}, label %{name}.then, label %{name}.else", f"{name}.then:"]
        return name

    def _worked_out(self, word: Word) -> str:
        if word.op == "read":
            return self.load(word, self._row(word.data, *word.args), _stored_bits(word.data))
        if word.op == "mux":
            bits, (when, *arms) = _width(word), word.args
            then, otherwise = (f"i{bits} {self._as(arm, bits)}" for arm in arms)
            return self.emit(f"select i1 {self.is_set(when)}, {then}, {otherwise}")
        bits = max(map(_width, (word, *word.args)))
        a, b = (self._as(arg, bits) for arg in (word.args[0], word.args[-1]))
        match word.op:
            case "wrap":
                low = self._resized(a, bits, word.data[0])
                return self._resized(low, word.data[0], _width(word), word.signed)
            case "lt" | "eq":
                holds = self.emit(f"icmp {'slt' if word.op == 'lt' else 'eq'} i{bits} {a}, {b}")
                return self._resized(holds, 1, 64, signed=False)
            case "ones":
                value = self.emit(f"call i{bits} @llvm.ctpop.i{bits}(i{bits} {a})")
            case "shl" | "shr":
                if word.args[1].high >= bits:
                    b = self.emit(
                        f"call i{bits} @llvm.umin.i{bits}(i{bits} {b}, i{bits} {bits - 1})"
                    )
                value = self.emit(f"{'shl' if word.op == 'shl' else 'ashr'} i{bits} {a}, {b}")
            case _:
                assert word.op in _PLAIN, word.op
                value = self.emit(f"{word.op} i{bits} {a}, {b}")
        return self._resized(value, bits, _width(word))
