"""The amplifier in software: a die, its integer model and its float model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.analog_models.flags import SATURATED
from neuroadc.analog_models.lean_noise import LeanNoiseModel
from neuroadc.analog_models.loadables import Loads
from neuroadc.analog_models.mac import FINE_BITS, saturate, times_rounded, to_factor
from neuroadc.analog_models.noise import thermal_rms
from neuroadc.base.kernel import kernel
from neuroadc.frontends.chopper_amplifier import circuit
from neuroadc.frontends.chopper_amplifier.control import SETTINGS
from neuroadc.frontends.chopper_amplifier.plan import AmplifierPlan
from neuroadc.frontends.chopper_amplifier.program import (
    BEAT,
    BITS,
    COMMON_BITS,
    COMMON_RANGE,
    FACTOR_SHIFT,
    FADE,
    FLICKER_SHIFT,
    ONE,
    PIN_SHIFT,
    STAGES_OFF,
    THERMAL_SHIFT,
    WORD_SHIFT,
)
from neuroadc.frontends.frontend import Die, Modulator, record

PROBES = ("pin", "electrode_charge", "servo_filter", "servo", "adc_input")


class ChopperDie:
    """One channel's amplifier, settled on `level` volts, ahead of its `converter`."""

    def __init__(
        self, plan: AmplifierPlan, converter: Die, rng: np.random.Generator, level: float
    ) -> None:
        self.plan, self.converter, self.level = plan, converter, level
        # One flicker source serves the opamp and the servo: chopping sets the two apart.
        white = thermal_rms(plan.p.amplifier.thermal_noise, plan.p.rate)
        self.noise = plan.noise.draw(rng, {"white": white, "flicker": 1.0})

    @property
    def loads(self) -> Loads:
        return {
            **self.converter.loads,
            **self.noise.loads,
            **{name: getattr(self.plan.p.amplifier, name) for name in SETTINGS},
            "amplifier": self.plan.table(self.level),
        }

    def model(self) -> Modulator:
        noise = LeanNoiseModel(self.noise)
        return _Chain(_integer_amplifier, np.int32, noise, _words(self), self.converter.model())

    def float_model(self) -> Modulator:
        noise, converter = LeanNoiseModel(self.noise, exact=True), self.converter.float_model()
        return _Chain(_float_amplifier, np.float64, noise, _values(self), converter)


class _Chain:
    """An `amplifier` kernel, whose `arguments` hold its state, and the converter behind it."""

    def __init__(
        self,
        amplifier: Callable[..., None],
        dtype: type[np.number],
        noise: LeanNoiseModel,
        arguments: tuple[object, ...],
        converter: Modulator,
    ) -> None:
        self._amplifier, self._dtype, self._noise = amplifier, dtype, noise
        self._arguments, self._converter, self._sample = arguments, converter, 0

    def process(self, inputs: NDArray, raw: NDArray, flags: NDArray, trace: NDArray) -> None:
        output: NDArray = np.empty((1, len(raw)), self._dtype)
        own, noise = np.empty_like(flags), self._noise.take(len(raw))
        theirs, ours = trace[: -len(PROBES)], trace[-len(PROBES) :]
        self._amplifier(inputs, noise, output[0], own, ours, self._sample, *self._arguments)
        self._converter.process(output, raw, flags, theirs)
        flags |= own
        self._sample += len(raw)


class _Factors(NamedTuple):
    """The factors that no phase changes, as they are once the amplifier has started."""

    follower_keep: int
    follower_in: int
    cancelled: int
    cmrr: int
    slope: int
    cubic: int
    curve: int
    distortion: int
    distortion_before: int
    output_keep: int
    swing: int
    thermal_noise: int
    rise: int
    drop_keep: int
    drop_leak: int
    servo_start: int
    filling: int
    pace: int
    repeats: int
    stage_bits: int


