"""The program's work for each window, step for step as in `tracking.py`.

The datapath tests only signs, so a flag is negative when set. Counts are in `UNIT`s: `recovery`,
`search` and `due` are the model's negated, and `steady` is the model's less `STEADY_PERIODS`.
"""

from neuroadc.hdl.canceller import arithmetic as design
from neuroadc.hdl.canceller.arithmetic import CYCLE, NO_LIMIT, ONE
from neuroadc.hdl.canceller.assembler import Assembler
from neuroadc.hdl.canceller.machine import Source, Transfer, When

UNIT = 1 << 16  # the least constant, and the scale of a factor on the bus
_SLIP = "c"


def aim_at_phase(p: Assembler) -> None:
    """Make the phase's place in the template the position, and the goal of a walk."""
    p.factor(Source.KNOTS)
    p.load(Source.KNOTS)
    p.add_product("phase")
    p.transfer(Transfer.AIM)
    p.store("position")


def _towards(p: Assembler, mean: str, *, rough: bool = False) -> None:
    """Move a running mean towards the sum."""
    p.subtract(mean)
    p.store("a")
    p.factor(design.AVERAGE * UNIT)
    p.load(mean)
    p.add_product("a", rough=rough)
    p.store(mean)


def _distance(p: Assembler, register: str, other: str) -> None:
    p.compare(register, other)
    p.store("a")
    p.magnitude("a")


def _compare_steady(p: Assembler, periods: int) -> None:
    p.compare("steady", (periods - design.STEADY_PERIODS) * UNIT)


