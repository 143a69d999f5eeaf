"""A Dask cluster as an executor."""

from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager
from importlib.util import find_spec

from neuroadc.base.errors import InputError, ToolError
from neuroadc.base.progress import Progress, silent

#: Seconds to wait for the scheduler, and then for its first worker.
_CONNECTING, _STAFFING = 10, 600


@contextmanager
def cluster_executor(address: str, progress: Progress = silent) -> Iterator[Executor]:
    """The cluster whose scheduler is at `address`. It and its workers need this neuroadc."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise ToolError("--scheduler needs Dask: pip install distributed") from None
    try:
        if not address.strip():
            raise ValueError("the address is empty")
        client = Client(address, timeout=_CONNECTING, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address!r} ({error}); start one with "
            "`dask scheduler`, and give its address, like tcp://HOST:8786"
        ) from None
    with client:
        try:
            if not client.run_on_scheduler(lambda: find_spec("neuroadc") is not None):
                raise ToolError(
                    "the scheduler lacks neuroadc, which it needs to read the jobs; install this "
                    "version there, as on every worker"
                )
            progress("Waiting for a worker", None)
            client.wait_for_workers(1, timeout=_STAFFING)
            if not all(client.run(lambda: find_spec("neuroadc") is not None).values()):
                raise ToolError("a worker lacks neuroadc; install this version on every worker")
            yield client.get_executor(pure=False)
        except (OSError, KilledWorker, CancelledError) as error:
            raise ToolError(
                f"the cluster at {address} failed ({type(error).__name__}: {error}); check its "
                "workers, and run the same command to go on"
            ) from None
