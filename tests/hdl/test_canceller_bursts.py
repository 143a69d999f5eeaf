"""The canceller's model under stimulation that stops, starts and changes."""

import numpy as np
import pytest
import stimulation
from stimulation import RATE, cancel, neural, noise, pulse_train, suppression_db


def bursts(frequency, spans, seconds, **shape):
    """Pulses in each (start, stop) of `spans`, from a new phase in each; and their triggers."""
    artifact, triggers = np.zeros(round(seconds * RATE)), np.zeros(round(seconds * RATE), bool)
    for start, stop in spans:
        whole = int((stop - start) * frequency)
        cycles = (np.arange(len(artifact)) / RATE - start) * frequency
        inside = (cycles >= 0) & (cycles < whole - 0.3)
        artifact[inside] = stimulation.pulses(cycles[inside], frequency, **shape)
        triggers |= inside & (np.diff(np.floor(cycles), prepend=-1) > 0)
    return artifact, triggers


def during(start, stop):
    return slice(round(start * RATE), round(stop * RATE))


@pytest.mark.parametrize(
    ("first", "shape", "options"),
    [
        ([(0, 8)], {"width": 600e-6}, {}),  # a flat top, with no one peak
        ([(0, 8)], {"microvolts": -50e3, "second_phase": -0.3}, {}),
        ([(0, 8)], {}, {"refine": False}),
        ([(0, 8)], {}, {"triggered": True}),
        ([(0.1, 1.3), (2.003, 3.2), (4.001, 5.2), (6.004, 8)], {}, {}),  # never steady for long
    ],
)
def test_a_new_burst_is_met_at_its_own_phase(first, shape, options):
    artifact, triggers = bursts(127.3, [*first, (8.8031, 10)], 10, **shape)
    brain = neural(10)[0] + noise(10)
    out, model = cancel(
        brain + artifact, 130 if options.get("refine", True) else 127.3, triggers, **options
    )
    pause, again = during(8.03, 8.8), during(8.96, 9.98)
    assert np.array_equal(out[pause], np.rint(brain[pause]))
    assert suppression_db(artifact[again], out[again], brain[again]) > 45
    assert not model.unsure[pause].any() and not model.unsure[again].any()


def test_a_pulse_at_a_new_phase_with_no_pause_spares_the_template():
    artifact, _ = bursts(127.3, [(0, 8), (8.0013, 9)], 9)
    out, _ = cancel(noise(9) + artifact, 130)
    again = during(8.15, 8.25)
    assert suppression_db(artifact[again], out[again], noise(9)[again]) > 45


@pytest.mark.parametrize("refine", [True, False])
def test_with_triggers_there_is_no_ghost_at_all(refine):
    artifact, triggers = bursts(125, [(0.00004, 6), (6.40004, 7)], 7.2)
    signal = np.rint(noise(7.2) + artifact)
    out, _ = cancel(signal, 125, triggers, triggered=True, refine=refine)
    covered = np.convolve(triggers, np.ones(102))[: len(out)] > 0
    assert (~covered).sum() > RATE // 2
    assert np.array_equal(out[~covered], signal[~covered])
    assert np.abs(out[during(6.6, 7)]).max() < 0.01 * artifact.max()


@pytest.mark.parametrize("options", [{}, {"triggered": True, "refine": False}])
@pytest.mark.parametrize("size", [0.6, 2])
def test_a_new_amplitude_is_followed_faster_than_it_could_be_learnt(size, options):
    artifact, triggers = bursts(125, [(0.00004, 7)], 7, width=200e-6)
    artifact[6 * RATE :] *= size
    out, _ = cancel(noise(7) + artifact, 125, triggers, **options)
    soon = during(6.2, 6.25)  # learning alone would leave (1 - 1/32)**25 of the step, nearly half
    assert suppression_db(artifact[soon], out[soon], noise(7)[soon]) > 40


def test_an_artifact_under_the_field_potential_is_not_taken_to_pause():
    brain, artifact = neural(12)[0] + noise(12), pulse_train(12, 128, microvolts=1000)
    out, model = cancel(brain + artifact, 130)
    late = during(6, 12)
    assert (out - brain)[late].std() < brain.std() / 64
    assert not model.unsure[late].any()
