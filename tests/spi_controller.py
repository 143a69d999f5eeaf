"""An SPI controller on a clock of its own, for Amaranth's simulator."""


async def transfer(ctx, pins, sent, period, *, mode=0, bits=None):
    """Exchange `sent` with the target on `pins`, or only its first `bits` bits."""
    idle, got = mode == 3, 0
    ctx.set(pins.sclk, idle)
    await ctx.delay(period / 2)
    ctx.set(pins.cs_n, 0)
    await ctx.delay(period / 2)
    for bit in "".join(f"{byte:08b}" for byte in sent)[:bits]:
        ctx.set(pins.sclk, 0)
        ctx.set(pins.mosi, int(bit))
        await ctx.delay(period / 2)
        got = got << 1 | ctx.get(pins.miso)
        ctx.set(pins.sclk, 1)
        await ctx.delay(period / 2)
    ctx.set(pins.sclk, idle)
    await ctx.delay(period / 2)
    ctx.set(pins.cs_n, 1)
    await ctx.delay(period / 2)
    return got.to_bytes(len(sent))
