"""Whatever MNE reads or holds, and SpikeInterface's recordings."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from neuroadc.base.errors import InputError
from neuroadc.base.extras import require
from neuroadc.recordings.libraries.guard import fetched, guarded
from neuroadc.recordings.libraries.segments import Segments
from neuroadc.recordings.source import Blocks, Reading, Signal, Source, cut_short, printable
from neuroadc.result import Event

_ELECTRODES = ("eeg", "ecog", "seeg", "dbs", "eog", "emg", "ecg")
_FIFF_VOLT = 107
#: The warnings that mean lost or doubtful samples. Most others are about names and positions.
_SERIOUS = re.compile(r"truncat|incomplete|invalid tag|does not match the file size|corrupt", re.I)


def open_mne(path: Path, how: Reading) -> Source:
    mne = require("mne", "formats", str(path))
    with guarded(path, "MNE") as caught, mne.use_log_level("warning"):
        source = from_raw(path, raw := mne.io.read_raw(path, preload=False))
    said = [printable(str(warning.message))[:300] for warning in caught]
    notes = [f"MNE: {text}" for text in said if _SERIOUS.search(text)]
    data = Path(raw.filenames[0] or path)
    # MNE takes the length of BrainVision's binary data from its size, in silence.
    if (
        path.suffix == ".vhdr"
        and b"=BINARY" in path.read_bytes()
        and data.stat().st_size % raw.n_times
    ):
        notes.append(cut_short(data, "its last sample is not whole"))
    return replace(source, notes=tuple(notes))


def from_raw(path: Path, raw: Any) -> Source:
    rate, samples, kinds = float(raw.info["sfreq"]), int(raw.n_times), raw.get_channel_types()
    electrodes = any(kind in _ELECTRODES for kind in kinds)
    signals = []
    for channel, kind in zip(raw.info["chs"], kinds, strict=True):
        data = kind in _ELECTRODES if electrodes else kind != "stim"
        volts = channel["unit"] == _FIFF_VOLT and kind != "stim"
        aside = "" if data else f"of the type {kind}"
        signals.append(Signal(channel["ch_name"], samples, rate, "V" * volts, aside=aside))

    def read(chosen: Sequence[int], first: int) -> Blocks:
        def fetch(start: int, stop: int) -> Any:
            return raw.get_data(list(chosen), start, stop, verbose="error").T

        return fetched(path, "MNE", fetch, first, samples, len(signals))

    marks, date = raw.annotations, raw.info["meas_date"]
    events = [
        Event(float(onset - raw.first_time), float(duration), str(text))
        for onset, duration, text in zip(
            marks.onset, marks.duration, marks.description, strict=True
        )
    ]
    start = date and date + timedelta(seconds=raw.first_time)
    return Source(signals, read, start=start, events=lambda: events)


def from_spikeinterface(path: Path, recording: Any) -> Source:
    names, rate = list(recording.get_channel_ids()), float(recording.get_sampling_frequency())
    gains, offsets = recording.get_channel_gains(), recording.get_channel_offsets()
    unit = "" if gains is None else "uV"
    gains = np.ones(len(names)) if gains is None else np.asarray(gains, np.float64)
    offsets = np.zeros(len(names)) if offsets is None else np.asarray(offsets, np.float64)
    sizes = [recording.get_num_samples(n) for n in range(recording.get_num_segments())]
    segments = Segments(sizes, [0.0] * len(sizes), rate)

    def read(chosen: Sequence[int], first: int) -> Blocks:
        def fetch(segment: int, start: int, stop: int) -> Any:
            ids = [names[index] for index in chosen]
            traces = recording.get_traces(
                segment_index=segment, start_frame=start, end_frame=stop, channel_ids=ids
            )
            return traces * gains[list(chosen)] + offsets[list(chosen)]

        return segments.read(path, "SpikeInterface", fetch, first, len(names))

    signals = [Signal(str(name), sum(sizes), rate, unit, parts=segments.parts) for name in names]
    return Source(signals, read, step="count")


def from_object(thing: Any) -> tuple[Path, Source]:
    """A name for messages, and the source, of a recording that a library has opened."""
    name = Path(type(thing).__name__)
    if hasattr(thing, "get_traces"):
        return name, from_spikeinterface(name, thing)
    if hasattr(thing, "n_times") and hasattr(thing, "annotations"):
        return name, from_raw(name, thing)
    raise InputError(
        f"a recording is a path, an MNE Raw or a SpikeInterface recording, not a {name}; for "
        "samples in memory use neuroadc.array"
    )
