"""The model of the work of each window: one sample judges the pulses, and the next steers."""

import numpy as np

from neuroadc.base.kernel import inline
from neuroadc.hdl.canceller.arithmetic import (
    AVERAGE,
    CALM_PERIODS,
    COAST,
    CYCLE,
    EASE_IN,
    FIRST_GAIN,
    GAIN_DOWN,
    GAIN_UP,
    GROWTH,
    HURRY,
    INTEGRAL_GAIN,
    LESSON,
    LIKELY_PERIODS,
    NO_HEIGHT,
    NO_LIMIT,
    ONE,
    ONSET,
    RECOVER,
    RECOVERY_PERIODS,
    RELEARN_STEP,
    RELEARN_TRIES,
    SEARCH_GAIN,
    SEARCH_PERIODS,
    SIZE_POWER,
    SLOPE_POWER,
    STEADY_PERIODS,
    STEADY_SLIP,
    TOLERATED,
    TRACK,
    TRIES,
    TRIM_RANGE,
    as_factor,
    below,
    magnitude,
    ram_words,
    scale,
    scale_roughly,
    wrap,
)

_FIELDS = (
    *("enable", "triggered", "refine", "phase_step", "knots", "adaptation", "damping"),
    # The phase in a word of the RAM is also the unit of a lesson.
    *("depth", "knot"),
    # Where the template is read, what the last sample took from it, and the two DC blockers.
    *("cleared", "phase", "position", "edge", "value", "move", "level", "baseline"),
    # This window's highest sample, the phases of that and of its rise, and its largest error.
    *("highest", "peak", "onset", "worst"),
    # It must rise over the last sample of the window before, or a slope would pass for a peak.
    *("last", "peaked"),
    # The running means of `highest`, of its distance from that mean, of `onset` and of `worst`.
    *("height", "spread", "home", "usual"),
    # From those: the level at which a pulse rises, and the error that raises the alarm.
    *("threshold", "limit"),
    # Whether pulses point down; and, while negative, the time that a trigger still vouches for.
    *("inverted", "cover"),
    # The state. `recovery` and `search` count periods down, and `lesson` counts up to zero.
    *("steady", "paused", "recovery", "tries", "search", "lesson", "due"),
    # The loops on frequency and phase, the one on size, and the learning step.
    *("last_peak", "drift", "leeway", "trim", "offset", "lag", "slope_power", "slope_gain"),
    *("growth", "excess", "size_power", "size_gain", "eased", "rate"),
)
STATE = np.dtype([(name, np.int64) for name in _FIELDS])


