"""The errors that a user can cause and cure."""


class NeuroadcError(Exception):
    """A fault whose message names the cause and the cure. The CLI prints it with no traceback."""


class DesignError(NeuroadcError, ValueError):
    """A design, or a block's parameters, cannot be built."""


class InputError(NeuroadcError, ValueError):
    """A file, quantity or argument cannot be used."""


class ToolError(NeuroadcError):
    """An outside tool is missing, or failed."""


class LinkError(NeuroadcError):
    """The board cannot be reached, or is not the one that the design needs."""
