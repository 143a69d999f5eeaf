"""A design's closed loop in software, from the stimulus words to the raw codes or a CIC's."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from neuroadc.analog_models.compiler.loop import Sample
from neuroadc.analog_models.compiler.machine_code import Kernel
from neuroadc.analog_models.fixed import INPUT_BITS, USED_BITS
from neuroadc.analog_models.interpolator import Differences, interpolated
from neuroadc.base.errors import DesignError
from neuroadc.hdl.cic import Cic
from neuroadc.hdl.words import Word, as_word, choose, counted_on, leaf, rewritten, wrap

#: The first raw code must be out within this many samples.
_MOST_LAG = 256
#: The first registers count the raw codes, the inputs, and the samples within the CIC's ratio.
_CODES, _TAKES, _PHASE = range(3)
_COUNT_BITS = 32

_Registers = dict[Word, tuple[int, Word]]


class Form(NamedTuple):
    """What a kernel is made for."""

    interpolation: int
    #: The filter that the raw codes go through, within the kernel.
    cic: Cic | None = None
    lanes: int = 1
    #: In floating point, and not in integers.
    exact: bool = False
    traced: bool = False


class Converted(NamedTuple):
    """Codes, and the flags of the samples that each stands for. Both are samples × lanes."""

    codes: NDArray[np.integer]
    flags: NDArray[np.uint8]
    #: Of the first lane: each probe's value, each time that it was read.
    probes: dict[str, NDArray[np.int64]]


def _counter(registers: _Registers, period: int) -> Word:
    """Add a counter of samples, and give whether it is at the last of its `period`."""
    count = Word("leaf", (), "phase", 0, max(period - 1, 1))
    registers[count] = 0, counted_on(count)
    return count.equals(period - 1) if period > 1 else as_word(1)


def _dtype(word: Word) -> type:
    return (
        np.float64 if word.real else np.int32 if word.bits + (not word.signed) <= 32 else np.int64
    )


class LoopKernel:
    """Machine code for the interpolators, `sample` and the CIC's integrators; and its combs."""

    def __init__(self, sample: Sample, inputs: Sequence[Word], form: Form) -> None:
        assert not (form.traced and form.cic)
        self.form, self.inputs, self.ratio = form, len(inputs), form.cic.ratio if form.cic else 1
        counts = leaf("codes", _COUNT_BITS), leaf("takes", _COUNT_BITS)
        registers: _Registers = {
            count: (0, wrap(count + more, _COUNT_BITS))
            for count, more in zip(counts, (sample.codes, sample.takes), strict=True)
        }
        given, taken = _counter(registers, self.ratio), _counter(registers, form.interpolation)
        rows, done = [leaf("row", 32, True) for _ in inputs], {}
        for word, row, bits in zip(inputs, rows, USED_BITS, strict=False):
            own, value = interpolated(row, form.interpolation, bits)
            registers |= own
            done[word] = value << INPUT_BITS - bits

        def fed(word: Word) -> Word:
            return rewritten(word, lambda same: same, done)

        registers |= sample.registers
        code, flags, self.combs = sample.raw, sample.flags, None
        if form.cic:
            integrators, code = form.cic._integrated(choose(sample.codes, code, 0))
            so_far = leaf("flags", 8)
            flags |= so_far
            registers |= {**integrators, so_far: (0, choose(given, 0, flags))}
            total = leaf("total", code.bits, True)
            combs, combed = form.cic._combed(total)
            self.combs = Kernel(combs, [], [total], [(combed, _dtype(combed))], form.lanes)
            self.combed = _dtype(combed)
        probes = {"stimulus": [(as_word(1), inputs[0])], **sample.probes} if form.traced else {}
        self.probes = {name: len(pairs) for name, pairs in probes.items()}
        probed = [word for pairs in probes.values() for pair in pairs for word in pair]
        self.dtypes = [
            _dtype(code),
            np.uint8,
            *(np.float64 if w.real else np.int64 for w in probed),
        ]
        self.code = Kernel(
            {word: (first, fed(following)) for word, (first, following) in registers.items()},
            [(ram, fed(when), fed(at), fed(value)) for ram, when, at, value in sample.stores],
            rows,
            list(zip(map(fed, [code, flags, *probed]), self.dtypes, strict=True)),
            form.lanes,
            taken=taken,
            given=given,
        )


