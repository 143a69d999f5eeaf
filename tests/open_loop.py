"""Running a few lines of circuit on given volts, with a back-end that only gives the clock."""

import numpy as np
from amaranth.hdl import Module, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

import neuroadc
from neuroadc.frontends.design import frontend_of
from neuroadc.frontends.modulator import Form, Modulator
from neuroadc.frontends.setup import Setup
from neuroadc.hdl import Phase, PhaseGenerator

RATE = 1e4


class Clock(wiring.Component):
    """Phases `a`, `b` and `c`; `b` and `c` overlap. The raw code is what the circuit says."""

    a: Out(1)
    b: Out(1)
    c: Out(1)
    said: In(1)
    raw: Out(signed(2))
    raw_valid: Out(1)

    def elaborate(self, platform):
        m = Module()
        phases = {"a": Phase(4, 0, 1), "b": Phase(4, 1, 2), "c": Phase(4, 2, 1)}
        m.submodules.phases = made = PhaseGenerator(phases)
        m.d.comb += [getattr(self, name).eq(getattr(made, name)) for name in phases]
        m.d.comb += [self.raw.eq(self.said), self.raw_valid.eq(made.c)]
        return m


def design_of(circuit, floor=1e-6, **keys):
    class Bare(neuroadc.Chip):
        def converter(self):
            return neuroadc.Converter(
                rate=RATE, clocks=4, full_scale=1.0, lsb=1.0, noise_floor=floor
            )

        def backend(self):
            return Clock()

        def circuit(self, c):
            circuit(c)

    return neuroadc.load_design(Bare).replace(keys)


def traced(design, volts, seed=0, exact=False):
    """Each probe's values: a signal's in volts, a wire's as they are."""
    frontend = frontend_of(design)
    compiled, setup = frontend.compiled, Setup(frontend, seed)
    words = np.round(volts / frontend.spec.input_lsbs[0]).astype(np.int32)
    modulator = Modulator(compiled.kernel(Form(1, exact=exact, traced=True)), [setup.dies[0].twins])
    modulator._rows[0].process(words[:1, None])  # so that the first sample has the first word
    found = modulator.process(np.roll(words, -1)[:, None, None]).probes
    del found["stimulus"]
    for event in [] if exact else compiled._nominal.circuit._events:
        for name, value in event.probes.items():
            if value in compiled.lowering.fixed:
                found[name] = found[name] * compiled.lowering.fixed[value].lsb
    return found


def probed(block, volts, **options):
    """`block(c, u)` acts once in each sample, and gives the signals to be read, by name."""

    def circuit(c):
        with c.on(c.wire("a")):
            u = c.input()
            for name, value in block(c, u).items():
                c.probe(name, value)
            c.drive("said", u >= 0)

    return traced(design_of(circuit), volts, **options)