def _words(die: ChopperDie) -> tuple[object, ...]:
    plan, a, e = die.plan, die.plan.p.amplifier, circuit.events(die.plan.p)
    f = {
        name.removeprefix("amplifier."): np.atleast_1d(to_factor(value, name))
        for name, value in plan.coefficients(die.level).items()
    }
    chosen = {
        "cancelled": f["cancelled"][int(a.cancellation)],
        "drop_keep": f["drop_keep"][1],
        "drop_leak": f["drop_leak"][1],
        "servo_start": f["servo_start"][1],
        "filling": f["pushed"][-1],
        "pace": f["rise"][1],
        "repeats": plan.repeats,
        "stage_bits": plan.stage.bit_length() - 1,
    }
    factors = _Factors(*(int(chosen[n] if n in chosen else f[n][0]) for n in _Factors._fields))
    switched = (
        f["drawn"][e.edge | e.precharged << 1 | e.assisted << 2 | e.aux_edge << 3],
        f["pushed"][e.edge | e.precharged << 1 | e.aux << 2],
        f["alias_keep"][e.fast | e.slow << 1 | a.width_code << 2],
        f["alias_in"][e.fast | a.width_code << 1],
        f["servo_gain"][e.slow | a.width_code << 1],
        f["flicker_noise"][e.chop],
    )
    fading = np.column_stack((f["gain"], f["offset_range"]))
    return np.zeros(7, np.int64), factors, fading, np.column_stack(switched)


@kernel
def _integer_amplifier(
    inputs: NDArray[np.int32],
    noise: NDArray[np.int32],
    out: NDArray[np.int32],
    flags: NDArray[np.uint8],
    trace: NDArray[np.int64],
    first: int,
    state: NDArray[np.int64],
    f: _Factors,
    fading: NDArray[np.int64],
    switched: NDArray[np.int64],
) -> None:
    follower, smoothed, servo, distortion, output, drop, saturated = state
    times, phase = times_rounded, first % len(switched)
    for n in range(len(out)):
        out[n] = shown = output >> WORD_SHIFT
        flags[n] = SATURATED * (saturated != 0)
        pin = inputs[0, n] + (drop >> WORD_SHIFT)
        common = inputs[1, n] >> (INPUT_BITS - COMMON_BITS) << (BITS - COMMON_BITS)

        wanted = times(follower, f.follower_keep) + times(common, f.follower_in)
        follower = saturate(wanted, BITS)
        saturated = follower ^ wanted
        residue = saturate(common + times(follower, f.cancelled), BITS)
        stage = min(first + n >> f.stage_bits, len(FADE) - 1)
        if stage < STAGES_OFF:
            amplified, charge = 0, times(ONE, f.filling)
            held, leaked = times(ONE, f.servo_start), drop + times(charge >> FINE_BITS, f.pace)
        else:
            wanted = times(pin << PIN_SHIFT, fading[stage, 0]) + times(servo, fading[stage, 1])
            wanted = f.repeats * wanted + times(common, f.cmrr)
            amplified = saturate(wanted, BITS)
            saturated |= amplified ^ wanted
            smoothed = times(smoothed, switched[phase, 2]) + times(amplified, switched[phase, 3])
            smoothed = saturate(smoothed, BITS)
            held = servo + times(smoothed >> FINE_BITS, switched[phase, 4])
            charge = times(pin << PIN_SHIFT, switched[phase, 0]) + times(ONE, switched[phase, 1])
            charge, leaked = saturate(charge, BITS), drop
            if (first + n) & (BEAT - 1) == 1:
                leaked = times(drop, f.drop_keep) + times(drop >> FINE_BITS, f.drop_leak)
            leaked += times(charge >> FINE_BITS, f.rise)
        servo, drop = saturate(held, BITS), saturate(leaked, BITS)
        saturated |= servo ^ held | drop ^ leaked

        square = saturate(times(amplified, amplified >> FACTOR_SHIFT), BITS)
        curved = saturate(times(residue, residue >> FACTOR_SHIFT), BITS)
        error = saturate(
            times(residue, f.slope) + times(square, f.cubic) + times(curved, f.curve), BITS
        )
        before, distortion = distortion, saturate(times(error, amplified >> FACTOR_SHIFT), BITS)
        output = saturate(
            times(output, f.output_keep)
            + times(amplified, f.swing)
            + times(distortion, f.distortion)
            + times(before, f.distortion_before)
            + times(noise[0, n] << THERMAL_SHIFT, f.thermal_noise)
            + times(noise[1, n] << FLICKER_SHIFT, switched[phase, 5]),
            BITS,
        )
        if len(trace):
            record(trace, n, (pin, charge, smoothed, servo, shown))
        phase = 0 if phase + 1 == len(switched) else phase + 1
    state[:] = follower, smoothed, servo, distortion, output, drop, saturated


