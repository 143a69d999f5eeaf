"""The small blocks' models against their definitions. `tests/sim` ties the RTL to these models."""

import numpy as np
import pytest
from scipy import signal

from neuroadc.base.errors import DesignError
from neuroadc.hdl.accumulators import feedback_step, output_step
from neuroadc.hdl.dwa import dwa_step
from neuroadc.hdl.gather import FlagGathererModel
from neuroadc.hdl.phases import Phase, non_overlapping
from neuroadc.hdl.sar import sar_convert


@pytest.mark.parametrize("elements", [2, 7, 32, 63])
def test_dwa_deals_the_elements_out_in_turn(elements):
    codes = np.random.default_rng(elements).integers(0, elements + 1, 400).tolist()
    pointer = dealt = 0
    for code in codes:
        select, pointer = dwa_step(code, pointer, elements)
        assert select == sum(1 << (dealt + n) % elements for n in range(code))
        dealt += code


def test_dwa_shapes_mismatch_by_20_db_a_decade():
    rng = np.random.default_rng(0)
    errors, pointer, output = rng.standard_normal(32), 0, []
    errors -= errors.mean()
    for code in rng.integers(0, 33, 1 << 15).tolist():
        select, pointer = dwa_step(code, pointer, 32)
        output.append(errors @ (select >> np.arange(32) & 1))
    hertz, density = signal.welch(np.array(output), nperseg=2048)
    assert np.polyfit(np.log10(hertz[8:160]), 10 * np.log10(density[8:160]), 1)[0] == pytest.approx(
        20, abs=1.5
    )


def test_the_accumulators_stop_at_their_ends_and_stay_together():
    feedback, count = 16, 0
    for up in [True] * 40 + [False] * 70 + [True] * 5:
        stepped = feedback_step(feedback, up, 5)
        count, value = output_step(count, stepped - feedback, False, 5)
        feedback = stepped
        assert 0 <= feedback <= 31 and value == feedback - 16
    assert feedback == 5


def test_the_sar_finds_the_floor():
    for value in np.linspace(-2, 66, 273):
        assert sar_convert(value, np.arange(64.0)) == np.clip(np.floor(value), 0, 63)


@pytest.mark.parametrize(("period", "gap"), [(4, 1), (13, 2), (30, 3)])
def test_two_phases_keep_their_gap(period, gap):
    first, second = (
        np.flatnonzero(p.at(np.arange(3 * period))) for p in non_overlapping(period, gap)
    )
    assert np.abs(first[:, None] - second).min() == gap + 1


def test_a_phase_that_cannot_be_made_is_refused():
    with pytest.raises(DesignError, match="every 8 clocks cannot be high for 8"):
        Phase(8, 0, 8)


def test_flags_are_gathered_whatever_the_blocks():
    flags = (np.random.default_rng(0).random((300, 2)) < 0.05) @ np.array([1, 2], np.uint8)
    model = FlagGathererModel(12)
    gathered = np.concatenate(
        [model.process(part) for part in np.split(flags, [0, 5, 12, 100, 101])]
    )
    np.testing.assert_array_equal(gathered, np.bitwise_or.reduce(flags.reshape(-1, 12), axis=1))


def test_flags_are_gathered_for_channels_side_by_side():
    flags = (np.random.default_rng(0).random((300, 5, 2)) < 0.01) @ np.array([1, 2], np.uint8)
    parts = map(FlagGathererModel(12, 5).process_columns, np.split(flags, range(0, 100, 5)))
    wanted = np.bitwise_or.reduce(flags.reshape(-1, 12, 5), axis=1)
    np.testing.assert_array_equal(np.concatenate(list(parts)), wanted)
