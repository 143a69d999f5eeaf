"""The demo: one stimulation scene through every preset, side by side."""

from neuroadc.demonstration.runner import demo

__all__ = ["demo"]
