"""The single-tone figures of IEEE 1241: SNDR, SNR, THD, SFDR and ENOB."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from neuroadc.base.errors import InputError
from neuroadc.measurement.analysis import RESOLVED, Analyser, Split
from neuroadc.measurement.record import Band, Data, Quantity, Record, hertz, load, positive

# The share of the band's power that a tone must hold to be found without being named.
_DOMINANT = 0.25


@dataclass(frozen=True, kw_only=True)
class Harmonic:
    """One harmonic that falls in the band."""

    order: int
    #: After aliasing, in Hz.
    frequency: float
    #: Peak.
    amplitude: float
    level_dbc: float


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """What `measure` found, in the samples' unit. With no tone, the tone's figures are None."""

    sndr_db: float | None = None
    snr_db: float | None = None
    sfdr_db: float | None = None
    #: In dBc, so negative. None if no harmonic falls in the band.
    thd_db: float | None = None
    #: (SNDR - 1.76) / 6.02, at the tone's own amplitude.
    enob: float | None = None
    #: IEEE 1241's ENOB, which is referred to full scale. None where that is unknown.
    enob_full_scale: float | None = None
    frequency: float | None = None
    #: Peak.
    amplitude: float | None = None
    amplitude_dbfs: float | None = None
    #: Where the largest spur lies, be it a harmonic or not.
    spur_frequency: float | None = None
    harmonics: tuple[Harmonic, ...] = ()
    dc: float
    #: In the band, without DC, the tone and its harmonics.
    noise_rms: float
    #: `noise_rms` over the root of the band's width, per √Hz.
    noise_density: float
    band: tuple[float, float]
    #: The window used, and the seconds of record measured.
    window: str
    duration: float

    def as_dict(self) -> dict[str, Any]:
        """The fields as strict JSON values."""
        harmonics = [asdict(harmonic) for harmonic in self.harmonics]
        return {**asdict(self), "band": list(self.band), "harmonics": harmonics}


def decibels(power: float, reference: float) -> float:
    """A power ratio, held within ±400 dB so that it is always finite."""
    least = max(power * 1e-40, reference * 1e-40, 1e-300)
    return 10 * math.log10(max(power, least) / max(reference, least))


def without_tone(
    record: Record, split: Split, band: tuple[float, float], noise: float
) -> Measurement:
    """The figures that need no tone, given the power of the `noise` in `band`."""
    return Measurement(
        dc=record.offset + split.fit.dc,
        noise_rms=math.sqrt(noise),
        noise_density=math.sqrt(noise / (band[1] - band[0])),
        band=band,
        window=split.window,
        duration=record.duration,
    )


def measure(
    data: Data,
    rate: Quantity | None = None,
    *,
    band: Band | None = None,
    channel: int | str = 0,
    tone: Quantity | None = None,
    window: str = "auto",
    harmonics: int = 10,
    full_scale: Quantity | None = None,
) -> Measurement:
    """Measure the tone and the noise in `band`.

    `data` is a `Result`, whose start-up transient is left out, or samples at `rate`. The tone is
    the line that dominates the band; name its frequency in `tone` to measure a weaker one.
    `harmonics` is the highest order that counts as distortion. `full_scale` is the peak of a
    full-scale sine; for a `Result` it defaults to the design's.
    """
    if not isinstance(harmonics, int | np.integer) or not 1 <= harmonics <= 100:
        raise InputError(f"harmonics is the highest order, from 1 to 100, not {harmonics!r}")
    record = load(data, rate, channel)
    scale = record.full_scale if full_scale is None else positive(full_scale, "V", "full scale")
    low, high = edges = record.band(band)
    analyser = Analyser(record := record.narrowed(high))
    frequency, free = _find_tone(analyser, edges, tone)
    lines = {} if frequency is None else _lines(analyser, frequency, harmonics, high)
    # A harmonic that aliasing has mirrored moves against the tone.
    slopes = [[n if n * lines[1] / record.source_rate % 1 < 0.5 else -n] for n in lines]
    split = analyser.split(list(lines.values()), edges, window, np.array(slopes), [0] * free)
    fit, rest = split.fit, analyser.noise(split, edges)

    places = [float(line) * record.rate for line in fit.frequencies]
    margin = record.resolution / 2
    counted = [k for k, f in enumerate(places) if k == 0 or low - margin <= f <= high + margin]
    # Each fitted sine took the noise under it along, and a fitted frequency half as much again.
    taken = [analyser.taken(split, places[k], edges) for k in counted]
    if free:
        taken[0] *= 1.5
    noise = rest + sum(taken)
    result = without_tone(record, split, edges, noise)
    powers, orders = fit.powers.tolist(), list(lines)
    if frequency is None or powers[0] == 0:
        return result

    signal, distortion = powers[0], sum(powers[k] for k in counted[1:])
    unwanted = max(rest + taken[0] + distortion, noise)
    spurs = [analyser.spur(split, edges), *((places[k], powers[k]) for k in counted[1:])]
    spur_frequency, spur = max(spurs, key=lambda line: line[1])
    sndr = decibels(signal, unwanted)
    dbfs = None if scale is None else decibels(signal, scale**2 / 2)
    return replace(
        result,
        sndr_db=sndr,
        snr_db=decibels(signal, noise),
        sfdr_db=decibels(signal, spur),
        thd_db=decibels(distortion, signal) if counted[1:] else None,
        enob=_bits(sndr),
        enob_full_scale=None if dbfs is None else _bits(sndr - dbfs),
        frequency=places[0],
        amplitude=math.sqrt(2 * signal),
        amplitude_dbfs=dbfs,
        spur_frequency=spur_frequency,
        harmonics=tuple(
            Harmonic(
                order=orders[k],
                frequency=places[k],
                amplitude=math.sqrt(2 * powers[k]),
                level_dbc=decibels(powers[k], signal),
            )
            for k in counted[1:]
        ),
    )


def _bits(sndr_db: float) -> float:
    return (sndr_db - 10 * math.log10(1.5)) / (20 * math.log10(2))


def _find_tone(
    analyser: Analyser, band: tuple[float, float], tone: Quantity | None
) -> tuple[float | None, bool]:
    """The tone's frequency, and whether the tone is strong enough for that to be fitted."""
    record = analyser.record
    density = analyser.survey()
    if tone is None:
        fit = analyser.locate(density, *band)
        if fit is None or fit.powers[0] < _DOMINANT * density.power(*band):
            return None, False
        frequency = record.alias(float(fit.frequencies[0]) * record.rate)
        record.require_tone(frequency)
        return frequency, True
    frequency = record.alias(positive(tone, "Hz", "the tone's frequency"))
    if not band[0] <= frequency <= band[1]:
        raise InputError(
            f"the tone at {hertz(frequency)} is outside the band, {hertz(band[0])} to"
            f" {hertz(band[1])}; widen the band or move the tone"
        )
    record.require_tone(frequency)
    found = analyser.near(density, frequency, max(3 * record.resolution, 0.01 * frequency))
    return found or frequency, found is not None


def _lines(analyser: Analyser, tone: float, highest: int, top: float) -> dict[int, float]:
    """The tone and the harmonics to fit, by order: those resolved, up to a little past `top`."""
    record = analyser.record
    gap = RESOLVED * record.resolution
    top = min(top + 16 * record.resolution, (record.rate - gap) / 2)
    lines = {1: tone}
    for order in range(2, highest + 1):
        place = record.alias(order * tone)
        if place <= top and all(abs(place - other) >= gap for other in (0, *lines.values())):
            lines[order] = place
    return lines
