"""The Δ-ΔΣ loop in software: a die, its integer model and its float model."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from neuroadc.analog_models.curve import bend, curve_loads, curve_table
from neuroadc.analog_models.dac import (
    WEIGHT_BITS,
    dac_loads,
    dac_tables,
    draw_weights,
    exact_dac_level,
    matched_level,
    run_sums,
)
from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.analog_models.flags import OVERLOAD, SATURATED
from neuroadc.analog_models.gmc import GmC, GmCWords, exact_gmc_step, gmc_step
from neuroadc.analog_models.loadables import Loads
from neuroadc.analog_models.noise import NoiseModel, thermal_rms
from neuroadc.base.kernel import inline, kernel
from neuroadc.frontends.delta_delta_sigma.parameters import DeltaDeltaSigmaParameters
from neuroadc.frontends.frontend import Modulator, record
from neuroadc.hdl.accumulators import feedback_step, output_step
from neuroadc.hdl.selector import dem_mode, select_step
from neuroadc.hdl.tree_dem import tree_state

PROBES = ("decision", "feedback", "select", "chop", "x1", "x2")
#: Samples that the input takes to reach the first integrator.
INPUT_DELAY = 2
#: Beyond this many full scales the polynomial is continued as a straight line.
_CURVED_RANGE = 1.25


class _Logic(NamedTuple):
    bits: int
    dem: int


class _Polynomial(NamedTuple):
    full_scale: float
    gain: float
    quadratic: float
    cubic: float


class DeltaDie:
    """One channel's element weights, gain and noise."""

    def __init__(self, p: DeltaDeltaSigmaParameters, rng: np.random.Generator) -> None:
        self.p = p
        self.weights = draw_weights(rng, p.elements, p.mismatch)
        gain = 1 + p.gain_spread * rng.standard_normal()
        self.polynomial = _Polynomial(p.full_scale, gain, p.quadratic, p.cubic)
        lsb = p.scale.lsb
        self.noise = p.noise_plan.draw(
            rng,
            {
                "thermal_noise": thermal_rms(p.thermal_noise, p.rate) / lsb,
                "chopped_flicker": p.chopped_flicker / lsb,
                "flicker_noise": p.flicker_noise / lsb,
            },
        )
        self.words = p.scale.words(p.circuit)
        self.curve = curve_table(
            lambda words: _distort.py_func(words * lsb, self.polynomial) / lsb - words,  # type: ignore[attr-defined]
            "`quadratic`, `cubic` and `gain_spread`",
        )
        self.logic = _Logic(p.dac_bits, dem_mode(p.dem, p.dither))

    @property
    def loads(self) -> Loads:
        return {
            **self.noise.loads,
            **self.words._asdict(),
            **curve_loads("gm1", self.curve),
            **dac_loads("idac1", self.weights),
            "dem": self.logic.dem,
            "chopping": self.p.chopping,
            "zero_samples": self.p.zero_samples,
        }

    def model(self) -> Modulator:
        return _IntegerLoop(self)

    def float_model(self) -> Modulator:
        return _FloatLoop(self)


