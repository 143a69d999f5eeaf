"""Libraries that come with an extra."""

from importlib import import_module
from typing import Any

from neuroadc.base.errors import ToolError


def require(module: str, extra: str, purpose: str) -> Any:
    """`module`, or a message with the command that installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ToolError(
            f"{purpose} needs the package {module.partition('.')[0]}, which is not installed: "
            f'pip install "neuroadc[{extra}]"'
        ) from error
