"""Driving a filter stage: its gateware in Amaranth's simulator, and its model in uneven blocks."""

import numpy as np
from amaranth.hdl import Fragment, MemoryInstance
from amaranth.sim import Simulator


def _rams(fragment):
    if isinstance(fragment, MemoryInstance) and fragment._write_ports:
        yield fragment._data
    for child, *_ in fragment.subfragments:
        yield from _rams(child)


def simulate(dut, samples, spacing, *, drain, jitter=0, rubbish=False, held=None, per_sample=None):
    """The words that `dut` gives, and the clocks in which it gives them.

    Inputs are `spacing` clocks apart, plus up to `jitter`, with rubbish on the ports between them.
    `held` sets ports once; `per_sample` gives other ports a value with each input. With
    `rubbish`, every RAM starts full of random words.
    """
    rng = np.random.default_rng(1)
    limit = 1 << len(dut.data_in) - 1
    words, clocks = [], []

    design = Fragment.get(dut, None)

    async def bench(ctx):
        for ram in _rams(design) if rubbish else ():
            for row in range(ram.depth):
                ctx.set(ram[row], int(rng.integers(1 << 62)))
        for name, value in (held or {}).items():
            ctx.set(getattr(dut, name), value)
        ticks, clock = aiter(ctx.tick().sample(dut.valid_out, dut.data_out)), 0
        for index, sample in enumerate(samples):
            ctx.set(dut.data_in, int(sample))
            ctx.set(dut.valid_in, 1)
            for name, values in (per_sample or {}).items():
                ctx.set(getattr(dut, name), int(values[index]))
            wait = spacing + rng.integers(jitter + 1) + drain * (index == len(samples) - 1)
            for step in range(wait):
                if step == 1:
                    ctx.set(dut.valid_in, 0)
                    ctx.set(dut.data_in, int(rng.integers(-limit, limit)))
                    for name in per_sample or {}:
                        ctx.set(getattr(dut, name), int(rng.integers(2)))
                *_, valid, word = await anext(ticks)
                if valid:
                    words.append(word)
                    clocks.append(clock)
                clock += 1

    simulator = Simulator(design)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    return np.array(words), np.array(clocks)


def in_blocks(model, *streams):
    """What `model` gives when `streams` are cut at random, with empty and single blocks too."""
    cuts = np.sort([0, 1, 2, 2, *np.random.default_rng(2).integers(len(streams[0]), size=20)])
    blocks = zip(*(np.split(stream, cuts) for stream in streams), strict=True)
    return np.concatenate([model.process(*block) for block in blocks])
