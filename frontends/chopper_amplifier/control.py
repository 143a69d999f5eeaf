"""The amplifier's clock phases, beside the converter's digital logic."""

from amaranth.hdl import Module
from amaranth.lib.wiring import In, Out

from neuroadc.frontends.chopper_amplifier.parameters import WIDTH_BITS, Amplifier
from neuroadc.frontends.frontend import Control
from neuroadc.hdl.chopper_clocks import ChopperClocks

#: The switches: each is a key of the amplifier and a setting of the control, with its description.
SETTINGS = {
    "chopping": "0 stops the amplifier's chopper, and with it the auxiliary path.",
    "aux_path": "0 stops `precharge`, `aux_assist` and `aux_chop`.",
    "storage_assist": "0 stops `aux_assist`.",
    "aux_chopping": "0 stops `aux_chop`.",
    "cancellation": "The value for `cm_cancel`.",
    "width_code": "The value for `servo_width`.",
}
_WIRES = {
    "amp_chop": "The amplifier's chopper, straight. Never with `amp_chop_bar`.",
    "amp_chop_bar": "The amplifier's chopper, crossed.",
    "precharge": "The buffers charge the input capacitors, for 1/16 of each chopping phase.",
    "electrode_on": "The electrodes drive the input capacitors. Never with `precharge`.",
    "aux_assist": "The storage capacitors share their charge, as `precharge` begins.",
    "aux_chop": "The buffers' own chopper, at a quarter of `amp_chop`.",
    "servo_fast": "Triggers the one-shot of the servo's anti-alias resistor.",
    "servo_slow": "Triggers the one-shot of the servo's integrating resistor.",
    "servo_width": "The width of both one-shots.",
    "cm_cancel": "Switches the common mode's cancellation in.",
}


class ChopperControl(Control):
    """All the ports of `converter`, and the amplifier's."""

    def __init__(self, converter: Control, a: Amplifier, clocks: int) -> None:
        self._converter = converter
        self._phases = ChopperClocks(a.chop_ratio // 2 * clocks, a.servo_ratio)
        members, widths = converter.signature.members, {"servo_width", "width_code"}
        super().__init__(
            len(converter.raw),
            {
                **{name: (member, converter.docs[name]) for name, member in members.items()},
                **{n: (Out(WIDTH_BITS if n in widths else 1), doc) for n, doc in _WIRES.items()},
                **{
                    name: (In(WIDTH_BITS if name in widths else 1), f"{doc} Static.")
                    for name, doc in SETTINGS.items()
                },
            },
        )
        self.probes = converter.probes

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.converter = converter = self._converter
        m.submodules.amplifier_clocks = phases = self._phases
        self.pass_through(m, converter)
        auxiliary = self.chopping & self.aux_path
        m.d.comb += [
            self.amp_chop.eq(phases.amp_chop | ~self.chopping),
            self.amp_chop_bar.eq(phases.amp_chop_bar & self.chopping),
            self.precharge.eq(phases.precharge & auxiliary),
            self.electrode_on.eq(phases.electrode_on | ~auxiliary),
            self.aux_assist.eq(phases.aux_assist & auxiliary & self.storage_assist),
            self.aux_chop.eq(phases.aux_chop & auxiliary & self.aux_chopping),
            self.servo_fast.eq(phases.servo_fast),
            self.servo_slow.eq(phases.servo_slow),
            self.servo_width.eq(self.width_code),
            self.cm_cancel.eq(self.cancellation),
        ]
        return m
