"""The pipeline in software: a die, and its model in integers or in float."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from neuroadc.analog_models.bandpass import BandpassDie, BandpassModel
from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.analog_models.flags import OVERLOAD, SATURATED
from neuroadc.analog_models.loadables import Loads
from neuroadc.analog_models.mdac import Lines, circuit_lines, measured_lines, thresholds
from neuroadc.analog_models.noise import NoiseModel
from neuroadc.base.kernel import kernel
from neuroadc.frontends.frontend import Modulator
from neuroadc.frontends.pipeline.parameters import KINDS, PipelineParameters
from neuroadc.frontends.pipeline.weights import loaded_weights
from neuroadc.hdl.pipeline import DigitAlignerModel, PipelinePlan, correct_digits, decode_stage

Floats = NDArray[np.float64]
_PROBED = ("held", "decisions", "digit", "switches")


def probe_names(plan: PipelinePlan) -> tuple[str, ...]:
    """Each stage's signals while it amplifies. The last stage has no switches."""
    return tuple(f"{name}{n + 1}" for n in range(len(plan)) for name in _PROBED)[:-1]


class _Circuit(NamedTuple):
    """Voltages are in the emulator's words. Stage `i` has its lines from row `starts[i]` on."""

    gains: NDArray[np.int64]
    starts: NDArray[np.int64]
    lines: Lines
    thresholds: Floats
    swing: float
    #: Round as the gateware does. Its words and products are whole numbers in float64.
    whole: bool


class PipelineDie:
    """One channel's residue lines, thresholds and noise, and the amplifier before it, if any."""

    def __init__(
        self, p: PipelineParameters, rng: np.random.Generator, amplifier: BandpassDie | None = None
    ) -> None:
        self.p, self.amplifier = p, amplifier
        gains, vref = p.plan.gains, p.vref / p.word_lsb
        lines = [self._draw_lines(gain, rng) * (1 - p.gain_error) for gain in gains[:-1]]
        # The first stage takes the input itself, through a last line that changes nothing.
        table = np.vstack([*lines, [1, 0]]) * [1, vref]
        trips = []
        for number, gain in enumerate(gains, 1):
            last = number == len(gains)
            mean, spread = (0, p.last_offset) if last else (p.comparator_shift, p.comparator_offset)
            offsets = mean + spread * rng.standard_normal(2 * gain - 2)
            trips += list(np.clip(thresholds(gain) + offsets / p.vref, -1.99, 1.99) * vref)
        layout = np.array(gains), np.array(p.line_starts)
        self.circuit = _Circuit(*layout, table, np.array(trips), p.swing / p.word_lsb, False)
        levels = {f"{kind}_noise": p.mdac(g).noise / p.word_lsb for g, kind in KINDS.items()}
        self.noise = p.noise_plan.draw(rng, levels)

    def _draw_lines(self, gain: int, rng: np.random.Generator) -> Lines:
        p, mdac = self.p, self.p.mdac(gain)
        capacitors = 1 + p.mismatch * mdac.mismatch_scale * rng.standard_normal(gain)
        if p.measured_lines and mdac.slopes:
            return measured_lines(mdac.slopes, [volts / p.vref for volts in mdac.intercepts])
        opamp_gain = math.inf if mdac.opamp_gain is None else 10 ** (mdac.opamp_gain / 20)
        settling = 0.5 / p.rate / mdac.tau if mdac.tau else math.inf
        return circuit_lines(capacitors, opamp_gain, settling)

    @property
    def rounded(self) -> _Circuit:
        """The circuit as the gateware holds it."""
        circuit, units = self.circuit, np.array([1 << self.p.slope_bits, 1])
        return circuit._replace(
            lines=np.rint(circuit.lines * units) / units,
            thresholds=np.rint(circuit.thresholds),
            swing=float(round(circuit.swing)),
            whole=True,
        )

    @property
    def loads(self) -> Loads:
        circuit = self.rounded
        return {
            **(self.amplifier.loads if self.amplifier else {}),
            **self.noise.loads,
            **self.p.plan.weight_values(loaded_weights(self.p)),
            "slopes": circuit.lines[:, 0] * (1 << self.p.slope_bits),
            "intercepts": circuit.lines[:, 1],
            "thresholds": circuit.thresholds,
            "swing": circuit.swing,
        }

    def model(self) -> Modulator:
        return _Converter(self, exact=False)

    def float_model(self) -> Modulator:
        return _Converter(self, exact=True)


class _Converter:
    def __init__(self, die: PipelineDie, *, exact: bool) -> None:
        p = die.p
        self._plan, self._weights = p.plan, loaded_weights(p)
        self._circuit = die.circuit if exact else die.rounded
        self._scale = 2.0 ** (p.word_bits - INPUT_BITS)
        self._amplifier = BandpassModel(die.amplifier, exact=exact) if die.amplifier else None
        self._noise = NoiseModel(die.noise, exact=exact)
        self._aligner = DigitAlignerModel(p.plan)
        self._held = np.zeros(len(p.plan))
        self._decisions = (1 << self._circuit.gains - 1) - 1
        self._spoilt = np.zeros(len(p.plan), dtype=np.bool_)

    def process(self, inputs: NDArray, raw: NDArray, flags: NDArray, trace: NDArray) -> None:
        if self._amplifier:
            voltages, saturated = self._amplifier.process(inputs[0])
        else:
            voltages, saturated = inputs[0] * self._scale, np.zeros(len(raw), dtype=np.bool_)
        digits = np.empty((len(self._plan), len(raw)), dtype=np.int64)
        noise = self._noise.take(digits.size)
        state = (self._held, self._decisions, self._spoilt)
        _run_stages(voltages, saturated, noise, digits, flags, trace, *state, self._circuit)
        raw[:], overloads = correct_digits(self._plan, self._aligner.process(digits), self._weights)
        flags[overloads] |= OVERLOAD


@kernel
def _run_stages(
    voltages: Floats,
    saturated: NDArray[np.bool_],
    noise: NDArray,
    digits: NDArray[np.int64],
    flags: NDArray[np.uint8],
    trace: NDArray[np.int64],
    held: Floats,
    decisions: NDArray[np.int64],
    spoilt: NDArray[np.bool_],
    circuit: _Circuit,
) -> None:
    """In each phase, every other stage amplifies, and the stage after it samples the residue."""
    gains, starts, lines, trips, swing, whole = circuit
    count, draw = len(gains), 0
    first_trip = np.cumsum(2 * gains - 2) - (2 * gains - 2)
    for n in range(len(voltages)):
        for phase in range(2):
            for source in range(phase - 1, count, 2):
                if source < 0:
                    value, spoiling = voltages[n], saturated[n]
                else:
                    digit, switches = decode_stage(decisions[source], gains[source])
                    digits[source, n], spoiling = digit, spoilt[source]
                    if len(trace):
                        probed = (np.int64(held[source]), decisions[source], digit, switches)
                        for row in range(4 * source, min(4 * source + 4, len(trace))):
                            trace[row, n] = probed[row % 4]
                    if source == count - 1:
                        flags[n] = SATURATED * spoiling
                        break
                    line = starts[source] + switches
                    value = lines[line, 0] * held[source] + lines[line, 1]
                stage = source + 1
                wanted = (np.floor(value) if whole else value) + noise[int(gains[stage] == 2), draw]
                value = min(max(wanted, -swing - whole), swing)
                decided = 0
                for bit in range(2 * gains[stage] - 2):
                    decided |= (value >= trips[first_trip[stage] + bit]) << bit
                held[stage], decisions[stage] = value, decided
                spoilt[stage], draw = spoiling | (value != wanted), draw + 1
