"""The pipelined ADC as a `Frontend`."""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from neuroadc.analog_models.circuit import Circuit
from neuroadc.analog_models.fixed import INPUT_BITS, INPUT_LIMIT
from neuroadc.base.errors import DesignError
from neuroadc.frontends.cancelling import least_clocks
from neuroadc.frontends.frontend import Control, Frontend, Spec
from neuroadc.frontends.pipeline.circuit import describe
from neuroadc.frontends.pipeline.control import PipelineControl
from neuroadc.frontends.pipeline.parameters import KINDS, PipelineParameters
from neuroadc.frontends.pipeline.weights import (
    fit_weights,
    fraction_bits_needed,
    loaded_weights,
    telling_weights,
)
from neuroadc.hdl.pipeline import PipelinePlan

#: The largest voltage that the emulator holds, over `vref`.
HEADROOM = 2 * INPUT_LIMIT / (1 << INPUT_BITS - 1)


class Pipeline(Frontend):
    """Any list of 1.5-bit and 2.5-bit stages. Its digit weights can be calibrated."""

    parameter_class: ClassVar[type[PipelineParameters]] = PipelineParameters
    decimator = None
    #: Unless `clocks_per_sample` is set, a sample has at least so many.
    _usual_clocks = 0

    def __init__(self, p: PipelineParameters) -> None:
        super().__init__(p)
        plan = p.plan
        _check_lines(p)
        loaded_weights(p)
        check_swing("swing", p.swing, p.vref)
        usual = 2 * (4 + max(sum(plan.comparators[parity::2]) for parity in (0, 1)))
        usual = max(usual, 2 * math.ceil(least_clocks(p, 1) / 2), self._usual_clocks)
        self.spec = Spec(
            rate=p.rate,
            clocks=p.clocks(usual, 4, "two phases with gaps between them need"),
            band=(0.0, p.rate / 2),
            full_scale=p.vref - p.lsb / 2,
            input_lsbs=(p.word_lsb / (1 << INPUT_BITS - p.word_bits),),
            interpolation=1,
            raw_bits=plan.code_bits,
            raw_lsb=p.lsb / (1 << p.fraction_bits),
            delay=plan.delay,
            settling=(plan.delay + 1) / p.rate,
        )

    def control(self) -> Control:
        return PipelineControl(self.parameters.plan, self.spec.clocks)

    def circuit(self, c: Circuit) -> None:
        describe(c, self.parameters, lambda: (c.input(), 0))

    def settings(self) -> dict[str, int]:
        return dict(self.parameters.plan.weight_values(loaded_weights(self.parameters)))

    def uncalibrated_keys(self) -> dict[str, Any]:
        return {"fraction_bits": fraction_bits_needed(self.parameters), "weights": []}

    def measuring_keys(self) -> dict[str, Any]:
        return {**self.uncalibrated_keys(), "weights": telling_weights(self._calibrated_plan())}

    def calibrated_keys(
        self, codes: NDArray[np.int64], phases: NDArray[np.float64]
    ) -> dict[str, Any]:
        weights = fit_weights(self._calibrated_plan(), codes, phases)
        return {**self.uncalibrated_keys(), "weights": weights}

    def _calibrated_plan(self) -> PipelinePlan:
        return PipelinePlan(self.parameters.stages, fraction_bits_needed(self.parameters))


def check_swing(name: str, swing: float, vref: float) -> None:
    """Refuse a swing that the emulator's voltages cannot hold."""
    if swing > HEADROOM * vref * (1 + 1e-9):
        raise DesignError(
            f"`{name}` is {swing / vref:.3g} times `vref`, and the emulator holds {HEADROOM}; "
            "lower it"
        )


def _check_lines(p: PipelineParameters) -> None:
    for gain, kind in KINDS.items():
        mdac, digits = p.mdac(gain), 2 * gain - 1
        if (len(mdac.slopes), len(mdac.intercepts)) not in ((0, 0), (digits, digits)):
            raise DesignError(
                f"`{kind}.slopes` and `{kind}.intercepts` need {digits} values each, or none"
            )
        if any(not 0 < slope <= 1.5 * gain for slope in mdac.slopes):
            raise DesignError(f"`{kind}.slopes` must be above 0 and at most {1.5 * gain:g}")
        if p.measured_lines and any(abs(volts) > 6 * p.vref for volts in mdac.intercepts):
            raise DesignError(
                f"`{kind}.intercepts` must be under 6 times `vref`; is a unit missing, as in 398mV?"
            )
    if p.measured_lines and not any(p.mdac(gain).slopes for gain in p.plan.gains[:-1]):
        raise DesignError(
            "`measured_lines` is on, but no stage has any; give `slopes` and `intercepts` in "
            "[mdac25] or [mdac15]"
        )
