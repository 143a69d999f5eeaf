"""Single levels: the noise in a band, a tone's amplitude, the density at each frequency."""

import numpy as np

from neuroadc.measurement.analysis import Analyser
from neuroadc.measurement.dynamic import Measurement, without_tone
from neuroadc.measurement.record import MIN_BINS, Band, Data, Floats, Quantity, load, positive
from neuroadc.measurement.windows import Density, make_window, window_name


def band_noise(
    data: Data, rate: Quantity | None = None, *, band: Band | None = None, channel: int | str = 0
) -> float:
    """The rms of everything in `band` but DC. A tone in the band counts; `measure` takes it out."""
    return noise_level(data, rate, band, channel).noise_rms


def noise_level(
    data: Data, rate: Quantity | None, band: Band | None, channel: int | str = 0
) -> Measurement:
    """`band_noise`, as a measurement with no tone."""
    record = load(data, rate, channel)
    edges = record.band(band)
    analyser = Analyser(record.narrowed(edges[1]))
    split = analyser.split([], edges, "auto")
    return without_tone(record, split, edges, analyser.noise(split, edges))


def tone_amplitude(
    data: Data, frequency: Quantity, rate: Quantity | None = None, *, channel: int | str = 0
) -> float:
    """The peak amplitude of the sine at `frequency`, or at its alias."""
    record = load(data, rate, channel)
    place = record.alias(positive(frequency, "Hz", "the tone's frequency"))
    record.require_tone(place)
    analyser = Analyser(record.narrowed(1.02 * place))
    found = analyser.near(analyser.survey(), place, max(2 * record.resolution, 0.001 * place))
    return float(abs(analyser.fit([found or place]).amplitudes[0]))


def spectrum(
    data: Data, rate: Quantity | None = None, *, channel: int | str = 0, window: str = "auto"
) -> tuple[Floats, Floats]:
    """Frequencies from 0 to half the rate, and the one-sided density in V²/Hz, without DC.

    The level of noise, and the area under a tone, are the same for every window. `auto` is the
    Kaiser window, which shows a floor 180 dB under a tone.
    """
    name = window_name(window)
    record = load(data, rate, channel)
    record.require(2 * MIN_BINS / record.rate, "a spectrum")
    shape = make_window("kaiser" if name == "auto" else name, len(record.samples))
    samples = record.samples - np.average(record.samples, weights=shape**2)
    density = Density.of(samples, shape, record.rate)
    return np.linspace(0, record.rate / 2, len(density.values)), density.values
