"""Benches for the filters after the modulator."""

import math
from fractions import Fraction

import numpy as np

from neuroadc.base.errors import DesignError
from neuroadc.hdl.cic import Cic
from neuroadc.hdl.decimator import design_decimator
from neuroadc.hdl.incremental import Incremental
from neuroadc.hdl.stage import Stage
from neuroadc.sim.benches.bench import Bench, Series


def _bench(stage: Stage, spacing: int, facts: str = "", *, unsigned: bool = False) -> Bench:
    """Random input, then each full scale until the filter has filled with it."""
    top, hold = 1 << (stage.input_bits - 1), (stage.settling + 2) * stage.ratio
    random = np.random.default_rng(stage.ratio).integers(-top, top, hold)
    samples = np.concatenate([random, np.full(hold, top - 1), np.full(hold, -top)]) + top * unsigned
    strobes = np.arange(len(samples) * spacing + 1) % spacing == 0
    strobes[-1] = False
    return Bench(
        stage.gateware,
        {"data_in": Series(np.repeat(samples, spacing)), "valid_in": Series(strobes)},
        {"data_out": Series(stage.model().process(samples), "valid_out")},
        (len(samples) + 2 * stage.ratio + 64) * spacing,
        facts,
    )


def cic(
    order: int = 3,
    ratio: int = 512,
    input_bits: int = 5,
    output_bits: int = 14,
    spacing: int = 1,
    coding: str = "signed",
) -> Bench:
    """CIC decimator, for one input in every `spacing` clocks."""
    plan = Cic(order, ratio, input_bits, output_bits, spacing=spacing, coding=coding)
    return _bench(plan, spacing, _cic_facts(plan), unsigned=coding != "signed")


def _cic_facts(plan: Cic) -> str:
    gain, bits = Fraction(plan.ratio**plan.order) / Fraction(2) ** plan.shift, plan.input_bits
    reading = {
        "signed": "two's complement"
        + ", so a 1 is -1. For a one-bit stream, set `coding` to `pdm`" * (bits == 1),
        "unsigned": f"unsigned, and {1 << bits - 1} is zero",
        "pdm": "+1 when high and -1 when low",
    }[plan.coding]
    facts = [
        f"Input: `data_in` is {reading}.",
        f"Gain at DC: {plan.ratio}^{plan.order} / 2^{plan.shift}, which is exactly {gain}"
        f"{f' ({plan.gain:.9g})' * (gain.denominator > 1)} output codes for an input of 1.",
        f"Latency: `valid_out` is high {plan.latency} clock(s) after the `valid_in` of each "
        f"{plan.ratio} inputs' last.",
        f"Delay: output k is centred on input {plan.ratio} k {-plan.delay:+g}, both counted from "
        f"0. The first {plan.settling} output(s) still show the empty filter.",
        f"Error: an output is within {plan.error_bound:.3g} codes of the exact convolution"
        f"{', limited to the range of `data_out`' * plan.headroom}.",
    ]
    return "\n".join(f"- {fact}" for fact in facts)


def decimator(
    ratio: int = 16,
    osr: int = 20,
    modulator_order: int = 2,
    input_bits: int = 5,
    output_bits: int = 16,
    ripple_db: float = 0.1,
    rejection_db: float = 60.0,
    spacing: int = 4,
) -> Bench:
    """CIC and droop-compensating FIR, for one input in every `spacing` clocks."""
    stage = design_decimator(
        rate=2.0 * osr,
        ratio=ratio,
        band=1.0,
        input_bits=input_bits,
        output_bits=output_bits,
        modulator_order=modulator_order,
        ripple_db=ripple_db,
        rejection_db=rejection_db,
        spacing=spacing,
    )
    return _bench(stage, spacing)


def incremental(
    ratio: int = 32, order: int = 2, input_bits: int = 2, output_bits: int = 10
) -> Bench:
    """An incremental converter's decimator, with the weights of a cascade of integrators."""
    if not (2 <= ratio <= 8192 and 1 <= order <= 8):
        raise DesignError(
            f"it takes a ratio of 2 to 8192 and an order of 1 to 8, not {ratio}, {order}"
        )
    weights = [math.comb(age + order - 1, age) for age in reversed(range(ratio))]
    return _bench(Incremental(tuple(weights), input_bits, output_bits), 3)


BENCHES = {"cic": cic, "decimator": decimator, "incremental": incremental}
