"""How much of a scene's true signal a chip's output shows. The same rules serve every chip."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from neuroadc.frontends.design import Design
from neuroadc.measurement import band_noise
from neuroadc.measurement.record import Floats
from neuroadc.result import OVERLOAD, Result
from neuroadc.signals.scenes import Scene

#: Seconds before and after a pulse's start that count as the pulse.
BEFORE, AFTER = 0.5e-3, 1.5e-3
#: A spike is seen if its trough is this many standard deviations deeper than the output's ripple.
SIGMAS = 4
LFP_BAND = (4.0, 100.0)
#: A chip shows the spikes if it sees this share between pulses, and the LFP under this error.
MOST_SPIKES, _LFP_ERROR = 0.8, 0.25
#: From a spike's start to its trough, from there to each flank, and how far the trough may move.
_TROUGH, _FLANK, _SLIP = 0.5e-3, 0.5e-3, 0.1e-3


@dataclass(frozen=True, kw_only=True)
class Take:
    """One chip's output over the part of the scene that is scored."""

    name: str
    design: Design
    rate: float
    #: The input's time that each sample shows; the output; and the true neural signal then.
    times: Floats
    volts: Floats
    truth: Floats
    overloaded: NDArray[np.bool_]
    #: The shares that are seen: of all spikes, of those between pulses, and of those near one.
    spikes: float
    spikes_between: float
    spikes_near: float
    #: The rms error in `LFP_BAND`, over the true rms there.
    lfp_error: float

    @property
    def verdicts(self) -> list[tuple[str, bool]]:
        """Range, spikes and LFP: each in words, and whether it is good."""
        over, seen = float(self.overloaded.mean()), self.spikes_between >= MOST_SPIKES
        kept = self.lfp_error < _LFP_ERROR
        spikes = f"{self.spikes:.0%} of spikes" if self.spikes_between else "no spikes"
        return [
            ("overloads" if over else "in range", not over),
            (spikes, seen),
            ("LFP kept" if kept else "LFP lost", kept),
        ]

    def baseline(self, scene: Scene, start: float, stop: float) -> float:
        """What the output has between pulses, in this stretch, that the neural signal has not."""
        inside = (self.times >= start) & (self.times <= stop) & ~near_pulse(scene, self.times)
        return float(np.median((self.volts - self.truth)[inside]))


def near_pulse(scene: Scene, times: Floats, margin: float = 0.0) -> NDArray[np.bool_]:
    """Which `times` lie in a pulse, or within `margin` of one."""
    since = (times - scene.start + BEFORE + margin) % (1 / scene.rate)
    return since < BEFORE + AFTER + 2 * margin


def score(name: str, design: Design, result: Result, scene: Scene, start: float) -> Take:
    """`result` from `start` seconds on, held against the `scene` that it recorded."""
    kept = result.times >= start
    times, volts = result.times[kept], result.volts[kept, 0]
    truth = scene.neural(times)
    troughs = scene.spike_times(times[0] + 5e-3, times[-1] - 5e-3) + _TROUGH
    # The same test at times with no spike gives the output's ripple.
    controls = np.arange(times[0] + 5e-3, times[-1] - 5e-3, 0.37e-3)
    controls = controls[np.abs(controls[:, None] - troughs).min(axis=1) > 2e-3]
    ripple = _depth(times, volts, controls[~near_pulse(scene, controls, _FLANK)])
    middle = np.median(ripple)
    threshold = middle + SIGMAS * max(np.median(np.abs(ripple - middle)) / 0.6745, 1e-9)
    depths, under = _depth(times, volts, troughs), near_pulse(scene, troughs, _FLANK)
    # A dip of many times a spike's size is the pulse's, and one far under it is not a spike.
    seen = (depths > max(threshold, scene.spikes / 4)) & (depths < 3 * scene.spikes)
    error, signal = (band_noise(x, result.rate, band=LFP_BAND) for x in (volts - truth, truth))
    return Take(
        name=name,
        design=design,
        rate=result.rate,
        times=times,
        volts=volts,
        truth=truth,
        overloaded=result.flags[kept, 0] & OVERLOAD != 0,
        spikes=float(seen.mean()),
        spikes_between=float(seen[~under].mean()),
        spikes_near=float(seen[under].mean()),
        lfp_error=error / signal,
    )


def suppression_db(before: Take, after: Take) -> float:
    """How much less of all that is not the neural signal, DC aside, `after` holds."""
    return 20 * math.log10(np.std(before.volts - before.truth) / np.std(after.volts - after.truth))


def _depth(times: Floats, volts: Floats, places: Floats) -> Floats:
    """How far the output at each place dips under the mean of its two flanks."""
    at = places[:, None] + np.linspace(-_SLIP, _SLIP, 5)
    flanks = (np.interp(at - _FLANK, times, volts) + np.interp(at + _FLANK, times, volts)) / 2
    return (flanks - np.interp(at, times, volts)).mean(axis=1)
