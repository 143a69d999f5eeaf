"""The artifact canceller's arithmetic, and its bit-exact model.

Words are 32 bits and signed. A sample's full scale is 2**28, and a cycle of phase is 2**32. Factors
are 16 bits and signed, with 1 at 2**15.
"""

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import InputError
from neuroadc.base.kernel import inline, kernel
from neuroadc.hdl.stage import Samples, checked_samples

SAMPLE_BITS = 29
ONE = 1 << 15
SIXTH = ONE // 6
QUARTER_CYCLE = 1 << 30
IDLE_STEP = ONE // 16  # of the baseline, while the template is not in use

EASE_IN = ONE // 64  # a period. A sudden start would ring the template's slowest modes
STEADY_PERIODS = 31  # with the peak in about the same place, before it is believed
SEARCH_PERIODS = 192  # that a coarse search lasts
SEARCH_GAIN = ONE // 4  # moves the frequency by 1/32 of the peak's slip in a period
TRIM_RANGE = ONE // 16  # either side of the frequency given; the trim wraps there
SLOPE_POWER = 1 << 12  # at which the slope's gain holds the sum of its squares over a period
FIRST_GAIN, GAIN_UP, GAIN_DOWN = 1 << 20, ONE // 16, -ONE // 8
INTEGRAL_GAIN = ONE // 32  # over the proportional gain, which is about 1/13 a period

_STATE = np.dtype(
    [
        (name, np.int64)
        for name in (
            *("cleared", "phase", "position", "edge", "value", "move", "baseline", "level"),
            *("trim", "offset", "gain", "power", "lag", "eased"),
            *("highest", "peak", "last_peak", "doubt", "drift", "leeway", "search"),
        )
    ]
)


class CancellerModel:
    """The bit-exact model of a `Canceller`, with `ports` held from reset on."""

    def __init__(self, bits: int, depth: int, ports: dict[str, int]) -> None:
        self._bits, self._ports = bits, ports
        self._template = np.zeros(depth, dtype=np.int64)
        self._state = np.zeros(1, dtype=_STATE)
        # The fine loop could pull in a small error, but would leave the template soiled. So the
        # first search starts once the peak has slipped by a sample, later ones far less readily.
        self._state["leeway"] = ports["phase_step"]
        #: For each sample of the last `process`, whether it may hold an artifact, or a false one.
        self.unsure = np.zeros(0, dtype=bool)

    @property
    def refinement(self) -> float:
        """The stimulation frequency as refined so far, over the one that was given."""
        step, trim = self._ports["phase_step"], int(self._state["trim"][0])
        return 1 + trim * (step >> 16) * TRIM_RANGE / ONE**2 / step if trim else 1.0

    def process(self, samples: Samples, triggers: NDArray[np.bool_] | None = None) -> Samples:
        """`samples` without the artifact. `triggers` is true at each sample that starts a pulse."""
        out = checked_samples(samples, self._bits).copy()
        marks = np.zeros(len(out), bool) if triggers is None else np.array(triggers, dtype=bool)
        if marks.shape != out.shape:
            raise InputError(f"{marks.size} triggers for {out.size} samples: give one for each")
        self.unsure = np.zeros(len(out), dtype=bool)
        if self._ports["enable"]:
            names = "phase_step", "knots", "adaptation", "damping", "triggered", "refine"
            settings = [self._ports[name] for name in names]
            _cancel(out, marks, self.unsure, self._state, self._template, self._bits, *settings)
        return out


@inline
def _wrap(value: int) -> int:
    return value << 32 >> 32


@inline
def _scale(word: int, factor: int) -> int:
    """The multiplier ignores a word's lowest bit, and rounds down."""
    return _wrap((_wrap(word) >> 1) * factor >> 14)


@inline
def _scale_roughly(word: int, factor: int) -> int:
    return (_wrap(word) >> 16) * factor * 2


@inline
def _factor(word: int) -> int:
    return min(max(word, -ONE), ONE - 1)


@inline
def _within_a_quarter_cycle(phase: int) -> bool:
    return -QUARTER_CYCLE <= _wrap(phase) < QUARTER_CYCLE


@inline
def _next(knot: int, knots: int) -> int:
    return knot + 1 if knot + 1 < knots else 0


@inline
def _forget(s: np.record, depth: int) -> None:
    """All that was learnt but the frequency."""
    s.position = s.edge = s.value = s.move = s.level = s.eased = 0
    s.offset = s.power = s.lag = s.highest = s.peak = s.last_peak = s.drift = s.search = 0
    s.gain, s.doubt = FIRST_GAIN, STEADY_PERIODS
    # Under a step short of position 0, or the next sample would have too many knots to walk.
    s.phase = (1 << 31) - (1 << 32) // depth


@inline
def _follow_peak(s: np.record) -> bool:
    """Once a period: search while the peak slips, or watch for that. True as a search ends."""
    slip = _wrap(s.peak - s.last_peak)
    s.last_peak, s.highest = s.peak, -QUARTER_CYCLE
    if not _within_a_quarter_cycle(slip):
        s.doubt, s.drift = STEADY_PERIODS, 0
    elif s.search:
        s.trim = _wrap(s.trim - _scale_roughly(slip, SEARCH_GAIN))
        s.search -= 1
        return s.search == 0
    elif s.doubt:
        s.doubt -= 1
    else:
        s.drift = _wrap(s.drift + slip)
        if _wrap(s.drift + s.leeway) < 0 or _wrap(s.drift - s.leeway) >= 0:
            s.search, s.leeway = SEARCH_PERIODS, QUARTER_CYCLE
    return False


