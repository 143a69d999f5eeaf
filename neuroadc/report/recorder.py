"""Keeping what a report needs of a run, in memory that does not grow with the run."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from neuroadc.base.errors import InputError
from neuroadc.report.summaries import Clip, Envelope, Floats, Highlight, Histogram
from neuroadc.result import OVERLOAD, SATURATED, Block, Result, RunInfo

# The stretch kept at full resolution: samples of one channel, and of all together.
_STRETCH, _STRETCH_TOTAL = 1 << 20, 1 << 22
# Longer blocks are taken in pieces of this many samples.
_PIECE = 1 << 16


class RunRecorder:
    """Watches a run's input and output go by, for `write_run_report` and `write_run_plot`.

    Give each stretch of input before the output that it causes. The input is optional, starts at
    time 0, and has either one channel or as many as the output.
    """

    def __init__(self, info: RunInfo) -> None:
        self.info = info
        #: Set this to the DAC's selects, elements × modulator samples, to have them shown.
        self.element_usage: NDArray[np.bool_] | None = None
        #: Set this to a function from frequencies to V²/Hz, to have the NTF's noise drawn.
        self.shaped_noise: Callable[[Floats], Floats | None] = lambda frequencies: None
        #: Set this to False if the run ended early.
        self.complete = True
        #: Set this to the run's notes, to have them shown.
        self.notes: list[str] = []
        channels = len(info.labels)
        self.input: Envelope | None = None
        self.input_rate = info.rate
        self.output = Envelope(channels)
        #: Where each flag was raised, on the bins of `output`.
        self.flagged = {OVERLOAD: Envelope(channels), SATURATED: Envelope(channels)}
        #: Of the codes after the start-up transient.
        self.histograms = [Histogram() for _ in range(channels)]
        self._skip = math.ceil(info.settling * info.rate - 1e-9)
        self._stretch = np.zeros((min(_STRETCH, _STRETCH_TOTAL // channels), channels), np.int32)
        self._hop = max(2e-3, 12 / info.band[1], 16 / info.rate)
        self._input_event: Highlight | None = None
        self._output_event = Highlight(channels, round(self._hop * info.rate), self._skip)
        self._recent = self._response = Clip(0, np.zeros((0, channels)))

    def add_input(self, volts: ArrayLike, rate: float) -> None:
        """The next input samples, as samples × channels."""
        samples = np.asarray(volts, dtype=np.float64)
        samples = samples[:, None] if samples.ndim == 1 else samples
        if samples.ndim != 2 or samples.shape[1] not in (1, self.output.channels):
            raise InputError(f"give the input as samples × 1 or × {self.output.channels} channels")
        if self.input is None or self._input_event is None:
            self.input, self.input_rate = Envelope(samples.shape[1]), rate
            hop, skip = max(round(self._hop * rate), 1), math.ceil(self.info.settling * rate)
            self._input_event = Highlight(samples.shape[1], hop, skip)
        if rate != self.input_rate:
            raise InputError(f"the input's rate changed from {self.input_rate} to {rate} Hz")
        for start in range(0, len(samples), _PIECE):
            self.input.add(samples[start : start + _PIECE])
            self._input_event.add(samples[start : start + _PIECE])

    def add_output(self, block: Block) -> None:
        """The next output samples."""
        for start in range(0, len(block.codes), _PIECE):
            codes, flags = block.codes[start : start + _PIECE], block.flags[start : start + _PIECE]
            settled = codes[max(self._skip - self.output.count, 0) :]
            room = self._stretch[max(self.output.count - self._skip, 0) :][: len(settled)]
            room[:] = settled[: len(room)]
            for channel, histogram in enumerate(self.histograms if len(settled) else ()):
                histogram.add(settled[:, channel])
            self.output.add(codes)
            for flag, places in self.flagged.items():
                places.add(flags & flag != 0)
            self._output_event.add(codes)
            recent = self._recent.extended(codes)
            if self._input_event is not None:
                self._response = self._response_to(self._input_event.best, recent)
            # An event in the input is known only some hops after it began.
            keep = math.ceil(8 * max(self._hop, 1 / self.input_rate) * self.info.rate)
            self._recent = recent.cut(recent.stop - keep, recent.stop)

    def _response_to(self, event: Clip, recent: Clip) -> Clip:
        """The output over the time of `event`, from what is kept of it and from `recent`."""
        start, stop = (
            max(math.ceil((index / self.input_rate + self.info.latency) * self.info.rate), 0)
            for index in (event.start, event.stop)
        )
        kept = self._response.cut(start, stop)
        if len(kept.samples) and kept.start == start and kept.stop >= min(recent.start, stop):
            return kept.extended(recent.cut(kept.stop, stop).samples)
        return recent.cut(start, stop)

    def event(self) -> tuple[Clip | None, Clip]:
        """The input in volts, and the output in codes, around the input's largest swing."""
        if self._input_event is not None:
            cause = self._input_event.read()
            effect = self._response_to(cause, self._recent)
            if len(effect.samples) > 1:
                return cause, effect
        return None, self._output_event.read()

    def stretch(self) -> Result:
        """The first codes after the start-up transient, at full resolution and without flags."""
        codes = self._stretch[: max(self.output.count - self._skip, 0)]
        latency = self.info.latency - self._skip / self.info.rate
        info = replace(self.info, settling=0.0, latency=latency)
        return Result(info=info, codes=codes, flags=np.zeros(codes.shape, np.uint8))

    def count(self, flag: int) -> int:
        """The samples, over all channels, that raised `flag`."""
        return round(self.flagged[flag].total)
