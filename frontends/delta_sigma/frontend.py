"""Any ΔΣ loop as a `Frontend`."""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from neuroadc.analog_models.circuit import Circuit
from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.analog_models.ntf import Floats
from neuroadc.base.errors import DesignError
from neuroadc.frontends import cancelling
from neuroadc.frontends.converter import Converter, code_bits, decimator_of, spec_of
from neuroadc.frontends.delta_sigma.circuit import describe
from neuroadc.frontends.delta_sigma.control import LoopControl, least_clocks
from neuroadc.frontends.delta_sigma.files import kept_matrix, kept_netlist
from neuroadc.frontends.delta_sigma.loop import Linear
from neuroadc.frontends.delta_sigma.parameters import MOST_ORDER, DeltaSigmaParameters
from neuroadc.frontends.delta_sigma.plan import Plan
from neuroadc.frontends.frontend import Control, Frontend
from neuroadc.hdl.selector import dem_mode

#: A sample's clocks are doubled up to this, until a decimator has enough.
_MOST_CLOCKS = 64


class DeltaSigma(Frontend):
    """Volts are referred to the input by the STF's gain."""

    parameter_class = DeltaSigmaParameters
    files: ClassVar = {"abcd": kept_matrix, "netlist": kept_netlist}

    def __init__(self, p: DeltaSigmaParameters) -> None:
        super().__init__(p)
        self.plan = plan = Plan(p)
        loop, full_scale = plan.loop, plan.loop.full_scale * p.unit
        converter = Converter(
            rate=p.rate,
            clocks=least_clocks(plan),
            full_scale=full_scale,
            lsb=p.unit / abs(loop.signal_gain) / plan.tap_unit,
            # No word need be finer than the stimulus.
            noise_floor=max(plan.noise * p.unit, full_scale * 2.0**-INPUT_BITS / math.sqrt(p.osr)),
            band=p.rate / (2 * p.osr),
            order=min(loop.order, MOST_ORDER),
            delay=round(loop.delay, 3) + 0.0,
            settling=float(64 + 16 * loop.linear.memory) / p.rate,
        )
        if plan.period:
            self.decimator = plan.incremental(code_bits(converter, plan.raw_bits, p))
        else:
            converter = self._with_decimator(converter)
        usual = max(converter.clocks, cancelling.least_clocks(p, self.ratio))
        clocks = p.clocks(usual, converter.clocks, "this loop and its decimator need")
        spec = spec_of(replace(converter, clocks=clocks), plan.raw_bits)
        inverted = "the loop inverts, so the output is the input upside down"
        self.spec = replace(
            spec,
            # A conversion's few weights would let the interpolator's images into the band.
            interpolation=1 if plan.period else spec.interpolation,
            elements=(p.levels[0] - 1) * (p.levels[0] > 2),
            notes=spec.notes + (inverted,) * (loop.signal_gain < 0),
            saturation="the loop went unstable, or an integrator clipped",
        )

    def facts(self) -> dict[str, Any]:
        p, plan, loop = self.parameters, self.plan, self.plan.loop
        gain = 1.0 if loop.unity.stable else loop.gain
        linear = Linear(plan.filter.abcd(leak=p.leak), loop.taps, gain)
        below = np.poly(linear.poles).real
        length = len(below) + loop.taps.shape[1] - 1
        above = [np.convolve(h, below)[:length] for h in linear.impulses(length).T]
        zeros = linear.open_poles if loop.taps.size == 1 else _roots(above[-1])
        largest = loop.stable_amplitude * p.unit
        return {
            **plan.filter.facts(),
            "ntf_zeros": _pairs(zeros),
            "ntf_poles": _pairs(linear.poles),
            "ntf": {"numerator": _tidy(above[-1]), "denominator": _tidy(below)},
            "stf": {"numerator": _tidy(above[0]), "denominator": _tidy(below)},
            "quantizer_gain": gain,
            "effective_quantizer_gain": loop.gain,
            "signal_gain": loop.signal_gain,
            "stable_amplitude": largest,
            "predicted_sqnr_db": 20 * math.log10(largest / math.sqrt(2) / (plan.noise * p.unit)),
            "states": plan.filter.names,
            "state_peaks": (loop.peaks[: len(plan.filter.names)] * p.unit).tolist(),
            "sampled_abcd": loop.abcd.tolist(),
        }

    def shaped_noise(self, frequencies: Floats) -> Floats | None:
        p, loop = self.parameters, self.plan.loop
        if self.plan.period:
            return None
        leaky = Linear(self.plan.filter.abcd(leak=p.leak), loop.taps, loop.gain)
        power = loop.noise_density(frequencies / p.rate, leaky)
        return np.asarray(power * (p.unit / loop.signal_gain) ** 2 / (p.rate / 2))

    def control(self) -> Control:
        return LoopControl(self.plan, self.spec.clocks)

    def circuit(self, c: Circuit) -> None:
        describe(c, self.plan, self.spec.input_lsbs[0] * 2 ** (INPUT_BITS - 1))

    def settings(self) -> dict[str, int]:
        p = self.parameters
        return {"dem": dem_mode(p.dem, p.dither)} if max(p.levels) > 2 else {}

    def _with_decimator(self, converter: Converter) -> Converter:
        """Design it, and give the converter the clocks that it needs."""
        while True:
            try:
                self.decimator = decimator_of(converter, self.plan.raw_bits, self.parameters)
                return converter
            except DesignError:
                if converter.clocks >= _MOST_CLOCKS:
                    raise
                converter = replace(converter, clocks=2 * converter.clocks)


def _tidy(values: Any) -> list[float]:
    return list((np.round(values, 12) + 0.0).tolist())


def _roots(polynomial: Floats) -> Any:
    """Those at DC are divided out first, since a repeated root is found only roughly."""
    at_dc = 0
    while len(polynomial) > 1 and abs(polynomial.sum()) < 1e-10 * np.abs(polynomial).sum():
        polynomial, at_dc = np.cumsum(polynomial)[:-1], at_dc + 1
    return np.append(np.roots(_tidy(polynomial)), [1.0] * at_dc)


def _pairs(roots: Any) -> list[list[float]]:
    return [_tidy(np.array([root.real, root.imag])) for root in np.sort_complex(roots)]
