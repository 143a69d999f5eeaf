"""One channel of samples, checked, and cut down to the band in question."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from neuroadc.base.errors import InputError
from neuroadc.base.units import format_quantity, parse_quantity
from neuroadc.result import Result

Floats = NDArray[np.float64]
Data = Result | ArrayLike
Quantity = float | str
Band = tuple[Quantity, Quantity] | str

#: Cycles that a record must hold of a tone, and of a band's lower edge.
MIN_CYCLES = 4
#: How near to a whole number of cycles a record is coherent.
_COHERENT = 0.01
#: Frequency bins that a band must span.
MIN_BINS = 16

# The filter of `narrowed`: a Kaiser design with 200 dB of stop band from 7/8 of the new rate.
_OVERSAMPLING = 8
_TAPS_PER_PHASE = 20
_BETA = 21.0


class RecordTooShort(InputError):
    """The record cannot answer the question. `seconds` is the length that could."""

    def __init__(self, message: str, seconds: float = math.nan) -> None:
        super().__init__(message)
        self.seconds = seconds


@dataclass(frozen=True)
class Record:
    """Samples less their mean, which is `offset`."""

    samples: Floats
    offset: float
    rate: float
    #: The rate and length before `narrowed`, and the start-up time left out before that.
    source_rate: float
    duration: float
    settling: float = 0.0
    #: The design's full scale, as a peak, and its band, where they are known.
    full_scale: float | None = None
    design_band: tuple[float, float] | None = None

    @property
    def resolution(self) -> float:
        """The width of one frequency bin."""
        return self.rate / len(self.samples)

    def require(self, seconds: float, question: str) -> None:
        """Refuse `question` unless the record lasts `seconds`."""
        if self.duration >= seconds * (1 - 1e-9):
            return
        total = seconds + self.settling
        step = 10.0 ** (math.floor(math.log10(total)) - 2)
        total = math.ceil(total / step - 1e-9) * step
        start_up = f", with {seconds_text(self.settling)} of start-up" if self.settling else ""
        raise RecordTooShort(
            f"the record is too short for {question}: it must last at least {seconds_text(total)}"
            f" ({math.ceil(total * self.source_rate - 1e-6)} samples{start_up}), and it lasts"
            f" {seconds_text(self.duration + self.settling)}",
            total,
        )

    def require_tone(self, frequency: float) -> None:
        """Refuse a tone that cannot be told from DC, or from its image about half the rate."""
        room = min(frequency, self.source_rate - 2 * frequency)
        cycles = frequency * len(self.samples) / self.rate
        if room <= 1e-12 * self.source_rate:
            raise InputError(
                f"a tone that falls at {hertz(frequency)} has no amplitude that samples at"
                f" {hertz(self.source_rate)} can show; move it off DC and half the rate"
            )
        # The allowance lets a fitted frequency pass that is a hair under a whole cycle count.
        # Whole cycles are orthogonal to DC and to their image, so one is enough.
        coherent = abs(cycles - round(cycles)) < _COHERENT and self.duration * room > 0.9
        if self.duration * room < MIN_CYCLES - 0.1 and not coherent:
            self.require(MIN_CYCLES / room, f"a tone at {hertz(frequency)}")

    def alias(self, frequency: float) -> float:
        """Where `frequency` falls between 0 and half the source's rate."""
        return abs(frequency - self.source_rate * round(frequency / self.source_rate))

    def band(self, band: Band | None) -> tuple[float, float]:
        """The edges of `band`, checked against the record. 0 stands for all but DC.

        A design's own lower edge, if under 1% of the upper, becomes 0 in a record too short for it.
        """
        nyquist = self.source_rate / 2
        if band is None:
            low, high = self.design_band or (0.0, nyquist)
            high = min(high, nyquist)
            if low * self.duration < MIN_CYCLES and low <= high / 100:
                low = 0.0
        else:
            low, high = parse_band(band)
            if high > nyquist * (1 + 1e-9):
                raise InputError(
                    f"the band reaches {hertz(high)}, but samples at {hertz(self.source_rate)}"
                    f" hold nothing above {hertz(nyquist)}; lower the band, or check the rate"
                )
        self.require(
            max(MIN_BINS / (high - low), MIN_CYCLES / low if low else 0),
            f"the band from {hertz(low)} to {hertz(high)}",
        )
        return low, min(high, nyquist)

    def narrowed(self, highest: float) -> "Record":
        """The record at a lower rate, unchanged up to `highest` to one part in 10⁹."""
        ratio = int(min(self.rate / (_OVERSAMPLING * highest), len(self.samples) / 2048))
        if ratio < 2:
            return self
        length = ratio * _TAPS_PER_PHASE
        taps = np.sinc((np.arange(length) - (length - 1) / 2) / ratio) * np.kaiser(length, _BETA)
        rows = self.samples[: len(self.samples) // ratio * ratio].reshape(-1, ratio)
        parts = (taps / taps.sum()).reshape(-1, ratio) @ rows.T
        count = len(rows) - _TAPS_PER_PHASE + 1
        samples = np.sum([part[k : k + count] for k, part in enumerate(parts)], axis=0)
        return replace(self, samples=samples, rate=self.rate / ratio)


def hertz(frequency: float) -> str:
    """A frequency for a message."""
    return format_quantity(frequency, "Hz")


def seconds_text(seconds: float) -> str:
    """A time for a message; never in kiloseconds."""
    return format_quantity(seconds, "s") if seconds < 1000 else f"{seconds:.0f} s"


def positive(value: Quantity, unit: str, what: str) -> float:
    """`value` in `unit`, which must be above zero."""
    number = parse_quantity(value, unit)
    if number <= 0:
        raise InputError(f"{what} must be above zero, not {value!r}")
    return number


def parse_band(band: Band) -> tuple[float, float]:
    """A pair of frequencies, or `"LO:HI"`, in Hz."""
    edges = band.split(":") if isinstance(band, str) else band
    if not hasattr(edges, "__len__") or len(edges) != 2:
        raise InputError(f"{band!r} is not a band; give both edges, like 300Hz:10kHz")
    low, high = (parse_quantity(edge, "Hz") for edge in edges)
    if not 0 <= low < high:
        raise InputError(f"the band {band!r} must rise from zero or more, like 300Hz:10kHz")
    return low, high


def column(data: Data, channel: int | str) -> NDArray[np.generic]:
    """One channel: of a `Result`, its codes after the start-up transient."""
    if isinstance(data, Result):
        labels = data.info.labels
        table = data.codes[math.ceil(data.info.settling * data.rate - 1e-9) :]
    else:
        labels = ()
        try:
            table = np.asarray(data)
        except ValueError:
            table = np.asarray(None)
        if table.dtype.kind not in "biuf" or table.ndim not in (1, 2):
            raise InputError("give a Result, or real numbers as samples or samples × channels")
        if table.ndim == 2 and table.shape[1] > table.shape[0] > 0:
            raise InputError(
                f"the array has {table.shape[0]} samples of {table.shape[1]} channels;"
                " transpose it to samples × channels"
            )
    if table.ndim == 1:
        table = table[:, None]
    index = labels.index(channel) if channel in labels else channel
    if not isinstance(index, int | np.integer) or not 0 <= index < table.shape[1]:
        raise InputError(f"there is no channel {channel!r}; choose 0 to {table.shape[1] - 1}")
    values = table[:, index]
    if values.dtype.kind == "f" and not (finite := np.abs(values) < np.float64(1e100)).all():
        first = int(np.argmin(finite))
        raise InputError(f"sample {first} is {values[first]}; measure a stretch that has no gaps")
    return values


def load(data: Data, rate: Quantity | None, channel: int | str) -> Record:
    """`channel` of `data` as a `Record`, in volts if `data` is a `Result`."""
    samples = column(data, channel).astype(np.float64)
    if rate is None and isinstance(data, Result):
        rate = data.rate
    if rate is None:
        raise InputError("the samples' rate is not known; give it, like 20kHz")
    hz = positive(rate, "Hz", "the rate")
    offset = float(samples.mean()) if len(samples) else 0.0
    samples -= offset
    record = Record(samples, offset, hz, hz, len(samples) / hz)
    if not isinstance(data, Result):
        return record
    info = data.info
    if not math.isclose(hz, info.rate, rel_tol=1e-9):
        raise InputError(f"the result's rate is {hertz(info.rate)}; leave out {hertz(hz)}")
    samples *= info.lsb
    dropped = math.ceil(info.settling * hz - 1e-9)
    return replace(
        record,
        offset=offset * info.lsb,
        duration=(len(data.codes) - dropped) / hz,
        settling=dropped / hz,
        full_scale=info.full_scale,
        design_band=info.band,
    )
