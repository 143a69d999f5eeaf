"""Gathering what the report and the plot of a run show."""

from pathlib import Path

import numpy as np

from neuroadc.analog_models.ntf import Floats
from neuroadc.frontends.reference import ChannelModel
from neuroadc.hdl.decimator import Decimator
from neuroadc.report import RunRecorder, write_run_plot, write_run_report
from neuroadc.result import Block
from neuroadc.runs.stream import Stream, stimulus_of, watch_input

#: Modulator samples over which element usage is shown.
_USAGE_SAMPLES = 1 << 14


class RunPictures:
    """Watches `stream`'s input. Give it each output block, then `write`."""

    def __init__(self, stream: Stream) -> None:
        self.recorder, self._stream = RunRecorder(stream.info), stream
        self._emulated = not stimulus_of(stream).setup.frontend.on_pins
        if self._emulated:
            watch_input(stream, self.recorder.add_input)
            self.recorder.shaped_noise = self._shaped_noise

    def add(self, block: Block) -> None:
        """The next output."""
        self.recorder.add_output(block)

    def write(self, report: Path | None, plot: Path | None) -> None:
        """Write the page, the figure, or both."""
        if plot:
            write_run_plot(self.recorder, plot)
        if report:
            self.recorder.notes = self._stream.summary()["notes"]
            self._trace_elements()
            write_run_report(self.recorder, report)

    def _shaped_noise(self, frequencies: Floats) -> Floats | None:
        """As the decimator passes it, without what folds down."""
        setup = stimulus_of(self._stream).setup
        density = setup.frontend.shaped_noise(frequencies)
        if density is not None and isinstance(setup.decimator, Decimator):
            return density * setup.decimator.response(frequencies / setup.frontend.spec.rate) ** 2
        return density

    def _trace_elements(self) -> None:
        """No engine captures the selects, so the model replays the start of the run."""
        stimulus = stimulus_of(self._stream)
        setup = stimulus.setup
        if setup.frontend.spec.elements and self._emulated:
            words = next(stimulus.blocks(max(_USAGE_SAMPLES // setup.interpolation, 1)))
            selects = ChannelModel(setup).trace(words[:, 0])["select"]
            elements = np.arange(setup.frontend.spec.elements)
            self.recorder.element_usage = selects >> elements[:, None] & 1 == 1
