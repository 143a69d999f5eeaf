"""Stimulation on command: what a pulse does to the electrodes, and when pulses are fired."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from neuroadc.analog_models.artifact import KEEP_BITS, ArtifactModel, ArtifactWords
from neuroadc.analog_models.fixed import INPUT_LIMIT
from neuroadc.base.errors import InputError
from neuroadc.base.units import format_quantity
from neuroadc.frontends.cancelling import TRIGGER_LEAD
from neuroadc.frontends.setup import Setup
from neuroadc.signals.electrode import without_noise
from neuroadc.signals.scenes import SHAPES, setting


@dataclass(frozen=True)
class Artifact:
    """A pulse, then an exponential recovery. Amplitudes are peak."""

    shape: str = "biphasic"
    amplitude: float = setting(50e-3, "V")
    common_mode: float = setting(250e-3, "V")
    #: The length of the first phase.
    width: float = setting(200e-6, "s")
    #: What is left as the pulse ends, as a part of the amplitudes, and its time constant.
    tail: float = setting(0.1, "")
    recovery: float = setting(2e-3, "s")

    def __post_init__(self) -> None:
        if not (0 < self.width <= 0.1 and 0 < self.recovery <= 10 and self.tail <= 1):
            raise InputError(
                "an artifact's `width` must be above 0 and up to 100 ms, its `recovery` above 0 "
                "and up to 10 s, and its `tail` up to 100%"
            )

    def means(self, rate: float) -> NDArray[np.float64]:
        """For an amplitude of one, its mean over each period of `rate`, until one is all tail."""
        edges = SHAPES[self.shape]
        end = edges[-1][0] * self.width
        times = np.arange(max(math.ceil(end * rate - 1e-9), 1) + 2) / rate
        area = sum(size * np.maximum(times - at * self.width, 0) for at, size in edges)
        area -= self.tail * self.recovery * np.expm1(-np.maximum(times - end, 0) / self.recovery)
        return np.diff(area) * rate


@dataclass(frozen=True)
class Stimulation:
    """Pulses come at `times`, or from a board's `pin`; with neither, from `Stream.stimulate`."""

    artifact: Artifact
    times: tuple[float, ...] | None
    pin: bool

    @property
    def on_call(self) -> bool:
        """Whether pulses come from `Stream.stimulate`."""
        return self.times is None and not self.pin


class Stimulator:
    """Adds a run's pulses to its stimulus words. Each is fired at a word, known by its number."""

    def __init__(self, stimulation: Stimulation, setup: Setup) -> None:
        self.stimulation, self._rate = stimulation, setup.word_rate
        artifact, frontend, p = stimulation.artifact, setup.frontend, setup.frontend.parameters
        # The canceller needs its trigger early, so then the pulse comes that long after it.
        early = TRIGGER_LEAD * frontend.ratio / setup.interpolation
        self._lead = math.ceil(early) if p.cancel and p.cancel_trigger else 0
        lsbs = frontend.spec.input_lsbs
        pulse = np.pad(artifact.means(self._rate), (self._lead, 0))
        volts = np.outer(pulse, [artifact.amplitude, artifact.common_mode])
        if frontend.electrode:
            volts = without_noise(frontend.electrode, self._rate, volts)
        tables = np.rint(volts[:, : len(lsbs)] / lsbs).T
        keep = round(math.exp(-1 / (artifact.recovery * self._rate)) * 2**KEEP_BITS)
        self.words = ArtifactWords(
            tables.clip(-INPUT_LIMIT, INPUT_LIMIT).astype(np.int64), min(keep, 2**KEEP_BITS - 1)
        )
        self._given = [round(time * self._rate) - self._lead for time in stimulation.times or ()]
        self._check_given()
        self._waiting: deque[int] = deque()
        self._fired: deque[int] = deque()
        self._free = 0
        self.rewind()

    def rewind(self) -> None:
        """Go back to the first word."""
        self._model, self._position = ArtifactModel(self.words), 0
        self._fired.clear()
        if self._given:
            self._waiting = deque(self._given)

    def request(self, time: float) -> float:
        """Have a pulse begin at `time`, or as soon after it as can be; and say when that is."""
        word = max(math.ceil(time * self._rate - 1e-6) - self._lead, self._position, self._free)
        self.fire_at(word)
        return self._onset(word)

    def fire_at(self, word: int) -> None:
        """Fire at this word, which is after all others."""
        self._waiting.append(word)
        self._free = word + self.words.length + 1

    def add(self, words: NDArray[np.int32]) -> NDArray[np.int32]:
        """The next words, with their artifact."""
        start, self._position, due = self._position, self._position + len(words), []
        while self._waiting and self._waiting[0] < self._position:
            self._fired.append(word := self._waiting.popleft())
            due.append(word - start)
        return self._model.add(words, due)

    def onsets(self, until: float) -> tuple[float, ...]:
        """When the pulses begin that were fired before `until`, and have not been asked for."""
        found = []
        while self._fired and self._fired[0] < until * self._rate - 1e-6:
            found.append(self._onset(self._fired.popleft()))
        return tuple(found)

    def _onset(self, word: int) -> float:
        return (word + self._lead) / self._rate

    def _check_given(self) -> None:
        if self._given and self._given[0] < 0:
            raise InputError(
                f"the first pulse must not be before {format_quantity(self._onset(0), 's')}; times "
                "are seconds from the run's first sample"
            )
        if len(close := np.flatnonzero(np.diff(self._given) <= self.words.length)):
            least = format_quantity((self.words.length + 1) / self._rate, "s")
            raise InputError(
                f"the pulse at {self._onset(self._given[close[0] + 1]):.6g} s comes before the "
                f"last one is over; this artifact needs {least} between pulses"
            )
