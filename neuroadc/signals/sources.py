"""What goes into a run: tones, a recording, an array or a scene. None depends on a design."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from neuroadc.base.errors import InputError
from neuroadc.base.files import text_encoding
from neuroadc.base.units import format_quantity, parse_quantity
from neuroadc.result import Event
from neuroadc.signals.scenes import SCENES, Scene, with_settings
from neuroadc.signals.stimulation import Artifact, Stimulation

Quantity = float | str


@dataclass(frozen=True)
class Samples:
    """Sampled volts, from a file or from memory."""

    rate: float
    count: int
    labels: tuple[str, ...]
    #: Gives the samples from the start, as blocks of samples × channels.
    blocks: Callable[[], Iterable[NDArray[np.float64]]]
    notes: tuple[str, ...] = ()
    #: When the first was taken, and their annotations.
    start: datetime | None = None
    events: tuple[Event, ...] = ()


@dataclass(frozen=True)
class Source:
    """An input signal. Make one with `tone`, `recording`, `array` or `scene`."""

    _name: str = ""
    _waveform: Samples | Scene | None = None
    #: Each a frequency and an amplitude.
    _tones: tuple[tuple[float, float], ...] = ()
    _common_mode: tuple[float, float] | None = None
    _offset: float = 0.0
    _duration: float | None = None
    _triggers: tuple[float, ...] | None = None
    _stimulation: Stimulation | None = None
    _loop: float | None = None

    def with_tone(self, frequency: Quantity, amplitude: Quantity) -> "Source":
        """This signal plus a sine."""
        return replace(self, _tones=(*self._tones, _sine(frequency, amplitude)))

    def with_common_mode(self, frequency: Quantity, amplitude: Quantity) -> "Source":
        """This signal with a sine on both electrodes."""
        return replace(self, _common_mode=_sine(frequency, amplitude))

    def with_offset(self, offset: Quantity) -> "Source":
        """This signal on an electrode offset, which replaces any that it had."""
        volts = parse_quantity(offset, "V")
        if isinstance(self._waveform, Scene):
            return replace(self, _waveform=replace(self._waveform, offset=volts))
        return replace(self, _offset=volts)

    def with_duration(self, duration: Quantity) -> "Source":
        """This signal, for this long. A recording can only be shortened."""
        seconds = parse_quantity(duration, "s")
        if seconds <= 0:
            raise InputError(f"the duration must be above zero, not {duration}")
        return replace(self, _duration=seconds)

    def with_triggers(self, times: ArrayLike) -> "Source":
        """This signal with the times at which pulses begin, for `cancel_trigger`."""
        seconds = np.sort(np.asarray(times, dtype=np.float64).ravel())
        if not len(seconds) or not np.isfinite(seconds).all():
            raise InputError("triggers must be one or more finite times, in seconds")
        return replace(self, _triggers=tuple(seconds.tolist()))

    def with_stimulation(
        self, times: ArrayLike | None = None, *, pin: bool = False, **artifact: Any
    ) -> "Source":
        """This signal plus an artifact for each pulse. See docs/realtime.md for its settings.

        Pulses begin at `times`; or with `pin` at the edges on a board's `stimulate` pin; or else
        when `Stream.stimulate` is called.
        """
        seconds = None
        if times is not None:
            seconds = tuple(np.sort(np.asarray(times, dtype=np.float64).ravel()).tolist())
            if pin or not np.isfinite(seconds).all():
                raise InputError("pulses come either at finite times, in seconds, or from the pin")
        shape = with_settings(Artifact(), artifact, "artifact")
        return replace(self, _stimulation=Stimulation(shape, seconds, pin))

    def with_loop(self, length: Quantity) -> "Source":
        """This signal's first `length`, over and over."""
        seconds = parse_quantity(length, "s")
        if seconds <= 0:
            raise InputError(f"a loop's length must be above zero, not {length}")
        return replace(self, _loop=seconds)

    def __str__(self) -> str:
        parts = [self._name] if self._name else []
        parts += [_describe(*sine) for sine in self._tones]
        if self._offset:
            parts.append(f"{format_quantity(self._offset, 'V')} offset")
        if self._common_mode:
            parts.append(f"common mode of {_describe(*self._common_mode)}")
        text = " + ".join(parts)
        if self._loop:
            text += f", in a loop of {format_quantity(self._loop, 's', 7)}"
        if self._stimulation:
            settings = vars(self._stimulation.artifact).items()
            text += f", stimulated with {', '.join(f'{key}={value}' for key, value in settings)}"
        return text