class _Loop:
    """What the two models share: the noise, the chopping clock, and the output accumulator."""

    def __init__(self, die: DeltaDie, *, exact: bool) -> None:
        p, self._die = die.p, die
        self._noise = NoiseModel(die.noise, exact=exact)
        self._tree = tree_state(p.elements)
        self._digital = np.array([p.elements // 2, 0])  # the feedback's count, the DWA pointer
        self._output = np.array([p.elements // 2, p.elements // 2, p.zero_samples])
        self._samples, self._chops = 0, np.empty(0, dtype=np.int8)

    def _chop(self, count: int) -> NDArray[np.int8]:
        """The chopping clock for the next samples: -1 where it is high, else 0."""
        p = self._die.p
        if len(self._chops) < count + p.chop_divider:
            levels = p.chop_phase.at(np.arange(count + p.chop_divider)) & p.chopping
            self._chops = -levels.astype(np.int8)
        start, self._samples = self._samples % p.chop_divider, self._samples + count
        return self._chops[start : start + count]


class _IntegerLoop(_Loop):
    def __init__(self, die: DeltaDie) -> None:
        super().__init__(die, exact=False)
        dac = (dac_tables(die.weights), run_sums(die.weights))
        self._constants = (np.array(die.words), die.curve, *dac)
        self._analog = np.zeros(5, dtype=np.int64)

    def process(self, inputs: NDArray, raw: NDArray, flags: NDArray, trace: NDArray) -> None:
        die, chop = self._die, self._chop(len(raw))
        signals = (inputs[0], self._noise.take(len(raw)), chop, raw, flags, trace)
        loop = _integer_loop(die.logic.bits, die.logic.dem, len(trace) > 0)
        loop(*signals, self._analog, self._digital, self._tree, *self._constants)
        _accumulate(raw, flags, self._output, die.logic.bits)
        if len(trace):
            trace[PROBES.index("chop")] = -chop


@cache
def _integer_loop(bits: int, dem: int, tracing: bool) -> Callable[..., None]:
    """The loop, up to the feedback accumulator's counts."""
    dac_shift = INPUT_BITS - 1 - bits - WEIGHT_BITS

    @kernel
    def loop(
        inputs: NDArray[np.int32],
        noise: NDArray[np.int32],
        chop: NDArray[np.int8],
        counts: NDArray[np.int64],
        flags: NDArray[np.uint8],
        trace: NDArray[np.int64],
        analog: NDArray[np.int64],
        digital: NDArray[np.int64],
        tree: NDArray[np.int64],
        loaded: NDArray[np.int64],
        curve: NDArray[np.int32],
        tables: NDArray[np.int16],
        sums: NDArray[np.int64],
    ) -> None:
        (x1, x2, level, arriving, arrived), (count, pointer) = analog, digital
        words = GmCWords(loaded[0], loaded[1], loaded[2], loaded[3])
        thermal, chopped, unchopped = noise[0], noise[1], noise[2]
        flags[:] = 0
        for n in range(len(counts)):
            up = x2 >= 0
            x1, x2, saturated = gmc_step(x1, x2, arrived - (level << dac_shift), words)
            if saturated:
                flags[n] = SATURATED
            arrived = arriving + unchopped[n] + (chopped[n] ^ chop[n])
            arriving = bend(inputs[n] + thermal[n], curve)
            count = feedback_step(count, up, bits)
            select, pointer, level = matched_level(
                count, dem, pointer, 1 << bits, tree, tables, sums
            )
            counts[n] = count
            if tracing:
                record(trace, n, (int(up), count, select, 0, x1, x2))
        analog[:], digital[:] = (x1, x2, level, arriving, arrived), (count, pointer)

    return loop


@kernel
def _accumulate(
    codes: NDArray[np.int64], flags: NDArray[np.uint8], state: NDArray[np.int64], bits: int
) -> None:
    """The output accumulator: it replaces each of the feedback's counts by a raw code.

    It takes the same steps as the feedback, so it is that count, less what it was at the last zero.
    """
    last, zeroed_at, zero_samples = state
    held = min(zero_samples, len(codes))
    if len(codes):
        flags[0] |= OVERLOAD * (codes[0] == last)
        last = codes[-1]
    later, later_flags = codes[1:], flags[1:]
    for n in range(len(later)):
        later_flags[n] |= OVERLOAD * (later[n] == codes[n])
    if held:
        zeroed_at = codes[held - 1]
        codes[:held] = zeroed_at
    for n in range(len(codes)):
        wanted, codes[n] = output_step(0, codes[n] - zeroed_at, False, bits)
        flags[n] |= OVERLOAD * (codes[n] != wanted)
    state[:] = last, zeroed_at, zero_samples - held


class _FloatLoop(_Loop):
    def __init__(self, die: DeltaDie) -> None:
        super().__init__(die, exact=True)
        p = die.p
        self._constants: tuple = (
            die.logic,
            p.circuit,
            die.polynomial,
            die.weights * p.lsb,
            p.scale.lsb,
        )
        self._analog = np.zeros(6)

    def process(self, inputs: NDArray, raw: NDArray, flags: NDArray, trace: NDArray) -> None:
        signals: tuple = (inputs[0], self._noise.take(len(raw)), self._chop(len(raw)), raw, flags)
        state: tuple = (self._analog, self._digital, self._tree)
        _float_loop(*signals, *state, *self._constants)
        _accumulate(raw, flags, self._output, self._die.logic.bits)


@inline
def _distort(volts: float, shape: _Polynomial) -> float:
    x = volts / shape.full_scale
    edge = np.minimum(np.maximum(x, -_CURVED_RANGE), _CURVED_RANGE)
    curved = edge * edge * (shape.quadratic + shape.cubic * edge)
    beyond = (x - edge) * edge * (2 * shape.quadratic + 3 * shape.cubic * edge)
    return shape.gain * (x + curved + beyond) * shape.full_scale


@kernel
def _float_loop(
    inputs: NDArray[np.int32],
    noise: NDArray[np.float64],
    chop: NDArray[np.int8],
    counts: NDArray[np.int64],
    flags: NDArray[np.uint8],
    analog: NDArray[np.float64],
    digital: NDArray[np.int64],
    tree: NDArray[np.int64],
    logic: _Logic,
    circuit: GmC,
    shape: _Polynomial,
    elements: NDArray[np.float64],
    lsb: float,
) -> None:
    (x1, x2, level, flicker, arriving, arrived), (count, pointer) = analog, digital
    for n in range(len(counts)):
        up = x2 >= 0
        error = arrived + flicker - level
        x1, x2, saturated = exact_gmc_step(x1, x2, error, 1.0 if up else -1.0, circuit)
        count = feedback_step(count, up, logic.bits)
        select, pointer = select_step(count, logic.dem, pointer, len(elements), tree)
        counts[n], flags[n] = count, SATURATED * saturated
        level = exact_dac_level(select, elements)
        flicker = (noise[2, n] + (-noise[1, n] if chop[n] else noise[1, n])) * lsb
        arrived, arriving = arriving, _distort((inputs[n] + noise[0, n]) * lsb, shape)
    analog[:], digital[:] = (x1, x2, level, flicker, arriving, arrived), (count, pointer)
