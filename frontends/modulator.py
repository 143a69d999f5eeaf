"""A design's closed loop in software, from the input samples to the raw codes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from neuroadc.analog_models.compiler.loop import Sample
from neuroadc.analog_models.compiler.machine_code import Kernel
from neuroadc.base.errors import DesignError
from neuroadc.hdl.words import Word, leaf, wrap

#: The first raw code must be out within this many samples.
_MOST_LAG = 256


class Converted(NamedTuple):
    """One raw code and its flags for each input sample. Both are samples × lanes."""

    raw: NDArray[np.int64]
    flags: NDArray[np.uint8]
    #: Of the first lane: each probe's value, each time that it was read.
    probes: dict[str, NDArray[np.int64]]


class LoopKernel:
    """The machine code of `sample`, for `lanes` dies at once."""

    def __init__(self, sample: Sample, inputs: Sequence[Word], lanes: int) -> None:
        self.probes = {name: len(pairs) for name, pairs in sample.probes.items()}
        # The first two registers count the raw codes and the inputs.
        codes, takes = leaf("codes", 64, True), leaf("takes", 64, True)
        registers = {
            codes: (0, wrap(codes + sample.codes, 64, True)),
            takes: (0, wrap(takes + sample.takes, 64, True)),
            **sample.registers,
        }
        probed = [word for pairs in sample.probes.values() for pair in pairs for word in pair]
        self.dtypes = [np.int64, np.uint8, *(np.float64 if w.real else np.int64 for w in probed)]
        outputs = list(zip([sample.raw, sample.flags, *probed], self.dtypes, strict=True))
        self.inputs, self.lanes = len(inputs), lanes
        self.code = Kernel(registers, sample.stores, inputs, outputs, lanes)


class Modulator:
    """Runs one die in each lane. It keeps their state, so block size changes nothing.

    A back-end may give each raw code a few samples late. Those of a block's end are then found by
    running on, with no input, from a copy of the state.
    """

    def __init__(self, kernel: LoopKernel, dies: Sequence[Any]) -> None:
        self._kernel, self._memory = kernel, kernel.code.start(dies)
        self._silence = np.zeros((kernel.inputs, _MOST_LAG, kernel.lanes), np.int32)
        self._samples, self._lag, self._foreseen = 0, 0, np.empty((0, kernel.lanes), np.int64)
        trial, scratch = kernel.code.copy(self._memory), self._arrays(1)
        for self._lag in range(_MOST_LAG):
            kernel.code.run(trial, 1, *self._silence, *scratch)
            if trial[0][0, 0]:
                break

    def process(self, inputs: NDArray[np.int32]) -> Converted:
        """Convert `inputs`, which are inputs × samples × lanes."""
        code, count, lag = self._kernel.code, inputs.shape[1], self._lag
        raw, flags, *probed = outputs = self._arrays(count + lag)
        code.run(self._memory, count, *inputs, *outputs)
        last = code.copy(self._memory) if lag else self._memory
        code.run(last, lag, *self._silence, *(array[count:] for array in outputs))
        if (raw[: len(self._foreseen)] != self._foreseen)[max(lag - self._samples, 0) :].any():
            raise DesignError("the back-end must give a raw code for every sample, from the first")
        self._samples, self._foreseen = self._samples + count, raw[count:].copy()
        codes, takes = last[0][:2]
        if (codes != self._samples).any() or (takes != self._samples + lag).any():
            raise DesignError(
                f"in {self._samples + lag} samples the circuit took its input {takes[0]} times, "
                f"and `raw_valid` was high {codes[0]} times; each must come once in a sample. "
                "Check the back-end's clocks for a sample"
            )
        return Converted(raw[lag:], flags[lag:], self._traces([a[:count, 0] for a in probed]))

    def _arrays(self, count: int) -> list[NDArray[Any]]:
        return [np.empty((count, self._kernel.lanes), dtype) for dtype in self._kernel.dtypes]

    def _traces(self, columns: list[NDArray[np.int64]]) -> dict[str, NDArray[np.int64]]:
        traces = {}
        for name, clocks in self._kernel.probes.items():
            own, columns = np.transpose(columns[: 2 * clocks]), columns[2 * clocks :]
            traces[name] = own[:, 1::2][own[:, ::2] != 0] if clocks else np.empty(0, np.int64)
        return traces
