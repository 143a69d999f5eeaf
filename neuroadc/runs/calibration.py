"""Foreground calibration from a tone, through ordinary runs, so on any engine."""

import math
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import DesignError, InputError
from neuroadc.base.progress import Progress, silent
from neuroadc.base.units import parse_quantity
from neuroadc.frontends.design import Design, frontend_of, load_design, presets
from neuroadc.result import OVERLOAD, SATURATED, Result
from neuroadc.runs.stream import DesignLike, run
from neuroadc.signals.sources import Quantity, Source, tone

#: The default tone, as shares of the band's top and of full scale. The golden ratio spreads its
#: phases evenly. Overdrive keeps the sine's peaks, where noise biases a fit, out of range.
_FREQUENCY, _AMPLITUDE = 4 / (11 + math.sqrt(5)), 1.35
_SAMPLES, _FEWEST_SAMPLES = 1 << 16, 1 << 10


@runtime_checkable
class Calibratable(Protocol):
    """A `Frontend` with keys that a tone can find. All three sets of keys share one bitstream.

    Its parameters also have the key `calibrated_seed`.
    """

    def uncalibrated_keys(self) -> dict[str, Any]:
        """The keys that make the design ready for calibration, with none applied."""

    def measuring_keys(self) -> dict[str, Any]:
        """The keys under which raw codes show all that `calibrated_keys` needs."""

    def calibrated_keys(
        self, codes: NDArray[np.int64], phases: NDArray[np.float64]
    ) -> dict[str, Any]:
        """The keys that correct the converter that gave `codes` at these phases of a sine."""


def calibrate(
    design: DesignLike,
    *,
    frequency: Quantity | None = None,
    amplitude: Quantity | None = None,
    duration: Quantity | None = None,
    engine: str = "model",
    seed: int = 0,
    port: str | None = None,
    progress: Progress = silent,
) -> Design:
    """`design` with the corrections that one run of a tone finds for the die of `seed`.

    The tone should be in the pass band and somewhat beyond full scale, as it is by default.
    Channels share the corrections, so these are fitted to all channels together.
    """
    design = load_design(design)
    frontend = _calibratable(design)
    hertz = _FREQUENCY * design.band[1] if frequency is None else parse_quantity(frequency, "Hz")
    source = tone(hertz, _AMPLITUDE * design.full_scale if amplitude is None else amplitude)
    if duration is None:
        samples = max(_SAMPLES // design.channels, 4 * _FEWEST_SAMPLES)
        duration = frontend_of(design).spec.settling + samples / design.modulator_rate
    options: dict[str, Any] = {"engine": engine, "seed": seed, "port": port, "progress": progress}
    measuring = design.replace(frontend.measuring_keys())
    result = run(measuring, source.with_duration(duration), raw=True, **options)
    return design.replace(frontend.calibrated_keys(*_usable(result, hertz)), calibrated_seed=seed)


def uncalibrated(design: Design) -> Design:
    """`design` with no corrections, on the bitstream that its calibration needs."""
    return design.replace(_calibratable(design).uncalibrated_keys(), calibrated_seed=None)


def checking_tone(design: Design) -> Source:
    """A tone near full scale, other than the default of `calibrate`, to judge a calibration by."""
    return tone(design.band[1] / math.sqrt(17), 0.98 * design.full_scale)


def _calibratable(design: Design) -> Calibratable:
    frontend = frontend_of(design)
    if not isinstance(frontend, Calibratable):
        able = [p for p in presets() if isinstance(frontend_of(load_design(p)), Calibratable)]
        raise DesignError(
            f"{design.name} has nothing to calibrate; the presets that have are {', '.join(able)}"
        )
    return frontend


def _usable(result: Result, frequency: float) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """The settled codes that are in range, and the tone's phase at each."""
    settled = np.arange(len(result.codes)) > result.info.settling * result.rate
    samples, channels = np.nonzero((result.flags & (OVERLOAD | SATURATED) == 0) & settled[:, None])
    if len(samples) < _FEWEST_SAMPLES:
        raise InputError(
            f"only {len(samples)} samples were settled and in range, and calibration needs "
            f"{_FEWEST_SAMPLES}; lengthen --duration, or lower --amplitude"
        )
    phases = 2 * np.pi * (frequency * result.times[samples] % 1)
    if len(np.unique(np.rint(phases * _FEWEST_SAMPLES))) < _FEWEST_SAMPLES:
        raise InputError(
            "the tone is sampled at too few phases to reach every code; choose a frequency that "
            "is no simple fraction of the rate"
        )
    return result.codes[samples, channels].astype(np.int64), phases
