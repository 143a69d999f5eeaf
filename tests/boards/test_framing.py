"""Seeded properties of the frame coders, the host's and the gateware's."""

import random

import pytest
from amaranth.sim import Simulator
from faulty_line import KINDS, awkward_bytes, damage

from neuroadc.boards import protocol
from neuroadc.boards.gateware.framing import BYTE_CLOCKS, Deframer, Framer
from neuroadc.boards.protocol import FrameDecoder, encode_frame

SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.exhaustive) for seed in range(1, 30))]


def damaged_stream(rng, frames, longest):
    """Bytes for a decoder, every body that was framed, and those whose frames are untouched."""
    line, bodies, untouched = b"", [], []
    for number in range(frames):
        body = awkward_bytes(rng, 600)[-rng.randrange(1, longest) :] + number.to_bytes(2)
        frame = bytearray(encode_frame(body))
        if rng.random() < 0.5:
            damage(rng, rng.choice(KINDS), frame, rng.randrange(len(frame)))
        else:
            untouched.append(body)
        line += frame[: 2 * longest + 20]
        bodies.append(body)
    return line, bodies, untouched


def check(decoded, bodies, untouched):
    """Only bodies that were sent, in order and once each; and damage spreads to no neighbour."""
    assert decoded == [body for body in bodies if body in decoded]
    assert set(untouched) <= set(decoded) < set(bodies)


def simulate(block, bench):
    simulator = Simulator(block)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()


def test_a_frame_carries_the_catalogued_crc_and_hdlc_escapes():
    assert encode_frame(b"123456789") == b"\x7e123456789" + bytes.fromhex("2639f4cb 7e")
    assert encode_frame(b"\x7e\x7d\x5e").startswith(bytes.fromhex("7e 7d5e 7d5d 5e"))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_host_finds_the_intact_frames_however_the_bytes_are_cut(seed):
    rng = random.Random(seed)
    line, bodies, untouched = damaged_stream(rng, 500, protocol.MAX_PAYLOAD)
    whole, decoder, pieces, at = list(FrameDecoder().feed(line)), FrameDecoder(), [], 0
    while at < len(line):
        size = rng.choice([0, 1, 2, 50, 700])
        pieces += decoder.feed(line[at : at + size])
        at += size
    assert pieces == whole
    check(whole, bodies, untouched)


def test_the_host_refuses_every_flipped_bit_and_dropped_or_repeated_byte():
    frame = encode_frame(b"\0\0\0\0\x7e\x7d\x5e\x5d and some text")
    for at in range(1, len(frame) - 1):
        flipped = [bytes([frame[at] ^ 1 << bit]) for bit in range(8)]
        for middle in (b"", frame[at : at + 1] * 2, *flipped):
            assert not list(FrameDecoder().feed(frame[:at] + middle + frame[at + 1 :]))


def test_the_host_keeps_little_of_a_stream_with_no_flag():
    decoder = FrameDecoder()
    for _ in range(100):
        assert not list(decoder.feed(bytes(10_000)))
    assert len(decoder._pending) < 1000
    assert list(decoder.feed(encode_frame(b"next"))) == [b"next"]
    assert decoder.damaged == 1


@pytest.mark.parametrize("seed", SEEDS)
def test_the_gateware_finds_the_intact_frames(seed):
    line, bodies, untouched = damaged_stream(random.Random(seed), 30, 16)
    deframer, decoded, body = Deframer(), [], bytearray()

    async def bench(ctx):
        for byte in line:
            ctx.set(deframer.bytes.payload, byte)
            ctx.set(deframer.bytes.valid, 1)
            await ctx.tick()
            ctx.set(deframer.bytes.valid, 0)
            valid, given = ctx.get(deframer.body.valid), ctx.get(deframer.body.payload)
            if valid and given.end:
                if ctx.get(deframer.intact) and len(body) > protocol.CRC_BYTES:
                    decoded.append(bytes(body[: -protocol.CRC_BYTES]))
                body.clear()
            elif valid:
                body.append(given.byte)
            await ctx.tick().repeat(BYTE_CLOCKS - 1)

    simulate(deframer, bench)
    check(decoded, bodies, untouched)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_gateware_frames_as_the_host_does_whatever_the_stalls(seed):
    rng, framer, line = random.Random(seed), Framer(), bytearray()
    bodies = [bytes(rng.choices(b"\x7e\x7d\x5e\0\xa7", k=rng.randrange(1, 8))) for _ in range(6)]
    awkward_crc = (
        b for n in range(999) if b"\x7d" in encode_frame(b := b"%d" % rng.randrange(999))
    )
    bodies.append(next(awkward_crc))
    left = [item for body in bodies for item in (*({"byte": b} for b in body), {"end": 1})]
    expected = b"".join(map(encode_frame, bodies))

    async def bench(ctx):
        offered = False
        for _ in range(25 * len(expected)):
            offered = bool(left) and (offered or rng.random() < 0.3)
            ready = rng.random() < 0.3
            ctx.set(framer.body.valid, offered)
            ctx.set(framer.body.payload, left[0] if offered else {"byte": rng.randrange(256)})
            ctx.set(framer.bytes.ready, ready)
            *_, taken, valid, byte = await ctx.tick().sample(
                framer.body.ready, framer.bytes.valid, framer.bytes.payload
            )
            if offered and taken:
                offered = False
                del left[0]
            if ready and valid:
                line.append(byte)

    simulate(framer, bench)
    assert line == expected
