"""A converter's rates and scales as its designer knows them, and all that follows from those."""

import math
from dataclasses import dataclass

from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.base.errors import DesignError
from neuroadc.frontends.frontend import Spec
from neuroadc.frontends.parameters import DecimatorKeys
from neuroadc.hdl.stage import Stage

#: Words of the stimulus stream for each hertz of the band, at least.
_WORDS_PER_HERTZ = 5
#: Under this oversampling ratio the raw codes are the output.
_LEAST_OSR = 4


@dataclass(frozen=True, kw_only=True)
class Converter:
    """What a chip converts, and how fast. Volts are referred to its input."""

    #: Raw codes a second, and the back-end's clocks for each.
    rate: float
    clocks: int
    #: The largest input that converts, in volts peak, and the volts of one raw code.
    full_scale: float
    lsb: float
    #: Volts rms in the band that the emulator's rounding must stay well under.
    noise_floor: float
    #: The top of the signal band in Hz; half the rate if 0.
    band: float = 0.0
    #: The order of its noise shaping, for which the decimator is designed.
    order: int = 0
    #: Raw code `n` shows input sample `n - delay`.
    delay: float = 0.0
    #: Seconds after reset that measurements leave out; 256 samples if 0.
    settling: float = 0.0
    #: The largest input that it can be given, offset included; twice the full scale if 0.
    input_range: float = 0.0
    #: The largest common mode, which is `circuit.input(1)`; it has no such input if 0.
    common_mode: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            needed = name in ("rate", "clocks", "full_scale", "lsb", "noise_floor")
            known = isinstance(value, int if name in ("clocks", "order") else int | float)
            if not (
                known
                and math.isfinite(value)
                and (name == "delay" or value > 0 or not (value or needed))
            ):
                kind = "whole number" if name in ("clocks", "order") else "number, in SI units,"
                raise DesignError(f"the converter's `{name}` is {value!r}, not a {kind} above zero")
        if self.band > self.rate / 2:
            raise DesignError("the converter's `band` is over half its `rate`")


def stimulus_rounding(lsb: float, osr: float, interpolation: int = 1) -> float:
    """The rms in the band of rounding stimulus words to `lsb`, which is white over their rate."""
    return lsb * math.sqrt(interpolation / (12 * osr))


def slowest_stimulus(lsb: float, osr: float, noise: float) -> int:
    """The most modulator samples to a word at which its rounding stays well under `noise`."""
    interpolation = 1 << max(int(2 * osr / _WORDS_PER_HERTZ).bit_length() - 1, 0)
    while interpolation > 1 and stimulus_rounding(lsb, osr, interpolation) > noise / 4:
        interpolation //= 2
    return interpolation


def spec_of(converter: Converter, raw_bits: int) -> Spec:
    """Its `Spec`. The stimulus comes as slowly as the band and the noise floor allow."""
    c, band = converter, converter.band or converter.rate / 2
    osr = c.rate / (2 * band)
    ranges = [c.input_range or 2 * c.full_scale, *[2 * c.common_mode] * bool(c.common_mode)]
    lsbs = tuple(2.0 ** (math.ceil(math.log2(volts)) + 1 - INPUT_BITS) for volts in ranges)
    rounding = stimulus_rounding(lsbs[0], osr)
    most_db = 20 * math.log10(c.full_scale / math.sqrt(2) / rounding)
    limited = f"the 24-bit stimulus limits this design to {most_db:.0f} dB"
    return Spec(
        rate=c.rate,
        clocks=c.clocks,
        band=(0.0, band),
        full_scale=c.full_scale,
        input_lsbs=lsbs,
        interpolation=slowest_stimulus(lsbs[0], osr, c.noise_floor),
        raw_bits=raw_bits,
        raw_lsb=c.lsb,
        delay=c.delay,
        settling=c.settling or 256 / c.rate,
        notes=(limited,) * bool(rounding > c.noise_floor),
        noise_floor=c.noise_floor * math.sqrt(osr),
    )


def decimator_of(converter: Converter, raw_bits: int, keys: DecimatorKeys) -> Stage | None:
    """The CIC and FIR for it, if it oversamples."""
    osr = converter.rate / (2 * (converter.band or converter.rate / 2))
    if osr < _LEAST_OSR:
        return None
    return keys.decimator(
        rate=converter.rate,
        osr=osr,
        input_bits=raw_bits,
        order=max(converter.order, 1),
        snr_db=_range_db(converter, raw_bits),
        spacing=converter.clocks,
    )


def code_bits(converter: Converter, raw_bits: int, keys: DecimatorKeys) -> int:
    """The width of a decimated code."""
    return keys.bits_for(_range_db(converter, raw_bits))


def _range_db(converter: Converter, raw_bits: int) -> float:
    """A sine that fills the raw word, as the decimator's must hold, over the noise floor."""
    largest = max(converter.full_scale, converter.lsb * 2 ** (raw_bits - 1))
    return 20 * math.log10(largest / math.sqrt(2) / converter.noise_floor)
