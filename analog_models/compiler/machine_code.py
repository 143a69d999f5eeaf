"""A loop over samples as machine code, through LLVM. Several dies can run in vector lanes."""

import ctypes
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np
from numpy.typing import DTypeLike, NDArray

from neuroadc.analog_models.compiler.along_time import AlongTime
from neuroadc.analog_models.compiler.instructions import Instructions
from neuroadc.analog_models.compiler.passes import Pass, Work, split, whole
from neuroadc.analog_models.compiler.tabulation import tabulated
from neuroadc.analog_models.compiler.text import Text, dtype_of, element_of
from neuroadc.analog_models.program import Load
from neuroadc.base.cache import cached, digest
from neuroadc.hdl.words import Word, leaf, walk, wrap

_COMPILING = threading.Lock()
#: Samples that go through the passes together; their buffers stay in the first cache.
_TILE = 256
_SAMPLES_AT_ONCE = 16
_LINE = 64
#: So many samples in a turn, for a loop of under so many words. A longer one is slow to compile.
_UNROLLED = (4, 40), (2, 400)
#: Of the function; of assembly that only keeps a branch; and of assembly that only hides a value.
#: Last, of loops that take two samples in a turn, and four.
_ATTRIBUTES = """
attributes #0 = { nounwind "min-legal-vector-width"="512" "no-builtins" }
attributes #1 = { nounwind willreturn memory(inaccessiblemem: readwrite) }
attributes #2 = { nounwind willreturn memory(none) }
!2 = distinct !{!2, !{!"llvm.loop.unroll.count", i32 2}}
!4 = distinct !{!4, !{!"llvm.loop.unroll.count", i32 4}}
"""


