"""The artifact canceller as the last stage of any back-end, set by the design's `cancel` keys."""

import math
from typing import TYPE_CHECKING

import numpy as np
from amaranth.hdl import Module, Signal
from amaranth.lib import wiring
from numpy.typing import NDArray

from neuroadc.analog_models.flags import UNSURE
from neuroadc.base.errors import DesignError
from neuroadc.frontends.frontend import Frontend
from neuroadc.frontends.parameters import Parameters
from neuroadc.hdl.gather import FlagGathererModel
from neuroadc.hdl.stage import stage_ports

if TYPE_CHECKING:
    from neuroadc.hdl.canceller import Canceller, CancellerSettings

#: A trigger reaches the canceller up to two samples late, so the stimulus sends it this early.
TRIGGER_LEAD = 3

SETTING_DOCS = {
    "trigger": "A pulse, one clock or more, before each stimulation pulse.",
    "cancel_enable": "0 passes samples through the canceller unchanged. Static.",
    "cancel_triggered": "The stimulation's phase comes from `trigger`. Static.",
    "cancel_refine": "Lock the phase to the artifact. Static.",
    "cancel_phase_step": "Stimulation frequency over output rate, times 2^32. Static.",
    "cancel_knots": "Points in the template. Static.",
    "cancel_adaptation": "The template's learning step. Static.",
    "cancel_damping": "How fast the template forgets. Static.",
}


def canceller_of(frontend: Frontend) -> "Canceller | None":
    """The design's canceller, if it has one."""
    p = frontend.parameters
    if not (p.canceller or p.cancel):
        return None
    from neuroadc.hdl.canceller import Canceller

    return Canceller(frontend.code_bits, depth=p.canceller_depth)


def least_clocks(p: Parameters, ratio: int) -> int:
    """The clocks for each modulator sample that leave the canceller time, if there is one."""
    if not (p.canceller or p.cancel):
        return 1
    from neuroadc.hdl.canceller import Canceller

    return math.ceil(Canceller(2, depth=p.canceller_depth).clocks / ratio)


def seconds_to_act(frontend: Frontend) -> float:
    """A run this long clears the template, then learns and subtracts some; 0 with no `cancel`."""
    p = frontend.parameters
    if not p.cancel:
        return 0.0
    return float(p.canceller_depth / 2 * frontend.ratio / frontend.spec.rate + 5 / p.cancel)


def canceller_loads(frontend: Frontend) -> dict[str, int]:
    """The values of the canceller's settings."""
    canceller = canceller_of(frontend)
    if canceller is None:
        return {}
    if canceller.clocks > (clocks := frontend.spec.clocks * frontend.ratio):
        raise DesignError(
            f"the canceller needs {canceller.clocks} clocks for each output sample, and this "
            f"design has {clocks}; raise `clocks_per_sample`, or decimate by more"
        )
    return {f"cancel_{name}": value for name, value in _settings(frontend).ports().items()}


def _settings(frontend: Frontend) -> "CancellerSettings":
    from neuroadc.hdl.canceller import CancellerSettings

    p = frontend.parameters
    return CancellerSettings(
        p.cancel,
        frontend.spec.rate / frontend.ratio,
        refine=p.cancel_refine,
        triggered=p.cancel_trigger,
        adaptation=p.cancel_step,
        depth=p.canceller_depth,
    )


class Cancelling(wiring.Component):
    """A canceller with the back-end's port names. It keeps a `trigger` until the next sample.

    The canceller's own time depends on the data, so its result is held for a fixed one.
    """

    def __init__(self, canceller: "Canceller") -> None:
        self._inner = canceller.gateware()
        # In time for a trigger that answers this result to go in with the next sample.
        self._wait = canceller.clocks - 3
        members = self._inner.signature.members
        plain = {"trigger", "unsure", *stage_ports(canceller.bits, canceller.bits)}
        self._names = {name if name in plain else f"cancel_{name}": name for name in members}
        assert set(self._names) == plain | set(SETTING_DOCS)
        super().__init__({outer: members[inner] for outer, inner in self._names.items()})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.machine = inner = self._inner
        for outer_name, inner_name in self._names.items():
            if inner.signature.members[inner_name].flow is wiring.In:
                m.d.comb += getattr(inner, inner_name).eq(getattr(self, outer_name))
        waiting, left = Signal(), Signal(range(self._wait + 1))
        with m.If(self.valid_in):
            m.d.sync += left.eq(self._wait)
        with m.Elif(left != 0):
            m.d.sync += left.eq(left - 1)
        with m.If(inner.valid_out):
            m.d.sync += [self.data_out.eq(inner.data_out), self.unsure.eq(inner.unsure)]
        m.d.sync += self.valid_out.eq(left == 1)
        m.d.sync += waiting.eq(self.trigger | waiting & ~self.valid_in)
        m.d.comb += inner.trigger.eq(waiting)
        return m


class CancellingModel:
    """Model of `Cancelling`, with the triggers that a `Channel` takes from its stimulus words."""

    def __init__(self, frontend: Frontend) -> None:
        canceller = canceller_of(frontend)
        assert canceller is not None
        self._model = canceller.model(_settings(frontend))
        self._triggered = frontend.parameters.cancel_trigger
        self._gatherer = FlagGathererModel(frontend.ratio)
        self._waiting = np.zeros(1, dtype=np.uint8)

    def process(
        self, codes: NDArray[np.int64], words: NDArray[np.int32], interpolation: int
    ) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
        """`codes`, which `words` completed, without their artifact; and `UNSURE` or 0 for each."""
        triggers = self._triggers(words, interpolation) if self._triggered else None
        return self._model.process(codes, triggers), self._model.unsure * np.uint8(UNSURE)

    def _triggers(self, words: NDArray[np.int32], interpolation: int) -> NDArray[np.bool_]:
        marks = np.zeros(len(words) * interpolation, dtype=np.uint8)
        marks[::interpolation] = words & 1
        triggers = np.concatenate([self._waiting, self._gatherer.process(marks)])
        self._waiting = triggers[-1:]
        return triggers[:-1] > 0
