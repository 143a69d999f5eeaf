"""Benches for the blocks of a tracking quantizer."""

import numpy as np

from neuroadc.hdl.dac_register import DacRegister, chopped_word
from neuroadc.hdl.flash import FlashDecoder, check_comparators, flash_step
from neuroadc.hdl.thermometer import check_elements, thermometer
from neuroadc.hdl.tracking_counter import (
    SignExtractor,
    TrackingCounter,
    check_counter,
    tracking_step,
)
from neuroadc.sim.benches.bench import Bench, Series

_CLOCKS = 400


def flash_decoder(comparators: int = 4) -> Bench:
    """Bubble-tolerant flash decoder with down-conversion."""
    check_comparators(comparators)
    rng = np.random.default_rng(comparators)
    clean = [thermometer(highs) for highs in range(comparators + 1)]
    words = [*clean, *rng.integers(0, 1 << comparators, _CLOCKS).tolist()]
    inverts = (rng.random(len(words)) < 0.5).tolist()
    steps = [flash_step(*pair, comparators) for pair in zip(words, inverts, strict=True)]
    drives = {"decisions": Series(words), "invert": Series(inverts)}
    return Bench(lambda: FlashDecoder(comparators), drives, {"step": Series(steps)}, len(words))


def tracking_counter(elements: int = 10, reach: int = 2) -> Bench:
    """Bidirectional shift register that holds at its ends."""
    check_counter(elements, reach)
    rng = np.random.default_rng(elements)
    lean = np.repeat([1, -1, 0, 1, -1, 0], 8 * elements)
    steps = np.clip(rng.integers(-reach, reach + 1, len(lean)) + lean, -reach, reach).tolist()
    advances = (rng.random(len(steps)) < 0.8).tolist()
    states = [(elements // 2, False)]
    for step, advance in zip(steps, advances, strict=True):
        states.append(tracking_step(states[-1][0], step, elements) if advance else states[-1])
    return Bench(
        lambda: TrackingCounter(elements, reach),
        {"step": Series(steps), "advance": Series(advances)},
        {
            "level": Series([thermometer(count) for count, _ in states]),
            "blocked": Series([blocked for _, blocked in states]),
        },
        len(states),
    )


def sign_extractor(elements: int = 10) -> Bench:
    """Thermometer level to signed code."""
    check_elements(elements)
    counts = np.random.default_rng(elements).permutation(elements + 1).tolist() * 2
    return Bench(
        lambda: SignExtractor(elements),
        {"level": Series([thermometer(count) for count in counts])},
        {"count": Series(counts), "code": Series([count - elements // 2 for count in counts])},
        len(counts),
    )


def dac_register(elements: int = 10) -> Bench:
    """Glitch register with digital chopping."""
    check_elements(elements)
    rng = np.random.default_rng(elements)
    selects = rng.integers(0, 1 << elements, _CLOCKS).tolist()
    loads, chops = (rng.random((2, _CLOCKS)) < 0.5).tolist()
    held, words = thermometer(elements // 2), []
    for select, load, chop in zip(selects, loads, chops, strict=True):
        words.append(chopped_word(held, chop, elements))
        held = select if load else held
    drives = {"select": Series(selects), "load": Series(loads), "chop": Series(chops)}
    return Bench(lambda: DacRegister(elements), drives, {"dac": Series(words)}, _CLOCKS)


BENCHES = {
    "flash-decoder": flash_decoder,
    "tracking-counter": tracking_counter,
    "sign-extractor": sign_extractor,
    "dac-register": dac_register,
}
