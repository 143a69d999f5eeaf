"""A netlist's state space, by nodal analysis. Time counts in sample periods.

Capacitors in loops or across sources give fewer states than there are capacitors, and op-amps give
modes that are very fast. So the modes are split in two: those that are states, and those that have
settled whenever the output is read, which are exactly a direct path.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from neuroadc.analog_models.spice.parts import GROUND, Part
from neuroadc.base.errors import DesignError

Floats = NDArray[np.float64]

MOST_STORES = 256
#: An E with this gain or more is an op-amp.
OPAMP_GAIN = 100.0
#: The equations are solved at this real frequency, where no sensible circuit has a pole.
_SHIFT = 1.37
#: A mode has settled after this many time constants, and is instant if this many fit a period.
_SETTLED, _INSTANT = 20.0, 1e6


class StateSpace(NamedTuple):
    """x' = `a` x + `b` w and y = `c` x + `d` w."""

    a: Floats
    b: Floats
    c: Floats
    d: Floats


@dataclass(frozen=True)
class Amplifiers:
    """What every op-amp and every G lacks: 1 / its DC gain, and 1 / its bandwidth in radians."""

    leak: float = 0.0
    lag: float = 0.0


def is_amplifier(part: Part) -> bool:
    """Whether `Amplifiers` act on it."""
    return part.kind == "g" or (part.kind == "e" and abs(part.value) >= OPAMP_GAIN)


class Network:
    """`parts`, driven at the nodes `inputs`, and read at `outputs` `rate` times a second.

    A reading comes `quiet` periods or more after the last edge of an input. `states` names the part
    whose voltage, or current, each state is.
    """

    def __init__(
        self,
        parts: Sequence[Part],
        inputs: Sequence[str],
        outputs: Sequence[str],
        rate: float,
        *,
        quiet: float = 0.0,
        lag: float = 0.0,
    ) -> None:
        self.parts, self._inputs, self._outputs = parts, inputs, outputs
        self._rate, self._lag = rate, lag
        _check_nodes(parts, inputs, outputs)
        equations = self._equations(np.ones(len(parts)), 0.0)
        equations.check(parts)
        modes = _Modes(equations, inputs, outputs)
        speeds, count = modes.speeds, int(np.sum(modes.speeds * quiet < _SETTLED))
        while 0 < count < len(speeds) and speeds[count] < 1.5 * speeds[count - 1]:
            count += 1  # two modes that are alike cannot be parted
        if not (count := min(count, int(np.sum(speeds < _INSTANT)))):
            raise DesignError("the netlist has no capacitor or inductor that lasts a sample")
        self._chosen = modes.telling(count)
        self.states = [equations.stores[index].name for index in self._chosen]

    def state_space(self, factors: Floats | None = None, leak: float = 0.0) -> StateSpace:
        """With each part's value times its factor, and amplifiers of the DC gain 1 / `leak`."""
        equations = self._equations(np.ones(len(self.parts)) if factors is None else factors, leak)
        return _Modes(equations, self._inputs, self._outputs).state_space(self._chosen)

    def _equations(self, factors: Floats, leak: float) -> "_Equations":
        parts = [p._replace(value=p.value * f) for p, f in zip(self.parts, factors, strict=True)]
        return _Equations(parts, self._inputs, self._rate, Amplifiers(leak, self._lag))


def _check_nodes(parts: Sequence[Part], inputs: Sequence[str], outputs: Sequence[str]) -> None:
    uses = Counter(node for part in parts for node in part.nodes)
    for node in (*outputs, *inputs):
        if node not in uses:
            job = "the quantizer samples" if node in outputs else "the converter drives"
            raise DesignError(f"the netlist has no node `{node}`, which {job}")
    for part in parts:
        for place, node in enumerate(part.nodes):
            driven = part.kind in "ehv" and place < 2
            if uses[node] == 1 and not driven and node not in (GROUND, *inputs, *outputs):
                raise part.line.fault(f"the node `{node}` is floating: only `{part.name}` is on it")


class _Store(NamedTuple):
    """Adds `size` times the slope of `reads` · unknowns to the equations `enters`."""

    name: str
    enters: Floats
    reads: Floats
    size: float


