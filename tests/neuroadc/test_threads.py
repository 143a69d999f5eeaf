"""The `model` engine gives the same on any number of threads."""

from contextlib import nullcontext

import numpy as np
import pytest

import neuroadc
from neuroadc.base.errors import InputError

#: Each channel is given this much of `delta-delta-sigma`'s time in one turn.
TURN = 2**20 / 10.24e6


def recorded(monkeypatch, threads, volts, expectation):
    monkeypatch.setenv("NEUROADC_THREADS", str(threads))
    blocks = []
    with expectation, neuroadc.Stream("delta-delta-sigma", neuroadc.array(volts, 20e3)) as stream:
        blocks.extend(stream)
    return np.concatenate([(block.codes, block.flags) for block in blocks], axis=1)


def noise(seconds):
    return np.random.default_rng(0).normal(0, 1e-3, (round(seconds * 20e3), 3))


@pytest.mark.parametrize("threads", [2, 3])
def test_codes_and_flags_do_not_depend_on_the_threads(monkeypatch, threads):
    volts = noise(4.5 * TURN)
    volts[5000:5010, 1] = 0.5
    one, many = (recorded(monkeypatch, count, volts, nullcontext()) for count in (1, threads))
    assert one.shape == (2, *volts.shape)
    assert one[1, 5000:5100].any(axis=0).tolist() == [False, True, False]
    np.testing.assert_array_equal(many, one)


def test_all_that_came_before_a_fault_in_the_input_is_given(monkeypatch):
    volts = noise(5 * TURN)
    volts[round(3.5 * TURN * 20e3)] = 1000
    one, two = (
        recorded(monkeypatch, count, volts, pytest.raises(InputError, match="--scale"))
        for count in (1, 2)
    )
    assert one.shape[1] == round(3 * TURN * 20e3)
    np.testing.assert_array_equal(two, one)
