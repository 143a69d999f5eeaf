"""A design's loop filter, however it is given, as an ABCD matrix for each die."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from neuroadc.analog_models.ntf import Floats
from neuroadc.analog_models.spice.nodal import Network, StateSpace, is_amplifier
from neuroadc.analog_models.spice.parts import parts_of
from neuroadc.base.errors import DesignError
from neuroadc.frontends.delta_sigma import forms
from neuroadc.frontends.delta_sigma.files import netlist_lines
from neuroadc.frontends.delta_sigma.parameters import MOST_STATES, DeltaSigmaParameters
from neuroadc.frontends.delta_sigma.pulses import Pulse, lagging, sampled

#: Gives so many of a die's draws, with a standard deviation.
Draw = Callable[[float, int], Floats]
_CONTINUOUS_KEYS = ("dac_pulse", "loop_delay", "integrator_bandwidth", "rc_spread")
_FORM_KEYS = ("order", "spread_zeros", "a", "g", "b", "c")


def nominal(sigma: float, size: int) -> Floats:
    """The draws of the die that has no mismatch."""
    return np.zeros(size)


class LoopFilter(ABC):
    """`names` has the states that are the design's own, which come first in the matrix."""

    names: list[str]

    def __init__(self, p: DeltaSigmaParameters) -> None:
        self._p, self.pulse = p, Pulse(p.dac_pulse, p.pulse_width, p.loop_delay)
        #: An amplifier's time constant, in periods.
        self._lag = p.rate * p.lag

    @abstractmethod
    def abcd(self, draw: Draw = nominal, leak: float = 0.0) -> Floats:
        """The sampled loop of one die, whose integrators have the DC gain 1 / `leak`."""

    def facts(self) -> dict[str, Any]:
        """What is worked out on the way to the matrix."""
        return {}

    def _factors(self, draw: Draw, count: int) -> Floats:
        return np.maximum(1 + draw(self._p.coefficient_error, count), 0.2)

    def _slower(self, draw: Draw) -> float:
        return float(max(1 + draw(self._p.rc_spread, 1)[0], 0.2))

    def _of_slopes(self, matrix: Floats, draw: Draw, leak: float) -> Floats:
        """For continuous integrators, each of which the design's bandwidth gives a second pole."""
        order = len(self.names)
        a, b = np.hsplit(matrix[:order] / self._slower(draw), [order])
        c, d = np.hsplit(matrix[order:], [order])
        system = lagging(StateSpace(a, b, c, d), self._lag, leak)
        return sampled(system, self.pulse, direct=bool(d.any()))


class _Matrix(LoopFilter):
    def __init__(self, p: DeltaSigmaParameters) -> None:
        super().__init__(p)
        rows, quantizers = p.abcd or (), len(p.levels)
        widths, order = sorted({len(row) for row in rows}), len(rows) - quantizers
        if order < 1 or widths != [len(rows) + 1]:
            raise DesignError(
                f"`abcd` has the wrong shape: {len(rows)} rows of "
                f"{' or '.join(map(str, widths)) or 0} columns. It needs a row for each state and "
                f"each of the {quantizers} quantizer(s) in `levels`, and one column more than rows"
            )
        _check_states(order)
        self._matrix, self.names = np.array(rows), [f"x{n + 1}" for n in range(order)]
        own = np.diag(self._matrix)[:order]
        #: Which states keep their value, and so are integrators.
        self._kept = np.zeros_like(self._matrix)
        np.fill_diagonal(self._kept[:order], (own > 0.5) & (not p.continuous))

    def abcd(self, draw: Draw = nominal, leak: float = 0.0) -> Floats:
        factors = self._factors(draw, self._matrix.size).reshape(self._matrix.shape)
        if self._p.continuous:
            return self._of_slopes(self._matrix * factors, draw, leak)
        return self._matrix + (self._matrix - self._kept) * (factors - 1) - leak * self._kept


