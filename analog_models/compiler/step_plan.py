"""When each part of a step is worked out in gateware, and on which multiplier.

Times count the emulator's clocks from the one in which the step's wire is high, which is 0. A
product in slot `s` has its coefficient and any RAM operand fetched at `s`, and is multiplied at
`s + 1`. If it ends its sum, that is done at `s + DEPTH`, and can be read from the clock after.
"""

import math
import random
from collections.abc import Collection, Container, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from neuroadc.analog_models.program import Step, Term, expanded, terms_of
from neuroadc.hdl.words import Word, rewritten, walk

DEPTH = 3
#: A DAC of more elements than this is summed over several clocks, where there are some.
_SMALL_DAC = 16
_TRIES = 150


def in_ram(word: Word) -> bool:
    """Whether it is read from a RAM, which takes a clock. Tiny tables are registers."""
    return word.op == "lookup" and (word.data.size > 2 or word.data.values is None)


def is_coefficient(word: Word) -> bool:
    """Whether a multiplier can take this factor from its own table."""
    return word.op in ("load", "lookup") and word.data.values is not None


def signed_bits(word: Word) -> int:
    """Its width as a signed number."""
    return word.bits + (not word.signed)


def blocks_for(bits: int, other_bits: int) -> int:
    """The 16 × 16 multipliers that a product takes."""
    return math.ceil(bits / 16) * math.ceil(other_bits / 16)


class Slot(NamedTuple):
    """A term, at its time."""

    time: int
    term: Term


@dataclass(eq=False)
class Job:
    """One sum of products. Its `result` is the `total` less `drop` low bits, within any `swing`."""

    result: Word
    total: Word
    terms: list[Term]
    drop: int = 0
    swing: Word | None = None
    #: A term that needs no slot, since the accumulator starts from it.
    start: Word | None = None
    unit: int = 0
    slots: list[Slot] = field(default_factory=list)

    @property
    def done(self) -> int:
        """The time at which its result is written."""
        return self.slots[-1].time + DEPTH


