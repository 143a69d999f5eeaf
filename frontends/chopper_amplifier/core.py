"""The amplifier as emulator gateware, ahead of the converter's core."""

from amaranth.hdl import Cat, Module, Signal, signed
from amaranth.lib.wiring import In, Out

from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.analog_models.lean_noise import LeanNoiseSources
from neuroadc.analog_models.loadables import Loadables
from neuroadc.analog_models.mac import MacEngine
from neuroadc.frontends.chopper_amplifier.parameters import WIDTH_BITS
from neuroadc.frontends.chopper_amplifier.plan import AmplifierPlan
from neuroadc.frontends.chopper_amplifier.program import (
    BEAT,
    BITS,
    COMMON_BITS,
    FACTOR_SHIFT,
    FLICKER_SHIFT,
    ONE,
    PIN_SHIFT,
    STAGE,
    STAGES_OFF,
    THERMAL_SHIFT,
    WIDTH,
    WORD_SHIFT,
    program,
)
from neuroadc.frontends.frontend import Core, Probe, Spec

#: Each pulse of the back-end, and the engine's condition that holds in the sample after it.
_PULSES = {
    "precharge": "precharged",
    "aux_assist": "assisted",
    "servo_fast": "fast",
    "servo_slow": "slow",
}
#: Each chopper's clock, and the conditions for its position and for a change of it.
_CHOPPERS = {"amp_chop": ("chop", "edge"), "aux_chop": ("aux", "aux_edge")}
_OUTPUTS = ("amplified", "residue", "output", "drop", "charge", "smoothed", "servo")


class ChopperCore(Core):
    """While `converter` takes one sample of the amplifier's output, the engine makes the next."""

    def __init__(
        self, plan: AmplifierPlan, converter: Core, spec: Spec, loadables: Loadables
    ) -> None:
        self._plan, self._converter = plan, converter
        self._noise = LeanNoiseSources(loadables, plan.noise)
        self._engine = engine = MacEngine(
            loadables, "amplifier", program(plan.p.amplifier), spec.clocks, _OUTPUTS, common=False
        )
        super().__init__(
            spec,
            {
                **{name: converter.signature.members[name] for name in converter.wires},
                **{name: In(1) for name in (*_PULSES, *_CHOPPERS, "cm_cancel")},
                "servo_width": In(WIDTH_BITS),
            },
        )
        self._pin = Signal(signed(INPUT_BITS + 1), name="pin")
        shown = {
            "pin": self._pin,
            "electrode_charge": engine.charge,
            "servo_filter": engine.smoothed,
            "servo": engine.servo,
            "adc_input": converter.inputs[0],
        }
        self.probes = {**converter.probes, **{n: Probe(v, self.take) for n, v in shown.items()}}

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.converter = converter = self._converter
        m.submodules.noise = noise = self._noise
        m.submodules.amplifier = engine = self._engine
        for name in converter.wires:
            inner, outer = getattr(converter, name), getattr(self, name)
            outward = converter.signature.members[name].flow is Out
            m.d.comb += outer.eq(inner) if outward else inner.eq(outer)

        for wire, condition in _PULSES.items():
            pulse, seen = getattr(self, wire), Signal(name=f"{wire}_seen")
            m.d.sync += seen.eq((seen | pulse) & ~self.take)
            with m.If(self.take):
                m.d.sync += getattr(engine, condition).eq(seen | pulse)
        count, stage = Signal(range(self._plan.stage)), Signal(len(STAGE))
        with m.If(self.take):
            m.d.sync += [count.eq(count + 1), stage.eq(stage + (count.all() & ~stage.all()))]
            for wire, (position, edge) in _CHOPPERS.items():
                now, before = getattr(self, wire), getattr(engine, position)
                m.d.sync += [before.eq(now), getattr(engine, edge).eq(now ^ before)]

        m.d.comb += [
            self.take.eq(converter.take),
            noise.step.eq(self.take),
            engine.starting.eq(stage < STAGES_OFF),
            Cat(getattr(engine, bit) for bit in STAGE).eq(stage),
            engine.beat.eq(count[: BEAT.bit_length() - 1] == 1),
            engine.cancelling.eq(self.cm_cancel),
            Cat(getattr(engine, bit) for bit in WIDTH).eq(self.servo_width),
            self._pin.eq(self.inputs[0] + (engine.drop >> WORD_SHIFT)),
            engine.pin.eq(self._pin << PIN_SHIFT),
            engine.common.eq(self.inputs[1] >> INPUT_BITS - COMMON_BITS << BITS - COMMON_BITS),
            engine.one.eq(ONE),
            engine.white.eq(noise.white << THERMAL_SHIFT),
            engine.flicker.eq(noise.flicker << FLICKER_SHIFT),
            engine.amplified_factor.eq(engine.amplified >> FACTOR_SHIFT),
            engine.residue_factor.eq(engine.residue >> FACTOR_SHIFT),
            converter.inputs[0].eq(engine.output >> WORD_SHIFT),
            self.flags.eq(converter.flags | engine.saturated),
        ]
        return m
