"""The keys of a design: their units, their limits, and which of them `--ideal` resets."""

import math
from functools import partial
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic_core import PydanticUndefined

from neuroadc.base.errors import DesignError
from neuroadc.base.units import parse_quantity
from neuroadc.hdl.selector import ElementSelector, dem_port_doc
from neuroadc.hdl.stage import Stage
from neuroadc.hdl.steady_dem import usual_step

MAX_CHANNELS = 1024
MAX_CLOCKS = 1024


def in_unit(unit: str) -> BeforeValidator:
    """Marks a key as a quantity that may be typed with a prefix and this unit."""
    return BeforeValidator(partial(parse_quantity, unit=unit))


Volts = Annotated[float, in_unit("V")]
VoltsRms = Annotated[float, in_unit("Vrms")]
Density = Annotated[float, in_unit("V/rtHz")]
Hertz = Annotated[float, in_unit("Hz")]
Seconds = Annotated[float, in_unit("s")]
Farads = Annotated[float, in_unit("F")]
Siemens = Annotated[float, in_unit("S")]
Ohms = Annotated[float, in_unit("Ohm")]
Decibels = Annotated[float, in_unit("dB")]
Ratio = Annotated[float, in_unit("")]


def key(doc: str, default: Any = PydanticUndefined, **limits: Any) -> Any:
    """A key. One added after a release needs a default, so that stored designs still open."""
    return Field(default, description=doc, **limits)


def flaw(doc: str, ideal: Any = 0.0, **limits: Any) -> Any:
    """A key for noise, mismatch or nonlinearity. It is `ideal` unless set, and under `--ideal`."""
    return Field(ideal, description=doc, json_schema_extra={"flaw": True}, **limits)


class Table(BaseModel):
    """A group of keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


def without_flaws(keys: Table) -> Any:
    """`keys`, with each `flaw` at its ideal value."""
    values = {
        name: without_flaws(value) if isinstance(value, Table) else value
        for name, value in keys
        if name in type(keys).model_fields and not type(keys).model_fields[name].json_schema_extra
    }
    return type(keys).model_construct(**values)


class Electrode(Table):
    """Each of a channel's two electrodes, and the input that it drives. See docs/electrode.md."""

    series_resistance: Ohms = key("The tissue's and the lead's", 0.0, ge=0, le=1e12)
    resistance: Ohms = key("The interface's, in series with that", 0.0, ge=0, le=1e15)
    capacitance: Farads = key("In parallel with `resistance`", 0.0, ge=0, le=1)
    imbalance: Ratio = key(
        "How much more impedance the reference electrode has", 0.0, ge=-1, le=100
    )
    temperature: float = key("In kelvin, for their thermal noise", 310.0, ge=0, le=1000)
    drift: Volts = key("Rms change of the offset in a second; a random walk", 0.0, ge=0)
    input_resistance: Ohms | None = key("Of each input; infinite if unset", None, gt=0)
    input_capacitance: Farads = key("In parallel with that", 0.0, ge=0, le=1e-3)

    @model_validator(mode="after")
    def _has_a_path_at_dc(self) -> "Electrode":
        if self.capacitance and not self.resistance:
            raise ValueError("a `capacitance` needs the `resistance` beside it, like 200MOhm")
        return self

    @property
    def is_there(self) -> bool:
        """Whether the source is other than ideal."""
        return bool(self.series_resistance or self.resistance or self.drift)


class Parameters(Table):
    """The keys that every architecture has."""

    channels: int = key(
        "Channels, each with its own mismatch, noise and input", 1, ge=1, le=MAX_CHANNELS
    )
    clocks_per_sample: int | None = key(
        "The back-end's clocks in a modulator sample", None, ge=1, le=MAX_CLOCKS
    )
    multipliers: Annotated[int, Field(ge=1, le=16)] | Literal["all"] | None = key(
        "Multipliers that a block of the circuit shares in gateware, or all; chosen if unset", None
    )
    analog: Literal["emulated", "pins"] = key("pins: a board records from a real chip", "emulated")
    pins: tuple[str, ...] = key('Its pins, like ["clock=pmod_0:1", ...]; in order if unset', ())
    canceller: bool = key("Build the artifact canceller even if `cancel` is unset", False)
    canceller_depth: int = key("Its words of RAM, which hold the template", 512)
    cancel: Hertz | None = key("Cancel a stimulation artifact of about this frequency", None, gt=0)
    cancel_refine: bool = key("Refine that frequency from the signal", True)
    cancel_trigger: bool = key("Take the stimulation's phase from a trigger", False)
    cancel_step: Ratio = key("The part of the remaining artifact that each pulse teaches", 1 / 32)
    electrode: Electrode = Field(default_factory=Electrode)

    def clocks(self, usual: int, least: int, why: str) -> int:
        """`clocks_per_sample`, or `usual` if that is unset. `why` says what needs the `least`."""
        if (clocks := self.clocks_per_sample or usual) < least:
            raise DesignError(f"`clocks_per_sample` is {clocks}, and {why} at least {least}")
        return clocks


