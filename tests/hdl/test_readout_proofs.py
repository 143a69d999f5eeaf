"""The readout's crossings, proved for every interleaving of the two clocks' edges.

A synchronizer that samples a changing word takes the old value or the new one, if only one bit
changes. Both are among those interleavings, and that only one bit changes is a claim here.
"""

import pytest
from amaranth.hdl import Cat, Signal
from prover import Proof

from neuroadc.hdl.readout.crossing import FrameFifo, gray
from neuroadc.hdl.readout.layout import ReadoutMap, Register
from neuroadc.hdl.readout.registers import RegisterFile

pytestmark = pytest.mark.slow


def count_of(code):
    return Cat(code[bit:].xor() for bit in range(len(code)))


def fifo(proof, words=2, depth=2):
    """Follows any one word of any one frame, from its write to its read."""
    block, chip, spi = FrameFifo(2, words, depth), proof.free(1), proof.free(1)
    peek = block.frames.read_port(domain="comb")
    proof.add(block, clocks={"sync": chip, "spi": spi}, keep_memories=True)
    proof.assume((block.write_index < words) & (block.read_index < words))
    width, m = len(block.committed), proof.m
    sent, taken, frame, word = Signal(width), Signal(width), Signal(width), Signal(range(words))
    proof.steady(frame)
    proof.steady(word)
    proof.assume(word < words)
    pops = spi & block.pop & block.available
    m.d.sync += [sent.eq(sent + (chip & block.commit & block.room)), taken.eq(taken + pops)]

    def ahead(count):
        return (count - taken)[:width]

    proof.claim("never overfull", ~block.room | (ahead(sent) < depth))
    proof.claim("never underfull", block.available + block.more <= ahead(sent))
    for code in (block.to_spi.sent, block.to_chip.sent):
        change = code ^ proof.past(code)
        proof.claim("one bit at a time", change & change - 1 == 0)

    value, known = Signal(2), Signal()
    with m.If(chip & block.write & block.room & (sent == frame) & (block.write_index == word)):
        m.d.sync += [value.eq(block.write_data), known.eq(1)]
    with m.If(pops & (taken == frame)):
        m.d.sync += known.eq(0)
    due = known & spi & block.available & (taken == frame) & (block.read_index == word)
    proof.claim("intact", ~proof.past(due) | (block.read_data == proof.past(value)))

    m.d.comb += peek.addr.eq(frame[:-1] * words + word)
    proof.lemma(~known | (peek.data == value) & (ahead(frame) <= ahead(sent)))
    proof.lemma(~known | (ahead(frame) < depth))
    proof.lemma((block.committed == sent) & (block.committed_gray == gray(sent)))
    proof.lemma((block.popped == taken) & (block.popped_gray == gray(taken)))
    # Round the ring of counts, each stands at or behind the next.
    oldest = count_of(block.to_chip.seen)
    ring = [count_of(block.to_chip.settling), taken, count_of(block.to_spi.seen)]
    ring = [(n - oldest)[:width] for n in (*ring, count_of(block.to_spi.settling), sent)]
    for behind, leading in zip(ring, [*ring[1:], depth], strict=True):
        proof.lemma(behind <= leading)
    return block


def settings(proof):
    block, chip, spi = (
        RegisterFile(ReadoutMap(1, 8, [Register("dem", 2, 1)])),
        *map(proof.free, (1, 1)),
    )
    proof.add(block, clocks={"sync": chip, "spi": spi})
    changed = block.settings.dem != proof.past(block.settings.dem, init=1)
    # Running, or within the two clocks that a start takes to cross.
    awake = block.running | block.to_chip.settling
    proof.claim("steady while running", ~(changed & (awake | proof.past(awake))))
    chain = Cat(block.run, block.to_chip.settling, block.running)
    chain = Cat(chain, block.to_spi.settling, block.to_spi.seen)
    edges = chain[1:] ^ chain[:-1]
    proof.lemma(edges & edges - 1 == 0)
    return block


@pytest.mark.parametrize(
    ("claims", "sizes"),
    [
        (fifo, (3, 4)),
        (settings, ()),
        pytest.param(fifo, (2, 8), marks=pytest.mark.exhaustive),
        pytest.param(fifo, (17, 8), marks=pytest.mark.exhaustive),
    ],
)
def test_proof(tmp_path, claims, sizes):
    claims(proof := Proof(), *sizes)
    proof.prove(tmp_path, depth=3)


@pytest.mark.parametrize(
    ("claims", "claim", "fault"),
    [
        (fifo, "never overfull", lambda b: (1, b.room.eq(b.committed_gray != ~b.to_chip.seen ^ 1))),
        (fifo, "never underfull", lambda b: (b.to_spi.seen == 1, b.available.eq(1))),
        (fifo, "one bit at a time", lambda b: (1, b.to_spi.sent.eq(b.committed))),
        (fifo, "intact", lambda b: (b.write, b.frames.write_ports[0].en.eq(1))),
        # A host's word is taken for it that the chip has stopped.
        (settings, "steady while running", lambda b: (1, b.to_spi.seen.eq(b.run))),
    ],
)
def test_each_claim_fails_on_a_broken_block(tmp_path, claims, claim, fault):
    block = claims(proof := Proof())
    proof.sabotage(*fault(block))
    assert proof.refute(tmp_path, claim, depth=12)
