"""Proofs for all inputs and all time. Each claim is also refuted on a block broken on purpose."""

from fractions import Fraction

import pytest
from amaranth.hdl import Cat, Const, Mux, Signal, Value
from prover import Proof

import neuroadc
from neuroadc.analog_models.loadables import Loadables
from neuroadc.analog_models.tone import ToneGenerator, tone_registers
from neuroadc.boards.gateware.emulator import Emulator
from neuroadc.boards.gateware.framing import Framer
from neuroadc.boards.gateware.lane_ports import Layout
from neuroadc.boards.gateware.link import Inbox, Outbox
from neuroadc.frontends.design import frontend_of
from neuroadc.hdl.accumulators import FeedbackAccumulator, OutputAccumulator
from neuroadc.hdl.dwa import Dwa
from neuroadc.hdl.phases import PhaseGenerator, non_overlapping
from neuroadc.hdl.sar import SarController
from neuroadc.hdl.steady_dem import SteadyDem
from neuroadc.hdl.tracking_counter import TrackingCounter
from neuroadc.hdl.tree_dem import TreeDem, usage_bound

pytestmark = pytest.mark.slow


def ones(word):
    """The number of bits that are set, added up in the tree DEM's own groups to help the solver."""
    half = (len(word) + 1) // 2
    return word if len(word) == 1 else ones(word[:half]) + ones(word[half:])


def clamp(value, low, high):
    return Mux(value < low, low, Mux(value > high, high, value))


def selects_exactly(proof, block):
    proof.assume(block.code <= block.elements)
    proof.claim("exact count", ones(block.select) == block.code)


def dwa(proof, elements=8):
    block = proof.add(Dwa(elements))
    selects_exactly(proof, block)
    # How much more each element has been used than the least used one.
    leads = [Signal(2) for _ in range(elements)]
    used = [lead + (bit & block.advance) for lead, bit in zip(leads, block.select, strict=True)]
    everyone = Cat(count.any() for count in used).all()
    for index, (lead, count) in enumerate(zip(leads, used, strict=True)):
        proof.m.d.sync += lead.eq(count - everyone)
        proof.claim("balanced", lead <= 1)
        proof.lemma(lead == (index < block.pointer))
    proof.lemma(block.pointer < elements)
    return block


def steady(proof, elements=8, step=3):
    block = proof.add(SteadyDem(elements, step))
    selects_exactly(proof, block)
    select, code, pointer = (Signal.like(s) for s in (block.select, block.code, block.pointer))
    begun = Signal()
    with proof.m.If(block.advance):
        proof.m.d.sync += [select.eq(block.select), code.eq(block.code), begun.eq(1)]
        proof.m.d.sync += pointer.eq(block.pointer)
    within = (block.code >= step) & (block.code <= code + step) & (code <= elements - step)
    proof.claim("steady count", ~(begun & within) | (ones(block.select & ~select) == step))
    for index, bit in enumerate(select):
        proof.lemma(bit == (index - pointer + Mux(index < pointer, elements, 0) < code))
    moved = pointer - block.pointer
    proof.lemma(~begun | (moved == step) | (moved == step - elements))
    proof.lemma((block.pointer < elements) & (pointer < elements) & (code <= elements))
    return block


def tree(proof, elements=6):
    """Every switching block keeps its first group within one element of its share.

    Down the tree, those bounds add up to `usage_bound`; the test after the proofs checks that sum.
    """
    block = proof.add(TreeDem(elements))
    selects_exactly(proof, block)

    def descend(first, size):
        if size == 1:
            return block.select[first]
        name, half = f"block_{first}_of_{size}", (size + 1) // 2
        left, right = descend(first, half), descend(first + half, size - half)
        # By how much the first group's uses fall short of its share, in units of 1 / size, or of
        # 1 / 2 where the groups are equal.
        short = Signal(range(-2 * size * half, 2 * size * half))
        if size % 2:
            change, debt = right * half - left * (size - half), proof.inner(block, f"{name}_debt")
        else:
            owing, owed_left = (proof.inner(block, f"{name}_{n}") for n in ("owing", "owed_left"))
            change, debt = right - left, Mux(owing, Mux(owed_left, 1, -1), 0)
        with proof.m.If(block.advance):
            proof.m.d.sync += short.eq(short + change)
        proof.claim("balanced", abs(short) <= (size - 1 if size % 2 else 1))
        proof.lemma(short == debt)
        return left + right

    descend(0, elements)
    return block


