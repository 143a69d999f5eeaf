"""A loop over samples as machine code, through LLVM. Several dies can run in vector lanes."""

import ctypes
import threading
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np
from numpy.typing import DTypeLike, NDArray

from neuroadc.analog_models.program import Load
from neuroadc.base.cache import cached, digest
from neuroadc.hdl.words import Word, bits_for, span, walk

_COMPILING = threading.Lock()
_WRAPPING = ("add", "sub", "mul", "and", "or", "xor")


def _dtype(load: Load) -> np.dtype[Any]:
    narrow = bits_for(min(load.low, -1), load.high) <= 32
    return np.dtype(np.float64 if load.real else np.int32 if narrow else np.int64)


def _element(dtype: DTypeLike) -> str:
    return "double" if np.dtype(dtype).kind == "f" else f"i{8 * np.dtype(dtype).itemsize}"


class Kernel:
    """Runs `registers` (each with its first value and its next) once for each sample.

    Each input and output is an array of samples × `lanes`; inputs are 32-bit. Each of `stores` is
    a RAM, a condition, an address and a value.
    """

    def __init__(
        self,
        registers: Mapping[Word, tuple[int, Word]],
        stores: Sequence[tuple[Load, Word, Word, Word]],
        inputs: Sequence[Word],
        outputs: Sequence[tuple[Word, DTypeLike]],
        lanes: int = 1,
    ) -> None:
        self.lanes, self.registers = lanes, list(registers)
        self._initial = [0 if word.real else first for word, (first, _) in registers.items()]
        writer = _Writer(registers, stores, inputs, outputs, lanes)
        self._loads, self.text = writer.loads, writer.text
        self._function = _compiled(self.text, 1 + len(inputs) + len(outputs) + len(self._loads))

    def start(self, dies: Sequence[Any]) -> list[NDArray[Any]]:
        """The memory of a run on one die for each lane. Its first array holds the registers."""
        first = np.array([value % (1 << 64) for value in self._initial], np.uint64).view(np.int64)
        memory: list[NDArray[Any]] = [np.repeat(first[:, None], self.lanes, axis=1)]
        for load in self._loads:
            own = dies[:1] if load.common else dies
            columns = [load.values(die) if load.values else np.zeros(load.size) for die in own]
            memory.append(np.ascontiguousarray(np.transpose(columns), _dtype(load)))
        return memory

    def copy(self, memory: list[NDArray[Any]]) -> list[NDArray[Any]]:
        """A run that goes on apart from `memory`'s."""
        changing = [True, *(load.values is None for load in self._loads)]
        return [a.copy() if own else a for a, own in zip(memory, changing, strict=True)]

    def run(self, memory: list[NDArray[Any]], count: int, *arrays: NDArray[Any]) -> None:
        """Work through `count` samples of the inputs and then the outputs. It frees the GIL."""
        assert all(a.flags.c_contiguous and a.size >= count * self.lanes for a in arrays)
        if count:
            self._function(count, *(array.ctypes.data for array in (*memory, *arrays)))


@cache
def _host() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return "", ""


