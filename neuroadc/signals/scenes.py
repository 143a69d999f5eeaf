"""Built-in signals: what the electrodes bring, with and without stimulation."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import InputError
from neuroadc.base.units import parse_quantity

Volts = NDArray[np.float64]

#: A pulse's edges: when each comes, in phase widths, and how far it moves, in amplitudes.
SHAPES = {
    "biphasic": ((0, 1), (1, -2), (2, 1)),
    "monophasic": ((0, 1), (1, -1)),
    "asymmetric": ((0, 1), (1, -1.25), (5, 0.25)),
}
_SPIKE_LENGTH = 2e-3
_NOISE_RATE = 10e3
_LFP_RATE = 4e3


def setting(default: Any, unit: str) -> Any:
    """A field that may be given as text with this unit."""
    return field(default=default, metadata={"unit": unit})


def with_settings(signal: Any, settings: dict[str, Any], kind: str) -> Any:
    """A dataclass of such fields and a `shape`, with some of them changed."""
    units = {f.name: f.metadata.get("unit") for f in fields(signal)}
    values: dict[str, Any] = {}
    for name, value in settings.items():
        if name not in units:
            raise InputError(f"the {kind} has no setting {name!r}; it has {', '.join(units)}")
        unit = units[name]
        values[name] = value if unit is None else parse_quantity(value, unit)
        if unit is not None and unit != "V" and values[name] < 0:
            raise InputError(f"the {kind}'s {name} cannot be negative")
    if (shape := values.get("shape", signal.shape)) not in SHAPES:
        raise InputError(f"there is no pulse shape {shape!r}; use {', '.join(SHAPES)}")
    return replace(signal, **values)


@dataclass(frozen=True)
class Scene:
    """Spikes and an LFP on an electrode offset, under a train of pulses. Amplitudes are peak."""

    offset: float = setting(30e-3, "V")
    lfp: float = setting(1e-3, "V")
    spikes: float = setting(100e-6, "V")
    spike_rate: float = setting(40.0, "Hz")
    background: float = setting(10e-6, "Vrms")
    shape: str = "biphasic"
    amplitude: float = setting(50e-3, "V")
    common_mode: float = setting(250e-3, "V")
    rate: float = setting(130.0, "Hz")
    #: The length of the pulse's first phase, and its edges' time from 10% to 90%.
    width: float = setting(200e-6, "s")
    edge: float = setting(40e-6, "s")
    #: When the first pulse comes.
    start: float = setting(0.05, "s")
    seed: float = setting(0, "")

    def changed(self, settings: dict[str, Any]) -> "Scene":
        """This scene with some settings changed; they may be text with units."""
        scene: Scene = with_settings(self, settings, "scene")
        if not 0 < scene.rate <= 10e3 or scene.rate * scene._length > 1 or scene.spike_rate > 1e3:
            raise InputError(
                "the scene's pulses must fit their period, at a rate above 0 and up to 10 kHz, "
                "and `spike_rate` may be up to 1 kHz"
            )
        return scene

    @property
    def _length(self) -> float:
        return SHAPES[self.shape][-1][0] * self.width

    @property
    def bandwidth(self) -> float:
        """The frequency above which little is left."""
        if self.amplitude or self.common_mode:
            return max(1.2 / self.edge if self.edge else math.inf, _NOISE_RATE)
        return _NOISE_RATE

    def spike_times(self, start: float, stop: float, channel: int = 0) -> Volts:
        """When the spikes in this stretch begin. Each second has its own random numbers."""
        found = [np.empty(0)]
        for second in range(max(math.floor(start), 0), math.ceil(stop)):
            rng = self._rng(channel, 0, second)
            times = np.sort(rng.uniform(0, 1 - _SPIKE_LENGTH, rng.poisson(self.spike_rate)))
            found.append(second + times[np.diff(times, prepend=-1) > _SPIKE_LENGTH])
        times = np.concatenate(found)
        return times[(times >= start) & (times < stop)]

    def pulse_times(self, start: float, stop: float) -> Volts:
        """When the pulses in this stretch begin."""
        first, last = (math.ceil((t - self.start) * self.rate) for t in (start, stop))
        return self.start + np.arange(max(first, 0), max(last, 0)) / self.rate

    def neural(self, times: Volts, channel: int = 0) -> Volts:
        """The signal worth recording, at `times`, which are evenly spaced and rising."""
        volts = self._lfp(times, channel) + self._background(times, channel)
        for begin in self.spike_times(times[0] - _SPIKE_LENGTH, times[-1], channel):
            span = slice(*np.searchsorted(times, (begin, begin + _SPIKE_LENGTH)))
            ms = (times[span] - begin) * 1e3
            wave = 0.35 * np.exp(-(((ms - 1.05) / 0.28) ** 2)) - np.exp(-(((ms - 0.5) / 0.16) ** 2))
            volts[span] += self.spikes * wave
        return volts

    def pulses(self, times: Volts) -> Volts:
        """The pulse train at `times`, with an amplitude of one."""
        train = np.zeros(len(times))
        reach = 3 * self.edge
        for begin in self.pulse_times(times[0] - self._length - reach, times[-1] + reach + 1e-9):
            span = slice(*np.searchsorted(times, (begin - reach, begin + self._length + reach)))
            for at, size in SHAPES[self.shape]:
                since = times[span] - begin - at * self.width
                rise = (1 + np.tanh(2.2 * since / self.edge)) / 2 if self.edge else since >= 0
                train[span] += size * rise
        return train

    def _rng(self, channel: int, part: int, cell: int = 0) -> np.random.Generator:
        return np.random.default_rng([int(self.seed), channel, part, cell])

    def _lfp(self, times: Volts, channel: int) -> Volts:
        """Rhythms from 2 to 150 Hz that fall off with frequency, and a beta peak."""
        rng = self._rng(channel, 1)
        frequencies = np.geomspace(2, 150, 16) * rng.uniform(0.93, 1.07, 16)
        weights = frequencies**-0.7 * (1 + 4 * np.exp(-(np.log(frequencies / 19) ** 2) * 12))
        grid = np.arange(math.floor(times[0] * _LFP_RATE), times[-1] * _LFP_RATE + 2) / _LFP_RATE
        waves = np.sin(2 * np.pi * (grid[:, None] * frequencies + rng.uniform(0, 1, 16)))
        return np.interp(times, grid, (waves * weights).sum(axis=1) * self.lfp / weights.sum())

    def _background(self, times: Volts, channel: int) -> Volts:
        size = 1024
        cells = range(
            int(times[0] * _NOISE_RATE) // size, int(times[-1] * _NOISE_RATE + 1) // size + 1
        )
        draws = np.concatenate([self._rng(channel, 2, c).standard_normal(size) for c in cells])
        grid = (cells[0] * size + np.arange(len(draws))) / _NOISE_RATE
        # Joining independent draws by straight lines keeps two thirds of their power.
        return np.interp(times, grid, draws) * self.background * math.sqrt(1.5)


SCENES = {
    "stimulation": Scene(),
    "neural": Scene(amplitude=0.0, common_mode=0.0),
    "step": Scene(
        offset=-55e-3,
        lfp=0.0,
        spikes=0.0,
        background=0.0,
        shape="monophasic",
        amplitude=110e-3,
        common_mode=0.0,
        rate=100.0,
        width=5e-3,
        edge=0.0,
        start=2.5e-3,
    ),
}