def tone(frequency: Quantity, amplitude: Quantity) -> Source:
    """A sine that starts at zero, rising. An amplitude of zero is a shorted input."""
    return Source().with_tone(frequency, amplitude)


def recording(
    path: str | os.PathLike[str] | Any,
    *,
    rate: Quantity | None = None,
    scale: Quantity | None = None,
    channels: Sequence[int | str] = (),
    dtype: str | None = None,
    file_channels: int | None = None,
    skip: Quantity = 0,
    radix: str | None = None,
    bits: str | None = None,
    signed: int | None = None,
    clock: str | None = None,
    times: str | None = None,
) -> Source:
    """The channels of a file, a recorder's folder, an MNE `Raw` or a SpikeInterface recording.

    `channels` are indices or labels. `rate` and `scale` (volts per file unit) are needed where the
    file does not state them. Time 0 is `skip` seconds into it. The other arguments are the flags of
    those names, which docs/files.md describes.
    """
    from neuroadc.recordings import open_recording

    file = open_recording(
        path,
        rate=None if rate is None else parse_quantity(rate, "Hz"),
        scale=None if scale is None else parse_quantity(scale, "V"),
        channels=channels,
        dtype=dtype,
        file_channels=file_channels,
        radix=radix,
        bits=bits,
        signed=signed,
        clock=clock,
        times=times,
    ).after(parse_quantity(skip, "s"))
    name = (file.path.name or file.path.resolve().name) + (
        f" from {file.onset:.6g} s" if file.onset else ""
    )
    return Source(
        name,
        Samples(
            file.rate, file.samples, file.labels, file.blocks, file.notes, file.start, file.events()
        ),
    )


def array(volts: ArrayLike, rate: Quantity) -> Source:
    """Samples in volts: one channel, or samples × channels."""
    values, hertz = np.array(volts, dtype=np.float64), parse_quantity(rate, "Hz")
    if values.ndim not in (1, 2) or not values.size or hertz <= 0:
        raise InputError(
            f"expected samples × channels at a rate above zero, not {values.shape} at {rate}"
        )
    values = values.reshape(len(values), -1)
    if values.shape[1] > len(values):
        raise InputError(
            f"expected samples × channels, and {values.shape} looks transposed; use .T"
        )
    if not np.isfinite(values).all():
        raise InputError(f"sample {np.argwhere(~np.isfinite(values))[0][0]} is NaN or infinite")

    def blocks() -> Iterator[NDArray[np.float64]]:
        return (values[n : n + 65536] for n in range(0, len(values), 65536))

    labels = tuple(str(index) for index in range(values.shape[1]))
    return Source("array", Samples(hertz, len(values), labels, blocks))


def scene(name: str = "stimulation", /, **settings: Any) -> Source:
    """A built-in signal: `stimulation`, `neural` or `step`. See docs/running.md for settings."""
    if name not in SCENES:
        raise InputError(f"there is no scene {name!r}; the scenes are {', '.join(SCENES)}")
    changes = "".join(f", {key}={value}" for key, value in settings.items())
    return Source(f"scene {name}{changes}", SCENES[name].changed(settings))


def read_times(path: Path) -> list[float]:
    """A text file's times in seconds: one on each line, perhaps under a heading."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    times = []
    for number, line in enumerate(
        content.decode(text_encoding(content), "replace").splitlines(), 1
    ):
        if line.strip() and not (number == 1 and line.strip()[0].isalpha()):
            try:
                times.append(parse_quantity(line, "s"))
            except InputError as error:
                raise InputError(f"{path}, line {number}: {error}") from None
    return times


def _sine(frequency: Quantity, amplitude: Quantity) -> tuple[float, float]:
    hertz = parse_quantity(frequency, "Hz")
    if hertz <= 0:
        raise InputError(f"a tone's frequency must be above zero, not {frequency}; DC is --offset")
    return hertz, parse_quantity(amplitude, "V")


def _describe(frequency: float, amplitude: float) -> str:
    return f"{format_quantity(amplitude, 'V')} at {format_quantity(frequency, 'Hz', 7)}"
