"""The continuous-time ΔΣ in software: a die, its integer model and its float model."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem
from numpy.typing import NDArray

from neuroadc.analog_models.dac import (
    WEIGHT_BITS,
    dac_tables,
    draw_weights,
    exact_dac_level,
    matched_level,
    run_sums,
    serial_dac_loads,
)
from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.analog_models.flags import OVERLOAD, SATURATED
from neuroadc.analog_models.loadables import Loads
from neuroadc.analog_models.mac import FRACTION_BITS, saturate, times, to_factor
from neuroadc.analog_models.noise import NoiseModel, thermal_rms
from neuroadc.analog_models.sar_array import draw_thresholds, threshold_bits
from neuroadc.base.kernel import inline, kernel
from neuroadc.frontends.ct_delta_sigma.plan import HEADROOM, JITTER_SHIFT, OVERLOAD_RUN, Plan
from neuroadc.frontends.frontend import Modulator, record
from neuroadc.hdl.sar import sar_convert
from neuroadc.hdl.selector import dem_mode, select_step
from neuroadc.hdl.tree_dem import tree_state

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


class _Shape(NamedTuple):
    """What the integer loop is compiled for."""

    order: int
    quantizer_bits: int
    bits: int
    error_shift: int
    held_shift: int
    dem: int
    #: No threshold is half a step out, so the nearest one decides what the SAR finds.
    regular: bool


class _IntegerLoop:
    def __init__(self, die: CtDie) -> None:
        plan, p = die.plan, die.plan.p
        factors = {name: to_factor(value, name) for name, value in plan.coefficients().items()}
        nominal = np.arange(p.elements + 1) - (p.elements + 1) / 2
        self._shape = _Shape(
            p.order,
            p.quantizer_bits,
            plan.bits,
            plan.error_shift,
            plan.sum_bits - threshold_bits(p.quantizer_bits),
            die.dem,
            bool(np.abs(die.thresholds - nominal).max() < 0.49),
        )
        # The factors of operands that the gateware shifts are shifted instead.
        self._outside = (
            plan.bits,
            int(factors["thermal_noise"]) << plan.thermal_shift,
            int(factors["cubic"][plan.techniques]),
            int(factors["comparator_noise"]) << plan.comparator_shift,
            int(factors["feed_in"][0]),
        )
        self._factors = (
            int(factors["integrator_gain"][0]),
            int(factors["jitter"]),
            int(factors["direct"][0]) << plan.code_shift,
            *factors["feed_in"].tolist(),
        )
        gains, weights = (
            tuple(int(factors[f"{way}_{x}"].flat[0]) for x in plan.states)
            for way in ("into", "from")
        )
        dac = (dac_tables(die.weights), run_sums(die.weights))
        self._constants = (self._factors, gains, weights, die.threshold_words, *dac)
        self._noise = NoiseModel(die.noise)
        self._x, self._rest = (0,) * p.order, np.zeros(6, np.int64)
        self._tree = tree_state(p.elements)

    def process(self, inputs: NDArray, raw: NDArray, flags: NDArray, trace: NDArray) -> None:
        noise = self._noise.take(len(raw))
        _condition(inputs[0], noise, raw, *self._outside)
        loop = _integer_loop(*self._shape, len(trace) > 0)
        state = (self._x, self._rest, self._tree)
        self._x = loop(inputs[0], noise[0], noise[2], raw, flags, trace, *state, *self._constants)


@inline
def _operand(signal: int, bits: int) -> int:
    return signal << bits >> INPUT_BITS


@kernel
def _condition(
    inputs: NDArray[np.int32],
    noise: NDArray[np.int32],
    into_sum: NDArray[np.int64],
    bits: int,
    thermal: int,
    cubic: int,
    comparator: int,
    feed_in: int,
) -> None:
    """The terms that need no loop, in vectors. Those of the first integrator replace `noise[0]`."""
    into_first, comparator_noise = noise[0], noise[1]
    for n in range(len(inputs)):
        operand, factor = (
            _operand(inputs[n], bits & 63),
            inputs[n] >> INPUT_BITS - 1 - FRACTION_BITS,
        )
        cube = times(times(operand, factor), factor)
        into_first[n] = times(into_first[n], thermal) + times(cube, cubic)
        into_sum[n] = times(comparator_noise[n], comparator) + times(operand, feed_in)


@cache
def _integer_loop(
    order: int,
    quantizer_bits: int,
    bits: int,
    error_shift: int,
    held_shift: int,
    dem: int,
    regular: bool,
    tracing: bool,
) -> Callable[..., tuple[int, ...]]:
    """The loop itself. It replaces `_condition`'s terms in `samples` by raw codes."""
    elements, step_bits = (1 << quantizer_bits) - 1, threshold_bits(quantizer_bits)
    dac_shift = INPUT_BITS - 1 - quantizer_bits - WEIGHT_BITS
    level_shift = bits - 1 - WEIGHT_BITS - quantizer_bits

    @kernel
    def loop(
        inputs: NDArray[np.int32],
        into_first: NDArray[np.int32],
        edges: NDArray[np.int32],
        samples: NDArray[np.int64],
        flags: NDArray[np.uint8],
        trace: NDArray[np.int64],
        x: tuple[int, ...],
        rest: NDArray[np.int64],
        tree: NDArray[np.int64],
        factors: tuple[int, ...],
        gains: tuple[int, ...],
        weights: tuple[int, ...],
        thresholds: NDArray[np.int64],
        tables: NDArray[np.int16],
        sums: NDArray[np.int64],
    ) -> tuple[int, ...]:
        keep, jitter, direct, feed_in, feed_alone = factors
        held, level, last_level, pointer, run, history = rest
        for n in range(len(samples)):
            if regular:
                nearest = min(
                    max((held + ((elements + 2) << step_bits - 1)) >> step_bits, 1), elements
                )
                code = nearest - (held < thresholds[np.uint64(nearest)])
            else:
                code = sar_convert(held, thresholds)
            odd = 2 * code - elements
            run, flags[n] = _flags(abs(odd) == elements, run, history)

            edge = times(level - last_level << level_shift, edges[n] << JITTER_SHIFT)
            last_level = level
            before, extra = inputs[n] - (level << dac_shift) << error_shift, into_first[n]
            extra, total = extra + times(edge, jitter), samples[n]
            if history & _CLEARING:
                operand, before = _operand(inputs[n], bits), 0
                total += times(operand, feed_alone) - times(operand, feed_in)
                for index in range(order):
                    x = tuple_setitem(x, index, 0)
            else:
                total += times(odd, direct)
            history = history << 1 & 7
            for index in range(order):
                state = times(x[index], keep) + times(before, gains[index]) + extra
                if np.uint64(state + (1 << bits - 1)) >> np.uint64(bits):
                    state, history = saturate(state, bits), history | 1
                before, extra, x = x[index], 0, tuple_setitem(x, index, state)
                total += times(state, weights[index])

            select, pointer, level = matched_level(code, dem, pointer, elements, tree, tables, sums)
            if tracing:
                record(trace, n, (held, select))
            held, samples[n] = saturate(total, bits) >> held_shift, odd
        rest[:] = held, level, last_level, pointer, run, history
        return x

    return loop


