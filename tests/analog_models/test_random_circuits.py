"""Seeded random circuits: the gateware has the kernel's integers, and both follow the floats."""

import random

import numpy as np
import pytest
from open_loop import design_of, traced
from stepped_channel import differences

from neuroadc.frontends.design import frontend_of
from neuroadc.frontends.setup import Setup


def random_circuit(seed):
    """Every state forgets at least half of its error at each step, so errors cannot pile up."""

    def circuit(c):
        rng = random.Random(seed)
        swings = [10 ** rng.uniform(-2, 1) for _ in range(rng.randint(1, 5))]
        states = [c.state(f"x{n}", swing) for n, swing in enumerate(swings)]
        count = c.latch("count", rng.choice([3, 8, 20]), 5)
        phases = [c.wire(name) for name in "abc"]

        def term(shares):
            """A signal of about one volt, which no error in `shares` moves by more than its own."""
            a, b, wire = rng.choice(shares), rng.choice(shares), count[rng.randrange(3)]
            return rng.choice(
                [
                    lambda: a,
                    lambda: (a - b) / 2,
                    lambda: a * b / 4,
                    lambda: a.chopped(wire),
                    lambda: a.during(wire),
                    lambda: c.choose(wire, a, b * 0.7),
                    lambda: c.gain([rng.uniform(-1, 1) for _ in range(8)], a, count[:3]),
                    lambda: c.limit(a, 0.3),
                    lambda: c.curve(a, lambda volts: 0.5 * volts + 0.002 * volts**2),
                    lambda: c.dac(count, 2 / count.bits, 0.02),
                    lambda: c.dac(count[:3], [0.2, 0.4, 0.8], 0.01),
                    lambda: c.noise(0.1) + c.flicker(0.02) + c.normal(0.1) * b,
                    lambda: a * 0.5 + rng.uniform(-0.5, 0.5),
                ]
            )()

        for number, phase in enumerate(phases[: rng.randint(1, 3)]):
            with c.on(phase):
                shares = [state / swing for state, swing in zip(states, swings, strict=True)]
                shares += [] if number else [c.input() / 2]
                for n, state in enumerate(states):
                    if number and rng.random() < 0.5:
                        continue
                    terms = [
                        term(shares) * rng.uniform(-1, 1) / 8 for _ in range(rng.randint(1, 3))
                    ]
                    drive = 0 if number else rng.uniform(0.3, 0.9) * shares[len(states)] * 2
                    new = c.set(state, swings[n] * (sum(terms) + drive))
                    c.probe(f"share_{number}_{n}", new / swings[n])
                    shares += [new / swings[n] / 4] * (rng.random() < 0.3)
                if number == 0:
                    c.set(count, count + (count << 2) + 1)
                    c.drive("said", c.compare(shares[0], 0.1, 0.01))

    return circuit


@pytest.mark.parametrize(
    "seed", [pytest.param(n, marks=pytest.mark.exhaustive if n >= 6 else ()) for n in range(200)]
)
@pytest.mark.slow
def test_a_random_circuit(seed):
    rng = random.Random(seed)
    floor, multipliers = 10 ** rng.uniform(-5.5, -3), rng.choice([1, 1, 2, 3, "all"])
    design = design_of(random_circuit(seed), floor, multipliers=multipliers)
    volts = 1.7 * np.sin(np.arange(400) ** 1.3 / 7)
    fixed, exact = (traced(design, volts, seed, exact) for exact in (False, True))
    for name in (name for name in fixed if name.startswith("share")):
        assert np.sqrt(np.mean((fixed[name] - exact[name]) ** 2)) < floor, name
        assert np.ptp(exact[name]) > 100 * floor or not name.startswith("share_0")

    frontend = frontend_of(design)
    words = np.round(volts[:40, None] / frontend.spec.input_lsbs[0]).astype(np.int32)
    assert differences(Setup(frontend, seed, direct=True), words) == {}
