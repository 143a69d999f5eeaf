"""A design made ready for one run: its dies, and the scale and timing of its output."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from neuroadc.analog_models.interpolator import interpolator_delay
from neuroadc.analog_models.loadables import Loads
from neuroadc.frontends.cancelling import canceller_loads, canceller_of
from neuroadc.frontends.compiled import Die
from neuroadc.frontends.frontend import Frontend
from neuroadc.hdl.stage import Stage


@dataclass(frozen=True)
class Setup:
    """What every engine starts from."""

    frontend: Frontend
    seed: int = 0
    #: Capture modulator-rate codes.
    raw: bool = False
    #: The stimulus comes at the modulator's rate, with no interpolation.
    direct: bool = False
    #: The channels that are driven and captured, in rising order.
    channels: tuple[int, ...] = (0,)
    #: For each of them, the input in volts on which slow analog states start settled.
    levels: tuple[float, ...] = (0.0,)

    @cached_property
    def dies(self) -> list[Die]:
        """A die for each of `channels`. It depends on the seed and the channel's number alone."""
        pairs = zip(self.channels, self.levels, strict=True)
        return [self.frontend.die(np.random.default_rng([self.seed, c]), v) for c, v in pairs]

    def loads(self, index: int) -> Loads:
        """The values for the `Channel` that runs `dies[index]`."""
        return {**self.dies[index].loads, **canceller_loads(self.frontend), "direct": self.direct}

    @property
    def interpolation(self) -> int:
        """Modulator samples for each stimulus word."""
        return 1 if self.direct else self.frontend.spec.interpolation

    @property
    def word_rate(self) -> float:
        """Stimulus words per second."""
        return self.frontend.spec.rate / self.interpolation

    @property
    def decimator(self) -> Stage | None:
        """The filter between the raw codes and what is captured."""
        return None if self.raw else self.frontend.decimator

    @property
    def ratio(self) -> int:
        """Modulator samples for each output sample."""
        return 1 if self.raw else self.frontend.ratio

    @property
    def rate(self) -> float:
        """Output samples per second."""
        return self.frontend.spec.rate / self.ratio

    @property
    def bits(self) -> int:
        """Width of an output code."""
        return self.frontend.spec.raw_bits if self.raw else self.frontend.code_bits

    @property
    def flag_bits(self) -> int:
        """Width of an output code's flags. Only a code that has passed a canceller has `UNSURE`."""
        return 3 if canceller_of(self.frontend) and not self.raw else 2

    @property
    def lsb(self) -> float:
        """Input-referred volts per output code."""
        return self.frontend.spec.raw_lsb / (self.decimator.gain if self.decimator else 1)

    @property
    def latency(self) -> float:
        """Output `k` shows the input at `k / rate - latency` seconds."""
        spec = self.frontend.spec
        delay = interpolator_delay(self.interpolation) + spec.delay
        return (delay + (self.decimator.delay if self.decimator else 0)) / spec.rate

    @property
    def settling(self) -> float:
        """Seconds of output that show the start-up."""
        filling = self.decimator.settling / self.rate if self.decimator else 0
        return self.frontend.spec.settling + 4 / self.word_rate + filling
