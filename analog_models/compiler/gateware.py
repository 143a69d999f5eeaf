"""A scheduled program as gateware, paced by the chip's wires."""

from collections.abc import Mapping
from typing import NamedTuple

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from neuroadc.analog_models.circuit import mistake
from neuroadc.analog_models.compiler.logic import Parts, Scope, plain_name, shape_of
from neuroadc.analog_models.compiler.multiplier import Multiplier, Sequencer, serial_dac
from neuroadc.analog_models.compiler.schedule import Schedule
from neuroadc.analog_models.compiler.step_plan import StepPlan, in_ram
from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.analog_models.loadables import Loadables
from neuroadc.analog_models.program import Load, Step
from neuroadc.hdl.words import Word, walk


class Probe(NamedTuple):
    """A signal that the closed-loop bench compares with the model, whenever `strobe` is high.

    With no strobe it is read with each raw code.
    """

    value: Value
    strobe: Value | None = None


class Core(wiring.Component):
    """The emulated analog circuit. It sees the back-end through the chip's `wires` alone.

    It raises `take` once a sample, to consume `inputs`. `flags` is read with each raw code. While
    `wait` is high the back-end must not be clocked: the core needs more time before that clock.
    `ports` has the shape of each of the back-end's ports.
    """

    def __init__(
        self, schedule: Schedule, ports: Mapping[str, wiring.Member], loadables: Loadables
    ) -> None:
        program = self._program = schedule.program
        self._schedule, self._parts = schedule, Parts(loadables)
        wires = {name: In(ports[name].shape) for name in program.wires}
        wires |= {name: Out(ports[name].shape) for name in program.outputs}
        self.wires = tuple(wires)
        self.probes: dict[str, Probe] = {}
        #: What is loaded under each name that it asked `loadables` for.
        self.loads = self._parts.loads
        readers = (None, *program.steps)
        #: Whether `wait` can ever be high.
        self.waits = any(schedule.waits(s, other) for s in program.steps for other in readers)
        inputs = In(signed(INPUT_BITS)).array(len(program.inputs))
        super().__init__(
            {"inputs": inputs, "take": Out(1), "flags": Out(2), "wait": Out(1), **wires}
        )
        self._build()

    def elaborate(self, platform: object) -> Module:
        return self._parts.m

    def _build(self) -> None:
        m, program, schedule = self._parts.m, self._program, self._schedule
        self._registers = {
            word: Signal(shape_of(word), init=first, name=plain_name(word.data))
            for word, first in program.registers.items()
        }
        known = {word: getattr(self, name).as_unsigned() for name, word in program.wires.items()}
        known |= {word: self.inputs[index] for index, word in program.inputs.items()}
        now = self._now = Scope(self._parts, known | self._registers)
        m.d.comb += [getattr(self, name).eq(now(word)) for name, word in program.outputs.items()]
        m.d.comb += self.flags.eq(now(program.saturated))

        self._starts: dict[Step, Value] = {}
        for step in program.steps:
            self._starts[step] = now(step.when)
            if self.waits:
                self._starts[step] = Signal(name=f"{plain_name(step.name)}_starts")
                m.d.comb += self._starts[step].eq(now(step.when) & ~self.wait)
        blocked = []
        for number, (step, plan) in enumerate(schedule.plans.items()):
            if plan.at_once:
                self._at_once(plan)
                continue
            name = f"{plain_name(step.name)}_{number}"
            steps = Sequencer(self._parts, name, self._starts[step], plan.period)
            self._over_time(plan, steps)
            for other in (None, *program.steps):
                if time := schedule.waits(step, other):
                    blocked.append(steps.until(time) & (now(other.when) if other else 1))
            steps.finish()
        m.d.comb += self.wait.eq(Cat(blocked).any())

    def _kept(self, value: Value, when: Value) -> Signal:
        """A register that takes `value`."""
        held = Signal(value.shape(), name=f"{getattr(value, 'name', 'value')}_kept")
        with self._parts.m.If(when):
            self._parts.m.d.sync += held.eq(value)
        return held

    def _store(self, ram: Load, address: Value, value: Value, when: Value) -> None:
        port = self._parts.ram(ram).write_port()
        self._parts.m.d.comb += [port.addr.eq(address), port.data.eq(value), port.en.eq(when)]

    def _at_once(self, plan: StepPlan) -> None:
        """What follows a RAM is worked out in the next clock, from what went into it."""
        m, now, start = self._parts.m, self._now, self._starts[plan.step]
        then = Scope(self._parts, {})
        for word in (word for word in plan.words if plan.depths[word]):
            if in_ram(word):
                index = now(word.args[0])
                if not isinstance(start, Const):
                    index = Mux(start, index, self._kept(index, start))
                then.known[word] = self._parts.read(word.data, index)
                continue
            for arg in word.args:
                changes = any(inner.op == "leaf" for inner in walk([arg]))
                if changes and not plan.depths[arg] and arg not in then.known:
                    then.known[arg] = self._kept(now(arg), start)
        ran = self._kept(Const(1), start)
        for word, value in plan.writes.items():
            register = self._registers[word]
            if plan.depths[value]:
                m.d.comb += register.eq(Mux(ran, then(value), register.init))
            else:
                new = now(value)
                with m.If(start):
                    m.d.sync += register.eq(new)
        for ram, address, value in plan.stores:
            self._store(ram, now(address), now(value), start)
        for name, value in plan.probes.items():
            late = plan.depths[value]
            probe = (then(value), self._kept(start, Const(1))) if late else (now(value), start)
            self.probes[name] = Probe(*probe)
        if plan.step.takes:
            m.d.comb += self.take.eq(start)

    def _over_time(self, plan: StepPlan, steps: Sequencer) -> None:
        m, now, start, watched = self._parts.m, self._now, steps.start, self._schedule.watched
        scope = Scope(self._parts, {w: now(w) for w in plan.words if w.op == "leaf"})
        scope.known |= {word: self._kept(now(word), start) for word in plan.captured}
        for word, clocks in plan.dac_clocks.items():
            scope.known[word] = serial_dac(self._parts, word, now(word.args[0]), clocks, steps)
        used = sorted({job.unit for job in plan.jobs.values()})
        units = {unit: Multiplier(self._parts, plan, unit, steps) for unit in used}
        for word, job in plan.hits.items():
            scope.known[word] = self._kept(units[job.unit].over, steps.at(job.done))
        # A state that is written as its sum is done also holds that sum for the rest of the step.
        homes = {
            plan.writes[r]: r for r in plan.writes if plan.is_direct(r) and r not in plan.shared
        }
        for word, job in plan.jobs.items():
            if word in homes:
                scope.known[word] = self._registers[homes[word]]
            elif word in plan.held:
                result = units[job.unit].result[: word.bits]
                result = result.as_signed() if word.signed else result
                scope.known[word] = self._kept(result, steps.at(job.done))
        for unit in units.values():
            unit.build(scope)

        def value_of(word: Word, direct: bool) -> Value:
            return units[plan.jobs[word].unit].result if direct else scope(word)

        for word, value in plan.writes.items():
            if word in plan.early:
                new, when = now(value), start
            elif (
                plan.is_direct(word)
                and not {word, value} & plan.held
                and word not in watched[plan.step]
            ):
                continue  # it is only ever read from the RAM
            else:
                new, when = value_of(value, plan.is_direct(word)), steps.at(plan.commits[word])
                if rivals := self._later_writers(plan.step, word):
                    when &= ~self._kept(Cat(rivals).any(), start)
            with m.If(when):
                m.d.sync += self._registers[word].eq(new)
        for ram, address, value in plan.stores:
            when = steps.at(max(plan.ready(address), plan.ready(value)))
            self._store(ram, scope(address), scope(value), when)
        for name, word in plan.probes.items():
            time = plan.jobs[word].done if word in plan.jobs else plan.probed[word]
            self.probes[name] = Probe(value_of(word, word in plan.jobs), steps.at(time))
        if plan.step.takes:
            m.d.comb += self.take.eq(steps.at(plan.commits[self._program.inputs[0]]))

    def _later_writers(self, step: Step, register: Word) -> list[Value]:
        later = self._program.steps[self._program.steps.index(step) + 1 :]
        return [self._starts[other] for other in later if register in other.writes]


def check_outputs(outputs: Mapping[str, Word], lines: Mapping[str, str]) -> None:
    """Refuse an output that a table would have to give within the clock."""
    for name, word in outputs.items():
        if any(in_ram(inner) or inner.op == "elements" for inner in walk([word])):
            raise mistake(
                f"`{name}` follows a DAC, a curve or a table at once, and those take a clock; "
                "drive it within `with circuit.on(...)`",
                lines[name],
            )
