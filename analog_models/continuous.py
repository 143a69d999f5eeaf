"""Continuous-time linear parts, turned exactly into one step of a circuit."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from neuroadc.analog_models.signals import ZERO, Pin, Signal, as_signal, signals_under


def discretised(
    a: NDArray[np.float64], b: NDArray[np.float64], seconds: float
) -> NDArray[np.float64]:
    """[F G] such that dx/dt = a x + b u takes x to F x + G u, with u held for `seconds`."""
    from scipy.linalg import expm

    whole = np.zeros((len(a) + b.shape[1],) * 2)
    whole[: len(a)] = np.hstack([a, b]) * seconds
    return np.asarray(expm(whole)[: len(a)])


def _terms(signal: Signal, factor: float = 1.0) -> Iterator[tuple[Signal, float]]:
    """`signal` as a sum of other signals, each with its factor."""
    if signal._kind == "sum":
        for part in signal._args:
            yield from _terms(part, factor)
    elif signal._kind in ("ratio", "gain") and signal._wire is None and signal._pin == Pin():
        yield from _terms(signal._args[0], factor * float(np.ravel(signal._value)[0]))
    else:
        yield signal, factor


def after(slopes: Mapping[Signal, Signal], seconds: float) -> list[Signal]:
    """Each state's value after following its slope for `seconds`."""
    rows = [list(_terms(as_signal(slope))) for slope in slopes.values()]
    columns = list(dict.fromkeys([*slopes, *(signal for row in rows for signal, _ in row)]))
    count = len(slopes)
    for state in signals_under(columns[count:]):
        if state in slopes:
            raise ValueError(
                f"a slope is not linear in `{state._name}`; keep that part in a state of its own"
            )
    matrix, linked = np.zeros((count, len(columns))), np.zeros((count, len(columns)), bool)
    for index, row in enumerate(rows):
        for signal, factor in row:
            matrix[index, columns.index(signal)] += factor
            linked[index, columns.index(signal)] = True
    # Which terms there are follows from the wiring alone, so that all dies have the same.
    for _ in range(count):
        linked |= linked[:, :count] @ linked
    step = discretised(matrix[:, :count], matrix[:, count:], seconds) - np.eye(*matrix.shape)
    return [
        state + sum((columns[n] * step[index, n] for n in np.flatnonzero(linked[index])), ZERO)
        for index, state in enumerate(slopes)
    ]
