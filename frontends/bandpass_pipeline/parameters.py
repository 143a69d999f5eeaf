"""The keys that the amplifier adds to the pipelined ADC's."""

from pydantic import Field

from neuroadc.analog_models.bandpass import BandpassStage
from neuroadc.frontends.parameters import Decibels, Density, Hertz, Table, Volts, flaw, key
from neuroadc.frontends.pipeline.parameters import PipelineParameters


class AmplifierStage(Table):
    """One capacitively coupled stage."""

    gain: Decibels = key("Gain in dB between the corners, were they far apart", ge=0, le=50)
    low: Hertz = key("High-pass corner", ge=0.01, le=1e9)
    high: Hertz = key("Low-pass corner", gt=0, le=1e10)
    swing: Volts = key("Output swing, peak", gt=0)

    @property
    def circuit(self) -> BandpassStage:
        return BandpassStage(10 ** (self.gain / 20), self.low, self.high, self.swing)


class Amplifier(Table):
    """The keys of both stages together."""

    noise: Density = flaw("White noise, input-referred", ge=0)
    input_range: Volts = key("The emulator takes at least this input, offset included", 0.2, gt=0)


class BandpassPipelineParameters(PipelineParameters):
    """See the preset for the chip's values."""

    amplifier: Amplifier = Field(default_factory=Amplifier)
    bp1: AmplifierStage
    bp2: AmplifierStage