class StepPlan:
    """`step` on so many shared `multipliers`; with 0, each product has its own.

    `own` has the registers that no other step writes, and `watched` those that others read.
    """

    def __init__(
        self, step: Step, multipliers: int, own: Collection[Word], watched: Container[Word]
    ) -> None:
        products = sum(
            term.multiplies
            for word in walk(step.writes.values())
            if word.op == "dot"
            for term in terms_of(word)
        )
        self.step, self._own, self._watched = step, own, watched
        self.multipliers = multipliers if products > 1 else 0
        done: dict[Word, Word] = {}
        self.writes = {key: rewritten(v, self._plain, done) for key, v in step.writes.items()}
        self.probes = {key: rewritten(v, self._plain, done) for key, v in step.probes.items()}
        self.stores = [
            (ram, rewritten(address, self._plain, done), rewritten(value, self._plain, done))
            for ram, address, value in step.stores
        ]
        stored = [word for _, *words in self.stores for word in words]
        self._roots = [*self.writes.values(), *self.probes.values(), *stored]
        self.words = walk(self._roots)
        #: How many RAMs lie, one after another, before each word.
        self.depths: dict[Word, int] = {}
        for word in self.words:
            self.depths[word] = max(map(self.depths.__getitem__, word.args), default=0) + in_ram(
                word
            )
        #: The registers that other steps write too.
        self.shared = {r: value for r, value in self.writes.items() if r not in own}
        #: Whether it takes one clock. A RAM's output register then holds part of a state.
        self.at_once = (
            not self.multipliers
            and max(self.depths.values(), default=0) <= 1
            and not any(self.depths[word] for word in (*self.shared.values(), *stored))
        )
        self.jobs: dict[Word, Job] = {}
        #: When each register is written. The inputs count as one, and are taken then.
        self.commits: dict[Word, int] = {}
        #: Clocks until it can act again.
        self.period = 1
        if not self.at_once:
            self._capture()
            self._search()

    @property
    def blocks(self) -> int:
        """The 16 × 16 multipliers that it takes."""
        pairs = [list(map(signed_bits, word.args)) for word in self.words if word.op == "mul"]
        for unit in range(self.multipliers):
            terms = [
                t for j in self.jobs.values() if j.unit == unit for t in j.terms if t.multiplies
            ]
            operands, factors = [t.operand for t in terms], [t.factor for t in terms]
            pairs.append([max(map(signed_bits, side), default=0) for side in (operands, factors)])
        return sum(blocks_for(*pair) for pair in pairs)

    @property
    def dac_clocks(self) -> dict[Word, int]:
        """For each DAC that is summed over several clocks, how many."""
        each = 8 * self.multipliers
        return {w: math.ceil(w.data.size / each) for w in self.words if w.op == "elements"}

    def blocks_until(self, touched: Iterable[Word]) -> int:
        """The last time at which another step that reads or writes `touched` must wait."""
        return max((self.commits.get(word, 0) for word in touched), default=0)

    def variable(self, operand: Word, unit: int) -> tuple[Word, Job] | None:
        """The sum or the state that `operand` is made of, if it is in that unit's RAM; its job."""
        while operand.op in ("shl", "shr", "sub") and operand not in self.captured:
            unknown = [arg for arg in operand.args if arg.op != "const"]
            if len(unknown) > 1:
                return None
            (operand,) = unknown
        state = operand.op == "leaf" and operand in self._own and operand in self.writes
        job = self.jobs.get(self.writes[operand] if state else operand)
        return (operand, job) if job and job.unit == unit else None

    def ready(self, word: Word) -> int:
        """The time from which it is valid."""
        if word not in self._ready:
            inner = () if word in self.captured else word.args
            self._ready[word] = max(map(self.ready, inner), default=1) + in_ram(word)
        return self._ready[word]

    def is_steady(self, word: Word, time: int) -> bool:
        """Whether flip-flops give it already at `time`, a clock before a product takes it."""
        return not any(map(in_ram, walk([word], self._given))) and self._settled(word) <= time

    def adds(self, word: Word) -> bool:
        """Whether an adder lies between it and the flip-flops that it is made of."""
        inner = (w for w in walk([word], self._given) if w not in self._given)
        return any(w.op in ("add", "sub") for w in inner)

    def _plain(self, word: Word) -> Word:
        if self.multipliers and word.op == "elements" and word.data.size > _SMALL_DAC:
            unknown = [w for w in walk(word.args) if w in self._own or w.op in ("lookup", "dot")]
            return expanded(word) if unknown else word
        return word if self.multipliers and word.op == "dot" else expanded(word, limits=False)

    def _capture(self) -> None:
        """What comes from outside the step is worked out at time 0, and kept."""
        late: set[Word] = set()
        outside: set[Word] = set()
        for word in self.words:
            slow = word in self._own or in_ram(word) or word.op in ("dot", "elements")
            if slow or not late.isdisjoint(word.args):
                late.add(word)
            elif word.op == "leaf" or not outside.isdisjoint(word.args):
                outside.add(word)
        #: Those of `shared` whose new values are known at time 0.
        self.early = [register for register, value in self.shared.items() if value not in late]
        roots = [value for register, value in self.writes.items() if register not in self.early]
        roots += self._roots[len(self.writes) :]
        # A shift is only wiring, so its operand is kept instead, once for all its readers.
        outside = {word for word in outside if word.op not in ("shl", "shr")}
        words = walk(roots, {*outside, *self.dac_clocks})
        self.captured = dict.fromkeys(word for word in words if word in outside)
        readers = {
            word: [w for w in words if word in w.args] for word in words if word not in roots
        }
        for total in (word for word in words if word.op == "dot"):
            job = Job(total, total, terms_of(total))
            after = readers.get(total, [])
            if len(after) == 1 and after[0].op == "shr" and after[0].args[1].op == "const":
                job.result, job.drop = after[0], after[0].args[1].data
                after = readers.get(job.result, [])
            limits = [word for word in after if word.op == "limit"]
            if limits and all(word.args == limits[0].args for word in after):
                job.result, job.swing = limits[0], limits[0].args[1]
            self.jobs[job.result] = job
        #: Each flag that a job's limit gives.
        self.hits = {
            w: job
            for job in self.jobs.values()
            for w in words
            if job.swing is not None and w.op == "hit" and w.args == job.result.args
        }
        self._given = {*self.captured, *self.jobs, *self.hits, *self.dac_clocks}
        self._sources: dict[Word, list[Word]] = {}
        for job in self.jobs.values():
            if plain := [term for term in job.terms if self._is_at_hand(term)]:
                job.terms.remove(plain[0])
                job.start = plain[0].word

    def _is_at_hand(self, term: Term) -> bool:
        slow = {*self.jobs, *self.hits, *self.dac_clocks}
        sources = (self.writes.get(word, word) for word in self._needs(term.operand))
        return not term.multiplies and self.depths[term.operand] <= 1 and slow.isdisjoint(sources)

    def _needs(self, word: Word) -> list[Word]:
        """The registers and results that `word` is made of."""
        if word not in self._sources:
            under = walk([word], self._given)
            self._sources[word] = [w for w in under if w in self._given or w.op == "leaf"]
        return self._sources[word]

    def _search(self) -> None:
        """Change the jobs' ranks one at a time, for as long as that may shorten the period."""
        least = math.ceil(sum(len(j.terms) for j in self.jobs.values()) / max(self.multipliers, 1))
        rng, jobs = random.Random(0), list(self.jobs.values())
        urgent = set(walk(value for r, value in self.writes.items() if r in self._watched))
        ranks = {job: 0.0 if job.result in urgent else 0.9 for job in jobs}
        cost = self._place(ranks)
        for _ in range(min(_TRIES, len(jobs) ** 2 - 1)):
            if cost[0] <= least:
                break
            other = ranks | {rng.choice(jobs): 1.5 * rng.random() for _ in range(2)}
            if (found := self._place(other)) <= cost:
                ranks, cost = other, found
        self._place(ranks)

    def _place(self, ranks: dict[Job, float]) -> tuple[int, int]:
        """Take next the job that leaves fewest slots idle. Gives the clocks that this comes to."""
        self._ready = {word: clocks + 2 for word, clocks in self.dac_clocks.items()}
        waiting = {
            job: {
                self.hits.get(source) or self.jobs.get(source)
                for term in job.terms
                for word in term[:2]
                for source in self._needs(word)
            }
            for job in self.jobs.values()
        }
        free = [1] * self.multipliers
        while waiting:
            unit = free.index(min(free))
            able = [job for job, needs in waiting.items() if needs.isdisjoint(waiting)]
            slots = {job: self._slots(job, unit, free[unit]) for job in able}
            job = min(able, key=lambda j: slots[j][-1].time - len(j.terms) + ranks[j])
            job.unit, job.slots, free[unit] = unit, slots[job], slots[job][-1].time + 1
            flags = [word for word, owner in self.hits.items() if owner is job]
            self._ready |= dict.fromkeys((job.result, *flags), job.done + 1)
            del waiting[job]
        self._commit()
        watched = self.blocks_until(word for word in self.commits if word in self._watched)
        return max(self.period, 1 + watched), max(free, default=0)

    def _slots(self, job: Job, unit: int, time: int) -> list[Slot]:
        def earliest(term: Term) -> int:
            found = self.variable(term.operand, unit)
            factor = term.factor.args if is_coefficient(term.factor) else ()
            times = [self.ready(term.operand) - (not found), *map(self.ready, factor), time]
            return max(*times, 0 if is_coefficient(term.factor) else self.ready(term.factor) - 1)

        def is_fresh(term: Term) -> bool:  # the last run may have only just written it
            sources = (source for word in term[:2] for source in self._needs(word))
            return any(self.writes.get(source) in self.jobs for source in sources)

        slots: list[Slot] = []
        for term in sorted(job.terms, key=lambda term: (earliest(term), is_fresh(term))):
            slots.append(Slot(max(earliest(term), slots[-1].time + 1 if slots else 0), term))
        return slots

    def _commit(self) -> None:
        """Write each register once its old value has been read, and find the period."""
        uses: list[tuple[Word, int]] = []
        self.period = max([1, *(job.slots[-1].time for job in self.jobs.values())])
        for job in self.jobs.values():
            uses += [] if job.start is None else [(job.start, job.slots[0].time + DEPTH - 1)]
            for time, (operand, factor, *_) in job.slots:
                if (found := self.variable(operand, job.unit)) is None:
                    uses.append((operand, time + 1))
                elif found[0].op == "leaf":
                    self.period = max(self.period, found[1].done + 1 - time)
                indices = [(index, time) for index in factor.args]
                uses += indices if is_coefficient(factor) else [(factor, time + 1)]
        for _, *words in self.stores:
            uses += [(word, max(map(self.ready, words))) for word in words]
        values = {r: value for r, value in self.writes.items() if r not in self.early}
        self.commits = {
            register: self.jobs[value].done if value in self.jobs else self.ready(value)
            for register, value in values.items()
        }
        while True:
            first: dict[Word, int] = {}
            last: dict[Word, int] = {}
            written = [(values[r], t) for r, t in self.commits.items() if not self.is_direct(r)]
            #: When each probe that is no job's result is read.
            self.probed = {w: self._settled(w) for w in self.probes.values() if w not in self.jobs}
            for word, time in (*uses, *written, *self.probed.items()):
                for source in self._needs(word):
                    first[source] = min(
                        first.get(source, time), max(time - self.depths.get(word, 1), 1)
                    )
                    last[source] = max(last.get(source, time), time)
            later = {
                r: max(time, last.get(r, 0), 0 if self.is_direct(r) else self._settled(values[r]))
                for r, time in self.commits.items()
            }
            if later == self.commits:
                break
            self.commits = later
        inputs = [word for word in self._own if word not in self.writes]
        self.commits |= dict.fromkeys(inputs, max((last.get(w, 1) for w in inputs), default=1))
        for word, time in last.items():
            if word in self.commits:
                time = self.commits[word] + 1 - first[word]
            elif owner := self.hits.get(word) or self.jobs.get(word):
                time -= owner.done
            self.period = max(self.period, time)
        #: The registers and results that are read from flip-flops.
        self.held = set(last)

    def _settled(self, word: Word) -> int:
        """When it is ready, and the last run has written the registers that it is made of."""
        written = self.blocks_until(self._needs(word)) if self.jobs else 0
        return max(self.ready(word), min(written + 1 - self.period, self.period))

    def is_direct(self, register: Word) -> bool:
        """Whether a multiplier writes it as its sum is done."""
        job = self.jobs.get(self.writes.get(register))  # type: ignore[arg-type]
        return job is not None and self.commits.get(register) == job.done
