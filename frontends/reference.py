"""One channel in software: the model that `neuroadc.frontends.channel.Channel` must match."""

import numpy as np
from numpy.typing import NDArray

from neuroadc.analog_models.fixed import INPUT_BITS, USED_BITS
from neuroadc.analog_models.interpolator import InterpolatorModel
from neuroadc.frontends.cancelling import CancellingModel, canceller_of
from neuroadc.frontends.modulator import Modulator
from neuroadc.frontends.setup import Setup
from neuroadc.hdl.gather import FlagGathererModel

#: Modulator samples worked on at once: enough to hide Python, few enough to stay in cache.
_CHUNK = 1 << 16

Trace = dict[str, NDArray[np.int64]]


class ChannelModel:
    """Runs `setup.dies[index]`: the integer model, or with `exact` the physics in float64."""

    def __init__(self, setup: Setup, index: int = 0, *, exact: bool = False) -> None:
        self._setup, self._die, self._exact, spec = (
            setup,
            setup.dies[index],
            exact,
            setup.frontend.spec,
        )
        self._interpolators = [InterpolatorModel(setup.interpolation) for _ in spec.input_lsbs]
        self._modulator: Modulator | None = None
        self._decimator = setup.decimator.model() if setup.decimator else None
        self._flags = FlagGathererModel(setup.ratio)
        cancelled = canceller_of(setup.frontend) and not setup.raw
        self._canceller = CancellingModel(setup.frontend) if cancelled else None

    def process(self, words: NDArray[np.int32]) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
        """The codes, and their flags, that `words` (samples × inputs) complete."""
        step = max(_CHUNK // self._setup.interpolation, 1)
        parts = [
            self._run(words[n : n + step], traced=False) for n in range(0, max(len(words), 1), step)
        ]
        return (
            np.concatenate([part["code"] for part in parts]),
            np.concatenate([part["code_flags"] for part in parts]),
        )

    def trace(self, words: NDArray[np.int32]) -> Trace:
        """In place of `process`, for a whole run: every probe's values, by name."""
        return self._run(words, traced=True)

    def _run(self, words: NDArray[np.int32], *, traced: bool) -> dict[str, NDArray]:
        setup = self._setup
        if self._modulator is None:
            kernel = setup.frontend.compiled.kernel(exact=self._exact, traced=traced)
            self._modulator = Modulator(kernel, [self._die.twins])
        inputs = np.empty((len(self._interpolators), len(words) * setup.interpolation, 1), np.int32)
        for index, interpolator in enumerate(self._interpolators):
            unused = INPUT_BITS - USED_BITS[index]
            interpolator.process(words[:, index].astype(np.int32) >> unused, inputs[index, :, 0])
            if unused:
                inputs[index] <<= unused
        converted = self._modulator.process(inputs)
        codes, code_flags = raw, flags = converted.raw[:, 0], converted.flags[:, 0]
        if self._decimator:
            codes = self._decimator.process(raw)
            code_flags = self._flags.process(flags)
        if self._canceller:
            codes, marks = self._canceller.process(codes, words[:, 0], setup.interpolation)
            code_flags = code_flags | marks
        return {
            "stimulus": inputs[0, :, 0],
            **converted.probes,
            "raw": raw,
            "raw_flags": flags,
            "code": codes,
            "code_flags": code_flags,
        }