def judge(p: Assembler, knot: int) -> None:
    """End a window. `knot` is the phase in a word of the RAM."""
    p.assign(-design.COAST * UNIT, "due")
    p.assign(0, "rate")
    _notice(p)
    p.label("noticed")
    p.jump_by("cover", "no pulse", When.CLEAR)  # which it never is without triggers
    p.jump("pulse", When.TRIGGERED)
    p.factor(ONE // 2 * UNIT)
    p.jump_by("height", "pulse", When.SET)
    p.load("highest", plus=("spread",) * 3)
    p.add_product("height", subtract=1)
    p.jump("pulse", When.NOT_NEGATIVE)

    p.label("no pulse")
    p.assign(-UNIT, "paused", "recovery")
    _compare_steady(p, design.LIKELY_PERIODS)
    with p.when(When.NEGATIVE):
        p.assign(0, "recovery")
    p.jump_by("limit", "judged", When.SET)
    p.assign(0, "tries")
    p.jump("judged")

    p.label("pulse")
    _count_tries(p)
    _search(p)
    _recover(p)
    _track(p, knot)
    p.label("acquire")
    p.magnitude("highest")
    p.store("height", "usual")
    p.assign(0, "spread")
    p.assign(design.FIRST_GAIN, "slope_gain", "size_gain")
    p.assign(-design.LESSON * knot, "lesson")
    p.label("home")
    p.assign("onset", "home")
    p.label("judged")
    p.assign(0, "peaked")
    p.assign("last", "highest")
    p.assign("phase", "peak")


def _notice(p: Assembler) -> None:
    p.load("peak")
    p.difference("last_peak")
    p.store(_SLIP)
    p.magnitude(_SLIP)
    p.subtract(design.STEADY_SLIP, Source.PHASE_STEP)
    p.jump_by("peaked", "slipped", When.CLEAR)
    with p.when(When.NOT_NEGATIVE):
        p.label("slipped")
        p.load(-design.STEADY_PERIODS * UNIT)
        p.jump("unsteady")
    with p.when(When.SET, "steady"):
        p.load("steady", plus=(UNIT,))
        p.label("unsteady")
        p.store("steady")
        p.jump_by("height", "noticed", When.CLEAR)
        p.load("highest", plus=("highest",))
        p.subtract("worst")
        p.jump("noticed", When.NOT_NEGATIVE)
        p.complement("inverted")
        p.store("inverted")
        p.jump("noticed")
    p.jump_by("height", "acquire", When.SET)
    p.load("highest")
    _towards(p, "height")


def _count_tries(p: Assembler) -> None:
    with p.when(When.CLEAR, "paused"):
        _distance(p, "highest", "height")
        _towards(p, "spread")
    p.jump_by("recovery", "try", When.SET)
    _compare_steady(p, 1)
    p.jump("try", When.NEGATIVE)
    p.subtract((design.LIKELY_PERIODS - 1) * UNIT)
    p.jump("tried", When.NEGATIVE)
    p.assign(0, "tries")
    p.jump("tried")
    p.label("try")
    p.increase("tries", UNIT)
    p.subtract(design.TRIES * UNIT)
    p.jump("tried", When.NEGATIVE)
    p.store("tries", "recovery", "paused")  # the sum is zero
    p.jump_by("height", "judged", When.SET)
    p.store("lesson")
    p.assign(design.NO_HEIGHT, "height")
    p.jump("judged")
    p.label("tried")


def _search(p: Assembler) -> None:
    with p.when(When.SET, "search"):
        p.assign(0, "paused", "recovery")
        _compare_steady(p, design.CALM_PERIODS)
        p.jump("judged", When.NEGATIVE)
        p.factor(design.SEARCH_GAIN * UNIT)
        p.load("trim")
        p.add_product(_SLIP, subtract=1, rough=True)
        p.store("trim")
        p.increase("search", UNIT)
        p.jump("home")


def _recover(p: Assembler) -> None:
    with p.when(When.CLEAR, "paused"):
        p.jump_by("recovery", "track", When.CLEAR)
        p.increase("recovery", UNIT)
        p.compare("height", "worst", "worst")
        with p.when(When.NEGATIVE):
            _distance(p, "home", "onset")
            p.subtract(Source.PHASE_STEP)
            p.jump("jump", When.NOT_NEGATIVE)
        p.assign(-design.RECOVER * UNIT, "due")
        p.compare("tries", design.RELEARN_TRIES * UNIT)
        p.jump("judged", When.NEGATIVE)
        p.compare("limit", "worst", "worst")
        p.jump("judged", When.NOT_NEGATIVE)
        p.assign(design.RELEARN_STEP * UNIT, "rate")
        p.jump("judged")
    _compare_steady(p, 1)
    p.jump("wait", When.NEGATIVE)

    p.label("jump")
    p.compare("home", "onset")
    p.store("a")
    p.add("phase")
    p.store("phase")
    p.increase("last_peak", "a")
    aim_at_phase(p)
    p.assign(0, "paused")
    p.label("wait")
    p.assign(-design.RECOVERY_PERIODS * UNIT, "recovery")
    p.jump("judged")


def _track(p: Assembler, knot: int) -> None:
    """It runs on into what follows only if it starts a search."""
    p.label("track")
    p.load(0)
    p.jump("drifted", When.NOT_REFINING)
    p.jump_by("height", "drifted", When.SET)
    p.jump_by("steady", "drifted", When.SET)
    p.jump_by("limit", "drifted", When.CLEAR)
    p.compare("lesson", (1 - 2 * design.LESSON) * knot // 2)
    with p.when(When.NOT_NEGATIVE):
        p.assign(CYCLE // 4, "leeway")
    p.load("drift", plus=(_SLIP,))
    p.label("drifted")
    p.store("drift")
    p.magnitude("drift")
    p.subtract("leeway")
    with p.when(When.NEGATIVE):
        p.assign(-design.TRACK * UNIT, "due")
        p.assign("eased", "rate")
        p.load("onset")
        _towards(p, "home", rough=True)
        p.load("worst")
        _towards(p, "usual")
        p.jump("judged")
    p.assign(-design.SEARCH_PERIODS * UNIT, "search")
    p.assign(CYCLE // 4, "leeway")
    p.assign(0, "eased", "drift")


def steer(p: Assembler) -> None:
    """Set the coming window's frequency and growth, from the sums over the last."""
    step, push = "b", "c"
    p.assign(Source.PHASE_STEP, step)
    p.factor("slope_gain")
    p.multiply("lag")
    p.transfer(Transfer.FACTOR_FROM_SUM)
    p.multiply(step)
    p.store(push)
    p.load(0)
    with p.when(When.SET, "search"):
        p.load(-ONE * UNIT)
    p.store("growth")
    p.load("due", plus=(design.COAST * UNIT,))
    p.jump("offset", When.NOT_NEGATIVE)  # with a sum of zero
    _regulate(p)
    p.load("due", plus=(design.TRACK * UNIT,))
    with p.when(When.NEGATIVE):
        p.assign(design.GROWTH * UNIT, "growth")
        p.factor("size_gain")
        p.multiply("excess")
        p.transfer(Transfer.FACTOR_FROM_SUM)
        p.multiply("growth")
        p.store("growth")
        p.factor(design.HURRY * UNIT)
        p.jump("push")
    _ease(p, step)
    p.load(0)
    p.jump("offset", When.NOT_REFINING)
    p.factor(design.INTEGRAL_GAIN * UNIT)
    p.load("trim")
    p.add_product(push)
    p.store("trim")
    p.factor(design.TRIM_RANGE * UNIT)
    p.label("push")
    p.multiply(push)
    p.label("offset")
    p.factor(design.TRIM_RANGE * UNIT)
    with p.when(When.NOT_RESTARTING):
        p.add_product("trim")
        p.store("a")
        p.factor(Source.PHASE_STEP)
        p.multiply("a")
        p.store("offset")
    _set_levels(p)
    p.assign(0, "worst", "lag", "slope_power", "excess", "size_power", "due")


def _ease(p: Assembler, step: str) -> None:
    p.compare(Source.ADAPTATION, "eased")
    p.store("a")
    p.factor(design.EASE_IN * UNIT)
    with p.when(When.NOT_REFINING):
        p.factor((ONE - 1) * UNIT)
    p.load("eased")
    p.add_product("a", rough=True)
    p.store("eased")
    p.factor(Source.KNOTS)
    p.multiply(step)
    p.store("a")
    p.factor("eased")
    with p.when(When.SET, "lesson"):
        p.load("lesson")
        p.add_product("a")
        p.store("lesson")


def _regulate(p: Assembler) -> None:
    """Step each gain towards the one that gives its regressor the wanted power."""
    p.assign(UNIT, "a")  # the slope's power is under the least constant
    p.factor(design.SLOPE_POWER * ONE)
    p.load("slope_power")
    p.add_product("a", subtract=1, rough=True)
    _step_gain(p, "slope_gain")
    p.compare("size_power", design.SIZE_POWER)
    _step_gain(p, "size_gain")


def _step_gain(p: Assembler, gain: str) -> None:
    p.factor(design.GAIN_UP * UNIT)
    with p.when(When.NOT_NEGATIVE):
        p.factor(design.GAIN_DOWN * UNIT)
    p.load(gain)
    p.add_product(gain)
    with p.when(When.NOT_NEGATIVE):
        p.store(gain)


def _set_levels(p: Assembler) -> None:
    p.factor(design.ONSET * UNIT)
    p.load("spread", plus=("spread",) * 2)
    p.add_product("height")
    p.store("threshold")
    p.factor(design.TOLERATED * UNIT)
    p.load("usual", plus=("usual",) * 2)
    with p.when(When.SET, "paused"):
        p.load("worst", plus=("worst",) * 2)
    p.add_product("height")
    p.store("limit")
    p.add("limit")
    p.subtract("height")
    with p.when(When.NOT_NEGATIVE):
        p.assign(NO_LIMIT, "limit")
