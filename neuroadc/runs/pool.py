"""Spreading independent jobs over the cores, or over an executor of the user's."""

import itertools
import threading
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from functools import partial
from typing import Any, TypeVar

from neuroadc.base.errors import InputError
from neuroadc.measurement.blas import one_blas_thread
from neuroadc.runs.engines import available_cores

Answer = TypeVar("Answer")

#: Jobs handed to an executor at once: enough for a large cluster.
_IN_FLIGHT = 2048


class _Abandoned(Exception):
    """Ends a job whose answer is no longer wanted."""


def completed(
    function: Callable[..., Answer],
    jobs: Mapping[int, Any],
    workers: int | None = None,
    executor: Executor | None = None,
) -> Generator[tuple[int, Answer], None, None]:
    """Each job's key and `function(job)`, as they finish. Closing this drops the jobs left.

    With no `executor`, the jobs run on `workers` threads, and `function` also gets a `progress` to
    hand to its runs, through which they are stopped.
    """
    if workers is not None and (executor is not None or workers < 1):
        raise InputError("give either a number of workers, from 1, or a cluster or executor")
    stop, pending = threading.Event(), dict[Future[Answer], int]()

    def check(step: str, fraction: float | None) -> None:
        if stop.is_set():
            raise _Abandoned

    with ExitStack() as stack:
        if executor is None:
            stack.enter_context(one_blas_thread())
            executor = stack.enter_context(ThreadPoolExecutor(workers or available_cores()))
            function = partial(function, progress=check)
        waiting = iter(jobs.items())
        try:
            while True:
                for key, job in itertools.islice(waiting, _IN_FLIGHT - len(pending)):
                    pending[executor.submit(function, job)] = key
                if not pending:
                    return
                # With a timeout, since Ctrl-C cannot end an unlimited wait on Windows.
                done = wait(pending, 1, FIRST_COMPLETED).done
                for future in sorted(done, key=lambda f: f.cancelled() or bool(f.exception())):
                    yield pending.pop(future), future.result()
        finally:
            for future in pending:
                future.cancel()
            stop.set()
