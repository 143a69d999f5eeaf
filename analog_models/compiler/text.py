"""A kernel's LLVM text as it is written, and how its tables lie in memory."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from neuroadc.analog_models.program import Load
from neuroadc.hdl.words import bits_for


def dtype_of(load: Load) -> np.dtype[Any]:
    """How a table's entries are stored."""
    if load.real:
        return np.dtype(np.float64)
    bits = bits_for(min(load.low, -1), load.high)
    sizes = (1, 2, 4) if load.compact else (4,)
    return np.dtype(f"i{next((size for size in sizes if bits <= 8 * size), 8)}")


def element_of(dtype: DTypeLike) -> str:
    """LLVM's name for `dtype`."""
    return "double" if np.dtype(dtype).kind == "f" else f"i{8 * np.dtype(dtype).itemsize}"


class Text:
    """A function's lines so far, the intrinsics that they call, and where its tables lie.

    The processor's vectors hold `widest` values of 32 bits.
    """

    def __init__(self, offsets: Mapping[Load, int], widest: int) -> None:
        self.widest = widest
        self.lines: list[str] = []
        self.declared: dict[str, None] = {}
        self._offsets, self._numbers = offsets, itertools.count()

    def name(self) -> str:
        """A name that is not yet taken."""
        return f"%v{next(self._numbers)}"

    def emit(self, code: str) -> str:
        """Add an instruction, and give its result's name."""
        self.lines.append(f"{(name := self.name())} = {code}")
        return name

    def at(self, base: str, element: str, offset: str | int) -> str:
        """The address of an array's element."""
        return self.emit(f"getelementptr {element}, ptr {base}, i64 {offset}")

    def table(self, load: Load) -> str:
        """The address of a table."""
        return self.at("%tables" if load.values else "%rams", "i8", self._offsets[load])
