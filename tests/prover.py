"""Formal proofs of Amaranth blocks, by temporal induction in Yosys's own SAT solver."""

import re

from amaranth.back import rtlil
from amaranth.hdl import (
    Cat,
    ClockDomain,
    DomainRenamer,
    EnableInserter,
    Fragment,
    Module,
    Signal,
    Value,
)
from amaranth.hdl._mem import MemoryInstance

from neuroadc.base.tools import yosys

_PREPARE = (
    "read_rtlil proof.il; proc -norom; flatten; memory_collect; memory_map; opt_expr; opt_merge; "
    "wreduce; opt_clean; dffunmap"
)


class Proof:
    """Claims about blocks that start from reset, for all inputs that the assumptions allow.

    A lemma is a claim about inner state that is only there to make the induction go through. It
    is proven like any other.
    """

    def __init__(self):
        self.m = Module()
        self.m.domains.sync = ClockDomain(reset_less=True)
        self._ports, self._assumptions, self._claims, self._lemmas = [], [], {}, []
        self._fragments = {}

    def add(self, block, *, clocks=None, keep_memories=False):
        """Inputs of `block` that the proof does not drive are free. So is whatever a RAM gives.

        `clocks` has a signal for each of its domains, high in the steps in which that one ticks.
        """
        stepped = EnableInserter(clocks)(block) if clocks else block
        stepped = DomainRenamer(dict.fromkeys(clocks, "sync"))(stepped) if clocks else block
        fragment = self._fragments[block] = Fragment.get(stepped, None)
        self.m.submodules += fragment
        self._ports += [Value.cast(value) for _, _, value in block.signature.flatten(block)]
        if not keep_memories:
            self._cut_memories(fragment)
        return block

    def _cut_memories(self, fragment):
        for entry in list(fragment.subfragments):
            if isinstance(entry[0], MemoryInstance):
                fragment.subfragments = [e for e in fragment.subfragments if e is not entry]
                for port in entry[0]._read_ports:
                    with self.m.If(port._en):
                        self.m.d.sync += port._data.eq(self.free(len(port._data)))
            else:
                self._cut_memories(entry[0])

    def inner(self, block, name):
        """The signal that `block` assigns under this name."""
        bodies = self._fragments[block].statements.values()
        (found,) = (s for body in bodies for s in body._lhs_signals() if s.name == name)
        return found

    def sabotage(self, condition, assignment):
        """Break a block: while `condition` holds, `assignment` overrides the block's own."""
        (target,) = assignment._lhs_signals()
        fragments = list(self._fragments.values())
        for fragment in fragments:
            fragments += [inner for inner, _, _ in fragment.subfragments]
        ((owner, domain),) = (
            (fragment, domain)
            for fragment in fragments
            for domain, body in fragment.statements.items()
            if target in body._lhs_signals()
        )
        m = Module()
        with m.If(condition):
            m.d.comb += assignment
        owner.add_statements(domain, Fragment.get(m, None).statements["comb"])

    def free(self, shape):
        """A signal that may take any value in any clock."""
        self._ports.append(signal := Signal(shape))
        return signal

    def past(self, value, init=0):
        """`value` one clock ago."""
        value = Value.cast(value)
        self.m.d.sync += (before := Signal(value.shape(), init=init)).eq(value)
        return before

    def steady(self, signal):
        """`signal` may have any value, but keeps it."""
        self._ports.append(signal)
        self.assume(~self.past(1) | (signal == self.past(signal)))

    def assume(self, condition):
        self._assumptions.append(condition)

    def claim(self, name, condition):
        self._claims.setdefault(name, []).append(condition)

    def lemma(self, condition):
        self._lemmas.append(condition)

    def prove(self, folder, depth=6):
        """Fails unless all claims hold in every clock, for ever."""
        claims = [c for conditions in self._claims.values() for c in conditions]
        log = self._solve(folder, [*claims, *self._lemmas], f"-tempinduct -maxsteps {depth}")
        assert "Induction step proven: SUCCESS!" in log, log[-4000:]

    def refute(self, folder, name, depth=24):
        """The number of clocks from reset in which the claim `name` can be broken, or None."""
        log = self._solve(folder, self._claims[name], f"-tempinduct-baseonly -maxsteps {depth}")
        if "model found for base case: FAIL!" not in log:
            return None
        return int(re.findall(r"\[base case (\d+)\]", log)[-1])

    def _solve(self, folder, conditions, options):
        allowed, holds = Signal(), Signal()
        self.m.d.comb += [
            allowed.eq(Cat(c.bool() for c in self._assumptions).all()),
            holds.eq(Cat(c.bool() for c in conditions).all()),
        ]
        signals = {id(port): port for port in self._ports if isinstance(port, Signal)}
        ports = {f"{s.name.strip('$')}_{n}": (s, None) for n, s in enumerate(signals.values())}
        ports |= {"allowed": (allowed, None), "holds": (holds, None)}
        ports["clk"] = (self.m._domains["sync"].clk, None)
        (folder / "proof.il").write_text(rtlil.convert(self.m, ports=ports, emit_src=False))
        return yosys(f"{_PREPARE}; sat {options} -set allowed 1 -prove holds 1 -show-ports", folder)
