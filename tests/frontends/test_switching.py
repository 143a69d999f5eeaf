"""Unequal edges in the DACs, and the element matching that makes them harmless."""

import numpy as np
import pytest
from stepped_channel import differences

from neuroadc import load_design, measure, run, tone, trace
from neuroadc.analog_models.ntf import Loop
from neuroadc.base.errors import DesignError
from neuroadc.frontends.design import frontend_of
from neuroadc.frontends.setup import Setup

pytestmark = pytest.mark.slow

TONE = tone("1kHz", "884mV").with_duration("50ms")


def converter(**keys):
    return load_design("ct-delta-sigma").ideal().replace(isi="0.1%", **keys)


def float_loop(rotate, isi=1e-3, elements=63, count=20_000):
    """The raw SNDR of an error-feedback loop with the same NTF, and elements as a set."""
    top, bottom = np.poly([1, 1, 1]), np.poly(Loop(3, 40, 2.5, 64).poles).real
    wanted = 0.884 / 2.2 * elements * np.sin(2 * np.pi * np.arange(count) / 400) + elements / 2
    errors, shaped, pointer, before, codes = np.zeros(3), np.zeros(3), 0, set(), []
    for level in wanted:
        owed = top[1:] @ errors - bottom[1:] @ shaped
        code = round(level + owed)
        errors, shaped = np.r_[code - level - owed, errors[:2]], np.r_[code - level, shaped[:2]]
        chosen = {(pointer + k) % elements for k in range(code)}
        # The loop makes the DAC's output follow the input, so its error shows in the codes.
        codes.append(code - isi * len(chosen - before))
        pointer, before = pointer + code * rotate, chosen
    return measure(np.array(codes[400:]), rate=400e3, band=(0, 5e3)).sndr_db


@pytest.mark.parametrize("dem", ["dwa", "off"])
def test_isi_costs_what_it_does_in_a_float_loop(dem):
    found = measure(run(converter(dem=dem), TONE, raw=True)).sndr_db
    assert found == pytest.approx(float_loop(dem == "dwa"), abs=1.5)


def test_steady_beats_dwa_and_no_matching_by_15_db():
    def median(dem):
        design = converter(dem=dem, mismatch="1%")
        return np.median([measure(run(design, TONE, raw=True, seed=n)).sndr_db for n in range(20)])

    assert median("steady") >= max(median("dwa"), median("off")) + 15


@pytest.mark.parametrize(
    ("preset", "wire"),
    [("delta-delta-sigma", "select"), ("tracking-ecog", "dac"), ("ct-delta-sigma", "select")],
)
def test_the_offset_is_the_charge_of_the_elements_that_turned_on(preset, wire):
    design = load_design(preset).ideal().replace(isi="2%", dem="dwa")
    design = design.replace(mode="low-pass") if "mode" in design else design
    source = tone(design.band[1] / 2, 0).with_duration(40_000 / design.modulator_rate)
    selects = trace(design, source)[wire]
    rose = np.bitwise_count(selects[1:] & ~selects[:-1])[2000:].mean()
    step = 2 * design.full_scale / frontend_of(design).spec.elements
    clean, found = (
        run(d, source, raw=True).volts[2000:].mean() for d in (design.replace(isi=0), design)
    )
    assert found - clean == pytest.approx(-0.02 * step * rose, rel=0.02)


@pytest.mark.parametrize("preset", ["delta-delta-sigma", "tracking-ecog", "ct-delta-sigma"])
def test_the_gateware_is_the_model(preset):
    frontend = frontend_of(load_design(preset).replace(isi="1%", dem="steady"))
    words = np.rint(1e6 * np.sin(np.arange(60) / 9)).astype(np.int32)[:, None]
    assert differences(Setup(frontend, 1, direct=True), words) == {}


def test_a_step_over_half_the_elements_is_refused():
    with pytest.raises(DesignError, match="from 1 to 31"):
        converter(dem="steady", steady_step=32)
