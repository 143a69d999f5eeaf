"""Measuring a converter from its output, with the definitions of IEEE 1241."""

from neuroadc.measurement.dynamic import Measurement, measure
from neuroadc.measurement.levels import band_noise, spectrum, tone_amplitude

__all__ = ["Measurement", "band_noise", "measure", "spectrum", "tone_amplitude"]
