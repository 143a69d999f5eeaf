"""The bench for the SAR controller."""

import numpy as np

from neuroadc.hdl.sar import SarController, sar_convert
from neuroadc.sim.benches.bench import Bench, Series


def sar(bits: int = 6) -> Bench:
    """Successive-approximation controller, with a comparator that takes a random time."""
    rng = np.random.default_rng(bits)
    top = 1 << min(max(bits, 1), 32)
    values = [0, top - 1, *rng.integers(0, top, 60).tolist()]
    clocks: list[tuple[int, int, int]] = []  # start, ready, decision
    for value in values:
        clocks.append((1, 0, 0))
        for bit in reversed(range(bits)):
            clocks += [(0, 0, int(rng.integers(2)))] * int(rng.integers(3))
            clocks.append((0, 1, value >> bit & 1))
        clocks.append((0, int(rng.integers(2)), 1))
    starts, readies, decisions = zip(*clocks, (0, 0, 0), strict=True)
    codes = [sar_convert(value, np.arange(top)) for value in values] if bits <= 16 else values
    return Bench(
        lambda: SarController(bits),
        {"start": Series(starts), "ready": Series(readies), "decision": Series(decisions)},
        {"trial": Series(codes, "done")},
        len(starts),
    )


BENCHES = {"sar": sar}
