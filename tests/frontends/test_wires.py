"""The cores obey the chip's wires, and the back-end keeps its own count of clocks."""

import re
from pathlib import Path

import numpy as np
import pytest
from amaranth.hdl import Module
from amaranth.lib.wiring import Out
from stepped_channel import differences

import neuroadc
from neuroadc.frontends.design import frontend_of
from neuroadc.frontends.frontend import Control
from neuroadc.frontends.setup import Setup

DOCS = (Path(__file__).parents[2] / "docs" / "circuits.md").read_text(encoding="utf-8")
NOT_MODELLED = set(re.findall(r"`(\w+)`", DOCS.partition("| Not modelled |")[2].split("\n")[0]))
#: Tied either way, these leave no signal at all.
VITAL = {
    "delta-delta-sigma": ["select"],
    "ct-delta-sigma": ["sample", "trial"],
    "tracking-ecog": ["tracking", "dac"],
    "pipeline": ["phi1"],
}


class Tied(Control):
    def __init__(self, sound, wire, level):
        self.sound, self.wire, self.level = sound, wire, level
        members = sound.signature.members
        super().__init__(len(sound.raw), {name: (member, "") for name, member in members.items()})

    def elaborate(self, platform):
        m = Module()
        m.submodules.sound = self.sound
        self.pass_through(m, self.sound)
        m.d.comb += getattr(self, self.wire).eq(-self.level)
        return m


def run(design, wire=None, level=0):
    """The result with `wire` tied, or None if the chip then gives no stream of codes."""
    design = neuroadc.Design(design.name, design.architecture, design._typed)
    frontend = frontend_of(design)
    if wire:
        sound = frontend.control
        frontend.control = lambda: Tied(sound(), wire, level)
        del frontend.compiled
    source = neuroadc.tone(design.band[1] / 5.1, 0.7 * design.full_scale)
    if len(frontend.spec.input_lsbs) > 1:
        source = source.with_common_mode("900Hz", "300mV")
    try:
        return neuroadc.run(design, source.with_duration(200 / design.band[1]), raw=True)
    except neuroadc.NeuroadcError as error:
        assert "once in a sample" in str(error) or "again after sampling" in str(error)
        return None


def sndr(result):
    try:
        return neuroadc.measure(result, tone=result.info.band[1] / 5.1).sndr_db or -np.inf
    except neuroadc.NeuroadcError:
        return -np.inf


def wires(design):
    ports = frontend_of(design).compiled.ports
    return [n for n, port in ports.items() if port.flow is Out and n[:3] not in ("raw", "ove")]


@pytest.mark.parametrize("preset", neuroadc.presets())
def test_a_wire_that_the_core_ignores_is_listed_in_the_docs(preset):
    design = neuroadc.load_design(preset)
    assert set(wires(design)) - set(frontend_of(design).compiled.program.wires) <= NOT_MODELLED


@pytest.mark.slow
@pytest.mark.parametrize("preset", VITAL)
def test_without_a_vital_wire_the_chip_is_dead(preset):
    design = neuroadc.load_design(preset)
    assert sndr(run(design)) > 35
    for wire in VITAL[preset]:
        for level in (0, 1):
            result = run(design, wire, level)
            assert result is None or sndr(result) < 20, (wire, level)


@pytest.mark.slow
def test_with_no_dac_the_continuous_time_loop_saturates_and_only_its_sar_is_left():
    result = run(neuroadc.load_design("ct-delta-sigma"), "select")
    assert result.saturations > len(result.codes) / 5
    assert sndr(result) < 6.02 * 6 + 1.76 + 10 * np.log10(40)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wire", "switch"),
    [("degenerate", "degeneration"), ("shield", "dead_band"), ("assist", "reference_assist")],
)
def test_a_technique_whose_phase_is_tied_low_is_off(wire, switch):
    design = neuroadc.load_design("ct-delta-sigma")
    tied, off = run(design, wire), run(design.replace({switch: False}))
    np.testing.assert_array_equal(tied.codes, off.codes)
    assert sndr(tied) < sndr(run(design))


@pytest.mark.exhaustive
@pytest.mark.parametrize("preset", neuroadc.presets())
def test_every_other_wire_has_an_effect(preset):
    design = neuroadc.load_design(preset)
    sound = run(design).codes
    for wire in set(wires(design)) & set(frontend_of(design).compiled.program.wires):
        results = [run(design, wire, level) for level in (0, 1)]
        assert any(one is None or not np.array_equal(one.codes, sound) for one in results), wire


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "clocks"),
    [
        ("ct-delta-sigma", 30),
        ("ct-delta-sigma", 14),
        ("delta-delta-sigma", 3),
        ("tracking-ecog", 9),
        ("pipeline", 4),
    ],
)
def test_the_back_ends_clocks_change_no_code(preset, clocks):
    usual = neuroadc.load_design(preset)
    design = usual.replace(clocks_per_sample=clocks)
    assert design.facts["system_clock"] == clocks * design.modulator_rate
    np.testing.assert_array_equal(run(design).codes, run(usual).codes)
    words = (3e6 * np.sin(np.arange(60)[:, None] / 9)).astype(np.int32)
    assert differences(Setup(frontend_of(design), direct=True), words) == {}


def test_too_few_clocks_are_refused_with_the_number():
    with pytest.raises(
        neuroadc.NeuroadcError, match="is 13, and a SAR of 6 bits needs at least 14"
    ):
        neuroadc.load_design("ct-delta-sigma").replace(clocks_per_sample=13)