class Kernel:
    """Runs `registers` (each with its first value and its next) once for each sample.

    Each input and output is an array of rows × `lanes`; an input is signed, of 32 bits if it fits
    them and else of 64. After a sample with `taken` the inputs move on a row, and after one with
    `given` the outputs; neither may depend on a die or an input. Each of `stores` is a RAM, a
    condition, an address and a value.
    """

    def __init__(
        self,
        registers: Mapping[Word, tuple[int, Word]],
        stores: Sequence[tuple[Load, Word, Word, Word]],
        inputs: Sequence[Word],
        outputs: Sequence[tuple[Word, DTypeLike]],
        lanes: int = 1,
        *,
        taken: Word | int = 1,
        given: Word | int = 1,
    ) -> None:
        self.lanes, self.registers = lanes, list(registers)
        self._initial = [0 if word.real else first for word, (first, _) in registers.items()]
        rows = leaf("input_row", 32), leaf("output_row", 32)
        nexts = {word: following for word, (_, following) in registers.items()}
        nexts |= {row: wrap(row + by, 32) for row, by in zip(rows, (taken, given), strict=True)}
        work = Work(nexts, stores, inputs, outputs, rows)
        if lanes == 1:  # the tables of many dies would not stay in the cache
            work = tabulated(work, _values)
        read = [word.data for word in work.order if word.op in ("load", "lookup")]
        # Tables lie in one block, and RAMs in another, so that a loop needs few pointers.
        self._offsets, self._sizes = {}, [0, 0]
        for load in dict.fromkeys([*read, *(store[0] for store in stores)]):
            block = load.values is not None
            self._offsets[load] = self._sizes[block]
            size = load.size * dtype_of(load).itemsize * (1 if load.common else lanes)
            self._sizes[block] += -(-size // _LINE) * _LINE
        self.text = _source(work, lanes, self._offsets)
        self._function = compiled(self.text, 3 + len(inputs) + len(outputs))

    def start(self, dies: Sequence[Any]) -> list[NDArray[Any]]:
        """The memory of a run on one die for each lane. Its first array holds the registers."""
        first = np.array([value % (1 << 64) for value in (*self._initial, 0, 0)], np.uint64)
        blocks = [_aligned_zeros(size) for size in self._sizes]
        for load, offset in self._offsets.items():
            if load.values:
                columns = [load.values(die) for die in (dies[:1] if load.common else dies)]
                table = np.transpose(columns).astype(dtype_of(load)).ravel().view(np.uint8)
                blocks[1][offset : offset + len(table)] = table
        return [np.repeat(first.view(np.int64)[:, None], self.lanes, axis=1), *blocks]

    def copy(self, memory: list[NDArray[Any]]) -> list[NDArray[Any]]:
        """A run that goes on apart from `memory`'s."""
        registers, rams, tables = memory
        return [registers.copy(), rams.copy(), tables]

    def run(self, memory: list[NDArray[Any]], count: int, *arrays: NDArray[Any]) -> None:
        """Work through `count` samples, from the first rows of the inputs and then the outputs.

        It frees the GIL. An output's row is written in every sample until it is given.
        """
        assert all(array.flags.c_contiguous for array in arrays) and count < 1 << 32
        if count:
            memory[0][-2:] = 0
            self._function(count, *(array.ctypes.data for array in (*memory, *arrays)))


def _values(word: Word, argument: Word) -> Callable[[Any], NDArray[Any]]:
    """What gives `word` on a die, for each value of the leaf `argument`."""
    kernel = Kernel({}, [], [argument], [(word, np.int64)])

    def values(die: Any) -> NDArray[Any]:
        inputs = np.arange(argument.low, argument.high + 1, dtype=np.int32)
        outputs = np.empty(len(inputs), np.int64)
        kernel.run(kernel.start([die]), len(inputs), inputs, outputs)
        return outputs

    return values


def _aligned_zeros(size: int) -> NDArray[np.uint8]:
    """They start on a cache line, so that no vector lies across two."""
    room = np.zeros(size + _LINE, np.uint8)
    return room[-room.ctypes.data % _LINE :][:size]


def widest_lanes() -> int:
    """The most dies that are worth running at once on this processor."""
    return 16 if "+avx512f" in _host()[1] else 8


@cache
def _host() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        cpu, features = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return "", ""
    # On AMD's processors LLVM would read a table lane by lane, which is slower.
    return cpu, features + ",+fast-gather" * ("+avx2" in features)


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
def compiled(text: str, pointers: int) -> Any:
    """The function `run` of this LLVM text, which takes a count and so many pointers."""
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


def _source(work: Work, dies: int, offsets: Mapping[Load, int]) -> str:
    """The function `run`, which takes each tile of samples through each pass in turn.

    Each pass is a function, so that no other's values compete for the CPU's registers.
    """
    text, passes = Text(offsets, widest_lanes()), split(work) if dies == 1 else [whole(work)]
    arrays = ["state", "rams", "tables", *(f"in{n}" for n in range(len(work.inputs)))]
    arrays += [f"out{n}" for n in range(len(work.outputs))]
    pointers = ", ".join(f"ptr noalias %{array}" for array in arrays)
    arguments = f"(i64 %size, ptr noalias %kept, {pointers})"
    buffers, room = {}, 0
    for word in (word for each in passes for word in each.gives):
        buffers[word] = room
        room += _TILE * (8 if word.real else int(_kept_as(word)[1:]) // 8)
    # Only with a frame pointer does LLVM align the vectors that it keeps on the stack.
    frame = '"frame-pointer"="all"' if dies > 1 else ""
    for number, each in enumerate(passes):
        text.lines += [f"define internal void @pass{number}{arguments} noinline {frame} #0 {{"]
        _loop(text, work, each, buffers, dies)
        text.lines += ["ret void", "}"]
    tile = _TILE if len(passes) > 1 else 1 << 62
    text.lines += [
        f"define void @run(i64 %count, {pointers}) #0 {{",
        "entry:",
        f"%kept = alloca i8, i32 {room}, align {_LINE}",
        "br label %tile",
        "tile:",
        "%left = phi i64 [%count, %entry], [%later, %tile]",
        f"%last = icmp ule i64 %left, {tile}",
        f"%size = select i1 %last, i64 %left, i64 {tile}",
        *(f"call void @pass{number}{arguments}" for number in range(len(passes))),
        "%later = sub i64 %left, %size",
        "br i1 %last, label %return, label %tile",
        "return:",
        "ret void",
        "}",
    ]
    return "\n".join([*text.declared, *text.lines, _ATTRIBUTES])


def _kept_as(word: Word) -> str:
    """The type in which a word waits for a later pass."""
    return "double" if word.real else f"i{32 if word.bits <= 32 else -(-word.bits // 64) * 64}"


def _varying(work: Work, part: Pass, dies: int) -> set[Word]:
    """What all lanes share, such as counters, is worked out once."""
    varying = {*part.takes, *part.registers} if part.parallel else set()
    if dies > 1:
        own = [w for w in part.order if w.op in ("load", "lookup") and not w.data.common]
        varying = {*work.inputs, *own}
    size = 0
    while size != len(varying):
        size = len(varying)
        for word in part.order:
            if any(arg in varying for arg in (*word.args, work.nexts.get(word))):
                varying.add(word)
    return varying


def _loop(text: Text, work: Work, part: Pass, buffers: Mapping[Word, int], dies: int) -> None:
    step = _SAMPLES_AT_ONCE if part.parallel else 1
    given, varying = set(part.takes), _varying(work, part, dies)
    code = (AlongTime if part.parallel else Instructions)(
        text,
        part.order,
        roots=part.roots,
        given=given,
        varying=varying,
        lanes=step * dies,
        dies=dies,
    )
    text.lines.append("entry:")
    own = [(n, word) for n, word in enumerate(work.nexts) if word in part.registers]
    state = {w: (text.at("%state", "i64", n * dies), "double" if w.real else "i64") for n, w in own}
    first = {word: code.read_register(word, *place) for word, place in state.items()}
    text.lines += ["br label %body", "body:", "%n = phi i64 [0, %entry], [%more, %again]"]
    top = len(text.lines)
    held = {word: text.name() for word in state}
    if isinstance(code, AlongTime):
        code.limit(text.emit("sub i64 %size, %n"))
    else:
        code.names |= held

    def row(array: str, element: str, counter: Word) -> str:
        return text.at(array, element, text.emit(f"mul i64 {code.whole(counter)}, {dies}"))

    def buffer(word: Word) -> str:
        return text.at(text.at("%kept", "i8", buffers[word]), _kept_as(word), "%n")

    for word in part.takes:
        code.names[word] = code.read(word, buffer(word), _kept_as(word), word.signed)
    for number, word in enumerate(work.inputs):
        if word in part.inputs:
            element = _kept_as(word)
            code.names[word] = code.read(word, row(f"%in{number}", element, work.rows[0]), element)
    ends: dict[Word, str] = {}

    def carry(word: Word) -> None:
        """A register's values for a vector of samples, after those that it needs."""
        assert isinstance(code, AlongTime)
        for needed in walk([work.source(word)], code.names):
            if needed in held and needed not in code.names:
                carry(needed)
        ends[word] = code.carry(word, held[word], work.source(word), adds=word in work.addends)

    for word in held:
        if word not in code.names:
            carry(word)
    code.work_out(part.order)
    for word in part.gives:
        code.write(word, buffer(word), _kept_as(word))
    for number, (word, dtype) in enumerate(work.outputs if part.outputs else ()):
        code.write(word, row(f"%out{number}", element_of(dtype), work.rows[1]), element_of(dtype))
    for store in part.stores:
        code.store(*store)
    ends |= {word: code.like(work.nexts[word], word) for word in held if word not in ends}
    text.lines[top:top] = [
        f"{held[w]} = phi {code.type(w)} [{first[w]}, %entry], [{ends[w]}, %again]" for w in state
    ]
    text.lines += ["br label %again", "again:", f"%more = add i64 %n, {step}"]
    # Several samples in a turn spare the count, and the moves between registers.
    turn = next((turn for turn, words in _UNROLLED if len(part.order) < words), 1)
    unrolled = f", !llvm.loop !{turn}" if turn > 1 and step * dies == 1 else ""
    text.lines.append("%go = icmp ult i64 %more, %size")
    text.lines += [f"br i1 %go, label %body, label %end{unrolled}", "end:"]
    code.names |= ends
    for word, place in state.items():
        code.write_register(word, *place)