class UnitDacParameters(Parameters):
    """The keys of every architecture with a unit-element DAC."""

    dem: Literal["off", "dwa", "tree", "steady"] = key(
        "Element matching: off, dwa, tree, or steady against `isi`", "dwa"
    )
    steady_step: int | None = key(
        "Elements that steady turns on in each sample; about a sixteenth if unset", None, ge=1
    )
    dither: bool = key("Dither the tree DEM against tones", False)
    spare_tree: bool | None = key("Build the tree DEM unused too; if unset, for one channel", None)
    mismatch: Ratio = flaw("Standard deviation of one DAC element", ge=0, le=0.2)
    isi: Ratio = flaw(
        "Charge error of an element that turns on, over its charge in a period", ge=-0.1, le=0.1
    )

    @property
    def has_tree(self) -> bool:
        """Whether the gateware has a tree DEM."""
        spare = self.channels == 1 if self.spare_tree is None else self.spare_tree
        return spare or self.dem == "tree"

    @property
    def dem_doc(self) -> str:
        """The description of the selector's `dem` port."""
        return dem_port_doc(self.has_tree, self.dem == "steady")

    def selector(self, elements: int) -> ElementSelector:
        """New gateware for the element matching."""
        step = (self.steady_step or usual_step(elements)) if self.dem == "steady" else 0
        return ElementSelector(elements, tree=self.has_tree, steady=step)


class ContinuousKeys(Parameters):
    """The timing of a continuous-time loop."""

    dac_pulse: Literal["nrz", "rz", "hrz", "exponential", "cosine"] = key(
        "A continuous-time DAC's pulse: nrz, rz, hrz, exponential or cosine", "nrz"
    )
    pulse_width: Ratio = key(
        "The part of a period that rz and hrz fill, or 5 time constants take", 0.5, ge=0.01, le=1
    )
    loop_delay: Ratio = key("How late the DAC's pulse starts, in periods", 0.0, ge=0, le=2)
    integrator_bandwidth: Hertz | None = key(
        "A continuous integrator's second pole, or an op-amp's gain-bandwidth", None, gt=0
    )
    rc_spread: Ratio = flaw("Standard deviation of a die's time constants, together", ge=0, le=0.3)

    @property
    def lag(self) -> float:
        """An amplifier's time constant, in seconds."""
        return 1 / (2 * math.pi * (self.integrator_bandwidth or math.inf))


class DecimatorKeys(Parameters):
    """The keys of a converter whose decimator is designed for it."""

    decimation: int | None = key("Decimation ratio; about 0.8 osr if unset", None, ge=1, le=8192)
    output_bits: int | None = key("Width of a decimated code; derived if unset", None, ge=8, le=28)
    ripple: Decibels = key("The decimator's largest error in the band, in dB", 0.05, ge=1e-4, le=3)
    rejection: Decibels = key(
        "Its rejection of all that would alias into the band, in dB", 80.0, ge=10, le=160
    )

    def ratio_for(self, osr: float) -> int:
        """The decimation ratio."""
        from neuroadc.hdl.decimator import default_ratio

        return self.decimation or default_ratio(osr)

    def bits_for(self, snr_db: float) -> int:
        """`output_bits`, or the width whose rounding costs little of `snr_db`, within 24 bits."""
        from neuroadc.hdl.decimator import output_bits_for

        return self.output_bits or min(max(output_bits_for(snr_db), 8), 24)

    def decimator(
        self, *, rate: float, osr: float, input_bits: int, order: int, snr_db: float, spacing: int
    ) -> Stage:
        """The CIC and FIR for a modulator of `order`, with a code in every `spacing` clocks."""
        from neuroadc.hdl.decimator import design_decimator

        return design_decimator(
            rate=rate,
            ratio=self.ratio_for(osr),
            band=rate / (2 * osr),
            input_bits=input_bits,
            output_bits=self.bits_for(snr_db),
            modulator_order=order,
            ripple_db=self.ripple,
            rejection_db=self.rejection,
            spacing=spacing,
        )


class DecimatedParameters(DecimatorKeys, UnitDacParameters):
    """The keys of a ΔΣ converter with a unit-element DAC."""
