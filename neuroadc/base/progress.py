"""How long work tells its caller where it is."""

from collections.abc import Callable

#: Called with the step's name and its finished fraction, or None where that is unknown.
Progress = Callable[[str, float | None], None]


def silent(step: str, fraction: float | None) -> None:
    """The `Progress` that shows nothing."""
