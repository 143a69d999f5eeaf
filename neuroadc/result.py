"""What a run gives: codes, and all that is needed to read and to repeat them."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from neuroadc import __version__
from neuroadc.analog_models.flags import OVERLOAD, SATURATED, UNSURE
from neuroadc.base.extras import require

if TYPE_CHECKING:
    from neuroadc.frontends.design import Design

__all__ = ["OVERLOAD", "SATURATED", "UNSURE", "Block", "Event", "Result", "RunInfo", "Slip"]


class Event(NamedTuple):
    """An annotation of the input. Seconds count from the input's first sample."""

    onset: float
    duration: float
    text: str


@dataclass(frozen=True, kw_only=True)
class RunInfo:
    """Everything about a run but its samples. Known before the first sample."""

    #: The design's name, and the whole design as TOML.
    name: str
    design: str
    seed: int
    engine: str
    #: The input, in words.
    source: str
    #: True for modulator-rate codes, False for decimated ones.
    raw: bool
    #: Samples per second.
    rate: float
    #: Codes are signed integers of this width.
    bits: int
    #: Input-referred volts per code.
    lsb: float
    #: The largest input that the design converts, in volts peak.
    full_scale: float
    #: Sample `k` shows the input at time `k / rate - latency`.
    latency: float
    #: Seconds of start-up transient, which measurements leave out.
    settling: float
    #: The design's signal band in Hz.
    band: tuple[float, float]
    #: One for each channel.
    labels: tuple[str, ...]
    #: The release of neuroadc that made it.
    version: str = __version__
    #: When the input's first sample was taken, and its annotations, if its file says.
    start: datetime | None = None
    events: tuple[Event, ...] = ()


class Slip(NamedTuple):
    """A place at which a paced run fell behind real time. No sample is lost there."""

    #: The first sample that came late.
    sample: int
    #: The time that was lost; None on a board, which does not measure it.
    seconds: float | None


@dataclass(frozen=True)
class Block:
    """Consecutive output samples. Both arrays are samples × channels."""

    codes: NDArray[np.int32]
    #: `SATURATED`: an analog state hit its swing. `OVERLOAD`: the input was out of range.
    #: `UNSURE`: the canceller may have left an artifact, or made one.
    flags: NDArray[np.uint8]
    #: From a `Stream`: the number of its first sample, its slips, and the times at which the
    #: pulses begin that were fired during it.
    start: int = 0
    slips: tuple[Slip, ...] = ()
    stimulations: tuple[float, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Result:
    """A whole run in memory."""

    info: RunInfo
    codes: NDArray[np.int32]
    flags: NDArray[np.uint8]
    #: False if a fault or an interruption ended the run early.
    complete: bool = True
    #: What the run assumed, limited or left out, in sentences.
    notes: tuple[str, ...] = ()
    #: When the pulses of `Source.with_stimulation` began. Files do not keep these.
    stimulations: tuple[float, ...] = ()

    @property
    def design(self) -> "Design":
        """The design that made it."""
        from neuroadc.frontends.design import parse_design

        return parse_design(self.info.design, self.info.name)

    @property
    def rate(self) -> float:
        """Samples per second."""
        return self.info.rate

    @property
    def volts(self) -> NDArray[np.float64]:
        """The codes as input-referred volts, samples × channels."""
        return self.codes * np.float64(self.info.lsb)

    @property
    def times(self) -> NDArray[np.float64]:
        """The input's time, in seconds, that each sample shows."""
        return np.arange(len(self.codes)) / self.info.rate - self.info.latency

    def to_mne(self, channel_type: str = "eeg") -> Any:
        """An MNE `Raw` in volts. Events move by the latency, onto the samples that show them."""
        mne, info = require("mne", "formats", "a Raw"), self.info
        about = mne.create_info(list(info.labels), info.rate, channel_type, verbose="error")
        raw = mne.io.RawArray(self.volts.T, about, verbose="error")
        if info.start:  # MNE takes a time with no zone as UTC when it reads a file, too
            raw.set_meas_date(info.start.replace(tzinfo=info.start.tzinfo or UTC).astimezone(UTC))
        if info.events:
            onsets, durations, texts = zip(*info.events, strict=True)
            marks = mne.Annotations(np.add(onsets, info.latency), durations, texts)
            raw.set_annotations(marks, emit_warning=False)
        return raw

    @property
    def overloads(self) -> int:
        """Samples taken while the input was out of range."""
        return int(np.count_nonzero(self.flags & OVERLOAD))

    @property
    def saturations(self) -> int:
        """Samples taken while an analog state hit its swing."""
        return int(np.count_nonzero(self.flags & SATURATED))

    @property
    def unsure(self) -> int:
        """Samples in which the canceller may have left an artifact, or made one."""
        return int(np.count_nonzero(self.flags & UNSURE))
