"""The keys of a design: their units, their limits, and which of them `--ideal` resets."""

from functools import partial
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field
from pydantic_core import PydanticUndefined

from neuroadc_base.units import parse_quantity

MAX_CHANNELS = 1024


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


class Parameters(Table):
    """The keys that every architecture has."""

    channels: int = key(
        "Channels, each with its own mismatch, noise and input", 1, ge=1, le=MAX_CHANNELS
    )


class UnitDacParameters(Parameters):
    """The keys of every architecture with a unit-element DAC."""

    dem: Literal["off", "dwa", "tree"] = key("Element matching: off, dwa or tree", "dwa")
    dither: bool = key("Dither the tree DEM against tones", False)
    mismatch: Ratio = flaw("Standard deviation of one DAC element", ge=0, le=0.2)
