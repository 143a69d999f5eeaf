"""Cutting a stream of blocks anew."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Rows:
    """The rows of `blocks`, in whatever numbers they are asked for."""

    def __init__(self, blocks: Iterable[NDArray[Any]]) -> None:
        self._blocks = iter(blocks)
        self._rest: NDArray[Any] = np.empty(0)

    def take(self, count: int) -> NDArray[Any]:
        """The next `count` rows; fewer at the end."""
        parts = []
        while count > len(self._rest):
            if len(self._rest):
                parts.append(self._rest)
            count, self._rest = count - len(self._rest), self._rest[:0]
            if (block := next(self._blocks, None)) is None:
                break
            self._rest = block
        last, self._rest = self._rest[:count], self._rest[count:]
        return np.concatenate([*parts, last]) if parts else last
