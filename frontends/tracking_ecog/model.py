"""The tracking ΔΣ loop in software: a die, its integer model and its float model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from neuroadc.analog_models.comparator_bank import compare, draw_thresholds, threshold_loads
from neuroadc.analog_models.dac import (
    WEIGHT_BITS,
    dac_level,
    dac_loads,
    dac_tables,
    draw_weights,
    exact_dac_level,
)
from neuroadc.analog_models.fixed import limit
from neuroadc.analog_models.flags import OVERLOAD, SATURATED
from neuroadc.analog_models.loadables import Loads
from neuroadc.analog_models.loop_amplifier import (
    AmplifierWords,
    amplifier_sum,
    exact_amplifier_step,
)
from neuroadc.analog_models.noise import NoiseModel, thermal_rms
from neuroadc.analog_models.sc_filter import ScFilter, ScWords, exact_sc_step, sc_step
from neuroadc.analog_models.serial_cubic import cubed, cubic_word
from neuroadc.base.errors import DesignError
from neuroadc.base.kernel import inline, kernel
from neuroadc.base.units import format_quantity
from neuroadc.frontends.frontend import Modulator, record
from neuroadc.frontends.tracking_ecog.parameters import TrackingEcogParameters
from neuroadc.hdl.dac_register import chopped_word
from neuroadc.hdl.flash import flash_step
from neuroadc.hdl.selector import dem_mode, select_step
from neuroadc.hdl.tracking_counter import tracking_step
from neuroadc.hdl.tree_dem import tree_state

PROBES = ("amplifier", "x1", "x2", "decisions", "select", "dac", "chop")


class _Logic(NamedTuple):
    elements: int
    comparators: int
    dem: int
    chopping: bool


class _Words(NamedTuple):
    cubic: int
    offset: int
    input_shift: int
    dac_shift: int
    amplifier_dropped: int
    coarse: int


class _Physics(NamedTuple):
    input_lsb: float
    noise_lsb: float
    #: Per square volt.
    cubic: float
    offset: float
    memory: float
    amplifier_swing: float
    flash_gain: float


class TrackingDie:
    """One channel's element weights, offsets and noise."""

    def __init__(self, p: TrackingEcogParameters, rng: np.random.Generator) -> None:
        self.p = p
        self.weights = draw_weights(rng, p.elements, p.mismatch)
        self.offset = p.amplifier_offset * rng.standard_normal()
        self.thresholds = draw_thresholds(rng, p.comparators, p.lsb, p.comparator_offset)
        self.noise = p.noise_plan.draw(
            rng,
            {
                "thermal_noise": thermal_rms(p.thermal_noise, p.rate) / p.loop_lsb,
                "flicker_noise": p.flicker_noise / p.loop_lsb,
            },
        )
        self.logic = _Logic(p.elements, p.comparators, dem_mode(p.dem, p.dither), p.high_pass)
        self.words = _Words(
            cubic=cubic_word(p.cubic, p.full_scale / p.input_lsb),
            offset=round(self.offset / p.loop_lsb),
            input_shift=p.input_fraction - p.fraction,
            dac_shift=p.fraction - WEIGHT_BITS,
            amplifier_dropped=p.amplifier_words.dropped,
            coarse=p.coarse,
        )
        self.threshold_words = np.rint(self.thresholds / p.flash_lsb).astype(np.int64)
        if abs(self.words.offset) >= 1 << p.fraction - 1:
            raise DesignError(
                f"this die's amplifier is {format_quantity(self.offset, 'V')} off, and the "
                "emulator holds half a DAC element; lower `amplifier_offset`"
            )
        if np.abs(self.threshold_words).max() >= 1 << p.threshold_bits - 1:
            raise DesignError(
                "a comparator of this die is more than a DAC element off, which the emulator "
                "cannot hold; lower `comparator_offset`"
            )

    @property
    def loads(self) -> Loads:
        lower, upper = np.split(self.weights, 2)
        return {
            **self.noise.loads,
            **self.p.amplifier_words._asdict(),
            **self.p.filter_words._asdict(),
            **dac_loads("dac0", lower),
            **dac_loads("dac1", upper),
            **threshold_loads("comparator_threshold", self.threshold_words),
            "cubic": self.words.cubic,
            "amplifier_offset": self.words.offset,
            "dem": self.logic.dem,
            "chopping": self.logic.chopping,
        }

    def model(self) -> Modulator:
        p, tables = self.p, [dac_tables(half) for half in np.split(self.weights, 2)]
        constants = (self.words, p.amplifier_words, p.filter_words, self.threshold_words, *tables)
        return _Loop(self, _integer_loop, constants, exact=False)

    def float_model(self) -> Modulator:
        p = self.p
        physics = _Physics(
            input_lsb=p.input_lsb,
            noise_lsb=p.loop_lsb,
            cubic=p.cubic / p.full_scale**2,
            offset=self.offset,
            memory=p.memory,
            amplifier_swing=p.amplifier_swing,
            flash_gain=p.flash_gain,
        )
        constants = (physics, p.circuit, self.thresholds, self.weights * p.lsb)
        return _Loop(self, _float_loop, constants, exact=True)


