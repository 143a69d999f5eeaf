"""Channels in software: the model that `neuroadc.frontends.channel.Channel` must match."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from neuroadc.analog_models.compiler.machine_code import widest_lanes
from neuroadc.frontends.cancelling import CancellingModel, canceller_of
from neuroadc.frontends.compiled import Die
from neuroadc.frontends.modulator import Converted, Form, Modulator
from neuroadc.frontends.setup import Setup
from neuroadc.hdl.cic import Cic
from neuroadc.hdl.decimator import Decimator
from neuroadc.hdl.fir import Fir, FirModel
from neuroadc.hdl.gather import FlagGathererModel
from neuroadc.hdl.stage import Stage

#: Values in the kernel's arrays: enough to hide Python, few enough to stay in cache.
_VALUES = 1 << 18
#: Fewer channels than this are faster one by one than in a vector.
_FEWEST_IN_LANES = 3

Trace = dict[str, NDArray[np.int64]]
_Output = tuple[NDArray[np.int64], NDArray[np.uint8]]


def groups(channels: int, cores: int) -> list[range]:
    """The channels that run together, so that all `cores` have work."""
    size = math.ceil(channels / cores / math.ceil(channels / cores / widest_lanes()))
    size = size if size >= _FEWEST_IN_LANES else 1
    return [range(channels)[first : first + size] for first in range(0, channels, size)]


def _parts(stage: Stage | None) -> tuple[Cic | None, Stage | None]:
    """The CIC at the front of `stage`, if it has one, and the rest."""
    if isinstance(stage, Decimator):
        return stage.cic, stage.fir
    return (stage, None) if isinstance(stage, Cic) else (None, stage)


class _Tail:
    """What `count` channels do after the kernel. All arrays are samples × channels."""

    def __init__(self, setup: Setup, stage: Stage | None, count: int) -> None:
        self._interpolation = setup.interpolation
        self._filter = (
            (_filter(stage, count), FlagGathererModel(stage.ratio, count)) if stage else None
        )
        cancelled = canceller_of(setup.frontend) and not setup.raw
        self._cancellers = [CancellingModel(setup.frontend) for _ in range(count) if cancelled]

    def process(
        self, codes: NDArray, flags: NDArray[np.uint8], words: NDArray[np.int32]
    ) -> _Output:
        if self._filter:
            filtered, gatherer = self._filter
            codes, flags = filtered(codes), gatherer.process_columns(flags)
        codes, flags = codes.astype(np.int64), flags.copy()
        for n, canceller in enumerate(self._cancellers):
            own = np.ascontiguousarray(codes[:, n])
            codes[:, n], marks = canceller.process(own, words[:, n, 0], self._interpolation)
            flags[:, n] |= marks
        return codes, flags


def _filter(stage: Stage, count: int) -> Callable[[NDArray], NDArray[np.int64]]:
    """The model of `stage` for so many channels. One call for all of them leaves the GIL free."""
    if isinstance(stage, Fir):
        return FirModel(stage, count).process_columns
    models = [stage.model() for _ in range(count)]
    return lambda codes: np.stack([m.process(codes[:, n]) for n, m in enumerate(models)], axis=1)


class ChannelsModel:
    """Runs the dies of `setup` that `group` numbers, in vector lanes.

    It is the integer model, or with `exact` the physics in float64. `dies` are others of the same
    design, to take the place of the setup's.
    """

    def __init__(
        self,
        setup: Setup,
        group: range,
        *,
        exact: bool = False,
        traced: bool = False,
        dies: Sequence[Die] = (),
    ) -> None:
        dies = dies or setup.dies
        lanes = 1 if len(group) == 1 else 8 * math.ceil(len(group) / 8)
        cic, rest = (None, setup.decimator) if traced else _parts(setup.decimator)
        kernel = setup.frontend.compiled.kernel(
            Form(setup.interpolation, cic, lanes, exact, traced)
        )
        self._lanes = np.minimum(np.arange(lanes), len(group) - 1)  # spare ones repeat the last
        self._modulator = Modulator(kernel, [dies[group[n]].twins for n in self._lanes])
        self._count, self._tail = len(group), _Tail(setup, rest, len(group))
        self._step = max(_VALUES // lanes // math.ceil(setup.interpolation / kernel.ratio), 1)

    def process(self, words: NDArray[np.int32]) -> _Output:
        """The codes, and their flags, that `words` (samples × channels × inputs) complete."""
        starts = range(0, max(len(words), 1), self._step)
        parts = [self.convert(words[n : n + self._step])[1] for n in starts]
        codes, flags = zip(*parts, strict=True)
        return np.concatenate(codes), np.concatenate(flags)

    def convert(self, words: NDArray[np.int32]) -> tuple[Converted, _Output]:
        """As `process`, but in one piece, and with what the kernel gave."""
        full = words if len(self._lanes) == self._count else words[:, self._lanes]
        converted = self._modulator.process(full.astype(np.int32, copy=False))
        codes, flags = converted.codes[:, : self._count], converted.flags[:, : self._count]
        return converted, self._tail.process(codes, flags, words)


class ChannelModel:
    """Runs `setup.dies[index]` alone."""

    def __init__(self, setup: Setup, index: int = 0, *, exact: bool = False) -> None:
        self._setup, self._group, self._exact = setup, range(index, index + 1), exact
        self._model: ChannelsModel | None = None

    def process(self, words: NDArray[np.int32]) -> _Output:
        """The codes, and their flags, that `words` (samples × inputs) complete."""
        codes, flags = self._made(traced=False).process(words[:, None])
        return codes[:, 0], flags[:, 0]

    def trace(self, words: NDArray[np.int32]) -> Trace:
        """In place of `process`, for a whole run: every probe's values, by name."""
        raw, (codes, flags) = self._made(traced=True).convert(words[:, None])
        columns: dict[str, NDArray] = {"raw": raw.codes.astype(np.int64), "raw_flags": raw.flags}
        columns |= {"code": codes, "code_flags": flags}
        return {**raw.probes, **{name: column[:, 0] for name, column in columns.items()}}

    def _made(self, *, traced: bool) -> ChannelsModel:
        if self._model is None:
            self._model = ChannelsModel(self._setup, self._group, exact=self._exact, traced=traced)
        return self._model
