"""One channel in software: the model that `frontends.channel.Channel` must match."""

import numpy as np
from numpy.typing import NDArray

from analog_models.interpolator import InterpolatorModel
from frontends.setup import Setup
from neuroadc_base.kernel import kernel

#: Modulator samples worked on at once: enough to hide Python, few enough to stay in cache.
_CHUNK = 1 << 16

Trace = dict[str, NDArray[np.int64]]


class ChannelModel:
    """Runs `setup.dies[index]`: the integer model, or with `exact` the physics in float64."""

    def __init__(self, setup: Setup, index: int = 0, *, exact: bool = False) -> None:
        die, spec = setup.dies[index], setup.frontend.spec
        self._setup = setup
        self._interpolators = [InterpolatorModel(setup.interpolation) for _ in spec.input_lsbs]
        self._modulator = die.float_model() if exact else die.model()
        self._decimator = setup.decimator.model() if setup.decimator else None
        self._gathering = np.zeros(2, dtype=np.int64)

    def process(self, words: NDArray[np.int32]) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
        """The codes, and their flags, that `words` (samples × inputs) complete."""
        step = max(_CHUNK // self._setup.interpolation, 1)
        parts = [self._run(words[n : n + step], 0) for n in range(0, max(len(words), 1), step)]
        return (
            np.concatenate([part["code"] for part in parts]),
            np.concatenate([part["code_flags"] for part in parts]),
        )

    def trace(self, words: NDArray[np.int32]) -> Trace:
        """As `process`, but gives every probe's values, by name."""
        return self._run(words, len(self._setup.frontend.probes))

    def _run(self, words: NDArray[np.int32], probes: int) -> dict[str, NDArray]:
        setup = self._setup
        count = len(words) * setup.interpolation
        inputs = np.empty((len(self._interpolators), count), dtype=np.int32)
        for index, interpolator in enumerate(self._interpolators):
            interpolator.process(np.array(words[:, index], dtype=np.int32), inputs[index])
        raw, flags = np.empty(count, dtype=np.int64), np.empty(count, dtype=np.uint8)
        trace = np.zeros((probes, count), dtype=np.int64)
        self._modulator.process(inputs, raw, flags, trace)
        codes, code_flags = raw, flags
        if self._decimator:
            codes = self._decimator.process(raw)
            code_flags = np.empty(len(codes), dtype=np.uint8)
            _gather_flags(flags, setup.ratio, self._gathering, code_flags)
        return {
            "stimulus": inputs[0],
            **dict(zip(setup.frontend.probes, trace, strict=False)),
            "raw": raw,
            "raw_flags": flags,
            "code": codes,
            "code_flags": code_flags,
        }


@kernel
def _gather_flags(
    flags: NDArray[np.uint8], ratio: int, state: NDArray[np.int64], out: NDArray[np.uint8]
) -> None:
    count, gathered = state[0], np.uint8(state[1])
    start = 0
    for index in range(len(out) + 1):
        span = flags[start : start + ratio - count]
        for n in range(len(span)):
            gathered = np.uint8(gathered | span[n])
        start, count = start + len(span), count + len(span)
        if count == ratio:
            out[index] = gathered
            count, gathered = 0, np.uint8(0)
    state[0], state[1] = count, gathered
