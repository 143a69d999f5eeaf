"""A whole program's timing: how many multipliers it gets, and how long the back-end waits."""

from collections.abc import Sequence

from neuroadc.analog_models.compiler.step_plan import StepPlan, blocks_for, signed_bits
from neuroadc.analog_models.program import Program, Step, expanded
from neuroadc.hdl.words import Word, rewritten, walk


class Schedule:
    """Every step of `program`. `acting` has the steps of each clock of a sample."""

    def __init__(
        self, program: Program, acting: Sequence[Sequence[Step]], multipliers: int
    ) -> None:
        self.program, self.multipliers = program, multipliers
        always = [*program.outputs.values(), program.saturated, *(s.when for s in program.steps)]
        #: What each step reads or writes; under None, what the back-end can see at any time.
        self.touched: dict[Step | None, set[Word]] = {None: set(walk(always))}
        self.touched |= {step: {*walk(step.roots()), *step.writes} for step in program.steps}
        self.plans: dict[Step, StepPlan] = {}
        #: The registers that matter outside the step that writes them.
        self.watched: dict[Step, set[Word]] = {}
        for step in program.steps:
            others = [other for other in program.steps if other is not step]
            own = [r for r in step.writes if not any(r in other.writes for other in others)]
            own += program.inputs.values() if step.takes else ()
            self.watched[step] = set().union(*(self.touched[o] for o in (None, *others)))
            self.plans[step] = StepPlan(step, multipliers, dict.fromkeys(own), self.watched[step])
        outputs = [rewritten(w, lambda w: expanded(w, limits=False), {}) for w in always]
        products = [map(signed_bits, word.args) for word in walk(outputs) if word.op == "mul"]
        self.blocks = sum(plan.blocks for plan in self.plans.values())
        self.blocks += sum(blocks_for(*pair) for pair in products)

        #: The emulator's clocks for a sample, with those in which the back-end waits.
        self.clocks = now = 0
        began: dict[Step, int] = {}
        for _ in range(3):
            start = now
            for steps in acting:
                for slow, time in began.items():
                    now = max(now, time + 1 + max(self.waits(slow, s) for s in (None, *steps)))
                began |= dict.fromkeys(steps, now)
                now += 1
            self.clocks = now - start

    def waits(self, slow: Step, other: Step | None) -> int:
        """The last time of `slow` at which `other` cannot act."""
        plan = self.plans[slow]
        return plan.period - 1 if other is slow else plan.blocks_until(self.touched[other])


#: The slowest board's clock, and the multipliers that it has beside a decimator's.
_BOARD_CLOCK, _BOARD_BLOCKS = 12e6, 7
#: The rest of a channel is about as large as this many multipliers.
_OVERHEAD = 12


def choose_schedule(
    program: Program, acting: Sequence[Sequence[Step]], rate: float, channels: int
) -> tuple[Schedule, str]:
    """The fewest multipliers that keep up with real time, and the reason in words."""
    budget, tried = 0.98 * _BOARD_CLOCK / (rate * channels), [Schedule(program, acting, 0)]
    if tried[0].blocks < _BOARD_BLOCKS - 1:
        return tried[0], "there are so few products that each has its own multiplier"
    for multipliers in (1, 2, 4):
        tried.append(found := Schedule(program, acting, multipliers))
        if found.clocks <= budget:
            return found, "these are the fewest that reach real time at 12 MHz"
    if channels > 1:
        best = min(tried, key=lambda found: found.clocks * (found.blocks + _OVERHEAD))
        return best, "many channels need many copies, and this does the most for its size"
    small = [found for found in tried if found.blocks <= _BOARD_BLOCKS] or tried[1:2]
    reason = "real time is out of an iCE40's reach; set `multipliers` higher for a larger part"
    return min(small, key=lambda found: found.clocks), reason
