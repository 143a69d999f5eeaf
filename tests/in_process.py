"""Calling the `neuroadc` command in the test's own process, which saves its start-up."""

import io
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from unittest import mock

import pytest

from neuroadc.cli import main


def call(*arguments):
    """The exit status, stdout and stderr."""
    out, errors = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    argv = mock.patch.object(sys, "argv", ["neuroadc", *map(str, arguments)])
    with argv, mock.patch("signal.signal"), redirect_stdout(out), redirect_stderr(errors):
        with pytest.raises(SystemExit) as ended:
            main()
    return ended.value.code, out.buffer.getvalue().decode(), errors.buffer.getvalue().decode()


def answer(*arguments):
    """The one object that the command prints with `--json`."""
    status, out, errors = call(*arguments, "--json")
    assert status == 0, errors
    return json.loads(out, parse_constant=pytest.fail)


def refusal(*arguments):
    """The one message with which the command is refused."""
    status, out, errors = call(*arguments)
    assert (status, out, errors.count("error: ")) == (1, "", 1), errors
    return errors
