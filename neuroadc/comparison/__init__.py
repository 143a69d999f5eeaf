"""One recording through several front ends, to find which suits it."""

from neuroadc.comparison.runner import compare

__all__ = ["compare"]
