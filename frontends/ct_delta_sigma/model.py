"""The continuous-time ΔΣ in software: a die, its integer model and its float model."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analog_models.dac import (
    WEIGHT_BITS,
    dac_level,
    dac_tables,
    draw_weights,
    exact_dac_level,
    serial_dac_loads,
)
from analog_models.fixed import INPUT_BITS
from analog_models.flags import OVERLOAD, SATURATED
from analog_models.loadables import Loads
from analog_models.mac import FRACTION_BITS, saturate, times, to_factor
from analog_models.noise import NoiseModel, thermal_rms
from analog_models.sar_array import draw_thresholds, threshold_bits
from frontends.ct_delta_sigma.plan import HEADROOM, JITTER_SHIFT, OVERLOAD_RUN, Plan
from frontends.frontend import Modulator, record
from hdl.sar import sar_convert
from hdl.selector import dem_mode, select_step
from hdl.tree_dem import tree_state
from neuroadc_base.kernel import inline, kernel

PROBES = ("held", "select")
#: Bit `k` of a loop's history is a saturation `k + 1` periods ago. These clear the integrators.
_CLEARING = 0b110


class CtDie:
    """One channel's DAC elements, SAR capacitors and noise."""

    def __init__(self, plan: Plan, rng: np.random.Generator) -> None:
        p, self.plan = plan.p, plan
        self.weights = draw_weights(rng, p.elements, p.mismatch)
        self.thresholds = draw_thresholds(rng, p.quantizer_bits, p.sar_mismatch)
        levels = {
            "thermal_noise": thermal_rms(p.thermal_noise, p.rate) / p.step,
            "comparator_noise": p.comparator_noise,
            "jitter": p.jitter * p.rate,
        }
        self.noise = plan.noise.draw(rng, levels)
        self.dem = dem_mode(p.dem, p.dither)
        self.techniques = (p.degeneration, p.dead_band, p.reference_assist)
        unit = 1 << threshold_bits(p.quantizer_bits)
        self.threshold_words = np.round(self.thresholds * unit).astype(np.int64)

    @property
    def loads(self) -> Loads:
        switches = ("degeneration", "dead_band", "reference_assist")
        return {
            **self.noise.loads,
            **serial_dac_loads("dac", self.weights),
            **dict(zip(switches, self.techniques, strict=True)),
            "sar": self.threshold_words,
            "loop_filter": self.plan.program.table(self.plan.coefficients()),
            "dem": self.dem,
        }

    def model(self) -> Modulator:
        return _IntegerLoop(self)

    def float_model(self) -> Modulator:
        return _FloatLoop(self)


@inline
def _flags(at_end: bool, run: int, history: int) -> tuple[int, int]:
    """The count of end codes in a row, and a sample's flags."""
    run = run + 1 if at_end else 0
    return run, OVERLOAD * (run >= OVERLOAD_RUN) | SATURATED * (history & 1)


class _Words(NamedTuple):
    """The factors, those of shifted operands already shifted, and the other word lengths."""

    keep: int
    thermal: int
    comparator: int
    cubic: int
    jitter: int
    direct: int
    feed_in: int
    feed_alone: int
    bits: int
    error_shift: int
    dac_shift: int
    level_shift: int
    held_shift: int


class _IntegerLoop:
    def __init__(self, die: CtDie) -> None:
        plan, p = die.plan, die.plan.p
        factors = {name: to_factor(value, name) for name, value in plan.coefficients().items()}
        words = _Words(
            keep=int(factors["integrator_gain"][0]),
            thermal=int(factors["thermal_noise"]) << plan.thermal_shift,
            comparator=int(factors["comparator_noise"]) << plan.comparator_shift,
            cubic=int(factors["cubic"][plan.techniques]),
            jitter=int(factors["jitter"]),
            direct=int(factors["direct"][0]) << plan.code_shift,
            feed_in=int(factors["feed_in"][0]),
            feed_alone=int(factors["feed_in"][1]),
            bits=plan.bits,
            error_shift=plan.error_shift,
            dac_shift=plan.input_bits - WEIGHT_BITS,
            level_shift=plan.level_shift,
            held_shift=plan.sum_bits - threshold_bits(p.quantizer_bits),
        )
        # As tuples, these tell the compiler the order, and it unrolls the integrators.
        gains, weights = (
            tuple(int(factors[f"{way}_{state}"].flat[0]) for state in plan.states)
            for way in ("into", "from")
        )
        self._constants = (
            words,
            gains,
            weights,
            die.threshold_words,
            dac_tables(die.weights),
            die.dem,
        )
        self._noise = NoiseModel(die.noise)
        self._state = (np.zeros(p.order, np.int64), np.zeros(6, np.int64), tree_state(p.elements))

    def process(self, inputs: NDArray, raw: NDArray, flags: NDArray, trace: NDArray) -> None:
        noise = self._noise.take(len(raw))
        _integer_loop(inputs[0], noise, raw, flags, trace, *self._state, *self._constants)