class Modulator:
    """Runs one die in each lane. It keeps their state, so block size changes nothing.

    A back-end may give each raw code a few samples late. Those of a block's end are then found by
    running on, with no input, from a copy of the state.
    """

    def __init__(self, kernel: LoopKernel, dies: Sequence[Any]) -> None:
        self._kernel, self._memory, form = kernel, kernel.code.start(dies), kernel.form
        self._combs = kernel.combs.start(dies) if kernel.combs else []
        self._rows = [Differences(form.interpolation, form.lanes) for _ in range(kernel.inputs)]
        self._silence = np.zeros((kernel.inputs, _MOST_LAG, form.lanes), np.int32)
        self._samples, self._lag, self._foreseen = 0, 0, self._arrays(0)[0]
        trial, scratch = kernel.code.copy(self._memory), self._arrays(1)
        for self._lag in range(_MOST_LAG):
            kernel.code.run(trial, 1, *self._silence, *scratch)
            if trial[0][_CODES, 0]:
                break
        # The CIC counts from the first raw code, so the samples before that fill whole rows.
        self._memory[0][_PHASE] = -self._lag % kernel.ratio

    def process(self, words: NDArray[np.int32]) -> Converted:
        """Convert `words`, which are samples × lanes × inputs."""
        kernel, code, lag, ratio = self._kernel, self._kernel.code, self._lag, self._kernel.ratio
        inputs = [
            rows.process(words[..., index] >> INPUT_BITS - USED_BITS[index])
            for index, rows in enumerate(self._rows)
        ]
        count = len(words) * kernel.form.interpolation
        before, self._samples = self._samples, self._samples + count
        # The rows, from this block's first: those known already, those of its own, and all.
        first = (before - lag) // ratio
        known, own, end = (n // ratio - first for n in (before, self._samples - lag, self._samples))
        codes, flags, *probed = outputs = self._arrays(end + 1)
        code.run(self._memory, count, *inputs, *outputs)
        last = code.copy(self._memory) if lag else self._memory
        code.run(last, lag, *self._silence, *(array[own:] for array in outputs))
        if (codes[: len(self._foreseen)] != self._foreseen)[max(-first, 0) :].any():
            raise DesignError("the back-end must give a raw code for every sample, from the first")
        self._foreseen = codes[own:end].copy()
        self._check(last[0][_CODES], last[0][_TAKES])
        codes = codes[known:end]
        if kernel.combs:
            totals, codes = codes, np.empty(codes.shape, kernel.combed)
            kernel.combs.run(self._combs, len(totals), totals, codes)
        return Converted(codes, flags[known:end], self._traces([a[:count, 0] for a in probed]))

    def _check(self, codes: NDArray[np.int64], takes: NDArray[np.int64]) -> None:
        samples = self._samples + self._lag
        if (np.r_[codes - self._samples, takes - samples] % (1 << _COUNT_BITS)).any():
            raise DesignError(
                f"in {samples} samples the circuit took its input {takes[0]} times, "
                f"and `raw_valid` was high {codes[0]} times; each must come once in a sample. "
                "Check the back-end's clocks for a sample"
            )

    def _arrays(self, count: int) -> list[NDArray[Any]]:
        return [np.empty((count, self._kernel.form.lanes), dtype) for dtype in self._kernel.dtypes]

    def _traces(self, columns: list[NDArray[np.int64]]) -> dict[str, NDArray[np.int64]]:
        traces = {}
        for name, clocks in self._kernel.probes.items():
            own, columns = np.transpose(columns[: 2 * clocks]), columns[2 * clocks :]
            traces[name] = own[:, 1::2][own[:, ::2] != 0] if clocks else np.empty(0, np.int64)
        return traces