class _Values(NamedTuple):
    """The circuit, in volts at the input and in samples."""

    input_lsb: float
    output_lsb: float
    swing: float
    offset_range: float
    leakage: float
    follow: float
    follower_range: float
    cancelled: float
    cubic: float
    slope: float
    curve: float
    lead: float
    low_pass: float
    rise: float
    kept: float
    stage: int


def _values(die: ChopperDie) -> tuple[object, ...]:
    plan, p, a, e = die.plan, die.plan.p, die.plan.p.amplifier, circuit.events(die.plan.p)
    rise, kept = circuit.electrode(p, 1)
    values = _Values(
        input_lsb=plan.input_range / 2 ** (INPUT_BITS - 1),
        output_lsb=plan.output_range / 2 ** (INPUT_BITS - 1),
        swing=a.input_swing,
        offset_range=a.offset_range,
        leakage=a.leakage,
        follow=circuit.cancellation_step(p),
        follower_range=a.cancellation_range,
        cancelled=a.cancellation * (1.0 - a.cancellation_error),
        cubic=a.cubic * (a.ratio / p.full_scale) ** 2,
        slope=a.common_mode_slope,
        curve=a.common_mode_square,
        lead=circuit.distortion_lead(p),
        low_pass=circuit.low_pass_step(p),
        rise=rise,
        kept=kept,
        stage=plan.stage,
    )
    drawn = circuit.drawn(p, e.edge, e.precharged, e.assisted, e.aux_edge)
    pushed, share = (
        circuit.pushed(p, e.edge, e.precharged, e.aux),
        circuit.pulse_share(p, a.width_code),
    )
    switched = (
        drawn,
        pushed,
        e.fast * share,
        e.slow * share,
        e.slow * circuit.servo_step(p, a.width_code),
        a.servo_noise + a.flicker_noise * (2 * e.chop - 1),
    )
    drop = circuit.settled_drop(die.level, drawn.mean(), pushed.mean(), rise, 1 - kept)
    servo = np.clip(die.level - drop, -a.offset_range, a.offset_range)
    return np.array([0, 0, servo, 0, 0, drop, 0]), values, np.array(FADE), np.column_stack(switched)


@kernel
def _float_amplifier(
    inputs: NDArray[np.int32],
    noise: NDArray[np.float64],
    out: NDArray[np.float64],
    flags: NDArray[np.uint8],
    trace: NDArray[np.int64],
    first: int,
    state: NDArray[np.float64],
    c: _Values,
    fading: NDArray[np.float64],
    switched: NDArray[np.float64],
) -> None:
    follower, smoothed, servo, distortion, output, drop, excess = state
    for n in range(len(out)):
        out[n], flags[n] = output / c.output_lsb, SATURATED * (excess > 0)
        now = switched[(first + n) % len(switched)]
        pin = inputs[0, n] * c.input_lsb - drop
        common = inputs[1, n] * (COMMON_RANGE / 2 ** (INPUT_BITS - 1))

        follower += c.follow * (common - follower)
        excess = abs(follower) - c.follower_range
        follower = min(max(follower, -c.follower_range), c.follower_range)
        residue, amplified = common - c.cancelled * follower, 0.0
        share = fading[min((first + n) // c.stage, len(fading) - 1)]
        if share > 0:
            amplified = share * (pin - servo) + c.leakage * common
            excess = max(excess, abs(amplified) - c.swing)
            amplified = min(max(amplified, -c.swing), c.swing)
            smoothed += now[2] * (amplified - smoothed)
            servo += now[4] * smoothed
            smoothed -= now[3] * smoothed
            excess = max(excess, abs(servo) - c.offset_range)
            servo = min(max(servo, -c.offset_range), c.offset_range)
            drop = c.kept * drop + c.rise * (now[0] * pin - now[1])

        before = distortion
        distortion = amplified * (c.cubic * amplified**2 + (c.slope + c.curve * residue) * residue)
        target = amplified + distortion + c.lead * (distortion - before)
        output += c.low_pass * (target + noise[0, n] + now[5] * noise[1, n] - output)
    state[:] = follower, smoothed, servo, distortion, output, drop, excess
