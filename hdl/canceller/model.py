"""The artifact canceller's bit-exact model: what it does with each sample."""

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import InputError
from neuroadc.base.kernel import inline, kernel
from neuroadc.hdl.canceller.arithmetic import (
    CYCLE,
    IDLE_STEP,
    ONE,
    RECOVERY_PERIODS,
    SAMPLE_BITS,
    SIXTH,
    TRIM_RANGE,
    WINDOW_END,
    as_factor,
    below,
    magnitude,
    scale,
    scale_roughly,
    wrap,
)
from neuroadc.hdl.canceller.tracking import first_state, judge, position_of, steer
from neuroadc.hdl.stage import Samples, checked_samples


class CancellerModel:
    """The bit-exact model of a `Canceller`, with `ports` held from reset on."""

    def __init__(self, bits: int, depth: int, ports: dict[str, int]) -> None:
        self._bits, self._enabled = bits, ports["enable"]
        self._template = np.zeros(depth, dtype=np.int64)
        self._state = first_state(depth, ports)
        #: For each sample of the last `process`, whether it may hold an artifact, or a false one.
        self.unsure = np.zeros(0, dtype=bool)

    @property
    def refinement(self) -> float:
        """The stimulation frequency as refined so far, over the one that was given."""
        step, trim = (int(self._state[name][0]) for name in ("phase_step", "trim"))
        return 1 + trim * (step >> 16) * TRIM_RANGE / ONE**2 / step if trim else 1.0

    def process(self, samples: Samples, triggers: NDArray[np.bool_] | None = None) -> Samples:
        """`samples` without the artifact. `triggers` is true at each sample that starts a pulse."""
        out = checked_samples(samples, self._bits).copy()
        marks = np.zeros(len(out), bool) if triggers is None else np.array(triggers, dtype=bool)
        if marks.shape != out.shape:
            raise InputError(f"{marks.size} triggers for {out.size} samples: give one for each")
        self.unsure = np.zeros(len(out), dtype=bool)
        if self._enabled:
            _cancel(out, marks, self.unsure, self._state, self._template, self._bits)
        return out


@inline
def _next(knot: int, knots: int) -> int:
    return knot + 1 if knot + 1 < knots else 0


@inline
def _edge(template: Samples, knots: int, knot: int, part: int) -> tuple[int, int]:
    """The area from the whole of `knot` to `part` past it, and about the height there."""
    after = _next(knot, knots)
    a, b, c = template[knot], template[after], template[_next(after, knots)]
    bend = scale(3 * (b - a) + scale(a - 2 * b + c, part), part)
    return scale(a, part) + scale(b - a + scale(3 * (b - a) + bend, part), SIXTH), b


@inline
def _share(template: Samples, knots: int, knot: int, part: int, change: int, damping: int) -> None:
    """Move the three knots under the border of two samples, whose moves differ by `change`."""
    unit = scale(change, SIXTH)
    linear = scale(unit, part)
    square = scale(linear, part)
    cube = scale(square, part)
    after = _next(knot, knots)
    outer = unit - 3 * linear + 3 * square - cube
    template[knot] += outer
    template[after] += scale_roughly(template[knot] - template[after], damping)
    template[after] += cube - outer - scale(change, part)
    template[_next(after, knots)] -= cube


