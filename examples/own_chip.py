"""A chip of your own: a second-order Gm-C ΔΣ converter with a nine-level flash and DWA.

neuroadc run examples/own_chip.py --tone 1kHz --amplitude 300mV
neuroadc designs examples/own_chip.py --explain

docs/own-chip.md goes on from here to a sweep, an export and a bitstream.
"""

from amaranth.hdl import Module, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from neuroadc import Chip, Circuit, Converter, flaw, key
from neuroadc.hdl import Dwa, FlashDecoder, Phase, PhaseGenerator

ELEMENTS = 8


class Logic(wiring.Component):
    """The digital logic: the flash decides, and then the DAC takes the elements that DWA picks."""

    compare: Out(1)
    decisions: In(ELEMENTS)
    sample: Out(1)
    select: Out(ELEMENTS)
    matching: In(1)
    raw: Out(signed(ELEMENTS.bit_length()))
    raw_valid: Out(1)

    def __init__(self, clocks: int) -> None:
        self.clocks = clocks
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.phases = phases = PhaseGenerator(
            {"compare": Phase(self.clocks, 0, 1), "sample": Phase(self.clocks, 1, 1)}
        )
        m.submodules.flash = flash = FlashDecoder(ELEMENTS)
        m.submodules.dwa = dwa = Dwa(ELEMENTS)
        m.d.comb += [
            self.compare.eq(phases.compare),
            self.sample.eq(phases.sample),
            flash.decisions.eq(self.decisions),
            dwa.code.eq(flash.step + ELEMENTS // 2),
            dwa.advance.eq(phases.sample & self.matching),
            self.select.eq(dwa.select),
            self.raw.eq(flash.step),
            self.raw_valid.eq(phases.sample),
        ]
        return m


class GmcConverter(Chip):
    """Each key can be changed with --set and swept with --vary. --ideal removes the flaws."""

    rate = key("256kHz", "Sampling rate")
    band = key("2kHz", "Top of the signal band")
    full_scale = key("500mV", "The DAC's range, peak")
    gm = key("2.56uS", "Each transconductor")
    capacitance = key("10pF", "Each integrating capacitor")
    swing = key("1.2V", "The integrators' output swing, peak")
    dem = key("dwa", "Element matching", choices=("off", "dwa"))

    mismatch = flaw("1%", "Standard deviation of a DAC element")
    spread = flaw("2%", "Standard deviation of a die's Gm/C")
    offset = flaw("5mV", "Standard deviation of a comparator's offset")
    thermal_noise = flaw("200nV/rtHz", "White noise at the input")
    flicker_noise = flaw("1uV/rtHz", "Flicker noise at 1 Hz")
    cubic = flaw("-0.02%", "Third-order term, as a fraction of full scale there")

    def converter(self) -> Converter:
        return Converter(
            rate=self.rate,
            clocks=self.clocks_per_sample or 2,
            band=self.band,
            order=2,
            full_scale=self.full_scale,
            lsb=2 * self.full_scale / ELEMENTS,
            noise_floor=5e-6,
            delay=1.5,
        )

    def backend(self) -> Logic:
        return Logic(self.converter().clocks)

    def settings(self) -> dict[str, int]:
        return {"matching": self.dem == "dwa"}

    def circuit(self, c: Circuit) -> None:
        step = self.converter().lsb
        speed = self.gm / self.capacitance * (1 + c.normal(self.spread))
        x1, x2 = c.state("x1", self.swing), c.state("x2", self.swing)

        with c.on(c.wire("compare")):
            ladder = [(tap - (ELEMENTS - 1) / 2) * step for tap in range(ELEMENTS)]
            c.drive("decisions", c.compare(x2, ladder, self.offset))

        with c.on(c.wire("sample")):
            u = c.input()
            u += self.cubic / self.full_scale**2 * u**3
            u += c.white(self.thermal_noise) + c.flicker(self.flicker_noise)
            dac = c.dac(c.wire("select"), step, self.mismatch)
            c.integrate({x1: speed * (u - dac), x2: speed * (x1 - 1.5 * dac)})
