"""Paced runs on the model, against the wall clock. They need an idle machine."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import neuroadc

_SECONDS = 60


def measure() -> Iterator[dict[str, Any]]:
    """A minute for each, with a pulse after every twentieth block."""
    for preset, channels in (("delta-delta-sigma", 1), ("tracking-ecog", 16)):
        design = neuroadc.load_design(preset).replace(channels=channels)
        source = neuroadc.scene("neural").with_duration(_SECONDS).with_stimulation()
        offsets = []
        with neuroadc.Stream(design, source, realtime=True) as stream:
            for number, block in enumerate(stream):
                end = (block.start + len(block.codes)) / stream.info.rate
                offsets.append(time.perf_counter() - end)
                if number % 20 == 0:
                    stream.stimulate()
        late = np.array(offsets) - min(offsets)
        error = abs(offsets[-1] - offsets[0]) / _SECONDS
        yield {
            "name": f"{_SECONDS} s of {preset}, {channels} channel(s)",
            "length_error_percent": 100 * error,
            "median_late_ms": 1e3 * float(np.median(late)),
            "latest_ms": 1e3 * float(late.max()),
            "slips": stream.summary()["slips"],
            "ok": bool(error <= 0.002 and late.max() <= 0.02),
        }