@inline
def _follow(s: np.record, x: int, trigger: bool) -> None:
    """Step the phase, and note the window's peak."""
    step = s.phase_step + s.offset
    s.phase = wrap(s.phase + step)
    s.last = wrap(s.baseline - x if s.inverted else x - s.baseline)
    if below(s.highest, s.last):
        if not s.triggered:
            s.peak, s.peaked = s.phase, 1
            if below(s.highest, s.threshold):
                s.onset = s.phase
        s.highest = s.last
    if s.triggered and trigger:
        s.peak, s.onset, s.peaked = s.phase, s.phase, 1
        s.cover = -CYCLE // 4 - scale_roughly(step, ONE // 4)  # a period and a sample
    elif s.triggered and s.cover < 0:
        s.cover += scale_roughly(step, ONE // 4)


@inline
def _evaluate(s: np.record, template: Samples) -> tuple[int, int]:
    """The area under the template since the last sample, and its slope."""
    knot, s.position = s.position >> 15, position_of(s)
    area, last = 0, s.position >> 15
    while knot != last:
        knot = _next(knot, s.knots)
        area += template[knot]
    edge, value = _edge(template, s.knots, last, s.position % ONE)
    artifact, slope = wrap(area + edge - s.edge), value - s.value
    s.edge, s.value = edge, value
    if s.refine or not s.triggered:
        artifact = wrap(artifact - s.level)
        s.level = wrap(s.level + scale(artifact, s.phase_step >> 17))
    return artifact, slope


@inline
def _check(s: np.record, artifact: int, error: int) -> int:
    """Raise the alarm at an error that a neural signal does not explain. Gives what to subtract."""
    size = magnitude(error)
    s.worst = max(s.worst, size)
    if below(size, s.limit) or (below(magnitude(artifact), s.limit) and below(size, 4 * s.limit)):
        return artifact
    heard = magnitude(error + artifact)
    ghost = below(heard, size)  # subtracting would make things worse
    if not s.recovery or (ghost and below(heard + 3 * s.limit, size)):
        s.rate = 0
    s.recovery = RECOVERY_PERIODS
    return 0 if ghost else artifact


@inline
def _learn(s: np.record, template: Samples, start: int, error: int) -> None:
    """Move the knots from the position `start` on, by their weights and by their growth."""
    knot, move = start >> 15, 0
    if s.rate > 0:
        # The output does not show the template's mean: only this leak keeps it from drifting.
        move = scale(error - scale_roughly(s.level, 1), s.rate >> 16)
        _share(template, s.knots, knot, start % ONE, move - s.move, s.damping)
    s.move = move
    while knot != s.position >> 15:
        knot = _next(knot, s.knots)
        template[knot] += move + scale(template[knot], s.growth >> 16)


@kernel
def _cancel(
    samples: Samples,
    triggers: NDArray[np.bool_],
    unsure: NDArray[np.bool_],
    state: NDArray[np.void],
    template: Samples,
    bits: int,
) -> None:
    s = state[0]
    spare, limit = SAMPLE_BITS - bits, 1 << bits - 1
    restarts = s.triggered and not s.refine
    for n in range(len(samples)):
        x = (samples[n] << spare) + (1 << spare >> 1)
        if s.cleared < s.depth // 2:  # two knots with each sample
            s.cleared, s.baseline, unsure[n] = s.cleared + 1, x, True
            continue

        if restarts and triggers[n]:
            s.phase = s.peak = s.onset = -CYCLE // 2
            s.position = s.edge = s.move = 0
            judge(s)
        elif restarts and s.phase + s.phase_step >= CYCLE // 2:
            s.baseline = wrap(s.baseline + scale(x - s.baseline, IDLE_STEP))
            continue
        elif s.due:
            steer(s)
        elif not restarts and (s.phase - s.peak) % CYCLE >= WINDOW_END:
            judge(s)
        _follow(s, x, triggers[n])

        start = s.position
        artifact, slope = _evaluate(s, template)
        resting = s.paused or s.cover >= 0
        if resting:
            artifact = s.rate = 0
        error = wrap(x - artifact - s.baseline)
        samples[n] = min(max(wrap(x - _check(s, artifact, error)) >> spare, -limit), limit - 1)
        unsure[n] = s.recovery > 0 or (s.lesson < 0 and not resting)
        s.baseline = wrap(s.baseline + scale(error, s.phase_step >> 17))
        _learn(s, template, start, error)

        slope, size = scale(slope, s.slope_gain >> 16), scale(artifact, s.size_gain >> 16)
        s.lag = wrap(s.lag + scale(error, as_factor(slope)))
        s.slope_power = wrap(s.slope_power + scale(slope, as_factor(slope)))
        s.excess = wrap(s.excess + scale(error, as_factor(size)))
        s.size_power = wrap(s.size_power + scale(size, as_factor(size)))
