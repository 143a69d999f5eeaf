"""Compiling the reference models with numba, with a disk cache that cannot go stale."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])


def _depends_on(function: Any) -> set[str]:
    """The source files of `function` and of all it calls, and the constants that they name."""
    found = {hashlib.sha256(Path(function.__code__.co_filename).read_bytes()).hexdigest()}
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if isinstance(value, Dispatcher):
            found |= _depends_on(value.py_func)
        elif isinstance(value, int | float):
            found.add(f"{name}={value!r}")
    return found


class _DeepCache(FunctionCache):
    """numba's own key misses a change in a function that the kernel inlines from another file."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return (*super()._index_key(signature, codegen), *sorted(_depends_on(self._py_func)))

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        # numba would first import all that its compiler needs, SciPy too: half of a short run.
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, target_context)

    def save_overload(self, signature: Any, data: Any) -> None:
        # Saving reads the index, picks a free file name and writes both: one process at a time.
        from filelock import FileLock

        self._impl.locator.ensure_cache_path()
        with FileLock(Path(self.cache_path) / "kernels.lock"):
            super().save_overload(signature, data)


def kernel(function: Function) -> Function:
    """Compile a loop over samples. It runs without the GIL, so channels can use all cores."""
    compiled: Any = numba.njit(nogil=True, error_model="numpy")(function)
    if hasattr(compiled, "_cache"):  # not so under NUMBA_DISABLE_JIT
        compiled._cache = _DeepCache(function)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile one step of a model, to be inlined in kernels. Python can call it too."""
    return cast(Function, numba.njit(forceinline=True, error_model="numpy", _nrt=False)(function))
