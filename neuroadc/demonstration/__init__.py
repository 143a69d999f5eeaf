"""The demo: one stimulation scene through the papers' chips, side by side."""

from neuroadc.demonstration.runner import demo

__all__ = ["demo"]
