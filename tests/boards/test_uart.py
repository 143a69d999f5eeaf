"""The UART against waveforms worked out from the baud rate."""

import random

import pytest
from amaranth.sim import Simulator

from neuroadc.base.errors import DesignError
from neuroadc.boards.gateware.uart import UartReceiver, UartTransmitter
from neuroadc.boards.protocol import BAUD

CLOCKS = [12e6, 24e6, 25e6, 43.75e6]
DATA = [0x00, 0xFF, 0x55, 0xAA, 0x80, 0x7F, *random.Random(0).randbytes(8)]


def bits_of(data):
    return [bit for byte in data for bit in (0, *((byte >> n) & 1 for n in range(8)), 1)]


def simulate(block, bench):
    simulator = Simulator(block)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()


def received(clock, levels):
    receiver, got = UartReceiver(clock, BAUD), []

    async def bench(ctx):
        for level in [1] * 3 + levels + [1] * 20:
            ctx.set(receiver.line, level)
            *_, valid, byte = await ctx.tick().sample(receiver.bytes.valid, receiver.bytes.payload)
            got.extend([byte] * valid)

    simulate(receiver, bench)
    return got


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("error", [-0.02, 0.02])
def test_the_receiver_takes_bytes_back_to_back_with_baud_error(clock, error):
    bits, step = bits_of(DATA), BAUD * (1 + error) / clock
    assert received(clock, [bits[int(n * step)] for n in range(int(len(bits) / step))]) == DATA


def test_a_glitch_is_no_byte():
    assert received(24e6, [0] + [1] * 100) == []


def test_a_byte_with_no_stop_bit_is_dropped_and_a_rest_finds_the_next():
    bits = [*bits_of([0x33])[:-1], 0, *[1] * 10, *bits_of([0x42])]
    got = received(24e6, [bit for bit in bits for _ in range(8)])
    assert 0x33 not in got
    assert got[-1] == 0x42


@pytest.mark.parametrize("clock", CLOCKS)
def test_the_transmitter_keeps_the_baud_rate_with_no_gaps(clock):
    transmitter, levels, period = UartTransmitter(clock, BAUD), [], clock / BAUD
    port, left = transmitter.bytes, list(DATA)

    async def bench(ctx):
        for _ in range(int(period * (10 * len(DATA) + 3))):
            ctx.set(port.valid, bool(left))
            ctx.set(port.payload, left[0] if left else 0)
            *_, ready, level = await ctx.tick().sample(port.ready, transmitter.line)
            del left[:ready]
            levels.append(level)

    simulate(transmitter, bench)
    start, bits = levels.index(0), bits_of(DATA)
    assert [levels[start + int((n + 0.5) * period)] for n in range(len(bits))] == bits


def test_too_slow_a_clock_is_refused():
    with pytest.raises(DesignError, match="at least 12000000 Hz"):
        UartReceiver(10e6, BAUD)
