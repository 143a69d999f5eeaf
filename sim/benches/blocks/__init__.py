"""A bench for each block of `hdl`. Each module here lists its own in `BENCHES`.

A bench function takes the block's parameters as keywords, each with a default, and drives the
block with seeded random input that reaches both ends of its range.
"""

import pkgutil
from collections.abc import Callable
from importlib import import_module

from neuroadc.sim.benches.bench import Bench


def block_benches() -> dict[str, Callable[..., Bench]]:
    """Each block's name, and the function that makes its bench."""
    modules = [
        import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)
    ]
    return {name: make for module in modules for name, make in module.BENCHES.items()}
