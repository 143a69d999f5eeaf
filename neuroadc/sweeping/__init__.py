"""Sweeps: a tone test repeated over amplitudes, frequencies, offsets, design keys and dies."""

from neuroadc.sweeping.outcome import Sweep
from neuroadc.sweeping.runner import sweep

__all__ = ["Sweep", "sweep"]
