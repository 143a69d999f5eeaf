"""Benches for a SAR's controller and corrector."""

import numpy as np

from neuroadc.hdl.sar import SarController, SarCorrector, sar_convert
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


def sar_corrector(steps: int = 8, bits: int = 10) -> Bench:
    """The weighted sum of a SAR's decisions, for redundancy and calibration."""
    rng = np.random.default_rng(SarCorrector(steps, bits).steps)
    weights = rng.multinomial((1 << bits) - 1, [1 / steps] * steps).tolist()
    clocks: list[tuple[int, int, int]] = []  # start, ready, decision
    total, codes = 0, []
    for pattern in ([0] * steps, [1] * steps, *rng.integers(0, 2, (40, steps)).tolist()):
        codes.append(total)
        clocks.append((1, 0, 0))
        total = -(1 << bits - 1)
        for decision, weight in zip([*pattern, 1], [*weights, 0], strict=True):
            for ready in [0] * int(rng.integers(2)) + [1]:
                codes.append(total)
                clocks.append((0, ready, decision if ready else 1))
            total += decision * weight
    drives = dict(zip(("start", "ready", "decision"), zip(*clocks, strict=True), strict=True))
    drives |= {f"weight{n}": (weight,) * len(clocks) for n, weight in enumerate(weights, 1)}
    return Bench(
        lambda: SarCorrector(steps, bits),
        {name: Series(values) for name, values in drives.items()},
        {"code": Series(codes)},
        len(clocks),
    )


BENCHES = {"sar": sar, "sar-corrector": sar_corrector}
