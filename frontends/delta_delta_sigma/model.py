"""The Δ-ΔΣ loop in software: a die, its integer model and its float model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analog_models.curve import bend, curve_loads, curve_table
from analog_models.dac import (
    WEIGHT_BITS,
    dac_level,
    dac_loads,
    dac_tables,
    draw_weights,
    exact_dac_level,
)
from analog_models.flags import OVERLOAD, SATURATED
from analog_models.gmc import GmC, GmCWords, exact_gmc_step, gmc_step
from analog_models.loadables import Loads
from analog_models.noise import NoiseModel, thermal_rms
from frontends.delta_delta_sigma.parameters import DeltaDeltaSigmaParameters
from frontends.frontend import Modulator, record
from hdl.accumulators import feedback_step, output_step
from hdl.selector import dem_mode, select_step
from hdl.tree_dem import tree_state
from neuroadc_base.kernel import inline, kernel

PROBES = ("decision", "feedback", "select", "chop", "x1", "x2")
#: Samples that the input takes to reach the first integrator.
INPUT_DELAY = 2
#: Beyond this many full scales the polynomial is continued as a straight line.
_CURVED_RANGE = 1.25


class _Logic(NamedTuple):
    bits: int
    dem: int
    chop_period: int
    chopping: bool
    zero_samples: int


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
        dem = dem_mode(p.dem, p.dither)
        self.logic = _Logic(p.dac_bits, dem, p.chop_divider, p.chopping, p.zero_samples)

    @property
    def loads(self) -> Loads:
        return {
            **self.noise.loads,
            **self.words._asdict(),
            **curve_loads("gm1", self.curve),
            **dac_loads("idac1", self.weights),
            "dem": self.logic.dem,
            "chopping": self.logic.chopping,
            "zero_samples": self.logic.zero_samples,
        }

    def model(self) -> Modulator:
        shift = self.p.fraction_bits - WEIGHT_BITS
        constants = (self.words, self.curve, dac_tables(self.weights), shift)
        return _Loop(self, _integer_loop, constants, exact=False)

    def float_model(self) -> Modulator:
        p = self.p
        constants = (p.circuit, self.polynomial, self.weights * p.lsb, p.scale.lsb)
        return _Loop(self, _float_loop, constants, exact=True)


class _Loop:
    def __init__(self, die: DeltaDie, run: Callable, constants: tuple, *, exact: bool) -> None:
        self._run, self._constants = run, (die.logic, *constants)
        self._noise = NoiseModel(die.noise, exact=exact)
        self._analog = np.zeros(6, dtype=np.float64 if exact else np.int64)
        self._digital = np.array([die.p.elements // 2, 0, 0, 0, 0])
        self._tree = tree_state(die.p.elements)

    def process(self, inputs: NDArray, raw: NDArray, flags: NDArray, trace: NDArray) -> None:
        state = (self._analog, self._digital, self._tree)
        self._run(
            inputs[0], self._noise.take(len(raw)), raw, flags, trace, *state, *self._constants
        )


_Digital = tuple[int, int, int, int, int]


@inline
def _control(
    up: bool, state: _Digital, logic: _Logic, tree: NDArray[np.int64]
) -> tuple[_Digital, int, bool, int, int]:
    """Model of `DeltaControl`: its next state, the selects, the chop level, the code, its flag."""
    feedback, count, pointer, phase, timer = state
    stepped = feedback_step(feedback, up, logic.bits)
    zero = timer != logic.zero_samples
    count, code = output_step(count, stepped - feedback, zero, logic.bits)
    select, pointer = select_step(stepped, logic.dem, pointer, 1 << logic.bits, tree)
    chop = logic.chopping & (phase >= logic.chop_period // 2)
    phase = 0 if phase == logic.chop_period - 1 else phase + 1
    overload = OVERLOAD * ((stepped == feedback) | (code != count))
    return (stepped, count, pointer, phase, timer + zero), select, chop, code, overload


@kernel
def _integer_loop(
    inputs: NDArray[np.int32],
    noise: NDArray[np.int32],
    raw: NDArray[np.int64],
    flags: NDArray[np.uint8],
    trace: NDArray[np.int64],
    analog: NDArray[np.int64],
    digital: NDArray[np.int64],
    tree: NDArray[np.int64],
    logic: _Logic,
    words: GmCWords,
    curve: NDArray[np.int32],
    tables: NDArray[np.int16],
    dac_shift: int,
) -> None:
    x1, x2, level, flicker, arriving, arrived = analog
    state = (digital[0], digital[1], digital[2], digital[3], digital[4])
    for n in range(len(raw)):
        up = x2 >= 0
        state, select, chop, raw[n], overload = _control(up, state, logic, tree)
        x1, x2, saturated = gmc_step(x1, x2, arrived + flicker - (level << dac_shift), words)
        flags[n] = overload | SATURATED * saturated
        level = dac_level(select, tables)
        flicker = noise[2, n] + (noise[1, n] ^ -np.int64(chop))
        arrived, arriving = arriving, bend(inputs[n] + noise[0, n], curve)
        if len(trace):
            record(trace, n, (int(up), state[0], select, int(chop), x1, x2))
    analog[:] = x1, x2, level, flicker, arriving, arrived
    digital[:] = state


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
    raw: NDArray[np.int64],
    flags: NDArray[np.uint8],
    trace: NDArray[np.int64],
    analog: NDArray[np.float64],
    digital: NDArray[np.int64],
    tree: NDArray[np.int64],
    logic: _Logic,
    circuit: GmC,
    shape: _Polynomial,
    elements: NDArray[np.float64],
    lsb: float,
) -> None:
    x1, x2, level, flicker, arriving, arrived = analog
    state = (digital[0], digital[1], digital[2], digital[3], digital[4])
    for n in range(len(raw)):
        up = x2 >= 0
        state, select, chop, raw[n], overload = _control(up, state, logic, tree)
        error = arrived + flicker - level
        x1, x2, saturated = exact_gmc_step(x1, x2, error, 1.0 if up else -1.0, circuit)
        flags[n] = overload | SATURATED * saturated
        level = exact_dac_level(select, elements)
        flicker = (noise[2, n] + (-noise[1, n] if chop else noise[1, n])) * lsb
        arrived, arriving = arriving, _distort((inputs[n] + noise[0, n]) * lsb, shape)
    analog[:] = x1, x2, level, flicker, arriving, arrived
    digital[:] = state
