"""The SAR converter as a `Frontend`."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neuroadc.analog_models.bandpass import BandpassPlan, BandpassStage
from neuroadc.analog_models.circuit import Circuit
from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.analog_models.noise import Generator
from neuroadc.analog_models.signals import Signal
from neuroadc.base.errors import DesignError
from neuroadc.frontends.cancelling import least_clocks
from neuroadc.frontends.converter import Converter, spec_of
from neuroadc.frontends.frontend import Control, Frontend
from neuroadc.frontends.sar import weights
from neuroadc.frontends.sar.circuit import describe
from neuroadc.frontends.sar.control import SarControl
from neuroadc.frontends.sar.parameters import SarParameters

#: The amplifier's swing over the converter's range, and its output word's steps in an LSB.
_SWING, _FINE = 1.5, 128


class Sar(Frontend):
    """With an amplifier, volts are referred to the electrodes by its gain at its peak."""

    parameter_class = SarParameters
    decimator = None

    def __init__(self, p: SarParameters) -> None:
        super().__init__(p)
        weights.loaded_weights(p)
        least = 2 * p.steps + 2
        converter = Converter(
            rate=p.rate,
            clocks=p.clocks(max(least, least_clocks(p, 1)), least, f"{p.steps} decisions need"),
            full_scale=p.full_scale,
            lsb=p.lsb / (1 << p.fraction_bits),
            # Far under the quantization noise, so that each code's width is right to a percent.
            noise_floor=p.lsb / 32,
            settling=1 / p.rate,
        )
        self.spec = replace(spec_of(converter, p.bits + p.fraction_bits), notes=())
        self._amplifier = self._with_amplifier(p) if p.amplifier.gain else None

    def facts(self) -> dict[str, Any]:
        p = self.parameters
        return {
            "capacitors": p.array[:-1].tolist(),
            "sampling_noise": p.sampling_noise,
            "gain": self._amplifier.midband_gain if self._amplifier else 1.0,
            "predicted_sqnr_db": 20 * math.log10(math.sqrt(1.5) * 2**p.bits),
        }

    def control(self) -> Control:
        return SarControl(self.parameters, self.spec.clocks)

    def circuit(self, c: Circuit) -> None:
        p, amplifier = self.parameters, self._amplifier
        if amplifier is None:
            describe(c, p, c.input, self.spec.input_lsbs[0] * 2 ** (INPUT_BITS - 1))
            return

        def amplified() -> Signal:
            return amplifier.sample(c, Generator(c, "amplifier"), p.amplifier.noise)[0]

        describe(c, p, amplified, 2 * p.full_scale)

    def settings(self) -> dict[str, int]:
        loaded = weights.loaded_weights(self.parameters) if self.parameters.fraction_bits else []
        return {f"weight{number}": weight for number, weight in enumerate(loaded, 1)}

    def uncalibrated_keys(self) -> dict[str, Any]:
        return {"fraction_bits": weights.fraction_bits_needed(self.parameters), "weights": []}

    def measuring_keys(self) -> dict[str, Any]:
        return {**self.uncalibrated_keys(), "weights": weights.telling_weights(self.parameters)}

    def calibrated_keys(
        self, codes: NDArray[np.int64], phases: NDArray[np.float64]
    ) -> dict[str, Any]:
        found = weights.fit_weights(self.parameters, codes, phases)
        return {**self.uncalibrated_keys(), "weights": found}

    def _with_amplifier(self, p: SarParameters) -> BandpassPlan:
        """Plan it, and refer the `spec` to its input."""
        a, adc = p.amplifier, self.spec
        assert a.gain
        if not a.low < min(a.high, p.rate / 2):
            raise DesignError("`amplifier.low` must be under `amplifier.high` and half the `rate`")
        stage = BandpassStage(a.gain, a.low, a.high, _SWING * p.full_scale)
        reach = max(a.input_range, stage.swing / a.gain)
        plan = BandpassPlan([stage], p.rate, reach, p.lsb / _FINE)
        if plan.input_lsb > p.lsb / a.gain / 4:
            raise DesignError(
                "the stimulus word cannot hold `amplifier.input_range` and resolve a quarter of an "
                "LSB too; lower that key, or `amplifier.gain`"
            )
        self.spec = replace(
            adc,
            full_scale=adc.full_scale / plan.midband_gain,
            input_lsbs=(plan.input_lsb,),
            raw_lsb=adc.raw_lsb / plan.midband_gain,
            noise_floor=adc.noise_floor / a.gain,
            # The amplifier's own response is part of the signal, not of the latency.
            delay=1 - plan.lead,
            settling=adc.settling + plan.settling,
            high_pass=a.low,
        )
        return plan
