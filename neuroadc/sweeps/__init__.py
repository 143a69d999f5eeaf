"""Sweeps: a tone test repeated over amplitudes, frequencies, offsets, design keys and dies."""

from neuroadc.sweeps.runner import Sweep, sweep

__all__ = ["Sweep", "sweep"]
