import numpy as np
import pytest

from neuroadc.hdl import Cic, design_decimator
from neuroadc.hdl.bank import Aligner, DecimatorBank, lanes_for
from neuroadc.sim.export.stepper import stepper

FILTER = {"rate": 40.0, "ratio": 16, "band": 1.0, "input_bits": 5, "output_bits": 16}


@pytest.mark.parametrize(
    ("make", "channels", "spacing", "lanes"),
    [
        (lambda: Cic(3, 8, 5, 10), 7, 1, [7]),
        (lambda: Cic(3, 8, 5, 10), 9, 1, [4, 5]),
        (lambda: Cic(5, 40, 7, 16), 9, 1, [9]),
        (lambda: Cic(1, 8, 5, 6), 3, 1, [1, 1, 1]),
        (lambda: design_decimator(**FILTER, modulator_order=2, spacing=20), 5, 20, [1, 2, 2]),
    ],
)
def test_each_channel_gets_its_own_codes_at_the_tightest_timing(make, channels, spacing, lanes):
    stage = make()
    assert lanes_for(stage, channels, spacing, 0) == lanes
    if hasattr(stage, "fir"):
        spacing = -(-(max(lanes) * (stage.fir.clocks - 1) + 1) // stage.ratio)
    top, bits = 1 << stage.input_bits - 1, stage.output_bits
    count = (2 * stage.settling + 8) * stage.ratio
    samples = np.random.default_rng(1).integers(-top, top, (count, channels))
    steps, codes = stepper(DecimatorBank(stage, lanes)), [[] for _ in range(channels)]
    for row in samples.tolist():
        word = sum(value % (2 * top) << stage.input_bits * c for c, value in enumerate(row))
        for clock in range(spacing):
            data, valid = steps.send((word, int(clock == 0)))
            for channel in (channel for channel in range(channels) if valid >> channel & 1):
                codes[channel].append(data >> bits * channel & (1 << bits) - 1)
    for channel, found in enumerate(codes):
        expected = stage.model().process(samples[:, channel].copy()) % (1 << bits)
        assert len(found) >= len(expected) - 2
        assert found == expected[: len(found)].tolist()


def test_a_silent_channel_does_not_hold_up_the_rest():
    steps = stepper(Aligner(2, 4))
    inputs = [(0x01, 1), (0, 0), (0x20, 2), (0x03, 1), (0, 0), (0x04, 1), (0x50, 2), (0, 0), (0, 0)]
    given = [(data, stale) for data, stale, valid in map(steps.send, inputs) if valid]
    assert given == [(0x21, 0), (0x23, 0b10), (0x54, 0)]
