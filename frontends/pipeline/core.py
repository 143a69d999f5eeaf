"""The pipeline's analog stages, as emulator gateware."""

from collections.abc import Iterator

from amaranth.hdl import Module, Mux, Signal, Value, signed
from amaranth.lib.wiring import In, Out

from neuroadc.analog_models.bandpass import BandpassAmplifier
from neuroadc.analog_models.fixed import INPUT_BITS, limited
from neuroadc.analog_models.loadables import Loadables
from neuroadc.analog_models.noise import NoiseSources
from neuroadc.frontends.frontend import Core, Probe, Spec
from neuroadc.frontends.pipeline.parameters import KINDS, PipelineParameters
from neuroadc.hdl.pipeline import PipelinePlan

#: Clocks from a phase's start until its first stage holds its sample.
_SAMPLING = 3


def clocks_needed(plan: PipelinePlan) -> int:
    """The shortest period in which each phase has time for its comparators, and a gap."""
    return 2 * (_SAMPLING + max(sum(plan.comparators[parity::2]) for parity in (0, 1)) + 1)


class PipelineCore(Core):
    """One multiplier and one comparator, which serve the stages that sample in each phase.

    The back-end's phases start the work and time it: a sample for each stage in turn, from the
    switches of the stage before it, and then a decision in each clock. So a stage's decisions are
    in flux while it samples, and they and its sample hold only while it amplifies.
    """

    def __init__(
        self,
        p: PipelineParameters,
        spec: Spec,
        loadables: Loadables,
        amplifier: BandpassAmplifier | None = None,
    ) -> None:
        self._p, self._amplifier, plan, bits = p, amplifier, p.plan, p.word_bits
        self._noise = NoiseSources(loadables, p.noise_plan)
        lines = p.line_starts[-1] + 1
        self._slopes = loadables.table("slopes", signed(bits), lines)
        self._intercepts = loadables.table("intercepts", signed(bits + 2), lines)
        self._thresholds = loadables.table("thresholds", signed(bits), sum(plan.comparators))
        self._swing = loadables.register("swing", bits - 1, common=True)
        wires = {"phi1": In(1), "phi2": In(1)}
        for number, count in enumerate(plan.comparators, 1):
            wires[f"decisions{number}"] = Out(count, init=(1 << count // 2) - 1)
            if number < len(plan):
                wires[f"switches{number}"] = In(count)
        super().__init__(spec, wires)

        self._tick = Signal(range(spec.clocks))
        self._held = [Signal(signed(bits), name=f"held{n + 1}") for n in range(len(plan))]
        for index, held in enumerate(self._held):
            amplifies = self._at((index + 1) % 2, 0)
            self.probes[f"held{index + 1}"] = Probe(held, amplifies)
            for name in (f"decisions{index + 1}", f"switches{index + 1}"):
                if name in wires:
                    self.probes[name] = Probe(getattr(self, name), amplifies)

    def _at(self, parity: int, tick: int) -> Value:
        """High in this clock of the phase in which the stages with an index of `parity` sample."""
        return (self.phi2 if parity else self.phi1) & (self._tick == tick)

    def _comparators(self) -> Iterator[tuple[int, int, int]]:
        """Each comparator's stage, its bit there, and its turn in the phase."""
        counts = self._p.plan.comparators
        for index, count in enumerate(counts):
            earlier = sum(counts[index % 2 : index : 2])
            yield from ((index, bit, earlier + bit) for bit in range(count))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.d.sync += self._tick.eq(Mux(self.phi1 | self.phi2, self._tick + 1, 0))
        m.d.comb += self.take.eq(self._at(0, 0))
        if self._amplifier is not None:
            m.submodules.amplifier = amplifier = self._amplifier
            m.d.comb += [amplifier.word.eq(self.inputs[0]), amplifier.start.eq(self.take)]
            self._sample(m, amplifier.output, amplifier.saturated)
        else:
            self._sample(m, self.inputs[0] >> INPUT_BITS - self._p.word_bits, 0)
        self._compare(m)
        return m

    def _sample(self, m: Module, voltage: Value, saturated: Value | int) -> None:
        """held = slope × the held sample before + intercept + noise, in three clocks."""
        m.submodules.noise = noise = self._noise
        p, held, starts = self._p, self._held, self._p.line_starts
        (slope_index, slope), (line, intercept) = self._slopes, self._intercepts
        operand, stage_noise = Signal.like(held[0]), Signal.like(noise.mdac25_noise)
        product = Signal(signed(2 * p.word_bits))
        addend = Signal((intercept + stage_noise).shape())
        residue, hit = limited(m, (product >> p.slope_bits) + addend, self._swing, "residue")
        m.d.comb += slope_index.eq(line)
        m.d.sync += [product.eq(operand * slope), addend.eq(intercept + stage_noise)]

        # Saturation travels down the pipeline with the sample that it spoilt.
        spoilt, following = Signal(len(held)), Signal(_SAMPLING - 1)
        m.d.sync += following[1].eq(following[0])
        for index, gain in enumerate(p.plan.gains):
            turn, parity = divmod(index, 2)
            with m.If(self._at(parity, turn)):
                switches = getattr(self, f"switches{index}") if index else 0
                m.d.comb += line.eq(starts[index - 1] + switches)
                m.d.sync += operand.eq(held[index - 1] if index else voltage)
                m.d.sync += following[0].eq(spoilt[index - 1] if index else saturated)
            with m.If(self._at(parity, turn + 1)):
                m.d.comb += stage_noise.eq(getattr(noise, f"{KINDS[gain]}_noise"))
                m.d.comb += noise.step.eq(1)
            with m.If(self._at(parity, turn + 2)):
                m.d.sync += [held[index].eq(residue), spoilt[index].eq(following[1] | hit)]
        m.d.comb += self.flags.eq(spoilt[-1])

    def _compare(self, m: Module) -> None:
        threshold_index, threshold = self._thresholds
        compared, above = Signal.like(self._held[0]), Signal()
        m.d.comb += above.eq(compared >= threshold)
        for number, (index, bit, turn) in enumerate(self._comparators()):
            with m.If(self._at(index % 2, _SAMPLING + turn - 1)):
                m.d.comb += threshold_index.eq(number)
            with m.If(self._at(index % 2, _SAMPLING + turn)):
                m.d.comb += compared.eq(self._held[index])
                m.d.sync += getattr(self, f"decisions{index + 1}")[bit].eq(above)
