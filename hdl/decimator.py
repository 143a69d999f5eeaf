"""A CIC and a droop-compensating FIR, designed together from a band, a ripple and a rejection."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from amaranth.hdl import Module
from amaranth.lib import wiring

from neuroadc.base.errors import DesignError
from neuroadc.hdl.cic import MAX_REGISTER_BITS, Cic
from neuroadc.hdl.fir import Fir, FirGateware
from neuroadc.hdl.fir_design import Floats, amplitude, fit, grid, quantize
from neuroadc.hdl.fir_sums import SummingFir
from neuroadc.hdl.stage import Samples, stage_ports

MAX_TAPS = 1023
MAX_CIC_ORDER = 12
ALIASED_NOISE = 0.05  # of the modulator's noise in the band: 0.2 dB
_ATTEMPTS = 16
_TRANSITION_PEAK = 1.1
_MARGIN = 0.985  # for a peak between two points of the grid


class _Asked(NamedTuple):
    """What a decimator was designed for, beyond its ratio and widths."""

    osr: int
    modulator_order: int
    ripple_db: float
    rejection_db: float
    spacing: int | None


@dataclass(frozen=True)
class Decimator:
    """A CIC, then an FIR filter. The phase is linear, and the output saturates."""

    cic: Cic
    fir: Fir
    asked: _Asked | None = field(default=None, compare=False, repr=False)

    @property
    def input_bits(self) -> int:
        """Width of the signed input."""
        return self.cic.input_bits

    @property
    def output_bits(self) -> int:
        """Width of the signed output."""
        return self.fir.output_bits

    @property
    def ratio(self) -> int:
        """Inputs for each output."""
        return self.cic.ratio * self.fir.ratio

    @property
    def gain(self) -> float:
        """Output codes for each input code, at DC."""
        return self.cic.gain * self.fir.gain

    @property
    def delay(self) -> float:
        """Output `k` is centred on input `k * ratio - delay`."""
        return self.cic.delay + self.fir.delay * self.cic.ratio

    @property
    def settling(self) -> int:
        """Outputs after reset that still show the empty filter."""
        return (len(self.fir.taps) + self.cic.settling - 1) // self.fir.ratio

    @property
    def spacing(self) -> int:
        """The least number of clocks from one input to the next that the gateware can follow."""
        return max(self.cic.spacing, -(-(self.fir.clocks + self.cic.latency) // self.ratio))

    def response(self, frequency: Floats) -> Floats:
        """The magnitude response over `gain`, at frequencies in cycles per input, 0 to 1/2."""
        return np.abs(self.cic.response(frequency)) * self.fir.response(frequency * self.cic.ratio)

    def gateware(self) -> "DecimatorGateware":
        """A new component with `stage_ports`."""
        return DecimatorGateware(self)

    def model(self) -> "DecimatorModel":
        """A new model, in its reset state."""
        return DecimatorModel(self)


class DecimatorGateware(wiring.Component):
    """The gateware of a `Decimator`. `data_out` means something only while `valid_out` is high."""

    def __init__(self, plan: Decimator, *, least_ram: bool = False) -> None:
        """With `least_ram` the same outputs come sooner, from a `SummingFir`."""
        self.plan, self._least_ram = plan, least_ram
        super().__init__(stage_ports(plan.input_bits, plan.output_bits))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.cic = cic = self.plan.cic.gateware()
        m.submodules.fir = fir = (SummingFir if self._least_ram else FirGateware)(self.plan.fir)
        m.d.comb += [
            cic.data_in.eq(self.data_in),
            cic.valid_in.eq(self.valid_in),
            fir.data_in.eq(cic.data_out),
            fir.valid_in.eq(cic.valid_out),
            self.data_out.eq(fir.data_out),
            self.valid_out.eq(fir.valid_out),
        ]
        return m


class DecimatorModel:
    """The bit-exact model of a `Decimator`."""

    def __init__(self, plan: Decimator) -> None:
        self._cic, self._fir = plan.cic.model(), plan.fir.model()

    def process(self, samples: Samples) -> Samples:
        """The outputs that `samples` complete."""
        return self._fir.process(self._cic.process(samples))


def default_ratio(osr: float) -> int:
    """The greatest `2**n` or `3 * 2**n` that leaves an output rate of at least 2.5 bands."""
    most = math.floor(0.8 * osr + 1e-9)
    if most < 1:
        raise DesignError(f"an OSR of {osr:g} leaves nothing to decimate: use 1.25 or more")
    power = 1 << most.bit_length() - 1
    return 3 * power // 2 if 3 * power <= 2 * most else power


def output_bits_for(snr_db: float, level: float = 1.0) -> int:
    """The output width whose rounding costs under 0.2 dB of `snr_db`.

    `level` is the peak of the sine that has that SNR, as a part of the input word's range: 1/2 for
    codes of -32 to 32 in 7 bits.
    """
    return max(2, math.ceil((snr_db + 13.5 - 1.76 - 20 * math.log10(level)) / 6.02))


@lru_cache(maxsize=64)
def design_decimator(
    *,
    rate: float,
    ratio: int,
    band: float,
    input_bits: int,
    output_bits: int,
    modulator_order: int,
    ripple_db: float = 0.05,
    rejection_db: float = 80.0,
    spacing: int | None = None,
) -> Decimator:
    """The smallest decimator found that keeps these promises, with its taps as rounded.

    - From 0 to `band` Hz, the response is within `ripple_db` of that at DC, either way.
    - Each frequency within `band` of a multiple of `rate / ratio` is `rejection_db` down or more.
      Those are all that alias into the band. From `band` to half the output rate there are aliases.
    - The noise of a modulator of `modulator_order`, with optimal zeros, gains at most 5% in the
      band by aliasing. Where that noise is below the output's rounding, it is 5% of the rounding.
    - `gain` is `2**(output_bits - input_bits)`: exactly if the CIC's ratio is a power of two, else
      to within about a part in 10**5.
    - The gateware follows inputs that come `spacing` clocks apart. With None, size alone decides,
      and the result's `spacing` says what it needs.
    """
    positive = {
        "rate": rate,
        "ratio": ratio,
        "band": band,
        "input_bits": input_bits,
        "ripple_db": ripple_db,
        "rejection_db": rejection_db,
        "spacing": 1 if spacing is None else spacing,
    }
    for name, value in positive.items():
        if not 0 < value < math.inf:
            raise DesignError(f"the decimator's {name} must be above zero, not {value}")
    if modulator_order < 0 or not 2 <= output_bits <= 40:
        raise DesignError(
            "the decimator needs a modulator order of 0 or more and 2 to 40 output bits, not "
            f"{modulator_order} and {output_bits}"
        )
    if 2 * band * ratio >= rate:
        raise DesignError(
            f"decimating {rate:g} Hz by {ratio} gives {rate / ratio:g} S/s, too few for a band of "
            f"{band:g} Hz: lower the ratio or the band, to leave about 2.5 samples a cycle"
        )

    request = _Request(
        band / rate, ratio, input_bits, output_bits, modulator_order, ripple_db, rejection_db
    )
    splits = sorted(request.splits(), key=lambda split: split.cost)
    for split in splits:
        if found := split.design(spacing):
            limits = float(ripple_db), float(rejection_db), spacing
            return replace(found, asked=_Asked(round(rate / band / 2), modulator_order, *limits))

    asked = (
        f"no decimator by {ratio} from {rate:g} Hz is flat within {ripple_db:g} dB to {band:g} Hz "
        f"and rejects {rejection_db:g} dB and the noise of an order-{modulator_order} modulator"
    )
    if spacing is not None:
        for split in sorted(splits, key=lambda split: split.length):
            if found := split.design(None):
                raise DesignError(
                    f"{asked} with {spacing} clocks for each input. One with "
                    f"{len(found.fir.taps)} taps needs {found.spacing}: give it those, allow more "
                    "ripple or less rejection, or try another ratio"
                )
    raise DesignError(
        f"{asked} with at most {MAX_TAPS} taps, a CIC of order {MAX_CIC_ORDER} and "
        f"{MAX_REGISTER_BITS}-bit sums: allow more ripple, less rejection or fewer output bits, or "
        "use a lower ratio that has small factors"
    )


@dataclass(frozen=True)
class _Request:
    """What was asked for. Frequencies are in cycles per input."""

    band: float
    ratio: int
    input_bits: int
    output_bits: int
    modulator_order: int
    ripple_db: float
    rejection_db: float

    @property
    def ripple(self) -> float:
        return 1 - 10 ** (-self.ripple_db / 20)

    @property
    def leak(self) -> float:
        return 10 ** (-self.rejection_db / 20)

    def noise(self, frequency: Floats) -> Floats:
        """The modulator's noise density over its mean in the band.

        The loop's poles are unknown. They raise the noise in the band and cap it outside, so the
        worst case is the optimal zeros alone, raised to the output's rounding if below it.
        """
        order, edge = self.modulator_order, 2 * math.sin(math.pi * self.band)
        legendre = np.polynomial.legendre.legval(
            2 * np.sin(np.pi * frequency) / edge, [0] * order + [1]
        )
        in_band = (2 * edge) ** (2 * order) / math.comb(2 * order, order) ** 2 / (2 * order + 1)
        rounding = self.ratio * 4.0 ** (self.input_bits - self.output_bits)
        ceiling = max(4.0**order / max(in_band, rounding), 1.0)
        return np.minimum((2 * order + 1) * legendre**2, ceiling)

    def splits(self) -> Iterator["_Split"]:
        """For each split of the ratio, the CIC of least order whose own aliases are in bounds."""
        inside = self.band * (np.arange(16) + 0.5) / 16
        for fir_ratio in range(1, min(self.ratio, MAX_TAPS // 4) + 1):
            cic_ratio, rest = divmod(self.ratio, fir_ratio)
            if rest:
                continue
            images = inside + np.arange(1, cic_ratio)[:, None] / cic_ratio
            slopes = (np.sin(np.pi * inside) / np.sin(np.pi * images)) ** 2
            noise = self.noise(images)
            edge = self.band + 1 / cic_ratio / 1024
            worst = math.sin(math.pi * edge) / math.sin(math.pi * (1 / cic_ratio - edge))
            for order in range(1, MAX_CIC_ORDER + 1):
                exact_bits = self.input_bits + (cic_ratio**order - 1).bit_length()
                if exact_bits >= MAX_REGISTER_BITS:
                    break
                noise = noise * slopes
                aliased = float(noise.sum(axis=0).mean()) / (1 - self.ripple) ** 2
                leak = worst**order / (1 - self.ripple) if cic_ratio > 1 else 0.0
                if leak <= self.leak and aliased <= ALIASED_NOISE / 2:
                    bits = max(2, min(exact_bits, self.output_bits + 1 + (fir_ratio < 4)))
                    cic = Cic(order, cic_ratio, self.input_bits, bits)
                    yield _Split(self, cic, fir_ratio, ALIASED_NOISE - aliased)
                    break


class _Split:
    """One CIC, and the search for the FIR behind it. Frequencies are in cycles per FIR input."""

    def __init__(self, request: _Request, cic: Cic, ratio: int, noise_budget: float) -> None:
        self._request, self._cic, self._ratio = request, cic, ratio
        self._noise_budget = noise_budget
        self._band = request.band * cic.ratio
        self._stop = 1 / ratio - self._band
        # Taps for each dB, by Kaiser's estimate; with no stop band, the droop alone needs a few.
        self._slope = 1 / (14.6 * (self._stop - self._band))
        leaks = self._stop_mask(np.linspace(self._stop, 0.5, 33)) if ratio > 1 else np.ones(1)
        decibels = -10 * math.log10(request.ripple * leaks[0] / 2) - 13
        self.length = max(3, int(self._slope * decibels) | 1) if ratio > 1 else 3
        # The rounding of the taps makes a floor, whose peaks must stay under the mask.
        floor = 2.0 * math.sqrt(self.length / 12) / ratio / min(leaks.min(), request.ripple)
        self._tap_bits = max(16, math.ceil(math.log2(floor)) + 2)

    @property
    def cost(self) -> float:
        """Rough size in logic cells, with a 16-bit multiplier and a 4 kbit RAM at their rarity."""
        cic, width = self._cic, self._cic.output_bits
        *integrators, comb = (cic.register_bits - bits for bits in cic.pruned)
        cells = sum(integrators) + comb * min(2 * cic.order - 2, cic.order + 1)
        multipliers = math.ceil(width / 16) * math.ceil(self._tap_bits / 16)
        rams = sum(math.ceil(bits / 16) for bits in (width, self._tap_bits))
        rams *= 1 << (self.length // 256).bit_length()
        return cells + width + 200 * multipliers + 80 * rams + self.length / 2

    def _noise(self, frequency: Floats) -> Floats:
        """The noise density out of the CIC in the stop band, in the unit of `_Request.noise`."""
        knots = np.geomspace(self._stop, 0.5, 49)
        images = (knots + np.arange(self._cic.ratio)[:, None]) / self._cic.ratio
        images = np.minimum(images, 1 - images)
        folded = (self._cic.response(images) ** 2 * self._request.noise(images)).sum(axis=0)
        return np.exp(np.interp(frequency, knots, np.log(folded)))

    def _stop_mask(self, frequency: Floats) -> Floats:
        """The most that the FIR filter may pass, for the rejection and for the noise."""
        noise = self._noise(frequency)
        droop = self._cic.response(frequency / self._cic.ratio)
        # `ratio - 1` images fall on the band, and ripples have half the power of their peaks.
        share = 1.5 * self._noise_budget / (self._ratio - 1)
        return np.minimum(self._request.leak / droop, np.sqrt(share / noise))

    def design(self, spacing: int | None) -> Decimator | None:
        """The shortest filter found that meets the request within the clocks and the limits."""
        cic = replace(self._cic, spacing=spacing or 1)
        most = MAX_TAPS
        if spacing is not None:
            most = min(most, self._ratio * (cic.ratio * spacing - 1) - 2 - cic.latency)
        most -= 1 - most % 2
        if most < max(3, 0.85 * self.length):
            return None
        length, tap_bits = min(self.length, most), self._tap_bits
        for _ in range(_ATTEMPTS):
            taps, shift, excess, unrounded = self._try(length, tap_bits)
            if excess <= 1:
                try:
                    fir = Fir(
                        taps, self._ratio, cic.output_bits, self._request.output_bits, shift=shift
                    )
                except DesignError:  # its sums are too wide
                    return None
                return Decimator(cic, fir)
            if excess > 1.8 * unrounded or (length == most and unrounded < 1):
                tap_bits += 2
            elif length == most:
                break
            else:
                more = self._slope * 20 * math.log10(min(excess, 4))
                length = min(most, length + 2 * math.ceil(more / 2))
        return None

    def _try(self, length: int, tap_bits: int) -> tuple[tuple[int, ...], int, float, float]:
        """`length` taps, their shift, and their worst error over the limit: rounded, and not."""
        request, cic = self._request, self._cic
        frequency = grid(length)
        step = frequency[1]
        passed, stopped = frequency < self._band + step, frequency > self._stop - step
        droop = cic.response(frequency / cic.ratio)
        wanted = np.where(passed, 1 / droop, 0.0)
        tolerance = np.where(passed, request.ripple, _TRANSITION_PEAK) / droop
        if self._ratio > 1:
            tolerance[stopped] = self._stop_mask(frequency[stopped])
        # DC is the reference, so it is pinned. The transition is left free.
        slack = np.where(passed | stopped, 1.0, 10.0)
        slack[0] = 0.01
        wing = fit(length, wanted, tolerance * slack)
        wing /= 2 * wing.sum() - wing[0]

        gain = 2.0 ** (request.output_bits - request.input_bits) / cic.gain
        shift = math.floor(math.log2(0.998 * 2 ** (tap_bits - 1) / (np.abs(wing).max() * gain)))
        total = round(gain * 2.0**shift)
        whole = quantize(wing, total, tolerance)

        def excess(candidate: Floats) -> float:
            response = amplitude(candidate, len(frequency))
            worst = float((np.abs(response - wanted) / tolerance).max()) / _MARGIN
            return max(worst, math.sqrt(self._aliased(frequency, response)))

        return (*whole[:0:-1].tolist(), *whole.tolist()), shift, excess(whole / total), excess(wing)

    def _aliased(self, frequency: Floats, response: Floats) -> float:
        """The noise that the FIR filter lets into the band, as a part of its budget."""
        if self._ratio == 1:
            return 0.0
        noise = self._noise(frequency)
        turns = frequency * self._ratio
        folds = (np.abs(turns - np.rint(turns)) <= self._band * self._ratio) & (turns > 0.5)
        power = float((noise * response**2)[folds].sum())
        return power * frequency[1] / self._band / self._noise_budget
