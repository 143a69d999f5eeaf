"""Running the real `neuroadc` command in a process of its own."""

import signal
import subprocess
import sys
import time
from contextlib import contextmanager

#: Seconds after which a test calls a process hung. Compiling on a busy machine fits in them.
HUNG = 600


@contextmanager
def started(*arguments, limit_files_to=None):
    """The running command, which is killed at the end of the block."""

    def prepare():
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background shell leaves it ignored
        if limit_files_to:
            import resource

            resource.setrlimit(resource.RLIMIT_FSIZE, (limit_files_to, limit_files_to))

    command = [sys.executable, "-m", "neuroadc", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen(command, preexec_fn=prepare, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def finish(process):
    """Wait for its end, and give its exit status and its stderr, which must hold no traceback."""
    _, errors = process.communicate(timeout=HUNG)
    assert "Traceback" not in errors, errors
    return process.returncode, errors


def run(*arguments, **options):
    with started(*arguments, **options) as process:
        return finish(process)


def wait_for_samples(process, folder, size=40_000):
    """Return once the run's unfinished result in `folder` has grown past its header."""
    deadline = time.monotonic() + HUNG
    while not any(path.stat().st_size > size for path in folder.glob(".*.part.*")):
        assert process.poll() is None, finish(process)
        assert time.monotonic() < deadline
        time.sleep(0.02)
