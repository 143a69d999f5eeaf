"""A source turned into the integer words that every engine takes."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from neuroadc.analog_models.fixed import INPUT_LIMIT
from neuroadc.analog_models.interpolator import interpolator_gain
from neuroadc.analog_models.tone import ToneModel, ToneWords
from neuroadc.base.errors import InputError
from neuroadc.base.units import format_quantity
from neuroadc.frontends.cancelling import TRIGGER_LEAD
from neuroadc.frontends.frontend import Frontend
from neuroadc.frontends.setup import Setup
from neuroadc.result import Event
from neuroadc.signals.electrode import Electrodes, dc_gain
from neuroadc.signals.rows import Rows
from neuroadc.signals.scenes import Scene
from neuroadc.signals.sources import Samples, Source
from neuroadc.signals.stimulation import Stimulator

Volts = NDArray[np.float64]

#: With no duration given, a tone lasts for this many output samples, and this many of its cycles.
_DEFAULT_SAMPLES, _DEFAULT_CYCLES = 8192, 32
_SCENE_SECONDS = 1.0
#: An input this many times the stimulus word's range is taken for a mistake.
_ABSURD = 10
#: Seconds that stand for a run with no end, and the values that a loop may hold.
_FOR_EVER, _LONGEST_LOOP = 1e10, 1 << 26
#: For a common mode that only the electrodes see.
_COMMON_LSB = 2.0**-22


class Stimulus:
    """`source` for `channels` of `frontend`. Its `setup` is what the engines start from.

    Words go at the stream's rate and are interpolated, unless the source is too fast for that.
    With `endless`, a source that has no end of its own is given none.
    """

    def __init__(
        self,
        source: Source,
        frontend: Frontend,
        channels: Sequence[int],
        seed: int,
        raw: bool,
        endless: bool = False,
    ) -> None:
        self._source, self._waveform, self._spec = source, source._waveform, frontend.spec
        self.notes = list(self._spec.notes)
        self._electrode = None if frontend.on_pins else frontend.electrode
        #: Volts per LSB of each input. Electrodes take a common mode, even if the design does not.
        self._lsbs = (
            (*self._spec.input_lsbs, _COMMON_LSB)[:2] if self._electrode else self._spec.input_lsbs
        )
        self._means = self._levels(len(channels))
        levels = self._means * (dc_gain(self._electrode) if self._electrode else 1)
        #: Words that did not fit and were limited, so far.
        self.clipped = 0
        self.setup = Setup(
            frontend, seed, raw, self._too_fast(), tuple(channels), tuple(levels.tolist())
        )
        ends = source._duration or (isinstance(self._waveform, Samples) and not source._loop)
        self.endless = endless and not ends
        #: Output samples that the run gives.
        self.count = math.floor(self._duration() * self.setup.rate + 1e-6)
        if self.count < 1:
            period = format_quantity(1 / self.setup.rate, "s")
            raise InputError(f"the input is shorter than one output sample, which takes {period}")
        self._words = math.ceil(self.count * self.setup.ratio / self.setup.interpolation)
        self._offset = round(self._in_range(source._offset, 0, "--offset"))
        self._tones = [self._tone(*sine, 0) for sine in source._tones]
        self._common_tone = None
        if len(self._lsbs) > 1 and source._common_mode:
            self._common_tone = self._tone(*source._common_mode, 1)
        elif source._common_mode:
            self.notes.append("this design has no model of common mode, so it has no effect")
        #: Words in the source's loop, if it has one.
        self.loop = self._loop_words()
        self._triggers = self._trigger_times()
        stimulation = source._stimulation
        self.stimulator = Stimulator(stimulation, self.setup) if stimulation else None
        if frontend.parameters.cancel and raw:
            self.notes.append("raw codes come before the canceller, so nothing is cancelled")
        #: When a recording began, and its annotations within the run.
        self.start: datetime | None = None
        self.events: tuple[Event, ...] = ()
        # The extremes of a recording so far, as long as they are less than a code apart.
        self._extremes: Volts | None = None
        if isinstance(self._waveform, Samples):
            self.start, end = self._waveform.start, self.count / self.setup.rate
            self.events = tuple(event for event in self._waveform.events if event.onset < end)
            if not (raw or self._tones or stimulation):
                self._extremes = np.empty((0, len(self._waveform.labels)))
            self.notes += self._waveform.notes
            if self._waveform.rate > self.setup.word_rate:
                edge = format_quantity(self.setup.word_rate / 2, "Hz")
                self.notes.append(f"the input is filtered to {edge} before it reaches the design")
        elif self._waveform:
            self._in_range(self._waveform.offset, 0, "--offset")
            self._in_range(self._waveform.amplitude, 0, "the scene's amplitude")
            if self._oversampling > 1:
                edge = format_quantity(self.setup.word_rate / 2, "Hz")
                self.notes.append(f"the scene is filtered to {edge} before it reaches the design")
        if source._stimulation:
            self._in_range(source._stimulation.artifact.amplitude, 0, "the artifact's amplitude")
            times = source._stimulation.times or ()
            if late := sum(time >= self.count / self.setup.rate for time in times):
                self.notes.append(f"{late} of {len(times)} pulses come after the run's end")

    def remarks(self) -> list[str]:
        """`notes`, and what has been limited so far."""
        if self._extremes is not None and np.diff(self._extremes, axis=0).any():
            swing = format_quantity(float(np.ptp(self._extremes, axis=0).max()), "V")
            return [
                *self.notes,
                f"the input spans {swing}, which is under one code of this design "
                f"({format_quantity(self.setup.lsb, 'V')}), so the output shows little or none of "
                "it; `neuroadc compare` finds a design that suits it",
            ]
        if not self.clipped:
            return list(self.notes)
        limits = (f"±{format_quantity(INPUT_LIMIT * lsb, 'V')}" for lsb in self._spec.input_lsbs)
        limited = f"the input was limited to {', common mode to '.join(limits)}"
        return [
            *self.notes,
            f"{limited}, the most that this design emulates; that counts as overload",
        ]

    @property
    def generated(self) -> ToneWords | None:
        """The settings with which a board makes these very words by itself, if it can."""
        plain = not (self._waveform or self._common_tone or self.loop or self._electrode)
        plain &= self._triggers is None
        plain &= not self.stimulator or self.stimulator.stimulation.pin
        if not plain or len(self._tones) != 1:
            return None
        frequency, amplitude = self._source._tones[0]
        peak = abs(amplitude) / self._spec.input_lsbs[0] / self._droop(frequency)
        fits = 1.001 * peak + 64 + abs(self._offset) < INPUT_LIMIT
        return self._tones[0]._replace(tone_offset=self._offset) if fits else None

    def blocks(self, size: int) -> Iterator[NDArray[np.int32]]:
        """The words, `size` at a time, as samples × channels × inputs."""
        return self.stimulated(self.unstimulated(size))

    def stimulated(self, blocks: Iterator[NDArray[np.int32]]) -> Iterator[NDArray[np.int32]]:
        """`blocks`, from the first word on, each given its pulses only as it is taken."""
        if not self.stimulator:
            return blocks
        self.stimulator.rewind()
        return map(self.stimulator.add, blocks)

    def unstimulated(self, size: int) -> Iterator[NDArray[np.int32]]:
        """As `blocks`, but before the `stimulator`."""
        if not self.loop:
            return self._made(size, self._words)
        rows = Rows(itertools.repeat(self.looped()))
        return (rows.take(min(size, self._words - at)) for at in range(0, self._words, size))

    def looped(self) -> NDArray[np.int32]:
        """The words of the loop. A scene's is bent, over its last eighth, to meet its start."""
        words = np.concatenate(list(self._made(1 << 14, self.loop + 1)))
        if isinstance(self._waveform, Scene) and (bent := self.loop // 8):
            share = np.sin(np.linspace(0, np.pi / 2, bent))[:, None, None] ** 2
            half = np.rint(share * (words[0] - words[-1]) / 2).astype(np.int32)
            words[-bent:] = np.clip(words[-bent:] + 2 * half, -INPUT_LIMIT, INPUT_LIMIT)
        return words[:-1]

    def _loop_words(self) -> int:
        if not (seconds := self._source._loop):
            return 0
        if isinstance(self._waveform, Samples):
            seconds = min(seconds, self._waveform.count / self._waveform.rate)
        most = _LONGEST_LOOP // (len(self.setup.channels) * len(self._spec.input_lsbs))
        if not 1 <= (words := round(seconds * self.setup.word_rate)) <= most:
            least, longest = (format_quantity(n / self.setup.word_rate, "s") for n in (1, most))
            raise InputError(f"in this run a loop can be from {least} to {longest} long")
        return words

    def _made(self, size: int, total: int) -> Iterator[NDArray[np.int32]]:
        lsbs, channels = np.array(self._lsbs), len(self.setup.channels)
        inputs, setup = len(self._spec.input_lsbs), self.setup
        electrodes = self._electrode and Electrodes(
            self._electrode, setup.word_rate, self._means, setup.seed, setup.channels
        )
        oscillators = [(0, ToneModel(words)) for words in self._tones]
        oscillators += [(1, ToneModel(self._common_tone))] if self._common_tone else []
        start = 0
        for volts in _in_blocks(self._volts(), size, total):
            self._refuse_absurd(float(np.abs(volts[..., 0]).max()))
            self._watch_swing(volts[..., 0])
            words = np.rint(volts / lsbs)
            words[..., 0] += self._offset
            for index, oscillator in oscillators:
                words[..., index] += oscillator.take(len(words))[:, None]
            if electrodes:
                words = np.rint(electrodes(words * lsbs) / lsbs)[..., :inputs]
            self.clipped += int(np.count_nonzero(np.abs(words) > INPUT_LIMIT))
            limited = np.clip(words, -INPUT_LIMIT, INPUT_LIMIT).astype(np.int32)
            if self._triggers is not None:
                limited[..., 0] &= ~1
                limited[self._trigger_words(start, start + len(words)) - start, :, 0] |= 1
            start += len(words)
            yield np.broadcast_to(limited, (len(words), channels, inputs))

    def _watch_swing(self, volts: Volts) -> None:
        if self._extremes is not None:
            seen = np.concatenate([self._extremes, volts])
            small = np.ptp(seen, axis=0).max() < self.setup.lsb and not self.clipped
            self._extremes = np.stack([seen.min(axis=0), seen.max(axis=0)]) if small else None

    def _trigger_words(self, start: int, stop: int) -> NDArray[np.int64]:
        """Those words whose lowest bit is set, to trigger the canceller ahead of a pulse."""
        times, rate = self._triggers, self.setup.word_rate
        lead = TRIGGER_LEAD * self.setup.frontend.ratio / self._spec.rate
        around = (start - 1) / rate + lead, (stop + 1) / rate + lead
        if isinstance(times, Scene):
            near = times.pulse_times(*around)
        else:
            assert times is not None
            near = times[slice(*np.searchsorted(times, around))]
        words = np.floor((near - lead) * rate + 1e-6).astype(np.int64)
        return words[(words >= start) & (words < stop)]

    def _trigger_times(self) -> Volts | Scene | None:
        """When the source's own pulses begin, or the scene that says so, if the canceller asks."""
        parameters, setup = self.setup.frontend.parameters, self.setup
        if not (parameters.cancel and parameters.cancel_trigger) or setup.frontend.on_pins:
            return None
        if self._source._triggers:
            times = np.array(self._source._triggers)
            inside = np.count_nonzero((times >= 0) & (times < self._words / setup.word_rate))
            counted = "their times are seconds from its first sample"
            if not inside:
                raise InputError(f"no trigger falls within the run; {counted}")
            if inside < len(times):
                self.notes.append(
                    f"{inside} of {len(times)} triggers fall within the run; {counted}"
                )
            return times
        scene = self._waveform if isinstance(self._waveform, Scene) else None
        if self._source._stimulation and not (scene and (scene.amplitude or scene.common_mode)):
            return np.empty(0)
        if scene is None:
            raise InputError("`cancel_trigger` needs the pulses' times: give --triggers FILE")
        return scene

    def _too_fast(self) -> bool:
        spec, source = self._spec, self._source
        word_rate = spec.rate / spec.interpolation
        sines = [*source._tones, *filter(None, [source._common_mode])]
        if any(frequency > word_rate / 4 for frequency, _ in sines):
            return True
        if source._stimulation or source._loop:  # these must fit a board's memory and its link
            return False
        if isinstance(self._waveform, Scene):
            return self._waveform.bandwidth > word_rate / 2
        return self._waveform is not None and self._waveform.rate >= min(spec.rate, 4 * word_rate)

    def _levels(self, channels: int) -> Volts:
        """The mean input over the first second."""
        mean: Volts | float = 0.0
        if isinstance(self._waveform, Scene):
            mean = self._waveform.offset
        elif self._waveform:
            count = min(math.ceil(self._waveform.rate), self._waveform.count, 1 << 16)
            mean = next(_in_blocks(self._waveform.blocks(), count, count)).mean(axis=0)
        limit = INPUT_LIMIT * self._spec.input_lsbs[0]
        return np.clip(np.broadcast_to(mean, channels) + self._source._offset, -limit, limit)

    def _duration(self) -> float:
        if self.endless:
            return _FOR_EVER
        wanted = self._source._duration
        if isinstance(self._waveform, Samples) and not (wanted and self._source._loop):
            length = self._waveform.count / self._waveform.rate
            if wanted and wanted > length * (1 + 1e-9):
                self.notes.append(f"the input ends after {format_quantity(length, 's')}")
            return min(wanted or length, length)
        if wanted or self._waveform:
            return wanted or _SCENE_SECONDS
        decimated = Setup(self.setup.frontend)
        cycles = [_DEFAULT_CYCLES / frequency for frequency, _ in self._source._tones]
        return decimated.settling + max([_DEFAULT_SAMPLES / decimated.rate, *cycles])

    def _droop(self, frequency: Volts | float) -> Volts:
        return interpolator_gain(frequency / self.setup.word_rate, self.setup.interpolation)

    def _tone(self, frequency: float, amplitude: float, index: int) -> ToneWords:
        if frequency >= self._spec.rate / 2:
            raise InputError(
                f"a tone of {format_quantity(frequency, 'Hz')} is not under half the sampling "
                f"rate, which is {format_quantity(self._spec.rate / 2, 'Hz')}"
            )
        peak = self._in_range(amplitude, index, "--amplitude" if index == 0 else "--common-mode")
        return ToneWords.of(frequency / self.setup.word_rate, peak / float(self._droop(frequency)))

    def _in_range(self, volts: float, index: int, flag: str) -> float:
        words = volts / self._lsbs[index]
        if abs(words) > _ABSURD * INPUT_LIMIT:
            raise InputError(
                f"{flag} {format_quantity(volts, 'V')} is far beyond this design's full scale of "
                f"±{format_quantity(self._spec.full_scale, 'V')}; is its unit missing, as in 10mV?"
            )
        return words

    def _refuse_absurd(self, peak: float) -> None:
        if peak > _ABSURD * INPUT_LIMIT * self._spec.input_lsbs[0]:
            raise InputError(
                f"the input reaches {format_quantity(peak, 'V')}, far beyond this design's full "
                f"scale of ±{format_quantity(self._spec.full_scale, 'V')}; check --scale"
            )

    def _volts(self) -> Iterator[Volts]:
        """The waveform at the word rate: samples × (one or all channels) × inputs."""
        waveform, inputs = self._waveform, len(self._lsbs)
        if isinstance(waveform, Scene):
            columns = len(self.setup.channels) * inputs
            rate = self.setup.word_rate * self._oversampling
            for block in self._resampled(self._render(waveform, rate), rate, columns):
                yield block.reshape(len(block), len(self.setup.channels), inputs)
        elif waveform:
            for block in self._resampled(waveform.blocks(), waveform.rate, len(waveform.labels)):
                yield np.pad(block[..., None], ((0, 0), (0, 0), (0, inputs - 1)))
        else:
            while True:
                yield np.zeros((1 << 14, 1, inputs))

    def _resampled(self, blocks: Iterable[Volts], rate: float, columns: int) -> Iterator[Volts]:
        from neuroadc.signals.resampler import Resampler

        word_rate = self.setup.word_rate
        droop = None if self.setup.interpolation == 1 else self._droop
        resampler = Resampler(rate, word_rate, columns, band=self._spec.band[1], droop=droop)
        return resampler.stream(blocks, max((1 << 18) // columns, 1))

    @property
    def _oversampling(self) -> int:
        """How much faster than the words a scene is drawn, to be filtered and not aliased."""
        assert isinstance(self._waveform, Scene)
        wanted = 2 * self._waveform.bandwidth / self.setup.word_rate
        return math.ceil(min(wanted, self.setup.interpolation))

    def _render(self, scene: Scene, rate: float) -> Iterator[Volts]:
        size, inputs = 1 << 14, len(self._lsbs)
        for start in range(0, max(self._words, self.loop) * self._oversampling + size, size):
            times = np.arange(start, start + size) / rate
            pulses = scene.pulses(times)
            columns = []
            for channel in self.setup.channels:
                electrode = scene.offset + scene.neural(times, channel) + scene.amplitude * pulses
                columns += [electrode, scene.common_mode * pulses][:inputs]
            yield np.stack(columns, axis=1)


def _in_blocks(blocks: Iterable[Volts], size: int, total: int) -> Iterator[Volts]:
    """The first `total` rows, `size` at a time. If rows run out, the last is repeated."""
    held: list[Volts] = []
    have, last = 0, None
    for block in blocks:
        if len(block):
            held.append(block)
            have, last = have + len(block), block[-1:]
        if have >= min(size, total):
            rows = np.concatenate(held)
            while total and len(rows) >= (take := min(size, total)):
                yield rows[:take]
                rows, total = rows[take:], total - take
            if not total:
                return
            held, have = [rows], len(rows)
    assert last is not None
    yield np.concatenate([*held, np.repeat(last, total - have, axis=0)])