class _Form(LoopFilter):
    def __init__(self, p: DeltaSigmaParameters) -> None:
        super().__init__(p)
        if len(p.levels) > 1:
            raise DesignError("a `form` has one quantizer; give a cascade as `abcd`")
        self._form, area = str(p.form), self.pulse.area
        self._given = (
            forms.given_coefficients(p, area)
            if p.a
            else forms.synthesized(p, area, self._as_designed)
        )
        self.names = [f"x{n + 1}" for n in range(len(self._given.a))]

    def abcd(self, draw: Draw = nominal, leak: float = 0.0) -> Floats:
        own = forms.Coefficients(*(v * self._factors(draw, len(v)) for v in self._given))
        if self._p.continuous:
            return self._of_slopes(forms.slopes(self._form, own), draw, leak)
        return forms.discrete(self._form, own, leak)

    def facts(self) -> dict[str, Any]:
        return {name: values.tolist() for name, values in self._given._asdict().items()}

    def _as_designed(self, given: forms.Coefficients) -> Floats:
        """For the DAC's pulse, but with no delay and with ideal integrators."""
        if not self._p.continuous:
            return forms.discrete(self._form, given)
        m = forms.slopes(self._form, given)
        system = StateSpace(m[:-1, :-2], m[:-1, -2:], m[-1:, :-2], m[-1:, -2:])
        return sampled(system, Pulse(self.pulse.shape, self.pulse.width), direct=True)


class _Netlist(LoopFilter):
    def __init__(self, p: DeltaSigmaParameters) -> None:
        super().__init__(p)
        parts = parts_of(netlist_lines(p.netlist or ""))
        if (self._lag or p.leak) and not any(map(is_amplifier, parts)):
            raise DesignError(
                "`integrator_gain` and `integrator_bandwidth` act on each G, and on each E with a "
                "gain of 100 or more, and this netlist has neither"
            )
        ends = ["", *map(str, range(2, len(p.levels) + 1))]
        inputs, outputs = ["in", *(f"dac{n}" for n in ends)], [f"out{n}" for n in ends]
        self._network = Network(
            parts, inputs, outputs, p.rate, quiet=self.pulse.quiet, lag=self._lag
        )
        self.names = self._network.states
        _check_states(len(self.names))
        self._direct = bool(np.abs(self._network.state_space().d).max() > 1e-6)
        self._passive = np.array([part.kind in "rclg" for part in parts])
        self._capacitors = np.array([part.kind == "c" for part in parts])

    def abcd(self, draw: Draw = nominal, leak: float = 0.0) -> Floats:
        factors = np.where(self._passive, self._factors(draw, len(self._passive)), 1.0)
        factors[self._capacitors] *= self._slower(draw)
        return sampled(self._network.state_space(factors, leak), self.pulse, direct=self._direct)


def loop_filter(p: DeltaSigmaParameters) -> LoopFilter:
    """The one that the design gives."""
    kinds = {"abcd": _Matrix, "form": _Form, "netlist": _Netlist}
    given = [name for name in kinds if getattr(p, name) is not None]
    if len(given) != 1:
        also = f", not {' and '.join(given)}; unset one with `none`" * bool(given)
        raise DesignError(f"give the loop filter as one of `abcd`, `form` and `netlist`{also}")
    idle = dict.fromkeys(() if p.form else _FORM_KEYS, "a `form`")
    idle |= dict.fromkeys(() if p.in_continuous_time else _CONTINUOUS_KEYS, "continuous time")
    for name, needed in idle.items():
        if getattr(p, name) != type(p).model_fields[name].default:
            raise DesignError(f"`{name}` is a key for {needed}, which this design does not have")
    return kinds[given[0]](p)  # type: ignore[abstract]


def _check_states(count: int) -> None:
    if count > MOST_STATES:
        raise DesignError(f"the loop has {count} states, and {MOST_STATES} is the most")