def optimised(text: str, machine: Any) -> Any:
    """The module that `text` is, made ready for `machine`."""
    module = llvm.parse_assembly(text, llvm.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
    return module


@lru_cache(256)
def _compiled(text: str, pointers: int) -> Any:
    with _COMPILING:
        cpu, features = _host()
        target = llvm.Target.from_triple(llvm.get_process_triple())
        machine = target.create_target_machine(cpu, features, 2, codemodel="jitdefault", jit=True)

        def make(folder: Path) -> None:
            (folder / "kernel.o").write_bytes(machine.emit_object(optimised(text, machine)))

        folder = cached("kernels", digest(text, cpu, features, llvmlite.__version__), make)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        engine.add_object_file(llvm.ObjectFileRef.from_data((folder / "kernel.o").read_bytes()))
        engine.finalize_object()
        kind = ctypes.CFUNCTYPE(None, ctypes.c_int64, *[ctypes.c_void_p] * pointers)
        function: Any = kind(engine.get_function_address("run"))
        function.engine = engine  # which holds the code
        return function


class _Writer:
    """Each integer is kept modulo its type, which is as wide as its readers need."""

    def __init__(
        self,
        registers: Mapping[Word, tuple[int, Word]],
        stores: Sequence[tuple[Load, Word, Word, Word]],
        inputs: Sequence[Word],
        outputs: Sequence[tuple[Word, DTypeLike]],
        lanes: int,
    ) -> None:
        self._lanes = lanes
        self._lines: list[str] = []
        self._declared: dict[str, None] = {}
        self._names: dict[Word, str] = {}
        nexts = {word: following for word, (_, following) in registers.items()}
        stored = [word for _, *words in stores for word in words]
        roots = [*nexts.values(), *stored, *(word for word, _ in outputs)]
        order = walk([*registers, *roots])
        loads = [*(w.data for w in order if w.op in ("load", "lookup")), *(s[0] for s in stores)]
        self.loads: list[Load] = list(dict.fromkeys(loads))
        self._find_varying(order, nexts, inputs)
        self._find_widths(order, roots)

        self._lines.append("entry:")
        places = {w: self._at("%state", "i64", str(n * lanes)) for n, w in enumerate(registers)}
        first = {word: self._read(word, place, np.int64) for word, place in places.items()}
        for word in order:
            if word.op == "load":
                self._names[word] = self._read(word, self._table(word.data), _dtype(word.data))
        self._lines += ["br label %loop", "loop:", "%n = phi i64 [0, %entry], [%more, %loop]"]
        top = len(self._lines)
        self._names |= {word: f"%r{number}" for number, word in enumerate(registers)}
        row = self._emit(f"mul i64 %n, {lanes}")
        for number, word in enumerate(inputs):
            if word in self._widths:
                self._names[word] = self._read(word, self._at(f"%in{number}", "i32", row), np.int32)
        for word in order:
            if word not in self._names and word.op != "const":
                self._names[word] = self._operation(word)
        for number, (word, dtype) in enumerate(outputs):
            self._write(word, self._at(f"%out{number}", _element(dtype), row), dtype)
        for store in stores:
            self._store(*store)
        ends = {word: self._like(following, word) for word, following in nexts.items()}
        self._lines[top:top] = [
            f"{self._names[w]} = phi {self._type(w)} [{first[w]}, %entry], [{ends[w]}, %loop]"
            for w in registers
        ]
        self._lines += ["%more = add i64 %n, 1", "%go = icmp ult i64 %more, %count"]
        self._lines += ["br i1 %go, label %loop, label %exit", "exit:"]
        self._names |= ends
        for word, place in places.items():
            self._write(word, place, np.float64 if word.real else np.int64)
        arrays = [f"t{n}" for n in range(len(self.loads))] + [f"in{n}" for n in range(len(inputs))]
        arrays = ["state", *arrays, *(f"out{n}" for n in range(len(outputs)))]
        head = (
            f"define void @run(i64 %count, {', '.join(f'ptr noalias %{a}' for a in arrays)}) #0 {{"
        )
        tail = 'attributes #0 = { nounwind "min-legal-vector-width"="512" "no-builtins" }'
        self.text = "\n".join([*self._declared, head, *self._lines, "ret void", "}", tail])

    def _find_varying(
        self, order: list[Word], nexts: Mapping[Word, Word], inputs: Sequence[Word]
    ) -> None:
        """What all lanes share, such as counters, is worked out once."""
        own = [w for w in order if w.op in ("load", "lookup") and not w.data.common]
        self._varying = {*inputs, *own} if self._lanes > 1 else set()
        size = 0
        while size != len(self._varying):
            size = len(self._varying)
            for word in order:
                if any(arg in self._varying for arg in (*word.args, nexts.get(word))):
                    self._varying.add(word)

    def _find_widths(self, order: list[Word], roots: list[Word]) -> None:
        needs = {root: root.bits for root in roots}
        self._widths: dict[Word, int] = {}
        for word in reversed(order):
            bits = word.bits if word.op == "leaf" else min(word.bits, needs.get(word, word.bits))
            narrow = bits <= 32 and word in self._varying
            width = self._widths[word] = 32 if narrow else max(-(-bits // 64), 1) * 64
            for place, arg in enumerate(word.args):
                need = arg.bits
                if word.op in _WRAPPING or (word.op, place) in (("shl", 0), ("mux", 1), ("mux", 2)):
                    need = width
                elif word.op == "wrap":
                    need = word.data[0]
                needs[arg] = max(needs.get(arg, 0), need)

    def _emit(self, code: str) -> str:
        name = f"%v{len(self._lines)}"
        self._lines.append(f"{name} = {code}")
        return name

    def _vector(self, element: str, varying: bool) -> str:
        return f"<{self._lanes} x {element}>" if varying else element

    def _type(self, word: Word) -> str:
        return self._vector("double" if word.real else f"i{self._widths[word]}", self._varies(word))

    def _varies(self, word: Word) -> bool:
        return word in self._varying

    def _constant(self, value: float, element: str, varying: bool) -> str:
        if element == "double":
            text = f"0x{np.float64(value).view(np.uint64):016X}"
        else:
            low = span(int(element[1:]), True)[0]
            text = str((int(value) - low) % (-2 * low) + low)
        return f"<{', '.join([f'{element} {text}'] * self._lanes)}>" if varying else text

    def _resized(self, name: str, bits: int, to: int, signed: bool, varying: bool) -> str:
        if bits == to:
            return name
        how = "trunc" if to < bits else "sext" if signed else "zext"
        old, new = self._vector(f"i{bits}", varying), self._vector(f"i{to}", varying)
        return self._emit(f"{how} {old} {name} to {new}")

    def _as(self, word: Word, element: str, varying: bool) -> str:
        """`word` in another type."""
        if word.op == "const":
            return self._constant(word.data, element, varying)
        name, own = self._names[word], self._varies(word)
        if element != "double":
            name = self._resized(name, self._widths[word], int(element[1:]), word.signed, own)
        if varying and not own:
            kind = self._vector(element, True)
            one = self._emit(f"insertelement {kind} poison, {element} {name}, i32 0")
            mask = f"{self._vector('i32', True)} zeroinitializer"
            name = self._emit(f"shufflevector {kind} {one}, {kind} poison, {mask}")
        return name

    def _like(self, word: Word, other: Word) -> str:
        element = "double" if other.real else f"i{self._widths[other]}"
        return self._as(word, element, self._varies(other))

    def _table(self, load: Load) -> str:
        return f"%t{self.loads.index(load)}"

    def _at(self, base: str, element: str, offset: str) -> str:
        return self._emit(f"getelementptr {element}, ptr {base}, i64 {offset}")

    def _read(self, word: Word, place: str, dtype: DTypeLike) -> str:
        element, varying = "double" if word.real else _element(dtype), self._varies(word)
        name = self._emit(f"load {self._vector(element, varying)}, ptr {place}, align 4")
        return self._fetched(word, name, element)

    def _fetched(self, word: Word, name: str, element: str) -> str:
        if word.real:
            return name
        return self._resized(name, int(element[1:]), self._widths[word], True, self._varies(word))

    def _write(self, word: Word, place: str, dtype: DTypeLike) -> None:
        element, varying = _element(dtype), self._lanes > 1
        value = self._as(word, element, varying)
        self._lines.append(f"store {self._vector(element, varying)} {value}, ptr {place}, align 1")

    def _call(self, name: str, result: str, *args: tuple[str, str]) -> str:
        suffix = result.strip("<>").replace(" x ", "").replace("double", "f64")
        name = f"@llvm.{name}.{'v' * result.startswith('<')}{suffix}"
        name += f".v{self._lanes}p0" * ("gather" in name)
        self._declared[f"declare {result} {name}({', '.join(kind for kind, _ in args)})"] = None
        return self._emit(f"call {result} {name}({', '.join(map(' '.join, args))})")

    def _entry(self, load: Load, index: Word) -> str:
        """The address of an entry, or a vector of addresses."""
        element, stride = _element(_dtype(load)), 1 if load.common else self._lanes
        if not self._varies(index):
            row = self._emit(f"mul i64 {self._as(index, 'i64', False)}, {stride}")
            return self._at(self._table(load), element, row)
        kind = self._vector("i32", True)
        row = self._emit(
            f"mul {kind} {self._as(index, 'i32', True)}, {self._constant(stride, 'i32', True)}"
        )
        lanes = ", ".join(f"i32 {lane % stride}" for lane in range(self._lanes))
        row = self._emit(f"add {kind} {row}, <{lanes}>")
        return self._emit(f"getelementptr {element}, ptr {self._table(load)}, {kind} {row}")

    def _store(self, ram: Load, when: Word, address: Word, value: Word) -> None:
        assert not (self._varies(address) or self._varies(when)), "lanes share a RAM's addresses"
        place, element = self._entry(ram, address), _element(_dtype(ram))
        kind = self._vector(element, self._lanes > 1)
        old = self._emit(f"load {kind}, ptr {place}, align 4")
        new = self._as(value, element, self._lanes > 1)
        new = self._emit(f"select i1 {self._truth(when)}, {kind} {new}, {kind} {old}")
        self._lines.append(f"store {kind} {new}, ptr {place}, align 4")

    def _truth(self, word: Word) -> str:
        return self._emit(f"icmp ne {self._type(word)} {self._like(word, word)}, zeroinitializer")

    def _operation(self, word: Word) -> str:
        op, args, kind, varying = word.op, word.args, self._type(word), self._varies(word)
        width, first = self._widths[word], word.args[0]
        if op == "lookup":
            place, element = self._entry(word.data, first), _element(_dtype(word.data))
            if not self._varies(first):
                return self._read(word, place, _dtype(word.data))
            result, every = self._vector(element, True), self._constant(1, "i1", True)
            given = (
                (self._vector("ptr", True), place),
                ("i32", "4"),
                (self._vector("i1", True), every),
            )
            name = self._call("masked.gather", result, *given, (result, "poison"))
            return self._fetched(word, name, element)
        if op == "mux":
            then, otherwise = (self._like(arg, word) for arg in args[1:])
            test = f"{self._vector('i1', self._varies(first))} {self._truth(first)}"
            return self._emit(f"select {test}, {kind} {then}, {kind} {otherwise}")
        if op == "real":
            return self._emit(f"sitofp {self._type(first)} {self._like(first, first)} to {kind}")
        if op == "floor":  # of a place in a table, where all below zero is alike
            return self._emit(f"fptosi {self._type(first)} {self._names[first]} to {kind}")
        if op == "wrap":
            bits, signed = word.data
            low = self._as(first, f"i{min(bits, width)}", varying)
            return self._resized(low, min(bits, width), width, signed, varying)
        if op in _WRAPPING:
            a, b = (self._like(arg, word) for arg in args)
            return self._emit(f"{'f' * word.real}{op} {kind} {a}, {b}")
        return self._of_whole_values(word)

    def _of_whole_values(self, word: Word) -> str:
        """An operation that needs all of its operands' bits."""
        op, args, varying, width = word.op, word.args, self._varies(word), self._widths[word]
        whole = args[: 1 if op in ("shl", "shr") else 2]
        low, real = min(arg.low for arg in whole), any(arg.real for arg in args)
        bits = width if op == "shl" else bits_for(low, max(arg.high for arg in whole))
        bits = 32 if bits <= 32 and varying else max(-(-bits // 64), 1) * 64
        element, sign = "double" if real else f"i{bits}", "s" if low < 0 else "u"
        kind, test = self._vector(element, varying), self._vector("i1", varying)
        a, b = (self._as(arg, element, varying) for arg in (args[0], args[-1]))
        if op in ("lt", "eq") or real:
            how = "fcmp o" if real else "icmp " + sign * (op == "lt")
            holds = self._emit(f"{how}{ {'min': 'lt', 'max': 'gt'}.get(op, op) } {kind} {a}, {b}")
            if op in ("lt", "eq"):
                return self._resized(holds, 1, width, False, varying)
            return self._emit(f"select {test} {holds}, {kind} {a}, {kind} {b}")
        if op in ("min", "max"):
            name = self._call(sign + op, kind, (kind, a), (kind, b))
        elif op == "ones":
            name = self._call("ctpop", kind, (kind, a))
        elif op == "trailing_zeros":
            name = self._call("cttz", kind, (kind, a), ("i1", "false"))
        elif op == "div":
            assert low >= 0
            name = self._emit(f"udiv {kind} {a}, {b}")
        else:
            name = self._shifted(word, a, b, bits)
        return self._resized(name, bits, width, word.signed, varying)

    def _shifted(self, word: Word, value: str, places: str, bits: int) -> str:
        varying, (first, count) = self._varies(word), word.args
        kind, test = self._vector(f"i{bits}", varying), self._vector("i1", varying)
        how = "shl" if word.op == "shl" else "ashr" if first.signed else "lshr"
        name = self._emit(f"{how} {kind} {value}, {places}")
        if count.low >= 0 and count.high < bits:
            return name
        last = self._constant(bits - 1, f"i{bits}", varying)
        beyond = self._emit(f"ashr {kind} {value}, {last}") if how == "ashr" else "zeroinitializer"
        within = self._emit(f"icmp ule {kind} {places}, {last}")
        return self._emit(f"select {test} {within}, {kind} {name}, {kind} {beyond}")
