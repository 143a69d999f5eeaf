"""One channel in software: the model that `neuroadc.frontends.channel.Channel` must match."""

import numpy as np
from numpy.typing import NDArray

from neuroadc.analog_models.fixed import INPUT_BITS, USED_BITS
from neuroadc.analog_models.interpolator import InterpolatorModel
from neuroadc.frontends.cancelling import CancellingModel, canceller_of
from neuroadc.frontends.setup import Setup
from neuroadc.hdl.gather import FlagGathererModel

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
        self._flags = FlagGathererModel(setup.ratio)
        cancelled = canceller_of(setup.frontend) and not setup.raw
        self._canceller = CancellingModel(setup.frontend) if cancelled else None
        self._buffers = self._new_buffers(0)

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

    def _new_buffers(self, count: int) -> tuple[NDArray, NDArray, NDArray]:
        inputs = np.empty((len(self._interpolators), count), dtype=np.int32)
        return inputs, np.empty(count, dtype=np.int64), np.empty(count, dtype=np.uint8)

    def _run(self, words: NDArray[np.int32], probes: int) -> dict[str, NDArray]:
        setup = self._setup
        count = len(words) * setup.interpolation
        if probes or not self._decimator:  # these are given to the caller
            inputs, raw, flags = self._new_buffers(count)
        else:
            if count != len(self._buffers[1]):
                self._buffers = self._new_buffers(count)
            inputs, raw, flags = self._buffers
        for index, interpolator in enumerate(self._interpolators):
            unused = INPUT_BITS - USED_BITS[index]
            interpolator.process(words[:, index].astype(np.int32) >> unused, inputs[index])
            if unused:
                inputs[index] <<= unused
        trace = np.zeros((probes, count), dtype=np.int64)
        self._modulator.process(inputs, raw, flags, trace)
        codes, code_flags = raw, flags
        if self._decimator:
            codes = self._decimator.process(raw)
            code_flags = self._flags.process(flags)
        if self._canceller:
            codes, marks = self._canceller.process(codes, words[:, 0], setup.interpolation)
            code_flags = code_flags | marks
        return {
            "stimulus": inputs[0],
            **dict(zip(setup.frontend.probes, trace, strict=False)),
            "raw": raw,
            "raw_flags": flags,
            "code": codes,
            "code_flags": code_flags,
        }
