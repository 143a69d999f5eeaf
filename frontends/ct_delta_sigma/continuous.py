"""The loop filter in continuous time, for a design whose timing the plain chain does not have."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from neuroadc.analog_models.circuit import Circuit
from neuroadc.analog_models.ntf import Floats
from neuroadc.analog_models.signals import ZERO, Signal, times
from neuroadc.analog_models.spice.nodal import StateSpace
from neuroadc.base.errors import DesignError
from neuroadc.frontends.ct_delta_sigma.plan import HEADROOM, Plan
from neuroadc.frontends.delta_sigma.pulses import Pulse, lagging, sampled
from neuroadc.hdl.words import Word

#: A die's time constants are at least this share of the nominal ones.
_FASTEST = 0.2


class ContinuousFilter:
    """Its weights are designed for the DAC's pulse, whose height keeps the charge of a period.

    Nothing makes up for `loop_delay`, `integrator_bandwidth` or `rc_spread`.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan, p = plan, plan.p
        self.pulse = Pulse(p.dac_pulse, p.pulse_width, p.loop_delay)
        designed = sampled(
            self._chain(np.zeros(p.order)), Pulse(p.dac_pulse, p.pulse_width), direct=False
        )
        self.weights = plan.loop.continuous(kick=-designed[:-1, -1]).c
        if (radius := np.abs(self.poles).max()) >= 1:
            raise DesignError(
                f"the loop is unstable, with a pole at |z| = {radius:.3g}; lower `loop_delay` or "
                "`out_of_band_gain`, or raise `integrator_bandwidth`"
            )

    @cached_property
    def poles(self) -> NDArray[np.complex128]:
        """Of the nominal die's NTF."""
        closed = np.delete(self._abcd(), -2, axis=1)
        closed[-1, -1] = -self._plan.loop.chain.direct
        return np.linalg.eigvals(closed).astype(complex)

    @property
    def lateness(self) -> float:
        """Periods by which the middle of the DAC's charge comes after that of a plain pulse."""
        moment = sum((end**2 - start**2) / 2 * height for start, end, height in self.pulse.slices)
        return moment / self.pulse.area - 0.5

    def step(
        self, c: Circuit, u: Signal, level: Signal, clearing: Word
    ) -> tuple[list[Signal], Signal]:
        """One period, in the current block: the states' new values, and their weighted sum."""
        plan, p, nominal = self._plan, self._plan.p, self._abcd()
        matrix = self._abcd(max(1 + c._draw(p.rc_spread), _FASTEST) if p.rc_spread else 1)
        rooms = np.maximum(np.abs(nominal), np.abs(self._abcd(max(1 - 6 * p.rc_spread, _FASTEST))))
        # A pulse that is late or short leaves part of the signal itself in the integrators.
        swings = 2 * HEADROOM * p.step * plan.loop.chain.swings(p.elements / 2, p.osr)
        swings = np.resize(swings, len(matrix) - 1) + 2 * p.full_scale
        lsb = p.step / plan.per_step[0]
        x = [c.state(f"x{n}", swing, lsb=lsb) for n, swing in enumerate(swings, 1)]

        def row(index: int, operands: list[Signal]) -> Signal:
            terms = (
                times(matrix[index, n], operands[n], name="rc_spread", room=rooms[index, n])
                for n in np.flatnonzero(np.abs(nominal[index]) > 1e-12)
            )
            return c.pin(sum(terms, ZERO), lsb)

        operands = [*x, c.pin(u, lsb), level]
        new = [c.set(state, row(n, operands).during(~clearing)) for n, state in enumerate(x)]
        return new, row(-1, new)

    def _chain(self, weights: Floats, slower: float = 1.0) -> StateSpace:
        order = len(weights)
        b = np.outer(np.eye(order)[0], [1, -1 / self.pulse.area])
        return StateSpace(np.eye(order, k=-1) / slower, b / slower, weights[None], np.zeros((1, 2)))

    def _abcd(self, slower: float = 1.0) -> Floats:
        p = self._plan.p
        system = lagging(self._chain(self.weights, slower), p.rate * p.lag, p.leak)
        return sampled(system, self.pulse, direct=False)