def first_state(depth: int, ports: dict[str, int]) -> np.ndarray:
    """The state as `enable` rises. It is unsure for as long as it takes to notice pulses."""
    state, knot = np.zeros(1, dtype=STATE), CYCLE // ram_words(depth)
    first = {"depth": depth, "knot": knot, "lesson": -knot // 2, "leeway": ports["phase_step"]}
    first |= {"slope_gain": FIRST_GAIN, "size_gain": FIRST_GAIN, "height": NO_HEIGHT}
    # The phase is under a step short of position 0, or a sample would have too many knots to walk.
    first |= {"limit": NO_LIMIT, "cover": NO_LIMIT, "phase": CYCLE // 2 - CYCLE // depth}
    for name, value in (ports | first).items():
        state[name] = value
    return state


@inline
def position_of(s: np.record) -> int:
    """The phase's knot, and 15 bits of the way to the next."""
    return ((s.phase + CYCLE // 2) >> 1) * s.knots >> 16


@inline
def _towards(mean: int, value: int) -> int:
    return wrap(mean + scale(value - mean, AVERAGE))


@inline
def _acquire(s: np.record) -> None:
    """Take this window's peak for a pulse that is still to be learnt."""
    s.height = s.usual = magnitude(s.highest)
    s.spread, s.home = 0, s.onset
    s.slope_gain = s.size_gain = FIRST_GAIN
    s.lesson = -LESSON * s.knot


@inline
def _notice(s: np.record, slip: int) -> bool:
    """A peak that keeps its phase is stimulation. True if there was none before."""
    if not s.peaked or not below(magnitude(slip), STEADY_SLIP + s.phase_step):
        s.steady = 0
    elif s.steady < STEADY_PERIODS:
        s.steady += 1
    elif s.height < 0:
        return True
    else:
        s.height = _towards(s.height, s.highest)
        return False
    if s.height < 0 and below(2 * s.highest, s.worst):
        s.inverted = 1 - s.inverted
    return False


@inline
def _jump(s: np.record) -> None:
    """Move the phase so that this window's pulse would have met the template's."""
    s.phase = wrap(s.phase + s.home - s.onset)
    s.last_peak = wrap(s.last_peak + s.home - s.onset)
    s.position, s.recovery, s.paused = position_of(s), RECOVERY_PERIODS, 0


@inline
def _recover(s: np.record) -> None:
    s.recovery -= 1
    if below(s.height, 2 * s.worst) and not below(magnitude(s.home - s.onset), s.phase_step):
        _jump(s)
        return
    s.due = RECOVER
    if s.tries >= RELEARN_TRIES and below(s.limit, 2 * s.worst):
        s.rate = RELEARN_STEP << 16


@inline
def _drifts(s: np.record, slip: int) -> bool:
    """Whether the peak has drifted off before the template has locked."""
    if not s.refine or s.height < 0 or s.steady < STEADY_PERIODS or s.limit >= 0:
        s.drift = 0
        return False
    # The fine loop could pull in a small error, but would leave the template soiled. So while
    # there is little to lose, a slip of one sample is enough.
    if not below(s.lesson, (1 - 2 * LESSON) * s.knot // 2):
        s.leeway = CYCLE // 4
    s.drift = wrap(s.drift + slip)
    return not below(magnitude(s.drift), s.leeway)


@inline
def _had_pulse(s: np.record) -> bool:
    if s.triggered:
        return bool(s.cover < 0)
    return s.height < 0 or not below(s.highest + 3 * s.spread, scale(s.height, ONE // 2))


@inline
def _meet_pulse(s: np.record, slip: int) -> None:
    """The window had a pulse, or there are none to miss."""
    if not s.paused:
        s.spread = _towards(s.spread, magnitude(s.highest - s.height))
    if s.recovery or not s.steady:
        s.tries += 1
    elif s.steady >= LIKELY_PERIODS:
        s.tries = 0
    if s.tries >= TRIES:
        s.tries = s.recovery = s.paused = 0
        if s.height >= 0:
            s.height, s.lesson = NO_HEIGHT, 0
    elif s.search:
        s.paused = s.recovery = 0
        if s.steady >= CALM_PERIODS:
            s.trim = wrap(s.trim - scale_roughly(slip, SEARCH_GAIN))
            s.search, s.home = s.search - 1, s.onset
    elif s.paused and s.steady:
        _jump(s)
    elif s.paused:
        s.recovery = RECOVERY_PERIODS
    elif s.recovery:
        _recover(s)
    elif _drifts(s, slip):
        s.search, s.leeway, s.eased, s.drift = SEARCH_PERIODS, CYCLE // 4, 0, 0
        _acquire(s)
    else:
        s.due, s.rate, s.usual = TRACK, s.eased, _towards(s.usual, s.worst)
        s.home = wrap(s.home + scale_roughly(s.onset - s.home, AVERAGE))


@inline
def judge(s: np.record) -> None:
    """End a window."""
    slip = wrap(s.peak - s.last_peak)
    s.last_peak, s.due, s.rate = s.peak, COAST, 0
    if _notice(s, slip):
        _acquire(s)
    elif _had_pulse(s):
        _meet_pulse(s, slip)
    else:
        s.paused, s.recovery = 1, int(s.steady >= LIKELY_PERIODS)
        if s.limit >= 0:
            s.tries = 0
    s.peak, s.highest, s.peaked = s.phase, s.last, 0


@inline
def _regulated(gain: int, power: int, target: int) -> int:
    new = wrap(gain + scale(gain, GAIN_UP if below(power, target) else GAIN_DOWN))
    return gain if new < 0 else new


@inline
def _set_levels(s: np.record) -> None:
    """The alarm is off unless the pulses stand well over the usual error."""
    s.limit = wrap(3 * (s.worst if s.paused else s.usual) + scale(s.height, TOLERATED))
    if not below(2 * s.limit, s.height):
        s.limit = NO_LIMIT
    s.threshold, s.worst = wrap(3 * s.spread + scale(s.height, ONSET)), 0


@inline
def steer(s: np.record) -> None:
    """Set the coming window's frequency and growth, from the sums over the last."""
    push, share = scale(s.phase_step, as_factor(scale(s.lag, s.slope_gain >> 16))), 0
    s.growth = -ONE << 16 if s.search else 0  # which empties the template
    if s.due != COAST:
        s.slope_gain = _regulated(s.slope_gain, s.slope_power, SLOPE_POWER)
        s.size_gain = _regulated(s.size_gain, s.size_power, SIZE_POWER)
    if s.due == RECOVER:
        s.growth = scale(GROWTH << 16, as_factor(scale(s.excess, s.size_gain >> 16)))
        share = HURRY
    elif s.due == TRACK:
        s.eased += scale_roughly((s.adaptation << 16) - s.eased, EASE_IN if s.refine else ONE - 1)
        if s.lesson < 0:
            s.lesson += scale(scale(s.phase_step, s.knots * s.knot >> 17), s.eased >> 16)
        if s.refine:
            s.trim, share = wrap(s.trim + scale(push, INTEGRAL_GAIN)), TRIM_RANGE
    if s.refine or not s.triggered:
        s.offset = scale(scale(push, share) + scale(s.trim, TRIM_RANGE), s.phase_step >> 16)
    _set_levels(s)
    s.lag = s.slope_power = s.excess = s.size_power = s.due = 0