class _FloatLoop:
    """In quantizer steps and sample periods."""

    def __init__(self, die: CtDie) -> None:
        plan, p = die.plan, die.plan.p
        physical = plan.loop.continuous(p.leak)
        swings = HEADROOM * plan.loop.continuous().swings(p.elements / 2, p.osr)
        cubic = p.total_cubic(*die.techniques) / (p.elements / 2) ** 2
        self._constants: tuple = (
            (physical.a, physical.b, physical.c, swings),
            (physical.direct, cubic, 2.0**-plan.input_bits),
            die.thresholds,
            die.weights,
            die.dem,
        )
        self._noise = NoiseModel(die.noise, exact=True)
        self._state: tuple = (np.zeros(p.order), np.zeros(6), tree_state(p.elements))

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
    held, level, last_level = rest[0], rest[1], rest[2]
    pointer, run, history = int(rest[3]), int(rest[4]), int(rest[5])
    for n in range(len(raw)):
        code = sar_convert(held, thresholds)
        select, pointer = select_step(code, dem, pointer, len(elements), tree)
        raw[n] = 2 * code - len(elements)
        run, flags[n] = _flags(abs(raw[n]) == len(elements), run, history)

        signal = inputs[n] * lsb
        error = signal + cubic * signal**3 + noise[0, n] - level
        error -= (level - last_level) * noise[2, n]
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
        level, last_level = exact_dac_level(select, elements), level
        history = (history << 1 | saturated) & 7
    rest[:] = held, level, last_level, float(pointer), float(run), float(history)
