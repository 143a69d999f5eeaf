"""Measuring a converter from its output, with the definitions of IEEE 1241."""

from neuroadc.measurement.dynamic import Measurement, measure
from neuroadc.measurement.histogram import Linearity, linearity
from neuroadc.measurement.intermodulation import TwoTone, two_tone
from neuroadc.measurement.levels import band_noise, spectrum, tone_amplitude
from neuroadc.measurement.record import RecordTooShort

__all__ = [
    "Linearity",
    "Measurement",
    "RecordTooShort",
    "TwoTone",
    "band_noise",
    "linearity",
    "measure",
    "spectrum",
    "tone_amplitude",
    "two_tone",
]