@inline
def _follow_slope(s: np.record, step: int) -> None:
    """Once a period: a proportional and integral loop on the template's lag behind the signal."""
    lag = 0 if s.search else _factor(_scale(s.lag, s.gain >> 16))
    push = _scale(step, lag)
    s.trim = _wrap(s.trim + _scale(push, INTEGRAL_GAIN))
    s.offset = _scale(_scale(s.trim + push, step >> 16), TRIM_RANGE)
    gain = s.gain + _scale(s.gain, GAIN_UP if _wrap(s.power - SLOPE_POWER) < 0 else GAIN_DOWN)
    if gain < 1 << 31:
        s.gain = gain
    s.lag = s.power = 0


@inline
def _edge(template: Samples, knots: int, knot: int, part: int) -> tuple[int, int]:
    """The area from the whole of `knot` to `part` past it, and about the height there."""
    after = _next(knot, knots)
    a, b, c = template[knot], template[after], template[_next(after, knots)]
    bend = _scale(3 * (b - a) + _scale(a - 2 * b + c, part), part)
    return _scale(a, part) + _scale(b - a + _scale(3 * (b - a) + bend, part), SIXTH), b


@inline
def _share(template: Samples, knots: int, knot: int, part: int, change: int, damping: int) -> None:
    """Move the three knots under the border of two samples, whose moves differ by `change`."""
    unit = _scale(change, SIXTH)
    linear = _scale(unit, part)
    square = _scale(linear, part)
    cube = _scale(square, part)
    after = _next(knot, knots)
    outer = unit - 3 * linear + 3 * square - cube
    template[knot] += outer
    template[after] += _scale_roughly(template[knot] - template[after], damping)
    template[after] += cube - outer - _scale(change, part)
    template[_next(after, knots)] -= cube


@kernel
def _cancel(
    samples: Samples,
    triggers: NDArray[np.bool_],
    unsure: NDArray[np.bool_],
    state: NDArray[np.void],
    template: Samples,
    bits: int,
    step: int,
    knots: int,
    adaptation: int,
    damping: int,
    triggered: int,
    refine: int,
) -> None:
    s, depth = state[0], len(template)
    spare, limit = SAMPLE_BITS - bits, 1 << bits - 1
    corner = step >> 17  # of the DC blockers; twice this is unstable at periods of n + 1/3
    restarts = triggered and not refine
    for n in range(len(samples)):
        x = (samples[n] << spare) + (1 << spare >> 1)
        if s.cleared < depth // 2:
            if s.cleared == 0:
                template[:] = 0
                _forget(s, depth)
            s.cleared += 1
            unsure[n] = True
            s.baseline = _wrap(s.baseline + _scale(x - s.baseline, IDLE_STEP))
            continue

        if restarts and triggers[n]:
            s.phase, s.position, s.edge, s.move = -(1 << 31), 0, 0, 0
        if restarts and s.phase + step >= 1 << 31:
            s.baseline = _wrap(s.baseline + _scale(x - s.baseline, IDLE_STEP))
            continue
        before, s.phase = s.phase, _wrap(s.phase + step + s.offset)
        if refine:
            if s.phase < 0 <= before and _follow_peak(s):
                s.cleared = 0
                continue
            if before < 0 <= s.phase:
                s.eased += _scale_roughly((adaptation << 16) - s.eased, EASE_IN)
                _follow_slope(s, step)
            height = _wrap(x - s.baseline)
            if triggers[n] if triggered else _wrap(height - s.highest) >= 0:
                s.highest, s.peak = height, s.phase

        # A position is a knot and 15 bits of the way to the next.
        start, s.position = s.position, ((s.phase + (1 << 31)) >> 1) * knots >> 16
        first, last = start >> 15, s.position >> 15
        area, knot = 0, first
        while knot != last:
            knot = _next(knot, knots)
            area += template[knot]
        edge, value = _edge(template, knots, last, s.position % ONE)
        artifact, slope = area + edge - s.edge, value - s.value
        s.edge, s.value = edge, value
        if not restarts:
            artifact -= s.level
            s.level = _wrap(s.level + _scale(artifact, corner))
        samples[n] = min(max(_wrap(x - artifact) >> spare, -limit), limit - 1)

        error = x - artifact - s.baseline
        s.baseline = _wrap(s.baseline + _scale(error, corner))
        # The output does not show the template's mean: only this leak keeps it from drifting.
        move = _scale(error - _scale_roughly(s.level, 1), s.eased >> 16 if refine else adaptation)
        _share(template, knots, first, start % ONE, move - s.move, damping)
        s.move, knot = move, first
        while knot != last:
            knot = _next(knot, knots)
            template[knot] += move

        if refine:
            slope = _scale(slope, s.gain >> 16)
            s.power = _wrap(s.power + _scale(slope, _factor(slope)))
            s.lag = _wrap(s.lag + _scale(error, _factor(slope)))
