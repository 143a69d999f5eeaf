"""What one channel's RTL is given in a simulation."""

import numpy as np
from numpy.typing import NDArray

from neuroadc.frontends.cancelling import seconds_to_act
from neuroadc.frontends.design import Design, frontend_of, load_design
from neuroadc.frontends.setup import Setup
from neuroadc.runs.stream import DesignLike, Stream, stimulus_of
from neuroadc.signals.sources import Source, tone

#: The scenario `tones` lasts for at least this many modulator samples, and settled codes.
_SAMPLES, _CODES = 600, 8


def one_channel(design: DesignLike) -> Design:
    """The design's back-end is the same for any number of channels, and on pins."""
    return load_design(design).replace(channels=1, analog="emulated")


def with_own_triggers(design: Design, source: Source) -> Source:
    """`source`, with a trigger in each period if the canceller waits for some and it has none."""
    if not (design["cancel"] and design["cancel_trigger"]) or source._triggers or source._waveform:
        return source
    return source.with_triggers(np.arange(0, source._duration or 0, 1 / design["cancel"]))


def words_of(stream: Stream) -> tuple[Setup, NDArray[np.int32]]:
    """What `stream` would feed its first channel: samples × inputs."""
    stimulus = stimulus_of(stream)
    return stimulus.setup, np.concatenate([block[:, 0] for block in stimulus.blocks(1 << 14)])


def scenario_input(design: Design, seed: int) -> tuple[Setup, NDArray[np.int32]]:
    """Two tones that pass full scale together, so that the vectors reach both ends of the range."""
    setup, (low, high) = Setup(frontend_of(design)), design.band
    spec, filling = setup.frontend.spec, setup.decimator.settling if setup.decimator else 0
    seconds = max(_SAMPLES / spec.rate, (filling + _CODES) / setup.rate)
    seconds = max(seconds, seconds_to_act(setup.frontend))
    first = tone(low + (high - low) / 2.3, 0.75 * design.full_scale)
    both = first.with_tone(low + (high - low) / 3.7, 0.55 * design.full_scale)
    source = with_own_triggers(design, both.with_duration(seconds))
    return words_of(Stream(design, source, seed=seed))