class _Loop:
    def __init__(self, die: TrackingDie, run: Callable, constants: tuple, *, exact: bool) -> None:
        self._run, self._constants = run, (die.logic, *constants)
        self._noise = NoiseModel(die.noise, exact=exact)
        self._analog = np.zeros(5, dtype=np.float64 if exact else np.int64)
        self._digital = np.array([die.p.elements // 2, 0, 0])
        self._tree = tree_state(die.p.elements)

    def process(self, inputs: NDArray, raw: NDArray, flags: NDArray, trace: NDArray) -> None:
        state = (self._analog, self._digital, self._tree)
        self._run(
            inputs[0], self._noise.take(len(raw)), raw, flags, trace, *state, *self._constants
        )


#: The counter, the DWA's pointer and the chopping clock.
_Digital = tuple[int, int, int]


@inline
def _control(
    decisions: int, state: _Digital, logic: _Logic, tree: NDArray[np.int64]
) -> tuple[_Digital, int, int, int, int]:
    """Model of `TrackingControl`: its next state, the selects, the DAC word, the code, its flag."""
    count, pointer, chop = state
    inverted = logic.chopping & (chop == 0)
    step = flash_step(decisions, inverted, logic.comparators)
    count, blocked = tracking_step(count, step, logic.elements)
    select, pointer = select_step(count, logic.dem, pointer, logic.elements, tree)
    dac = chopped_word(select, inverted, logic.elements)
    code = count - (logic.elements >> 1)
    return (count, pointer, int(inverted)), select, dac, code, OVERLOAD * blocked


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
    words: _Words,
    amplifier: AmplifierWords,
    stages: ScWords,
    thresholds: NDArray[np.int64],
    lower: NDArray[np.int16],
    upper: NDArray[np.int16],
) -> None:
    y, x1, x2, early, clipped = analog
    state = (digital[0], digital[1], digital[2])
    half = logic.elements >> 1
    for n in range(len(raw)):
        x1, x2, x, saturated, late = sc_step(x1, x2, y, stages, words.coarse)
        decisions = compare(x, thresholds)
        state, select, dac, raw[n], overload = _control(decisions, state, logic, tree)
        flags[n] = overload | SATURATED * (saturated | clipped)
        if len(trace):
            record(trace, n, (y, x1, x2, decisions, select, dac, state[2]))
        signal = cubed(inputs[n], words.cubic) >> words.input_shift ^ -state[2]
        level = dac_level(dac & ~(-1 << half), lower) + dac_level(dac >> half, upper)
        error = signal - (level << words.dac_shift) + early + noise[1, n]
        wanted = amplifier_sum(y, error, amplifier, words.amplifier_dropped)
        y = limit(wanted, amplifier.amplifier_swing)
        early, clipped = words.offset + noise[0, n], np.int64(late | (y != wanted))
    analog[:] = y, x1, x2, early, clipped
    digital[:] = state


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
    physics: _Physics,
    circuit: ScFilter,
    thresholds: NDArray[np.float64],
    elements: NDArray[np.float64],
) -> None:
    y, x1, x2, early = analog[:4]
    clipped = analog[4] != 0
    state = (digital[0], digital[1], digital[2])
    for n in range(len(raw)):
        x1, x2, x, saturated = exact_sc_step(x1, x2, y, circuit)
        decisions = compare(physics.flash_gain * x, thresholds)
        state, _, dac, raw[n], overload = _control(decisions, state, logic, tree)
        flags[n] = overload | SATURATED * (saturated | clipped)
        chopped = inputs[n] * physics.input_lsb * (1 - 2 * state[2])
        error = chopped + physics.cubic * chopped**3 - exact_dac_level(dac, elements)
        error += early + noise[1, n] * physics.noise_lsb
        y, clipped = exact_amplifier_step(y, error, physics.memory, physics.amplifier_swing)
        early = physics.offset + noise[0, n] * physics.noise_lsb
    analog[:] = y, x1, x2, early, 1.0 * clipped
    digital[:] = state
