"""The canceller's numbers: what its datapath does to them, and the constants of its design.

Words are 32 bits and signed. A sample's full scale is 2**28, and a cycle of phase is 2**32. Factors
are 16 bits and signed, with 1 at 2**15.
"""

from neuroadc.base.kernel import inline

SAMPLE_BITS = 29
ONE = 1 << 15
SIXTH = ONE // 6
CYCLE = 1 << 32
NO_LIMIT = -1 << 31  # every magnitude is `below` this, since the difference wraps
KNOTS_PER_SAMPLE = 5  # at most; steering the phase can add a fifth
IDLE_STEP = ONE // 16  # of the baseline, while the template is not in use

# Watching the pulses. A window holds one pulse, and ends this long after its highest sample.
WINDOW_END = 5 * CYCLE // 8
STEADY_SLIP = CYCLE // 8  # and a sample: the most that a steady peak moves in a period
# Periods with a steady peak: to believe its slip, to suspect stimulation, to be sure of it.
CALM_PERIODS, LIKELY_PERIODS, STEADY_PERIODS = 4, 8, 24
AVERAGE = ONE // 16  # the step of the running means
NO_HEIGHT = -STEADY_PERIODS << 16  # that of the pulses, until some are found
ONSET = 3 * ONE // 4  # of the height: a flat top has no sharp peak, but it has an edge
TOLERATED = ONE // 32  # of the height: the error that raises no alarm, over three times the usual

# Recovery. It lasts this many periods beyond the last alarm.
RECOVERY_PERIODS = 10
RELEARN_TRIES, RELEARN_STEP = 11, ONE // 16  # an error that is left by then is one of shape
TRIES = 48  # and after so many windows, all that is known of the pulses is in doubt

# Learning. Its output is unsure for a lesson, which is counted in time constants.
EASE_IN = ONE // 64  # a period. A sudden start would ring the template's slowest modes
LESSON = 10
SEARCH_PERIODS = 192  # that a coarse search lasts
SEARCH_GAIN = ONE // 4  # moves the frequency by 1/32 of the peak's slip in a period
TRIM_RANGE = ONE // 16  # either side of the frequency given; the trim wraps there

# The loops on phase and size. Each has a gain that holds its regressor's power over a window.
SLOPE_POWER, SIZE_POWER = 1 << 12, 1 << 16
FIRST_GAIN, GAIN_UP, GAIN_DOWN = 1 << 20, ONE // 16, -ONE // 8
INTEGRAL_GAIN = ONE // 32  # over the proportional gain, which is about 1/13 a period
HURRY = 35 * TRIM_RANGE // 8  # in place of that range: the gain is 1/3 in a recovery
GROWTH = ONE // 8  # the most in a period of recovery, which mends 1/4 of an error in size

# What a window's end leaves for the next sample to do.
COAST, TRACK, RECOVER = 1, 2, 3


def ram_words(depth: int) -> int:
    """A small canceller cannot spare its registers from its `depth`, so it gets twice that."""
    return depth if depth >= 256 else 2 * depth


@inline
def wrap(value: int) -> int:
    """`value` as a word."""
    return value << 32 >> 32


@inline
def scale(word: int, factor: int) -> int:
    """The multiplier ignores a word's lowest bit, and rounds down."""
    return wrap((wrap(word) >> 1) * factor >> 14)


@inline
def scale_roughly(word: int, factor: int) -> int:
    """As `scale`, of the word's top half alone."""
    return (wrap(word) >> 16) * factor * 2


@inline
def as_factor(word: int) -> int:
    """`word`, saturated."""
    return min(max(wrap(word), -ONE), ONE - 1)


@inline
def magnitude(word: int) -> int:
    """The absolute value, by the one's complement."""
    return max(wrap(word), ~wrap(word))


@inline
def below(word: int, other: int) -> bool:
    """A comparison as the datapath makes it: by the sign of a difference that may wrap."""
    return wrap(word - other) < 0
