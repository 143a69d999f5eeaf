"""What holds for every architecture. A new preset is covered as soon as its file exists."""

import numpy as np
import pytest

import neuroadc
from neuroadc.boards.gateware.lane import describe
from neuroadc.frontends.design import frontend_of, parse_design
from neuroadc.frontends.modulator import Form
from neuroadc.frontends.reference import ChannelModel, ChannelsModel
from neuroadc.runs.stream import Stream, stimulus_of

pytestmark = pytest.mark.parametrize("preset", neuroadc.presets())


def busy_source(design, samples):
    """Two tones that pass full scale together, with common mode, for so many modulator samples."""
    top = design.band[1]
    return (
        neuroadc.tone(top / 3.3, 0.8 * design.full_scale)
        .with_tone(top / 7.1, 0.5 * design.full_scale)
        .with_common_mode(top / 5, "300mV")
        .with_duration(samples / design.modulator_rate)
    )


def test_block_size_changes_nothing(preset):
    design = neuroadc.load_design(preset)
    stimulus = stimulus_of(Stream(design, busy_source(design, 20_000), seed=4))
    outputs = []
    for size in (1 << 20, 7):
        model = ChannelModel(stimulus.setup)
        parts = [model.process(words[:, 0]) for words in stimulus.blocks(size)]
        outputs.append([np.concatenate(column) for column in zip(*parts, strict=True)])
    assert np.ptp(outputs[0][0]) > 100
    np.testing.assert_array_equal(outputs[0], outputs[1])


def test_float_physics_and_integer_model_agree_within_half_a_decibel(preset):
    design = neuroadc.load_design(preset)
    source = neuroadc.tone(design.band[1] / 5.3, 0.5 * design.full_scale)
    exact, fixed = (
        neuroadc.measure(neuroadc.run(design, source, engine=e)) for e in ("float", "model")
    )
    assert fixed.sndr_db == pytest.approx(exact.sndr_db, abs=0.5)
    assert fixed.amplitude == pytest.approx(exact.amplitude, rel=0.005)


def test_the_seed_picks_the_die(preset):
    design = neuroadc.load_design(preset)
    source = busy_source(design, 20_000)
    first, again, other = (neuroadc.run(design, source, seed=seed).codes for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert (first != other).any()


def test_its_toml_gives_the_same_codes(preset):
    design = neuroadc.load_design(preset)
    source = busy_source(design, 20_000)
    copy = parse_design(design.to_toml(), "copy")
    np.testing.assert_array_equal(
        neuroadc.run(design, source).codes, neuroadc.run(copy, source).codes
    )


@pytest.mark.slow
def test_ideal_needs_no_other_bitstream(preset):
    design = neuroadc.load_design(preset)
    assert describe(frontend_of(design))[0] == describe(frontend_of(design.ideal()))[0]


@pytest.mark.slow
def test_the_virtual_board_is_bit_exact(preset):
    design = neuroadc.load_design(preset)
    clocks = frontend_of(design).emulator_clocks
    streamed = busy_source(design, max(200_000 // clocks, 2000))
    generated = neuroadc.tone(design.band[1] / 2, design.full_scale / 2).with_offset("1mV")
    generated = generated.with_duration(2000 / design.modulator_rate)
    for source, options in ((streamed, {"seed": 5}), (generated, {"seed": 6, "raw": True})):
        model, rtl = (neuroadc.run(design, source, engine=e, **options) for e in ("model", "rtl"))
        assert np.ptp(model.codes) > 4
        np.testing.assert_array_equal(rtl.codes, model.codes)
        np.testing.assert_array_equal(rtl.flags, model.flags)


@pytest.mark.slow
def test_cocotb_finds_no_difference(preset):
    design = neuroadc.load_design(preset)
    result = neuroadc.cosim(design, simulator="verilator", scenarios="none", seed=7)
    assert result["difference"] is None
    assert result["compared"] > 3 * result["samples"]
    assert {*frontend_of(design).compiled.kernel(Form(1, traced=True)).probes, "code"} <= set(
        result["signals"]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channels", "exact"),
    [(11, False), *(pytest.param(5, e, marks=pytest.mark.exhaustive) for e in (False, True))],
)
def test_vector_lanes_give_each_channel_its_own_codes(preset, channels, exact):
    """The trace is what the gateware is held to. It has one lane, and the CIC's own model."""
    design = neuroadc.load_design(preset).replace(channels=channels)
    stimulus = stimulus_of(Stream(design, busy_source(design, 9000), seed=3))
    words = np.concatenate(list(stimulus.blocks(1 << 14))) >> np.arange(channels)[:, None] % 3
    model = ChannelsModel(stimulus.setup, range(channels), exact=exact)
    parts = [model.process(part) for part in np.split(words, [1, 1, 4, 37])]
    codes, flags = map(np.concatenate, zip(*parts, strict=True))
    for channel in (0, channels // 2, channels - 1):
        alone = ChannelModel(stimulus.setup, channel, exact=exact).trace(words[:, channel])
        assert np.ptp(alone["code"]) > 0
        np.testing.assert_array_equal(codes[:, channel], alone["code"])
        np.testing.assert_array_equal(flags[:, channel], alone["code_flags"])
