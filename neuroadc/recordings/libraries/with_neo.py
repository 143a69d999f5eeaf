"""The recorders' own formats, through neo's readers."""

import mmap
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from neuroadc.base.errors import InputError
from neuroadc.base.extras import require
from neuroadc.recordings.libraries.guard import guarded
from neuroadc.recordings.libraries.neo_readers import parsed
from neuroadc.recordings.libraries.segments import Segments
from neuroadc.recordings.source import Blocks, Reading, Signal, Source, across_groups
from neuroadc.result import Event

#: Streams, and channels, that are no electrode's.
_OTHER_STREAM = re.compile(r"sync|digital|auxiliary|supply|\bADC\b|_ADC|\bDC amp|stim|nidq", re.I)
_OTHER_CHANNEL = re.compile(r"(SY|XD|AUX|ainp)\d+|.*_AUX\d+")


def open_neo(name: str, path: Path, how: Reading) -> Source:
    """`name` is that of neo's reader, without `RawIO`."""
    require("neo.rawio", "formats", str(path))
    with guarded(path, "neo"):
        reader, notes = parsed(name, path)
        header = reader.header
        places = [
            (b, s) for b in range(reader.block_count()) for s in range(reader.segment_count(b))
        ]
        used = np.isin(header["signal_streams"]["id"], header["signal_channels"]["stream_id"])
        streams = [_Stream(path, reader, int(n), places) for n in np.flatnonzero(used)]
        signals = [signal for stream in streams for signal in stream.signals()]
        homes = [(stream, n) for stream in streams for n in range(len(stream.channels))]
        start = reader.raw_annotations["blocks"][0].get("rec_datetime")
    if not signals:
        raise InputError(f"{path} has no continuous signal, only spikes or events")
    if all(signal.aside for signal in signals):  # then they are what was meant
        signals = [signal for stream in streams for signal in stream.signals(sparing=True)]
    return Source(
        signals,
        across_groups(homes, _Stream.read),
        step="count",
        notes=tuple(notes),
        start=start if isinstance(start, datetime) else None,
        events=lambda: streams[0].events(),
    )


class _Stream:
    """Channels of one rate, over all of neo's blocks and segments."""

    def __init__(
        self, path: Path, reader: Any, index: int, places: Sequence[tuple[int, int]]
    ) -> None:
        self._path, self._reader, self._index, self._places = path, reader, index, places
        stream, channels = reader.header["signal_streams"][index], reader.header["signal_channels"]
        self._name, self.channels = (
            str(stream["name"]),
            channels[channels["stream_id"] == stream["id"]],
        )
        self._rate = float(self.channels["sampling_rate"][0])
        if not 0 < self._rate < np.inf:
            raise ValueError(f"its rate is {self._rate}")
        self._sizes = [int(reader.get_signal_size(*place, index)) for place in places]
        self._starts = [float(reader.get_signal_t_start(*place, index)) for place in places]
        self._segments = Segments(self._sizes, self._starts, self._rate)

    def signals(self, sparing: bool = False) -> Iterator[Signal]:
        for channel in self.channels:
            label = str(channel["name"])
            other = _OTHER_CHANNEL.fullmatch(label) or _OTHER_STREAM.search(self._name)
            digital = re.fullmatch(r"(SY|XD)\d+", label)
            yield Signal(
                label,
                sum(self._sizes),
                self._rate,
                "" if digital else str(channel["units"]),
                aside="no electrode" if other and not sparing else "",
                group=self._name,
                parts=self._segments.parts,
            )

    def read(self, chosen: list[int], first: int) -> Blocks:
        # Some readers take only a slice of the channels.
        some, maps = slice(min(chosen), max(chosen) + 1), list(_maps(vars(self._reader), 4))
        gains, offsets = self.channels["gain"][chosen], self.channels["offset"][chosen]

        def fetch(segment: int, start: int, stop: int) -> Any:
            place = self._places[segment]
            raw = self._reader.get_analogsignal_chunk(*place, start, stop, self._index, some)
            block = raw[:, np.subtract(chosen, some.start)] * gains + offsets
            for mapped in maps:  # or all that has been read would count as this process's memory
                with suppress(AttributeError, ValueError, OSError):
                    mapped.madvise(mmap.MADV_DONTNEED)
            return block

        return self._segments.read(self._path, "neo", fetch, first, len(self.channels))

    def events(self) -> list[Event]:
        reader, events = self._reader, []
        # Events are no reason to refuse the samples.
        with suppress(InputError), guarded(self._path, "neo"):
            for place, start, onset in zip(
                self._places, self._starts, self._segments.onsets, strict=True
            ):
                for index, channel in enumerate(reader.header["event_channels"]):
                    if _OTHER_CHANNEL.fullmatch(str(channel["name"])):  # found by reading it all
                        continue
                    stamps, lengths, labels = reader.get_event_timestamps(*place, index)
                    times = reader.rescale_event_timestamp(stamps, "float64", index) - start + onset
                    if lengths is None:
                        lengths = np.zeros(len(times))
                    else:
                        lengths = reader.rescale_epoch_duration(lengths, "float64", index)
                    for time, length, label in zip(times, lengths, labels, strict=True):
                        events.append(
                            Event(float(time), float(length), str(label) or str(channel["name"]))
                        )
        return events


def _maps(thing: Any, depth: int) -> Iterator[mmap.mmap]:
    """The read-only maps of files that a reader holds."""
    if (
        isinstance(thing, np.memmap)
        and thing.mode == "r"
        and (mapped := getattr(thing, "_mmap", None))
    ):
        yield mapped
    elif depth and isinstance(thing, dict | list):
        for item in thing.values() if isinstance(thing, dict) else thing:
            yield from _maps(item, depth - 1)
