"""What the canceller's datapath does with each sample, step for step as in `model.py`."""

from functools import cache

from neuroadc.hdl.canceller.arithmetic import (
    CYCLE,
    FIRST_GAIN,
    IDLE_STEP,
    KNOTS_PER_SAMPLE,
    NO_HEIGHT,
    NO_LIMIT,
    ONE,
    RECOVERY_PERIODS,
    SIXTH,
    WINDOW_END,
    ram_words,
)
from neuroadc.hdl.canceller.assembler import TEMPLATE, Assembler, Program
from neuroadc.hdl.canceller.machine import REGISTERS, ROM_WORDS, Source, Transfer, When
from neuroadc.hdl.canceller.tracking_program import UNIT, aim_at_phase, judge, steer

# Registers that hold nothing from one sample to the next, and so have several uses.
_RISE = _ERROR = "c"
_AREA = _ARTIFACT = "d"


@cache
def assemble(depth: int) -> Program:
    """The whole program, for a RAM of `depth` words."""
    p = Assembler()
    _start(p, depth)
    p.label("sample")
    p.jump("off", When.DISABLED)
    p.jump("sample", When.IDLE)
    _restart(p)
    p.label("window")
    p.jump_by("due", "steer", When.SET)
    p.compare("phase", "peak")
    p.jump("follow", When.NOT_NEGATIVE)
    p.add(CYCLE - WINDOW_END)
    p.jump("follow", When.NEGATIVE)
    p.label("judge")
    judge(p, CYCLE // ram_words(depth))
    p.jump("follow")
    p.label("steer")
    steer(p)
    p.label("follow")
    _follow(p)
    _evaluate(p)
    _subtract(p)
    _correlate(p)
    _learn(p)
    p.jump("sample")
    program = p.link(walks=KNOTS_PER_SAMPLE + 1)
    assert len(program.words) <= ROM_WORDS, "the program is too long"
    return program


def _start(p: Assembler, depth: int) -> None:
    """Pass samples while off. Then clear the registers, and two knots with each sample."""
    p.label("off")
    p.jump("on", When.ENABLED)
    p.jump("off", When.IDLE)
    p.load(Source.SAMPLE)
    p.transfer(Transfer.OUTPUT)
    p.jump("off")
    p.label("on")
    knot = CYCLE // ram_words(depth)
    p.load(-REGISTERS * knot)
    p.transfer(Transfer.SEEK)
    p.load(-knot)
    p.transfer(Transfer.AIM)
    p.load(0)
    p.label("zero")
    p.store(TEMPLATE)
    p.walk("zero", When.NOT_ARRIVED)
    p.assign(Source.PHASE_STEP, "leeway")
    p.assign(NO_HEIGHT, "height", "steady")
    p.assign(-knot // 2, "lesson")
    p.assign(FIRST_GAIN, "slope_gain", "size_gain")
    p.assign(NO_LIMIT, "limit", "cover")

    p.label("clear")
    p.jump("off", When.DISABLED)
    p.jump("clear", When.IDLE)
    p.transfer(Transfer.DOUBT)
    p.load(0)
    for _ in range(2):
        p.store(TEMPLATE)
        p.advance()
    p.assign(Source.SAMPLE, "baseline")
    p.transfer(Transfer.OUTPUT)
    p.load("phase", plus=(CYCLE // depth,))
    p.jump("sample", When.NEGATIVE)
    p.store("phase")  # which ends just short of the template's start
    p.jump("clear")


def _restart(p: Assembler) -> None:
    """With triggers and no refinement, each starts a window and one cycle of the phase."""
    p.jump("window", When.NOT_RESTARTING)
    with p.when(When.TRIGGER):
        p.assign(0, "position", "edge", "move")
        p.assign(-CYCLE // 2, "phase", "peak", "onset")
        p.jump("judge")
    p.assign("phase", "peak")  # so that nothing else ends the window
    p.jump("window", When.NEGATIVE)
    p.add(Source.PHASE_STEP)
    p.jump("window", When.NOT_NEGATIVE)
    p.load(Source.SAMPLE)
    p.transfer(Transfer.OUTPUT)
    p.subtract("baseline")
    p.store("a")
    p.factor(IDLE_STEP << 16)
    p.load("baseline")
    p.add_product("a")
    p.store("baseline")
    p.jump("sample")


def _follow(p: Assembler) -> None:
    """Step the phase, and note the window's peak."""
    p.load("offset", plus=(Source.PHASE_STEP,))
    p.store("a")
    p.add("phase")
    p.store("phase")
    p.compare(Source.SAMPLE, "baseline")
    with p.when(When.SET, "inverted"):
        p.compare("baseline", Source.SAMPLE)
    p.store("last")
    p.compare("highest", "last")
    with p.when(When.NEGATIVE):
        with p.when(When.NOT_TRIGGERED):
            p.store("peaked")
            p.assign("phase", "peak")
            p.compare("highest", "threshold")
            with p.when(When.NEGATIVE):
                p.assign("phase", "onset")
        p.assign("last", "highest")
    p.factor(ONE // 4 << 16)
    p.jump("evaluate", When.NOT_TRIGGERED)
    with p.when(When.TRIGGER):
        p.assign("phase", "peak", "onset")
        p.assign(-CYCLE // 4, "peaked")
        p.add_product("a", subtract=1, rough=True)
        p.jump("cover")
    p.load("cover")
    p.jump("evaluate", When.NOT_NEGATIVE)
    p.add_product("a", rough=True)
    p.label("cover")
    p.store("cover")


def _evaluate(p: Assembler) -> None:
    """The area under the template since the last sample, and its slope."""
    p.label("evaluate")
    p.load("position")
    p.transfer(Transfer.SEEK)
    p.store("start")
    aim_at_phase(p)
    p.load(0)
    p.subtract(TEMPLATE, TEMPLATE)  # the walk adds its first knot twice
    p.label("sum")
    p.on_shown()
    p.read(TEMPLATE)
    p.walk("sum", When.NOT_ARRIVED)
    p.on_shown()
    p.store(_AREA)

    p.on_shown(restart=1)
    p.store("a")
    p.load(TEMPLATE)
    p.advance()
    p.subtract("value")
    p.store("slope")
    p.on_shown()
    p.store("value")
    p.subtract("a")
    p.store(_RISE)
    p.load(TEMPLATE)
    p.subtract("a", _RISE, _RISE)
    p.store("b")
    for rises in (3, 3, 1):  # Horner's rule
        p.load(_RISE, plus=(_RISE,) * (rises - 1))
        p.add_product("b")
        p.store("b")
    p.multiply("a")
    p.factor(SIXTH << 16)
    p.add_product("b")
    p.difference("edge")
    p.add(_AREA)
    p.store(_ARTIFACT)

    p.factor(Source.CORNER)
    p.jump("subtract", When.RESTARTING)
    p.subtract("level")
    p.store(_ARTIFACT)
    p.load("level")
    p.add_product(_ARTIFACT)
    p.store("level")


def _subtract(p: Assembler) -> None:
    """Give the output, and raise the alarm at an error that a neural signal does not explain."""
    heard, size = "a", "b"
    p.label("subtract")
    p.jump_by("paused", "rest", When.SET)
    with p.when(When.CLEAR, "cover"):
        p.label("rest")
        p.assign(0, _ARTIFACT, "rate")
        p.jump("check")
    with p.when(When.SET, "lesson"):
        p.transfer(Transfer.DOUBT)

    p.label("check")
    p.compare(Source.SAMPLE, "baseline")
    p.store(heard)
    p.subtract(_ARTIFACT)
    p.store(_ERROR)
    p.magnitude(_ERROR)
    p.store(size)
    p.subtract("worst")
    with p.when(When.NOT_NEGATIVE):
        p.add("worst")
        p.store("worst")
    p.compare(size, "limit")
    p.jump("calm", When.NEGATIVE)
    p.subtract("limit", "limit", "limit")
    with p.when(When.NEGATIVE):
        p.magnitude(_ARTIFACT)
        p.subtract("limit")
        p.jump("calm", When.NEGATIVE)
    with p.when(When.CLEAR, "recovery"):
        p.assign(0, "rate")
    p.assign(-RECOVERY_PERIODS * UNIT, "recovery")
    p.magnitude(heard)
    p.subtract(size)
    p.jump("calm", When.NOT_NEGATIVE)
    p.add("limit", "limit", "limit")
    with p.when(When.NEGATIVE):
        p.assign(0, "rate")
    p.transfer(Transfer.DOUBT)
    p.load(Source.SAMPLE)
    p.jump("output")

    p.label("calm")
    with p.when(When.SET, "recovery"):
        p.transfer(Transfer.DOUBT)
    p.compare(Source.SAMPLE, _ARTIFACT)
    p.label("output")
    p.transfer(Transfer.OUTPUT)
    p.load("baseline")
    p.add_product(_ERROR)  # the factor is still the DC blockers'
    p.store("baseline")


def _correlate(p: Assembler) -> None:
    """Gather the error along the template's slope and along itself, and the power of each."""
    for regressor, name, product in (("slope", "slope", "lag"), (_ARTIFACT, "size", "excess")):
        p.factor(f"{name}_gain")
        p.multiply(regressor)
        p.transfer(Transfer.FACTOR_FROM_SUM)
        p.store(regressor)
        p.load(product)
        p.add_product(_ERROR)
        p.store(product)
        p.load(f"{name}_power")
        p.add_product(regressor)
        p.store(f"{name}_power")


def _learn(p: Assembler) -> None:
    """Move each knot by its weight in the sample's area, and by the template's growth."""
    p.compare(0, "rate")
    with p.when(When.NOT_NEGATIVE):
        p.store("move")  # which is zero
        p.jump("walk")
    p.factor(1 << 16)
    p.load(_ERROR)
    p.add_product("level", subtract=1, rough=True)
    p.store("a")
    p.factor("rate")
    p.multiply("a")
    _share(p)

    p.label("walk")
    p.load("start")
    p.transfer(Transfer.SEEK)
    p.factor("growth")
    p.walk("sample", When.ARRIVED)
    p.label("move")
    p.load(TEMPLATE)
    p.add_product(TEMPLATE)
    p.add("move")
    p.store(TEMPLATE)
    p.walk("move", When.NOT_ARRIVED)


def _share(p: Assembler) -> None:
    """Move the three knots under the border with the last sample. The sum holds this one's move."""
    change, unit, linear = "slope", "b", "c"  # registers that are free by now
    square = cube = "d"
    p.difference("move")
    p.store(change)
    p.factor(SIXTH << 16)
    p.multiply(change)
    p.store(unit)
    p.load("start")
    p.transfer(Transfer.SEEK)
    p.multiply(unit)
    p.store(linear)
    p.multiply(linear)
    p.store(square)
    p.subtract(linear)
    p.store("a")
    p.multiply(square)
    p.store(cube)
    p.load(unit, plus=("a", "a", "a"))
    p.subtract(cube)
    p.store("a")
    p.add(TEMPLATE)
    p.store(TEMPLATE)
    p.advance()
    p.subtract(TEMPLATE)
    p.store(linear)
    p.load(TEMPLATE, plus=(cube,))
    p.subtract("a")
    p.add_product(change, subtract=1)
    p.factor(Source.DAMPING)
    p.add_product(linear, rough=True)
    p.store(TEMPLATE)
    p.advance()
    p.load(TEMPLATE)
    p.subtract(cube)
    p.store(TEMPLATE)
