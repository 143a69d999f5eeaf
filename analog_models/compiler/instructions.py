"""Words as LLVM's instructions, on single values or on vectors."""

from collections.abc import Container, Iterable, Sequence

import numpy as np

from neuroadc.analog_models.compiler.patterns import MOST_CHOICES, as_flash, as_rounding, possible
from neuroadc.analog_models.compiler.text import Text, dtype_of, element_of
from neuroadc.analog_models.program import Load
from neuroadc.hdl.words import Word, bits_for, span

_WRAPPING = ("add", "sub", "mul", "and", "or", "xor")


class Instructions:
    """One loop's words, in `order`. Each is kept modulo a type as wide as its readers need.

    Those in `varying` are vectors of `lanes`, which are as many `dies`, or samples of one die.
    `roots` are needed whole. `given` are not worked out here, but put in `names`.
    """

    def __init__(
        self,
        text: Text,
        order: list[Word],
        *,
        roots: Sequence[Word],
        given: Container[Word],
        varying: Container[Word],
        lanes: int,
        dies: int,
    ) -> None:
        self._text, self._emit = text, text.emit
        self._varying, self._lanes, self._dies = varying, lanes, dies
        self.names: dict[Word, str] = {}
        self._widths: dict[Word, int] = {}
        #: For a limited word and the word before the limit, whether they are equal.
        self._unchanged: dict[tuple[Word, ...], str] = {}
        self._find_widths(order, roots, given)

    def read_register(self, word: Word, place: str, element: str) -> str:
        """A register's value before the loop. What the lanes share is read from the first."""
        return self.read(word, place, element)

    def write_register(self, word: Word, place: str, element: str) -> None:
        """Keep a register's value after the loop."""
        self.write(word, place, element)

    def work_out(self, order: list[Word]) -> None:
        """Emit every word of `order` that has no name yet."""
        for word in order:
            if word not in self.names and word.op != "const":
                self.names[word] = self._operation(word)

    def _find_widths(
        self, order: list[Word], roots: Sequence[Word], given: Container[Word]
    ) -> None:
        self._needs = needs = {root: root.bits for root in roots}
        for word in reversed(order):
            whole = word.op == "leaf" or word in given
            bits = word.bits if whole else min(word.bits, needs.get(word, word.bits))
            # A single value wraps at 32 bits for nothing, and is otherwise best left whole.
            wraps = word.op in ("leaf", "wrap") and word.bits == 32
            narrow = bits <= 32 and (wraps or word in self._varying)
            width = self._widths[word] = 32 if narrow else max(-(-bits // 64), 1) * 64
            for place, arg in enumerate(() if whole else word.args):
                need = arg.bits
                if word.op in _WRAPPING or (word.op, place) in (("shl", 0), ("mux", 1), ("mux", 2)):
                    need = width
                    if word.op == "and" and (mask := word.args[1]).op == "const" and mask.data > 0:
                        need = min(width, mask.bits)
                elif word.op == "wrap":
                    need = word.data[0]
                needs[arg] = max(needs.get(arg, 0), need)

    def _vector(self, element: str, varying: bool) -> str:
        return f"<{self._lanes} x {element}>" if varying else element

    def type(self, word: Word) -> str:
        """The type in which `word` is held."""
        return self._vector(self._element(word), self._varies(word))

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
        name, own = self.names[word], self._varies(word)
        if element != "double":
            name = self._resized(name, self._widths[word], int(element[1:]), word.signed, own)
        return self._spread(name, element) if varying and not own else name

    def _spread(self, name: str, element: str) -> str:
        kind = self._vector(element, True)
        one = self._emit(f"insertelement {kind} poison, {element} {name}, i32 0")
        return self._shuffled(kind, one, one, [0] * self._lanes)

    def like(self, word: Word, other: Word) -> str:
        """`word` in the type of `other`."""
        return self._as(word, self._element(other), self._varies(other))

    def whole(self, word: Word) -> str:
        """A single value in 64 bits."""
        return self._as(word, "i64", False)

    def _element(self, word: Word) -> str:
        return "double" if word.real else f"i{self._widths[word]}"

    def read(self, word: Word, place: str, element: str, signed: bool = True) -> str:
        """`word`, from memory that holds it as `element`."""
        varying = self._varies(word)
        name = self._emit(f"load {self._vector(element, varying)}, ptr {place}, align 1")
        return self._fetched(word, name, element, signed)

    def _fetched(self, word: Word, name: str, element: str, signed: bool = True) -> str:
        if word.real:
            return name
        return self._resized(name, int(element[1:]), self._widths[word], signed, self._varies(word))

    def write(self, word: Word, place: str, element: str) -> None:
        """Put `word` in memory, once for each lane."""
        varying = self._lanes > 1
        value, kind = self._as(word, element, varying), self._vector(element, varying)
        self._text.lines.append(f"store {kind} {value}, ptr {place}, align 1")

    def _call(self, name: str, result: str, *args: tuple[str, str]) -> str:
        suffix = result.strip("<>").replace(" x ", "").replace("double", "f64")
        name = f"@llvm.{name}.{'v' * result.startswith('<')}{suffix}"
        self._text.declared[f"declare {result} {name}({', '.join(kind for kind, _ in args)})"] = (
            None
        )
        return self._emit(f"call {result} {name}({', '.join(map(' '.join, args))})")

    def _entry(self, load: Load, index: Word) -> str:
        """The address of an entry, or a vector of addresses."""
        element, stride = element_of(dtype_of(load)), 1 if load.common else self._dies
        if not self._varies(index):
            row = self._emit(f"mul i64 {self.whole(index)}, {stride}")
            return self._text.at(self._text.table(load), element, row)
        kind = self._vector("i32", True)
        row = self._emit(
            f"mul {kind} {self._as(index, 'i32', True)}, {self._constant(stride, 'i32', True)}"
        )
        lanes = ", ".join(f"i32 {lane % stride}" for lane in range(self._lanes))
        row = self._emit(f"add {kind} {row}, <{lanes}>")
        return self._emit(f"getelementptr {element}, ptr {self._text.table(load)}, {kind} {row}")

    def store(self, ram: Load, when: Word, address: Word, value: Word) -> None:
        """Write to a RAM, in the lanes with `when`."""
        place, element = self._entry(ram, address), element_of(dtype_of(ram))
        kind, new = (
            self._vector(element, self._lanes > 1),
            self._as(value, element, self._lanes > 1),
        )
        if self._varies(address):
            test = f"icmp ne {self._vector('i64', True)} {self._as(when, 'i64', True)}"
            lanes = self._vector("i1", True), self._emit(f"{test}, zeroinitializer")
            self._masked("scatter", element, (kind, new), *self._pointers(place), lanes)
            return
        old = self._emit(f"load {kind}, ptr {place}, align 4")
        new = self._emit(f"select {self._test(when)}, {kind} {new}, {kind} {old}")
        self._text.lines.append(f"store {kind} {new}, ptr {place}, align 4")

    def _pointers(self, place: str) -> list[tuple[str, str]]:
        return [(self._vector("ptr", True), place), ("i32", "4")]

    def _masked(self, how: str, element: str, *args: tuple[str, str]) -> str:
        lanes, kinds = self._lanes, ", ".join(kind for kind, _ in args)
        name = f"@llvm.masked.{how}.v{lanes}{element.replace('double', 'f64')}.v{lanes}p0"
        result = self._vector(element, True) if how == "gather" else "void"
        self._text.declared[f"declare {result} {name}({kinds})"] = None
        call = f"call {result} {name}({', '.join(map(' '.join, args))})"
        if how == "gather":
            return self._emit(call)
        self._text.lines.append(call)
        return ""

    def _lookup(self, word: Word) -> str:
        load, (index,) = word.data, word.args
        element = element_of(dtype_of(load))
        if self._lanes == 1 and not word.real and (fork := self._fork(index)):
            when, *ways = fork
            places = (self._text.at(self._text.table(load), element, way) for way in ways)
            # LLVM would make the two reads one again.
            a, b = (self._hidden(self.read(word, at, element)) for at in places)
            return self._select(when, "i64", a, b)
        if not self._varies(index):
            return self.read(word, self._entry(load, index), element)
        if not (rows := possible(index))[MOST_CHOICES:]:
            return self._fetched(word, self._chosen(load, index, sorted(rows)), element)
        lanes = self._vector("i1", True), self._constant(1, "i1", True)
        others = self._vector(element, True), "zeroinitializer"
        place = self._pointers(self._entry(load, index))
        return self._fetched(word, self._masked("gather", element, *place, lanes, others), element)

    def _has(self, *words: Word) -> bool:
        """Whether these are at hand. Those behind a word of an earlier pass are not."""
        return all(word in self.names or word.op == "const" for word in words)

    def _hidden(self, name: str) -> str:
        """The same 64 bits, through empty assembly that LLVM cannot see into."""
        return self._emit(f'call i64 asm "", "=r,0"(i64 {name}) #2')

    def _fork(self, index: Word) -> tuple[Word, str, str] | None:
        """The decision that `index` waits for, as in a SAR, and what it is either way."""
        if index.op not in ("or", "add") or [arg.op for arg in index.args] != ["mux", "const"]:
            return None
        (when, *ways), step = index.args[0].args, index.args[1].data
        if not self._has(when, *ways):
            return None
        a, b = (self._emit(f"{index.op} i64 {self.whole(way)}, {step}") for way in ways)
        return when, a, b

    def _chosen(self, load: Load, index: Word, rows: list[int]) -> str:
        """One of a few `rows` of a table, by the bits of `index`: faster than a gather."""
        element, kind = element_of(dtype_of(load)), self._vector("i32", True)
        result, own = self._vector(element, True), self._dies > 1 and not load.common
        if len(rows) == 1:
            place = self._text.at(self._text.table(load), element, rows[0] * self._dies**own)
            name = self._emit(f"load {self._vector(element, own)}, ptr {place}, align 4")
            return name if own else self._spread(name, element)
        bit = 1 << (rows[0] ^ rows[-1]).bit_length() - 1
        low, high = ([row for row in rows if row & bit == half] for half in (0, bit))
        a, b = self._chosen(load, index, low), self._chosen(load, index, high)
        mask = self._constant(bit, "i32", True)
        test = self._emit(f"and {kind} {self._as(index, 'i32', True)}, {mask}")
        test = self._emit(f"icmp eq {kind} {test}, zeroinitializer")
        return self._emit(f"select {self._vector('i1', True)} {test}, {result} {a}, {result} {b}")

    def _test(self, word: Word) -> str:
        """Whether `word` is not zero, with its type."""
        name = self._emit(f"icmp ne {self.type(word)} {self.like(word, word)}, zeroinitializer")
        return f"{self._vector('i1', self._varies(word))} {name}"

    def _select(self, when: Word, kind: str, then: str, otherwise: str) -> str:
        """With no branch: a converter's decisions are as good as random."""
        choice = f"{self._test(when)}, {kind} {then}, {kind} {otherwise}"
        return self._emit(f"select {choice}, !unpredictable !{{}}")

    def _operation(self, word: Word) -> str:
        if word.op == "load":
            return self.read(word, self._text.table(word.data), element_of(dtype_of(word.data)))
        if word.op == "lookup":
            return self._lookup(word)
        op, args, kind, varying = word.op, word.args, self.type(word), self._varies(word)
        width, first = self._widths[word], word.args[0]
        if op == "within":  # a narrower range than its operand's, known for other reasons
            return self.like(first, word)
        if (
            op == "min"
            and first.op == "max"
            and not (varying or word.real)
            and self._has(*first.args)
        ):
            return self._clamped(word)
        if op == "eq" and args in self._unchanged:
            return self._unchanged[args]
        if op == "or" and self._lanes == 1 and (flash := as_flash(word)):
            return self._flash(word, *flash)
        if op == "mux":
            then, otherwise = (self.like(arg, word) for arg in args[1:])
            return self._select(first, kind, then, otherwise)
        if op == "real":
            return self._emit(f"sitofp {self.type(first)} {self.like(first, first)} to {kind}")
        if op == "floor":  # of a place in a table, where all below zero is alike
            return self._emit(f"fptosi {self.type(first)} {self.names[first]} to {kind}")
        if op == "wrap":
            bits, signed = word.data
            low = self._as(first, f"i{min(bits, width)}", varying)
            return self._resized(low, min(bits, width), width, signed, varying)
        if not varying and (rounding := as_rounding(word)) and self._has(rounding[0]):
            value, places = rounding
            name = self._emit(f"add i64 {self.whole(value)}, {1 << places - 1}")
            return self._emit(f"ashr i64 {name}, {places}")
        if op == "shr" and args[1].op == "const" and width == 32 and (field := self._field(word)):
            return field
        if op in _WRAPPING:
            a, b = (self.like(arg, word) for arg in args)
            if op == first.op == "xor" and first.args[1].op == "load" and kind == "i64":
                a = self._hidden(a)  # LLVM would take a seed later, on the generator's longest path
            return self._emit(f"{'f' * word.real}{op} {kind} {a}, {b}")
        return self._of_whole_values(word)

    def _flash(self, word: Word, value: Word, levels: list[Word]) -> str:
        """A bank of comparators, a vector at a time. LLVM gathers the levels before the loop."""
        step, width, total = self._text.widest, self._widths[word], "0"
        for first in range(0, min(len(levels), width), step):
            # LLVM would join the vectors first, with slow moves between their halves.
            part = self._hidden(self._reached(value, levels[first : first + step]))
            part = self._resized(part, 64, width, False, False)
            part = self._emit(f"shl i{width} {part}, {first}")
            total = self._emit(f"or i{width} {total}, {part}")
        return total

    def _reached(self, value: Word, levels: list[Word]) -> str:
        """In 64 bits, one for each of the `levels` that `value` reaches."""
        element = "i32" if all(map(self._fits_half, (value, *levels))) else "i64"
        size = 1 << (len(levels) - 1).bit_length()
        kind, vectors = f"<{size} x {element}>", []
        for words in ([value] * size, (levels * 2)[:size]):
            name = "poison"
            for place, each in enumerate(words):
                one = self._as(each, element, False)
                name = self._emit(f"insertelement {kind} {name}, {element} {one}, i32 {place}")
            vectors.append(name)
        name = self._emit(f"icmp sge {kind} {vectors[0]}, {vectors[1]}")
        name = self._emit(f"bitcast <{size} x i1> {name} to i{size}")
        name = self._resized(name, size, len(levels), False, False)
        return self._resized(name, len(levels), 64, False, False)

    def _clamped(self, word: Word) -> str:
        """A limit seldom acts, so a branch round it takes it off the loop's longest path."""
        (value, low), high, text = word.args[0].args, word.args[1], self._text
        if max(arg.bits for arg in (value, low, high)) > 62 or low.high > high.low:
            return self._of_whole_values(word)
        name, least, most = (self.whole(arg) for arg in (value, low, high))
        above, room = (self._emit(f"sub i64 {arg}, {least}") for arg in (name, most))
        inside = self._emit(f"icmp ule i64 {above}, {room}")
        before, beyond, after = (text.name() for _ in range(3))
        text.lines += [f"br label {before}", f"{before[1:]}:"]
        weights = '!{!"branch_weights", i32 1000, i32 1}'
        text.lines += [f"br i1 {inside}, label {after}, label {beyond}, !prof {weights}"]
        text.lines += [
            f"{beyond[1:]}:",
            'call void asm sideeffect "", ""() #1',
        ]  # keeps it a branch
        below = self._emit(f"icmp slt i64 {name}, {least}")
        limit = self._emit(f"select i1 {below}, i64 {least}, i64 {most}")
        text.lines += [f"br label {after}", f"{after[1:]}:"]
        self._unchanged[word, value] = self._emit(f"phi i64 [1, {before}], [0, {beyond}]")
        return self._emit(f"phi i64 [{name}, {before}], [{limit}, {beyond}]")

    def _field(self, word: Word) -> str | None:
        """32 bits out of 64, if there is a way with few moves between vectors of each width."""
        value, places, kind = word.args[0], word.args[1].data, self.type(word)
        if self._widths.get(value) != 64 or value.op == "const" or not 0 <= places < 64:
            return None
        wide, need = self.type(value), self._needs.get(word, 32)
        if value.op == "mul" and places <= 32 and all(map(self._fits_half, value.args)):
            return self._shifted_product(value, places)
        if need > word.bits or places % 32 + need > 32:
            return None
        upper, how = self._constant(places & 32, "i64", True), "ashr" if word.signed else "lshr"
        half = self._resized(
            self._emit(f"lshr {wide} {self.names[value]}, {upper}"), 64, 32, False, True
        )
        return self._emit(f"{how} {kind} {half}, {self._constant(places % 32, 'i32', True)}")

    def _fits_half(self, word: Word) -> bool:
        return bits_for(min(word.low, -1), word.high) <= 32

    def _shifted_product(self, product: Word, places: int) -> str:
        """The even lanes and the odd ones are multiplied where they lie, in pairs of 64 bits."""
        lanes, kind = self._lanes, self._vector("i32", True)
        pairs, halves = f"<{lanes // 2} x i64>", []

        def shift(how: str, name: str, by: int) -> str:
            return self._emit(f"{how} {pairs} {name}, splat (i64 {by})")

        def widened(name: str, odd: int) -> str:
            """Only in this form does LLVM see that a factor from outside the loop has 32 bits."""
            if odd:
                name = self._shuffled(kind, name, name, [n | 1 for n in range(lanes)])
            name = self._emit(f"bitcast {kind} {name} to {pairs}")
            return shift("ashr", shift("shl", name, 32), 32)

        factors = [self._as(arg, "i32", True) for arg in product.args]
        for odd in (0, 1):
            a, b = (widened(name, odd) for name in factors)
            name = self._emit(f"mul {pairs} {a}, {b}")
            name = shift("shl", name, 32 - places) if odd else shift("lshr", name, places)
            halves.append(self._emit(f"bitcast {pairs} {name} to {kind}"))
        return self._shuffled(kind, halves[0], halves[1], [n + n % 2 * lanes for n in range(lanes)])

    def _shuffled(self, kind: str, first: str, second: str, places: Iterable[int]) -> str:
        mask = f"{self._vector('i32', True)} <{', '.join(f'i32 {place}' for place in places)}>"
        return self._emit(f"shufflevector {kind} {first}, {kind} {second}, {mask}")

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
            name = self._divided(word, a, b, element)
        else:
            name = self._shifted(word, a, b, bits)
        return self._resized(name, bits, width, word.signed, varying)

    def _divided(self, word: Word, value: str, divisor: str, element: str) -> str:
        varying, (first, by) = self._varies(word), word.args
        kind, places = self._vector(element, varying), first.bits + by.bits
        if not varying or by.op != "const" or places > 16:
            return self._emit(f"udiv {kind} {value}, {divisor}")
        # By its reciprocal. LLVM would do that in bytes, and spend long on packing them.
        factor = self._constant(-(-(1 << places) // by.data), element, True)
        name = self._emit(f"mul {kind} {value}, {factor}")
        return self._emit(f"lshr {kind} {name}, {self._constant(places, element, True)}")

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
