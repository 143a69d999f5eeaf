"""The keys of a ΔΣ loop."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from neuroadc.frontends.parameters import (
    ContinuousKeys,
    Decibels,
    DecimatedParameters,
    Density,
    Hertz,
    Ratio,
    Seconds,
    Volts,
    VoltsRms,
    flaw,
    key,
)
from neuroadc.hdl.thermometer import MAX_ELEMENTS

MOST_STATES, MOST_QUANTIZERS, MOST_ORDER, MOST_TAPS = 48, 8, 8, 64


def _listed(value: Any) -> Any:
    return value if value is None or isinstance(value, list | tuple) else [value]


def _rows(value: Any) -> Any:
    flat = isinstance(value, list | tuple) and not any(isinstance(v, list | tuple) for v in value)
    return [value] if flat and value else value


def _upper(value: Any) -> Any:
    return value.upper() if isinstance(value, str) else value


Numbers = Annotated[tuple[Ratio, ...], BeforeValidator(_listed)]
Rows = Annotated[tuple[tuple[Ratio, ...], ...], BeforeValidator(_rows)]
Levels = Annotated[
    tuple[Annotated[int, Field(ge=2, le=MAX_ELEMENTS + 1)], ...], BeforeValidator(_listed)
]
Swings = Annotated[tuple[Annotated[Volts, Field(gt=0)], ...], BeforeValidator(_listed)]
Form = Annotated[Literal["CIFB", "CIFF", "CRFB", "CRFF"] | None, BeforeValidator(_upper)]


class DeltaSigmaParameters(ContinuousKeys, DecimatedParameters):
    """The loop filter is one of `abcd`, `form` and `netlist`."""

    rate: Hertz = key("Modulator sampling rate", ge=1, le=1e11)
    osr: Ratio = key("Oversampling ratio: the band is rate / (2 osr)", ge=1, le=8192)
    full_scale: Volts = key("The first quantizer's top level", ge=1e-6, le=1e3)
    levels: Levels = key("Levels of each quantizer", min_length=1, max_length=MOST_QUANTIZERS)
    recombine: Rows = key("FIR taps for each quantizer's codes; their sum is the raw code", ())
    incremental: bool = key("Reset the loop and the decimator after every `osr` samples", False)

    abcd: Rows | None = key("The loop filter as a matrix, or a MAT, NPY or CSV file", None)
    netlist: str | None = key("The loop filter as a SPICE file, or as its text", None)
    form: Form = key("The loop filter as CIFB, CIFF, CRFB or CRFF", None)
    continuous: bool = key("The form or the matrix is in continuous time", False)
    order: int | None = key("Integrators of a form that is synthesized", None, ge=1, le=MOST_ORDER)
    out_of_band_gain: Ratio = key("Its NTF's gain at half the sampling rate", 1.5)
    spread_zeros: bool = key("Spread its NTF's zeros over the band", False)
    a: Numbers = key("A form's feedback or feed-forward weights, in place of `order`", ())
    g: Numbers = key("Its resonators' feedback; none if empty", ())
    b: Numbers = key("Its weights of the input; the usual ones if empty", ())
    c: Numbers = key("Its gains between integrators; ones if empty", ())

    thermal_noise: Density = flaw("White noise at the input", ge=0)
    jitter: Seconds = flaw("Rms error of the sampling edge, or of a continuous DAC's edges", ge=0)
    integrator_gain: Decibels | None = flaw(
        "An integrator's DC gain, in dB; infinite if unset", None, ge=10, le=200
    )
    swing: Swings = flaw("Peak swing of every state, or of each; wide enough if empty", ())
    comparator_offset: Volts = flaw("Standard deviation of each threshold", ge=0)
    comparator_noise: VoltsRms = flaw("Noise at a quantizer's input", ge=0)
    coefficient_error: Ratio = flaw(
        "Standard deviation of each coefficient, or of each part of a netlist", ge=0, le=0.2
    )

    @property
    def unit(self) -> float:
        """Volts for half a step of a quantizer, which the matrix counts as 1."""
        return self.full_scale / (self.levels[0] - 1)

    @property
    def leak(self) -> float:
        """One over an integrator's DC gain."""
        return 0.0 if self.integrator_gain is None else 10 ** (-self.integrator_gain / 20)

    @property
    def in_continuous_time(self) -> bool:
        """Whether the loop filter is."""
        return self.continuous or self.netlist is not None

    @property
    def overload_run(self) -> int:
        """So many end codes in a row, from the first quantizer, are an overload."""
        return max(64 // (self.levels[0] - 1), 8)
