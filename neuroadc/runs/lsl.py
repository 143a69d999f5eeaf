"""Publishing a run on Lab Streaming Layer, as an amplifier would."""

import time
from typing import Any

import numpy as np

from neuroadc.base.errors import InputError
from neuroadc.base.extras import require
from neuroadc.result import Block, RunInfo

#: Seconds of samples kept for an inlet that is slow, and given to inlets to fetch the last ones.
_BUFFERED, _DRAIN = 60, 0.25


class Outlets:
    """The samples in microvolts as `name`, and pulses and slips as markers in `name-events`."""

    def __init__(self, name: str, info: RunInfo) -> None:
        if not name.strip():
            raise InputError("--lsl takes the stream's name, like --lsl neuroadc")
        pylsl = require("pylsl", "lsl", "--lsl")
        self._info, self._now = info, pylsl.local_clock
        # Either type holds the codes closely enough to tell each from the next.
        kind = "float32" if info.bits <= 22 else "double64"
        self._type = np.dtype(f"float{kind[-2:]}")
        samples = pylsl.StreamInfo(
            name, "EEG", len(info.labels), info.rate, kind, f"neuroadc {name}"
        )
        channels = samples.desc().append_child("channels")
        for label in info.labels:
            _describe(channels.append_child("channel"), label=label, unit="microvolts", type="EEG")
        _describe(
            samples.desc().append_child("acquisition"),
            manufacturer="neuroadc",
            model=info.name,
            precision=info.bits,
            compensated_lag=info.latency,
            microvolts_per_code=info.lsb * 1e6,
            seed=info.seed,
        )
        events = pylsl.StreamInfo(
            f"{name}-events",
            "Markers",
            1,
            pylsl.IRREGULAR_RATE,
            "string",
            f"neuroadc {name} events",
        )
        self._samples = pylsl.StreamOutlet(samples, max_buffered=_BUFFERED)
        self._events = pylsl.StreamOutlet(events)

    def push(self, block: Block, behind: float) -> None:
        """Publish `block`, which was due `behind` seconds ago. Stamps are the input's times."""
        info = self._info
        end = block.start + len(block.codes)
        origin = self._now() - behind - end / info.rate
        microvolts = np.ascontiguousarray(block.codes * (info.lsb * 1e6), dtype=self._type)
        self._samples.push_chunk(microvolts, origin + (end - 1) / info.rate - info.latency)
        for slip in block.slips:
            self._events.push_sample(["slip"], origin + slip.sample / info.rate - info.latency)
        for onset in block.stimulations:
            self._events.push_sample(["stimulation"], origin + onset)

    def close(self) -> None:
        """Withdraw both streams."""
        if self._samples.have_consumers():
            time.sleep(_DRAIN)
        del self._samples, self._events


def _describe(element: Any, **values: object) -> None:
    for key, value in values.items():
        element.append_child_value(key, str(value))