def sar(proof, bits=6):
    """The input, the start and the comparator's delays are all free."""
    block, m = proof.add(SarController(bits)), proof.m
    held, busy, steps, began = Signal(bits), Signal(), Signal(range(bits + 1)), Signal()
    deciding = busy & block.ready & ~block.start
    last = deciding & (steps == bits - 1)
    proof.assume(~deciding | (block.decision == (held >= block.trial)))
    with m.If(block.start):
        m.d.sync += [held.eq(proof.free(bits)), busy.eq(1), steps.eq(0), began.eq(1)]
    with m.Elif(deciding):
        m.d.sync += [steps.eq(steps + 1), busy.eq(~last)]
    proof.claim("N steps", block.done == proof.past(last))
    proof.claim("N steps", block.compare == proof.past(block.start | deciding & ~last))
    proof.claim("right code", ~began | busy | (block.trial == held))

    testing = proof.inner(block, "testing")
    proof.lemma(testing == Mux(busy, Const(1 << bits - 1) >> steps, 0))
    proof.lemma(~busy | (steps < bits) & (block.trial == (held & -testing | testing)))
    return block


def tracking(proof, elements=10, reach=2):
    block = proof.add(TrackingCounter(elements, reach))
    level, step = block.level, Mux(abs(block.step) <= reach, block.step, 0)
    proof.claim("thermometer", (level[1:] & ~level[:-1]) == 0)
    wanted = clamp(ones(level) + Mux(block.advance, step, 0), 0, elements)
    proof.claim("follows its steps", ones(level) == proof.past(wanted, elements // 2))
    return block


def accumulators(proof, bits=3):
    """The two as the Δ-ΔΣ control joins them. The claims count in integers that cannot wrap."""
    feedback, output = proof.add(FeedbackAccumulator(bits)), proof.add(OutputAccumulator(bits))
    proof.m.d.comb += [output.up.eq(feedback.up), output.hold.eq(feedback.blocked)]
    half = 1 << bits - 1
    before, origin = proof.past(feedback.code, half), Signal(bits, init=half)
    with proof.m.If(output.zero):
        proof.m.d.sync += origin.eq(feedback.code)
    stepped, moved = before + Mux(feedback.up, 1, -1), before - origin
    proof.claim("feedback never wraps", feedback.code == clamp(stepped, 0, 2 * half - 1))
    proof.claim("feedback never wraps", feedback.blocked == (feedback.code != stepped))
    proof.claim("output never wraps", output.value == clamp(moved, -half, half - 1))
    proof.claim("output never wraps", output.clipped == (output.value != moved))
    proof.lemma(proof.inner(feedback, "count") == before)
    proof.lemma(proof.inner(output, "count") == moved)
    return feedback, output


def phases(proof, period=12, gap=1):
    pair = dict(zip(("phi1", "phi2"), non_overlapping(period, gap), strict=True))
    block = proof.add(PhaseGenerator(pair))
    count = proof.inner(block, f"count_{period}")
    proof.lemma(count < period)
    for (name, phase), other in zip(pair.items(), (block.phi2, block.phi1), strict=True):
        level = getattr(block, name)
        proof.lemma(level == ((count >= phase.start) & (count < phase.start + phase.length)))
        for _ in range(gap + 1):
            proof.claim("no overlap", ~(level & other))
            level = proof.past(level)
    return block


def keeps_handshake(proof, stream, cleared=0):
    """A word that is offered stays offered and unchanged until it is taken, or the run restarts."""
    waiting, payload = proof.past(stream.valid & ~stream.ready & (cleared == 0)), stream.payload
    proof.claim("handshake", ~waiting | stream.valid & (Value.cast(payload) == proof.past(payload)))
    return stream


def tone(proof):
    registers = tone_registers(Loadables())
    block = proof.add(ToneGenerator(registers))
    proof.steady(registers[2])
    return keeps_handshake(proof, block.words)


def framer(proof):
    block = proof.add(Framer())
    return keeps_handshake(proof, block.bytes)


def inbox(proof):
    block = proof.add(Inbox())
    return keeps_handshake(proof, block.down, block.restart)


def outbox(proof):
    block = proof.add(Outbox())
    return keeps_handshake(proof, block.body, block.restart)


def emulator(proof):
    design = neuroadc.load_design("delta-delta-sigma").replace(dac_bits=3, osr=8, cic_order=1)
    block = proof.add(Emulator(frontend_of(design), Layout(12e6)))
    return keeps_handshake(proof, block.up, block.restart)


def case(harness, *arguments, marks=()):
    name = "-".join([harness.__name__, *map(str, arguments)])
    return pytest.param(harness, arguments, id=name, marks=marks)


EXHAUSTIVE = pytest.mark.exhaustive


@pytest.mark.parametrize(
    ("harness", "arguments"),
    [
        *(case(dwa, elements) for elements in (10, 32)),
        case(dwa, 63, marks=EXHAUSTIVE),
        *(case(steady, *size) for size in ((10, 1), (15, 4))),
        *(case(steady, *size, marks=EXHAUSTIVE) for size in ((32, 3), (63, 4))),
        *(case(tree, elements) for elements in (10, 15)),
        *(case(tree, elements, marks=EXHAUSTIVE) for elements in (32, 63)),
        *(case(sar, bits) for bits in (1, 6, 16)),
        *(case(tracking, *size) for size in ((10, 2), (16, 5))),
        *(case(accumulators, bits) for bits in (5, 16)),
        *(case(phases, *timing) for timing in ((7, 1), (64, 3))),
        *(case(harness) for harness in (tone, framer, inbox, outbox, emulator)),
    ],
)
def test_proven_by_induction(harness, arguments, tmp_path):
    proof = Proof()
    harness(proof, *arguments)
    proof.prove(tmp_path)


@pytest.mark.parametrize("elements", [10, 15, 32, 63])
def test_the_proven_bounds_of_the_switching_blocks_give_the_usage_bound(elements):
    def worst(size):
        """A group's shortfall is spread over its elements."""
        if size == 1:
            return 0
        short = Fraction(size - 1, size) if size % 2 else Fraction(1, 2)
        return max(short / group + worst(group) for group in (size // 2, size - size // 2))

    assert float(worst(elements)) == pytest.approx(usage_bound(elements))


#: The harness, the claim, and from its block the fault: when it acts, and what it does.
FAULTS = {
    "DWA drops an element at one pointer": (
        dwa,
        "exact count",
        lambda _, b: (b.pointer == 5, b.select[0].eq(0)),
    ),
    "DWA's pointer sticks": (
        dwa,
        "balanced",
        lambda _, b: (b.pointer == 5, b.pointer.eq(5)),
    ),
    "the steady DEM's pointer slips as it wraps": (
        steady,
        "steady count",
        lambda _, b: (b.advance & (b.pointer == 2), b.pointer.eq(0)),
    ),
    "the tree repeats an element": (
        tree,
        "exact count",
        lambda _, b: (b.code == 1, b.select[:2].eq(3)),
    ),
    "the tree forgets a debt": (
        tree,
        "balanced",
        lambda p, b: (b.code == 0, p.inner(b, "block_0_of_6_owing").eq(0)),
    ),
    "the SAR ends a step early": (
        sar,
        "N steps",
        lambda p, b: (b.ready & p.inner(b, "testing")[1], b.done.eq(1)),
    ),
    "the SAR misses one code": (
        sar,
        "right code",
        lambda _, b: ((b.trial == 37) & b.ready & ~b.start, b.trial.eq(36)),
    ),
    "the counter shifts in one bit for two": (
        tracking,
        "thermometer",
        lambda _, b: (b.advance & (b.step == 2), b.level.eq(Cat(0, 1, b.level))),
    ),
    "the counter wraps": (
        tracking,
        "follows its steps",
        lambda _, b: (b.advance & b.level.all() & (b.step == 1), b.level.eq(0)),
    ),
    "the feedback accumulator has no top": (
        accumulators,
        "feedback never wraps",
        lambda _, b: (b[0].up, b[0].blocked.eq(0)),
    ),
    "the output accumulator has no limit": (
        accumulators,
        "output never wraps",
        lambda _, b: (1, b[1].clipped.eq(0)),
    ),
    "a phase ends a clock late": (
        phases,
        "no overlap",
        lambda p, b: (p.inner(b, "count_12") == 5, b.phi1.eq(1)),
    ),
}


@pytest.mark.parametrize(("harness", "claim", "fault"), FAULTS.values(), ids=FAULTS)
def test_a_broken_block_is_refuted(harness, claim, fault, tmp_path):
    proof = Proof()
    proof.sabotage(*fault(proof, harness(proof)))
    assert proof.refute(tmp_path, claim)


@pytest.mark.parametrize("harness", [tone, framer, inbox, outbox, emulator])
def test_a_stream_that_withdraws_its_word_is_refuted(harness, tmp_path):
    proof = Proof()
    stream = harness(proof)
    proof.sabotage(proof.past(stream.valid & ~stream.ready), stream.valid.eq(0))
    assert proof.refute(tmp_path, "handshake", depth=48)  # the tone takes 41 clocks to start