class _Equations:
    """An unknown for each node's voltage, and for the current of each part that needs one."""

    def __init__(
        self, parts: Sequence[Part], inputs: Sequence[str], rate: float, amplifiers: Amplifiers
    ) -> None:
        nodes = {node: None for part in parts for node in part.nodes if node != GROUND}
        currents = [p.name for p in parts if p.kind in "lvehg" or (p.kind == "r" and not p.value)]
        self.unknowns = [*(("v", n) for n in nodes), *(("i", n) for n in currents)]
        self.unknowns += [("drive", node) for node in inputs]
        self._places = {unknown: place for place, unknown in enumerate(self.unknowns)}
        self.matrix, self.stores = np.zeros((len(self.unknowns),) * 2), list[_Store]()
        for node in inputs:
            self._add(self.unit("v", node), self.unit("drive", node))
            self._add(self.unit("drive", node), self.unit("v", node))
        for part in parts:
            self._enter(part, rate, amplifiers if is_amplifier(part) else Amplifiers())
        if len(self.stores) > MOST_STORES:
            raise DesignError(f"a netlist can have {MOST_STORES} capacitors and inductors, at most")
        for store in self.stores:
            self._add(store.enters, _SHIFT * store.size * store.reads)
        if not np.isfinite(self.matrix).all():
            raise DesignError("the netlist has a value that is too large or too small to solve")

    def unit(self, kind: str, name: str) -> Floats:
        """Picks one unknown; none for the ground."""
        return np.eye(1, len(self.unknowns), self._places.get((kind, name), -1))[0]

    def check(self, parts: Sequence[Part]) -> None:
        """Refuse equations with no one solution, and name what is left open."""
        scaled = self.matrix.copy()
        for axis in (1, 0) * 8:
            scaled /= np.sqrt(np.abs(scaled).max(axis, keepdims=True).clip(1e-200))
        _, sizes, directions = np.linalg.svd(scaled)
        if sizes[-1] > 1e-14 * sizes[0]:
            return
        kind, name = self.unknowns[int(np.abs(directions[-1]).argmax())]
        if kind == "v":
            line = next(part.line for part in parts if name in part.nodes)
            raise line.fault(f"the node `{name}` is floating: nothing sets its voltage")
        weight = {
            n: abs(w) for (k, n), w in zip(self.unknowns, directions[-1], strict=True) if k == "i"
        }
        part = max(parts, key=lambda part: weight.get(part.name, 0))
        raise part.line.fault(
            f"`{part.name}` drives a node that another source drives; `in` and `dac` are driven"
        )

    def _add(self, rows: Floats, columns: Floats) -> None:
        for row in np.flatnonzero(rows):
            self.matrix[row] += rows[row] * columns

    def _enter(self, part: Part, rate: float, amplifier: Amplifiers) -> None:
        kind, value, own = part.kind, part.value, self.unit("i", part.name)
        volts = [self.unit("v", node) for node in part.nodes]
        across = volts[0] - volts[1]
        control = volts[2] - volts[3] if kind in "eg" else self.unit("i", part.sensed)
        if kind in "fh" and not control.any():
            raise part.line.fault(f"`{part.name}` follows `{part.sensed}`, and there is no such V")
        self._add(across, own)
        if kind == "c":
            self.stores.append(_Store(part.name, across, across, value * rate))
        elif kind == "r" and value:
            self._add(across, across / value)
        elif kind == "f":
            self._add(across, value * control)
        elif kind == "g":
            self._add(own, own - value * control)
            self._add(across, abs(value) * amplifier.leak * across)
            self.stores += [_Store(part.name, own, own, amplifier.lag)] * bool(amplifier.lag)
        elif kind == "l":
            self._add(own, -across)
            self.stores.append(_Store(part.name, own, own, value * rate))
        else:
            self._add(own, across * (1 + abs(value) * amplifier.leak) - value * control)
            lag = abs(value) * amplifier.lag
            self.stores += [_Store(part.name, own, across, lag)] * bool(lag)


class _Modes:
    """The stores' values z follow z + (s - shift) M z = R w, and y = D w - (s - shift) F z."""

    def __init__(
        self, equations: _Equations, inputs: Sequence[str], outputs: Sequence[str]
    ) -> None:
        from scipy.linalg import matrix_balance

        stores, count = equations.stores, len(equations.stores)
        given = [s.size * s.enters for s in stores] + [equations.unit("drive", n) for n in inputs]
        read = [s.reads for s in stores] + [equations.unit("v", node) for node in outputs]
        rows = np.abs(equations.matrix).max(axis=1, keepdims=True)
        whole = read @ np.linalg.solve(equations.matrix / rows, np.transpose(given) / rows)
        self._m, self._scale = whole[:count, :count], np.ones(count)
        if count:
            # The floor keeps a one-way coupling from being scaled away.
            sizes = np.abs(self._m) + 1e-6
            self._scale = matrix_balance(sizes, permute=False, separate=True)[1][0]
            self._m = self._m * self._scale / self._scale[:, None]
        self._r, self._f = (
            whole[:count, count:] / self._scale[:, None],
            whole[count:, :count] * self._scale,
        )
        self._d = whole[count:, count:]
        #: Each mode's time constants in a period, slowest first.
        self.speeds = np.sort([_speed(value) for value in np.linalg.eigvals(self._m)])

    def telling(self, count: int) -> NDArray[np.intp]:
        """The stores whose values tell the slowest `count` modes apart best."""
        from scipy.linalg import qr

        return np.sort(qr(self._split(count)[1][:, :count].T, pivoting=True)[2][:count])

    def state_space(self, chosen: NDArray[np.intp]) -> StateSpace:
        """With a state for each of the `chosen` stores."""
        count = len(chosen)
        m, basis = self._split(count)
        r, f = np.linalg.solve(basis, self._r), self._f @ basis
        inverse, fast = np.linalg.inv(m[:count, :count]), m[count:, count:]
        settled = np.linalg.solve(np.eye(len(fast)) - _SHIFT * fast, r[count:])
        a, b, c = _SHIFT * np.eye(count) - inverse, inverse @ r[:count], f[:, :count] @ inverse
        d = self._d - c @ r[:count] + _SHIFT * f[:, count:] @ settled
        into = self._scale[chosen, None] * basis[chosen, :count]
        back = np.linalg.inv(into)
        return StateSpace(into @ a @ back, into @ b, c @ back, d)

    def _split(self, count: int) -> tuple[Floats, Floats]:
        """M's two diagonal blocks, the slow one first, and the basis in which it has no others."""
        from scipy.linalg import schur, solve_sylvester

        if count == len(self._m):
            return self._m, np.eye(count)
        last, following = self.speeds[count - 1 : count + 1]
        cut = (last + following) / 2
        m, basis, _ = schur(self._m, sort=lambda real, imag: _speed(complex(real, imag)) < cut)
        coupling = solve_sylvester(m[:count, :count], -m[count:, count:], -m[:count, count:])
        basis[:, count:] += basis[:, :count] @ coupling
        return m, basis


def _speed(value: complex) -> float:
    """How fast the mode of this eigenvalue of M dies away."""
    return (
        _INSTANT if math.isclose(abs(value), 0, abs_tol=1 / _INSTANT) else (1 / value).real - _SHIFT
    )