@kernel
def _integer_loop(
    inputs: NDArray[np.int32],
    noise: NDArray[np.int32],
    raw: NDArray[np.int64],
    flags: NDArray[np.uint8],
    trace: NDArray[np.int64],
    x: NDArray[np.int64],
    rest: NDArray[np.int64],
    tree: NDArray[np.int64],
    words: _Words,
    gains: tuple[int, ...],
    weights: tuple[int, ...],
    thresholds: NDArray[np.int64],
    tables: NDArray[np.int16],
    dem: int,
) -> None:
    held, level, last_edge, pointer, run, history = rest
    elements, bits = len(thresholds) - 1, words.bits
    for n in range(len(raw)):
        code = sar_convert(held, thresholds)
        select, pointer = select_step(code, dem, pointer, elements, tree)
        raw[n] = odd = 2 * code - elements
        run, flags[n] = _flags(abs(odd) == elements, run, history)
        if len(trace):
            record(trace, n, (held, select))

        signal = np.int64(inputs[n])
        operand, factor = signal << bits >> INPUT_BITS, signal >> (INPUT_BITS - 1 - FRACTION_BITS)
        cube = times(times(operand, factor), factor)
        edge = times(level << words.level_shift, (noise[2, n] - last_edge) << JITTER_SHIFT)
        before = (signal - (level << words.dac_shift)) << words.error_shift
        extra = (
            times(noise[0, n], words.thermal) + times(cube, words.cubic) + times(edge, words.jitter)
        )
        feed, direct = words.feed_in, words.direct
        if history & _CLEARING:
            x[:] = before = direct = 0
            feed = words.feed_alone
        total, saturated = times(noise[1, n], words.comparator) + times(operand, feed), 0
        for index in range(len(gains)):
            wanted = times(x[index], words.keep) + times(before, gains[index]) + extra
            before, extra = x[index], 0
            x[index] = state = saturate(wanted, bits)
            saturated |= state ^ wanted
            total += times(state, weights[index])
        held = saturate(total + times(odd, direct), bits) >> words.held_shift
        level, last_edge = dac_level(select, tables), np.int64(noise[2, n])
        history = (history << 1 | (saturated != 0)) & 7
    rest[:] = held, level, last_edge, pointer, run, history


class _FloatLoop:
    """In quantizer steps and sample periods."""

    def __init__(self, die: CtDie) -> None:
        plan, p = die.plan, die.plan.p
        physical = plan.loop.continuous(p.leak)
        swings = HEADROOM * plan.loop.continuous().swings(p.elements / 2, p.osr)
        cubic = p.total_cubic(*die.techniques) / (p.elements / 2) ** 2
        self._constants = (
            (physical.a, physical.b, physical.c, swings),
            (physical.direct, cubic, 2.0**-plan.input_bits),
            die.thresholds,
            die.weights,
            die.dem,
        )
        self._noise = NoiseModel(die.noise, exact=True)
        self._state = (np.zeros(p.order), np.zeros(6), tree_state(p.elements))

    def process(self, inputs: NDArray, raw: NDArray, flags: NDArray, trace: NDArray) -> None:
        _float_loop(
            inputs[0], self._noise.take(len(raw)), raw, flags, *self._state, *self._constants
        )


@kernel
def _float_loop(
    inputs: NDArray[np.int32],
    noise: NDArray[np.float64],
    raw: NDArray[np.int64],
    flags: NDArray[np.uint8],
    x: NDArray[np.float64],
    rest: NDArray[np.float64],
    tree: NDArray[np.int64],
    loop: tuple[NDArray[np.float64], ...],
    scalars: tuple[float, float, float],
    thresholds: NDArray[np.float64],
    elements: NDArray[np.float64],
    dem: int,
) -> None:
    a, b, c, swings = loop
    direct, cubic, lsb = scalars
    held, level, last_edge = rest[0], rest[1], rest[2]
    pointer, run, history = int(rest[3]), int(rest[4]), int(rest[5])
    for n in range(len(raw)):
        code = sar_convert(held, thresholds)
        select, pointer = select_step(code, dem, pointer, len(elements), tree)
        raw[n] = 2 * code - len(elements)
        run, flags[n] = _flags(abs(raw[n]) == len(elements), run, history)

        signal = inputs[n] * lsb
        error = signal + cubic * signal**3 + noise[0, n] - level * (1 + noise[2, n] - last_edge)
        held, saturated = noise[1, n] + signal, False
        if history & _CLEARING:
            x[:] = error = 0.0
        else:
            held += direct * (signal - raw[n] / 2)
        for row in range(len(x) - 1, -1, -1):  # each state depends only on those before it
            wanted = b[row] * error
            for column in range(row + 1):
                wanted += a[row, column] * x[column]
            x[row] = min(max(wanted, -swings[row]), swings[row])
            saturated |= x[row] != wanted
            held += c[row] * x[row]
        level, last_edge = exact_dac_level(select, elements), noise[2, n]
        history = (history << 1 | saturated) & 7
    rest[:] = held, level, last_edge, float(pointer), float(run), float(history)
